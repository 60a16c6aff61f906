"""The images that a log or a script made, as requests that write only inside one folder."""

import logging
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path

from brfp_radio.errors import InputError
from brfp_radio.io.pipeline.calls import Call, final_calls, read_calls
from brfp_radio.workflows.pipeline.translation import Request, named_arguments, translated

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    """An image's last call, and a name for its files that is no path and no other job's."""

    call: Call
    name: str

    def request(self, data: Path, output: Path) -> Request:
        """With relative inputs in `data`, and the products in `output`."""
        if self.call.problem:
            raise InputError(f"{self.call.problem}, and nothing in the file is ever run")
        request = translated(named_arguments(self.call.positional, self.call.keywords))
        keywords = dict(request.keywords)
        if (mask := keywords.get("mask")) and not re.search(r"[(\[]", mask):
            keywords["mask"] = str(data / mask)
            if not os.path.lexists(keywords["mask"]):
                logger.warning(
                    "Going on without the mask %s, which is not there", keywords.pop("mask")
                )
        vis = tuple(data / each for each in request.vis)
        return replace(request, vis=vis, imagename=str(output / self.name), keywords=keywords)


def jobs_of(log: Path, patterns: Sequence[str] = ()) -> list[Job]:
    """Those whose names hold any of the patterns, which may have * and ?. By default all."""
    jobs: dict[str, Job] = {}
    for call in final_calls(read_calls(log)):
        name = re.sub(r"[^\w.+-]", "_", re.split(r"[/\\]", call.imagename)[-1]).lstrip(".-")
        if not name or name in jobs:
            name = f"{name or 'image'}-line{call.line}"
        jobs[name] = Job(call, name)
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
