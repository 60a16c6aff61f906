"""Find the columns of a uv table, in a text file or a NumPy .npz archive."""

import logging
import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from brfp_radio.arrays import Complexes, Floats
from brfp_radio.errors import InputError
from brfp_radio.io.tables.headings import plain_name, unit_in
from brfp_radio.io.tables.text import MAX_ROWS, TextTable, first_bytes, read_table
from brfp_radio.io.vis.uvtable.units import in_base_units, is_flux_unit
from brfp_radio.measure.grid import SPEED_OF_LIGHT

logger = logging.getLogger(__name__)

USUAL_ORDER = ("u", "v", "real", "imag", "weight")
ALIASES = {
    "u": ("u", "uu"),
    "v": ("v", "vv"),
    "w": ("w", "ww"),
    "values": ("vis", "data", "visibility", "visibilities"),
    "real": ("re", "real", "rev", "realv", "vre", "vreal", "datare", "visre", "revis", "realpart"),
    "imag": ("im", "imag", "imv", "imagv", "vim", "vimag", "dataim", "visim", "imvis", "imaginary"),
    "weight": ("weight", "weights", "wgt", "wgts", "wt", "wts", "we"),
    "sigma": ("sigma", "sig", "err", "error", "std", "rms", "noise", "uncertainty", "isigma"),
    "frequency": ("freq", "freqs", "frequency", "frequencies", "nu", "chanfreq"),
    "flag": ("flag", "flags", "flagged"),
    "amplitude": ("amp", "ampl", "amplitude", "iamp", "visamp", "abs", "absv"),
    "phase": ("phase", "pha", "phs", "phi", "iphase", "visphase", "visphi", "arg", "argv"),
}
# The sets of columns that give a visibility. The first that is complete is used.
_FORMS = ({"values"}, {"real", "imag"}, {"amplitude", "phase"})
_ROLE_OF = {alias: role for role, aliases in ALIASES.items() for alias in aliases}
_WAVELENGTH_NOTE = re.compile(r"wavelength\s*\[m\]\s*=\s*(\d+(?:[.,]\d*)?(?:e[+-]?\d+)?)", re.I)
# Weights are negative only where flagged; any other column is so about half the time.
MOST_NEGATIVE_WEIGHTS = 1 / 3
# No array observes below this, so a smaller number is a frequency in some other unit.
LOWEST_FREQUENCY_HZ = 1e6


@dataclass(frozen=True, kw_only=True, eq=False)
class Columns:
    """A table's samples. As read, they are unchecked, with u and v in the table's own unit.

    Attributes
    ----------
    uv : ndarray, shape (n, 2)
    values, weights : ndarray, shape (n,)
    frequency_hz : ndarray, shape (n,), or None
    uv_unit : str
        As the file writes it, or "".
    is_uvplot : bool
        Whether the file carries uvplot's note of the wavelength.
    n_invalid : int
        How many samples were left out as unusable.
    """

    uv: Floats
    values: Complexes
    weights: Floats
    frequency_hz: Floats | None
    uv_unit: str = ""
    is_uvplot: bool = False
    n_invalid: int = 0


def read_columns(path: Path) -> Columns:
    """Read either kind of file, whatever its name."""
    is_zip = first_bytes(path, 4) in (b"PK\3\4", b"PK\5\6")
    table = None if is_zip else read_table(path, min_columns=4)
    try:
        return _from_archive(path) if table is None else _from_text(table, path.name)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _from_text(table: TextTable, name: str) -> Columns:
    places = _places(table)
    units = {role: _unit(table.names[at] if table.names else "") for role, at in places.items()}
    given = {role: table.values[:, place] for role, place in places.items()}
    arrays = in_base_units(given, units, table.preamble, name)
    note = _WAVELENGTH_NOTE.search("\n".join(table.preamble))
    if note and (wavelength_m := float(note[1].replace(",", "."))):
        arrays.setdefault("frequency", np.full(len(table.values), SPEED_OF_LIGHT / wavelength_m))
    return _columns(arrays, uv_unit=_uv_unit(units), is_uvplot=note is not None)


