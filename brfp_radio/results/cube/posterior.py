"""The posterior of a whole cube, which is read a channel at a time: its sums, and its draws.

Under the joint prior the channels' roots share their columns. All else in a channel's error is its
own, and is tied to its neighbours' as the noise is.
"""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.bayes.posterior.grain import Grain, convolved
from brfp_radio.bayes.posterior.rooted import COLUMNS
from brfp_radio.bayes.posterior.sky import SkyPosterior
from brfp_radio.bayes.posterior.storage import Arrays
from brfp_radio.io.images.fits import SpectralAxis
from brfp_radio.measure.grid import Grid
from brfp_radio.results.cube.correlation import Correlation
from brfp_radio.results.cube.digest import Digest, RootedSky, bare_fit
from brfp_radio.results.cube.union import BasisUnion

# Grains whose stamps give variances within this factor, for a pixel and for a wide sum, are merged.
ALIKE = 2.0


@dataclass(frozen=True, kw_only=True, eq=False)
class CubePosterior:
    """`read` gives the arrays of a channel's `Digest`. `noise` is its map noise; NaN if blank."""

    read: Callable[[int], Arrays]
    noise: Floats
    axis: SpectralAxis
    grid: Grid
    correlation: Correlation

    @property
    def everything(self) -> range:
        return range(self.axis.n_channels)

    def digest(self, channel: int) -> Digest | None:
        """None for a blank channel."""
        return Digest(self.read(channel), self.grid) if np.isfinite(self.noise[channel]) else None

    def digests(self, channels: range | None = None) -> Iterator[tuple[int, Digest]]:
        """Of the channels that have data."""
        for channel in self.everything if channels is None else channels:
            if digest := self.digest(channel):
                yield channel, digest

    @cached_property
    def is_joint(self) -> bool:
        return any(each.is_joint for _, each in self.digests())

    @cached_property
    def union(self) -> BasisUnion:
        return BasisUnion(each.basis for _, each in self.digests())

    @cached_property
    def columns(self) -> int:
        """Of the joint roots."""
        joint = (each for _, each in self.digests() if each.is_joint)
        return next((each.root.shape[1] for each in joint), COLUMNS)

    def integrated(self, channels: range) -> RootedSky:
        """That of the sky, integrated over the velocities of these channels. It has no data."""
        union, widths = self.union, self.axis.width_km_s
        correlation, sizes = self.correlation.within(channels), np.zeros((2, len(widths)))
        for channel, digest in self.digests(channels):
            sizes[:, channel] = self.noise[channel], np.sqrt(len(digest.arrays["row"]))
        grain_gains, root_gains = (correlation.gains((widths * each)[channels]) for each in sizes)
        mean, root = np.zeros(len(union.basis)), np.zeros((len(union.basis), self.columns), "f4")
        faint_mean, grains, shifts = np.zeros(union.basis.shape), _GrainSum(), []
        for channel, digest in self.digests(channels):
            own, width, at = digest.posterior, float(widths[channel]), channel - channels.start
            basis, rows = own.fit.prior.basis, digest.root
            union.add(basis, own.fit.coefficients, width, mean)
            if digest.is_joint:
                union.add(basis, rows, width, root)
            else:
                apart = _apart(rows, self.columns, channel)
                union.add(basis, apart, width * float(root_gains[at]) ** 0.5, root)
            if own.faint_mean is not None:
                faint_mean += width * own.faint_mean
            for grain in _grains_of(own):
                grains.add(grain, width**2 * grain_gains[at])
            if own.shift_covariance is not None:
                shifts.append(own.shift_covariance)
        kept = np.flatnonzero(root.any(axis=1) | (mean != 0))
        return RootedSky(
            shape=self.grid.shape,
            fit=bare_fit(union.basis.subset(kept), mean[kept], root[kept]),
            faint_mean=faint_mean,
            grains=grains.merged(),
            # The channels share their gains, and so move together.
            shift_covariance=np.mean(shifts, axis=0) if shifts else None,
        )

    def draw(self, rng: np.random.Generator) -> Iterator[Floats]:
        """The planes of one cube from the posterior. A blank channel is NaN."""
        joint, shift = rng.standard_normal(self.columns, np.float32), rng.standard_normal(2)
        fields: list[_TiedNoise] = []
        for channel in self.everything:
            if (digest := self.digest(channel)) is None:
                yield np.full(self.grid.shape, np.nan)
                continue
            own, root = digest.posterior, digest.root
            normals = joint if digest.is_joint else rng.standard_normal(root.shape[1], np.float32)
            sky = own.canvas_mean + own.fit.prior.basis.synthesise(root @ normals)
            for index, grain in enumerate(_grains_of(own)):
                if index == len(fields):
                    fields.append(_TiedNoise(self.correlation, sky.shape, rng))
                sky += convolved(np.sqrt(grain.power) * fields[index].at(channel), grain.stamp)
            if own.shift_covariance is not None:
                variances, axes = np.linalg.eigh(own.shift_covariance)
                moved = (axes * np.sqrt(np.abs(variances))) @ axes.T @ shift
                sky += np.tensordot(moved, np.gradient(own.canvas_mean), 1)
            yield sky[own.window]


def _grains_of(posterior: SkyPosterior) -> list[Grain]:
    """Other kinds of error are only in the first format of posteriors, which no digest holds."""
    return [each for each in posterior.grains if isinstance(each, Grain)]


def _apart(root: Floats, columns: int, channel: int) -> Floats:
    """A root of the same covariance, whose columns go with no other channel's."""
    rng, moved = np.random.default_rng(channel), np.zeros((len(root), columns), np.float32)
    signs = rng.choice(np.array([-1, 1], np.float32), root.shape[1])
    moved[:, rng.permutation(columns)[: root.shape[1]]] = root * signs
    return moved


@dataclass
class _GrainSum:
    """The sum of independent grains, as a few: for each kind, its power and its weighted stamp."""

    kinds: dict[tuple[float, ...], tuple[Floats, Floats]] = field(default_factory=dict)

    def add(self, grain: Grain, factor: float) -> None:
        stamp = grain.stamp
        scales = np.array([np.sum(stamp**2), stamp.sum() ** 2])
        kind = (len(stamp), *np.round(np.log(scales) / np.log(ALIKE)).tolist())
        power, stamps = self.kinds.get(kind, (np.zeros(()), np.zeros(())))
        more = grain.power * np.float64(factor)
        self.kinds[kind] = power + more, stamps + more.sum() * stamp

    def merged(self) -> tuple[Grain, ...]:
        kinds = (each for each in self.kinds.values() if each[0].any())
        return tuple(Grain(power=power, stamp=stamps / power.sum()) for power, stamps in kinds)


class _TiedNoise:
    """Images of standard normals, which go together along the channels as the noise does."""

    def __init__(
        self, correlation: Correlation, shape: tuple[int, ...], rng: np.random.Generator
    ) -> None:
        self._taps, self._common = correlation.taps.astype(np.float32), correlation.common
        self._new = lambda: rng.standard_normal(shape, np.float32)
        self._shared, self._channel = self._new(), -len(self._taps)
        self._white: deque[Floats] = deque(maxlen=len(self._taps))

    def at(self, channel: int) -> Floats:
        """The channels must rise from call to call."""
        self._white.extend(self._new() for _ in self._taps[: channel - self._channel])
        self._channel, common = channel, self._common[channel]
        own = np.tensordot(self._taps, np.array(self._white), 1)
        return np.sqrt(1 - common) * own + np.sqrt(common) * self._shared
