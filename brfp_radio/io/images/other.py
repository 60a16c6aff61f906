"""An image that another program made: tclean, WSClean, or any that writes FITS."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from math import radians
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units
from astropy.io import fits
from astropy.wcs import WCS

from brfp_radio.arrays import Floats
from brfp_radio.errors import InputError
from brfp_radio.io.casa import import_casa
from brfp_radio.io.images.reading import check_spectral_axis, first_image, stated_channels
from brfp_radio.io.spectral_frames import frame_factor
from brfp_radio.io.vis.writing.ms_copy import copy_table
from brfp_radio.measure.beams.restoring import Beam
from brfp_radio.measure.grid import ARCSEC, Direction


@dataclass(frozen=True, kw_only=True, eq=False)
class OtherImage:
    """One plane (ny, nx), NaN where blank: in Jy/beam, or with no `beam` in Jy/pixel."""

    data: Floats
    wcs: WCS
    beam: Beam | None
    frequency_hz: float | None


def read_other_image(
    path: Path, frequency_hz: float | None, frame: str, centre: Direction | None
) -> OtherImage:
    """Read Stokes I; of a cube, the plane nearest to `frequency_hz` in `frame` at `centre`."""
    preface = f"cannot compare with {path}: "
    with as_fits(path) as file, first_image(file, preface) as (image, wcs, beam_table):
        return _plane(image, wcs, beam_table, frequency_hz, frame, centre)


@contextmanager
def as_fits(path: Path) -> Iterator[Path]:
    """The file itself, or for a CASA image its export."""
    if not path.is_dir():
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        yield _exported(path, Path(folder))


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


def _plane(
    image: Any,
    wcs: WCS,
    beam_table: Any,
    wanted_hz: float | None,
    frame: str,
    centre: Direction | None,
) -> OtherImage:
    if (wcs.wcs.lng, wcs.wcs.lat) != (0, 1):
        raise InputError("its first two axes are not on the sky")
    index, channel, frequency_hz = [0] * (len(image.shape) - 2), 0, None
    axis = wcs.wcs.spec
    check_spectral_axis(image.shape, wcs)
    frequencies, own_frame = stated_channels(image.header, wcs, image.shape[-1 - axis])
    if frequencies is not None:
        if len(frequencies) > 1:
            if wanted_hz is not None:
                frequencies = frequencies * frame_factor(own_frame, frame, centre)
            channel = _nearest(frequencies, wanted_hz)
        index[len(image.shape) - 1 - axis], frequency_hz = channel, float(frequencies[channel])
    to_jy, unit = _unit(str(image.header.get("BUNIT", "")))
    beam = None if unit == "Jy/pixel" else _beam(beam_table, image.header, channel, unit)
    if beam and unit == "K":
        if frequency_hz is None:
            raise InputError("it is in K but has no frequency axis; convert it to Jy/beam")
        to_jy *= beam.jy_per_kelvin(frequency_hz)
    return OtherImage(
        data=np.array(image.data[tuple(index)], float) * to_jy,
        wcs=wcs.celestial,
        beam=beam,
        frequency_hz=frequency_hz,
    )


def _nearest(frequencies: Floats, wanted_hz: float | None) -> int:
    if wanted_hz is None:
        raise InputError("it is a cube, and the run is not one channel of a cube; export one plane")
    distance = np.abs(frequencies - wanted_hz)
    if distance.min() > abs(frequencies[1] - frequencies[0]) / 2:
        raise InputError(f"it has no channel at {wanted_hz / 1e9:.9g} GHz")
    return int(distance.argmin())


def _unit(written: str) -> tuple[float, str]:
    """A factor, and the unit without its prefix."""
    match = re.fullmatch(
        r"(m?)(?:(k)|jy *(?:/ *(beam|pixel|pix)|(beam|pixel|pix)-1))", written.strip().lower()
    )
    if match is None:
        raise InputError(f"its BUNIT is {written!r}; give an image in Jy/beam, Jy/pixel or K")
    unit = "K" if match[2] else "Jy/beam" if "beam" in match.groups() else "Jy/pixel"
    return 1e-3 if match[1] else 1.0, unit


def _beam(table: Any, header: fits.Header, channel: int, unit: str) -> Beam:
    if table is not None:
        row = table.data[(table.data["CHAN"] == channel) & (table.data["POL"] == 0)][0]
        size_rad = units.Unit(table.columns["BMAJ"].unit or "arcsec").to("arcsec") * ARCSEC
    else:
        row, size_rad = header, radians(1)
        if not all(isinstance(row.get(k), int | float) and row[k] > 0 for k in ("BMAJ", "BMIN")):
            raise InputError(
                f"it is in {unit} but gives no beam; set BMAJ, BMIN and BPA, in degrees"
            )
        row.setdefault("BPA", 0.0)
    major, minor, angle = float(row["BMAJ"]), float(row["BMIN"]), float(row["BPA"])
    return Beam.from_axes(major * size_rad, minor * size_rad, radians(angle))
