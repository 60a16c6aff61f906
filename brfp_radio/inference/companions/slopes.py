"""One Gauss-Newton step for the spectrum, with the mean sky integrated out.

About a sky x, a term f p(t) of the spectrum adds x f p(t) to it. With P₁ and P₂ the PSF under the
weights times p and p², and Σ the covariance of x, the precision of x f is P₂ − P₁ Σ P₁.
"""

from dataclasses import replace
from functools import partial
from math import pi

import numpy as np
from numpy.polynomial import Polynomial

from brfp_radio.arrays import Floats
from brfp_radio.bayes.lattice import smoothed
from brfp_radio.bayes.ratios.field import Ratio
from brfp_radio.bayes.ratios.fitting import RatioFitter, embedded, in_box
from brfp_radio.bayes.ratios.prior import Expectation, basis_for
from brfp_radio.bayes.solvers.solver import Fit
from brfp_radio.inference.companions.bands import Bands
from brfp_radio.inference.companions.flattening import Sight
from brfp_radio.inference.companions.spectrum import Spectrum
from brfp_radio.inference.infer import Inference

# Of the index, which runs from −1 in synchrotron emission to 4 in dust, and falls where a source
# grows bright and opaque; and of the curvature.
EXPECTED = (
    Expectation(overall=4.0, by_source=1.5, by_scale=0.15, follows_brightness=True),
    Expectation(overall=2.0, by_source=0.7, by_scale=0.1),
)
# So many draws carry the spectrum's error into that of the mean sky, where it is the lesser.
SPREAD_DRAWS = 16
# A step changes the logarithm of the ratio between the band's ends by this at most.
LONGEST_STEP = 1.0
# The mean sky's factor stands in for exact solves once it errs by less than this share.
GOOD_ENOUGH = 0.02
# The carrier follows the sky less its smoothing by this many radians of the shortest baseline. Flux
# that no baseline sees swings from fit to fit, and would show once it is times an uneven spectrum.
UNSEEN_TURN = 0.6


class Slope:
    """The term of the spectrum `about` that has a given polynomial. `fit` is of the mean sky.

    `lever` is the image that, times a change in the term's ratio, is what the data see of that.
    """

    def __init__(
        self, bands: Bands, sight: Sight, fit: Fit, about: Spectrum, polynomial: Polynomial
    ) -> None:
        self._sight, self._fit, self._about, self._trusts_factor = sight, fit, about, False
        self._own = sight.of_sum(bands, polynomial, polynomial**2)
        self._mixed = sight.of_sum(bands, polynomial, polynomial)
        # Where the spectrum is not the mean one, the parts weigh otherwise, and a term does less.
        values, shares, carrier = polynomial(about.offsets), about.shares, about.carrier
        growths = [np.broadcast_to(about.relative(t), carrier.shape) for t in about.offsets]
        first, second = (np.tensordot(shares * values**n, growths, 1) for n in (1, 2))
        self.lever = carrier * (second - first**2) / (shares @ values**2)

    def fit(self, start: Floats, force: Floats, expected: Expectation) -> Ratio:
        """The term's ratio, if the bands are the residuals that it leaves when it is `start`.

        `force` is the part of their sum's dirty image that the mean sky has yet to answer.
        """
        sight, own, beam = self._sight, self._own, self._about.beam
        # A simulation, or a beam that is a guess, may not have the slope that is expected.
        others = [beam.slope] if beam.is_in_sky and expected.follows_brightness else []
        basis = basis_for(self._about.carrier, sight.noise, sight.resolution, expected, *others)
        fitter = RatioFitter(
            self.lever,
            basis,
            in_box(own, basis.box),
            own.stationary.noise**-2,
            sight.resolution,
            partial(self._confusion, basis.box),
        )
        known = embedded((self.lever * start)[basis.box], basis.box, self.lever.shape)
        absorbed = _moved(self._fit, force + self._mixed.apply(known))
        return fitter.fit([own.dirty + own.apply(known) - self._mixed.apply(absorbed)], expected)[0]

    def force(self, change: Floats) -> Floats:
        """What a change in the term's ratio adds to the dirty image of the summed residuals."""
        return -self._mixed.apply(self.lever * change)

    def spread(self, ratio: Ratio) -> Floats:
        """A root of the covariance that the ratio's errors add to the whitened mean sky."""
        rng, box = np.random.default_rng(0), ratio.errors.basis.box
        draws = [(self.lever * ratio.errors.scatter(rng))[box] for _ in range(SPREAD_DRAWS)]
        forces = self._pulls(box, np.array(draws, np.float32))
        return np.array([self._fit.solve(each) for each in forces]).T / SPREAD_DRAWS**0.5

    def _pulls(self, box: tuple[slice, ...], images: Floats) -> Floats:
        """Rows of how each image of the box pulls on the whitened mean sky."""
        prior = self._fit.prior
        responses = (self._mixed.apply(embedded(each, box, self.lever.shape)) for each in images)
        return prior.std * np.array([prior.basis.analyse(each) for each in responses])

    def _confusion(
        self, box: tuple[slice, ...], images: Floats, information: Floats
    ) -> tuple[Floats, Floats]:
        """Those pulls, and how far each moves it."""
        if not (pulls := self._pulls(box, images)).size:
            return pulls, pulls
        rough = self._fit.factor.solve(pulls.T).T
        if self._trusts_factor:
            return pulls, rough
        # The widest images come first, and are those that an inexact factor gets most wrong.
        moves = np.array([self._fit.solve(each) for each in pulls])
        taken, slip = (np.einsum("ij,ij->i", pulls, each) for each in (moves, moves - rough))
        self._trusts_factor = bool((np.abs(slip) <= GOOD_ENOUGH * (information - taken)).all())
        return pulls, moves


