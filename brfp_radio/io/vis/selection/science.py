"""The science data of a file: what the selection asks for, less calibration that it left open."""

import logging
import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from brfp_radio.errors import InputError, NoDataError
from brfp_radio.io.vis.dataset import Catalogue, Dataset
from brfp_radio.io.vis.executions import Executions, Timetable
from brfp_radio.io.vis.selection.census import Census, take_census
from brfp_radio.io.vis.selection.rows import RowFilter, row_filter
from brfp_radio.io.vis.selection.spw import asked_for_by_name, describe
from brfp_radio.io.vis.selection.syntax import as_ranges, listing
from brfp_radio.io.vis.selection.timerange import format_time
from brfp_radio.io.vis.stokes import can_give
from brfp_radio.settings.selection import Selection

logger = logging.getLogger(__name__)

# ALMA's water-vapour radiometers, square-law detectors and channel averages.
_AUXILIARY_WINDOW = re.compile(r"WVR|SQLD|CH_AVG")
# Scans in which the dishes look away from the field, or at a load.
_NOT_ON_SOURCE = re.compile(r"OFF_SOURCE|ATMOSPHERE|POINTING|FOCUS|SIDEBAND|SYSTEM_CONFIG")


@dataclass(frozen=True, kw_only=True, eq=False)
class ChosenData:
    """The rows and channels chosen from one file.

    Attributes
    ----------
    n_rows : dict
        Chosen rows that FLAG_ROW spares, by (field, setup).
    """

    dataset: Dataset
    selection: Selection
    wanted: RowFilter
    census: Census
    n_rows: dict[tuple[int, int], int]

    @property
    def fields(self) -> list[int]:
        return sorted({field for field, _ in self.n_rows})

    @property
    def setups(self) -> list[int]:
        return sorted({setup for _, setup in self.n_rows})

    @cached_property
    def executions(self) -> Executions:
        return self.census.timetable.executions(set(self.n_rows))

    @property
    def is_off_source(self) -> bool:
        """Whether all the scans look away from their field, though no intent was asked for."""
        intents = self.dataset.catalogue.intents
        states = np.flatnonzero(self.wanted.field_states.any(axis=0))
        return not self.selection.intent and not any(_rank(intents[each]) for each in states)

    def only(self, fields: list[int]) -> "ChosenData":
        """The same choice, in fewer fields."""
        kept = np.isin(np.arange(len(self.wanted.field_states)), fields)
        wanted = replace(self.wanted, field_states=self.wanted.field_states & kept[:, np.newaxis])
        n_rows = {key: count for key, count in self.n_rows.items() if key[0] in fields}
        return replace(self, wanted=wanted, n_rows=n_rows)


def choose(dataset: Dataset, selection: Selection) -> ChosenData:
    """Apply one file's selection, and the defaults for what it leaves open."""
    catalogue = dataset.catalogue
    try:
        wanted = row_filter(selection, catalogue)
    except InputError as error:
        raise InputError(f"{catalogue.path.name}: {error}") from None
    census = take_census(dataset, wanted)
    if not census.selected:
        raise _nothing_selected(catalogue, census)
    keys = _science_windows(list(census.selected), catalogue, selection)
    keys = _with_stokes(keys, catalogue, selection.stokes)
    if not selection.intent:
        keys = _science_states(keys, catalogue, each_field=bool(selection.field))
    field_states = np.zeros_like(wanted.field_states)
    n_rows: dict[tuple[int, int], int] = {}
    for field, setup, state in keys:
        field_states[field, state] = True
        n_rows[field, setup] = n_rows.get((field, setup), 0) + census.selected[field, setup, state]
    windows = {window for _, setup in n_rows for window in catalogue.setups[setup].windows}
    channels = {window: each for window, each in wanted.channels.items() if window in windows}
    wanted = replace(wanted, field_states=field_states, channels=channels)
    return ChosenData(
        dataset=dataset, selection=selection, wanted=wanted, census=census, n_rows=n_rows
    )


def nothing_of(dataset: Dataset, selection: Selection) -> ChosenData:
    """A choice of no rows, for a file that keeps its place in a list."""
    wanted = replace(row_filter(selection, dataset.catalogue), channels={})
    census = Census(timetable=Timetable(dataset.catalogue))
    return ChosenData(dataset=dataset, selection=selection, wanted=wanted, census=census, n_rows={})


