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
from brfp_radio.pairs.images.choice import Method, method_for
from brfp_radio.pairs.images.design import ImageDesign
from brfp_radio.pairs.images.grid import ImageCovariance, PixelGrid
from brfp_radio.pairs.images.solvers import DRAW_TOLERANCE, MEAN_TOLERANCE
from brfp_radio.pairs.marginals import BLOCK, Draws, Spread, blocks
from brfp_radio.pairs.pair import KernelFit, Pair, Part, Seed, checked, deviation
from brfp_radio.progress import track

logger = logging.getLogger(__name__)

# Up to this many observed real numbers, S is factored and every result is exact.
EXACT_SIZE = 5000
# The rms error of a standard deviation from a lattice's selected inverse, at most.
LATTICE_ERROR = 0.002
# Sparse solves are quickest for so many vectors at once, which still fit the caches.
DRAWS_AT_ONCE = 32


class Conditioner:
    """What observations do to a prior: by a dense factor if they are few, else by a `Method`."""

    def __init__(self, design: ImageDesign, model: Hyperparameters) -> None:
        self.design = design
        self.prior = ImageCovariance(model.kernel, design.plane.shape)
        self.variance = design.readings.noise_variance(model.noises)
        self.evidence: Evidence | None = None
        self.method: Method | None = None
        if len(design.readings) <= EXACT_SIZE:
            self.evidence = Evidence(design, model)
        else:
            self.method = method_for(design, model.kernel, self.prior, self.variance)
            logger.info("Solving for %d values by %s", len(design.readings), self.method.name)

    def update(self, values: Floats, tolerance: float = MEAN_TOLERANCE) -> Floats:
        """The image Σ Aᵀ S⁻¹ y, for each row y of `values`."""
        if self.method is not None:
            return self.method.solver.update(values, tolerance)
        assert self.evidence is not None
        return self.prior.apply(self.design.adjoint(self.evidence.solve(values.T).T))

    def errors(self, count: int, rng: np.random.Generator) -> Floats:
        """Posterior draws less the mean: what mock observations of prior draws fail to recover."""
        truths = self.prior.draws(count, rng)
        noise = np.sqrt(self.variance) * rng.standard_normal((count, len(self.variance)))
        return truths - self.update(self.design.apply(truths) + noise, DRAW_TOLERANCE)


class ImagePair(Pair):
    """A Gaussian over an image and its spectrum, `numpy.fft.fft2(image, norm="ortho")`.

    The means are always exact. `solver` says how they were found, and `std_error` how good the
    standard deviations and the bands are.
    """

    def __init__(
        self, plane: PixelGrid, fit: KernelFit, mean: Floats, data: Conditioner | None
    ) -> None:
        self.fit, self.mean, self._plane, self._data = fit, mean, plane, data
        self._prior = ImageCovariance(fit.kernel, plane.shape) if data is None else data.prior
        self._method = data.method if data else None

    @property
    def std_is_exact(self) -> bool:
        """Whether the standard deviations are exact, as they are up to 5,000 observed numbers."""
        return self._method is None

    @property
    def solver(self) -> str:
        """How the posterior was solved, such as "sparse Cholesky (CHOLMOD)". A prior has "none"."""
        return self._method.name if self._method else "dense Cholesky" if self._data else "none"

    @property
    def std_error(self) -> float:
        """The rms relative error of `std`, which is zero if that is exact."""
        has_model = self._method and self._method.pixel_model
        return LATTICE_ERROR if has_model else self.spectrum_std_error

    @property
    def spectrum_std_error(self) -> float:
        """The rms relative error of `real_std` and `imag_std`, which is zero if they are exact."""
        return (2 * self._method.n_draws) ** -0.5 if self._method else 0.0

    @property
    def std(self) -> Floats:
        return deviation(self._variance)

    @cached_property
    def _variance(self) -> Floats:
        model = self._method.pixel_model if self._method else None
        return model.variance() if model else self._moments[0]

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
        if self._method is not None:
            count, percent = self._method.n_draws, 100 * self.spectrum_std_error
            logger.info("Estimating standard deviations from %d draws, to %.0f%%", count, percent)
            variance, power, square, weight = 0 * variance, 0 * power, 0 * square, 1 / count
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
        elif data is not None and (method := self._method) is not None:
            rng, width = np.random.default_rng(0), max(self._plane.size, BLOCK // DRAWS_AT_ONCE)
            for some in track(blocks(method.n_draws, width), description):
                yield (method.pixel_model or data).errors(some.stop - some.start, rng)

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
