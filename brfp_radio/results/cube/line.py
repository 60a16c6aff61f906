"""The line in each pixel's spectrum: where it lies, its moments and its peak, with their errors.

Every channel may hide faint emission. That is part of the integrated map's error, but would swamp
a velocity's, the more the longer the cube. So these are of the channels that hold the line.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from math import ceil, sqrt

import numpy as np
from scipy import ndimage

from brfp_radio.arrays import Bools, Floats, Ints
from brfp_radio.bayes.lattice import centre_of
from brfp_radio.results.cube.correlation import RunningSum
from brfp_radio.results.cube.posterior import CubePosterior
from brfp_radio.results.cube.union import responses_at
from brfp_radio.results.plane import DETECTION_SIGMAS

# A line is a run of channels whose excesses over `LEVEL` standard deviations add up to `ENOUGH`.
# That is low, since the posterior mean holds no noise: it is zero where nothing was detected.
# At a level of 0.5 the floor left twice as many dispersions undetermined; at 1, faint velocities
# erred by more than their error bars.
LEVEL, ENOUGH = 0.75, 2.0
# Its wings reach further by this share of its length at each end, and by a channel at least.
WINGS = 0.1
# A ratio is undetermined unless its denominator passes so many standard deviations, and likewise a
# square root. Below that, the error is far from Gaussian.
LEAST_SIGMAS = 2.0
# The channels' roots are summed at about so many pixels, which are spread evenly over the line.
SAMPLES = 600

Spectra = Callable[[], Iterable[tuple[Floats, Floats]]]


@dataclass(frozen=True, kw_only=True, eq=False)
class LineSpans:
    """The flat indices of the pixels that have a line; its first and last channel, and its sign."""

    pixels: Ints
    first: Floats
    last: Floats
    sign: Floats

    @classmethod
    def of(cls, spectra: Iterable[tuple[Floats, Floats]]) -> "LineSpans":
        """From each channel's image and standard deviation.

        A span reaches over all the lines of one sign: the one that is the more significant.
        """
        signs = np.array([[1], [-1]], np.float32)
        score = strength = np.zeros((), np.float32)
        start, first, last = np.full((3, 1, 1), -1, np.int32)
        for channel, (image, std) in enumerate(spectra):
            sigmas = np.divide(image, std, out=np.zeros_like(image), where=std > 0)
            excess = signs * sigmas.ravel() - np.float32(LEVEL)
            start = np.where(score > 0, start, channel)
            # The cap makes a second line prove itself, however bright the first.
            score = np.clip(score + excess, 0, ENOUGH)
            is_line = score >= ENOUGH
            first = np.where(is_line & (last < 0), start, first)
            last = np.where(is_line, channel, last)
            strength = strength + np.maximum(excess, 0)
        pixels = np.flatnonzero((last >= 0).any(axis=0))
        which = np.where(last >= 0, strength, 0)[:, pixels].argmax(axis=0)
        first, last = first[which, pixels], last[which, pixels]
        wings = np.maximum(WINGS * (last + 1 - first), 1)
        return cls(pixels=pixels, first=first - wings, last=last + wings, sign=signs[which, 0])

    def share(self, channel: int) -> Floats:
        """Of the channel in each line. The ends are not whole, which spares the maps some steps."""
        return np.clip(1 + np.minimum(channel - self.first, self.last - channel), 0, 1)


class LineMaps:
    """Maps of the line, which are NaN where they are undetermined.

    `spectra` streams each channel's image and standard deviation at the beam `kernel`.
    """

    def __init__(self, spectra: Spectra, cube: CubePosterior, kernel: Floats) -> None:
        self._spectra, self._cube, self._kernel = spectra, cube, kernel
        self._spans = LineSpans.of(spectra())
        self._velocity, self._width = cube.axis.velocity_km_s, cube.axis.width_km_s
        self._stds = self._measure_stds()

    @property
    def is_sure(self) -> Bools:
        """Where the line's integral is a detection."""
        return self._as_map(self._spans.sign * self._moments[0] / self._stds[0]) > DETECTION_SIGMAS

    @property
    def sign(self) -> Floats:
        """One for emission, and minus one for absorption."""
        return self._as_map(self._spans.sign)

    @cached_property
    def velocity(self) -> tuple[Floats, Floats]:
        """The first moment, and its standard deviation."""
        (_, mean, _), (_, std, _) = self._moments, self._stds
        return self._as_map(mean, self._has_velocity), self._as_map(std, self._has_velocity)

    @cached_property
    def dispersion(self) -> tuple[Floats, Floats]:
        """The square root of the second central moment, and its standard deviation."""
        square, std = self._moments[2], self._stds[2]
        is_known = self._has_velocity & (square > LEAST_SIGMAS * std)
        width = np.sqrt(np.where(is_known, square, np.nan))
        return self._as_map(width), self._as_map(std / (2 * width))

    @cached_property
    def peak(self) -> tuple[Floats, Floats, Floats]:
        """The brightest or deepest channel, its standard deviation, and the peak's velocity.

        That is by a parabola through three channels.
        """
        sign, unknown = self._spans.sign, np.full(len(self._spans.pixels), np.nan)
        best, where = np.full_like(unknown, -np.inf), np.full_like(unknown, np.inf)
        previous = before = after = noise = unknown
        for channel, image, std in self._at_pixels():
            height = sign * image
            after = np.where(where == channel - 1, height, after)
            is_new = (height > best) & (self._spans.share(channel) > 0)
            best, where = np.where(is_new, height, best), np.where(is_new, channel, where)
            before, after = np.where(is_new, previous, before), np.where(is_new, np.nan, after)
            noise, previous = np.where(is_new, std, noise), height
        bend = 2 * (2 * best - before - after)
        offset = np.divide(after - before, bend, out=np.zeros_like(bend), where=bend > 0)
        velocity = self._velocity_at(where + np.clip(offset, -0.5, 0.5))
        return self._as_map(sign * best), self._as_map(noise), self._as_map(velocity)

    @cached_property
    def _moments(self) -> Floats:
        """Each line's integral, mean velocity, and mean square about that."""
        origin = self._velocity_at(self._spans.first)
        sums = np.zeros((3, len(origin)))
        for channel, image, _ in self._at_pixels():
            share = self._width[channel] * np.nan_to_num(image) * self._spans.share(channel)
            offset = self._velocity[channel] - origin
            sums += share, share * offset, share * offset**2
        total = np.where(sums[0] != 0, sums[0], np.nan)
        mean = sums[1] / total
        return np.array([total, origin + mean, sums[2] / total - mean**2])

    @cached_property
    def _has_velocity(self) -> Bools:
        """Lines of both signs can cancel, and leave a mean that lies outside them."""
        (total, mean, _), spans = self._moments, self._spans
        ends = self._velocity_at(np.array([spans.first, spans.last]))
        is_inside = (mean >= ends.min(axis=0)) & (mean <= ends.max(axis=0))
        return is_inside & (spans.sign * total > LEAST_SIGMAS * self._stds[0])

    def _slopes(self, channel: int, which: Ints | slice = slice(None)) -> Floats:
        """How each of the `_moments` changes with the channel's brightness."""
        total, mean, square = self._moments[:, which]
        weight = self._width[channel] * self._spans.share(channel)[which]
        offset = self._velocity[channel] - mean
        return np.array([weight, weight * offset / total, weight * (offset**2 - square) / total])

    def _measure_stds(self) -> Floats:
        """Of the `_moments`.

        Summing the roots at every pixel would cost as much as hundreds of cubes. But they change
        the variance that the noise's correlation gives by only a smooth factor.
        """
        tied = self._cube.correlation.std_of_sum(
            self._slopes(channel) * std for channel, _, std in self._at_pixels()
        )
        if not (len(self._spans.pixels) and self._cube.is_joint):
            return tied
        places = np.array(np.unravel_index(self._spans.pixels, self._cube.grid.shape))
        stride = ceil(sqrt(places.shape[1] / SAMPLES))
        cells = places // stride
        # In each cell, the pixel that is nearest to its middle.
        order = np.argsort(np.abs(places % stride - (stride - 1) / 2).sum(axis=0), kind="stable")
        samples = order[np.unique(cells[:, order], axis=1, return_index=True)[1]]
        joint, tied_there = self._joint_variances(samples, places[:, samples].T), tied[:, samples]
        is_known = (joint > 0) & (tied_there > 0)
        logs = np.log(
            np.divide(np.sqrt(joint), tied_there, out=np.ones_like(joint), where=is_known)
        )
        tables = np.zeros((6, *cells.max(axis=1) + 1))
        tables[:, *cells[:, samples]] = np.vstack([logs, is_known])
        at = (places - (stride - 1) / 2) / stride
        sums, counts = np.split(
            np.array([ndimage.map_coordinates(t, at, order=1, mode="nearest") for t in tables]), 2
        )
        return tied * np.exp(np.divide(sums, counts, out=np.zeros_like(sums), where=counts > 0))

    def _joint_variances(self, samples: Ints, places: Ints) -> Floats:
        """Of the `_moments` of these lines, whose rows and columns are `places`."""
        cube, union = self._cube, self._cube.union
        corner = [each.start for each in centre_of(union.basis.shape, cube.grid.shape)]
        responses = responses_at((places + corner).astype(float), union.basis, self._kernel)
        roots = np.zeros((3, len(samples), cube.columns), np.float32)
        own = RunningSum(cube.correlation)
        for channel, _, std in self._at_pixels():
            slopes = np.nan_to_num(self._slopes(channel, samples))
            rest, active = np.nan_to_num(std[samples]).astype(float) ** 2, np.flatnonzero(slopes[0])
            if len(active) and (digest := cube.digest(channel)) and digest.is_joint:
                errors = (responses[active] @ union.inclusion(digest.basis)) @ digest.root
                roots[:, active] += slopes[:, active, None].astype(np.float32) * errors
                rest[active] -= np.einsum("pk,pk->p", errors, errors)
            own.add(slopes * np.sqrt(np.maximum(rest, 0)))
        return own.variance + np.einsum("mpk,mpk->mp", roots, roots)

    def _velocity_at(self, channels: Floats) -> Floats:
        return np.interp(channels, np.arange(len(self._velocity)), self._velocity)

    def _at_pixels(self) -> Iterator[tuple[int, Floats, Floats]]:
        for channel, (image, std) in enumerate(self._spectra()):
            yield channel, image.take(self._spans.pixels), std.take(self._spans.pixels)

    def _as_map(self, values: Floats, is_known: Bools | bool = True) -> Floats:
        image = np.full(self._cube.grid.shape, np.nan)
        image.flat[self._spans.pixels] = np.where(is_known, values, np.nan)
        return image
