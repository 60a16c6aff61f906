"""Fourier sums over an image that lies on a sphere, as sums over a few flat planes.

A pixel that is r from the centre has the height z = √(1 − r²) − 1, and a sample at (u, v, w) sees
it with the further phase 2πwz. The pixel is shared out among evenly spaced planes, so that
Σ share × exp(2πi w height) is that phase for every w within reach. This is w-stacking, with the
interpolation done in the image.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import ceil, pi, sqrt

import numpy as np

from brfp_radio.arrays import Complexes, Floats
from brfp_radio.bayes.fourier import predict, sum_on_pixels

# The largest error of any phase factor. A typical sample's is several times smaller.
ACCURACY = 2e-4
# The shares are tabulated at so many squared radii, and fitted at so many values of w.
RADII, SAMPLES = 4097, 200
# Planes are at most this many cycles of the largest w apart. Half a cycle would need far more.
WIDEST_SPACING = 0.4


@dataclass(frozen=True, kw_only=True, eq=False)
class Curvature:
    """The planes, for samples whose w is within ±`reach`. Any beyond count as if they were at it.

    Attributes
    ----------
    heights : ndarray, shape (planes,)
        Ascending and evenly spaced.
    shares : ndarray, shape (planes, k)
        At evenly spaced squared distances from the centre, out to `radius` pixels. Pixels further
        out have the last.
    """

    heights: Floats
    shares: Floats
    radius: float
    reach: float

    def __len__(self) -> int:
        return len(self.heights)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_maps"}

    @property
    def is_flat(self) -> bool:
        return len(self) == 1

    def shares_at(self, down: Floats, across: Floats) -> Floats:
        """Each plane's share of the pixels at these offsets from the centre."""
        last = self.shares.shape[1] - 1
        beyond, below = np.modf(np.minimum((down**2 + across**2) / self.radius**2, 1) * last)
        index, slopes = below.astype(np.intp), np.diff(self.shares, append=0.0)
        return self.shares.take(index, axis=1) + beyond * slopes.take(index, axis=1)

    def maps(self, shape: tuple[int, ...]) -> Floats:
        """The same for every pixel of an image."""
        if shape not in self._maps:
            down, across = (np.arange(side, dtype=float) - side // 2 for side in shape)
            self._maps[shape] = self.shares_at(down[:, None], across)
        return self._maps[shape]

    def phases(self, w: Floats | None, heights: Floats | None = None) -> Iterator[Complexes]:
        """exp(2πi w height), for each plane or else for each of these heights."""
        assert w is not None
        turn = 2j * pi * np.clip(w, -self.reach, self.reach)
        return (np.exp(turn * each) for each in (self.heights if heights is None else heights))

    def predict(
        self, sky: Floats, cell_rad: float, u: Floats, v: Floats, w: Floats | None
    ) -> Complexes:
        """As `fourier.predict`."""
        if self.is_flat:
            return predict(sky, cell_rad, u, v)
        values = np.zeros(u.shape, complex)
        for share, phase in zip(self.maps(sky.shape), self.phases(w), strict=True):
            values += phase * predict(share * sky, cell_rad, u, v)
        return values

    def sum_on_pixels(
        self,
        amplitudes: Complexes,
        at: tuple[Floats, Floats, Floats | None],
        shape: tuple[int, int],
        cell_rad: float,
    ) -> Floats:
        """The adjoint of `predict`, for samples `at` these u, v and w."""
        u, v, w = at
        if self.is_flat:
            return sum_on_pixels(amplitudes, u, v, shape, cell_rad)
        image = np.zeros(shape)
        for share, phase in zip(self.maps(shape), self.phases(w), strict=True):
            image += share * sum_on_pixels(amplitudes * phase.conj(), u, v, shape, cell_rad)
        return image

    @cached_property
    def _maps(self) -> dict[tuple[int, ...], Floats]:
        return {}


FLAT = Curvature(heights=np.zeros(1), shares=np.ones((1, 1)), radius=1.0, reach=0.0)


def depth_at(radius_rad: float) -> float:
    """−z."""
    return 1 - sqrt(1 - min(radius_rad, 1.0) ** 2)


def curvature_for(radius: float, cell_rad: float, reach: float) -> Curvature:
    """The fewest planes that are accurate out to `radius` pixels, for w within ±`reach`."""
    depth = depth_at(radius * cell_rad)
    cycles = depth * reach
    own = np.sqrt(1 - np.linspace(0, min(radius * cell_rad, 1) ** 2, RADII)) - 1
    turns = 2 * pi * reach * np.linspace(0, 1, SAMPLES + ceil(8 * cycles))[:, None]

    def waves(heights: Floats) -> Floats:
        return np.vstack([np.cos(turns * heights), np.sin(turns * heights)])

    wanted, count = waves(own), max(2, ceil(cycles / WIDEST_SPACING))
    while True:
        # Planes that reach beyond the pixels' own heights serve the outermost pixels better.
        for spare in range(min(count - 1, 9)):
            spacing = depth / (count - 1 - spare)
            if spacing * reach > WIDEST_SPACING:
                break
            heights = spacing * (np.arange(count) - (count - 1) / 2) - depth / 2
            inverse = np.linalg.pinv(offered := waves(heights), rcond=ACCURACY / 100)
            some = wanted[:, ::16]
            if np.abs(offered @ (inverse @ some) - some).max() < ACCURACY:
                shares = inverse @ wanted
                return Curvature(heights=heights, shares=shares, radius=radius, reach=reach)
        count += 1
