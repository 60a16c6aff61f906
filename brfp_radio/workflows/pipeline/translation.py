"""From the arguments of a tclean call, in any of its spellings, to our settings."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from brfp_radio.errors import InputError
from brfp_radio.paths import expanded
from brfp_radio.quantities import unit_of
from brfp_radio.workflows.pipeline.parameters import (
    OF_MOSAICS,
    PARAMETERS,
    RETIRED,
    Fate,
)

_SELECTIONS = ("field", "spw", "timerange", "uvrange", "antenna", "scan", "observation", "intent")
# The w term is corrected wherever it matters, whichever of these is named.
_PLAIN_GRIDDERS = ("standard", "ft", "gridft", "widefield", "wproject", "wprojectft")
_MOSAIC_GRIDDERS = ("mosaic", "mosaicft", "ftmosaic", "imagemosaic")
_OTHER_GRIDDERS = "beams that turn or squint are not modelled; use standard, wproject or mosaic"
_DECONVOLVERS = (
    *("hogbom", "clark", "clark_exp", "clarkstokes", "clarkstokes_exp"),
    *("multiscale", "mtmfs", "mem", "asp"),
)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)


@dataclass(frozen=True, kw_only=True)
class Request:
    """What a call asks for. `keywords` are those of `brfp_radio.image`.

    Attributes
    ----------
    has_terms : bool
        Whether CASA's images are named by their Taylor terms.
    least_pb : float
        They are masked where the primary beam is no higher. Zero masks nothing.
    not_needed : tuple of str
        The arguments that were given and have no use here.
    """

    vis: tuple[Path, ...]
    imagename: str
    keywords: dict[str, Any]
    has_terms: bool
    pbcor: bool
    least_pb: float
    not_needed: tuple[str, ...]


def named_arguments(positional: Sequence[Any], keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments by name, as plain numbers, strings and lists."""
    if len(positional) > len(PARAMETERS):
        raise InputError(f"tclean takes at most {len(PARAMETERS)} arguments")
    given = dict(zip(PARAMETERS, positional, strict=False))
    if twice := given.keys() & keywords.keys():
        raise InputError(f"{min(twice)} is given twice, by position and by name")
    return {
        name: _plain(each) for name, each in (given | dict(keywords)).items() if each is not None
    }


def translated(given: Mapping[str, Any]) -> Request:
    """`given` is from `named_arguments`, and may hold only tclean's own."""
    if unknown := given.keys() - {*PARAMETERS, *RETIRED}:
        raise InputError(f"tclean has no parameter {min(unknown)!r}; remove it")
    call = {name: each.default for name, each in PARAMETERS.items()} | dict(given)
    is_mosaic = (
        _choice(call, "gridder", _PLAIN_GRIDDERS + _MOSAIC_GRIDDERS, _OTHER_GRIDDERS)
        in _MOSAIC_GRIDDERS
    )
    idle = {name for name in given if name in RETIRED or PARAMETERS[name].fate is Fate.NOT_NEEDED}
    idle |= set() if is_mosaic else given.keys() & {*OF_MOSAICS, "mosweight"}
    for name in given.keys() - idle:
        if PARAMETERS[name].fate is Fate.REFUSED and not _is_default(name, call[name]):
            raise _refusal(call, name, PARAMETERS[name].remedy)
    keywords = _data(call) | _grid(call) | _spectrum(call, idle) | _beam(call, is_mosaic, idle)
    has_terms = _choice(call, "deconvolver", _DECONVOLVERS, "it is not one of tclean's") == "mtmfs"
    if has_terms and call["nterms"] != 1:
        keywords["nterms"] = call["nterms"]
    elif not has_terms:
        idle |= {"deconvolver", "nterms"}
    if mask := "\n".join(map(str, _items(call["mask"]))):
        keywords |= {"mask": mask} if call["usemask"] == "user" else {}
        idle |= set() if call["usemask"] == "user" else {"mask"}
    vis, names = _items(call["vis"]), _items(call["imagename"])
    if not vis or len(names) != 1:
        raise InputError("tclean needs vis, and one imagename")
    return Request(
        vis=tuple(expanded(str(each)) for each in vis),
        imagename=str(names[0]),
        keywords=keywords,
        has_terms=has_terms,
        pbcor=bool(call["pbcor"]),
        least_pb=keywords["pblimit"],
        not_needed=tuple(name for name in given if name in idle),
    )


def _data(call: Mapping[str, Any]) -> dict[str, Any]:
    column = str(call["datacolumn"]).lower()
    columns = {"": "auto", "corrected": "auto", "corrected_data": "auto", "observed": "data"}
    selections = {name: call[name] for name in _SELECTIONS if _items(call[name])}
    return selections | {"datacolumn": columns.get(column, column), "stokes": call["stokes"] or "I"}


def _grid(call: Mapping[str, Any]) -> dict[str, Any]:
    sides = [
        int(x) if isinstance(x, float) and x.is_integer() else x for x in _items(call["imsize"])
    ]
    return {
        "imsize": sides,
        "cell": [_with_unit(each, "arcsec") for each in _items(call["cell"]) or [1]],
        "phasecenter": " ".join(map(str, _items(call["phasecenter"]))),
    }


