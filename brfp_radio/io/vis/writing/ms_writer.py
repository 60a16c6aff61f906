"""Write a Measurement Set, one block of rows at a time."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from dataclasses import field as dataclass_field
from pathlib import Path
from typing import Any

import numpy as np
from arcae.lib.arrow_tables import Table, ms_descriptor

from brfp_radio.arrays import Bools, Complexes, Floats, Ints
from brfp_radio.io.frames import SPECSYS
from brfp_radio.io.vis.ms.catalogue import CORRELATIONS
from brfp_radio.io.vis.ms.fields import FRAME_CODES
from brfp_radio.measure.antennas.synthesis import Layout
from brfp_radio.measure.grid import Direction

CORRELATION_CODES = {name: code for code, name in CORRELATIONS.items()}
DIRECTION_CODES = {name: code for code, name in FRAME_CODES.items()}
ON_TARGET = "OBSERVE_TARGET#ON_SOURCE"
# Samples in one tile of a data column: half a megabyte of visibilities.
TILE_SAMPLES = 65_536
# An interval that covers any observation, as CASA writes it.
ALWAYS_S = 1e30

_STORED_AS: dict[str, Any] = {
    "boolean": np.bool_,
    "int": np.int32,
    "float": np.float32,
    "double": np.float64,
    "complex": np.complex64,
    "string": np.object_,
}


@dataclass(frozen=True, kw_only=True, eq=False)
class NewWindow:
    """Channel centres, which may descend, and their common width (positive)."""

    frequency_hz: Floats
    width_hz: float
    frame: str = "TOPO"
    rest_frequency_hz: float | None = None
    correlations: tuple[str, ...] = ("XX", "YY")
    name: str = ""


@dataclass(frozen=True, kw_only=True)
class NewField:
    """A named phase centre."""

    name: str
    direction: Direction


@dataclass(frozen=True, kw_only=True, eq=False)
class Header:
    """What the subtables hold.

    `optional_columns` declares more of the main table's standard array columns, such as
    CORRECTED_DATA or WEIGHT_SPECTRUM. Cells that no block fills stay undefined.
    """

    layout: Layout
    fields: tuple[NewField, ...]
    windows: tuple[NewWindow, ...]
    intents: tuple[str, ...] = (ON_TARGET,)
    optional_columns: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True, eq=False)
class NewRows:
    """A block of the main table. `window`, `field` and `intent` index the header's tuples.

    Attributes
    ----------
    time_s, antenna1, antenna2 : ndarray, shape (rows,)
    uvw_m : ndarray, shape (rows, 3)
    data : ndarray, shape (rows, channels, correlations)
    weight : broadcasts to (rows, correlations)
        1 / variance of the real part of one channel.
    flag : broadcasts to the shape of `data`
    columns : mapping
        Values of other columns by name, one for each row. They override the defaults.
    """

    time_s: Floats
    antenna1: Ints
    antenna2: Ints
    uvw_m: Floats
    data: Complexes
    weight: Floats | float = 1.0
    flag: Bools | bool = False
    interval_s: float = 30.0
    window: int = 0
    field: int = 0
    intent: int = 0
    scan: int = 1
    columns: Mapping[str, Any] = dataclass_field(default_factory=dict)


def write_measurement_set(path: Path, header: Header, blocks: Iterable[NewRows]) -> None:
    """Create the folder `path`, which must not exist, and stream `blocks` into it."""
    if Path(path).exists():
        raise FileExistsError(path)
    columns, managers = _main_description(header)
    start_s, end_s = np.inf, -np.inf
    with Table.ms_from_descriptor(str(path), table_desc=columns, dminfo=managers) as main:
        for rows in blocks:
            append_rows(main, _main_columns(rows, header), len(rows.time_s))
            start_s = min(start_s, rows.time_s.min() - rows.interval_s / 2)
            end_s = max(end_s, rows.time_s.max() + rows.interval_s / 2)
    source = ms_descriptor("SOURCE")
    source["REST_FREQUENCY"] = ms_descriptor("SOURCE", complete=True)["REST_FREQUENCY"]
    Table.ms_from_descriptor(str(path), "SOURCE", source).close()
    for name, records in _subtables(header, (start_s, end_s)).items():
        with Table.from_filename(str(Path(path, name)), readonly=False) as table:
            for record in records:
                append_rows(table, {key: [value] for key, value in record.items()}, 1)
            if name in ("FIELD", "SOURCE"):
                _declare_frames(table, header.fields, per_row=name == "FIELD")


def _main_description(header: Header) -> tuple[dict[str, Any], dict[str, Any]]:
    """The main table's columns, and tiled storage for those that hold every channel."""
    standard = ms_descriptor("MAIN", complete=True)
    columns = ms_descriptor("MAIN")
    columns["UVW"]["keywords"]["MEASINFO"]["Ref"] = "J2000"
    shapes = {(len(window.frequency_hz), len(window.correlations)) for window in header.windows}
    managers = {}
    for number, name in enumerate(("DATA", "FLAG", *header.optional_columns), 1):
        storage, managers[f"*{number}"] = tiled_storage(name, *max(shapes))
        columns[name] = standard[name] | storage
    return columns, managers


