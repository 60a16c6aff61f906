"""One pass over a file's rows, to learn what it really holds."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from math import inf

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.errors import InputError
from brfp_radio.io.dataset import Catalogue, Dataset, Reader, Rows
from brfp_radio.io.selecting.rows import RowFilter
from brfp_radio.progress import track

# Rows described at a time, which take about 20 MB.
_PAGE_ROWS = 2**18


@dataclass(kw_only=True)
class Census:
    """What the rows of a file hold.

    Attributes
    ----------
    selected : Counter
        Cross-correlations that the filter keeps and FLAG_ROW spares, by (field, setup, state).
    first_s : dict
        The first time of those rows, by field.
    length_range_m : (float, float)
        Their shortest and longest projected baseline.
    fields, setups, states, antennas, scans, time_range_s
        What occurs in any cross-correlation, selected or not.
    """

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


def pages(reader: Reader, catalogue: Catalogue) -> Iterator[Rows]:
    """All rows of a file, a bounded number at a time."""
    starts = range(0, catalogue.n_rows, _PAGE_ROWS)
    for start in track(starts, "Scanning rows", len(starts)) if len(starts) > 4 else starts:
        yield reader.rows(start, min(start + _PAGE_ROWS, catalogue.n_rows))


def take_census(dataset: Dataset, wanted: RowFilter) -> Census:
    """Count the rows, and check that all they refer to exists."""
    catalogue, census = dataset.catalogue, Census()
    setup_wanted = np.array([bool(wanted.channels.keys() & s.windows) for s in catalogue.setups])
    with dataset.source.open() as reader:
        for page in pages(reader, catalogue):
            _check_references(page, catalogue)
            rows = page.where(page.antenna1 != page.antenna2)
            census.n_autocorrelations += len(page) - len(rows)
            _note_contents(census, rows)
            keep = wanted.keeps(rows) & setup_wanted[rows.setup]
            census.n_flagged += int(np.count_nonzero(keep & rows.flagged))
            _count_selected(census, rows.where(keep & ~rows.flagged))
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


def _runs(*columns: np.ndarray) -> np.ndarray:
    """Where each run of equal rows starts. Files are ordered, so runs are few."""
    changes = np.zeros(len(columns[0]), bool)
    changes[:1] = True
    for column in columns:
        changes[1:] |= column[1:] != column[:-1]
    return np.flatnonzero(changes)


def _note_contents(census: Census, rows: Rows) -> None:
    firsts = rows[_runs(rows.field, rows.setup, rows.state, rows.scan)]
    census.fields.update(firsts.field.tolist())
    census.setups.update(firsts.setup.tolist())
    census.states.update(firsts.state.tolist())
    census.scans.update(firsts.scan.tolist())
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


def _count_selected(census: Census, rows: Rows) -> None:
    if len(rows) == 0:
        return
    census.length_range_m = widened(census.length_range_m, rows.length_m)
    starts = _runs(rows.field, rows.setup, rows.state)
    firsts, lengths = rows[starts], np.diff(starts, append=len(rows)).tolist()
    keys = zip(firsts.field.tolist(), firsts.setup.tolist(), firsts.state.tolist(), strict=True)
    times = np.fmin.reduceat(rows.time_s, starts).tolist()
    for key, length, time_s in zip(keys, lengths, times, strict=True):
        census.selected[key] += length
        census.first_s[key[0]] = min(census.first_s.get(key[0], inf), time_s)
