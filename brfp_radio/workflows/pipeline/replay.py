"""The images that a log or a script made, as requests that write only inside one folder."""

import logging
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NoReturn

from brfp_radio.errors import InputError
from brfp_radio.io.pipeline.calls import calls_by_image, read_calls
from brfp_radio.io.pipeline.script.interpreter import Call
from brfp_radio.workflows.pipeline.parameters import PARAMETERS, RETIRED, Fate
from brfp_radio.workflows.pipeline.translation import Request, named_arguments, translated

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    """An image's last call, and a name for its files that is no path and no other job's.

    The call's savemodel counts only if the job `may_save_model`, since a file that is replayed may
    be someone else's. Its restart never counts, since --overwrite decides what is replaced.
    """

    call: Call
    name: str
    may_save_model: bool = False

    @property
    def asks_to_save_model(self) -> bool:
        """Whether the call is known to ask for a saved model."""
        return str(self.call.keywords.get("savemodel") or "none").lower() != "none"

    def translated(self) -> Request:
        """Return what the call asks for, unless that depends on something unknown."""
        call, ignored = self.call, {"restart", *["savemodel"] * (not self.may_save_model)}
        if call.problem:
            raise InputError(call.problem)
        unknown = {name: why for name, why in call.unknown.items() if name not in ignored}
        if needed := {name: why for name, why in unknown.items() if not _may_be_idle(name)}:
            raise _not_known(needed)
        given = named_arguments(call.positional, call.keywords)
        kept = {name: each for name, each in given.items() if name not in ignored}
        request = translated(kept | {name: _StandIn(name, why) for name, why in unknown.items()})
        idle = (*request.not_needed, *(name for name in given if name in ignored))
        if self.asks_to_save_model and not self.may_save_model:
            notice = (
                "The call saves its model in the input, which replay does only with --savemodel"
            )
            request = replace(request, warnings=(*request.warnings, notice))
        return replace(request, not_needed=idle)

    def request(self, data: Path, output: Path) -> Request:
        """Return the request, with relative inputs in `data` and the products in `output`."""
        request = self.translated()
        keywords = dict(request.keywords)
        for name in ("mask", "startmodel"):
            # A mask with brackets is a region's text.
            if (given := keywords.get(name)) and not (
                name == "mask" and re.search(r"[(\[]", given)
            ):
                keywords[name] = str(data / given)
                if not os.path.lexists(keywords[name]):
                    missing = keywords.pop(name)
                    logger.warning("Going on without the %s %s, which is not there", name, missing)
        vis = tuple(data / each for each in request.vis)
        return replace(request, vis=vis, imagename=str(output / self.name), keywords=keywords)


def jobs_of(
    log: Path, patterns: Sequence[str] = (), supplied: Mapping[str, Any] | None = None
) -> list[Job]:
    """Return the jobs whose names hold any of the patterns, which may have * and ?, or else all.

    `supplied` has values for names that the file leaves unknown.
    """
    calls = read_calls(log, supplied or {})
    if lines := ", ".join(map(str, sorted({x.line for x in calls if not x.is_reached}))):
        if not any(each.is_reached for each in calls):
            raise InputError(f"{log} never gets to its calls of tclean (line {lines}); edit it")
        logger.warning("The script never gets to tclean on line %s, which is left out", lines)
    jobs: dict[str, Job] = {}
    for *earlier, call in calls_by_image(each for each in calls if each.is_reached):
        name = re.sub(r"[^\w.+-]", "_", re.split(r"[/\\]", call.imagename)[-1]).lstrip(".-")
        if not name or name in jobs:
            name = f"{name or 'image'}-line{call.line}"
        if name in jobs:
            name += f"-{len(jobs) + 1}"
        jobs[name] = Job(call, name)
        if earlier and (doubts := set(call.conditions) - set(earlier[-1].conditions)):
            logger.warning(
                "%s follows the call on line %d, but line %d may choose the one on line %d",
                *(name, call.line, min(doubts)[0], earlier[-1].line),
            )
    for pattern in patterns:
        if not any(_matches(name, pattern) for name in jobs):
            raise InputError(f"--only {pattern!r} matches no image of {log}; --list shows them")
    return [
        job
        for name, job in jobs.items()
        if not patterns or any(_matches(name, x) for x in patterns)
    ]


def _matches(name: str, pattern: str) -> bool:
    return fnmatchcase(name, f"*{pattern}*")


class _StandIn:
    """Takes the place of an unknown argument that is seldom needed, and objects if it is used."""

    def __init__(self, name: str, why: Mapping[str, str]) -> None:
        self._unknown = {name: why}

    def _object(self, *_: Any) -> NoReturn:
        raise _not_known(self._unknown)

    __bool__ = __repr__ = __int__ = __float__ = __iter__ = _object
    __eq__ = __ne__ = __lt__ = __le__ = __gt__ = __ge__ = _object


def _may_be_idle(name: str) -> bool:
    return name in RETIRED or (name in PARAMETERS and PARAMETERS[name].fate is Fate.NOT_NEEDED)


def _not_known(arguments: Mapping[str, Mapping[str, str]]) -> InputError:
    why = {name: reason for each in arguments.values() for name, reason in each.items()}
    options = " ".join(f"--set {name}=VALUE" for name in why if name.isidentifier())
    return InputError(
        f"{', '.join(arguments)} cannot be known without running the file: "
        f"{'; '.join(f'{name} {reason}' for name, reason in why.items())}. "
        + (f"Give {options}" if options else "Write the value into the file")
    )
