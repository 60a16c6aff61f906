"""The CLEAN that is compared, with spectral terms: a Taylor series in frequency, as in mtmfs.

Its terms are made orthogonal under the weights, so that they barely couple, and cleaned in turn.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.polynomial import Polynomial

from brfp_radio.arrays import Floats
from brfp_radio.clean.cycles import CleanResult, clean
from brfp_radio.inference.companions.bands import Bands
from brfp_radio.inference.companions.wideband import Wideband
from brfp_radio.inference.compared import Compared
from brfp_radio.inference.dirty import DirtyImager
from brfp_radio.inference.response import response_of
from brfp_radio.measure.beams.restoring import fit_beam
from brfp_radio.measure.gridding.measurement import Measurement
from brfp_radio.measure.gridding.weighting import Weighting

# No term may run ahead, or it would take what is another's. So they are cleaned as if to a noise
# that falls by this factor in each sweep, until it is within so many times the true one.
DESCENT, LAST_SIGMAS = 3.0, 2.0


class TaylorCompared(Compared):
    """`cleaned` is of the sky at the reference frequency, and `slope` of its derivative by ln ν.

    `bands` are the data that CLEAN is to have, and `regrid` sums them under other weights.
    `flatten` sums any bands, less what CLEAN's sky has in each beyond `sky`.
    """

    def __init__(
        self,
        wide: Wideband,
        imager: DirtyImager,
        bands: Bands,
        regrid: Callable[[Weighting], Bands],
    ) -> None:
        inference, weighted = wide.inference, bands
        response, scales = inference.response, inference.noise_scales

        def reweighted(weighting: Weighting) -> Measurement:
            nonlocal weighted
            weighted = regrid(weighting)
            return weighted.merged()

        excess = inference.data.as_given(inference.posterior.fit)[1] if bands is wide.bands else 1.0
        whole = response.for_other(bands.summed(), scales)
        self.imager = imager.of_other_values(whole, excess, reweighted)
        offsets, shares = weighted.offsets(), weighted.shares(scales)
        polynomials = [
            each / np.sqrt(shares @ each(offsets) ** 2)
            for each in weighted.polynomials(scales, wide.count)
        ]
        terms = self._terms(wide, weighted, polynomials)
        self._cleaned = _sum(terms, [each(0.0) for each in polynomials])
        self.slope = _sum(
            terms, [each.deriv()(0.0) + bands.index * each(0.0) for each in polynomials]
        )

        def sky_at(offset: float) -> Floats:
            return imager.on_canvas(_sum(terms, [each(offset) for each in polynomials]).model)

        def flatten(others: Bands) -> Measurement:
            scaled = others.with_index(bands.index)
            return scaled.flattened(sky_at, self.sky, response, scales).merged()

        self.flatten, self.measurement = flatten, flatten(bands)
        self.likelihood = response.for_other(self.measurement, scales)

    def _terms(
        self, wide: Wideband, bands: Bands, polynomials: list[Polynomial]
    ) -> list[CleanResult]:
        imager, inference, count = self.imager, wide.inference, len(polynomials)
        window, data = inference.posterior.window, {}
        for row, first in enumerate(polynomials):
            for column, second in enumerate(polynomials[row:], row):
                sums = bands.summed(second, first * second)
                own = inference.response.for_other(sums, inference.noise_scales)
                data[row, column] = data[column, row] = own
        peaks = response_of(data[0, 0]).peaks(inference.measurement.grid)
        per_beam = imager.covered / np.where(imager.covered, peaks, 1)
        width, peak = fit_beam(imager.psf, 1.0).width_rad, data[0, 0].stationary.noise ** -2
        models = [np.zeros(per_beam.shape) for _ in polynomials]

        def taken(term: int, at: int, model: Floats) -> Floats:
            return data[term, at].apply(imager.on_canvas(model))[window] * per_beam

        def residual(term: int) -> Floats:
            explained = sum(taken(term, at, each) for at, each in enumerate(models))
            return data[term, term].dirty[window] * per_beam - explained

        def step(term: int, noise: float) -> CleanResult:
            left, psf = residual(term), data[term, term].stationary.psf / peak
            done = clean(
                lambda model: left if model is None else left - taken(term, term, model),
                *(psf, width, noise, term > 0),
            )
            models[term] += done.model
            return done

        level = float(np.abs(residual(0)).max()) / DESCENT
        while (level := level / DESCENT) > LAST_SIGMAS * imager.noise:
            for term in range(count):
                step(term, level)
        # Masks do not outlast a step, so each term ends with one that starts from nothing.
        steps = []
        for term in range(count):
            models[term][:] = 0
            steps.append(step(term, imager.noise))
        return [replace(steps[at], model=models[at], residual=residual(at)) for at in range(count)]


def _sum(terms: list[CleanResult], factors: list[float]) -> CleanResult:
    return CleanResult(
        model=np.tensordot(factors, [each.model for each in terms], 1),
        residual=np.tensordot(factors, [each.residual for each in terms], 1),
        n_iterations=sum(each.n_iterations for each in terms),
        converged=all(each.converged for each in terms),
    )
