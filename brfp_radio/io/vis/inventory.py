"""All that a file holds, for a user who has yet to choose from it."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from brfp_radio.errors import InputError
from brfp_radio.io.vis.assembly import assemble
from brfp_radio.io.vis.dataset import Catalogue, Dataset
from brfp_radio.io.vis.observation import Observation
from brfp_radio.io.vis.selection.census import Census, take_census
from brfp_radio.io.vis.selection.rows import row_filter
from brfp_radio.io.vis.selection.science import ChosenData
from brfp_radio.io.vis.selection.targets import field_ids, find_targets, target_name
from brfp_radio.settings.selection import Selection

# Counting takes a pass over the data: about two seconds at this size.
_MOST_COUNTED_SAMPLES = 50_000_000


@dataclass(frozen=True, kw_only=True, eq=False)
class Inventory:
    """A file's catalogue, and which of its entries have cross-correlations, selected or not."""

    catalogue: Catalogue
    census: Census

    def rows_by_field(self) -> dict[int, int]:
        """Rows that FLAG_ROW spares."""
        counts: Counter[int] = Counter()
        for (field, _, _), count in self.census.selected.items():
            counts[field] += count
        return {field: counts[field] for field in sorted(self.census.fields)}

    def intents_by_field(self) -> dict[int, list[str]]:
        """Intents such as CALIBRATE_PHASE, without their sub-intents."""
        intents: dict[int, set[str]] = {field: set() for field in self.census.fields}
        for field, _, state in self.census.selected:
            parts = self.catalogue.intents[state].replace(".", "#").split(",")
            intents[field].update(part.partition("#")[0] for part in parts if part)
        return {field: sorted(names) for field, names in intents.items()}

    def correlations_by_window(self) -> dict[int, list[str]]:
        found: dict[int, dict[str, None]] = {}
        for setup in (self.catalogue.setups[index] for index in sorted(self.census.setups)):
            for window in setup.windows:
                found.setdefault(window, {}).update(dict.fromkeys(setup.correlations))
        return {window: list(found[window]) for window in sorted(found)}


@dataclass(frozen=True, kw_only=True, eq=False)
class Candidate:
    """A target, with the --field that picks it; and its data, or why they cannot be used."""

    name: str
    field: str
    data: Observation | InputError


def take_inventory(dataset: Dataset) -> Inventory:
    census = take_census(dataset, row_filter(Selection(), dataset.catalogue))
    return Inventory(catalogue=dataset.catalogue, census=census)


def candidates(choice: ChosenData) -> Iterator[Candidate]:
    """Each target of one file in turn. Each costs a pass over the rows."""
    for target in find_targets([choice]):
        data: Observation | InputError
        try:
            data = assemble([choice.only([member.field for member in target])], target)
        except InputError as error:
            data = error
        yield Candidate(name=target_name(target), field=field_ids(target), data=data)


def count_visibilities(observation: Observation) -> int | None:
    """How many samples an image would use; None if there are too many to count quickly."""
    if observation.n_samples > _MOST_COUNTED_SAMPLES:
        return None
    return sum(int(np.count_nonzero(chunk.weights)) for chunk in observation.chunks())
