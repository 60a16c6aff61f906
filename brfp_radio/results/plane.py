"""One measurement in, one plane of images and figures out. Nothing here knows of files."""

from dataclasses import dataclass

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.bayes.data.likelihood import Convolution, Likelihood
from brfp_radio.bayes.lattice import centre_of
from brfp_radio.bayes.posterior.sky import SkyPosterior, convolved
from brfp_radio.inference.dirty import DirtyImager
from brfp_radio.inference.infer import Inference, NoiseScales, beam_of, infer
from brfp_radio.inference.memory import solver_within
from brfp_radio.inference.short_spacings import Agreement, ShortSpacings
from brfp_radio.measure.beams.restoring import Beam
from brfp_radio.measure.gridding.coverage import uv_mask
from brfp_radio.measure.gridding.measurement import Measurement
from brfp_radio.runtime.timings import Timings
from brfp_radio.settings.image import Settings

DETECTION_SIGMAS = 5.0


@dataclass(frozen=True, kw_only=True)
class MethodFigures:
    """How one method did. `chi2` is for each real datum, with the weights as given."""

    flux_jy: float
    peak_jy_per_beam: float
    residual_rms_jy_per_beam: float
    chi2: float


@dataclass(frozen=True, kw_only=True)
class Figures:
    """A plane's numbers, under their names in the summary.

    `upper_limit_jy` bounds a point source, and is None if something was detected. The flux of
    the true sky is given for a mosaic, and with a single dish or a total flux.
    """

    n_visibilities: int
    flux_jy: float
    flux_std_jy: float
    noise_scale: float
    map_noise_jy_per_beam: float
    detected: bool
    upper_limit_jy: float | None
    brfp: MethodFigures
    clean: MethodFigures
    clean_converged: bool
    pbcor_flux_jy: float | None = None
    pbcor_flux_std_jy: float | None = None
    single_dish: Agreement | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Plane:
    """Everything that is made of one measurement, in a form that is small enough to send.

    `images` holds a single-precision array (ny, nx) under the name of each product.
    """

    images: dict[str, Floats]
    beam: Beam
    figures: Figures
    noise_scales: NoiseScales


def image_plane(
    measurement: Measurement,
    settings: Settings,
    frequency_hz: float,
    timings: Timings | None = None,
    *,
    noise_scale: NoiseScales | None = None,
    hint: Floats | None = None,
    spacings: ShortSpacings | None = None,
) -> tuple[Plane, Inference]:
    """Infer the sky and make its products. The keywords are those of `infer`.

    A single pointing's primary beam is taken at `frequency_hz`.
    """
    timings = timings or Timings()
    with timings.step("posterior"):
        inference = infer(
            measurement,
            prior=settings.model.prior,
            noise_scale=noise_scale or settings.model.noise_scale,
            hint=hint,
            solver=solver_within(measurement, settings),
            spacings=spacings,
        )
    return plane_of(measurement, inference, settings, frequency_hz, timings), inference


