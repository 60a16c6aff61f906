"""From a range of rows to chunks: select, form the Stokes parameter, rotate, split by pointing."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from brfp_radio.arrays import Bools, Complexes, Floats, Ints
from brfp_radio.io.vis.dataset import Block, Correlations, RowReader, Rows, RowSource
from brfp_radio.io.vis.executions import Executions, observations_of
from brfp_radio.io.vis.selection.rows import RowFilter
from brfp_radio.io.vis.stokes import StokesRecipe, StokesSamples
from brfp_radio.measure.phase import PhaseRotation
from brfp_radio.measure.visibilities import WHOLE, Chunk, Pointing, Subset

# Rows times channels read at once.
BATCH_SAMPLES = 2**20


@dataclass(frozen=True, kw_only=True, eq=False)
class AbsentCrossHands:
    """The antennas of a stream that have no cross hands, although the file has room for them.

    Attributes
    ----------
    places : list of int
        The cross hands' indices among the correlations.
    lacking : ndarray of bool, shape (stints, antennas)
    are_needed : bool
        Whether the Stokes parameters that are imaged need the cross hands.
    """

    places: list[int]
    lacking: Bools
    executions: Executions
    are_needed: bool

    def applied(self, flags: Bools, rows: Rows) -> Bools:
        """Return the flags, with every correlation set in the samples that the cross hands cost.

        Absent ones cost a sample only if they are needed. Where they are present, their flags do.
        """
        stints = self.executions.stints_of(rows)
        absent = self.lacking[stints, rows.antenna1] | self.lacking[stints, rows.antenna2]
        lost = np.where(absent[:, None], self.are_needed, flags[..., self.places].any(axis=2))
        return flags | lost[..., None]


@dataclass(frozen=True, kw_only=True, eq=False)
class Stream:
    """The selected channels of one window, in the rows of one setup.

    Attributes
    ----------
    window, spw : int
        Index into the observation's windows, and the window's number in its file.
    stint : int or None
        The one stint whose rows it holds, or None if it holds those of all.
    channels, frequency_hz : ndarray, shape (channels,)
    reference_hz : float
        The frequency at which --uvrange is judged.
    absent : AbsentCrossHands or None
        If it is set, it judges the cross hands' flags in the recipe's place.
    """

    setup: int
    window: int
    spw: int
    stint: int | None
    channels: Ints
    frequency_hz: Floats
    reference_hz: float
    recipe: StokesRecipe
    absent: AbsentCrossHands | None = None

    @property
    def span(self) -> int:
        """How many channels are read: those selected, and any between them."""
        return int(self.channels[-1] - self.channels[0]) + 1

    def batches(self, rows: Rows) -> Iterator[Rows]:
        """The rows in equal shares that are small enough to read at once."""
        count = min(-(-len(rows) * self.span // BATCH_SAMPLES), len(rows))
        for index in range(count):
            yield rows[index * len(rows) // count : (index + 1) * len(rows) // count]

    def unflagged(self, reader: RowReader, rows: Rows) -> Bools:
        """Which samples the flags spare, of shape (rows, channels)."""
        flags = self.flags(reader, rows)
        return ~self.recipe.lost(self.absent.applied(flags, rows) if self.absent else flags)

    def read(self, reader: RowReader, rows: Rows, is_polarised: bool = False) -> StokesSamples:
        data = self.correlations(reader, rows)
        if self.absent:
            data = replace(data, flags=self.absent.applied(data.flags, rows))
        return self.recipe.polarised(data) if is_polarised else self.recipe.combine(data)

    def flags(self, reader: RowReader, rows: Rows) -> Bools:
        """Return the file's own flags in the selected channels."""
        return self._selected(reader.flags(self._block(rows)))

    def correlations(self, reader: RowReader, rows: Rows) -> Correlations:
        """Return the file's own samples in the selected channels."""
        data = reader.correlations(self._block(rows))
        if self.span != len(self.channels):
            values, weights, flags = map(self._selected, (data.values, data.weights, data.flags))
            data = replace(data, values=values, weights=weights, flags=flags)
        return data

    def _block(self, rows: Rows) -> Block:
        first = int(self.channels[0])
        return Block(rows=rows.number, window=self.spw, channels=slice(first, first + self.span))

    def _selected(self, array: np.ndarray) -> np.ndarray:
        if self.span == len(self.channels) or array.shape[1] == 1:
            return array
        return np.take(array, self.channels - self.channels[0], axis=1)


