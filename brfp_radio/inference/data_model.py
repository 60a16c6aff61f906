"""The likelihood of a measurement, as its noise and its gains are learnt along with the sky."""

import logging
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.bayes.data.likelihood import Likelihood, rough_residual
from brfp_radio.bayes.data.projections import Joint, Projections
from brfp_radio.bayes.priors.problem import Refit
from brfp_radio.bayes.solvers.solver import Fit
from brfp_radio.inference.calibration import Calibration, Residual
from brfp_radio.inference.noise_groups import Scatter, pooled_scales
from brfp_radio.inference.response import NoiseScales, likelihood_of, response_of
from brfp_radio.measure.gridding import noise
from brfp_radio.measure.gridding.measurement import Measurement
from brfp_radio.measure.gridding.points import Points
from brfp_radio.measure.visibilities import Execution, NoiseGroup
from brfp_radio.settings.advice import advice

logger = logging.getLogger(__name__)

# Averages that lose more of the sky than this are beyond a second-order correction.
MOST_SMEARING = 0.15
# The noise is never taken below this share of the data's own rms: noiseless simulations would
# otherwise ask for more than the basis and the arithmetic can give.
LEAST_NOISE_SHARE = 1e-3
# A round that takes the noise below this share of the last has not yet fitted all the sky.
STILL_FALLING = 0.88
# Groups keep their relative weights while those are right to this share of the noise. That spares
# summing and transforming their PSFs again, and is within what the noise samples can tell.
SAME_NOISE = 0.005
# A change of less than this share is not worth a new copy of the PSF.
UNCHANGED_NOISE = 0.001


class GainsDivergedError(Exception):
    """The sky that went with the gains fits the data worse than no sky."""


