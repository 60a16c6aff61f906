"""One pass over a file's rows, to learn what it really holds."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from math import inf

import numpy as np

from brfp_radio.arrays import Floats, Ints
from brfp_radio.errors import InputError
from brfp_radio.io.vis.dataset import Catalogue, Dataset, RowReader, Rows
from brfp_radio.io.vis.executions import Timetable
from brfp_radio.io.vis.selection.rows import RowFilter
from brfp_radio.progress import track

# Rows described at a time, which take about 20 MB.
_PAGE_ROWS = 2**18


@dataclass(kw_only=True)
class Census:
    """What the rows of a file hold.

    Attributes
    ----------
    timetable : Timetable
        Of the cross-correlations that the filter keeps.
    selected : Counter
        Cross-correlations that the filter keeps and FLAG_ROW spares, by (field, setup, state).
    first_s : dict
        The first time of those rows, in each field that moves.
    length_range_m : (float, float)
        Their shortest and longest projected baseline.
    fields, setups, states, antennas, scans, time_range_s
        What occurs in any cross-correlation, selected or not.
    """

    timetable: Timetable
    selected: Counter[tuple[int, int, int]] = field(default_factory=Counter)
    first_s: dict[int, float] = field(default_factory=dict)
    length_range_m: tuple[float, float] = (inf, -inf)
    n_flagged: int = 0
    n_autocorrelations: int = 0
    fields: set[int] = field(default_factory=set)
    setups: set[int] = field(default_factory=set)
    states: set[int] = field(default_factory=set)
    antennas: set[int] = field(default_factory=set)
    scans: set[int] = field(default_factory=set)
    time_range_s: tuple[float, float] = (inf, -inf)


def pages(reader: RowReader, catalogue: Catalogue) -> Iterator[Rows]:
    """All rows of a file, a bounded number at a time."""
    starts = range(0, catalogue.n_rows, _PAGE_ROWS)
    for start in track(starts, "Scanning rows", len(starts)) if len(starts) > 4 else starts:
        yield reader.rows(start, min(start + _PAGE_ROWS, catalogue.n_rows))


def take_census(dataset: Dataset, wanted: RowFilter) -> Census:
    """Count the rows, and check that all they refer to exists."""
    catalogue, census = dataset.catalogue, Census(timetable=Timetable(dataset.catalogue))
    setup_wanted = np.array([bool(wanted.channels.keys() & s.windows) for s in catalogue.setups])
    with dataset.source.open() as reader:
        for page in pages(reader, catalogue):
            _check_references(page, catalogue)
            rows = page.where(page.antenna1 != page.antenna2)
            census.n_autocorrelations += len(page) - len(rows)
            _note_contents(census, rows)
            keep = wanted.keeps(rows) & setup_wanted[rows.setup]
            census.timetable.note(rows.where(keep))
            census.n_flagged += int(np.count_nonzero(keep & rows.flagged))
            _count_selected(census, rows.where(keep & ~rows.flagged), catalogue)
    return census


def _check_references(rows: Rows, catalogue: Catalogue) -> None:
    for what, ids, lowest, count in (
        ("field", rows.field, 0, len(catalogue.fields)),
        ("spectral setup", rows.setup, 0, len(catalogue.setups)),
        ("antenna", rows.antenna1, 0, len(catalogue.antennas)),
        ("antenna", rows.antenna2, 0, len(catalogue.antennas)),
        ("state", rows.state, -1, len(catalogue.intents)),
    ):
        if ids.min() < lowest or ids.max() >= count:
            raise InputError(
                f"{catalogue.path} has rows of {what} {ids[(ids < lowest) | (ids >= count)][0]}, "
                "which its own tables do not list. It is damaged: copy or export it again."
            )


def _note_contents(census: Census, rows: Rows) -> None:
    census.fields.update(_distinct(rows.field))
    census.setups.update(_distinct(rows.setup))
    census.states.update(_distinct(rows.state))
    census.scans.update(_distinct(rows.scan))
    for ids in (rows.antenna1, rows.antenna2):
        census.antennas.update(np.flatnonzero(np.bincount(ids)).tolist())
    census.time_range_s = widened(census.time_range_s, rows.time_s)


def widened(span: tuple[float, float], values: Floats) -> tuple[float, float]:
    """The least and the greatest of `span` and `values`, NaN apart."""
    least, greatest = (
        np.fmin.reduce(values, initial=span[0]),
        np.fmax.reduce(values, initial=span[1]),
    )
    return float(least), float(greatest)


def _distinct(ids: Ints) -> list[int]:
    """Files are ordered, so looking only where the value changes spares most of a sort."""
    values: list[int] = np.unique(np.append(ids[:1], ids[1:][ids[1:] != ids[:-1]])).tolist()
    return values


def _count_selected(census: Census, rows: Rows, catalogue: Catalogue) -> None:
    census.length_range_m = widened(census.length_range_m, rows.length_m)
    shape = len(catalogue.fields), len(catalogue.setups), len(catalogue.intents)
    keys = np.ravel_multi_index((rows.field, rows.setup, rows.state), shape, mode="wrap")
    distinct, counts = np.unique(keys, return_counts=True)
    triples = np.transpose(np.unravel_index(distinct, shape)).tolist()
    for (field_id, setup, state), count in zip(triples, counts.tolist(), strict=True):
        census.selected[field_id, setup, state] += count
    for field_id in _distinct(rows.field):
        if catalogue.fields[field_id].ephemeris is not None:
            first_s = float(np.fmin.reduce(rows.time_s[rows.field == field_id]))
            census.first_s[field_id] = min(census.first_s.get(field_id, inf), first_s)
