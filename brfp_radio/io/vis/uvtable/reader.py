"""Plain uv tables as an observation: their units settled, bad and repeated samples left out."""

import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from pathlib import Path

import numpy as np

from brfp_radio.arrays import Bools, Complexes, Floats, Ints, scramble
from brfp_radio.errors import InputError, NoDataError
from brfp_radio.io.vis.observation import Observation, Window, go_on_without
from brfp_radio.io.vis.uvtable.columns import LOWEST_FREQUENCY_HZ, Columns, read_columns
from brfp_radio.io.vis.uvtable.repeats import repeats_among
from brfp_radio.measure.grid import SPEED_OF_LIGHT
from brfp_radio.measure.gridding.coverage import even_sample
from brfp_radio.measure.visibilities import Chunk, Pointing
from brfp_radio.quantities import FREQUENCY_UNITS, WAVELENGTH_COUNT_UNITS, parse_quantity, unit_of
from brfp_radio.settings.selection import Selection

logger = logging.getLogger(__name__)

LENGTH_UNITS_M = {"m": 1.0, "km": 1e3}
WAVELENGTH_UNITS_M = {"mm": 1e-3, "um": 1e-6, "cm": 1e-2, "m": 1.0}
HIGHEST_FREQUENCY_HZ = 1e15
# Connected arrays span at most 36,000 in metres (the VLA) and about as many kilo-wavelengths
# (ALMA). A longer baseline than this can only be in wavelengths.
SURELY_WAVELENGTHS = 40_000
# Past this, a number is a fill value or a misread column, and would overflow the sums.
LARGEST_NUMBER = 1e30
CHUNK_SAMPLES = 2**20
# A table with more frequencies than this is labelled by their mean alone.
MAX_WINDOWS = 8192
# A table gives no channel width.
NOMINAL_WIDTH_HZ = 1.0


@dataclass(frozen=True, eq=False)
class LoadedPart:
    """A `Part` that is already in memory."""

    chunk: Chunk

    def chunks(self) -> Iterator[Chunk]:
        yield self.chunk


def open_uv_tables(paths: Sequence[Path], selection: Selection) -> Observation:
    """Read tables of one target whole. Each counts as a data set with its own noise scale."""
    tables, reasons = {}, []
    for dataset, path in enumerate(map(Path, paths)):
        try:
            tables[dataset] = _read(path, selection)
        except NoDataError as reason:
            reasons.append((path, reason))
    go_on_without(reasons, len(paths))
    has_frequency = all(table.frequency_hz is not None for table in tables.values())
    windows: list[Window] = []
    parts: list[LoadedPart] = []
    for dataset, table in tables.items():
        # With no frequency, a nominal wavelength of one metre leaves u and v as they are.
        frequency_hz = table.frequency_hz if has_frequency else None
        for spw, (centre_hz, rows) in enumerate(_by_frequency(frequency_hz, table.weights)):
            for start in range(0, len(rows), CHUNK_SAMPLES):
                some = rows[start : start + CHUNK_SAMPLES]
                chunk = Chunk(
                    pointing=Pointing(dataset=dataset),
                    window=len(windows),
                    uvw_m=_with_w(table.uv[some]) * (SPEED_OF_LIGHT / centre_hz),
                    frequency_hz=np.array([centre_hz]),
                    values=table.values[some, None],
                    weights=table.weights[some, None],
                    n_invalid=0 if spw or start else table.n_invalid,
                )
                parts.append(LoadedPart(chunk))
            windows.append(_window(dataset, spw, centre_hz))
    return Observation(
        paths=tuple(map(Path, paths)),
        target="",
        phase_centre=None,
        pointings=tuple(Pointing(dataset=dataset) for dataset in tables),
        windows=tuple(windows),
        has_frequency=has_frequency,
        time_range_s=None,
        site_itrf_m=None,
        uvw_sample=_with_w(even_sample(np.concatenate([table.uv for table in tables.values()]))),
        n_samples=sum(len(table.uv) + table.n_invalid for table in tables.values()),
        parts=tuple(parts),
        repeats=tuple(repeats_among(tables, paths)),
    )


def parse_frequency_or_wavelength(text: str) -> float:
    """--frequency in Hz, from "230GHz" or "1.3mm"."""
    value = parse_quantity(text, FREQUENCY_UNITS | WAVELENGTH_UNITS_M, "--frequency")
    is_frequency = unit_of(text).lower().endswith("hz")
    frequency_hz = value if is_frequency or value == 0 else SPEED_OF_LIGHT / value
    if not LOWEST_FREQUENCY_HZ <= frequency_hz <= HIGHEST_FREQUENCY_HZ:
        raise InputError(f"--frequency {text} is out of range; give 1MHz to 1000THz")
    return frequency_hz


def _read(path: Path, selection: Selection) -> Columns:
    """One file's usable samples, with `uv` in wavelengths."""
    columns = read_columns(path)
    numbers = (*columns.uv.T, columns.values, columns.weights)
    valid = np.all([np.abs(each) < LARGEST_NUMBER for each in numbers], axis=0)
    valid &= columns.weights > 0
    if not valid.any():
        raise NoDataError(f"{path} has no unflagged row with finite numbers and a positive weight")
    frequency_hz = _frequencies(columns, selection.frequency, path)
    longest = float(np.hypot(*columns.uv[valid].T).max())
    unit = _uv_unit(columns, selection.uv_unit, longest, path)
    keep = valid.copy()
    keep[valid] = ~_copies(columns.uv[valid], columns.values[valid])
    if copies := np.count_nonzero(valid & ~keep):
        logger.warning(
            "%s holds %d conjugate copies or repeats of its own samples; they are left out",
            path.name,
            copies,
        )
    frequency_hz = None if frequency_hz is None else frequency_hz[keep]
    return Columns(
        uv=columns.uv[keep] * _wavelengths_per(unit, frequency_hz, path),
        values=columns.values[keep].conj() if selection.conjugate else columns.values[keep],
        weights=columns.weights[keep],
        frequency_hz=frequency_hz,
        n_invalid=int(np.count_nonzero(~valid)),
    )


