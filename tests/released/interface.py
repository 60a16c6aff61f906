"""Describe the public interface of whichever `brfp_radio` is imported, as plain JSON.

Objects are described by what they offer, and never by their class's name or module.
"""

import inspect
import json
from functools import partial

import click
import numpy as np
from astropy.io import fits
from astropy.table import Table

import brfp_radio
from brfp_radio import pairs
from brfp_radio.cli.main import brfp as group
from tests.released.observations import REGIONS, brfp, fluxes_of, make_runs, observe

# Users are given these, and never call their constructors.
NOT_CONSTRUCTED = {
    *("CubeResult", "ImageResult", "InputError", "PositionVelocity"),
    *("FourierPair", "ImagePair", "Kernel"),
}
OPERATORS = ("__add__", "__mul__", "__call__", "_repr_html_")


def describe(folder):
    """The whole interface. The runs that show it are made in `folder`."""
    results = make_runs(folder)
    commands = {name: group.get_command(None, name) for name in group.list_commands(None)}
    comparison = results["plane"].compare(folder / "plane" / "run.clean.fits")
    comparison.write(folder / "comparison" / "run")
    brfp("profile", folder / "plane" / "run", "-o", folder / "profile" / "run")
    brfp("pv", folder / "joint-cube" / "run", "--pa", 30, "-o", folder / "pv" / "run")
    written = (*results, "comparison", "profile", "pv")
    interface = {
        "names": {module.__name__: names_in(module) for module in (brfp_radio, pairs)},
        "objects": {
            name: members_of(each) for name, each in objects(folder, results, comparison).items()
        },
        "keywords": keywords(folder, results, commands),
        "default settings": {
            name: repr(value)
            for name, value in results["mosaic"].summary["settings"].items()
            if name not in ("imsize", "cell", "threads", "plot")
        },
        "commands": {name: usage_of(each) for name, each in {"brfp": group, **commands}.items()},
        "files": {kind: files_in(folder / kind) for kind in written},
        "flux --json": {
            kind: shape_of(fluxes_of(folder / kind / "run", "--region", REGIONS))
            for kind in ("plane", "cube", "two-terms", "stokes", "joint-cube")
        },
        "tables": {
            name: {"columns": table.colnames, "meta": sorted(table.meta)}
            for name, table in (
                ("flux", results["plane"].flux(REGIONS)),
                ("profile", results["plane"].profile()),
                ("sources", results["plane"].sources),
                ("gains", results["gains"].gains),
                ("flux with two terms", results["two-terms"].flux(REGIONS)),
                ("flux in IQUV", results["stokes"].flux(REGIONS)),
                ("flux of a cube", results["joint-cube"].flux(REGIONS)),
                ("profile of a cube", results["joint-cube"].profile()),
            )
        },
    }
    return json.loads(json.dumps(interface))


def names_in(module):
    def described(name):
        value = getattr(module, name)
        return signature_of(value) if callable(value) and name not in NOT_CONSTRUCTED else None

    return {name: described(name) for name in module.__all__}


def signature_of(function):
    """Which calls are valid, and what is assumed of the arguments that they leave out."""
    parameters = inspect.signature(function).parameters.values()
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    return {
        "positional": [p.name for p in named if p.kind is not p.KEYWORD_ONLY],
        "by name": [p.name for p in named if p.kind is not p.POSITIONAL_ONLY],
        "variadic": [p.kind.name for p in parameters if p not in named],
        "required": [p.name for p in named if p.default is p.empty],
        "defaults": {p.name: repr(p.default) for p in named if p.default is not p.empty},
    }


def members_of(value):
    """Each public method's signature. A field and a property are alike: a value to read."""
    names = [name for name in dir(value) if not name.startswith("_") or name in OPERATORS]
    members = {}
    for name in names:
        if not (isinstance(value, tuple) and hasattr(tuple, name)):
            is_method = inspect.isroutine(inspect.getattr_static(value, name, None))
            is_method = is_method and inspect.isroutine(getattr(value, name))
            members[name] = signature_of(getattr(value, name)) if is_method else "value"
    if isinstance(value, tuple):
        members["unpacks as"] = ", ".join(value._fields)
    return members


