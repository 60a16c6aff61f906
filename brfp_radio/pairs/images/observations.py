"""What was measured of an image and of its spectrum, and the design that follows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from brfp_radio.arrays import Complexes, Floats, Ints
from brfp_radio.errors import InputError
from brfp_radio.pairs import checks
from brfp_radio.pairs.evidence import Readings
from brfp_radio.pairs.images.design import ImageDesign
from brfp_radio.pairs.images.grid import PixelGrid

# Values at k and −k that are conjugate to this share of the largest value are one measurement.
SAME = 1e-6


class Masked:
    """Noisy values at the entries of a 2D array that a mask picks."""

    _kind: ClassVar[type]

    def __init__(self, mask: ArrayLike, values: ArrayLike, noise: ArrayLike | None = None) -> None:
        picked = checks.finite(mask, "mask")
        if picked.ndim != 2 or not np.isin(picked, (0, 1)).all():
            raise InputError(f"mask must be a 2D array of True and False, got shape {picked.shape}")
        self.mask = picked.astype(bool)
        if not self.mask.any():
            raise InputError("mask is False everywhere, so nothing is observed")
        count = int(self.mask.sum())
        self.values = checks.finite(
            self._inside(values, "values", self._kind), "values", self._kind
        )
        if self.values.shape != (count,):
            raise InputError(
                f"values must have the mask's shape {self.mask.shape}, or one entry for each of "
                f"its {count} True cells, got shape {self.values.shape}"
            )
        self.noise = (
            None if noise is None else checks.deviations(self._inside(noise, "noise"), count)
        )

    def _inside(self, given: ArrayLike, name: str, kind: type = float) -> np.ndarray:
        array = checks.numbers(given, name, kind)
        if array.shape != self.mask.shape:
            return array
        return checks.finite(np.where(self.mask, array, 0), name, kind)[self.mask]

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {len(self.values)} of {self.mask.shape}>"


class Pixels(Masked):
    """Measurements of an image's pixels.

    Parameters
    ----------
    mask : array of bool, shape (ny, nx)
        True where there is a value.
    values : array
        Of the mask's shape, and then ignored outside it; or in the order of `image[mask]`.
    noise : float or array, optional
        The standard deviation, which may be zero. Left out, one value is trained.
    """

    _kind = float


class UVSamples(Masked):
    """Measurements of an image's spectrum, on the cells of a uv mask.

    The arguments are those of `Pixels`, with complex values; `noise` is that of the real part and
    of the imaginary part. The mask may hold k, −k or both. Two values that are each other's
    conjugates count as one measurement, and two that differ as two.
    """

    _kind = complex


@dataclass(frozen=True, kw_only=True, eq=False)
class _Sites:
    """Values at flat indices. The variance is known, or a share of the unknown one."""

    flat: Ints
    values: Complexes
    variance: Floats

    @classmethod
    def of(cls, observed: Masked | None) -> Self:
        if observed is None:
            empty = np.empty(0)
            return cls(flat=np.empty(0, int), values=empty + 0j, variance=empty)
        return cls(
            flat=np.flatnonzero(observed.mask),
            values=observed.values,
            variance=np.ones(len(observed.values)) if observed.noise is None else observed.noise**2,
        )


def assemble_image(
    observations: Sequence[Masked], plane: PixelGrid, mean: Floats | None
) -> ImageDesign:
    """The design for at most one observation of each kind. With no `mean`, one is trained."""
    of_kind = {type(each): each for each in observations}
    pixels, cells = _Sites.of(of_kind.get(Pixels)), _Sites.of(of_kind.get(UVSamples))
    cells = _folded(cells, plane)
    n_complex = int(np.sum(plane.mirror(cells.flat) != cells.flat))
    # Which kind of observation each reading came from, in the design's order.
    is_cell = np.repeat([True, False, True], [len(cells.flat), len(pixels.flat), n_complex])
    variance = np.concatenate([cells.variance, pixels.variance, cells.variance[:n_complex]])
    unknown = [
        is_cell == isinstance(each, UVSamples) for each in observations if each.noise is None
    ]
    shares = np.reshape(unknown, (len(unknown), len(variance))).T * variance[:, None]
    readings = Readings(
        values=np.concatenate(
            [cells.values.real, pixels.values.real, cells.values.imag[:n_complex]]
        ),
        level=np.zeros(len(variance)),
        variance=variance - shares.sum(axis=1),
        shares=shares,
    )
    design = ImageDesign(plane=plane, cells=cells.flat, pixels=pixels.flat, readings=readings)
    if mean is None:
        # Rounding aside, only pixels and zero frequency feel a constant.
        level = design.apply(np.ones(plane.shape))
        readings = replace(readings, level=np.where(level > 0.5, level, 0))
    else:
        readings = replace(readings, values=readings.values - design.apply(mean))
    return replace(design, readings=readings)


def _folded(cells: _Sites, plane: PixelGrid) -> _Sites:
    """One value for each pair of opposite frequencies; those that are their own opposite last."""
    mirror = plane.mirror(cells.flat)
    values = np.where(mirror < cells.flat, cells.values.conj(), cells.values)
    key = np.minimum(mirror, cells.flat) + plane.size * (mirror == cells.flat)
    order = np.lexsort((cells.variance, key))
    keys, start, count = np.unique(key[order], return_index=True, return_counts=True)
    better, other = order[start], order[start + count - 1]

    gap, tolerance = values[other] - values[better], SAME * np.abs(values).max(initial=0)
    differ, is_real = np.abs(gap) > tolerance, keys >= plane.size
    impossible = differ | (is_real & (np.abs(values[better].imag) > tolerance))
    clashes = better[impossible & (cells.variance[other] == 0)]
    if len(clashes):
        cell = tuple(map(int, np.unravel_index(cells.flat[clashes[0]], plane.shape)))
        raise InputError(
            f"the noiseless value at {cell} is not the conjugate of the one at the opposite "
            "frequency, as a real image's would be: check `centred`, or give the values a noise"
        )
    total = cells.variance[better] + cells.variance[other]
    pull = np.divide(cells.variance[better], total, out=np.zeros(len(keys)), where=differ)
    return replace(
        cells,
        flat=keys % plane.size,
        values=values[better] + pull * gap,
        variance=cells.variance[better] * (1 - pull),
    )
