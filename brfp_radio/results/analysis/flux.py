"""Fluxes in regions, with errors from the full covariance."""

import logging
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from astropy.table import Table
from scipy import sparse

from brfp_radio.arrays import Bools, Floats
from brfp_radio.bayes.posterior.sky import as_rows
from brfp_radio.errors import InputError
from brfp_radio.inference.companions.spectrum import SpectralPosterior
from brfp_radio.io.regions.apertures import Aperture, apertures_of
from brfp_radio.progress import track
from brfp_radio.results.companions.polarised import polarised_fluxes
from brfp_radio.results.companions.spectral import region_spectrum
from brfp_radio.results.plane import Plane

logger = logging.getLogger(__name__)

# Lower than the bar for a whole image, since a region is one place that was chosen in advance.
SIGMAS = 3.0


def apertures_on(plane: Plane, regions: Any) -> list[Aperture]:
    """The regions on the plane's grid; with none, the whole image."""
    ny, nx = plane.grid.shape
    if regions is None:
        return [Aperture(name="image", box=(slice(0, ny), slice(0, nx)), cover=np.ones((ny, nx)))]
    return apertures_of(regions, plane.wcs.sub(2), (ny, nx))


def measure_fluxes(plane: Plane, apertures: Sequence[Aperture], pbcor: bool) -> Table:
    """A row for each aperture. One that holds nothing of the image has NaN for its flux."""
    correction = plane.correction(pbcor)
    weights = region_weights(plane, apertures, correction)
    is_empty, (flux, covariance) = np.diff(weights.indptr) == 0, plane.sums(weights)

    def left(rows: list[int]) -> Floats:
        return _left_in_residual(plane, [apertures[row] for row in rows], correction)

    columns = flux_columns(apertures, flux, covariance, is_empty, left)
    columns |= areas_of(plane, apertures, correction)
    rows = [_companions(plane, weights[[at]], pbcor) for at in range(len(apertures))]
    columns |= {key: np.where(is_empty, np.nan, [row[key] for row in rows]) for key in rows[0]}
    return Table(
        columns, meta={"pbcor": pbcor and plane.has_primary_beam, "covariance_jy2": covariance}
    )


def region_weights(
    plane: Plane, apertures: Sequence[Aperture], correction: Floats
) -> sparse.csr_array:
    """A row for each aperture, which is empty if it holds nothing of the image."""
    weights = as_rows(_weights(plane, each) * correction for each in apertures)
    is_empty = np.diff(weights.indptr) == 0
    if is_empty.all():
        raise InputError(
            "no region lies on the image"
            + (", where the primary beam is above --pblimit" if not correction.all() else "")
            + "; check the regions' coordinates and frame"
        )
    _warn_of_cuts(apertures, is_empty, correction)
    return weights


def flux_columns(
    apertures: Sequence[Aperture],
    flux: Floats,
    covariance: Floats,
    is_empty: Bools,
    left: Callable[[list[int]], Floats],
) -> dict[str, Any]:
    """It blanks the empty rows of its arrays. `left` is `_left_in_residual` of some rows."""
    flux[is_empty] = covariance[is_empty] = covariance[:, is_empty] = np.nan
    std = np.sqrt(covariance.diagonal())
    detected = np.abs(flux) > SIGMAS * std
    forced = np.full((2, len(flux)), np.nan)
    if faint := np.flatnonzero(~detected & ~is_empty).tolist():
        more, noise = left(faint)
        forced[:, faint] = flux[faint] + more, np.hypot(noise, std[faint])
    return {
        "name": [each.name for each in apertures],
        "flux_jy": flux,
        "flux_std_jy": std,
        "detected": detected,
        "forced_flux_jy": forced[0],
        "forced_flux_std_jy": forced[1],
        "upper_limit_jy": np.maximum(forced[0], 0) + SIGMAS * forced[1],
    }


def areas_of(plane: Plane, apertures: Sequence[Aperture], correction: Floats) -> dict[str, Any]:
    return {"area_beams": [_area(each, correction) / plane.beam_pixels for each in apertures]}


def forced_source(plane: Plane, aperture: Aperture, correction: Floats) -> Floats:
    """The apparent image of one jansky that fills the aperture evenly."""
    shape = _weights(plane, aperture) * (correction > 0)
    shape = shape if aperture.point is None else 1.0 * (shape == shape.max())
    return shape / shape.sum() / np.where(correction > 0, correction, np.inf)


def _companions(plane: Plane, row: sparse.csr_array, pbcor: bool) -> dict[str, float]:
    """A region's spectrum and polarisation, as far as the plane has them."""
    posterior = plane.posterior
    figures: dict[str, float] = {}
    if isinstance(posterior, SpectralPosterior):
        figures |= region_spectrum(posterior, row.toarray().reshape(plane.grid.shape), pbcor)
    if plane.companions:
        figures |= polarised_fluxes(plane, row.toarray().reshape(plane.grid.shape))
    return figures


def _weights(plane: Plane, aperture: Aperture) -> Floats:
    """For a point, the restoring beam: the flux of an unresolved source there."""
    grid, weights = plane.grid, np.zeros(plane.grid.shape)
    if aperture.point is None:
        weights[aperture.box] = aperture.cover
        return weights
    row, column = aperture.point
    if not (-0.5 <= row <= grid.ny - 0.5 and -0.5 <= column <= grid.nx - 0.5):
        return weights
    east, north = column - np.arange(grid.nx), np.arange(grid.ny)[:, None] - row
    beam = plane.beam
    sin, cos = np.sin(beam.angle_rad), np.cos(beam.angle_rad)
    along = (east * sin + north * cos) * grid.cell_rad / beam.major_rad
    across = (east * cos - north * sin) * grid.cell_rad / beam.minor_rad
    weights = 16.0 ** -(along**2 + across**2)
    return weights * (weights > 1e-6)


def _left_in_residual(plane: Plane, apertures: Sequence[Aperture], correction: Floats) -> Floats:
    """The flux that the residual holds of a source filling each aperture, and its error: (2, n).

    Where nothing was detected the prior expects little, and the posterior's error is below the
    noise. A limit must not rest on that expectation, so this is a plain least-squares fit.
    """
    posterior, likelihood, fits = plane.posterior, plane.posterior.likelihood, []
    residual = likelihood.dirty - likelihood.apply(posterior.canvas_mean)
    for aperture in track(apertures, "Upper limits"):
        source = posterior.on_canvas(forced_source(plane, aperture, correction))
        information = max(float(np.vdot(source, likelihood.apply(source))), np.finfo(float).tiny)
        fits.append((np.vdot(source, residual) / information, information**-0.5))
    return np.transpose(fits)


def _area(aperture: Aperture, correction: Floats) -> float:
    if aperture.cover is None:
        return 0.0
    return float(aperture.cover[correction[aperture.box] > 0].sum())


def _warn_of_cuts(apertures: Sequence[Aperture], is_empty: np.ndarray, correction: Floats) -> None:
    for aperture, empty in zip(apertures, is_empty, strict=True):
        if empty:
            logger.warning("%r lies outside the image or --pblimit: it has no flux", aperture.name)
        elif aperture.is_cut:
            logger.warning("%r reaches past the image; only what is inside counts", aperture.name)
        elif aperture.cover is not None and aperture.cover[correction[aperture.box] == 0].any():
            logger.warning("%r reaches below --pblimit; only what is above counts", aperture.name)
