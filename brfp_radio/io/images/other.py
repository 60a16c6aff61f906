"""An image that another program made: tclean, WSClean, or any that writes FITS."""

import re
import tempfile
import warnings
from dataclasses import dataclass
from importlib.util import find_spec
from math import radians
from pathlib import Path

import numpy as np
from astropy import units
from astropy.io import fits
from astropy.wcs import WCS

from brfp_radio.arrays import Floats
from brfp_radio.errors import InputError
from brfp_radio.io.casa import import_casa
from brfp_radio.io.vis.writing.ms_model import copy_table
from brfp_radio.measure.beams.restoring import Beam
from brfp_radio.measure.grid import ARCSEC


@dataclass(frozen=True, kw_only=True, eq=False)
class OtherImage:
    """One plane (ny, nx), NaN where blank: in Jy/beam, or with no `beam` in Jy/pixel."""

    data: Floats
    wcs: WCS
    beam: Beam | None
    frequency_hz: float | None


def read_other_image(path: Path, frequency_hz: float | None) -> OtherImage:
    """Read Stokes I; of a cube, the plane nearest to `frequency_hz`."""
    if not path.is_dir():
        return _read_fits(path, path, frequency_hz)
    with tempfile.TemporaryDirectory() as folder:
        return _read_fits(_exported(path, Path(folder)), path, frequency_hz)


def _exported(path: Path, folder: Path) -> Path:
    if not (path / "table.dat").is_file():
        raise InputError(f"{path} is a folder, but not a CASA image")
    if find_spec("casatools") is None:
        raise InputError(
            f"{path} is a CASA image: convert it with CASA's exportfits, or install brfp-radio "
            "with the extra [casa]"
        )
    # CASA writes to whatever it opens, if only to its lock.
    copy_table(path, folder / "image")
    tool = import_casa().image()
    try:
        tool.open(str(folder / "image"))
        tool.tofits(str(folder / "image.fits"), history=False)
    except RuntimeError as error:
        raise InputError(f"CASA cannot read {path} as an image") from error
    finally:
        tool.done()
    return folder / "image.fits"


def _read_fits(path: Path, name: Path, frequency_hz: float | None) -> OtherImage:
    try:
        # astropy warns of each keyword that it mends, and real files have many.
        with warnings.catch_warnings(action="ignore"), fits.open(path) as file:
            return _plane(file, frequency_hz)
    except (OSError, ValueError, TypeError, EOFError, LookupError) as error:
        reason = str(getattr(error, "strerror", None) or error).strip()
        if isinstance(error, OSError | TypeError | EOFError) and not getattr(error, "errno", None):
            reason = "it is not a FITS file, or is cut short"
        raise InputError(f"cannot compare with {name}: {reason.splitlines()[-1]}") from None


def _plane(file: fits.HDUList, wanted_hz: float | None) -> OtherImage:
    images = (each for each in file if each.is_image and len(each.shape) >= 2 and all(each.shape))
    if (image := next(images, None)) is None:
        raise InputError("it holds no image")
    wcs = WCS(image.header, naxis=list(range(1, len(image.shape) + 1)))
    if (wcs.wcs.lng, wcs.wcs.lat) != (0, 1):
        raise InputError("its first two axes are not on the sky")
    index, channel, frequency_hz = [0] * (len(image.shape) - 2), 0, None
    if (axis := wcs.wcs.spec) >= 0:
        spectral = wcs.sub([axis + 1])
        if not spectral.wcs.ctype[0].startswith("FREQ"):
            spectral.wcs.sptr("FREQ-???")
        frequencies = spectral.wcs_pix2world(np.arange(image.shape[-1 - axis]), 0)[0]
        if len(frequencies) > 1:
            channel = _nearest(frequencies, wanted_hz)
        index[len(image.shape) - 1 - axis], frequency_hz = channel, float(frequencies[channel])
    to_jy, is_per_beam = _unit(str(image.header.get("BUNIT", "")))
    return OtherImage(
        data=np.array(image.data[tuple(index)], float) * to_jy,
        wcs=wcs.celestial,
        beam=_beam(file, image.header, channel) if is_per_beam else None,
        frequency_hz=frequency_hz,
    )


def _nearest(frequencies: Floats, wanted_hz: float | None) -> int:
    if wanted_hz is None:
        raise InputError("it is a cube, and the run is not one channel of a cube; export one plane")
    distance = np.abs(frequencies - wanted_hz)
    if distance.min() > abs(frequencies[1] - frequencies[0]) / 2:
        raise InputError(f"it has no channel at {wanted_hz / 1e9:.9g} GHz")
    return int(distance.argmin())


def _unit(written: str) -> tuple[float, bool]:
    match = re.fullmatch(
        r"(m?)jy *(?:/ *(beam|pixel|pix)|(beam|pixel|pix)-1)", written.strip().lower()
    )
    if match is None:
        raise InputError(f"its BUNIT is {written!r}; give an image in Jy/beam or Jy/pixel")
    return 1e-3 if match[1] else 1.0, "beam" in match.groups()


def _beam(file: fits.HDUList, header: fits.Header, channel: int) -> Beam:
    if "BEAMS" in file:
        table = file["BEAMS"]
        row = table.data[(table.data["CHAN"] == channel) & (table.data["POL"] == 0)][0]
        size_rad = units.Unit(table.columns["BMAJ"].unit or "arcsec").to("arcsec") * ARCSEC
    else:
        row, size_rad = header, radians(1)
        if not all(isinstance(row.get(k), int | float) and row[k] > 0 for k in ("BMAJ", "BMIN")):
            raise InputError(
                "it is in Jy/beam but gives no beam; set BMAJ, BMIN and BPA, in degrees"
            )
        row.setdefault("BPA", 0.0)
    major, minor, angle = float(row["BMAJ"]), float(row["BMIN"]), float(row["BPA"])
    return Beam(
        major_rad=max(major, minor) * size_rad,
        minor_rad=min(major, minor) * size_rad,
        angle_rad=radians(angle + 90 * (minor > major)),
    )