@dataclass(frozen=True, kw_only=True, eq=False)
class ReadPlan:
    """All that is needed to turn any rows of one file into chunks.

    Attributes
    ----------
    rotations : dict
        For each selected field, the way to the image's centre; None if it is there already.
    aims : dict
        For each, the direction cosines (east, north) of where the dishes pointed, from there.
    subsets : dict
        By (setup, window's number, stint), for executions whose weights are on several scales.
    dish_sizes_m, dish_kind
        The distinct diameters, rising, and each antenna's index into them.
    """

    source: RowSource
    dataset: int
    telescopes: tuple[str, ...]
    executions: Executions
    wanted: RowFilter
    streams: tuple[Stream, ...]
    rotations: dict[int, PhaseRotation | None]
    aims: dict[int, tuple[float, float]]
    subsets: dict[tuple[int, int, int], Subset]
    dish_sizes_m: tuple[float, ...]
    dish_kind: Ints
    conjugate: bool
    beam_model: str

    def memberships(self, rows: Rows) -> Iterator[tuple[Stream, Bools]]:
        """Yield each stream, and which of the rows belong to it, whether selected or not."""
        stints = self.executions.stints_of(rows)
        for stream in self.streams:
            own = rows.setup == stream.setup
            yield stream, own if stream.stint is None else own & (stints == stream.stint)

    def by_stream(self, rows: Rows) -> Iterator[tuple[Stream, Rows]]:
        """The selected rows of each stream that has any, flagged or not."""
        keep = self.wanted.keeps(rows)
        for stream, belongs in self.memberships(rows):
            own = keep & belongs
            if self.wanted.uvrange:
                own &= self.wanted.uvrange.holds(rows.uvw_m, stream.reference_hz)
            if own.any():
                yield stream, rows.where(own)

    def by_pointing(
        self, rows: Rows, stream: Stream | None = None
    ) -> Iterator[tuple[int, Pointing, Ints | slice]]:
        """Each field and pointing among the rows, and where its rows are. Subsets need `stream`."""
        names = list(dict.fromkeys(self.telescopes))
        n_kinds, n_stints = len(self.dish_sizes_m), len(self.executions.execution)
        keys = rows.field.astype(np.int64) * n_stints + self.executions.stints_of(rows)
        keys *= len(names)
        if len(names) > 1:
            name_of = np.array([names.index(each) for each in self.telescopes])
            keys += name_of[observations_of(rows, len(name_of))]
        keys *= n_kinds**2
        if n_kinds > 1:
            first, second = self.dish_kind[rows.antenna1], self.dish_kind[rows.antenna2]
            keys += np.minimum(first, second) * n_kinds + np.maximum(first, second)
        groups: list[Ints | slice] = [slice(None)]
        if (keys != keys[0]).any():
            order = np.argsort(keys, kind="stable")
            groups = [*np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)]
        shape = max(self.aims) + 1, n_stints, len(names), n_kinds, n_kinds
        for group in groups:
            field, stint, name, *kinds = map(int, np.unravel_index(keys[group][0], shape))
            pointing = Pointing(
                dataset=self.dataset,
                execution=int(self.executions.execution[stint]),
                east_rad=self.aims[field][0],
                north_rad=self.aims[field][1],
                telescope=names[name],
                dishes_m=(self.dish_sizes_m[kinds[0]], self.dish_sizes_m[kinds[1]]),
                subset=self.subset_of(stream, stint) if stream else WHOLE,
                beam_model=self.beam_model,
            )
            yield field, pointing, group

    def subset_of(self, stream: Stream, stint: int) -> Subset:
        return self.subsets.get((stream.setup, stream.spw, stint), WHOLE)


def has_coordinates(rows: Rows) -> Bools:
    """Which rows have a finite baseline and time."""
    return np.isfinite(rows.uvw_m[:, 0] + rows.uvw_m[:, 1] + rows.uvw_m[:, 2] + rows.time_s)


def _in_one_order(rows: Rows, values: Complexes) -> Rows:
    """With the lower antenna first, so that a baseline has one name. It conjugates `values`."""
    turned = rows.antenna1 > rows.antenna2
    if not turned.any():
        return rows
    np.conjugate(values, out=values, where=turned[:, None])
    return replace(
        rows,
        antenna1=np.minimum(rows.antenna1, rows.antenna2),
        antenna2=np.maximum(rows.antenna1, rows.antenna2),
        uvw_m=np.where(turned[:, None], -rows.uvw_m, rows.uvw_m),
    )


@dataclass(frozen=True, eq=False)
class RowRange:
    """The `Part` that covers the rows from `start` up to `stop` of one file.

    If `is_polarised` it gives Q, U and V instead of I, each in a layer of its own.
    """

    plan: ReadPlan
    start: int
    stop: int
    is_polarised: bool = False

    def narrowed(self, columns: Mapping[int, Bools]) -> "RowRange":
        """The same rows, with only the marked channels of only these windows."""
        streams = tuple(
            replace(each, channels=each.channels[kept], frequency_hz=each.frequency_hz[kept])
            for each in self.plan.streams
            if (kept := columns.get(each.window)) is not None
        )
        return replace(self, plan=replace(self.plan, streams=streams))

    def chunks(self) -> Iterator[Chunk]:
        with self.plan.source.open() as reader:
            for stream, rows in self.plan.by_stream(reader.rows(self.start, self.stop)):
                for batch in stream.batches(rows.where(~rows.flagged)):
                    yield from self._chunks_of(reader, stream, batch)

    def _chunks_of(self, reader: RowReader, stream: Stream, rows: Rows) -> Iterator[Chunk]:
        placed = has_coordinates(rows)
        n_invalid = 0 if placed.all() else int(stream.unflagged(reader, rows[~placed]).sum())
        if not placed.any():
            return
        rows = rows.where(placed)
        samples = stream.read(reader, rows, self.is_polarised)
        n_invalid += samples.n_invalid
        if self.plan.conjugate:
            np.conjugate(samples.values, out=samples.values)
        rows = _in_one_order(rows, samples.values)
        for field, pointing, group in self.plan.by_pointing(rows, stream):
            own, weights = rows[group], samples.weights[group]
            values = samples.values[..., group, :]
            if not (n_invalid or weights.flat[0] or weights.any()):
                continue
            uvw_m = own.uvw_m
            if rotation := self.plan.rotations[field]:
                uvw_m, values = rotation.apply(uvw_m, stream.frequency_hz, values)
            for layer, own_values in enumerate(values if self.is_polarised else [values]):
                yield Chunk(
                    pointing=replace(pointing, layer=layer),
                    window=stream.window,
                    uvw_m=uvw_m,
                    frequency_hz=stream.frequency_hz,
                    values=own_values,
                    weights=weights,
                    time_s=own.time_s,
                    baseline=own.baseline,
                    n_invalid=n_invalid,
                )
            n_invalid = 0
