"""The text of `brfp info`."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from math import pi
from pathlib import Path

import numpy as np

from brfp_radio.errors import InputError
from brfp_radio.io.frames import format_direction
from brfp_radio.io.vis.dataset import Field
from brfp_radio.io.vis.inventory import Inventory, candidates, count_visibilities, take_inventory
from brfp_radio.io.vis.observation import Observation
from brfp_radio.io.vis.open import is_uv_table, open_dataset, open_observation
from brfp_radio.io.vis.selection.science import choose, left_out
from brfp_radio.io.vis.selection.syntax import as_ranges
from brfp_radio.io.vis.selection.timerange import format_time
from brfp_radio.measure.beams.primary import field_of_view
from brfp_radio.measure.gridding.coverage import largest_scale_rad
from brfp_radio.measure.gridding.grid_choice import narrowest_beam
from brfp_radio.quantities import format_angle
from brfp_radio.settings.image import Settings
from brfp_radio.settings.selection import Selection
from brfp_radio.spectral.continuum import band_of
from brfp_radio.workflows.planning import check_imageable, grid_for

# Each target takes a pass over the rows, and a survey's file may hold hundreds.
_MOST_TARGETS = 12


def describe(path: Path, selection: Selection) -> Iterator[str]:
    """The lines for one file, each as soon as it is known."""
    if is_uv_table(path):
        observation = open_observation(path, selection)
        yield f"{path}: uv table"
        yield from _aligned(_facts(observation))
        return
    dataset = open_dataset(path, selection)
    yield from _contents(take_inventory(dataset))
    choice = choose(dataset, selection)
    if dropped := left_out(choice):
        yield from ("", f"Left out by default: {'; '.join(dropped)}.")
    targets = candidates(choice)
    for target in islice(targets, _MOST_TARGETS):
        yield from ("", f"Target {target.name} (--field {target.field})")
        if isinstance(target.data, InputError):
            yield f"  {target.data}"
        else:
            yield from _aligned(_facts(target.data))
    if next(targets, None):
        yield from ("", "There are more targets: --field shows any of them.")


def _contents(inventory: Inventory) -> Iterator[str]:
    catalogue, census = inventory.catalogue, inventory.census
    yield f"{catalogue.path}: {catalogue.format}, {catalogue.n_rows:,} rows"
    if not census.fields:
        return
    antennas = [catalogue.antennas[index] for index in sorted(census.antennas)]
    sizes = Counter(f"{each.dish_m:g} m" if each.dish_m else "unknown size" for each in antennas)
    overview = [
        ("Telescope", ", ".join(dict.fromkeys(filter(None, catalogue.telescopes))) or "not named"),
        ("Antennas", ", ".join(f"{count} of {size}" for size, count in sizes.items())),
        ("Times", "~".join(map(format_time, census.time_range_s)) + " UTC"),
        ("Scans", as_ranges(census.scans) if census.scans != {0} else "not recorded"),
    ]
    yield from _aligned(overview)
    yield from ("", *_aligned(_fields(inventory)))
    yield from ("", *_aligned(_windows(inventory)))


def _fields(inventory: Inventory) -> list[tuple[str, ...]]:
    table: list[tuple[str, ...]] = [("Field", "Name", "Position", "Rows", "Intents")]
    intents = inventory.intents_by_field()
    for index, rows in inventory.rows_by_field().items():
        field = inventory.catalogue.fields[index]
        table.append(
            (f"{index}", field.name, _position(field), f"{rows:,}", ", ".join(intents[index]))
        )
    return table


def _position(field: Field) -> str:
    if field.ephemeris is not None:
        return "follows an ephemeris"
    return "unknown" if field.centre is None else format_direction(field.centre)


def _windows(inventory: Inventory) -> list[tuple[str, ...]]:
    table: list[tuple[str, ...]] = [
        ("Window", "Channels", "Frequency (GHz)", "Width (MHz)", "Frame", "Correlations", "Name")
    ]
    for index, correlations in inventory.correlations_by_window().items():
        window = inventory.catalogue.windows[index]
        ends = dict.fromkeys(f"{hz / 1e9:.6f}" for hz in window.frequency_hz[[0, -1]])
        width = f"{window.width_hz[0] / 1e6:.6g}"
        channels = f"{len(window.frequency_hz)}", " to ".join(ends), width
        name = "" if window.name == "none" else window.name
        table.append((f"{index}", *channels, window.frame, " ".join(correlations), name))
    return table


def _facts(observation: Observation) -> list[tuple[str, ...]]:
    count, samples = count_visibilities(observation), f"{observation.n_samples:,}"
    usable = f"{samples} before flags" if count is None else f"{count:,} usable, of {samples}"
    length = np.hypot(*observation.uvw_sample[:, :2].T) / 1e3
    low, high = (
        np.format_float_positional(end, 4, fractional=False, trim="-")
        for end in (length.min(), length.max())
    )
    pairs = "" if observation.n_baselines is None else f"{observation.n_baselines:,}, spanning "
    baselines = f"{pairs}{low}~{high}klambda"
    return [("Visibilities", usable), ("Baselines", baselines), *_imaging(observation)]


def _imaging(observation: Observation) -> Iterator[tuple[str, str]]:
    settings = Settings.from_keywords({})
    frequency_hz = band_of(observation, settings.model).first_hz
    try:
        check_imageable(observation)
        grid = grid_for(observation, settings.grid, frequency_hz)
    except InputError as error:
        yield "No image", str(error)
        return
    yield "Resolution", _on_sky(narrowest_beam(observation.uvw_sample), "about ", 2)
    yield "Largest scale", _on_sky(largest_scale_rad(observation.uvw_sample), "about ", 2)
    if width_rad := field_of_view(observation.pointings, frequency_hz):
        yield "Primary beam", _on_sky(width_rad)
    size = grid.nx if grid.nx == grid.ny else f"{grid.nx},{grid.ny}"
    yield "Suggested grid", f"--imsize {size} --cell {format_angle(grid.cell_rad, 6)}"


def _on_sky(angle_rad: float, preface: str = "", digits: int = 3) -> str:
    """λ/D is an angle only while it is small. Dipoles, and baselines under λ, go past that."""
    return preface + format_angle(angle_rad, digits) if angle_rad < pi / 2 else "most of the sky"


def _aligned(table: Sequence[tuple[str, ...]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for row in table:
        yield "  " + "  ".join(map(str.ljust, row, widths)).rstrip()