def objects(folder, results, comparison):
    """One of each thing that a user is given or makes."""
    times, mask = np.arange(8.0), np.eye(4, dtype=bool)
    kernel = pairs.Matern(sigma=1, length=2)
    samples, pixels = pairs.Samples(times, np.sin(times), noise=0.1), pairs.Pixels(mask, np.eye(4))
    series, image = pairs.reconstruct(samples, kernel=kernel), pairs.image_prior((4, 4), kernel)
    kernels = ("Matern", "Periodic", "QuasiPeriodic", "SquaredExponential")
    return {
        "image()": results["plane"],
        "image() of a cube": results["cube"],
        "load()": brfp_radio.load(folder / "plane" / "run"),
        "load() of a cube": brfp_radio.load(folder / "joint-cube" / "run"),
        "pv()": results["joint-cube"].pv(pa=30),
        "compare()": comparison,
        "simulate()": observe(folder / "simulated.ms"),
        "pairs.reconstruct()": series,
        "pairs.image_prior()": image,
        "fit": series.fit,
        "band()": series.band(),
        "power()": series.power(),
        "draws()": series.draws(),
        "pairs.Samples": samples,
        "pairs.SpectrumSamples": pairs.SpectrumSamples(times / 16, times + 0j),
        "pairs.Pixels": pixels,
        "pairs.UVSamples": pairs.UVSamples(mask, np.eye(4) + 0j),
        "kernel + kernel": kernel + kernel,
        "kernel * kernel": kernel * kernel,
        **{f"pairs.{name}": getattr(pairs, name)() for name in kernels},
    }


def keywords(folder, results, commands):
    """Which of a command's options its function takes as keywords.

    None stands for a keyword's default, so a call that has it must end as one without it does.
    """
    missing = folder / "missing"
    calls = {
        "image": partial(brfp_radio.image, missing),
        "simulate": partial(brfp_radio.simulate, missing, "compact", folder / "unwritten.ms"),
        "profile": results["plane"].profile,
        "pv": results["joint-cube"].pv,
    }
    taken = {}
    for name, call in calls.items():
        usual = _complaint(call)
        assert _complaint(call, nonsense=None) != usual, f"{name} must refuse unknown keywords"
        flags = [flag for each in commands[name].params for flag in each.opts]
        candidates = [flag[2:].replace("-", "_") for flag in flags if flag.startswith("--")]
        taken[name] = sorted(k for k in candidates if _complaint(call, **{k: None}) == usual)
    return taken


def _complaint(call, **settings):
    try:
        call(**settings)
    except (brfp_radio.InputError, TypeError) as error:
        return str(error)
    return None


def usage_of(command):
    """A command's arguments, and its options by each of their flags."""
    arguments = [each for each in command.params if isinstance(each, click.Argument)]
    options = [each for each in command.params if isinstance(each, click.Option)]
    return {
        "positional": ["many" if each.nargs == -1 else "one" for each in arguments],
        "required": [
            *(f"argument {n}" for n, each in enumerate(arguments, 1) if each.required),
            *(max(each.opts, key=len) for each in options if each.required),
        ],
        "options": {
            flag: _option(each) for each in options for flag in (*each.opts, *each.secondary_opts)
        },
    }


def _option(option):
    about = {
        "values": 0 if option.is_flag else option.nargs,
        "default": repr(option.to_info_dict()["default"]),
    }
    if option.multiple:
        about["repeatable"] = True
    if isinstance(option.type, click.Choice):
        about["choices"] = list(option.type.choices)
    return about


def files_in(folder):
    """Each file by its suffix: an image's unit and axes, a table's columns, a summary's keys."""

    def described(path):
        if path.name.endswith((".gains.fits", ".ecsv")):
            return {"columns": Table.read(path).colnames}
        if path.suffix == ".fits":
            header = fits.getheader(path)
            axes = [header.get(f"CTYPE{n + 1}", "") for n in range(header["NAXIS"])]
            return {"unit": header.get("BUNIT", ""), "axes": ", ".join(axes)}
        if path.suffix == ".csv":
            lines = [line for line in path.read_text().splitlines() if not line.startswith("#")]
            return {"positional": lines[0].split(",")}
        if path.suffix == ".json":
            # Whether a run warns is no part of the interface.
            summary = json.loads(path.read_text())
            return shape_of({k: [] if k == "warnings" else v for k, v in summary.items()})
        return None

    return {path.name.removeprefix("run"): described(path) for path in sorted(folder.iterdir())}


def shape_of(value):
    """The keys of a JSON value at every depth, with the type of each. Null says nothing."""
    if isinstance(value, dict):
        return {key: shape_of(each) for key, each in value.items()}
    if isinstance(value, list):
        merged = None
        for each in value:
            merged = _merged(merged, shape_of(each))
        return {"[]": merged}
    return {bool: "boolean", int: "number", float: "number", str: "text"}.get(type(value))


def _merged(first, second):
    if isinstance(first, dict) and isinstance(second, dict):
        return {key: _merged(first.get(key), second.get(key)) for key in first | second}
    return second if first is None else first
