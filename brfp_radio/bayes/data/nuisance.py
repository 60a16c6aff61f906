"""A likelihood from which Gaussian nuisance parameters have been integrated out.

The parameters multiply Fourier samples of the image, so the data confuse them with a few weighted
sums W x of it. Integrating them out takes that knowledge away:

    log L(x) = log L₀(x) + ½ ‖W x − values‖²,

where `values` is W times the image for which the parameters were fitted.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache, partial
from math import pi
from typing import NamedTuple

import numpy as np
from scipy import fft, sparse

from brfp_radio.arrays import Complexes, Floats, Ints
from brfp_radio.bayes.curvature import FLAT, Curvature
from brfp_radio.bayes.data.likelihood import Convolution, Likelihood
from brfp_radio.bayes.data.mosaic import Mosaic, View, is_curved, views_of
from brfp_radio.bayes.data.projections import add_products
from brfp_radio.bayes.data.waves import costs_of, summer_for, turned
from brfp_radio.bayes.lattice import Basis, Term, gaussian
from brfp_radio.runtime.spreading import spread
from brfp_radio.runtime.threads import Result, in_threads

# Of the responses, which stand in for the exact products only in single precision.
GRAM_ACCURACY = 1e-5
TRANSFORM_SAMPLES = 2**14
PRODUCTS_AT_ONCE, IMAGES_AT_ONCE = 2**18, 6
# About what a transform takes, for each pixel.
TRANSFORM_SECONDS = 4e-8


class _NodeLayout(NamedTuple):
    """For rows and columns: its nodes, their step, and the middle one's offset from the centre."""

    sides: Sequence[int]
    steps: Sequence[int]
    middle: Sequence[int]


