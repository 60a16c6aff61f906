"""What the readers of other programs' FITS images share. Errors say what is wrong with "it"."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from brfp_radio.arrays import Floats
from brfp_radio.errors import InputError
from brfp_radio.io.frames import RADIO_VELREF, VELREF, stated_system
from brfp_radio.io.spectral_frames import stated_frame
from brfp_radio.measure.doppler import frequency_of

_SYSTEMS = ("", "ICRS", "FK5", "FK4", "FK4-NO-E")
# Two readings of an axis serve equally well if they differ by under this share of a channel.
_SAME_CHANNEL = 0.1
_FRAME_OF_VELREF = {number: frame for frame, number in VELREF.items()}


@contextmanager
def first_image(path: Path, preface: str = "") -> Iterator[tuple[Any, Any, Any]]:
    """A file's first image, its WCS, and its table of beams or None.

    Whatever the file makes fail within the block becomes an InputError that starts with `preface`.
    """
    try:
        # astropy warns of each keyword that it mends, and real files have many.
        with warnings.catch_warnings(action="ignore"), fits.open(path) as units:
            images = (unit for unit in units if unit.is_image and len(unit.shape) >= 2)
            if (image := next((unit for unit in images if all(unit.shape)), None)) is None:
                raise InputError("it holds no image")
            wcs = _wcs_of(image.header, len(image.shape))
            yield image, wcs, next((unit for unit in units if unit.name == "BEAMS"), None)
    except (OSError, ValueError, TypeError, EOFError, LookupError) as error:
        reason = str(getattr(error, "strerror", None) or error).strip()
        is_malformed = isinstance(error, OSError | EOFError) and not getattr(error, "errno", None)
        if is_malformed or "buffer" in reason:
            reason = "it is not a FITS file, or is cut short (CASA's exportfits makes one)"
        raise InputError(preface + reason.splitlines()[-1]) from None


def _wcs_of(header: fits.Header, n_axes: int) -> Any:
    """Return the WCS, in the frame that the header means. astropy takes odd cards for ICRS."""
    from astropy.wcs import WCS

    axes = list(range(1, n_axes + 1))
    wcs = WCS(header, naxis=axes)
    if not wcs.has_celestial or wcs.wcs.lngtyp == "GLON":
        return wcs
    if wcs.wcs.lngtyp != "RA":
        raise InputError("its sky axes are neither equatorial nor galactic; regrid it to ICRS")
    system, equinox = stated_system(header)
    if system not in _SYSTEMS:
        raise InputError(f"its RADESYS is {system!r}; regrid it to ICRS, FK5 or FK4")
    if equinox is not None and np.isnan(equinox):
        raise InputError("its EQUINOX cannot be read; set it to a year, such as 2000.0")
    if system == "ICRS" and equinox not in (None, 2000):
        raise InputError(f"it is in ICRS, yet has the equinox {equinox:g}; remove the wrong card")
    # What is left out gets the default of the FITS standard.
    mended = header.copy()
    for card in ("RADESYS", "RADECSYS", "EQUINOX", "EPOCH"):
        mended.remove(card, ignore_missing=True, remove_all=True)
    mended.extend(card for card in (("RADESYS", system), ("EQUINOX", equinox)) if card[1])
    return WCS(mended, naxis=axes)


def check_spectral_axis(shape: tuple[int, ...], wcs: Any) -> None:
    """Refuse an image that has several planes along an axis of an unknown kind."""
    for axis in range(2, len(shape)):
        if shape[-1 - axis] > 1 and axis != wcs.wcs.spec and wcs.wcs.ctype[axis] != "STOKES":
            raise InputError(
                f"it has several planes but no spectral axis; set CTYPE{axis + 1} to FREQ, VRAD "
                "or VOPT, whichever it is"
            )


def channel_planes(data: Floats, spectral_axis: int, at: Mapping[int, int] | None = None) -> Floats:
    """A view (channels, ny, nx) of an image. Other axes are `at` an index, or their first."""
    chosen: dict[int, int | slice] = {**(at or {}), spectral_axis: slice(None)}
    index = [chosen.get(axis, 0) for axis in range(data.ndim - 1, 1, -1)]
    return data[tuple(index)].reshape(-1, *data.shape[-2:])


def stated_channels(header: fits.Header, wcs: Any, count: int) -> tuple[Floats | None, str]:
    """Return the `channel_frequencies` of an image, and their standard of rest or ""."""
    if (frequencies := channel_frequencies(wcs, count)) is None:
        return None, ""
    _check_convention(header, wcs, frequencies)
    # astropy makes a SPECSYS of the older ways to say it, but reads VELREF only for AIPS's axes.
    velref = header.get("VELREF")
    numbered = _FRAME_OF_VELREF.get(velref % RADIO_VELREF, "") if isinstance(velref, int) else ""
    frame, factor = stated_frame({**header, "SPECSYS": wcs.wcs.specsys or numbered})
    return frequencies * factor, frame


def _check_convention(header: fits.Header, wcs: Any, frequencies: Floats) -> None:
    """Without VELREF, an axis such as VELO-LSR is optical to astropy, but radio to many writers."""
    card = f"CTYPE{wcs.wcs.spec + 1}"
    if "VELREF" in header or len(frequencies) < 2 or wcs.wcs.ctype[wcs.wcs.spec] != "VOPT":
        return
    if str(header.get(card)).startswith("VELO"):
        speeds = wcs.spectral.wcs_pix2world(np.arange(len(frequencies)), 0)[0]
        as_radio = frequency_of(speeds, wcs.wcs.restfrq, "radio")
        if np.abs(as_radio - frequencies).max() > _SAME_CHANNEL * abs(np.diff(frequencies)[0]):
            raise InputError(
                f"its axis {header[card]} does not say whether the velocities are radio or "
                f"optical; set {card} to VRAD or VOPT, and SPECSYS to {wcs.wcs.specsys}"
            )


def channel_frequencies(wcs: Any, count: int) -> Floats | None:
    """The frequency of each of an image's planes; None if it has no spectral axis."""
    if wcs.wcs.spec < 0:
        return None
    axis = wcs.sub([wcs.wcs.spec + 1])
    if not axis.wcs.ctype[0].startswith("FREQ"):
        if axis.wcs.ctype[0].startswith(("V", "Z")) and not (axis.wcs.restfrq or axis.wcs.restwav):
            raise InputError("it has a velocity axis but no rest frequency; set RESTFRQ, in Hz")
        axis.wcs.sptr("FREQ-???")
    return axis.wcs_pix2world(np.arange(count), 0)[0]
