"""A Gaussian field of ratios: smooth lattices of doubling step, plus a few patterns."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from math import ceil

import numpy as np
from scipy import fft, sparse

from brfp_radio.arrays import Floats, Ints
from brfp_radio.bayes.lattice import Shape

# The narrowest Gaussians, per step, under which the field's variance is even to 2%.
SIGMA_PER_STEP = 0.7
# An error map is the rms of this many draws, and so is good to 5% or better.
DRAWS = 160
BATCH_PIXELS = 500_000


@dataclass(frozen=True, eq=False)
class SmoothLattice:
    """Gaussians `step` pixels apart, whose sum has the variance of their coefficients."""

    shape: Shape
    step: float

    def __len__(self) -> int:
        return len(self._profiles[0]) * len(self._profiles[1])

    def synthesise(self, coefficients: Floats) -> Floats:
        """An image for each row of coefficients."""
        down, across = (each.astype(coefficients.dtype, copy=False) for each in self._profiles)
        tables = coefficients.reshape(-1, len(down), len(across))
        rows = np.flatnonzero(tables.any(axis=(0, 2)))
        return down[rows].T @ (tables[:, rows] @ across)

    def analyse(self, image: Floats, power: int = 1) -> Floats:
        """The image's inner product with each member, raised to `power`."""
        down, across = (each if power == 1 else each**power for each in self._profiles)
        return (down @ image @ across.T).ravel()

    @cached_property
    def _profiles(self) -> list[Floats]:
        profiles = []
        for side in self.shape:
            half = ceil(side / 2 / self.step) + 1
            offsets = (np.arange(side) - side // 2) / self.step
            distances = (offsets - np.arange(-half, half + 1)[:, None]) / SIGMA_PER_STEP
            # The cut keeps products clear of subnormal numbers, which are slow.
            shapes = np.exp(-0.5 * distances**2) * (np.abs(distances) < 6)
            profiles.append(shapes / (SIGMA_PER_STEP**2 * np.pi) ** 0.25)
        return profiles


@dataclass(frozen=True, eq=False)
class Patterns:
    """Any images, as the flat rows of a matrix."""

    shape: Shape
    rows: sparse.csr_array

    def __len__(self) -> int:
        return self.rows.shape[0]

    def synthesise(self, coefficients: Floats) -> Floats:
        return (coefficients @ self.rows).reshape(-1, *self.shape)

    def analyse(self, image: Floats, power: int = 1) -> Floats:
        return (self.rows if power == 1 else self.rows.power(power)) @ image.ravel()


@dataclass(frozen=True, eq=False)
class RatioBasis:
    """Families of images in a box on a canvas. A family's coefficients share their variance."""

    families: tuple[Patterns | SmoothLattice, ...]
    canvas: Shape
    corner: tuple[int, int]

    @property
    def shape(self) -> Shape:
        return self.families[0].shape

    @property
    def box(self) -> tuple[slice, ...]:
        return tuple(slice(at, at + side) for at, side in zip(self.corner, self.shape, strict=True))

    def on_canvas(self, image: Floats) -> Floats:
        """An image of the box, with its edges drawn out."""
        widths = [
            (at.start, side - at.stop) for at, side in zip(self.box, self.canvas, strict=True)
        ]
        return np.pad(image, widths, "edge")

    @cached_property
    def family_of(self) -> Ints:
        """Of each coefficient."""
        return np.repeat(np.arange(len(self.families)), [len(each) for each in self.families])

    def synthesise(self, coefficients: Floats) -> Floats:
        """An image for each row of coefficients."""
        images = np.zeros((len(coefficients), *self.shape), coefficients.dtype)
        for family, own in zip(self.families, np.hsplit(coefficients, self._ends), strict=False):
            if own.any():
                images += family.synthesise(own)
        return images

    def batches(self, count: int) -> list[Ints]:
        """The numbers below `count`, in shares whose images are small enough to make at once."""
        pixels = count * self.shape[0] * self.shape[1]
        return np.array_split(np.arange(count), min(count, 1 + pixels // BATCH_PIXELS))

    def painted(self, indices: Ints, coefficients: Floats) -> Floats:
        """The same, for rows that hold the coefficients of only these members."""
        every = np.zeros((len(coefficients), len(self.family_of)))
        every[:, indices] = coefficients
        return self.synthesise(every)

    def analyse(self, image: Floats, power: int = 1, up_to: int | None = None) -> Floats:
        """Inner products with the members, or at least with those up to a given one."""
        last = len(self.families) if up_to is None else self.family_of[up_to] + 1
        return np.concatenate([each.analyse(image, power) for each in self.families[:last]])

    @cached_property
    def _ends(self) -> Ints:
        return np.cumsum([len(each) for each in self.families])


@dataclass(frozen=True, kw_only=True, eq=False)
class RatioErrors:
    """The posterior covariance of a field. Its images are on the canvas.

    The data inform only the `active` coefficients, whose covariance is `root` times its transpose.
    The others keep their family's entry in `variances`.
    """

    basis: RatioBasis
    variances: Floats
    active: Ints
    root: Floats
    _maps: dict[tuple[int, bytes], tuple[Floats, Floats]] = field(default_factory=dict, init=False)

    def covariance(self, weights: Iterable[Floats]) -> Floats:
        """Of the sums Σ weight × field."""
        products = np.array([self.basis.analyse(each[self.basis.box]) for each in weights])
        informed, rest = products[:, self.active] @ self.root, products * self._idle_std
        return informed @ informed.T + rest @ rest.T

    def scatter(self, rng: np.random.Generator) -> Floats:
        """A draw about the mean."""
        (draw,) = self._scatter(rng.standard_normal((1, len(self._idle_std))))
        return self.basis.on_canvas(draw)

    def _scatter(self, standard: Floats) -> Floats:
        coefficients = self._idle_std * standard
        coefficients[:, self.active] = standard[:, self.active] @ self.root.T
        return self.basis.synthesise(coefficients.astype(standard.dtype))

    def variance(self, image: Floats, kernel: Floats) -> Floats:
        """Of each pixel of `image` times the field, once that is convolved with `kernel`."""
        key = id(image), kernel.tobytes()
        if key not in self._maps:
            # Holding the image keeps its identity from being used again.
            variance = np.zeros(image.shape)
            variance[self.basis.box] = self._variance(image[self.basis.box], kernel)
            self._maps[key] = image, variance
        return self._maps[key][1]

    def _variance(self, image: Floats, kernel: Floats) -> Floats:
        variance, reach = np.zeros(image.shape), len(kernel) // 2
        if not image.any():
            return variance
        if not reach:
            return (image * kernel) ** 2 * sum(np.sum(x**2, axis=0) for x in self._draws()) / DRAWS
        unit = np.abs(image).max()
        inside = (image / unit).astype(np.float32)
        padded = [fft.next_fast_len(side + reach, real=True) for side in inside.shape]
        spectrum = fft.rfft2(kernel.astype(np.float32), padded)
        kept = tuple(slice(reach, reach + side) for side in inside.shape)
        for draws in self._draws():
            smooth = fft.irfft2(fft.rfft2(inside * draws, padded) * spectrum, padded)
            variance += np.sum(smooth[:, *kept] ** 2, axis=0)
        return variance * (unit**2 / DRAWS)

    def _draws(self) -> Iterator[Floats]:
        """In batches, always the same. Random signs are exact wherever one coefficient leads."""
        rng, signs = np.random.default_rng(0), np.array([-1, 1], np.float32)
        for batch in self.basis.batches(DRAWS):
            yield self._scatter(rng.choice(signs, (len(batch), len(self._idle_std))))

    @cached_property
    def _idle_std(self) -> Floats:
        std = np.sqrt(self.variances)[self.basis.family_of]
        std[self.active] = 0
        return std


@dataclass(frozen=True, eq=False)
class Ratio:
    """The posterior of a field, given the means of its active coefficients."""

    errors: RatioErrors
    coefficients: Floats

    @cached_property
    def mean(self) -> Floats:
        basis = self.errors.basis
        return basis.on_canvas(basis.painted(self.errors.active, self.coefficients[None])[0])
