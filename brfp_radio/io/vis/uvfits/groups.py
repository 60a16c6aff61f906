"""The random groups of a UVFITS file: one group is one row, with every IF."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import BinaryIO

import numpy as np

from brfp_radio.arrays import Bools, Floats, Ints
from brfp_radio.errors import InputError
from brfp_radio.io.vis.dataset import Block, Correlations, Rows
from brfp_radio.measure.grid import SPEED_OF_LIGHT

# The axes that `Layout.order` puts first; any others have length one.
AXES = ("IF", "FREQ", "STOKES", "COMPLEX")
# How much of the file is mapped at once, since mapped pages count as the program's memory.
_MAPPED_BYTES = 2**26
_MJD_ZERO_JD = 2_400_000.5


@dataclass(frozen=True, kw_only=True)
class Parameter:
    """A random parameter. Several of one name add up to its value."""

    name: str
    scale: float
    zero: float


@dataclass(frozen=True, kw_only=True)
class GroupFormat:
    """Where the numbers are.

    Attributes
    ----------
    shape, order : tuple of int
        A group's array in C order, and the permutation that puts `AXES` first.
    scale, zero : float
        BSCALE and BZERO.
    """

    offset: int
    n_groups: int
    dtype: str
    parameters: tuple[Parameter, ...]
    shape: tuple[int, ...]
    order: tuple[int, ...]
    scale: float
    zero: float

    @property
    def group_bytes(self) -> int:
        return (len(self.parameters) + prod(self.shape)) * np.dtype(self.dtype).itemsize

    def length(self, axis: str) -> int:
        return self.shape[self.order[AXES.index(axis)]]

    def has(self, parameter: str) -> bool:
        return any(each.name == parameter for each in self.parameters)


@dataclass(frozen=True, kw_only=True, eq=False)
class Numbering:
    """From the file's numbers, which start at 1, to the catalogue's indices.

    Attributes
    ----------
    subarray_starts : ndarray
        The index of each subarray's first antenna, and at the end the count of all.
    first_antenna : int
        The number of that antenna.
    setup_of : ndarray, shape (highest FREQSEL, fields)
    scan_starts : ndarray
        The first row of each scan; empty if the file records none.
    ahead_of_utc_s : float
        How far the file's clock runs ahead of UTC.
    """

    subarray_starts: Ints
    first_antenna: int
    setup_of: Ints
    scan_starts: Ints
    ahead_of_utc_s: float


@dataclass(frozen=True, kw_only=True, eq=False)
class Groups:
    """The `RowSource` of a UVFITS file."""

    path: Path
    layout: GroupFormat
    numbering: Numbering

    @contextmanager
    def open(self) -> Iterator["OpenGroups"]:
        with self.path.open("rb") as file:
            require_bytes(
                self.path, self.layout.offset + self.layout.n_groups * self.layout.group_bytes
            )
            yield OpenGroups(file, self.layout, self.numbering)


def require_bytes(path: Path, expected: int) -> None:
    """Refuse a file that is shorter than its headers promise."""
    if (size := path.stat().st_size) < expected:
        raise InputError(
            f"{path} is truncated: it has {size:,} bytes, and its headers promise {expected:,}. "
            "Copy or export it again."
        )


@dataclass(frozen=True)
class OpenGroups:
    """A `RowReader`."""

    file: BinaryIO
    layout: GroupFormat
    numbering: Numbering

    def rows(self, start: int, stop: int) -> Rows:
        number, numbering = np.arange(start, stop), self.numbering
        values = self._parameters(number)
        field = _index(values, "SOURCE", len(number))
        antenna1, antenna2, subarray = self._antennas(values, len(number))
        days = values["DATE"] - numbering.ahead_of_utc_s / 86400
        return Rows(
            number=number,
            time_s=days * 86400,
            uvw_m=np.column_stack([values[name] for name in ("UU", "VV", "WW")]) * SPEED_OF_LIGHT,
            antenna1=antenna1,
            antenna2=antenna2,
            field=field,
            setup=_looked_up(numbering.setup_of, _index(values, "FREQSEL", len(number)), field),
            scan=np.searchsorted(numbering.scan_starts, number, side="right"),
            state=np.full(len(number), -1),
            observation=np.zeros(len(number), int),
            subarray=subarray,
            flagged=np.zeros(len(number), bool),
        )

    def integration_s(self, row: int) -> float:
        return float(np.fmax(self._parameters(np.array([row])).get("INTTIM", [0.0])[0], 0))

    def _parameters(self, rows: Ints) -> dict[str, Floats]:
        """The random parameters by name, scaled. DATE is an MJD."""
        count = len(self.layout.parameters)
        raw = self._gather(rows, lambda groups: groups[:, :count], np.float64)
        values: dict[str, Floats] = {}
        for column, each in enumerate(self.layout.parameters):
            # The date's zero comes off first, to keep the digits that a Julian date would lose.
            is_day = each.name == "DATE" and "DATE" not in values
            value = raw[:, column] * each.scale + (each.zero - _MJD_ZERO_JD * is_day)
            values[each.name] = values[each.name] + value if each.name in values else value
        return values

    def flags(self, block: Block) -> Bools:
        if self.layout.length("COMPLEX") < 3:
            return self.correlations(block).flags
        return self._numbers(block, slice(2, 3))[..., 0] <= 0

    def correlations(self, block: Block) -> Correlations:
        numbers = self._numbers(block, slice(None))
        values = numbers[..., :2].view(np.complex64)[..., 0]
        if self.layout.length("COMPLEX") == 3:
            weights = np.ascontiguousarray(numbers[..., 2])
        else:
            weights = np.ones(values.shape, np.float32)
        return Correlations(values=values, weights=weights, flags=weights <= 0)

    def _numbers(self, block: Block, which: slice) -> Floats:
        """Of shape (rows, channels, correlations, `which` of real, imaginary and weight)."""
        layout = self.layout
        which_if = block.window % layout.length("IF")

        def pick(groups: np.ndarray) -> np.ndarray:
            arrays = groups[:, len(layout.parameters) :].reshape(len(groups), *layout.shape)
            ordered = arrays.transpose(0, *(axis + 1 for axis in layout.order))
            return ordered.reshape(ordered.shape[:5])[:, which_if, block.channels, :, which]

        numbers = self._gather(block.rows, pick, np.float32)
        if (layout.scale, layout.zero) == (1, 0):
            return numbers
        return numbers * np.float32(layout.scale) + np.float32(layout.zero)

    def _gather(self, rows: Ints, pick: Callable[[np.ndarray], np.ndarray], dtype: type) -> Floats:
        """Part of each of the groups `rows`, in the machine's own byte order."""
        layout = self.layout
        pieces: list[Floats] = []
        windows = (rows - rows[0]) // max(1, _MAPPED_BYTES // layout.group_bytes)
        for share in np.split(rows, np.flatnonzero(np.diff(windows)) + 1):
            first, count = int(share[0]), int(share[-1] - share[0]) + 1
            groups = np.memmap(
                self.file,
                layout.dtype,
                "r",
                layout.offset + first * layout.group_bytes,
                (count, len(layout.parameters) + prod(layout.shape)),
            )
            picked = pick(np.asarray(groups))
            with np.errstate(all="ignore"):
                wanted = picked if count == len(share) else picked[share - first]
                pieces.append(wanted.astype(dtype, order="C"))
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)

    def _antennas(self, values: dict[str, Floats], count: int) -> tuple[Ints, Ints, Ints]:
        if "ANTENNA1" in values and "ANTENNA2" in values:
            pair = _whole(values["ANTENNA1"]), _whole(values["ANTENNA2"])
            subarray = _index(values, "SUBARRAY", count)
        else:
            code, subarray = np.divmod(_whole(values["BASELINE"] * 100), 100)
            is_large = code > 65535
            pair = np.divmod(code - 65536 * is_large, np.where(is_large, 2048, 256))
        starts = self.numbering.subarray_starts
        # A subarray that has no antenna table of its own shares the first's.
        start = starts[np.where((subarray >= 0) & (subarray < len(starts) - 1), subarray, 0)]
        first, second = (each - self.numbering.first_antenna + start for each in pair)
        return first, second, subarray


def _whole(values: Floats) -> Ints:
    """Rounded to integers; nonsense becomes a number that no table lists."""
    return np.rint(np.where(np.abs(values) < 2**31, values, -1)).astype(np.int64)


def _index(values: dict[str, Floats], name: str, count: int) -> Ints:
    return _whole(values[name]) - 1 if name in values else np.zeros(count, np.int64)


def _looked_up(table: Ints, rows: Ints, columns: Ints) -> Ints:
    """`table[rows, columns]`, or -1 outside the table."""
    inside = (rows >= 0) & (rows < table.shape[0]) & (columns >= 0) & (columns < table.shape[1])
    return np.where(inside, table[rows * inside, columns * inside], -1)
