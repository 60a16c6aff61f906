"""FITS images, with the headers that CASA, CARTA and DS9 expect."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import lru_cache
from math import degrees
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from astropy.io import fits

from brfp_radio import __version__
from brfp_radio.arrays import Floats
from brfp_radio.io.frames import RADIO_VELREF, SPECSYS, VELREF
from brfp_radio.measure.beams.restoring import Beam
from brfp_radio.measure.doppler import velocity
from brfp_radio.measure.grid import ARCSEC, Direction, Grid

if TYPE_CHECKING:
    from astropy.wcs import WCS

_MJD_EPOCH = datetime(1858, 11, 17)
_CELESTIAL_FRAMES = {"ICRS": ("ICRS", None), "J2000": ("FK5", 2000.0), "B1950": ("FK4", 1950.0)}
_STOKES_CODES = {"I": 1, "PSEUDOI": 1, "RR": -1, "LL": -2, "XX": -5, "YY": -6}
# The longest string that fits one card; a longer one needs a convention that not all readers know.
_CARD_TEXT = 68
_BLOCK_BYTES = 2880


@dataclass(frozen=True, kw_only=True)
class SpectralAxis:
    """Evenly spaced channels. A continuum image has one: the reference frequency and the band.

    Attributes
    ----------
    frame : str
        As CASA names it ("LSRK", "TOPO", ...), or "" if unknown.
    veltype : str
        The convention of its velocities: "radio" or "optical".
    is_even_in_wavelength : bool
        As even steps of optical velocity are. `step_hz` then holds at the first channel alone.
    """

    first_hz: float
    step_hz: float
    n_channels: int = 1
    frame: str = ""
    rest_hz: float | None = None
    veltype: str = "radio"
    is_even_in_wavelength: bool = False

    @property
    def frequency_hz(self) -> Floats:
        return self.frequency_at(np.arange(self.n_channels, dtype=float))

    @property
    def edges_hz(self) -> Floats:
        """Where the channels meet and end, in their order."""
        return self.frequency_at(np.arange(self.n_channels + 1) - 0.5)

    @property
    def velocity_km_s(self) -> Floats:
        """Each channel's velocity, in the cube's convention. The steps need not be even."""
        return self.velocity_of(self.frequency_hz)

    @property
    def width_km_s(self) -> Floats:
        """Each channel's width in velocity, which is positive: its weight in an integral."""
        return np.abs(np.diff(self.velocity_of(self.edges_hz)))

    def velocity_of(self, frequency_hz: Floats) -> Floats:
        """In km/s."""
        return velocity(frequency_hz, self.rest_hz or self.first_hz, self.veltype) / 1e3

    def frequency_at(self, channels: Floats) -> Floats:
        """At places along the axis, which need not be whole."""
        if self.is_even_in_wavelength:
            return self.first_hz / (1 - channels * self.step_hz / self.first_hz)
        return self.first_hz + self.step_hz * channels

    def channel_at(self, frequency_hz: Floats) -> Floats:
        """The inverse of `frequency_at`."""
        steps = (frequency_hz - self.first_hz) / self.step_hz
        return steps * self.first_hz / frequency_hz if self.is_even_in_wavelength else steps

    def step_at(self, frequency_hz: Floats) -> Floats:
        """The step in Hz of a channel at each of these frequencies."""
        power = 2 if self.is_even_in_wavelength else 0
        return self.step_hz * (frequency_hz / self.first_hz) ** power

    def as_one_channel(self) -> "SpectralAxis":
        """That of a map: in the middle of the cube, and as wide."""
        middle_hz, span_hz = self.frequency_hz.mean(), self.edges_hz[-1] - self.edges_hz[0]
        return replace(self, first_hz=float(middle_hz), step_hz=float(span_hz), n_channels=1)

    def of_channel(self, channel: int) -> "SpectralAxis":
        """That channel alone."""
        centre = float(self.frequency_at(np.array(channel)))
        step = float(self.step_at(np.array(centre)))
        return replace(self, first_hz=centre, step_hz=step, n_channels=1)


