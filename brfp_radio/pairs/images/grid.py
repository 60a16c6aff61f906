"""The pixel grid of an image, its Fourier transform, and a kernel's covariance on it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.linalg import toeplitz

from brfp_radio.arrays import Complexes, Floats, Ints
from brfp_radio.bayes.lattice import Shape
from brfp_radio.pairs.axes import fourier_rows
from brfp_radio.pairs.evidence import NUGGET
from brfp_radio.pairs.kernels import Kernel

AXES = (-2, -1)
# The matrices down the rows and across the columns whose Kronecker product is a covariance.
Factors = tuple[Floats, Floats]


@dataclass(frozen=True)
class PixelGrid:
    """If `centred`, position zero and frequency zero lie at index n // 2 of each axis, not at 0."""

    shape: Shape
    centred: bool

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def origin(self) -> tuple[int, int]:
        return (self.shape[0] // 2, self.shape[1] // 2) if self.centred else (0, 0)

    def transform(self, images: Floats) -> Complexes:
        """The unitary DFT over the last two axes."""
        if not self.centred:
            return fft.fft2(images, norm="ortho")
        return fft.fftshift(fft.fft2(fft.ifftshift(images, AXES), norm="ortho"), AXES)

    def adjoint(self, spectra: Complexes) -> Floats:
        """The real part of the inverse transform."""
        if not self.centred:
            return fft.ifft2(spectra, norm="ortho").real
        return fft.fftshift(fft.ifft2(fft.ifftshift(spectra, AXES), norm="ortho").real, AXES)

    @cached_property
    def waves(self) -> tuple[Complexes, ...]:
        """The transform along each axis, as a matrix."""
        return tuple(
            np.roll(fourier_rows(np.arange(float(n)), np.arange(n) / n), zero, AXES)
            for n, zero in zip(self.shape, self.origin, strict=True)
        )

    def mirror(self, cells: Ints) -> Ints:
        """The flat index of frequency −k, for each flat index of k."""
        row, column = np.unravel_index(cells, self.shape)
        opposite = 2 * self.origin[0] - row, 2 * self.origin[1] - column
        return np.ravel_multi_index(opposite, self.shape, mode="wrap")

    def distance(self, flat: Ints, centre: tuple[int, int]) -> Floats:
        """How far each flat index is from `centre`, the short way round."""
        axes = zip(np.unravel_index(flat, self.shape), centre, self.shape, strict=True)
        offsets = [(index - zero + n // 2) % n - n // 2 for index, zero, n in axes]
        return np.hypot(*offsets)


class ImageCovariance:
    """Σ = Σₜ Σy,ₜ ⊗ Σx,ₜ + nugget: each term of a kernel is k(dy) k(dx) / k(0)."""

    def __init__(self, kernel: Kernel, shape: Shape) -> None:
        self.shape, self.variance = shape, float(kernel(0))
        self.nugget = NUGGET * self.variance
        self.terms: list[Factors] = [
            (toeplitz(term(range(shape[0])) / term(0)), toeplitz(term(range(shape[1]))))
            for term, _ in kernel._terms()
        ]

    @property
    def factors(self) -> list[Factors]:
        """The terms, and the nugget as one more."""
        return [*self.terms, (np.eye(self.shape[0]), self.nugget * np.eye(self.shape[1]))]

    def apply(self, images: Floats) -> Floats:
        """Σ vec(image) for each image, by the vec identity."""
        return sum((down @ images @ across for down, across in self.terms), self.nugget * images)

    @cached_property
    def modes(self) -> list[tuple[Floats, Floats, Floats]]:
        """For each term: its eigenvectors down, each mode's deviation, its eigenvectors across."""
        modes = []
        for index, factors in enumerate(self.terms):
            (by_row, down), (by_column, across) = map(np.linalg.eigh, factors)
            # A white nugget is diagonal in any basis, so the first term can carry it.
            variance = np.maximum(np.outer(by_row, by_column), 0) + self.nugget * (index == 0)
            modes.append((down, np.sqrt(variance), across))
        return modes

    def synthesise(self, coefficients: Floats) -> Floats:
        """R z, where Σ = R Rᵀ. The first axis of z runs over the terms."""
        terms = zip(self.modes, coefficients, strict=True)
        return np.sum([down @ (std * z) @ across.T for (down, std, across), z in terms], axis=0)

    def analyse(self, image: Floats) -> Floats:
        """Rᵀ vec(image)."""
        return np.array([std * (down.T @ image @ across) for down, std, across in self.modes])

    def draws(self, count: int, rng: np.random.Generator) -> Floats:
        """Images of mean zero with this covariance."""
        return self.synthesise(rng.standard_normal((len(self.terms), count, *self.shape)))

    def spectrum_moments(self, plane: PixelGrid) -> tuple[Floats, Complexes]:
        """E|X|² and E X² at each frequency."""
        power, square = np.zeros(self.shape), np.zeros(self.shape, complex)
        for factors in self.factors:
            halves = [(w, w @ matrix) for w, matrix in zip(plane.waves, factors, strict=True)]
            power += np.outer(*(np.sum(half * w.conj(), axis=1).real for w, half in halves))
            square += np.outer(*(np.sum(half * w, axis=1) for w, half in halves))
        return power, square
