"""Read antenna layouts: CASA's .cfg files, plain tables, and layouts known by name."""

import logging
import re
from dataclasses import replace
from difflib import get_close_matches
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.errors import InputError
from brfp_radio.io.tables.text import TextTable, read_table
from brfp_radio.io.tables.utm import DATUMS, utm_to_itrf
from brfp_radio.measure.antennas.example_layouts import EXAMPLE_LAYOUTS, example_layout
from brfp_radio.measure.antennas.synthesis import ALMA, Layout, Site
from brfp_radio.paths import expanded

logger = logging.getLogger(__name__)

MAX_ANTENNAS = 4096
DEFAULT_DIAMETER_M = 12.0
# Geocentric positions lie within this much of the ellipsoid; local offsets, within it of zero.
NEAR_GROUND_M = 20e3
LOCAL_REACH_M = 2000e3
SITES = {
    "ALMA": ALMA,
    "ALMASD": ALMA,
    "ACA": Site.from_degrees(-67.75487666, -23.02781576, 5056.8),
    "ATCA": Site.from_degrees(149.550139, -30.312885, 236.9),
    "MEERKAT": Site.from_degrees(21.4439, -30.7132, 1050.0),
    "NOEMA": Site.from_degrees(5.907917, 44.633889, 2560.0),
    "SMA": Site.from_degrees(-155.477522, 19.8242, 4080.0),
    "VLA": Site.from_degrees(-107.618334, 34.078813, 2114.9),
}
COLUMN_NAMES = (
    ("east", "e", "x", "easting", "utmx"),
    ("north", "n", "y", "northing", "utmy"),
    ("up", "u", "z", "height", "elevation", "el", "altitude", "alt"),
    ("diameter", "diam", "d", "dish", "dishdiameter"),
)
LENGTH_UNITS_M = {"": 1.0, "m": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "ft": 0.3048}


def read_layout(source: Path | str) -> Layout:
    """Read a file, or find a name among our own layouts and those of casadata."""
    path = find_layout(source)
    if path is None:
        return example_layout(str(source))
    # In a .cfg file the fifth column names the pad, even where it is a number.
    max_columns = 4 if path.suffix == ".cfg" else None
    table = read_table(path, min_columns=2, max_columns=max_columns, max_rows=MAX_ANTENNAS)
    try:
        return _layout(table)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def find_layout(source: Path | str) -> Path | None:
    """The file that `source` stands for, or None for one of our own layouts."""
    path = expanded(source)
    if path.is_file():
        return path
    if str(source) in EXAMPLE_LAYOUTS:
        return None
    stock = _casadata_layouts()
    name = str(source).removesuffix(".cfg")
    if name in stock:
        return stock[name]
    similar = get_close_matches(name, [*EXAMPLE_LAYOUTS, *stock])
    advice = f"Give a file, or one of: {', '.join(similar or EXAMPLE_LAYOUTS)}"
    if not stock:
        advice += ". CASA's layouts, such as alma.cycle10.5, need `pip install casadata`"
    raise InputError(f"{source} is neither a file nor a known layout. {advice}")


def is_layout(source: Path | str) -> bool:
    """Whether `source` is meant as a layout, and not as visibilities."""
    path = expanded(source)
    if not path.is_file():
        return str(source) in EXAMPLE_LAYOUTS or not path.is_dir()
    if path.suffix == ".cfg":
        return True
    try:
        table = read_table(path, min_columns=2, max_rows=MAX_ANTENNAS)
    except InputError:
        return False
    if table.find(*COLUMN_NAMES[0]) is not None or "coordsys" in _keys(table):
        return True
    return table.values.shape[1] <= len(COLUMN_NAMES) and table.find("v") is None


def _casadata_layouts() -> dict[str, Path]:
    spec = find_spec("casadata")
    folders = (spec and spec.submodule_search_locations) or ()
    return {path.stem: path for each in folders for path in Path(each).glob("*/alma/simmos/*.cfg")}


def _keys(table: TextTable) -> dict[str, str]:
    """The lines `# key=value` above the rows."""
    matches = (re.fullmatch(r'["#\s]+(\w+)\s*=\s*(.*?)[",;\s]*', line) for line in table.preamble)
    return {match[1].lower(): match[2] for match in matches if match}