def plane_of(
    measurement: Measurement,
    inference: Inference,
    settings: Settings,
    frequency_hz: float,
    timings: Timings,
) -> Plane:
    """The products of an inference, with CLEAN on the same data beside them."""
    grid, posterior = measurement.grid, inference.posterior
    with timings.step("clean"):
        imager = DirtyImager(measurement, inference, settings.beam)
        cleaned = imager.clean()
    kernel = imager.beam.kernel(grid.cell_rad)
    with timings.step("error_bars"):
        images = {"std": posterior.std(), "image-std": posterior.std(kernel)}
        flux_std = float(np.sqrt(posterior.covariance([np.ones(grid.shape)])[0, 0]))
    images |= {
        "mean": posterior.mean,
        "image": posterior.smoothed_mean(kernel),
        "residual": imager.residual(posterior.canvas_mean),
        "clean": convolved(cleaned.model, kernel) + cleaned.residual,
        "clean-residual": cleaned.residual,
        "dirty": imager.residual(),
        "psf": imager.psf[centre_of(imager.psf.shape, grid.shape)],
        "pb": beam_of(measurement, inference.likelihood, frequency_hz, grid),
        "uvmask": uv_mask(measurement).astype(float),
    }
    images |= _derived(images, settings.beam.pblimit)

    def figures_of(sky: Floats, image: str, residual: str) -> MethodFigures:
        return MethodFigures(
            flux_jy=float(sky[posterior.window].sum()),
            peak_jy_per_beam=float(images[image].max()),
            residual_rms_jy_per_beam=float(np.sqrt(np.mean(images[residual][imager.covered] ** 2))),
            chi2=reduced_chi2(measurement, inference.noise_scales, inference.likelihood, sky),
        )

    flux = float(posterior.mean.sum())
    detected = bool(significant(images).any() or abs(flux) > DETECTION_SIGMAS * flux_std)
    corrected: tuple[float | None, float | None] = None, None
    if not isinstance(posterior.likelihood, Convolution):
        corrected = _corrected_flux(posterior, images["pb"], settings.beam.pblimit)
    figures = Figures(
        n_visibilities=measurement.n_visibilities,
        flux_jy=flux,
        flux_std_jy=flux_std,
        noise_scale=overall_noise_scale(measurement, inference.noise_scales),
        map_noise_jy_per_beam=imager.noise,
        detected=detected,
        upper_limit_jy=None if detected else DETECTION_SIGMAS * inference.map_noise,
        brfp=figures_of(posterior.canvas_mean, "image", "residual"),
        clean=figures_of(imager.on_canvas(cleaned.model), "clean", "clean-residual"),
        clean_converged=cleaned.converged,
        pbcor_flux_jy=corrected[0],
        pbcor_flux_std_jy=corrected[1],
        single_dish=inference.agreement,
    )
    return Plane(
        images={name: image.astype(np.float32) for name, image in images.items()},
        beam=imager.beam,
        figures=figures,
        noise_scales=inference.noise_scales,
    )


def significant(images: dict[str, Floats]) -> np.ndarray:
    """The pixels at which emission or absorption is detected."""
    return np.abs(images["image"]) > DETECTION_SIGMAS * images["image-std"]


def overall_noise_scale(measurement: Measurement, scales: NoiseScales) -> float:
    """The one factor on all the weights that would give the same map noise as `scales`."""
    exposures = measurement.exposures.items()
    given = sum(exposure.weight_sum for _, exposure in exposures)
    scaled = sum(e.weight_sum / scales[pointing.noise_group] ** 2 for pointing, e in exposures)
    return float(np.sqrt(given / scaled))


def reduced_chi2(
    measurement: Measurement, scales: NoiseScales, likelihood: Likelihood, sky: Floats
) -> float:
    """χ² for each real datum of a sky on the canvas; `likelihood` is the measurement's at `scales`.

    The scales set only the exposures' weights relative to each other, so that one file's figure
    is that of its own weights.
    """
    exposures = measurement.exposures.items()
    power = sum(e.power / scales[pointing.noise_group] ** 2 for pointing, e in exposures)
    chi2 = power - np.vdot(sky, 2 * likelihood.dirty - likelihood.apply(sky))
    unscaled = float(chi2) * overall_noise_scale(measurement, scales) ** 2
    # Rounding can take a perfect fit just below zero.
    return max(unscaled, 0.0) / (2 * measurement.n_visibilities)


def _corrected_flux(posterior: SkyPosterior, beam: Floats, pblimit: float) -> tuple[float, float]:
    """The flux of the true sky where the corrected images are not blank, and its error."""
    weights = np.divide(1, beam, out=np.zeros(beam.shape), where=beam > pblimit)
    variance = posterior.covariance([weights])[0, 0]
    return float(np.vdot(weights, posterior.mean)), float(np.sqrt(variance))


def _derived(images: dict[str, Floats], pblimit: float) -> dict[str, Floats]:
    response = np.where(images["pb"] > pblimit, images["pb"], np.nan)
    return {
        "image-pbcor": images["image"] / response,
        "image-std-pbcor": images["image-std"] / response,
        "difference": images["image"] - images["clean"],
    }
