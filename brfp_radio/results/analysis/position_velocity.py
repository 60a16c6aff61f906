"""A cut through a cube along a straight slit: brightness against offset and velocity."""

import logging
import os
from dataclasses import dataclass, replace
from math import atan2, ceil, cos, degrees, radians, sin
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.io import fits
from scipy import ndimage

from brfp_radio.arrays import Floats
from brfp_radio.bayes.posterior.grain import convolved
from brfp_radio.bayes.posterior.sky import SkyPosterior
from brfp_radio.errors import InputError
from brfp_radio.io.images.fits import sky_header
from brfp_radio.io.outputs import Outputs
from brfp_radio.measure.grid import ARCSEC
from brfp_radio.progress import track
from brfp_radio.quantities import format_angle
from brfp_radio.results.analysis.profile import MARGIN_BEAMS, centre_offsets
from brfp_radio.results.cube.digest import bare_fit
from brfp_radio.results.cube.union import responses_at
from brfp_radio.results.cube.whole import Cube
from brfp_radio.results.plane import Plane
from brfp_radio.settings.profile import SlitSettings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

logger = logging.getLogger(__name__)

SUFFIXES = (".fits", "-std.fits", ".png")
# A gradient gives the slit its direction if it changes the velocity across the line by so many of
# a pixel's standard deviations. Noise gives about one.
GRADIENT_SIGMAS = 1.5
_AXIS_CARDS = "CTYPE", "CRPIX", "CRVAL", "CDELT", "CUNIT"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PositionVelocity:
    """The posterior at the beam of the maps, along a slit.

    Attributes
    ----------
    image, std : ndarray, shape (channels, offsets)
        The mean and its standard deviation, in `unit`. They are NaN off the image.
    unit : str
        Jy/beam, or K if the run is.
    offset_arcsec, velocity_km_s : ndarray
        Of each column, growing toward the position angle; and of each row.
    slit : dict
        `centre_offset_arcsec`, `pa_deg`, `length_arcsec`, `width_arcsec` and `pbcor`.
    """

    image: Floats
    std: Floats
    unit: str
    offset_arcsec: Floats
    velocity_km_s: Floats
    slit: dict[str, Any]
    _whole: Plane
    _header: fits.Header

    def __repr__(self) -> str:
        count, length = len(self.velocity_km_s), self.slit["length_arcsec"]
        return (
            f"<PositionVelocity: {count} channels, {length:.3g} arcsec at {self.slit['pa_deg']:g}°>"
        )

    def figure(self) -> "Figure":
        """The slit on the map, the diagram, and its standard deviation."""
        from brfp_radio.plots.line.position_velocity import position_velocity_figure

        axes = self.offset_arcsec, self.velocity_km_s
        subject = self._whole.subject
        return position_velocity_figure(subject, (self.image, self.std), self.unit, axes, self.slit)

    def write(self, name: str | os.PathLike[str], *, overwrite: bool = False) -> list[Path]:
        """Write NAME.fits, NAME-std.fits and NAME.png, and return their paths."""
        outputs = Outputs(prefix=name, suffixes=SUFFIXES, overwrite=overwrite)
        with outputs.writing() as stage:
            for end, image in ("", self.image), ("-std", self.std):
                header = self._header.copy()
                header.insert(0, ("PRODUCT", f"pv{end}"))
                with stage(f"{end}.fits").open("wb") as file:
                    fits.PrimaryHDU(image[None].astype(">f4"), header).writeto(file)
            self.figure().savefig(stage(".png"), format="png")
        return [outputs.path(suffix) for suffix in SUFFIXES]


def position_velocity(cube: Cube, settings: SlitSettings) -> PositionVelocity:
    """There is a sample for each pixel's length."""
    whole, grid, axis = cube.whole, cube.whole.grid, cube.posterior.axis
    channels = cube.channels_within(settings.velocity)
    centre = centre_offsets(whole, settings.centre)
    pa_deg = _steepest_angle(whole) if settings.pa is None else settings.pa
    middle = np.array(grid.shape) // 2 + np.array([centre[1], -centre[0]]) / grid.cell_rad
    along = np.array([cos(radians(pa_deg)), -sin(radians(pa_deg))])
    if (width := (settings.width_rad or 0) / grid.cell_rad) > min(grid.shape):
        raise InputError(f"--width {settings.width} is more than the image; give a narrower slit")
    reach = _reach(whole, middle, along, settings.length_rad)
    steps = np.arange(-reach, reach + 1)
    points = middle + steps[:, None] * along
    kernel = _widened(whole.beam.kernel(grid.cell_rad), along, width)
    is_inside = ((points >= -1e-6) & (points <= np.array(grid.shape) - 1 + 1e-6)).all(axis=1)
    if not is_inside.all() and settings.length_rad:
        logger.warning("The slit reaches past the image, where the diagram is blank")
    cuts = np.full((2, len(channels), len(points)), np.nan)
    for channel, digest in track(cube.posterior.digests(channels), "Cutting", len(channels)):
        correction = digest.correction(settings.pbcor)
        factor = _at(np.where(correction > 0, correction, np.nan), points, order=1)
        cuts[:, channel - channels.start] = _cut(digest.posterior, kernel, points) * factor
    cuts[..., ~is_inside] = np.nan
    if np.isnan(cuts).all():
        raise InputError("the slit lies where the primary beam is below --pblimit; check --centre")
    unit = "K" if whole.summary["settings"].get("brightness_unit") == "K" else "Jy/beam"
    if unit == "K":
        cuts /= np.array([[whole.beam.jy_per_kelvin(hz)] for hz in axis.frequency_hz[channels]])
    cell = grid.cell_rad / ARCSEC
    slit = {
        "centre_offset_arcsec": [each / ARCSEC for each in centre],
        "pa_deg": pa_deg,
        "length_arcsec": len(steps) * cell,
        "width_arcsec": width * cell,
        "pbcor": settings.pbcor and cube.has_primary_beam,
    }
    return PositionVelocity(
        image=cuts[0],
        std=cuts[1],
        unit=unit,
        offset_arcsec=steps * cell,
        velocity_km_s=axis.velocity_km_s[channels],
        slit=slit,
        _whole=whole,
        _header=_header(whole, unit, channels, reach, slit),
    )


