"""A run against another imager's image, on the run's grid and at the other's beam.

The posterior is of the sky itself, so it can be brought to any beam without deconvolving.
"""

import logging
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.stats import mad_std
from astropy.wcs.utils import proj_plane_pixel_scales
from scipy import fft, ndimage

from brfp_radio.arrays import Bools, Floats
from brfp_radio.bayes.fourier import sum_on_pixels
from brfp_radio.bayes.lattice import centre_of
from brfp_radio.bayes.posterior.grain import convolved
from brfp_radio.bayes.posterior.sky import as_rows
from brfp_radio.errors import InputError
from brfp_radio.io.frames import pixels_in
from brfp_radio.io.images.fits import sky_header, write_image
from brfp_radio.io.images.other import OtherImage, read_other_image
from brfp_radio.io.outputs import Outputs
from brfp_radio.io.summary import plain, write_summary
from brfp_radio.measure.beams.restoring import widest_beam_rad
from brfp_radio.quantities import format_angle
from brfp_radio.results.plane import Plane
from brfp_radio.results.provenance import beam_summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

logger = logging.getLogger(__name__)

FORMAT_VERSION = 1
SUFFIXES = (".difference.fits", ".significance.fits", ".png", ".json")
# "The emission" is where either image passes this many times the noise, and a beam around that.
EMISSION_SIGMAS = 5.0
# Frequencies further apart than this share draw a warning: dust brightens by three times it.
SAME_FREQUENCY = 0.02

_CORRECTED_NAME = re.compile(r"pbcor|-pb\.fits", re.IGNORECASE)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Comparison:
    """Two images of the apparent sky in Jy/beam, on the run's grid and at one beam.

    Attributes
    ----------
    image, other : ndarray
        The posterior mean, and the other image, which is NaN where it has no pixels.
    difference : ndarray
        `image` less `other`.
    significance : ndarray
        The difference over the posterior's error and the other image's noise, in quadrature.
    summary : dict
        The beam, the fluxes and peaks of both, and the size of the difference.
    """

    image: Floats
    other: Floats
    difference: Floats
    significance: Floats
    summary: dict[str, Any]
    _plane: Plane

    def figure(self) -> "Figure":
        """Both images on one colour scale, their difference and its significance."""
        from brfp_radio.plots.comparison import comparison_figure

        return comparison_figure(self._plane.subject)

    def write(self, prefix: str | os.PathLike[str], *, overwrite: bool = False) -> list[Path]:
        """Write the difference, its significance, the picture and the summary."""
        outputs = outputs_for(prefix, overwrite, (Path(self.summary["other"]),))
        with outputs.writing() as stage:
            for name, unit in (("difference", "Jy/beam"), ("significance", "")):
                header = sky_header(self._plane.metadata, unit, self._plane.beam)
                write_image(stage(f".{name}.fits"), getattr(self, name), header)
            self.figure().savefig(stage(".png"), format="png")
            write_summary(stage(".json"), self.summary)
        return list(map(outputs.path, SUFFIXES))


def outputs_for(prefix: str | os.PathLike[str], overwrite: bool, kept: tuple[Path, ...]) -> Outputs:
    return Outputs(prefix=prefix, suffixes=SUFFIXES, overwrite=overwrite, inputs=kept)


def compare(plane: Plane, path: Path, pbcor: bool | None) -> Comparison:
    """`pbcor` says whether the other image is corrected; None leaves that to its name."""
    if pbcor is None and (pbcor := bool(_CORRECTED_NAME.search(path.name))):
        logger.info("By its name, %s is corrected for the primary beam: undoing that", path.name)
    theirs = _read(plane, path)
    beam = theirs.beam or plane.beam
    if beam.major_rad > (widest := max(widest_beam_rad(plane.grid), plane.beam.major_rad)):
        raise InputError(
            f"the beam of {path} is {format_angle(beam.major_rad)} wide, and the limit for this "
            f"run is {format_angle(widest)}; is its BMAJ in degrees?"
        )
    other = _on_our_grid(plane, theirs) * (plane.images["pb"] if pbcor else 1.0)
    if not (shared := np.isfinite(other)).any():
        raise InputError(f"{path} has no pixels in the run's field; is it of the same target?")
    kernel = beam.kernel(plane.grid.cell_rad)
    image, std = plane.posterior.smoothed_mean(kernel), plane.posterior.std(kernel)
    difference = image - other
    # The posterior mean holds almost no noise, so the scatter of the difference is the other's.
    noise = mad_std(difference, ignore_nan=True)
    error = np.hypot(std, noise)
    significance = difference / error
    bright = np.fmax(np.abs(image), np.abs(other)) > EMISSION_SIGMAS * error
    emission = shared & (convolved(bright * 1.0, kernel) > 1 / 16)
    summary = {
        "format_version": FORMAT_VERSION,
        "other": str(path.absolute()),
        "other_is_pbcor": pbcor,
        "beam": beam_summary(beam),
        "emission": _fluxes(plane, other, emission, kernel) if emission.any() else None,
        "field": _fluxes(plane, other, shared, kernel),
        "peak_jy_per_beam": image[shared].max(),
        "other_peak_jy_per_beam": np.nanmax(other),
        "other_noise_jy_per_beam": noise,
        "difference_rms_jy_per_beam": np.sqrt(np.nanmean(difference**2)),
        "largest_significance": np.nanmax(np.abs(significance)),
        "share_above_3_sigma": np.mean(np.abs(significance[shared]) > 3),
    }
    images = {
        "image": image,
        "other": other,
        "difference": difference,
        "significance": significance,
    }
    summary = plain(summary)
    compared = Plane(metadata=plane.metadata, images=images, summary=plane.summary | summary)
    return Comparison(**images, summary=summary, _plane=compared)