class DataModel:
    """The latest noise scales and gains of a measurement, and its likelihood under them.

    Before there is a model the sky counts as noise, so the scales start high and fall as it is
    fitted. That is the safe side: the brightest emission enters first. A mosaic's unknown must not
    change meanwhile, so its noise is made flat for the `expected` scales, by default all one.

    Attributes
    ----------
    measurement, visibilities
        The data with the gains divided out, and their likelihood were those gains certain.
    projections
        Other data, which join the visibilities.
    """

    def __init__(
        self,
        measurement: Measurement,
        given: float | NoiseScales | None,
        calibration: Calibration | None = None,
        expected: NoiseScales | None = None,
    ) -> None:
        self.uncorrected, self.calibration = measurement, calibration
        self.measurement = measurement = calibration.corrected() if calibration else measurement
        self.projections: Sequence[Projections] = ()
        self._residuals: list[Residual] = []
        self._measures_noise = given is None
        ones = dict.fromkeys(sorted({each.noise_group for each in measurement.exposures}), 1.0)
        if given is None:
            self.scales = self._scales_of([(each, 0.0) for each in self._samples], 0.0, ones)
        else:
            self.scales = expected = (
                given if isinstance(given, dict) else dict.fromkeys(ones, given)
            )
        self._floors = {group: LEAST_NOISE_SHARE * scale for group, scale in self.scales.items()}
        self.visibilities = likelihood_of(measurement, self.scales, flat_for=expected or ones)

    @property
    def learns(self) -> bool:
        return self._measures_noise or self.calibration is not None

    @property
    def is_corrected(self) -> bool:
        """Whether any gain has been divided out."""
        given = self.uncorrected.exposures
        return any(
            each.dirty is not given[p].dirty for p, each in self.measurement.exposures.items()
        )

    @property
    def likelihood(self) -> Likelihood:
        """Of all the data, were the gains certain."""
        if not self.projections:
            return self.visibilities
        return Joint(fourier=self.visibilities, projections=tuple(self.projections))

    def refit(self, fit: Fit) -> Refit:
        """Fit the gains and the noise to this fit's sky."""
        self._follow(fit, is_last=False)
        calibration, old = self.calibration, self.scales
        is_quieter = self._measures_noise and self._take(self.implied_scales(fit))
        if calibration is not None:
            calibration.train(self.scales, is_quieter)
        self._correct(old)
        if calibration is None:
            return Refit(self.likelihood, is_quieter=is_quieter)
        return replace(calibration.marginal(self.likelihood, self.scales), is_quieter=is_quieter)

    def refit_noise(self, sky: Floats, fitted: float) -> bool:
        """The same with no gains, for a sky of `fitted` parameters. True if it fell markedly."""
        old = self.scales
        is_quieter = self._take(self._scales_about(sky, fitted))
        self._correct(old)
        return is_quieter

    def finish(self, fit: Fit) -> None:
        """Correct the data by the gains that go with the last fit."""
        if self.calibration is not None:
            self._follow(fit, is_last=True)
            self._correct(self.scales)

    def implied_scales(self, fit: Fit) -> NoiseScales:
        """Those that the residuals of the latest fit imply, whatever scales were given."""
        fitted = float(fit.determined.sum())
        if self.calibration is None:
            return self._scales_about(fit.image, fitted)
        gains = self.calibration.fitted_parameters
        return self._scales_of(self._residuals, fitted, self.scales, gains)

    def as_given(self, fit: Fit) -> tuple[Likelihood, float]:
        """The visibilities with the gains left in, and how much noisier that makes them."""
        if self.calibration is None or not self.is_corrected:
            return self.visibilities, 1.0
        scales = self.scales
        given = self._scales_of(self.calibration.residuals(), float(fit.determined.sum()), scales)
        ours = self.implied_scales(fit)
        excess = max(1.0, float(np.mean([given[group] / ours[group] for group in ours])))
        return response_of(self.visibilities).rescaled(self.uncorrected, scales, scales), excess

    @property
    def _samples(self) -> list[Points]:
        return [exposure.sample.points for exposure in self.measurement.exposures.values()]

    def _scales_about(self, sky: Floats, fitted: float) -> NoiseScales:
        models = response_of(self.visibilities).at_samples(self.measurement, sky)
        return self._scales_of(list(zip(self._samples, models, strict=True)), fitted, self.scales)

    def _take(self, scales: NoiseScales) -> bool:
        """Take new noise scales. Returns whether any has fallen markedly."""
        old = self.scales
        scales = {group: max(each, self._floors[group]) for group, each in scales.items()}
        self.scales = _in_proportion(old, scales)
        return any(self.scales[group] < STILL_FALLING * old[group] for group in old)

    def _follow(self, fit: Fit, is_last: bool) -> None:
        if self.calibration is None:
            return
        data, sky = self.visibilities, fit.image
        if self.is_corrected and not np.vdot(sky, data.dirty + rough_residual(data, sky)) >= 0:
            raise GainsDivergedError
        skies = response_of(self.visibilities).as_seen(self.measurement, fit.image)
        self._residuals = self.calibration.follow(fit, skies, self.scales, is_last)
        if not is_last and self.calibration.smearing > MOST_SMEARING:
            logger.warning(
                "The emission lies too far out, for so many data, to measure the antennas' gains "
                "by it, so the calibration is trusted. %s",
                advice("too_wide_for_gains"),
            )
            self.calibration, self.measurement = None, self.uncorrected

    def _correct(self, old: NoiseScales) -> None:
        """Bring the visibilities' likelihood up to the gains, and from the `old` scales."""
        if self.calibration is not None:
            self.measurement = self.calibration.corrected()
        response = response_of(self.visibilities)
        self.visibilities = response.rescaled(self.measurement, old, self.scales)

    def _scales_of(
        self,
        residuals: Sequence[Residual],
        fitted: float,
        old: NoiseScales,
        gains: Mapping[Execution, float] | None = None,
    ) -> NoiseScales:
        """The sky has `fitted` parameters, and each execution has its `gains`."""
        exposures = self.measurement.exposures
        misfits: dict[NoiseGroup, list[noise.Misfit]] = {each.noise_group: [] for each in exposures}
        # The fitted parameters are shared out by the information that each sample holds.
        spent, weights = dict.fromkeys(misfits, 0.0), dict.fromkeys(misfits, 0.0)
        totals: defaultdict[Execution, float] = defaultdict(float)
        for pointing, exposure in exposures.items():
            totals[pointing.execution_key] += exposure.weight_sum / old[pointing.noise_group] ** 2
        for_each_weight = fitted / sum(totals.values())
        for pointing, (points, model) in zip(exposures, residuals, strict=True):
            group, execution = pointing.noise_group, pointing.execution_key
            misfits[group].append(noise.misfit(points, model))
            own = (gains or {}).get(execution, 0.0) / totals[execution]
            sampled = float(points.weights.sum()) / old[group] ** 2
            spent[group] += sampled * (for_each_weight + own)
            weights[group] += exposures[pointing].weight_sum
        return pooled_scales({g: Scatter(misfits[g], spent[g], weights[g]) for g in misfits})


def _in_proportion(old: NoiseScales, new: NoiseScales) -> NoiseScales:
    """The old scales, or one factor times them, if near enough to the new; or else the new."""
    changes = np.array([new[group] / old[group] for group in new])
    common = (changes.min() + changes.max()) / 2
    if np.abs(changes - 1).max() < UNCHANGED_NOISE:
        return old
    if not 0 < np.ptp(changes) < 2 * SAME_NOISE * common:
        return new
    return {group: float(common * old[group]) for group in new}
