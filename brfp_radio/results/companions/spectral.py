"""The spectral index and its curvature, in pixels and in regions."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.bayes.posterior.grain import convolved
from brfp_radio.inference.companions.spectrum import SpectralPosterior
from brfp_radio.results.products import Product

# An index is undetermined where the sky is under this many times its error, or its own error is
# above the second figure: all that is common lies within a few units.
SIGMAS, MOST_STD = 3.0, 1.0
# CLEAN's has no error to go by, and is blank under this many times the noise.
CLEAN_SIGMAS = 5.0
# What the image misses need not share the spectrum of what it holds. It may have the mean index of
# all the sky, give or take this.
STRAY_INDEX = 1.0


def apparent_index(posterior: SpectralPosterior) -> Floats:
    """Of each pixel of the canvas."""
    return posterior.spectrum.derivative(1) + posterior.spectrum.beam.slope


class SpectralMaps:
    """The Taylor terms at a beam, and what follows from them.

    `images` has the plane's other products, and `clean_slope` is CLEAN's first term, restored.
    `residual` gives the residual image under the weights of the Taylor term of any order.
    """

    def __init__(
        self,
        posterior: SpectralPosterior,
        kernel: Floats,
        images: Mapping[str, Floats],
        clean_slope: Floats,
        noise: float,
        residual: Callable[[int], Floats],
    ) -> None:
        self.residual = residual
        self._posterior, self._kernel, self._spectrum = posterior, kernel, posterior.spectrum
        self._images, self._clean_slope, self._noise = images, clean_slope, noise
        image, self._image_std = images["image"], images["image-std"]
        self._detected = np.where(np.abs(image) > SIGMAS * self._image_std, image, np.nan)

    def mean(self, order: int) -> Floats:
        """Return a Taylor term of the posterior mean, in Jy/pixel."""
        return (self._posterior.rescaled_mean * self._coefficient(order))[self._posterior.window]

    def corrected(self, term: Floats) -> Floats:
        """Return a term over the primary beam at the reference frequency, as tclean has it."""
        return term / np.where(np.isnan(self._images["image-pbcor"]), np.nan, self._images["pb"])

    @cached_property
    def tt1(self) -> Floats:
        return self._at_beam(self._coefficient(1))

    @property
    def tt1_std(self) -> Floats:
        index = apparent_index(self._posterior)[self._posterior.window]
        return np.hypot(self._std(1), index * self._image_std)

    @cached_property
    def alpha_std(self) -> Floats:
        return _where_known(self._std(1) / np.abs(self._detected))

    @property
    def alpha(self) -> Floats:
        return self.tt1 / self._detected + 0 * self.alpha_std

    @property
    def alpha_pbcor(self) -> Floats:
        index = self._at_beam(self._spectrum.derivative(1)) / self._detected
        return index + 0 * (self.alpha_std + self._images["image-pbcor"])

    @property
    def clean_alpha(self) -> Floats:
        image = self._images["clean"]
        detected = np.where(np.abs(image) > CLEAN_SIGMAS * self._noise, image, np.nan)
        return self._clean_slope / detected

    @cached_property
    def tt2(self) -> Floats:
        return self._at_beam(self._coefficient(2))

    @cached_property
    def beta_std(self) -> Floats:
        return _where_known(self._std(2) / np.abs(self._detected)) + 0 * self.alpha_std

    @property
    def beta(self) -> Floats:
        return self.tt2 / self._detected - self.alpha * (self.alpha - 1) / 2 + 0 * self.beta_std

    def _coefficient(self, order: int) -> Floats:
        """Return the first or the second Taylor term over the sky, for each pixel of the canvas."""
        index = apparent_index(self._posterior)
        if order == 1:
            return index
        curvature = self._spectrum.derivative(2) + self._spectrum.beam.curvature
        return index * (index - 1) / 2 + curvature

    def _at_beam(self, factor: Floats) -> Floats:
        posterior = self._posterior
        return convolved(posterior.rescaled_mean * factor, self._kernel)[posterior.window]

    def _std(self, order: int) -> Floats:
        """Of the sky times its spectrum's coefficient of that order, given the sky."""
        posterior = self._posterior
        index = self._spectrum.derivative(1)[posterior.window]
        variance = _stray(index - self._spectrum.index, order) * self._image_std**2
        for lever, ratio in zip(self._spectrum.levers(order), self._spectrum.ratios, strict=True):
            own = ratio.errors.variance(posterior.rescaled_mean, self._kernel)
            variance = variance + lever**2 * own[posterior.window]
        return np.sqrt(variance)