@dataclass(frozen=True, kw_only=True)
class ImageMetadata:
    """What all the images of one run have in common.

    With no `centre` the axes are offsets; with no `spectral` axis the image has only two.
    """

    grid: Grid
    centre: Direction | None = None
    spectral: SpectralAxis | None = None
    stokes: str = "I"
    target: str = ""
    telescope: str = ""
    start_mjd_s: float | None = None
    site_itrf_m: tuple[float, float, float] | None = None
    history: tuple[str, ...] = ()


def sky_header(metadata: ImageMetadata, unit: str, beam: Beam | None = None) -> fits.Header:
    """The header of an image or cube of the sky, less the cards that give its type and size."""
    header = fits.Header()
    header["BUNIT"] = unit
    if beam is not None:
        header["BMAJ"] = degrees(beam.major_rad)
        header["BMIN"] = degrees(beam.minor_rad)
        header["BPA"] = degrees(beam.angle_rad)
    _add_sky_axes(header, metadata.grid, metadata.centre)
    _add_remainder(header, metadata)
    return header


def sky_wcs(metadata: ImageMetadata, n_axes: int = 2) -> "WCS":
    """Return the WCS of the first axes of `sky_header`."""
    # This is slow to import.
    from astropy.wcs import WCS

    return WCS(sky_header(metadata, "Jy/beam"), fix=False).sub(n_axes)


