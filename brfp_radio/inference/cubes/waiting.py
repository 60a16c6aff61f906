"""The channels' shares of their slabs' posteriors, in the work folder."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from zlib import crc32

import numpy as np

from brfp_radio.bayes.cubes.slices import Slice
from brfp_radio.bayes.posterior.sky import SkyPosterior
from brfp_radio.bayes.priors.problem import Problem
from brfp_radio.bayes.priors.tuning import Tuning
from brfp_radio.inference.cubes.slab import SlabChannel
from brfp_radio.inference.response import NoiseScales
from brfp_radio.io.workdir import replacing
from brfp_radio.measure.gains.solution import GainErrors
from brfp_radio.measure.gridding.measurement import Measurement


@dataclass(frozen=True, eq=False)
class Slices:
    """They wait there, with their noise scales, until the channels' products are made.

    A run has one set for each prior that it tries, and one for the data that it trains on in a
    cross-validation. `gain_errors` are those that all its channels share.
    """

    folder: Path
    gain_errors: GainErrors | None = None
    is_training: bool = False

    def put(self, channel: SlabChannel, tuning: Tuning, share: Slice) -> None:
        scales = np.array([channel.scales[group] for group in sorted(channel.scales)])
        with replacing(self.path(f"slice-{channel.number}", tuning, ".npz")) as file:
            np.savez(file, allow_pickle=False, scales=scales, **share.arrays())

    def get(
        self, number: int, tuning: Tuning, measurement: Measurement
    ) -> tuple[Callable[[Problem], SkyPosterior], NoiseScales] | None:
        """The channel's prior and its noise scales; None if it was in no slab."""
        if not (path := self.path(f"slice-{number}", tuning, ".npz")).exists():
            return None
        groups = sorted({pointing.noise_group for pointing in measurement.exposures})
        with np.load(path) as arrays:
            share, scales = Slice.of(arrays), arrays["scales"].tolist()
        return partial(self._posterior, share), dict(zip(groups, scales, strict=True))

    def path(self, name: str, tuning: Tuning, suffix: str) -> Path:
        return self.folder / f"{name}-{crc32(repr((tuning, self.is_training)).encode()):x}{suffix}"

    def _posterior(self, share: Slice, problem: Problem) -> SkyPosterior:
        if (errors := self.gain_errors) is None:
            return share.posterior(problem)
        posterior = share.with_scale_error(errors.scale_std).posterior(problem)
        return replace(posterior, shift_covariance=errors.shift_covariance)
