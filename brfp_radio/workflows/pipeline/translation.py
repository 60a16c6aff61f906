"""From the arguments of a tclean call to our settings."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from brfp_radio.errors import InputError
from brfp_radio.paths import expanded
from brfp_radio.quantities import split_spectral, unit_of
from brfp_radio.workflows.pipeline.parameters import OF_MOSAICS, PARAMETERS, RETIRED, Fate
from brfp_radio.workflows.pipeline.spellings import (
    ellipse,
    frequency,
    is_zero,
    items,
    plain,
    whole,
    with_unit,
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
# tclean accepts all these, and lays out its channels in radio velocity for all but "optical".
_VELTYPES = ("radio", "optical", "z", "ratio", "beta", "relativistic", "true", "gamma")


@dataclass(frozen=True, kw_only=True)
class Request:
    """What a call asks for. `keywords` are those of `brfp_radio.image`.

    Attributes
    ----------
    has_terms : bool
        Whether CASA's images are named by their Taylor terms.
    masks_images : bool
        Whether `pblimit` masks the uncorrected images too, as it does unless it is negative.
    replaces : bool
        Whether earlier images under this name make way. Otherwise the name gets a number.
    saves_model : bool
        Whether the model's visibilities go into the input's MODEL_DATA.
    not_needed : tuple of str
        The arguments that were given and have no use here.
    warnings : tuple of str
        Where an argument does not do what its user may expect.
    """

    vis: tuple[Path, ...]
    imagename: str
    keywords: dict[str, Any]
    has_terms: bool
    pbcor: bool
    masks_images: bool
    replaces: bool
    saves_model: bool
    not_needed: tuple[str, ...]
    warnings: tuple[str, ...]


def named_arguments(positional: Sequence[Any], keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Return the arguments by name, as plain numbers, strings and lists."""
    if len(positional) > len(PARAMETERS):
        raise InputError(f"tclean takes at most {len(PARAMETERS)} arguments")
    given = dict(zip(PARAMETERS, positional, strict=False))
    if twice := given.keys() & keywords.keys():
        raise InputError(f"{min(twice)} is given twice, by position and by name")
    given |= keywords
    return {name: plain(name, each) for name, each in given.items() if each is not None}


def translated(given: Mapping[str, Any]) -> Request:
    """Return what a call asks for. `given` is from `named_arguments`, and all tclean's own."""
    if unknown := given.keys() - {*PARAMETERS, *RETIRED}:
        raise InputError(f"tclean has no parameter {min(unknown)!r}; remove it")
    call = {name: each.default for name, each in PARAMETERS.items()} | dict(given)
    is_mosaic = (
        _choice(call, "gridder", _PLAIN_GRIDDERS + _MOSAIC_GRIDDERS, _OTHER_GRIDDERS)
        in _MOSAIC_GRIDDERS
    )
    idle = {name for name in given if name in RETIRED or PARAMETERS[name].fate is Fate.NOT_NEEDED}
    idle |= set() if is_mosaic else given.keys() & {*OF_MOSAICS, "mosweight"}
    keywords = _data(call) | _grid(call) | _spectrum(call, idle) | _beam(call, is_mosaic, idle)
    for name in given.keys() - idle:
        if PARAMETERS[name].fate is Fate.REFUSED and not _is_default(name, call[name]):
            raise _refusal(call, name, PARAMETERS[name].remedy)
    has_terms = _choice(call, "deconvolver", _DECONVOLVERS, "it is not one of tclean's") == "mtmfs"
    if has_terms and call["nterms"] != 1:
        keywords["nterms"] = whole(call["nterms"])
    elif not has_terms:
        idle |= {"deconvolver", "nterms"}
    if mask := "\n".join(map(str, items(call["mask"]))):
        keywords |= {"mask": mask} if call["usemask"] == "user" else {}
        idle |= set() if call["usemask"] == "user" else {"mask"}
    if models := items(call["startmodel"]):
        # Any further images are Taylor terms, which do not say where the emission is.
        keywords["startmodel"] = str(models[0])
    vis, names = items(call["vis"]), items(call["imagename"])
    if not vis or len(names) != 1:
        raise InputError("tclean needs vis, and one imagename")
    return Request(
        vis=tuple(expanded(str(each)) for each in vis),
        imagename=str(names[0]),
        keywords=keywords,
        has_terms=has_terms,
        pbcor=bool(call["pbcor"]),
        masks_images=call["pblimit"] > 0,
        replaces=bool(call["restart"]),
        saves_model=_saves_model(call),
        not_needed=tuple(name for name in given if name in idle),
        warnings=tuple(_surprises(call, keywords)),
    )


def _surprises(call: Mapping[str, Any], keywords: Mapping[str, Any]) -> Iterator[str]:
    """Yield a warning for each argument that does not do what its user may expect."""
    if "specmode" in keywords and str(call["interpolation"]).lower() == "cubic":
        yield "interpolation='cubic' is taken as 'linear', which conserves a line's flux"
    if _saves_model(call) and call["niter"] == 0 and not call["calcres"]:
        yield (
            "tclean would now save the .model that is there. This run solves for the sky again, "
            "from the data as they are now, and saves that"
        )
    has_velocities = any(unit_of(keywords.get(each)).endswith("/s") for each in ("start", "width"))
    if has_velocities and keywords["veltype"] is None:
        yield (
            f"With veltype={call['veltype']!r}, tclean takes start and width for radio velocities, "
            "and so does this run. For cz, give veltype='optical'"
        )


