"""`brfp replay`."""

import logging
import textwrap
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from brfp_radio.cli import terminal
from brfp_radio.cli.commands.image import closing_table
from brfp_radio.cli.options import GroupedCommand, options_of, output_options, typed
from brfp_radio.errors import InputError, explained
from brfp_radio.paths import expanded
from brfp_radio.settings.extras import ExtraSettings
from brfp_radio.settings.image import CalibrationSettings, RunSettings, Settings
from brfp_radio.settings.option import warn_of_no_effect
from brfp_radio.settings.resources import ResourceSettings

if TYPE_CHECKING:
    from brfp_radio.workflows.pipeline.replay import Job

logger = logging.getLogger(__name__)

_PATH = click.Path(path_type=Path, readable=False)


@click.command(cls=GroupedCommand)
@click.argument("log", type=_PATH)
@click.option("--list", "lists", is_flag=True, help="Show each image's final call, and stop.")
@click.option(
    "--only",
    multiple=True,
    metavar="PATTERN",
    help="Only the images whose names hold this, which may have * and ?. It may be repeated.",
)
@click.option(
    "--set",
    "assignments",
    multiple=True,
    metavar="NAME=VALUE",
    help="The value of a name that only running the file would give: a Python literal, or else "
    "plain text. It may be repeated.",
)
@click.option(
    "--data",
    type=_PATH,
    metavar="FOLDER",
    help="Where the calls' relative paths lead from. By default the log's own folder.",
)
@click.option(
    "--savemodel",
    is_flag=True,
    help="Let calls with savemodel='modelcolumn' write to MODEL_DATA of their inputs. Without it, "
    "no input is ever written to.",
)
@output_options("Folder for all the products. By default this one.", metavar="FOLDER")
@options_of(CalibrationSettings, ExtraSettings, ResourceSettings, RunSettings)
def command(
    log: Path,
    lists: bool,
    only: tuple[str, ...],
    assignments: tuple[str, ...],
    data: Path | None,
    savemodel: bool,
    output: str | None,
    overwrite: bool,
    **options: Any,
) -> None:
    """Make the images of the tclean calls in a log or a script, which is read and never run.

    The last call for each image counts. One that fails does not stop the others.

    \b
      brfp replay casa_commands.log --list
      brfp replay casa_commands.log --data calibrated --only '*cont*' -o images
      brfp replay scriptForImaging.py --set cell=0.05arcsec
    """
    from brfp_radio.io.pipeline.calls import supplied_values
    from brfp_radio.workflows.pipeline.replay import jobs_of

    log, ours = expanded(log), typed(options)
    jobs = jobs_of(log, only, supplied_values(assignments))
    jobs = [replace(job, may_save_model=savemodel) for job in jobs]
    if savemodel and (lists or not any(job.asks_to_save_model for job in jobs)):
        warn_of_no_effect("savemodel", "with --list" if lists else "as no final call saves a model")
    folders = expanded(data) if data else log.parent, expanded(output or ".")
    if lists:
        for name in typed({"data": data, "output": output, "overwrite": overwrite, **options}):
            warn_of_no_effect(name, "with --list")
        click.echo(terminal.printable("\n\n".join(map(_listed, jobs))))
        return
    if not folders[0].is_dir():
        raise InputError(f"--data {folders[0]} is not a folder; give the one that holds the data")
    Settings.from_keywords(ours)
    failed = [job.name for job in jobs if not _made(job, folders, ours, overwrite)]
    if failed:
        raise InputError(f"{len(failed)} of {len(jobs)} images were not made: {', '.join(failed)}")


def _made(job: "Job", folders: tuple[Path, Path], ours: dict[str, Any], overwrite: bool) -> bool:
    from brfp_radio.workflows.pipeline.dropin import fulfil

    logger.info("%s, from line %d", job.name, job.call.line)
    terminal.forget_warnings()
    try:
        request = job.request(*folders)
        summary = fulfil(request, ours, overwrite, keeps_cube=False).summary
    except Exception as error:
        where = job.name, job.call.line, explained(error)
        logger.error("%s (line %d) is skipped: %s", *where, exc_info=terminal.is_verbose())
        return False
    if not terminal.is_quiet():
        lines = [*closing_table(summary), "", f"Wrote {request.imagename}.*", ""]
        click.echo(terminal.printable("\n".join(lines)))
    return True


def _listed(job: "Job") -> str:
    """Return the known arguments as Python, under comments on what is unknown or wrong."""
    call = job.call
    heading = f"# {job.name}, line {call.line}"
    try:
        Settings.from_keywords(job.translated().keywords)
        if call.unknown:
            heading += f"\n# Not known, and not needed: {', '.join(call.unknown)}"
    except InputError as error:
        heading += f": skipped, since {' '.join(str(error).split())}"
        # Without its unknown arguments, it would look like a call that can be made.
        if call.problem or call.unknown:
            return heading
    arguments = [*map(repr, call.positional), *(f"{k}={v!r}" for k, v in call.keywords.items())]
    # Lines may break between arguments, but not within one.
    whole = ", ".join(each.replace(" ", "\xa0") for each in arguments)
    lines = textwrap.wrap(
        f"tclean({whole})",
        100,
        subsequent_indent=" " * 7,
        break_long_words=False,
        break_on_hyphens=False,
    )
    return "\n".join([heading, *lines]).replace("\xa0", " ")