def _role(heading: str) -> str | None:
    return _ROLE_OF.get(plain_name(heading))


def _unit(heading: str) -> str:
    unit = unit_in(heading)
    # The brackets of Re(V) hold no unit.
    return "" if unit.lower() in ("v", "vis") else unit


def _uv_unit(units: dict[str, str]) -> str:
    if units["u"] and units["v"] and units["u"] != units["v"]:
        raise InputError(f"u is in {units['u']} but v in {units['v']}; give both in one unit")
    return units["u"] or units["v"]


def _by_role(roles: list[str | None]) -> dict[str, int]:
    """Each role's place, without those that only repeat the visibility in another form."""
    form = next((each for each in _FORMS if each <= set(roles)), None)
    spare = set().union(*_FORMS) - form if form else set()
    places = {role: place for place, role in enumerate(roles) if role and role not in spare}
    if repeated := [role for role in places if roles.count(role) > 1]:
        raise InputError(f"two columns are headed as {repeated[0]}; keep one")
    return places


def _is_complete(roles: Collection[str]) -> bool:
    return any({"u", "v", *form} <= set(roles) for form in _FORMS)


def _places(table: TextTable) -> dict[str, int]:
    """Each role's column: by heading, or by the usual order where the headings allow it."""
    # Text holds no complex numbers.
    roles = [None if role == "values" else role for role in map(_role, table.names)]
    places = _by_role(roles)
    if "w" in places and not places.keys() & {"weight", "sigma"}:
        third_axis = places["w"] == 2 and (table.values[:, 2] < 0).any()
        places |= {} if third_axis else {"weight": places.pop("w")}
    if _is_complete(places) and (places.keys() & {"weight", "sigma"} or all(roles)):
        return places
    if table.values.shape[1] == len(USUAL_ORDER):
        middle = ("amplitude", "phase") if "phase" in places else USUAL_ORDER[2:4]
        last = "sigma" if is_flux_unit(table.unit(4)) else "weight"
        usual = {role: place for place, role in enumerate(("u", "v", *middle, last))}
        if places.items() <= usual.items():
            return usual
    found = ", ".join(table.names) or f"{table.values.shape[1]} columns without headings"
    raise InputError(
        f"cannot tell which columns to use (found {found}). A uv table has five, "
        "u v Re Im weight: in that order, or under a line with those headings, or with amp and "
        "phase for Re and Im"
    )


def _from_archive(path: Path) -> Columns:
    try:
        with np.load(path, allow_pickle=False) as archive:
            keys = _archive_keys(archive.files)
            sizes = {entry.filename: entry.file_size for entry in archive.zip.infolist()}
            if max(sizes.values()) > MAX_ROWS * np.dtype(complex).itemsize:
                raise InputError(f"holds over {MAX_ROWS:,} samples, the limit. Average or split it")
            arrays = {role: np.asarray(archive[key]) for role, key in keys.items()}
    except InputError:
        raise
    except Exception as error:  # zipfile, its codecs and NumPy raise a dozen kinds between them.
        if "pickle" in str(error):
            raise InputError(
                "holds Python objects, which are unsafe to load; save plain arrays"
            ) from None
        raise InputError(f"is damaged or cut short ({error})") from None
    for role, array in arrays.items():
        if array.dtype.kind not in ("c" if role == "values" else "biuf"):
            wanted = "complex" if role == "values" else "real"
            raise InputError(f"{keys[role]} must hold {wanted} numbers, not {array.dtype}")
    if keys["u"] == "uu":
        logger.warning(
            "%s is laid out for MPoL, whose tables usually hold conjugated visibilities. "
            "Without --conjugate such a sky is turned by 180 degrees",
            path.name,
        )
    units = {role: _unit(key) for role, key in keys.items()}
    arrays = in_base_units(_flattened(arrays, keys), units, (), path.name)
    return _columns(arrays, uv_unit=_uv_unit(units))


