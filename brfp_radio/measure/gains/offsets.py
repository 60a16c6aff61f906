"""What data say of the antennas' constant errors, and the prior that suits it best."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from brfp_radio.arrays import Floats

# Errors must raise the log evidence by this much. The faults of a finished sky reached 3 on
# perfect data, and phases that were off by 3 degrees never gave less than 12.
LEAST_EVIDENCE = 5.0
LEAST_STD = 1e-5


@dataclass(frozen=True, eq=False)
class OffsetLikelihood:
    """log L(c) = cᵀ force − ½ cᵀ information c, for offsets c."""

    information: Floats
    force: Floats

    @classmethod
    def behind(
        cls, mean: Floats, covariance: Floats, prior_std: float, slopes: Floats
    ) -> "OffsetLikelihood":
        """The likelihood that turned independent offsets of `prior_std` into this posterior.

        It says nothing of their mean, nor of the patterns in the columns of `slopes`.
        """
        contrasts = linalg.null_space(np.vstack([np.ones(len(mean)), slopes.T]))
        precision = contrasts @ np.linalg.solve(contrasts.T @ covariance @ contrasts, contrasts.T)
        return cls(precision - contrasts @ contrasts.T / prior_std**2, precision @ mean)

    def prior_std(self, most: float) -> tuple[float, float]:
        """The offsets' standard deviation, and the most that they add to the log evidence.

        It is the rms under its own posterior, from a flat prior up to `most`. A few antennas tell
        it poorly, and the likeliest value would then give error bars that are too narrow.
        """
        strengths, directions = np.linalg.eigh(self.information)
        seen = strengths > 1e-9 * max(strengths[-1], 1.0)
        stds = np.geomspace(LEAST_STD, most, 400)
        widening = 1 + np.outer(stds**2, strengths[seen])
        fitted = np.outer(stds, self.force @ directions[:, seen]) ** 2 / widening
        evidence = (fitted - np.log(widening)).sum(axis=1) / 2
        belief = stds * np.exp(evidence - evidence.max())
        return float(np.average(stds**2, weights=belief) ** 0.5), float(evidence.max())

    def covariance(self, prior_std: float) -> Floats:
        """Of the posterior, for independent offsets. Its mean is this times `force`."""
        strengths, directions = np.linalg.eigh(self.information)
        return (
            directions * prior_std**2 / (1 + np.maximum(strengths, 0) * prior_std**2) @ directions.T
        )


def trained_stds(
    likelihoods: Sequence[OffsetLikelihood], most: Sequence[float]
) -> tuple[list[float], float]:
    """The priors of the amplitudes and the phases, and the log evidence for both."""
    priors = [each.prior_std(limit) for each, limit in zip(likelihoods, most, strict=True)]
    stds, evidences = np.transpose(priors)
    return stds.tolist(), float(evidences.sum())
