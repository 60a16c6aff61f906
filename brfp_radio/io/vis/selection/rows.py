"""All of a selection's strings, as one test on rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from brfp_radio.arrays import Bools, Ints
from brfp_radio.io.vis.dataset import Catalogue, Rows
from brfp_radio.io.vis.selection import syntax
from brfp_radio.io.vis.selection.antenna import select_baselines
from brfp_radio.io.vis.selection.spw import select_channels
from brfp_radio.io.vis.selection.syntax import Interval
from brfp_radio.io.vis.selection.timerange import select_times
from brfp_radio.io.vis.selection.uvrange import UvRange, parse_uvrange
from brfp_radio.settings.selection import Selection


@dataclass(frozen=True, kw_only=True, eq=False)
class RowFilter:
    """What is selected in one file.

    Attributes
    ----------
    field_states : ndarray, shape (fields, states)
        Which states are wanted in which field.
    channels : dict
        The channel numbers of each selected window.
    baselines : ndarray, shape (antennas, antennas)
    scans, observations, times : tuple of Interval
        Empty for all.
    """

    field_states: Bools
    channels: dict[int, Ints]
    baselines: Bools
    scans: tuple[Interval, ...]
    observations: tuple[Interval, ...]
    times: tuple[Interval, ...]
    uvrange: UvRange

    def keeps(self, rows: Rows) -> Bools:
        """The cross-correlations that pass every test that does not depend on the window."""
        keep = self.field_states[rows.field, rows.state] & (rows.antenna1 != rows.antenna2)
        keep &= self.baselines[rows.antenna1, rows.antenna2]
        if self.scans:
            keep &= syntax.within(self.scans, rows.scan)
        if self.observations:
            keep &= syntax.within(self.observations, rows.observation)
        if self.times:
            keep &= syntax.within(self.times, rows.time_s)
        return keep


def row_filter(selection: Selection, catalogue: Catalogue) -> RowFilter:
    """Read one file's selection strings, literally: the defaults for science come later."""
    fields = select_fields(selection.text("field"), [field.name for field in catalogue.fields])
    times = selection.text("timerange")
    return RowFilter(
        field_states=np.outer(fields, select_states(selection.text("intent"), catalogue.intents)),
        channels=select_channels(selection.text("spw"), catalogue.windows),
        baselines=select_baselines(selection.text("antenna"), catalogue.antennas),
        scans=select_scans(selection.text("scan")),
        observations=select_scans(selection.text("observation"), "observation"),
        times=select_times(times, catalogue.start_s, catalogue.integration_s) if times else (),
        uvrange=parse_uvrange(selection.text("uvrange")),
    )


def select_fields(text: str, names: Sequence[str]) -> Bools:
    """Which fields `text` selects. A whole name needs no quotes, whatever it contains."""
    is_a_name = syntax.integers(text) is None and text in (name.strip() for name in names)
    items = [text] if text and is_a_name else syntax.split(text or "*")
    known = syntax.listing(f"{index} ({name})" for index, name in enumerate(names))
    return syntax.any_of(items, lambda x: syntax.numbered_or_named(x, names), "field", known)


def select_states(text: str, intents: Sequence[str]) -> Bools:
    """Which states have an intent that `text` selects."""

    def pick(item: str) -> Bools:
        in_part = [syntax.named(item, each.split(",")).any() for each in intents]
        return syntax.numbered_or_named(item, intents) | in_part

    known = syntax.listing(part for each in intents for part in each.split(",") if part)
    known += ". Use * for the rest of a name, as in '*OBSERVE_TARGET*'"
    return syntax.any_of(syntax.split(text or "*"), pick, "intent", known)


def select_scans(text: str, option: str = "scan") -> tuple[Interval, ...]:
    """The numbers of the scans, or observations, that `text` selects; none stands for all."""
    scans = []
    for item in syntax.split(text) if text not in ("", "*") else []:
        if (interval := syntax.integers(item)) is None:
            raise syntax.unreadable(option, item, "'4', '4~9,12' or '<9'")
        scans.append(interval)
    return tuple(scans)