def _spectrum(call: Mapping[str, Any], idle: set[str]) -> dict[str, Any]:
    modes = "mfs", "cont", "cube", "cubedata", "cubesource"
    remedy = "use mfs, cube, cubedata or cubesource"
    mode, frame = _choice(call, "specmode", modes, remedy), str(call["outframe"] or "LSRK").upper()
    if mode in ("mfs", "cont"):
        idle |= {"nchan", "start", "width", "veltype", "restfreq", "interpolation"}
        idle |= {"perchanweightdensity"}
        reference = _with_unit(call["reffreq"], "Hz") if call["reffreq"] else "midband"
        return {"reffreq": f"{reference} {frame}"}
    idle |= {"reffreq"} if mode == "cube" else {"reffreq", "outframe"}
    start, width = (_channel_or_quantity(call[name]) for name in ("start", "width"))
    veltype = str(call["veltype"]).lower() or "radio"
    if veltype not in ("radio", "optical"):
        if any(unit_of(each).lower().endswith("/s") for each in (start, width)):
            raise _refusal(call, "veltype", "use radio or optical, or give frequencies")
        idle |= {"veltype"}
    rest = _items(call["restfreq"])
    return {
        "specmode": mode,
        "nchan": call["nchan"],
        "start": start,
        "width": width,
        "veltype": None if "veltype" in idle else veltype,
        "outframe": frame if mode == "cube" else None,
        "restfreq": _with_unit(rest[0], "Hz") if rest else None,
        "interpolation": _choice(call, "interpolation", ("linear", "nearest"), "use linear"),
    }


def _beam(call: Mapping[str, Any], is_mosaic: bool, idle: set[str]) -> dict[str, Any]:
    weighting, is_cube = str(call["weighting"]).lower(), "nchan" not in idle
    by_density = weighting not in ("natural", "radial")
    restoring = _ellipse(call["restoringbeam"], "arcsec")
    is_common = ",".join(restoring).lower() == "common"
    uses = {
        "robust": weighting.startswith("briggs"),
        "noise": weighting == "briggsabs",
        "npixels": by_density,
        "mosweight": by_density,
        "perchanweightdensity": by_density and is_cube and weighting != "superuniform",
        "restoringbeam": is_cube or not is_common,
        "psfcutoff": is_common or not restoring,
    }
    idle |= {name for name, is_used in uses.items() if not is_used}
    values = {
        **call,
        "noise": _with_unit(call["noise"], "Jy"),
        "mosweight": is_mosaic and call["mosweight"],
        "restoringbeam": restoring,
    }
    if not isinstance(call["pblimit"], int | float):
        raise InputError(f"pblimit must be a number, not {call['pblimit']!r}")
    return {name: values[name] for name, is_used in uses.items() if is_used} | {
        "weighting": weighting,
        "file_weights": True,
        "uvtaper": _ellipse(call["uvtaper"], "lambda"),
        "pblimit": max(call["pblimit"], 0.0),
    }


def _plain(value: Any, depth: int = 0) -> Any:
    """Without numpy's types, paths, tuples and CASA's records of quantities and measures."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "unit") and hasattr(value, "value"):
        return (
            f"{value.value}{value.unit}".replace(" ", "")
            if value.isscalar
            else [*map(_plain, value)]
        )
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple) and not depth:
        return [_plain(each, 1) for each in value]
    if isinstance(value, dict) and {"value", "unit"} <= value.keys():
        return f"{value['value']}{value['unit']}"
    if (
        isinstance(value, dict)
        and value.get("type") == "direction"
        and {"m0", "m1"} <= value.keys()
    ):
        return f"{value.get('refer', 'J2000')} {_plain(value['m0'])} {_plain(value['m1'])}"
    return value.strip() if isinstance(value, str) else value


def _items(value: Any) -> list[Any]:
    """tclean takes one value for a list of one, and '' or [''] for none."""
    return [each for each in (value if isinstance(value, list) else [value]) if each != ""]


def _with_unit(value: Any, unit: str) -> str:
    return f"{value}{unit}" if _NUMBER.fullmatch(str(value)) else str(value)


def _ellipse(value: Any, unit: str) -> list[str]:
    """Two axes and an angle, or as many of them as are given."""
    items = [part.strip() for each in _items(value) for part in str(each).split(",")]
    return [_with_unit(each, "deg" if place == 2 else unit) for place, each in enumerate(items)]


def _channel_or_quantity(value: Any) -> str:
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def _is_default(name: str, value: Any) -> bool:
    default = PARAMETERS[name].default
    items = [each.lower() if isinstance(each, str) else each for each in _items(value)]
    return items in ([], [default.lower() if isinstance(default, str) else default])


def _choice(call: Mapping[str, Any], name: str, known: Sequence[str], remedy: str) -> str:
    if (chosen := str(call[name]).lower()) not in known:
        raise _refusal(call, name, remedy)
    return chosen


def _refusal(call: Mapping[str, Any], name: str, remedy: str) -> InputError:
    return InputError(f"{name}={call[name]!r} is refused: {remedy}")