def _saves_model(call: Mapping[str, Any]) -> bool:
    remedy = "the only place for a model here is MODEL_DATA; use 'modelcolumn'"
    is_asked = _choice(call, "savemodel", ("none", "modelcolumn"), remedy) == "modelcolumn"
    if is_asked and items(call["startmodel"]) and call["niter"] == 0:
        raise InputError(
            "with niter=0 and savemodel, tclean would write the visibilities of startmodel itself, "
            "which is only a hint here. Use CASA's ft for that, or raise niter to write the model "
            "that is solved for"
        )
    return is_asked


def _data(call: Mapping[str, Any]) -> dict[str, Any]:
    column = str(call["datacolumn"]).lower()
    columns = {"": "auto", "corrected": "auto", "corrected_data": "auto", "observed": "data"}
    selections = {name: call[name] for name in _SELECTIONS if items(call[name])}
    return selections | {"datacolumn": columns.get(column, column), "stokes": call["stokes"] or "I"}


def _grid(call: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "imsize": [whole(each) for each in items(call["imsize"])],
        "cell": [with_unit(each, "arcsec") for each in items(call["cell"]) or [1]],
        "phasecenter": " ".join(map(str, items(call["phasecenter"]))),
    }


def _spectrum(call: Mapping[str, Any], idle: set[str]) -> dict[str, Any]:
    modes = "mfs", "cont", "cube", "cubedata", "cubesource"
    remedy = "use mfs, cube, cubedata or cubesource"
    mode, frame = _choice(call, "specmode", modes, remedy), str(call["outframe"] or "LSRK").upper()
    # A rest frequency is the same in every frame.
    rest = frequency("restfreq", call["restfreq"]).removesuffix(" REST") or None
    if mode in ("mfs", "cont"):
        idle |= {"nchan", "start", "width", "veltype", "interpolation", "perchanweightdensity"}
        reference = frequency("reffreq", call["reffreq"]) or "midband"
        has_frame = split_spectral(reference)[1]
        return {"reffreq": reference if has_frame else f"{reference} {frame}", "restfreq": rest}
    idle |= {"reffreq", "conjbeams"} | (set() if mode == "cube" else {"outframe"})
    (start, frames), (width, other) = (_with_frames(call, name) for name in ("start", "width"))
    if len(frames := frames | other) > 1 or (frames and mode != "cube"):
        raise _refusal(call, "start", "start and width may name one frame, with specmode='cube'")
    veltype = _choice(call, "veltype", _VELTYPES, "use radio or optical")
    idle |= set() if veltype in ("radio", "optical") else {"veltype"}
    interpolation = _choice(call, "interpolation", ("linear", "nearest", "cubic"), "use linear")
    return {
        "specmode": mode,
        "nchan": whole(call["nchan"]) or -1,
        "start": "" if start == "-1" else start,
        "width": "" if is_zero(width) else width,
        "veltype": None if "veltype" in idle else veltype,
        # As in tclean, a frame that start or width names takes the place of outframe.
        "outframe": next(iter(frames), frame) if mode == "cube" else None,
        "restfreq": rest,
        "interpolation": interpolation.replace("cubic", "linear"),
    }


def _with_frames(call: Mapping[str, Any], name: str) -> tuple[str, set[str]]:
    """Return start or width as a channel or a quantity, and any frames that it names."""
    text, frames, veltypes = split_spectral("".join(str(whole(x)) for x in items(call[name])))
    if veltypes - {str(call["veltype"]).lower() or "radio"}:
        raise _refusal(call, name, f"its convention is not that of veltype={call['veltype']!r}")
    return text.strip(), frames


def _beam(call: Mapping[str, Any], is_mosaic: bool, idle: set[str]) -> dict[str, Any]:
    weighting, is_cube = str(call["weighting"]).lower(), "nchan" not in idle
    by_density = weighting not in ("natural", "radial")
    restoring = ellipse(call["restoringbeam"], "arcsec")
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
        "noise": with_unit(call["noise"], "Jy"),
        "mosweight": is_mosaic and call["mosweight"],
        "restoringbeam": restoring,
    }
    if not isinstance(pblimit := call["pblimit"], int | float):
        raise InputError(f"pblimit must be a number, not {pblimit!r}")
    return {name: values[name] for name, is_used in uses.items() if is_used} | {
        "weighting": weighting,
        "file_weights": True,
        "pbmodel": "mosaic" if is_mosaic else "standard",
        "uvtaper": ellipse(call["uvtaper"], "lambda"),
        # Scripts give -1 only to unmask their images. The corrected ones then keep the default.
        "pblimit": abs(pblimit) if pblimit > -1 else None,
    }


def _is_default(name: str, value: Any) -> bool:
    default = PARAMETERS[name].default
    given = [each.lower() if isinstance(each, str) else each for each in items(value)]
    return given in ([], [default.lower() if isinstance(default, str) else default])


def _choice(call: Mapping[str, Any], name: str, known: Sequence[str], remedy: str) -> str:
    """Return an argument that must be one of several words. An empty one is the default."""
    if (chosen := str(call[name] or PARAMETERS[name].default).lower()) not in known:
        raise _refusal(call, name, remedy)
    return chosen


def _refusal(call: Mapping[str, Any], name: str, remedy: str) -> InputError:
    return InputError(f"{name}={call[name]!r} is refused: {remedy}")