def _stray(unlike: Any, order: int) -> Any:
    """The square of what stray flux does to that coefficient, if its index is so `unlike`."""
    return STRAY_INDEX**2 + (unlike**order / order) ** 2


def _where_known(std: Floats) -> Floats:
    return np.where(std < MOST_STD, std, np.nan)


def _forms_of_term(order: int) -> tuple[Product[SpectralMaps], ...]:
    """Return the further forms in which tclean has a Taylor term."""
    name = f"tt{order}"
    # fmt: off
    return (
        Product(f"{name}-pbcor", "Jy/beam", f"Taylor term {order}, over the primary beam",
                lambda of: of.corrected(getattr(of, name))),
        Product(f"mean-{name}", "Jy/pixel", f"Taylor term {order} of the posterior mean",
                lambda of: of.mean(order), has_beam=False),
        Product(f"residual-{name}", "Jy/beam", f"Residual, with the weights of Taylor term {order}",
                lambda of: of.residual(order)),
    )
    # fmt: on


# fmt: off
INDEX: tuple[Product[SpectralMaps], ...] = (
    Product("alpha", "", "Spectral index of the apparent sky at the beam", lambda of: of.alpha),
    Product("alpha-std", "", "Standard deviation of the spectral index", lambda of: of.alpha_std),
    Product("alpha-pbcor", "", "Spectral index, less that of the primary beam",
            lambda of: of.alpha_pbcor),
    Product("tt1", "Jy/beam", "First Taylor term: the image's derivative by ln(frequency)",
            lambda of: of.tt1),
    Product("tt1-std", "Jy/beam", "Standard deviation of the first Taylor term",
            lambda of: of.tt1_std),
    Product("clean-alpha", "", "Spectral index of multi-term CLEAN", lambda of: of.clean_alpha),
    *_forms_of_term(1),
)
CURVATURE: tuple[Product[SpectralMaps], ...] = (
    Product("beta", "", "Spectral curvature of the apparent sky at the beam", lambda of: of.beta),
    Product("beta-std", "", "Standard deviation of the curvature", lambda of: of.beta_std),
    Product("tt2", "Jy/beam", "Second Taylor term", lambda of: of.tt2),
    *_forms_of_term(2),
)
# fmt: on


def region_spectrum(posterior: SpectralPosterior, weights: Floats, pbcor: bool) -> dict[str, float]:
    """Of Σ weights × sky: the index and any curvature, each with its error; NaN if undetermined."""
    spectrum, window = posterior.spectrum, posterior.window
    index, curvature = spectrum.derivative(1), spectrum.derivative(2)
    if not pbcor:
        index, curvature = index + spectrum.beam.slope, curvature + spectrum.beam.curvature
    shares = posterior.on_canvas(weights) * posterior.rescaled_mean
    flux = float(shares.sum()) or np.nan
    shares, figures = np.nan_to_num(shares / flux), {}
    alpha = float(np.vdot(shares, index))
    # Spectra of unlike indices add up to one that curves upward.
    terms = {"alpha": index, "beta": curvature + (index - alpha) ** 2 / 2}
    for order, (name, term) in enumerate(list(terms.items())[: len(spectrum.ratios)], 1):
        value = float(np.vdot(shares, term))
        by_sky = posterior.covariance([weights, weights * (term[window] - value)]) / flux**2
        variance = _stray(alpha - spectrum.index, order) * by_sky[0, 0] + by_sky[1, 1]
        for lever, ratio in zip(spectrum.levers(order), spectrum.ratios, strict=True):
            variance += lever**2 * ratio.errors.covariance([shares]).item()
        is_known = SIGMAS**2 * by_sky[0, 0] < 1 and variance < MOST_STD**2
        figures[name], figures[f"{name}_std"] = (
            (value, variance**0.5) if is_known else (np.nan,) * 2
        )
    return figures