def _frequencies(columns: Columns, given: str, path: Path) -> Floats | None:
    if not given:
        return columns.frequency_hz
    frequency_hz = parse_frequency_or_wavelength(given)
    stated = columns.frequency_hz
    if stated is not None and np.ptp(stated) > 0:
        raise InputError(f"{path} gives each sample's frequency; leave --frequency out")
    if stated is not None and not np.isclose(stated[0], frequency_hz, rtol=0.01):
        logger.warning("--frequency %s replaces the %.4g GHz in %s", given, stated[0] / 1e9, path)
    return np.full(len(columns.uv), frequency_hz)


def _uv_unit(columns: Columns, given: str, longest: float, path: Path) -> str:
    """The user's word, else the file's, else wavelengths if nothing else is plausible."""
    stated = _known_unit(columns.uv_unit)
    if given:
        if not (unit := _known_unit(given)):
            raise InputError(f"--uv-unit {given!r} is unknown; use {_UNIT_NAMES}")
        if stated not in (None, unit):
            logger.warning("--uv-unit %s replaces the unit %s in %s", unit, stated, path)
        return unit
    if stated:
        return stated
    if columns.uv_unit:
        raise InputError(
            f"{path} has u and v in {columns.uv_unit!r}; give --uv-unit ({_UNIT_NAMES})"
        )
    if longest > SURELY_WAVELENGTHS:
        logger.info("%s gives no unit for u and v: taking wavelengths", path.name)
        return "lambda"
    if columns.is_uvplot:
        logger.info("%s gives no unit for u and v: taking metres, as uvplot writes", path.name)
        return "m"
    raise InputError(
        f"{path} gives no unit for u and v, and its longest baseline, {longest:.4g}, could be in "
        f"metres or kilo-wavelengths. Give --uv-unit ({_UNIT_NAMES}), and for metres --frequency"
    )


_UNIT_NAMES = "m, km, lambda, klambda or Mlambda"


def _known_unit(written: str) -> str | None:
    text = re.sub(r"[\s$\\-]", "", written).lower().replace("kilo", "k").replace("mega", "m")
    text = re.sub(r"λ|wavelengths?|lambdas?|lam$", "lambda", text)
    text = re.sub(r"met(er|re)s?", "m", text)
    return next((u for u in (*LENGTH_UNITS_M, *WAVELENGTH_COUNT_UNITS) if u.lower() == text), None)


def _wavelengths_per(unit: str, frequency_hz: Floats | None, path: Path) -> Floats | float:
    if unit in WAVELENGTH_COUNT_UNITS:
        return WAVELENGTH_COUNT_UNITS[unit]
    if frequency_hz is None:
        raise InputError(
            f"{path} has u and v in the unit {unit} (--uv-unit {unit}), but no frequency to turn "
            "them into wavelengths. Give --frequency, as in 230GHz or 1.3mm"
        )
    return LENGTH_UNITS_M[unit] * frequency_hz[:, None] / SPEED_OF_LIGHT


def _copies(uv: Floats, values: Complexes) -> Bools:
    """Samples that repeat another, as they are or mirrored: V(−u, −v) = V(u, v)*."""
    sign = np.where(np.where(uv[:, 0] == 0, uv[:, 1], uv[:, 0]) < 0, -1.0, 1.0)
    # Adding zero turns −0.0 into 0.0, so that equal numbers have equal bits.
    columns = [*(uv.T * sign), values.real, values.imag * sign]
    keys = reduce(scramble, ((each.astype(float) + 0.0).view(np.int64) for each in columns))
    order = np.argsort(-sign, kind="stable")
    copies = np.ones(len(uv), bool)
    copies[order[np.unique(keys[order], return_index=True)[1]]] = False
    return copies


def _by_frequency(frequency_hz: Floats | None, weights: Floats) -> list[tuple[float, Ints]]:
    """Each distinct frequency, and the rows that have it."""
    count = len(weights)
    if frequency_hz is None:
        return [(SPEED_OF_LIGHT, np.arange(count))]
    order = np.argsort(frequency_hz, kind="stable")
    distinct, starts = np.unique(frequency_hz[order], return_index=True)
    if len(distinct) > MAX_WINDOWS:
        return [(float(np.average(frequency_hz, weights=weights)), np.arange(count))]
    return list(zip(distinct.tolist(), np.split(order, starts[1:]), strict=True))


def _window(dataset: int, spw: int, centre_hz: float) -> Window:
    return Window(
        dataset=dataset,
        spw=spw,
        channels=(0,),
        frequency_hz=np.array([centre_hz]),
        width_hz=np.array([NOMINAL_WIDTH_HZ]),
        frame="",
    )


def _with_w(uv: Floats) -> Floats:
    return np.pad(uv, ((0, 0), (0, 1)))