def left_out(choice: ChosenData) -> list[str]:
    """What the defaults dropped, in words."""
    catalogue, keys = choice.dataset.catalogue, choice.census.selected
    fields = sorted({field for field, _, _ in keys} - set(choice.fields))
    on_source = {field for field, _, state in keys if _rank(catalogue.intents[state])}
    off_source = [f"{i} {catalogue.fields[i].name}" for i in fields if i not in on_source]
    fields = [field for field in fields if field in on_source]
    windows = {w for _, setup, _ in keys for w in catalogue.setups[setup].windows}
    auxiliary = sorted(
        w for w in windows - choice.wanted.channels.keys() if is_auxiliary(catalogue, w)
    )
    intents = [
        intent
        for field, setup, state in keys
        if (field, setup) in choice.n_rows and not choice.wanted.field_states[field, state]
        for intent in catalogue.intents[state].split(",")
    ]
    found = {
        f"calibrators ({listing(catalogue.fields[field].name for field in fields)})": fields,
        f"fields with no scan on source ({listing(off_source)})": off_source,
        f"calibration scans ({listing(intents)})": intents,
        f"WVR, square-law and channel-average windows ({listing(auxiliary)})": auxiliary,
        "autocorrelations": choice.census.n_autocorrelations,
    }
    return [words for words, present in found.items() if present]


def is_auxiliary(catalogue: Catalogue, window: int) -> bool:
    """Whether a window serves calibration, or repeats another window's data."""
    return bool(_AUXILIARY_WINDOW.search(catalogue.windows[window].name))


_Keys = list[tuple[int, int, int]]


def _science_windows(keys: _Keys, catalogue: Catalogue, selection: Selection) -> _Keys:
    asked = asked_for_by_name(selection.text("spw"), catalogue.windows)
    is_science = [
        any(window in asked or not is_auxiliary(catalogue, window) for window in setup.windows)
        for setup in catalogue.setups
    ]
    return [key for key in keys if is_science[key[1]]] or keys


def _with_stokes(keys: _Keys, catalogue: Catalogue, stokes: str) -> _Keys:
    """Without the setups whose correlations cannot give `stokes`, unless that is all of them."""
    kept = [key for key in keys if can_give(stokes, catalogue.setups[key[1]].correlations)]
    lacking = {key[1] for key in keys} - {key[1] for key in kept}
    if kept and lacking:
        setups = [catalogue.setups[each] for each in sorted(lacking)]
        logger.warning(
            "Left out of %s: the rows of window %s that hold only %s, which cannot give %s.",
            catalogue.path.name,
            as_ranges(window for setup in setups for window in setup.windows),
            listing(name for setup in setups for name in setup.correlations),
            stokes,
        )
    return kept or keys


def _science_states(keys: _Keys, catalogue: Catalogue, *, each_field: bool) -> _Keys:
    """Keep the scans most like science: in the file, or in each field that was asked for."""
    ranks = [_rank(intent) for intent in catalogue.intents]
    best: dict[int | None, int] = {}
    for field, _, state in keys:
        group = field if each_field else None
        best[group] = max(best.get(group, 0), ranks[state])
    kept = [key for key in keys if ranks[key[2]] == best[key[0] if each_field else None]]
    # ALMA measures the atmosphere in a field of its own, which has the target's name.
    return [key for key in kept if ranks[key[2]]] or kept


def _rank(intents: str) -> int:
    """2 for a target, or for all we know; 1 for a calibrator; 0 for what is not the field."""
    if any("TARGET" in each and "OFF_SOURCE" not in each for each in intents.split(",")):
        return 2
    if _NOT_ON_SOURCE.search(intents):
        return 0
    return 1 if re.search("CALIBRATE|CHECK_SOURCE", intents) else 2


def _nothing_selected(catalogue: Catalogue, census: Census) -> NoDataError:
    if census.n_flagged:
        return NoDataError(
            f"All the selected data in {catalogue.path} are flagged. "
            "Select others, or restore the flags from before (CASA's flagmanager)."
        )
    if not census.fields:
        return NoDataError(f"{catalogue.path} holds only autocorrelations, which make no image.")
    windows = sorted({w for setup in census.setups for w in catalogue.setups[setup].windows})
    intents = (
        part for state in sorted(census.states) for part in catalogue.intents[state].split(",")
    )
    return NoDataError(
        f"The selection matches no cross-correlation in {catalogue.path}. It has data in "
        f"fields {listing(f'{i} ({catalogue.fields[i].name})' for i in sorted(census.fields))}; "
        f"windows {listing(describe(w, catalogue.windows[w]) for w in windows)}; "
        f"scans {as_ranges(census.scans)}; "
        f"intents {listing(filter(None, intents))}; "
        f"times {'~'.join(map(format_time, census.time_range_s))}."
    )
