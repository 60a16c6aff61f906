"""The sky's spectrum: how its logarithm goes with t = ln(ν / ν₀), as a polynomial in each pixel."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.polynomial import Polynomial

from brfp_radio.arrays import Floats
from brfp_radio.bayes.posterior.sky import SkyPosterior
from brfp_radio.bayes.posterior.storage import Arrays, part, within
from brfp_radio.bayes.ratios.field import Ratio
from brfp_radio.bayes.ratios.rescaled import RescaledPosterior
from brfp_radio.bayes.ratios.storage import ratio_arrays, ratio_from
from brfp_radio.inference.companions.chromatic import BeamSpectrum

# However wild the fit of a pixel that holds nothing, it changes by at most e to this power.
MOST_EXPONENT = 8.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Spectrum:
    """ln sky(t) = `expected` × t + Σ field × polynomial(t) + the beam's share + a constant.

    The data were divided by exp(`index` × t). The sky that is fitted to them is then their mean
    over the `offsets`, under the weights `shares`. The fields are the means of the `ratios` once
    it has `settled`, and may lag behind them until then.

    `carrier` stands for that mean sky where the spectrum is taken out of the data. The two differ
    mostly on scales too wide for the data, where a carrier must not follow every new fit.
    """

    expected: float
    index: float
    beam: BeamSpectrum
    offsets: Floats
    shares: Floats
    carrier: Floats
    polynomials: tuple[Polynomial, ...] = ()
    ratios: tuple[Ratio, ...] = ()
    fields: tuple[Floats, ...] = ()

    def settled(self) -> Self:
        return replace(self, fields=tuple(each.mean for each in self.ratios))

    def under(self, index: float, shares: Floats) -> Self:
        """The same skies, for data that are scaled and weighted otherwise."""
        other = replace(self, index=index, shares=shares)
        return replace(other, carrier=self.carrier * other.mean_growth / self.mean_growth)

    def excess(self, offset: float) -> Floats:
        """What the divided sky has at t, beyond that mean."""
        return self.carrier * (self.relative(offset) - 1)

    def relative(self, offset: float) -> Floats:
        """The divided sky at t, over that mean."""
        return self._growth(offset) / self.mean_growth

    def derivative(self, order: int) -> Floats:
        """The coefficient of a power of t in the logarithm of the true sky: α, and then β."""
        terms = [lever * each for lever, each in zip(self.levers(order), self.fields, strict=True)]
        return np.sum(terms, axis=0) + self.expected * (order == 1)

    @property
    def slope_across(self) -> Floats:
        """The index of the sky that is fitted, between the ends of the band."""
        low, high = self.offsets.min(), self.offsets.max()
        return self.index + np.log(self._growth(high) / self._growth(low)) / (high - low)

    def levers(self, order: int) -> list[float]:
        """Each ratio's part in that coefficient."""
        return [float(np.pad(each.coef, (0, 2))[order]) for each in self.polynomials]

    def _growth(self, offset: float) -> Floats:
        terms = [p(offset) * each for p, each in zip(self.polynomials, self.fields, strict=True)]
        exponent = np.sum(terms, axis=0) + self.beam.in_sky(offset)
        exponent = exponent + (self.expected - self.index) * offset
        return np.exp(np.clip(exponent, -MOST_EXPONENT, MOST_EXPONENT))

    @cached_property
    def mean_growth(self) -> Floats:
        return np.sum(
            [w * self._growth(t) for w, t in zip(self.shares, self.offsets, strict=True)], 0
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class SpectralPosterior(RescaledPosterior):
    """The sky at ν₀, with its spectrum."""

    spectrum: Spectrum

    @classmethod
    def of(cls, base: SkyPosterior, spectrum: Spectrum, spread: Floats) -> Self:
        spectrum = spectrum.settled()
        errors = (each.errors for each in spectrum.ratios)
        levers = list(zip(spectrum.levers(0), errors, strict=True))
        factor = spectrum.relative(0.0)
        return cls.around(base, spectrum=spectrum, factor=factor, levers=levers, spread=spread)


def spectrum_of(posterior: SkyPosterior) -> Spectrum | None:
    return posterior.spectrum if isinstance(posterior, SpectralPosterior) else None


def spectrum_arrays(posterior: SkyPosterior) -> dict[str, np.ndarray]:
    """What a posterior has beyond its base, if anything: a stored format."""
    if not isinstance(posterior, SpectralPosterior):
        return {}
    spectrum, beam = posterior.spectrum, posterior.spectrum.beam
    arrays: dict[str, np.ndarray] = {
        "indices": np.array([spectrum.expected, spectrum.index]),
        "parts": np.array([spectrum.offsets, spectrum.shares]),
        "carrier": spectrum.carrier.astype(np.float32),
        "spread": posterior.spread.astype(np.float32),
        **within("beam", {name: np.asarray(each) for name, each in vars(beam).items()}),
    }
    for order, (ratio, polynomial) in enumerate(
        zip(spectrum.ratios, spectrum.polynomials, strict=True), 1
    ):
        arrays |= within(f"term_{order}", ratio_arrays(ratio) | {"polynomial": polynomial.coef})
    return arrays


def with_spectrum(base: SkyPosterior, arrays: Arrays) -> SkyPosterior:
    """The inverse. Raises ValueError or KeyError if the arrays do not suit the posterior."""
    if not arrays:
        return base
    (ny, nx), logs = base.canvas_mean.shape, arrays["beam/logs"]
    terms: list[Mapping[str, np.ndarray]] = [part("term_1", arrays), part("term_2", arrays)]
    terms = terms[: 1 + bool(terms[1])]
    if logs.shape != (len(arrays["beam/offsets"]), ny, nx) or len(arrays["spread"]) != len(
        base.fit.whitened
    ):
        raise ValueError("the spectrum does not match the posterior in size")
    (expected, index), (offsets, shares) = arrays["indices"].tolist(), arrays["parts"]
    spectrum = Spectrum(
        ratios=tuple(ratio_from(each, (ny, nx)) for each in terms),
        polynomials=tuple(Polynomial(each["polynomial"]) for each in terms),
        expected=expected,
        index=index,
        beam=BeamSpectrum(
            offsets=arrays["beam/offsets"], logs=logs, is_in_sky=bool(arrays["beam/is_in_sky"])
        ),
        offsets=offsets,
        shares=shares,
        carrier=arrays["carrier"].reshape(ny, nx),
    )
    return SpectralPosterior.of(base, spectrum, arrays["spread"])