def fit_spectrum(
    bands: Bands, inference: Inference, last: Spectrum, count: int, expected: float
) -> Spectrum:
    """A spectrum of `count` terms, about an expected index.

    The inference is of the bands as the `last` flattened them. They have its index, and no gains.
    """
    sight, data = Sight(inference.response, inference.noise_scales), inference.likelihood
    fit, fitted = inference.posterior.fit, inference.posterior.canvas_mean
    unseen = min(UNSEEN_TURN / (2 * pi * bands.shortest + 1e-9), max(fitted.shape))

    def following(spectrum: Spectrum, change: Floats) -> Spectrum:
        return replace(spectrum, carrier=spectrum.carrier + change - smoothed(change, unseen))

    # The sky is a mean under weights that have changed since the data were flattened.
    about = last.under(last.index, bands.shares(sight.scales))
    sky = fitted + about.carrier - last.carrier
    about = following(about, fitted - last.carrier)
    residuals = bands.flattened(
        lambda t: sky + about.excess(t), 0 * sky, sight.response, sight.scales
    )
    one, *polynomials = bands.polynomials(sight.scales, count)
    force = sight.of_sum(residuals, one, one).dirty - (data.dirty - data.apply(fitted))
    curvature = np.broadcast_to(about.derivative(2), sky.shape)
    starts = about.derivative(1) - expected - curvature * polynomials[-1].coef[1], curvature
    ratios, fields = [], []
    forces: list[Floats] = [force]
    for polynomial, start, prior in zip(polynomials, starts, EXPECTED, strict=False):
        slope = Slope(residuals, sight, fit, about, polynomial)
        ratios.append(slope.fit(start, force, prior))
        limit = LONGEST_STEP / np.ptp(polynomial(about.offsets))
        fields.append(start + np.clip(ratios[-1].mean - start, -limit, limit))
        forces.append(slope.force(fields[-1] - start))
    after = replace(
        about,
        expected=expected,
        polynomials=tuple(polynomials),
        ratios=tuple(ratios),
        fields=tuple(fields),
    )
    return following(after, _moved(fit, np.sum(forces, axis=0)))


def spread_of(spectrum: Spectrum, bands: Bands, inference: Inference) -> Floats:
    """`Slope.spread` of all the terms."""
    sight, fit = Sight(inference.response, inference.noise_scales), inference.posterior.fit
    terms = zip(spectrum.polynomials, spectrum.ratios, strict=True)
    return np.hstack([Slope(bands, sight, fit, spectrum, p).spread(ratio) for p, ratio in terms])


def _moved(fit: Fit, force: Floats) -> Floats:
    """How the fit's image would change, were this added to its dirty image."""
    basis, std = fit.prior.basis, fit.prior.std
    return basis.synthesise(std * fit.solve(std * basis.analyse(force)))
