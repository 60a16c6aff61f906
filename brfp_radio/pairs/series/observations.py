"""What was measured of a signal and of its spectrum."""

from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from brfp_radio.arrays import Floats
from brfp_radio.errors import InputError
from brfp_radio.pairs import checks


class Observed:
    """Noisy values of a function at some positions, or of linear mixtures of those."""

    _axis: ClassVar[str]
    _kind: ClassVar[type]

    def __init__(
        self,
        positions: ArrayLike,
        values: ArrayLike,
        noise: ArrayLike | None,
        covariance: ArrayLike | None,
        matrix: ArrayLike | None,
    ) -> None:
        self._positions: Floats = checks.vector(positions, self._axis)
        self.values = checks.vector(values, "values", self._kind)
        self.matrix = None if matrix is None else checks.finite(matrix, "matrix", self._kind)
        shape = (len(self.values), len(self._positions))
        if self.matrix is None and shape[0] != shape[1]:
            raise InputError(f"there are {shape[1]} {self._axis} but {shape[0]} values")
        if self.matrix is not None and self.matrix.shape != shape:
            raise InputError(
                f"matrix must have shape (values, {self._axis}) = {shape}, got {self.matrix.shape}"
            )
        if noise is not None and covariance is not None:
            raise InputError("give the noise or its covariance, not both")
        self.noise = None if noise is None else checks.deviations(noise, shape[0])
        self._noise_root = None if covariance is None else _root(covariance, shape[0])

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {len(self.values)} values>"


class Samples(Observed):
    """Measurements of the signal: values = matrix @ x(times) + noise.

    Parameters
    ----------
    times : array, shape (n,)
        In any order and at any spacing; they may repeat.
    values : array, shape (m,)
    noise : float or array of shape (m,), optional
        The standard deviation, which may be zero. Left out, one value is trained.
    covariance : array, shape (m, m), optional
        The covariance of correlated noise, in place of `noise`.
    matrix : array, shape (m, n), optional
        A linear map, such as a blur or an exposure. Left out, each value is one sample.
    """

    _axis, _kind = "times", float

    def __init__(
        self,
        times: ArrayLike,
        values: ArrayLike,
        noise: ArrayLike | None = None,
        *,
        covariance: ArrayLike | None = None,
        matrix: ArrayLike | None = None,
    ) -> None:
        super().__init__(times, values, noise, covariance, matrix)

    @property
    def times(self) -> Floats:
        return self._positions


class SpectrumSamples(Observed):
    """Measurements of the spectrum: values = matrix @ X(frequencies) + noise.

    The arguments are those of `Samples`, with complex values. Frequencies are cycles per unit of
    time, of either sign. `noise` or `covariance` describes the real parts and, independently, the
    imaginary parts. Each value counts as a measurement of its own, so do not add the conjugates.
    """

    _axis, _kind = "frequencies", complex

    def __init__(
        self,
        frequencies: ArrayLike,
        values: ArrayLike,
        noise: ArrayLike | None = None,
        *,
        covariance: ArrayLike | None = None,
        matrix: ArrayLike | None = None,
    ) -> None:
        super().__init__(frequencies, values, noise, covariance, matrix)

    @property
    def frequencies(self) -> Floats:
        return self._positions


def _root(covariance: ArrayLike, count: int) -> Floats:
    matrix = checks.finite(covariance, "covariance")
    if matrix.shape != (count, count):
        raise InputError(f"covariance must have shape {(count, count)}, got {matrix.shape}")
    if not np.allclose(matrix, matrix.T, rtol=0, atol=1e-8 * np.abs(matrix).max()):
        raise InputError("covariance must be symmetric")
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise InputError(
            "covariance must be positive definite; give noiseless values apart, with noise=0"
        ) from None