def _archive_keys(names: list[str]) -> dict[str, str]:
    # frank tells the visibilities from the coordinate by case alone.
    roles = ["values" if name == "V" and "v" in names else _role(name) for name in names]
    keys = {role: names[place] for role, place in _by_role(roles).items()}
    if "w" in keys and not keys.keys() & {"weight", "sigma"}:
        keys["weight"] = keys["w"]
    if not _is_complete(keys):
        raise InputError(
            f"holds the arrays {', '.join(names) or '(none)'}; a uv table needs u, v, "
            "a complex V (or Re and Im, or amp and phase) and weights"
        )
    return {role: key for role, key in keys.items() if role != "w"}


def _flattened(arrays: dict[str, Any], keys: dict[str, str]) -> dict[str, Any]:
    """Spread what is given once for each row, or for each channel, over all the samples."""
    data = next(role for role in ("values", "real", "amplitude") if role in arrays)
    shape = arrays[data].squeeze().shape
    if not 0 < arrays[data].size <= MAX_ROWS or len(shape) > 2:
        raise InputError(
            f"{keys[data]} has shape {shape}; give (samples,) or (channels, samples), "
            f"with the polarisations averaged and 1 to {MAX_ROWS:,} values"
        )
    flat = {}
    for role, given in arrays.items():
        array = given.squeeze()
        if array.ndim == 1 and len(shape) == 2 and shape.count(len(array)) == 1:
            array = array if len(array) == shape[1] else array[:, None]
        elif array.shape != shape and (array.ndim or role not in ("frequency", "weight", "sigma")):
            raise InputError(f"{keys[role]} has shape {given.shape}, but {keys[data]} has {shape}")
        flat[role] = np.broadcast_to(array, shape).ravel()
    return flat


def _columns(arrays: dict[str, Any], *, uv_unit: str = "", is_uvplot: bool = False) -> Columns:
    if "flag" in arrays:
        arrays = {role: array[arrays["flag"] == 0] for role, array in arrays.items()}
    frequency_hz = arrays.get("frequency")
    if (
        frequency_hz is not None
        and not (np.isfinite(frequency_hz) & (frequency_hz >= LOWEST_FREQUENCY_HZ)).all()
    ):
        raise InputError(f"has a frequency of {frequency_hz.min():g}; give every one in Hz")
    with np.errstate(all="ignore"):
        values, weights = _values(arrays), _weights(arrays)
    return Columns(
        uv=np.column_stack([arrays["u"], arrays["v"]]).astype(float),
        values=values.astype(complex),
        weights=weights,
        frequency_hz=None if frequency_hz is None else frequency_hz.astype(float),
        uv_unit=uv_unit,
        is_uvplot=is_uvplot,
    )


def _values(arrays: dict[str, Any]) -> Any:
    if "amplitude" not in arrays:
        return arrays["values"] if "values" in arrays else arrays["real"] + 1j * arrays["imag"]
    if (arrays["amplitude"] < 0).any():
        raise InputError("has a negative amplitude; if these are Re and Im, head them so")
    return arrays["amplitude"] * np.exp(1j * arrays["phase"])


def _weights(arrays: dict[str, Any]) -> Floats:
    if "weight" in arrays:
        weights = arrays["weight"].astype(float)
        if np.count_nonzero(weights < 0) > MOST_NEGATIVE_WEIGHTS * len(weights):
            raise InputError(
                "over a third of the weights are negative, so the columns are probably not "
                "u v Re Im weight. Name them, or remove the flagged rows"
            )
        return weights
    if "sigma" in arrays:
        return np.where(arrays["sigma"] > 0, arrays["sigma"].astype(float) ** -2, 0.0)
    logger.warning("The table has no weights: all samples count equally")
    return np.ones(len(arrays["u"]))