def tiled_storage(name: str, channels: int, correlations: int) -> tuple[dict[str, Any], ...]:
    """For a column with every channel: its description's part on storage, and its data manager."""
    kind, group = "TiledShapeStMan", f"Tiled{name}"
    tile = [correlations, channels, max(1, TILE_SAMPLES // (channels * correlations))]
    manager = {"TYPE": kind, "NAME": group, "COLUMNS": [name], "SPEC": {"DEFAULTTILESHAPE": tile}}
    return {"dataManagerType": kind, "dataManagerGroup": group, "ndim": 2}, manager


def _main_columns(rows: NewRows, header: Header) -> dict[str, Any]:
    window = header.windows[rows.window]
    shape = (len(rows.time_s), len(window.frequency_hz), len(window.correlations))
    if rows.data.shape != shape:
        raise ValueError(f"data must have shape {shape}, got {rows.data.shape}")
    weight = np.broadcast_to(rows.weight, shape[::2])
    return {
        "TIME": rows.time_s,
        "TIME_CENTROID": rows.time_s,
        "INTERVAL": rows.interval_s,
        "EXPOSURE": rows.interval_s,
        "ANTENNA1": rows.antenna1,
        "ANTENNA2": rows.antenna2,
        "UVW": rows.uvw_m,
        "DATA_DESC_ID": rows.window,
        "FIELD_ID": rows.field,
        "STATE_ID": rows.intent if header.intents else -1,
        "SCAN_NUMBER": rows.scan,
        "FLAG_ROW": False,
        "DATA": rows.data,
        "FLAG": np.broadcast_to(rows.flag, shape),
        "WEIGHT": weight,
        "SIGMA": np.where(weight > 0, weight, np.inf) ** -0.5,
        **rows.columns,
    }


def append_rows(table: Table, columns: Mapping[str, Any], count: int) -> None:
    """Add `count` rows. A scalar fills its column."""
    start = table.nrow()
    table.addrows(count)
    for name, given in columns.items():
        values = np.full(count, given) if np.ndim(given) == 0 else given
        stored = np.ascontiguousarray(values, _STORED_AS[table.getcoldesc(name)["valueType"]])
        table.putcol(name, stored, index=(slice(start, start + count),))


def _declare_frames(table: Table, fields: tuple[NewField, ...], *, per_row: bool) -> None:
    """Name the frame of each direction column: once, or row by row if the fields differ."""
    frames = [field.direction.frame for field in fields]
    for name in (name for name in table.columns() if "DIR" in name):
        measure: dict[str, Any] = {"Ref": frames[0]}
        if per_row and len(set(frames)) > 1:
            codes = name.title().replace("_", "") + "_Ref"
            storage = {"TYPE": "StandardStMan", "NAME": codes, "COLUMNS": [codes], "SPEC": {}}
            table.addcols({codes: table.getcoldesc("NUM_POLY") | {"comment": ""}}, {"*1": storage})
            table.putcol(codes, np.array([DIRECTION_CODES[frame] for frame in frames], np.int32))
            measure = {
                "VarRefCol": codes,
                "TabRefTypes": list(DIRECTION_CODES),
                "TabRefCodes": list(DIRECTION_CODES.values()),
            }
        table.removecolkeyword(name, "MEASINFO")
        table.putcolkeywords(name, {"MEASINFO": {"type": "direction", **measure}})


def _subtables(header: Header, span_s: tuple[float, float]) -> dict[str, list[dict[str, Any]]]:
    """The rows of each subtable."""
    layout, windows, fields = header.layout, header.windows, header.fields
    antennas = range(len(layout.names))
    setups = list(dict.fromkeys(window.correlations for window in windows))
    hands = "RL" if setups[0][0][0] in "RL" else "XY"
    return {
        "ANTENNA": [_antenna(layout, number) for number in antennas],
        "FEED": [_feed(number, hands) for number in antennas],
        "POLARIZATION": [_polarization(setup) for setup in setups],
        "SPECTRAL_WINDOW": [_spectral_window(window) for window in windows],
        "DATA_DESCRIPTION": [
            {"SPECTRAL_WINDOW_ID": spw, "POLARIZATION_ID": setups.index(window.correlations)}
            for spw, window in enumerate(windows)
        ],
        "FIELD": [_field(field, number, span_s[0]) for number, field in enumerate(fields)],
        "SOURCE": [
            _source(field, window) | {"SOURCE_ID": number, "SPECTRAL_WINDOW_ID": spw}
            for number, field in enumerate(fields)
            for spw, window in enumerate(windows)
        ],
        "STATE": [{"OBS_MODE": intent, "SIG": True} for intent in header.intents],
        "PROCESSOR": [{"TYPE": "CORRELATOR"}],
        "OBSERVATION": [
            {"TELESCOPE_NAME": layout.telescope, "TIME_RANGE": span_s, "OBSERVER": "brfp-radio"}
        ],
    }


def _antenna(layout: Layout, number: int) -> dict[str, Any]:
    return {
        "NAME": layout.names[number],
        "STATION": layout.pads[number],
        "POSITION": layout.itrf_m[number],
        "OFFSET": np.zeros(3),
        "DISH_DIAMETER": layout.diameter_m[number],
        "TYPE": "GROUND-BASED",
        "MOUNT": "ALT-AZ",
    }


def _feed(antenna: int, hands: str) -> dict[str, Any]:
    return {
        "ANTENNA_ID": antenna,
        "SPECTRAL_WINDOW_ID": -1,
        "BEAM_ID": -1,
        "INTERVAL": ALWAYS_S,
        "NUM_RECEPTORS": 2,
        "POLARIZATION_TYPE": list(hands),
        "POL_RESPONSE": np.eye(2),
        "RECEPTOR_ANGLE": [0.0, np.pi / 2 if hands == "XY" else 0.0],
        "BEAM_OFFSET": np.zeros((2, 2)),
        "POSITION": np.zeros(3),
    }


def _polarization(correlations: tuple[str, ...]) -> dict[str, Any]:
    return {
        "NUM_CORR": len(correlations),
        "CORR_TYPE": [CORRELATION_CODES[name] for name in correlations],
        "CORR_PRODUCT": [[name[0] in "YL", name[-1] in "YL"] for name in correlations],
    }


def _spectral_window(window: NewWindow) -> dict[str, Any]:
    frequency_hz = window.frequency_hz
    width_hz = np.full(len(frequency_hz), window.width_hz)
    descends = frequency_hz[-1] < frequency_hz[0]
    return {
        "NAME": window.name,
        "NUM_CHAN": len(frequency_hz),
        "CHAN_FREQ": frequency_hz,
        "REF_FREQUENCY": frequency_hz[0],
        "MEAS_FREQ_REF": list(SPECSYS).index(window.frame),
        "CHAN_WIDTH": -width_hz if descends else width_hz,
        "EFFECTIVE_BW": width_hz,
        "RESOLUTION": width_hz,
        "TOTAL_BANDWIDTH": width_hz.sum(),
        "NET_SIDEBAND": 1,
    }


def _field(field: NewField, number: int, time_s: float) -> dict[str, Any]:
    centre = [[field.direction.ra_rad, field.direction.dec_rad]]
    directions = dict.fromkeys(("PHASE_DIR", "DELAY_DIR", "REFERENCE_DIR"), centre)
    return {"NAME": field.name, "SOURCE_ID": number, "TIME": time_s, **directions}


def _source(field: NewField, window: NewWindow) -> dict[str, Any]:
    record = {
        "NAME": field.name,
        "DIRECTION": [field.direction.ra_rad, field.direction.dec_rad],
        "PROPER_MOTION": np.zeros(2),
        "INTERVAL": ALWAYS_S,
    }
    if window.rest_frequency_hz is None:
        return record
    return record | {"NUM_LINES": 1, "REST_FREQUENCY": [window.rest_frequency_hz]}
