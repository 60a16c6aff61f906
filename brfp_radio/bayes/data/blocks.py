"""A likelihood's Gram matrix in small blocks, each in a time that does not depend on the rest.

For these, any likelihood is taken as a convolution, seen through a smooth map of sensitivity, plus
or minus a few products. For a single pointing that is exact.
"""

from collections.abc import Callable, Sequence

import numpy as np

from brfp_radio.arrays import Floats, Ints
from brfp_radio.bayes.data.likelihood import Convolution, Likelihood
from brfp_radio.bayes.data.mosaic import Mosaic
from brfp_radio.bayes.data.nuisance import Marginal
from brfp_radio.bayes.data.projections import Joint
from brfp_radio.bayes.lattice import Basis, precision_of

# Further than any two Gaussians are apart.
FAR = 2**29

Blocks = Callable[[Ints], Floats]


def gram_times(likelihood: Likelihood, basis: Basis, coefficients: Floats) -> Floats:
    """Φᵀ P Φ c, as accurately as the precision of c warrants."""
    precision = precision_of(coefficients)
    if isinstance(likelihood, Marginal) and likelihood.has_responses(precision):
        lost = likelihood.responses(basis, precision)
        return gram_times(likelihood.data, basis, coefficients) - lost @ coefficients @ lost
    return basis.analyse(likelihood.apply(basis.synthesise(coefficients)))


def importances_of(likelihood: Likelihood, basis: Basis) -> Floats:
    """About the diagonal of the Gram matrix."""
    noises = [likelihood.stationary.flux_noise(term.sigma) for term in basis.terms]
    return (_amplitudes(likelihood, basis) / np.repeat(noises, basis.sizes)) ** 2


def products_of(
    likelihood: Likelihood, basis: Basis, precision: type[np.floating] = np.float32
) -> tuple[Floats, Floats]:
    """Columns R, and a sign for each: the Gram matrix is that of `fourier` plus Σ sign × R Rᵀ.

    `precision` is that of the `gram_times` that will follow, and share this work.
    """
    if isinstance(likelihood, Marginal):
        columns, signs = products_of(likelihood.data, basis)
        lost = likelihood.responses(basis, precision).T
        return np.hstack([columns, lost], dtype=np.float32), np.append(signs, -np.ones(len(lost.T)))
    parts = likelihood.projections if isinstance(likelihood, Joint) else ()
    columns = np.hstack(
        [np.zeros((len(basis), 0)), *(each.responses(basis) for each in parts)], dtype=np.float32
    )
    return columns, np.ones(columns.shape[1])


def blocks_of(likelihood: Likelihood, basis: Basis, sets: Sequence[Ints], exact: int) -> Blocks:
    """What gives the Gram matrix of `fourier` among any one of these sets of Gaussians.

    No convolution tells what a mosaic learns of the widest. So the first sets, up to `exact`
    Gaussians in all, take their entries from the mosaic's own Gram matrix.
    """
    if not isinstance(likelihood.fourier, Mosaic):
        return _Tables(likelihood.stationary, basis, sets)
    widest = np.zeros(0, int)
    for indices in sets:
        if len(both := np.union1d(widest, indices)) > exact:
            break
        widest = both
    upper = np.triu(likelihood.fourier.gram(basis.subset(widest)) if len(widest) else np.eye(0))
    whole, place = upper + np.triu(upper, 1).T, np.full(len(basis), -1)
    place[widest] = np.arange(len(widest))
    tables = _Tables(likelihood.stationary, basis, [s for s in sets if place[s].min() < 0])
    amplitudes = _amplitudes(likelihood, basis)

    def block(indices: Ints) -> Floats:
        if (places := place[indices]).min() >= 0:
            return whole.take(places, axis=0).take(places, axis=1)
        matrix = tables(indices)
        matrix *= amplitudes[indices]
        matrix *= amplitudes[indices, None]
        return matrix

    return block


def _amplitudes(likelihood: Likelihood, basis: Basis) -> Floats:
    """How strongly the data see each Gaussian, relative to the stationary convolution."""
    if isinstance(likelihood.fourier, Mosaic):
        return basis.analyse(likelihood.fourier.sensitivity)
    return np.ones(len(basis))


class _Tables:
    """The blocks of a convolution's Gram matrix among each of some sets of Gaussians.

    An entry depends only on two widths and an offset. So each pair of terms has one table, of the
    offsets that the sets need.
    """

    def __init__(self, data: Convolution, basis: Basis, sets: Sequence[Ints]) -> None:
        count = len(basis.terms)
        self._centres = basis.centres
        self._term = np.repeat(np.arange(count), [len(term) for term in basis.terms])
        reaches = np.full((count, count), -1)
        for indices in sets:
            reaches = np.maximum(reaches, self._reaches(np.sort(indices), count))
        self._steps, self._sides, self._middles = np.ones((3, count, count), int)
        tables: list[Floats] = [np.zeros(0)]
        size = 0
        for first, second in np.argwhere(np.triu(np.maximum(reaches, reaches.T) >= 0)).tolist():
            ours, theirs = basis.terms[first], basis.terms[second]
            step = ours.step_with(theirs)
            half = max(reaches[first, second], reaches[second, first]) // step
            table = data.overlaps(ours.sigma, theirs.sigma, step, half)
            both = [first, second], [second, first]
            self._steps[both], self._sides[both] = step, len(table)
            self._middles[both] = size + table.size // 2
            tables.append(table.ravel())
            size += table.size
        self._values = np.concatenate(tables)

    def __call__(self, indices: Ints) -> Floats:
        """The block of one of the sets, in any order."""
        term, (rows, columns) = self._term[indices], self._centres[indices].T[:, :, None]
        # Where each Gaussian lies in its table with each term. An entry is at their difference.
        places = rows // self._steps[term] * self._sides[term] + columns // self._steps[term]
        flat = (places + self._middles[term]).take(term, axis=1)
        flat -= np.ascontiguousarray(places.T).take(term, axis=0)
        return self._values.take(flat, mode="wrap")

    def _reaches(self, ascending: Ints, count: int) -> Ints:
        """For each pair of terms, how far the first's Gaussians lie beyond the second's."""
        terms, starts = np.unique(self._term[ascending], return_index=True)
        least, most = np.full((count, 2), FAR), np.full((count, 2), -FAR)
        least[terms] = np.minimum.reduceat(self._centres[ascending], starts)
        most[terms] = np.maximum.reduceat(self._centres[ascending], starts)
        return (most[:, None] - least).max(axis=2)
