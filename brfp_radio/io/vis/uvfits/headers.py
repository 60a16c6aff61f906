"""The header and the AIPS tables of a UVFITS file, checked and read into memory."""

import re
import warnings
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from brfp_radio.errors import InputError
from brfp_radio.io.vis.uvfits.groups import AXES, GroupFormat, Parameter, require_bytes

_DTYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_TABLES = ("AIPS AN", "AIPS FQ", "AIPS SU", "AIPS NX", "AIPS FG")


@dataclass(frozen=True, eq=False)
class Extension:
    """A binary table."""

    header: fits.Header
    columns: dict[str, np.ndarray]


@dataclass(frozen=True, kw_only=True, eq=False)
class Headers:
    """Everything in a UVFITS file but its groups. `axes` holds FITS axis numbers by CTYPE."""

    path: Path
    primary: fits.Header
    axes: dict[str, int]
    layout: GroupFormat
    tables: dict[str, list[Extension]]

    def table(self, name: str) -> dict[str, np.ndarray] | None:
        """The columns of the table of that name with the highest version."""
        return self.tables[name][-1].columns if self.tables[name] else None

    def axis(self, name: str) -> tuple[float, float, float]:
        """CRVAL, CDELT and CRPIX."""
        value, step, pixel = (
            float(self.primary.get(f"{key}{self.axes.get(name, 0)}", default))
            for key, default in (("CRVAL", 0.0), ("CDELT", 1.0), ("CRPIX", 1.0))
        )
        return value, step, pixel


def read_headers(path: Path) -> Headers:
    """Raises InputError for a file that is not UVFITS or is cut short, and may let astropy's own
    errors through for one that is damaged."""
    # Our own checks replace astropy's warnings about truncation and old conventions.
    with warnings.catch_warnings(), path.open("rb") as file:
        warnings.simplefilter("ignore", AstropyWarning)
        primary = fits.Header.fromfile(file)
        if not primary.get("GROUPS"):
            raise InputError(
                f"{path} is FITS, but not UVFITS: it has no random groups. Give visibilities, not "
                "an image. CASA's importfitsidi converts FITS-IDI; from AIPS, export with FITTP."
            )
        axes = _axes(primary)
        layout = _layout(path, primary, axes, file.tell())
        require_bytes(path, layout.offset + layout.n_groups * layout.group_bytes)
        return Headers(path=path, primary=primary, axes=axes, layout=layout, tables=_tables(path))


def _stem(name: Any) -> str:
    """'UU---SIN' and 'RA---SIN' without their projection."""
    return re.sub(r"-+(SIN)?$", "", str(name).strip().upper())


def _axes(primary: fits.Header) -> dict[str, int]:
    numbers = range(2, primary["NAXIS"] + 1)
    return {_stem(primary.get(f"CTYPE{number}", number)): number for number in numbers}


def _layout(path: Path, primary: fits.Header, axes: dict[str, int], offset: int) -> GroupFormat:
    parameters = tuple(
        Parameter(
            name=_stem(primary[f"PTYPE{number}"]).removeprefix("_"),
            scale=float(primary.get(f"PSCAL{number}", 1.0)),
            zero=float(primary.get(f"PZERO{number}", 0.0)),
        )
        for number in range(1, primary["PCOUNT"] + 1)
    )
    names = {each.name for each in parameters}
    pair = ("ANTENNA1", "ANTENNA2") if "ANTENNA1" in names else ("BASELINE",)
    missing = [name for name in ("UU", "VV", "WW", "DATE", *pair) if name not in names]
    if missing := missing + [name for name in AXES[1:] if name not in axes]:
        raise InputError(
            f"{path} is not UVFITS as we know it: it lacks {', '.join(missing)}. "
            "Export it again, with baselines in the SIN projection."
        )
    # C order, with one axis more to stand for an IF axis that is absent.
    highest = primary["NAXIS"]
    shape = (*(int(primary[f"NAXIS{number}"]) for number in range(highest, 1, -1)), 1)
    known = [highest - axes.get(name, 1) for name in AXES]
    order = (*known, *(axis for axis in range(len(shape)) if axis not in known))
    if (
        min(shape) < 1
        or prod(shape[axis] for axis in order[4:]) > 1
        or shape[order[3]] not in (2, 3)
    ):
        raise ValueError(f"its groups have the shape {shape[:-1]}")
    if primary["GCOUNT"] < 1:
        raise InputError(f"{path} has no rows. Check the selection that made it.")
    return GroupFormat(
        offset=offset,
        n_groups=int(primary["GCOUNT"]),
        dtype=_DTYPES[primary["BITPIX"]],
        parameters=parameters,
        shape=shape,
        order=order,
        scale=float(primary.get("BSCALE", 1.0)),
        zero=float(primary.get("BZERO", 0.0)),
    )


def _tables(path: Path) -> dict[str, list[Extension]]:
    tables: dict[str, list[Extension]] = {name: [] for name in _TABLES}
    with fits.open(path, memmap=False, lazy_load_hdus=False) as hdus:
        for hdu in sorted(hdus[1:], key=lambda hdu: hdu.ver):
            require_bytes(path, hdu.fileinfo()["datLoc"] + hdu.size)
            if hdu.name in tables and hdu.header["NAXIS2"] > 0:
                columns = {name.upper(): np.array(hdu.data[name]) for name in hdu.columns.names}
                tables[hdu.name].append(Extension(hdu.header, columns))
        last = hdus[-1].fileinfo()
    with path.open("rb") as file:
        file.seek(last["datLoc"] + last["datSpan"])
        if (rest := file.read(8)) and b"XTENSION".startswith(rest):
            raise InputError(f"{path} is truncated, in the header of a table. Copy it again.")
    return tables
