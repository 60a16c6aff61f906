"""A single-dish image and a total flux: checked before the long work, then added to the fit."""

import logging
from dataclasses import dataclass

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.bayes.data.projections import Projections
from brfp_radio.bayes.lattice import FWHM_PER_SIGMA, centre_of
from brfp_radio.bayes.posterior.sky import SkyPosterior
from brfp_radio.bayes.solvers.solver import Solver, condition
from brfp_radio.errors import InputError
from brfp_radio.inference.response import LEAST_BEAM
from brfp_radio.io.images.fits import SpectralAxis
from brfp_radio.io.images.flux_table import read_fluxes
from brfp_radio.io.images.single_dish import DishFile, DishPlane, read_single_dish
from brfp_radio.io.vis.observation import Observation
from brfp_radio.measure.beams.primary import primary_beam
from brfp_radio.measure.dish.noise import measure_noise
from brfp_radio.measure.dish.samples import DishImage, DishSamples, pixel_steps, total_flux
from brfp_radio.measure.grid import Direction, Grid
from brfp_radio.paths import expanded
from brfp_radio.settings.advice import advice
from brfp_radio.settings.short_spacings import (
    LEAST_FLUX_ERROR,
    USUAL_FLUX_ERROR,
    ShortSpacingSettings,
)

logger = logging.getLogger(__name__)

# A total flux is that of the field where the primary beam passes this level, the usual limit.
FLUX_BEAM = 0.2
# A ratio less certain than this says nothing.
USEFUL_RATIO_ERROR = 0.5
_NO_OVERLAP = "it is blank, or has too few pixels, where the interferometer looks"
_NOISE_SHARES = {"auto": None, "none": 0.0, "beam": 1.0}


@dataclass(frozen=True, kw_only=True, eq=False)
class ShortSpacings:
    """What is known of one plane besides its visibilities; `flux_jy` comes with its error."""

    frequency_hz: float
    dish: DishImage | None = None
    flux_jy: tuple[float, float] | None = None


@dataclass(frozen=True, kw_only=True)
class Agreement:
    """A single dish's figures, under their names in the summary.

    `flux_ratio` is its flux over the interferometer's on the scales that both see, and None if
    they share too little emission to tell. `noise_correlation` is the width over which its noise
    is smoothed, in beams.
    """

    flux_ratio: float | None
    flux_ratio_std: float | None
    noise_jy_per_beam: float
    noise_correlation: float

    @classmethod
    def of(
        cls, posterior: SkyPosterior, samples: Projections, dish: DishImage, solver: Solver
    ) -> "Agreement":
        """Regress the dish's samples on what the visibilities alone predict of them.

        The prediction's covariance weights the regression, which picks out the shared scales.
        """
        prior, ratio, error = posterior.fit.prior, None, None
        if len(prior.basis):
            alone = condition(posterior.likelihood.fourier, prior, solver)
            responses = prior.std[:, None] * samples.responses(prior.basis)
            spread = responses.T @ alone.factor.solve(responses)
            predicted = samples.measure(alone.image)
            weighted = np.linalg.solve(np.eye(len(spread)) + spread, predicted)
            if (information := float(weighted @ predicted)) > USEFUL_RATIO_ERROR**-2:
                ratio, error = float(weighted @ samples.values) / information, information**-0.5
        return cls(
            flux_ratio=ratio,
            flux_ratio_std=error,
            noise_jy_per_beam=dish.noise,
            noise_correlation=dish.noise_sigma_rad * FWHM_PER_SIGMA / dish.beam.width_rad,
        )


def open_short_spacings(
    settings: ShortSpacingSettings, observation: Observation, grid: Grid, spectral: SpectralAxis
) -> list[ShortSpacings | None]:
    """One item for each channel of `spectral`; None for a channel that gains nothing."""
    fluxes = _total_fluxes(settings, spectral, observation.phase_centre)
    dishes: list[DishImage | None] = [None] * spectral.n_channels
    if settings.single_dish:
        dishes = _dishes(settings, observation, grid, spectral)
    return [
        ShortSpacings(frequency_hz=float(frequency), dish=dish, flux_jy=flux)
        if dish or flux
        else None
        for frequency, dish, flux in zip(spectral.frequency_hz, dishes, fluxes, strict=True)
    ]


def projections_of(
    spacings: ShortSpacings, field: Grid, canvas: Grid, beam: Floats
) -> tuple[list[Projections], Floats | None]:
    """What they say of the true sky times `beam`, and where on the canvas they show emission."""
    in_field = np.zeros(canvas.shape, bool)
    in_field[centre_of(canvas.shape, field.shape)] = True

    def gain_above(level: float) -> Floats:
        return in_field * (beam > level) / np.maximum(beam, level)

    projections, hint = [], None
    if spacings.dish is not None:
        samples = DishSamples(spacings.dish, canvas, gain_above(LEAST_BEAM))
        if not len(samples):
            raise InputError(f"{advice('dish_unusable')}: {_NO_OVERLAP}")
        projections.append(samples.projections())
        hint = np.maximum(samples.brightness() * beam * in_field, 0.0)
    if spacings.flux_jy is not None:
        projections.append(total_flux(*spacings.flux_jy, gain_above(FLUX_BEAM)))
    return projections, hint