def _cut(sky: SkyPosterior, kernel: Floats, points: Floats) -> Floats:
    """The mean and the standard deviation under `kernel`, at points of the image."""
    basis, on_canvas = sky.fit.prior.basis, points + [each.start for each in sky.window]
    fitted = sky.fit.factor.covariance_of(responses_at(on_canvas, basis, kernel).T).diagonal()
    nothing = bare_fit(basis.subset(np.zeros(0, int)), np.zeros(0), np.zeros((0, 1)))
    rest = replace(sky, fit=nothing, faint_mean=sky.canvas_mean).std(kernel)
    mean = _at(convolved(sky.canvas_mean, kernel), on_canvas, order=3)
    return np.array([mean, np.sqrt(fitted + _at(rest, points, order=1) ** 2)])


def _at(image: Floats, points: Floats, order: int) -> Floats:
    return ndimage.map_coordinates(image, points.T, order=order, mode="nearest")


def _widened(beam: Floats, along: Floats, width: float) -> Floats:
    """The mean of the beams across a slit that is so many pixels wide."""
    if not width:
        return beam
    padded, count = np.pad(beam, ceil(width / 2)), ceil(2 * width)
    shifts = np.outer(width * ((np.arange(count) + 0.5) / count - 0.5), [along[1], -along[0]])
    return sum((ndimage.shift(padded, each) for each in shifts), np.zeros(())) / count


def _steepest_angle(whole: Plane) -> float:
    """The direction in which the first moment grows, in whole degrees: a disc's receding side."""
    maps, grid = whole.images, whole.grid
    rows, columns = np.nonzero(np.isfinite(maps["moment1"]))
    velocity, std, line = (maps[k][rows, columns] for k in ("moment1", "moment1-std", "moment0"))
    if len(rows) > 2:
        weights = np.abs(line) / np.abs(line).sum(dtype=float)
        places = np.column_stack([grid.east_rad[columns], grid.north_rad[rows]]) / grid.cell_rad
        places -= weights @ places
        covariance = places.T * weights @ places
        slopes = np.linalg.pinv(covariance) @ (places.T * weights @ velocity)
        if np.sqrt(slopes @ covariance @ slopes) > GRADIENT_SIGMAS * (weights @ std):
            return float(round(degrees(atan2(*slopes))) % 360)
    logger.warning("The line shows no gradient of velocity, so the slit runs east; --pa turns it")
    return 90.0


def _reach(whole: Plane, middle: Floats, along: Floats, length_rad: float | None) -> int:
    """The samples on each side: by default a little beyond the line, as the image allows."""
    grid = whole.grid
    if length_rad is not None:
        if length_rad > (most := 2 * np.hypot(*grid.shape) * grid.cell_rad):
            raise InputError(
                f"--length reaches far past the image; keep it to {format_angle(most)}"
            )
        return max(round(length_rad / grid.cell_rad / 2), 1)
    ends = np.array([-middle, np.array(grid.shape) - 1 - middle])
    ends = np.sort(ends / np.where(np.abs(along) > 1e-9, along, 1e-9), axis=0)
    near_edge, far_edge = sorted([-ends[0].max(), ends[1].min()])
    margin = MARGIN_BEAMS * whole.beam.width_rad / grid.cell_rad
    line = np.argwhere(np.isfinite(whole.images["peak-velocity"])) - middle
    offsets = np.abs(line[np.abs(line @ [along[1], -along[0]]) < margin] @ along)
    extent = offsets.max() if len(offsets) else near_edge
    return max(int(min(extent + margin, max(extent, near_edge), far_edge)), 1)


def _header(
    whole: Plane, unit: str, channels: range, reach: int, slit: dict[str, Any]
) -> fits.Header:
    """As CASA's impv writes it: an offset, the spectral axis, and Stokes."""
    stokes = "I" if whole.stokes != "I" else whole.metadata.stokes
    sky = sky_header(replace(whole.metadata, stokes=stokes), unit, whole.beam)
    header = fits.Header()
    step = whole.grid.cell_rad / ARCSEC
    header.update(CTYPE1="OFFSET", CRPIX1=reach + 1.0, CRVAL1=0.0, CDELT1=step, CUNIT1="arcsec")
    for old, new in ((3, 2), (4, 3)):
        header.update({f"{k}{new}": sky[f"{k}{old}"] for k in _AXIS_CARDS if f"{k}{old}" in sky})
    header["CRPIX2"] -= channels.start
    dropped = (*_AXIS_CARDS, "LONPOLE", "RADESYS", "EQUINOX")
    header.extend(card for card in sky.cards if not card.keyword.startswith(dropped))
    for name, value in slit.items():
        header.add_history(f"pv {name} = {value!r}")
    return header