def _read(plane: Plane, path: Path) -> OtherImage:
    if plane.metadata.centre is None:
        raise InputError("these data give no position on the sky, by which to align another image")
    ours_hz, grid = plane.summary["frequency_hz"], plane.grid
    channel_hz, axis = ours_hz if "channel" in plane.summary else None, plane.metadata.spectral
    theirs = read_other_image(path, channel_hz, axis.frame if axis else "", plane.metadata.centre)
    if ours_hz and theirs.frequency_hz and abs(theirs.frequency_hz / ours_hz - 1) > SAME_FREQUENCY:
        logger.warning(
            "%s is at %.5g GHz and the run at %.5g GHz, so their skies may differ",
            *(path.name, theirs.frequency_hz / 1e9, ours_hz / 1e9),
        )
    if (beam := theirs.beam) and not (
        grid.cell_rad <= beam.minor_rad and beam.major_rad <= max(grid.shape) * grid.cell_rad / 2
    ):
        raise InputError(
            f"the beam of {path}, {format_angle(beam.width_rad)}, does not suit the run's grid; "
            "image again with a --cell and --imsize like its own"
        )
    return theirs


def _on_our_grid(plane: Plane, theirs: OtherImage) -> Floats:
    """In Jy/beam: a restored image is interpolated, and a model is restored with our beam."""
    is_blank = ~np.isfinite(theirs.data)
    rows, columns = np.indices(plane.grid.shape)
    at = np.nan_to_num(pixels_in(theirs.wcs, plane.wcs, columns, rows)[::-1], nan=-1e9)
    covered = ndimage.map_coordinates(~is_blank, at, order=0, mode="grid-constant")
    if not covered.any():
        return np.full(plane.grid.shape, np.nan)
    if theirs.beam is None:
        image = _restored(plane, theirs)
    else:
        if np.radians(proj_plane_pixel_scales(theirs.wcs)).max() > theirs.beam.minor_rad / 2:
            logger.warning("The other image has under two pixels to its beam: it regrids poorly")
        # Blanks take their nearest value, or the spline would ring at their edge.
        nearest = ndimage.distance_transform_edt(
            is_blank, return_distances=False, return_indices=True
        )
        image = ndimage.map_coordinates(theirs.data[tuple(nearest)], at, order=3, mode="nearest")
    return np.where(covered, image, np.nan)


def _restored(plane: Plane, model: OtherImage) -> Floats:
    """Each of the model's pixels is put at its exact place, by the Fourier shift theorem."""
    rows, columns = np.nonzero(np.nan_to_num(model.data))
    x, y = pixels_in(plane.wcs, model.wcs, columns, rows)
    kernel, (ny, nx) = plane.beam.kernel(plane.grid.cell_rad), plane.grid.shape
    reach = len(kernel) // 2
    near = (np.abs(x - nx // 2) < nx // 2 + reach) & (np.abs(y - ny // 2) < ny // 2 + reach)
    shape = (ny + 4 * reach + 2, nx + 4 * reach + 2)
    # With a cell of one, positions in turns across the padded image play the part of u and v.
    u, v = (x[near] - nx // 2) / shape[1], (y[near] - ny // 2) / shape[0]
    fluxes = model.data[rows, columns][near]
    real, imaginary = (sum_on_pixels(fluxes * k, -u, v, shape, 1.0) for k in (1, -1j))
    sky = fft.fftshift(fft.ifft2(fft.ifftshift(real + 1j * imaginary))).real
    return convolved(sky, kernel)[centre_of(shape, (ny, nx))]


def _fluxes(plane: Plane, other: Floats, where: Bools, kernel: Floats) -> dict[str, float]:
    """Both images summed over the same pixels."""
    (flux,), covariance = plane.sums(as_rows([convolved(where / kernel.sum(), kernel)]))
    return {
        "flux_jy": flux,
        "flux_std_jy": np.sqrt(covariance[0, 0]),
        "other_flux_jy": other[where].sum() / kernel.sum(),
        "area_beams": where.sum() / kernel.sum(),
    }
