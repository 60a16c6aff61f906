"""Coefficients in small groups, from the widest to the narrowest, and each group's neighbours.

Only centres and widths enter, along any number of axes.
"""

from collections.abc import Iterator

import numpy as np

from brfp_radio.arrays import Floats, Ints

# Larger groups, or more neighbours, cost more and save hardly a step of conjugate gradients.
GROUP, NEIGHBOURS = 128, 256
# A group spans at most this many widths, so that all its members have their neighbours near.
LONGEST_SIDE = 32
# A distance is in widths, plus one for each octave between two widths, plus one for each e-fold by
# which the data hardly see the neighbour. Beyond this one, a neighbour changes nothing.
FURTHEST = 7.0


class Neighbourhoods:
    """`groups` hold each coefficient once, with those of its own octave of width that are nearest.

    Parameters
    ----------
    centres, widths : ndarray, shape (n, axes)
    unresolved : ndarray, shape (axes,)
        Narrower Gaussians couple as far as those of this width do. They come last.
    importances : ndarray, shape (n,)
        Each coefficient's prior variance over the variance that the data alone would leave it.
    """

    def __init__(
        self, centres: Ints, widths: Floats, unresolved: Floats, importances: Floats
    ) -> None:
        self._centres = centres
        self._faintness = np.log1p(1 / np.maximum(importances, 1e-30))
        octaves = np.floor(np.log2(np.maximum(widths / unresolved, 0.5))).astype(int) + 1
        level = np.ravel_multi_index(octaves.T, octaves.max(axis=0) + 1)
        widths = np.maximum(widths, unresolved)
        levels = [np.flatnonzero(level == each) for each in np.unique(level)]
        levels.sort(key=lambda members: -octaves[members[0]].sum())
        self.groups = [
            group
            for members in levels
            for group in _halved(members, centres, widths[members].max(axis=0))
        ]
        self._least, self._most, self._widths = (
            np.array([reduce(each[group], axis=0) for group in self.groups])
            for reduce, each in ((np.min, centres), (np.max, centres), (np.max, widths))
        )
        self._least_faintness = np.array([self._faintness[each].min() for each in self.groups])
        self._own_widths = widths

    def earlier(self, number: int) -> Ints:
        """The coefficients of earlier groups that are nearest to this group."""
        box = self._least[number], self._most[number]
        return self._nearest(*box, self._widths[number], number, NEIGHBOURS)

    def around(self, indices: Ints, count: int) -> Ints:
        """At most `count` other coefficients that are nearest to these."""
        at, width = self._centres[indices], self._own_widths[indices].max(axis=0)
        near = self._nearest(at.min(axis=0), at.max(axis=0), width, len(self.groups), count)
        return np.setdiff1d(near, indices)

    def _nearest(self, least: Ints, most: Ints, width: Floats, before: int, count: int) -> Ints:
        """To a box of Gaussians of one width, among the first groups."""
        units = np.hypot(self._widths[:before], width)
        octaves = np.abs(np.log2(self._widths[:before] / width)).max(axis=1)
        gaps = np.maximum(self._least[:before] - most, least - self._most[:before]).clip(0)
        bounds = np.linalg.norm(gaps / units, axis=1) + octaves + self._least_faintness[:before]
        near = np.flatnonzero(bounds < FURTHEST)
        members = [self.groups[each] for each in near]
        indices = np.concatenate([np.zeros(0, int), *members])
        owner, at = np.repeat(near, list(map(len, members))), self._centres.take(indices, axis=0)
        gaps = np.maximum(at - most, least - at).clip(0) / units.take(owner, axis=0)
        distances = np.sqrt(np.einsum("ia,ia->i", gaps, gaps))
        distances += octaves[owner] + self._faintness[indices]
        order = np.argpartition(distances, count)[:count] if len(indices) > count else slice(None)
        return np.sort(indices[order][distances[order] < FURTHEST])


def _halved(indices: Ints, centres: Ints, width: Floats) -> Iterator[Ints]:
    """Split across the longest side, again and again, into groups that are small enough."""
    at = centres[indices]
    sides, count = np.ptp(at, axis=0) / width, -(-len(indices) // GROUP)
    if count == 1 and sides.max() <= LONGEST_SIDE:
        yield np.sort(indices)
        return
    order = np.argsort(at[:, sides.argmax()], kind="stable")
    along = at[order, sides.argmax()]
    cut = len(along) * (count // 2) // count or np.searchsorted(along, (along[0] + along[-1]) / 2)
    for half in np.split(indices[order], [cut]):
        yield from _halved(half, centres, width)