def _layout(table: TextTable) -> Layout:
    keys = _keys(table)
    positions_m, diameter_m = _columns(table, is_cfg="coordsys" in keys)
    telescope = keys.get("observatory", "SIMULATED" if {"cofa", "coordsys"} & {*keys} else "ALMA")
    layout = Layout(itrf_m=_to_itrf(positions_m, keys), diameter_m=diameter_m, telescope=telescope)
    first, second = layout.pairs
    if (layout.itrf_m[first] == layout.itrf_m[second]).all():
        raise InputError("all the antennas stand at one position")
    if not (table.labels and all(table.labels)):
        return layout
    pads = tuple(labels[0] for labels in table.labels)
    names = tuple(labels[:2][-1] for labels in table.labels)
    return replace(layout, pads=pads, names=names if len({*names}) == len(names) else layout.names)


def _columns(table: TextTable, *, is_cfg: bool) -> tuple[Floats, Floats]:
    """Positions (antennas, 3) and diameters, by heading if there are any, else by order."""
    count, width = table.values.shape
    columns = [table.find(*aliases) for aliases in COLUMN_NAMES]
    if None in columns[:2]:
        if table.find("lon", "long", "longitude", "lat", "latitude") is not None:
            raise InputError("longitudes and latitudes are not read; give east, north, up")
        if not is_cfg and min(count, width) > 2 and (np.diff(table.values[:, 0]) == 1).all():
            raise InputError(
                "the first column seems to number the rows; add the headings id east north up"
            )
        columns = [index if index < width else None for index in range(4)]
    lengths_m = np.tile([0.0, 0.0, 0.0, DEFAULT_DIAMETER_M], (count, 1))
    for place, column in enumerate(columns):
        if column is not None:
            with np.errstate(over="ignore"):
                lengths_m[:, place] = table.values[:, column] * _metres_per(table.unit(column))
    if (bad := ~np.isfinite(lengths_m).all(axis=1) | (lengths_m[:, 3] <= 0)).any():
        raise InputError(f"row {bad.argmax() + 1} needs a finite position and a positive diameter")
    return lengths_m[:, :3], lengths_m[:, 3]


def _metres_per(unit: str) -> float:
    unit = re.sub("met(er|re)s?", "m", unit.lower())
    if unit not in LENGTH_UNITS_M:
        raise InputError(f"a column is in {unit!r}; give lengths in metres")
    return LENGTH_UNITS_M[unit]


def _to_itrf(positions_m: Floats, keys: dict[str, str]) -> Floats:
    system = keys.get("coordsys", "LOC").upper()[:3]
    if system == "UTM":
        return _from_utm(positions_m, keys)
    if system == "XYZ":
        if np.abs(positions_m).max() > 1e7 or any(
            abs(Site.from_itrf(each).height_m) > NEAR_GROUND_M for each in positions_m
        ):
            raise InputError("coordsys=XYZ needs Earth-centred metres; for offsets write LOC")
        return positions_m
    if system != "LOC":
        raise InputError(f"coordsys={keys['coordsys']} is unknown; use LOC, XYZ or UTM")
    if np.abs(positions_m).max() > LOCAL_REACH_M:
        raise InputError(
            "the positions are too large for local offsets; add the line '# coordsys=XYZ' or UTM"
        )
    site = _site(keys)
    return site.itrf_m + positions_m @ site.axes


def _site(keys: dict[str, str]) -> Site:
    if "cofa" in keys:
        try:
            longitude, latitude = map(float, keys["cofa"].split(","))
        except ValueError:
            longitude = latitude = np.nan
        if not (abs(longitude) <= 360 and abs(latitude) <= 90):
            raise InputError(f"COFA={keys['cofa']} is not a longitude,latitude in degrees")
        return Site.from_degrees(longitude, latitude)
    if not {"observatory", "coordsys"} & {*keys}:
        logger.info("The layout names no site: taking ALMA's")
        return ALMA
    if (name := keys.get("observatory", "").upper()) not in SITES:
        raise InputError(
            "local offsets need a site: add '# COFA=longitude,latitude' in degrees, "
            f"or '# observatory=' with one of {', '.join(SITES)}"
        )
    return SITES[name]


def _from_utm(positions_m: Floats, keys: dict[str, str]) -> Floats:
    zone, datum, hemisphere = (keys.get(key, "").upper() for key in ("zone", "datum", "hemisphere"))
    if (
        zone not in map(str, range(1, 61))
        or datum not in DATUMS
        or hemisphere[:1] not in ("N", "S")
    ):
        raise InputError(
            "coordsys=UTM needs the lines '# zone=' (1 to 60), '# hemisphere=' (N or S) "
            f"and '# datum=' ({', '.join(DATUMS)})"
        )
    if not ((positions_m[:, :2] >= 0) & (positions_m[:, :2] <= [1e6, 1e7])).all():
        raise InputError("UTM eastings lie between 0 and 1,000 km, northings below 10,000 km")
    return utm_to_itrf(positions_m, int(zone), datum, southern=hemisphere[0] == "S")