def _total_fluxes(
    settings: ShortSpacingSettings, spectral: SpectralAxis, centre: Direction | None
) -> list[tuple[float, float] | None]:
    """Each channel's flux and its error, where it is known."""
    wanted, errors = spectral.n_channels, None
    if not settings.total_flux:
        return [None] * wanted
    if settings.flux_table:
        try:
            fluxes, errors = read_fluxes(settings.flux_table, spectral, centre)
        except InputError as error:
            raise InputError(f"{advice('flux_table_unusable')}: {error}") from None
    elif len(fluxes := np.array(settings.fluxes_jy)) != wanted:
        raise InputError(advice("fluxes_miscounted", count=len(fluxes), wanted=wanted))
    largest = np.nanmax(np.abs(fluxes))
    if given := settings.flux_errors_jy:
        if len(given) not in (1, wanted):
            raise InputError(advice("errors_miscounted", count=len(given), wanted=wanted))
        errors = np.resize(given, wanted)
    elif errors is None:
        if not largest:
            raise InputError(advice("flux_error_unknown"))
        errors = np.full(wanted, USUAL_FLUX_ERROR * largest)
        if settings.flux_table:
            logger.info("The table of total fluxes has no errors: taking %.3g Jy", errors[0])
    if missing := np.isnan(fluxes).sum():
        logger.warning("The total flux is not known for %d of the %d channels", missing, wanted)
    pairs = zip(fluxes.tolist(), np.fmax(errors, LEAST_FLUX_ERROR * largest).tolist(), strict=True)
    return [None if np.isnan(flux) else (flux, error) for flux, error in pairs]


def _dishes(
    settings: ShortSpacingSettings, observation: Observation, grid: Grid, spectral: SpectralAxis
) -> list[DishImage | None]:
    path = expanded(settings.single_dish)
    try:
        if observation.phase_centre is None or not observation.has_frequency:
            raise InputError("the visibilities have no position on the sky to match it to")
        file = read_single_dish(path, observation.phase_centre, grid)
        planes = file.planes(spectral)
        dishes = [_with_noise(plane, file, settings) if plane else None for plane in planes]
        first = next(filter(None, dishes), None)
        if first is None or not _overlaps(first, observation, grid, spectral.first_hz):
            raise InputError(_NO_OVERLAP)
    except InputError as error:
        raise InputError(f"{advice('dish_unusable')} {path}: {error}") from None
    if missing := dishes.count(None):
        logger.warning(
            "The single dish has no data for %d of the %d channels, which lack short spacings",
            *(missing, len(dishes)),
        )
    return dishes


def _with_noise(plane: DishPlane, file: DishFile, settings: ShortSpacingSettings) -> DishImage:
    values, share = plane.values, _NOISE_SHARES[settings.single_dish_correlation]
    beam_pixels = plane.beam.width_rad / np.hypot(*pixel_steps(file.position_rad).T)
    measured = measure_noise(values, beam_pixels, share)
    if settings.noise is not None:
        noise, in_kelvin = settings.noise
        noise *= plane.jy_per_kelvin if in_kelvin else 1.0
    elif measured is not None and np.nanmax(np.abs(values)) > 0:
        noise = measured[0]
    else:
        raise InputError(f"its noise cannot be measured; {advice('dish_noise_unknown')}")
    # Where the correlation cannot be measured, the widest is the safe guess.
    share = measured[1] if measured else 1.0 if share is None else share
    return DishImage(
        values=settings.single_dish_scale * values,
        position_rad=file.position_rad,
        beam=plane.beam,
        noise=settings.single_dish_scale * noise,
        noise_sigma_rad=share * plane.beam.width_rad / FWHM_PER_SIGMA,
    )


def _overlaps(dish: DishImage, observation: Observation, grid: Grid, frequency_hz: float) -> bool:
    """Whether a sample falls near a part of the field that some pointing sees well."""
    stride = -(-max(grid.shape) // 64)
    coarse = Grid(
        ny=grid.ny // stride | 1, nx=grid.nx // stride | 1, cell_rad=stride * grid.cell_rad
    )
    beams = (primary_beam(each, frequency_hz, coarse) for each in observation.pointings)
    seen = np.any([beam > FLUX_BEAM for beam in beams], axis=0).astype(float)
    return bool(seen.any() and len(DishSamples(dish, coarse, seen)))
