"""A Gaussian over an image and its spectrum."""

import logging
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from brfp_radio.arrays import Complexes, Floats
from brfp_radio.errors import InputError
from brfp_radio.pairs import checks
from brfp_radio.pairs.axes import MAX_POINTS
from brfp_radio.pairs.evidence import Evidence, Hyperparameters
from brfp_radio.pairs.images.design import ImageDesign
from brfp_radio.pairs.images.grid import ImageCovariance, PixelGrid
from brfp_radio.pairs.images.solvers import Update, iterative_solver
from brfp_radio.pairs.marginals import Draws, Spread, blocks
from brfp_radio.pairs.pair import KernelFit, Pair, Part, Seed, checked, deviation
from brfp_radio.progress import track

logger = logging.getLogger(__name__)

# Up to this many observed real numbers, S is factored and every result is exact.
EXACT_SIZE = 5000
# Beyond it, standard deviations are the scatter of this many draws: 1 / √(2 × 64) = 9% off.
N_DRAWS = 64
# Where conjugate gradients stop, in posterior standard deviations: for a mean, and for a draw.
MEAN_TOLERANCE, DRAW_TOLERANCE = 1e-4, 0.3


class Conditioner:
    """What observations do to a prior: by a Cholesky factor if they are few, else iteratively."""

    def __init__(self, design: ImageDesign, model: Hyperparameters) -> None:
        self.design = design
        self.prior = ImageCovariance(model.kernel, design.plane.shape)
        self.variance = design.readings.noise_variance(model.noises)
        self.evidence = Evidence(design, model) if len(design.readings) <= EXACT_SIZE else None

    def update(self, values: Floats, tolerance: float = MEAN_TOLERANCE) -> Floats:
        """The image Σ Aᵀ S⁻¹ y, for each row y of `values`."""
        if self.evidence is None:
            return np.array([self._solver(each, tolerance) for each in values])
        return self.prior.apply(self.design.adjoint(self.evidence.solve(values.T).T))

    def errors(self, count: int, rng: np.random.Generator) -> Floats:
        """Posterior draws less the mean: what mock observations of prior draws fail to recover."""
        truths = self.prior.draws(count, rng)
        noise = np.sqrt(self.variance) * rng.standard_normal((count, len(self.variance)))
        return truths - self.update(self.design.apply(truths) + noise, DRAW_TOLERANCE)

    @cached_property
    def _solver(self) -> Update:
        return iterative_solver(self.design, self.prior, self.variance)


class ImagePair(Pair):
    """A Gaussian over an image and its spectrum, `numpy.fft.fft2(image, norm="ortho")`.

    The means are always exact. See `std_is_exact` for the standard deviations and the bands.
    """

    def __init__(
        self, plane: PixelGrid, fit: KernelFit, mean: Floats, data: Conditioner | None
    ) -> None:
        self.fit, self.mean, self._plane, self._data = fit, mean, plane, data
        self._prior = ImageCovariance(fit.kernel, plane.shape) if data is None else data.prior

    @property
    def std_is_exact(self) -> bool:
        """False beyond 5,000 observed real numbers: each is then from 64 draws, 9% off (rms)."""
        return self._data is None or self._data.evidence is not None

    @property
    def std(self) -> Floats:
        return deviation(self._moments[0])

    @cached_property
    def spectrum(self) -> Complexes:
        return self._plane.transform(self.mean)

    def covariance(
        self,
        first: Part = "signal",
        second: Part | None = None,
        *,
        at: tuple[int, int] | None = None,
    ) -> Floats:
        """A block of the joint covariance of two flattened parts (by default, one part twice).

        With `at`, a (row, column) of `first`, only that entry's covariance with `second`, as an
        image. That is exact at any size; the whole block is for up to 4,096 pixels.
        """
        second = checked(second or first)
        if at is not None:
            return self._covariance_rows(checked(first), second, [self._flat(at)])[0]
        size = self._plane.size
        if size > MAX_POINTS:
            raise InputError(
                f"the covariance of {size:,} pixels is too large to form (the limit is "
                f"{MAX_POINTS:,}): ask for one row of it, with at=(row, column)"
            )
        rows = [
            self._covariance_rows(checked(first), second, range(size)[some])
            for some in blocks(size, size)
        ]
        return np.concatenate(rows).reshape(size, size)

    def draws(self, count: int = 1, seed: Seed = None) -> Draws:
        rng = np.random.default_rng(seed)
        draw = self._prior.draws if self._data is None else self._data.errors
        pieces = blocks(checks.positive_count(count, "count"), self._plane.size)
        images = self.mean + np.concatenate([draw(some.stop - some.start, rng) for some in pieces])
        return Draws(images, self._plane.transform(images))

    @property
    def _spread(self) -> Spread:
        _, power, square = self._moments
        real, imag = (power + square.real) / 2, (power - square.real) / 2
        return Spread(real=real, imag=imag, cross=square.imag / 2)

    @cached_property
    def _moments(self) -> tuple[Floats, Floats, Complexes]:
        """E x², E|X|² and E X² about the mean."""
        prior, plane = self._prior, self._plane
        variance = np.full(plane.shape, prior.variance + prior.nugget)
        power, square = prior.spectrum_moments(plane)
        weight = -1.0
        if not self.std_is_exact:
            logger.info("Standard deviations are estimated from %d draws, to about 9%%.", N_DRAWS)
            variance, power, square, weight = 0 * variance, 0 * power, 0 * square, 1 / N_DRAWS
        for images in self._components():
            spectra = plane.transform(images)
            variance += weight * np.sum(images**2, axis=0)
            power += weight * np.sum(spectra.real**2 + spectra.imag**2, axis=0)
            square += weight * np.sum(spectra**2, axis=0)
        return variance, power, square

    def _components(self) -> Iterator[Floats]:
        """Stacks of the rows of L⁻¹ A Σ, whose squares the data take off the prior; else draws."""
        data, description = self._data, "Standard deviations"
        if data is not None and data.evidence is not None:
            root = data.evidence.inverse_root()
            for some in track(blocks(len(root), self._plane.size), description):
                yield self._prior.apply(data.design.adjoint(root[some]))
        elif data is not None:
            rng = np.random.default_rng(0)
            for _ in track(range(N_DRAWS), description):
                yield data.errors(1, rng)

    def _covariance_rows(self, first: Part, second: Part, entries: Sequence[int]) -> Floats:
        probes: Floats = np.zeros((len(entries), *self._plane.shape))
        probes.reshape(len(entries), -1)[np.arange(len(entries)), entries] = 1
        if first != "signal":
            probes = self._plane.adjoint(probes * (1 + 0j if first == "real" else 1j))
        rows = self._prior.apply(probes)
        if self._data is not None:
            # The tolerance is for values the size of the signal, and these are its square.
            unit = np.sqrt(self._prior.variance)
            rows -= unit * self._data.update(
                self._data.design.apply(rows) / unit, MEAN_TOLERANCE**2
            )
        return rows if second == "signal" else getattr(self._plane.transform(rows), second)

    def _flat(self, at: tuple[int, int]) -> int:
        try:
            return int(np.ravel_multi_index(at, self._plane.shape))
        except (TypeError, ValueError):
            shape = self._plane.shape
            raise InputError(f"at must be a (row, column) inside {shape}, got {at!r}") from None