@dataclass(frozen=True, kw_only=True, eq=False)
class FourierSums:
    """Sums of amplitude × the image's Fourier transform at (u, v), in cycles per pixel.

    Each sample adds to the sum numbered `first`, and its conjugate to the sum numbered `second`.
    Samples of an image on a sphere also have a `w`, in the unit of its `Curvature`.
    """

    u: Floats
    v: Floats
    amplitudes: Complexes
    first: Ints
    second: Ints
    count: int
    w: Floats | None = None

    @classmethod
    def joined(cls, parts: Sequence["FourierSums"]) -> "FourierSums":
        names = [each.name for each in fields(cls) if each.name != "count"]
        names = [name for name in names if getattr(parts[0], name) is not None]
        arrays = {name: np.concatenate([getattr(each, name) for each in parts]) for name in names}
        return cls(**arrays, count=parts[0].count)

    def measure(self, image: Floats, curvature: Curvature = FLAT) -> Complexes:
        terms = self.amplitudes * curvature.predict(image, 1.0, self.u, self.v, self.w)
        return self._adders[0] @ terms + self._adders[1] @ terms.conj()

    def spread(
        self, values: Complexes, shape: tuple[int, ...], curvature: Curvature = FLAT
    ) -> Floats:
        """The adjoint of `measure`."""
        strengths = self.amplitudes.conj() * (values[self.first] + values[self.second].conj())
        return curvature.sum_on_pixels(
            strengths, (self.u, self.v, self.w), (shape[0], shape[1]), 1.0
        )

    def responses(self, basis: Basis, curvature: Curvature = FLAT) -> Complexes:
        """The sums for each Gaussian: shape (count, coefficients)."""
        responses = np.zeros((self.count, len(basis)), complex)
        if not curvature.is_flat:
            # Each Gaussian is taken to lie at the height of its centre.
            shares = curvature.shares_at(*(basis.centres - np.array(basis.shape) // 2).T)
            for share, phase in zip(shares, curvature.phases(self.w), strict=True):
                responses += share * replace(self, amplitudes=self.amplitudes * phase).responses(
                    basis
                )
            return responses
        for term, part in zip(basis.terms, basis.slices, strict=True):
            for which, rows in self._responses(term, basis.shape):
                responses[which, part] += rows
        return responses

    def weights(
        self,
        wanted: range,
        shape: tuple[int, ...],
        middle: Sequence[int],
        precision: type[np.floating],
    ) -> Iterator[tuple[int, Complexes]]:
        """Those of each wanted sum that has samples, in a box that is centred on `middle`."""
        own = [(each >= wanted.start) & (each < wanted.stop) for each in (self.first, self.second)]
        used = np.flatnonzero(own[0] | own[1])
        return self._on_lattice(
            used, self.amplitudes[used], _NodeLayout(shape, (1, 1), middle), wanted, precision
        )

    @cached_property
    def _adders(self) -> list[sparse.csc_array]:
        ones, starts = np.ones(len(self.u)), np.arange(len(self.u) + 1)
        shape = self.count, len(self.u)
        return [sparse.csc_array((ones, sums, starts), shape) for sums in (self.first, self.second)]

    def _responses(
        self, term: Term, shape: tuple[int, int]
    ) -> Iterator[tuple[int | slice, Complexes]]:
        """Shares of the term's responses, each with the sums that it belongs to."""
        taper = _transform(term.sigma, self.u) * _transform(term.sigma, self.v)
        seen = np.flatnonzero(np.abs(taper) > GRAM_ACCURACY)
        amplitudes = self.amplitudes[seen] * taper[seen]
        offsets = [
            at - side // 2 for at, side in zip((term.rows, term.columns), shape, strict=True)
        ]
        steps = [max(int(np.gcd.reduce(at - at.min())), 1) for at in offsets]
        sides = [int(np.ptp(at)) // step + 1 for at, step in zip(offsets, steps, strict=True)]
        if len(seen) * len(term) < self.count * min(costs_of(sides, 2 * len(seen) / self.count)):
            yield from self._by_products(seen, amplitudes, offsets)
            return
        nodes = tuple((at - at.min()) // step for at, step in zip(offsets, steps, strict=True))
        middle = [at.min() + s * (n // 2) for at, s, n in zip(offsets, steps, sides, strict=True)]
        lattice = _NodeLayout(sides, steps, middle)
        for which, values in self._on_lattice(seen, amplitudes, lattice, range(self.count)):
            yield which, values[nodes]

    def _turns(self, seen: Ints) -> tuple[Floats, Floats]:
        """Each sample's phase for a step of one row, and of one column."""
        return 2 * pi * self.v[seen], -2 * pi * self.u[seen]

    def _on_lattice(
        self,
        seen: Ints,
        amplitudes: Complexes,
        lattice: _NodeLayout,
        wanted: range,
        precision: type[np.floating] = np.float32,
    ) -> Iterator[tuple[int, Complexes]]:
        """The weights of each wanted sum, from the samples `seen` with these amplitudes."""
        turns, (sides, steps, middle) = self._turns(seen), lattice
        amplitudes = amplitudes * np.exp(1j * (turns[0] * middle[0] + turns[1] * middle[1]))
        sums = np.concatenate([self.first[seen], self.second[seen]])
        order = np.argsort(sums, kind="stable")
        amplitudes = np.concatenate([amplitudes, amplitudes.conj()])[order]
        down, across = (
            np.concatenate([t, -t])[order] * s for t, s in zip(turns, steps, strict=True)
        )
        edges = np.searchsorted(sums[order], np.arange(self.count + 1))
        if edges[wanted.start] == edges[wanted.stop]:
            return
        transform = summer_for(
            sides, (edges[wanted.stop] - edges[wanted.start]) / len(wanted), precision
        )
        for which in wanted:
            if len(amplitudes[own := slice(edges[which], edges[which + 1])]):
                yield which, transform(down[own], across[own], amplitudes[own])

    def _by_products(
        self, seen: Ints, amplitudes: Complexes, offsets: list[Ints]
    ) -> Iterator[tuple[slice, Complexes]]:
        step, turns = max(PRODUCTS_AT_ONCE // len(offsets[0]), 1), self._turns(seen)
        for start in range(0, len(seen), step):
            some = slice(start, start + step)
            angles = np.outer(turns[0][some], offsets[0]) + np.outer(turns[1][some], offsets[1])
            angles += np.angle(amplitudes[some, None])
            angles = turned(angles)
            first, second = (
                each[:, seen[some]] * np.abs(amplitudes[some]) for each in self._adders
            )
            yield (
                slice(None),
                (first + second) @ np.cos(angles) + 1j * ((first - second) @ np.sin(angles)),
            )


@lru_cache(64)
def _transform_table(sigma: float) -> Floats:
    profile = gaussian(sigma)
    centred = np.roll(np.pad(profile, (0, TRANSFORM_SAMPLES - len(profile))), -(len(profile) // 2))
    return np.append(fft.rfft(centred).real, 0.0)


def _transform(sigma: float, cycles: Floats) -> Floats:
    """Of a term's profile, at these frequencies."""
    table = _transform_table(sigma)
    share, below = np.modf(np.minimum(np.abs(cycles), 0.5) * TRANSFORM_SAMPLES)
    index = below.astype(np.intp)
    return table[index] * (1 - share) + table[index + 1] * share


@dataclass(frozen=True, kw_only=True, eq=False)
class Marginal:
    """The likelihood above, with L₀ as `data`.

    Attributes
    ----------
    sums : tuple of FourierSums
        One for each view of the data; their results add.
    modes : ndarray, shape (m, 2 × count)
        W x is this matrix times the sums' real parts, followed by their imaginary parts.
    values : ndarray, shape (m,)
    """

    data: Likelihood
    sums: tuple[FourierSums, ...]
    modes: Floats
    values: Floats

    @property
    def gram_is_exact(self) -> bool:
        return False

    @property
    def stationary(self) -> Convolution:
        return self.data.stationary

    @property
    def fourier(self) -> Likelihood:
        return self.data.fourier

    @cached_property
    def dirty(self) -> Floats:
        return self.data.dirty - self._spread(self.values)

    def flux_noise(self, sigma: float) -> float:
        return self.data.flux_noise(sigma)

    def apply(self, sky: Floats) -> Floats:
        return self.data.apply(sky) - self._spread(self.measure(sky))

    def gram(self, basis: Basis) -> Floats:
        matrix = self.data.gram(basis)
        # What is taken away must err as that matrix does, or too much might be.
        lost = self._as_in_gram(basis) if self._is_flat_mosaic else self.responses(basis)
        add_products(matrix, lost.T, -1.0)
        return matrix

    def measure(self, sky: Floats) -> Floats:
        """W x."""
        total = sum(self._over_views(partial(_measured, sky)))
        return self.modes @ np.concatenate([np.real(total), np.imag(total)])

    def responses(self, basis: Basis, precision: type[np.floating] = np.float32) -> Floats:
        """W Φ, in this precision if it `has_responses` in it. The last is kept for the next use."""
        kept = vars(self).get("_kept")
        if not (kept and kept[0] is basis and kept[1] in (precision, np.float64)):
            if self._is_flat_mosaic:
                kept = basis, precision, self._by_images(basis, precision)
            else:
                kept = basis, np.float64, self._as_in_gram(basis)
            vars(self)["_kept"] = kept
        return kept[2]

    def has_responses(self, precision: type[np.floating]) -> bool:
        """Whether they are as exact as `apply` is in that precision."""
        return self._is_flat_mosaic or (precision is np.float32 and not is_curved(self))

    @property
    def _is_flat_mosaic(self) -> bool:
        return isinstance(self.fourier, Mosaic) and not is_curved(self)

    def _as_in_gram(self, basis: Basis) -> Floats:
        total = np.zeros((self.sums[0].count, len(basis)), complex)
        for view, sums in self._views:
            view.add_responses(total, basis, partial(sums.responses, curvature=view.data.curvature))
        return self.modes @ np.vstack([total.real, total.imag])

    def _by_images(self, basis: Basis, precision: type[np.floating]) -> Floats:
        """From each sum's weights on the canvas."""
        count = self.sums[0].count

        def analysed(first: int) -> Floats:
            wanted = range(first, min(first + IMAGES_AT_ONCE, count))
            canvases = np.zeros((2, len(wanted), *basis.shape), precision)
            for view, sums in self._views:
                gain = view.gain[view.seen]
                middle = [
                    at.start + side // 2 - whole // 2
                    for at, side, whole in zip(view.seen, gain.shape, view.gain.shape, strict=True)
                ]
                for which, image in sums.weights(wanted, gain.shape, middle, precision):
                    canvases[0, which - first][view.lit] += gain * image.real
                    canvases[1, which - first][view.lit] += gain * image.imag
            return np.array([[basis.analyse(each) for each in part] for part in canvases])

        parts = np.hstack(list(in_threads(analysed, range(0, count, IMAGES_AT_ONCE))))
        return self.modes @ np.vstack(list(parts))

    def _spread(self, values: Floats) -> Floats:
        real, imaginary = (values @ self.modes).reshape(2, -1)
        image = np.zeros(self.fourier.dirty.shape)
        parts = self._over_views(partial(_spread_in_view, real + 1j * imaginary))
        for view, part in zip(views_of(self.fourier), parts, strict=True):
            image[view.window] += part
        return image

    def _over_views(self, function: Callable[["_Sampled"], Result]) -> Iterator[Result]:
        sampled = [(v.window, v.gain, v.data.curvature, sums) for v, sums in self._views]
        if len(sampled) == 1:
            return map(function, sampled)
        pixels = sum(gain.size for _, gain, *_ in sampled)
        return spread(function, sampled, TRANSFORM_SECONDS * pixels, self.sums)

    @property
    def _views(self) -> Iterator[tuple[View, FourierSums]]:
        return zip(views_of(self.fourier), self.sums, strict=True)


# A view's window, gain and curvature, and its sums.
_Sampled = tuple[tuple[slice, ...], Floats, Curvature, FourierSums]


def _measured(sky: Floats, sampled: _Sampled) -> Complexes:
    window, gain, curvature, sums = sampled
    return sums.measure(gain * sky[window], curvature)


def _spread_in_view(values: Complexes, sampled: _Sampled) -> Floats:
    _, gain, curvature, sums = sampled
    return gain * sums.spread(values, gain.shape, curvature)