def uv_header(metadata: ImageMetadata) -> fits.Header:
    """The header of an image on the Fourier grid, in which u grows to the left, as l does."""
    grid, header = metadata.grid, fits.Header()
    # These are the names in OIFITS. CASA adds a projection to one as short as UU, and then fails.
    for axis, name, size, sign in [(1, "UCOORD", grid.nx, -1), (2, "VCOORD", grid.ny, 1)]:
        _add_axis(header, axis, (name, ""), (size // 2 + 1, 0.0, sign / (size * grid.cell_rad)))
        header.comments[f"CDELT{axis}"] = "wavelengths"
    _add_remainder(header, metadata)
    return header


def write_image(path: Path, data: Floats, header: fits.Header) -> None:
    """Write a plane (ny, nx) or a cube (channels, ny, nx) in single precision."""
    missing_axes = (4 if "CTYPE4" in header else 2) - data.ndim
    pixels = np.asarray(data, dtype=">f4").reshape((1,) * missing_axes + data.shape)
    with path.open("wb") as file:
        # Each card was checked as it was set.
        fits.PrimaryHDU(pixels, header).writeto(file, output_verify="ignore")


def write_cube(
    path: Path, planes: Iterable[Floats], header: fits.Header, shape: tuple[int, ...]
) -> None:
    """Write a cube of `shape` ([Stokes,] channels, ny, nx) in single precision, plane by plane."""
    whole = fits.PrimaryHDU(np.zeros((1, 1, 1, 1), ">f4"), header).header
    whole.update({f"NAXIS{axis}": side for axis, side in enumerate(reversed(shape), 1)})
    whole.set("EXTEND", True, after="NAXIS4")
    with path.open("wb") as file:
        whole.tofile(file)
        for plane in planes:
            file.write(plane.astype(">f4").data)
        file.write(bytes(-file.tell() % _BLOCK_BYTES))


def append_beams(path: Path, beams: Sequence[Beam], n_stokes: int = 1) -> None:
    """Add CASA's table of one beam for each channel to a cube whose header has CASAMBM."""
    count, beams = len(beams), [*beams] * n_stokes
    table = fits.BinTableHDU.from_columns(
        [
            fits.Column("BMAJ", "E", "arcsec", array=[each.major_rad / ARCSEC for each in beams]),
            fits.Column("BMIN", "E", "arcsec", array=[each.minor_rad / ARCSEC for each in beams]),
            fits.Column("BPA", "E", "deg", array=[degrees(each.angle_rad) for each in beams]),
            fits.Column("CHAN", "J", array=np.arange(len(beams)) % count),
            fits.Column("POL", "J", array=np.arange(len(beams)) // count),
        ],
        name="BEAMS",
    )
    table.header.update(EXTVER=1, NCHAN=count, NPOL=n_stokes)
    fits.append(path, table.data, table.header, verify=False)


def header_text(text: str) -> str:
    """`text` in the printable ASCII that FITS allows; other characters become escapes."""
    return "".join(c if " " <= c <= "~" else ascii(c)[1:-1] for c in text)


def _card_text(text: str) -> str:
    text = header_text(text)[:_CARD_TEXT]
    while len(text) + text.count("'") > _CARD_TEXT:
        text = text[:-1]
    return text


def _add_axis(
    header: fits.Header, axis: int, kind: tuple[str, str], scale: tuple[float, float, float]
) -> None:
    """`kind` is the type and unit; `scale` the reference pixel, its value and the step."""
    header[f"CTYPE{axis}"] = kind[0]
    for key, value in zip(("CRPIX", "CRVAL", "CDELT"), scale, strict=True):
        header[f"{key}{axis}"] = float(value)
    if kind[1]:
        header[f"CUNIT{axis}"] = kind[1]


def _add_sky_axes(header: fits.Header, grid: Grid, centre: Direction | None) -> None:
    cell = degrees(grid.cell_rad)
    names = ("RA---SIN", "DEC--SIN") if centre else ("XOFFSET", "YOFFSET")
    ra, dec = (degrees(centre.ra_rad) % 360, degrees(centre.dec_rad)) if centre else (0.0, 0.0)
    _add_axis(header, 1, (names[0], "deg"), (grid.nx // 2 + 1, ra, -cell))
    _add_axis(header, 2, (names[1], "deg"), (grid.ny // 2 + 1, dec, cell))
    if centre:
        # The default, except at the north pole itself, where it would turn the image over.
        header["LONPOLE"] = 180.0
        header["RADESYS"], equinox = _CELESTIAL_FRAMES[centre.frame]
        if equinox:
            header["EQUINOX"] = equinox


def stokes_scale(stokes: str) -> tuple[float, float, float]:
    """A Stokes axis's reference pixel, its value and the step, for a hand or for parameters."""
    if stokes.upper() in _STOKES_CODES:
        return 1, _STOKES_CODES[stokes.upper()], 1
    first, *others = (1 + "IQUV".index(each) for each in stokes)
    return 1, first, others[0] - first if others else 1


def _add_spectral_axes(header: fits.Header, spectral: SpectralAxis, stokes: str) -> None:
    # CASA takes any axis for linear in its own quantity, so no other pairing would be read rightly.
    if spectral.is_even_in_wavelength:
        first, second = 1e3 * spectral.velocity_of(spectral.frequency_at(np.arange(2.0)))
        _add_axis(header, 3, ("VOPT", "m/s"), (1, first, second - first))
    else:
        _add_axis(header, 3, ("FREQ", "Hz"), (1, spectral.first_hz, spectral.step_hz))
    _add_axis(header, 4, ("STOKES", ""), stokes_scale(stokes))
    if spectral.frame in SPECSYS:
        header["SPECSYS"] = SPECSYS[spectral.frame]
    if spectral.rest_hz:
        header["RESTFRQ"] = spectral.rest_hz
        if spectral.frame in VELREF:
            header["VELREF"] = VELREF[spectral.frame] + RADIO_VELREF * (spectral.veltype == "radio")


def _add_remainder(header: fits.Header, metadata: ImageMetadata) -> None:
    if metadata.spectral is not None:
        _add_spectral_axes(header, metadata.spectral, metadata.stokes)
    for key, text in [("OBJECT", metadata.target), ("TELESCOP", metadata.telescope)]:
        if text:
            header[key] = _card_text(text)
    if metadata.start_mjd_s is not None:
        start = _MJD_EPOCH + timedelta(seconds=metadata.start_mjd_s)
        header["DATE-OBS"] = start.isoformat(timespec="microseconds")
        header["MJD-OBS"] = metadata.start_mjd_s / 86_400
        header["TIMESYS"] = "UTC"
    for axis, metres in zip("XYZ", metadata.site_itrf_m or (), strict=False):
        header[f"OBSGEO-{axis}"] = float(metres)
    header["ORIGIN"] = f"brfp-radio {__version__}"
    for card in _history_cards(metadata.history):
        # `add_history` would search the whole header for each line's place.
        header.append(card, end=True)


@lru_cache(1)
def _history_cards(lines: tuple[str, ...]) -> list[fits.Card]:
    """Every product of a run has the same, and they are most of its cards."""
    return list(fits.Header([("HISTORY", header_text(line)) for line in lines]).cards)
