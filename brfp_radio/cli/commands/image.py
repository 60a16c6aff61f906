"""`brfp image`."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import click

from brfp_radio.cli import terminal
from brfp_radio.cli.options import GroupedCommand, options_of, typed
from brfp_radio.errors import InputError
from brfp_radio.io.config import read_config
from brfp_radio.io.outputs import Outputs
from brfp_radio.plots.tables import gain_errors, method_rows, sensitivity_rows
from brfp_radio.quantities import format_beam, format_flux
from brfp_radio.settings.image import Settings

_ROW = "{:<18}{:>20}{:>20}"
_STRAY_VALUE = re.compile(r"[\d.]*(arcsec|arcmin|mas|deg|[kMG]?Hz|k?m/s|[kM]?lambda)?\]?")


@click.command(cls=GroupedCommand)
@click.argument("vis", nargs=-1, type=click.Path(path_type=Path, readable=False))
@click.option(
    "-o",
    "--output",
    type=click.Path(readable=False),
    metavar="PREFIX",
    help="Start of the files' names. By default the first input's name, in this folder.",
)
@click.option("--overwrite", is_flag=True, help="Replace the files of an earlier run.")
@click.option(
    "--config",
    type=click.Path(path_type=Path, readable=False),
    metavar="FILE",
    help="Take settings from a TOML file, or from a run's own .json. Options given here win.",
)
@click.option(
    "--save-model",
    multiple=True,
    type=click.Path(path_type=Path, readable=False),
    metavar="OUT.ms",
    help="Write a copy of the data with the mean's visibilities in MODEL_DATA, for "
    "self-calibration. Give one for each input.",
)
@click.option(
    "--save-calibrated",
    multiple=True,
    type=click.Path(path_type=Path, readable=False),
    metavar="OUT.ms",
    help="Write a copy of the data with the gains divided out. Give one for each input.",
)
@options_of(*Settings.groups().values())
def command(
    vis: tuple[Path, ...],
    output: str | None,
    overwrite: bool,
    config: Path | None,
    save_model: tuple[Path, ...],
    save_calibrated: tuple[Path, ...],
    **options: Any,
) -> None:
    """Image calibrated visibilities, with error bars and with CLEAN beside them.

    VIS is one or more Measurement Sets, UVFITS files or uv tables of one target.

    \b
      brfp image disc.ms
      brfp image disc.ms -o out/disc --imsize 256 --cell 0.04arcsec
      brfp image disc.ms --specmode cube --restfreq 230.538GHz --start -5km/s --nchan 40
    """
    given = typed(options)
    if config is not None:
        from brfp_radio.results.provenance import FORMAT_VERSION

        saved = read_config(config, FORMAT_VERSION)
        given = saved.settings | given
        vis, output = vis or saved.vis, output or saved.output
    if not vis:
        raise InputError("name the visibilities to image, as in: brfp image data.ms")
    _refuse_stray_values(vis)
    if save_model or save_calibrated:
        _check_copies(vis, Settings.from_keywords(given), save_model, save_calibrated, overwrite)
    prefix = vis[0].absolute().stem if output is None else output

    def copy(result: Any) -> None:
        if save_model:
            result.save_model(save_model, overwrite=overwrite)
        if save_calibrated:
            result.save_calibrated(save_calibrated, overwrite=overwrite)

    image_and_report(vis, prefix, overwrite, given, copy)


def _check_copies(
    vis: Sequence[Path],
    settings: Settings,
    models: Sequence[Path],
    calibrated: Sequence[Path],
    overwrite: bool,
) -> None:
    from brfp_radio.results.analysis.copies import check_copies

    if calibrated and settings.calibration.selfcal == "off" and not settings.calibration.gains:
        raise InputError("--save-calibrated has no gains to apply; use --selfcal auto, or --gains")
    if {each.resolve() for each in models} & {each.resolve() for each in calibrated}:
        raise InputError("--save-model and --save-calibrated each write a copy; name them apart")
    for option, targets in (("--save-model", models), ("--save-calibrated", calibrated)):
        if targets:
            check_copies(option, vis, targets, overwrite)


def _refuse_stray_values(vis: Sequence[Path]) -> None:
    """The rest of `--imsize 320 256` or `--cell 0.04 arcsec` arrives among the inputs."""
    for path in vis:
        if _STRAY_VALUE.fullmatch(str(path)) and not path.exists():
            raise InputError(
                f"{path} is no file. If it belongs to an option, leave out the space, "
                "as in --imsize 320,256 or --cell 0.04arcsec"
            )


def image_and_report(
    paths: Sequence[Path],
    prefix: str | os.PathLike[str],
    overwrite: bool,
    settings: Mapping[str, Any],
    then: Callable[[Any], None] = lambda result: None,
) -> None:
    """Check the outputs, make the image, write it, and print the closing table.

    `then` is given the result after that, while a cube's work folder is still there.
    """
    checked = Settings.from_keywords(settings)
    from brfp_radio.io.workdir import Workdir
    from brfp_radio.results.stack import SUFFIXES
    from brfp_radio.workflows import image as workflow

    inputs = checked.inputs(paths)
    outputs = Outputs(prefix=prefix, suffixes=SUFFIXES, overwrite=overwrite, inputs=inputs)
    outputs.check()
    workdir = Workdir(paths, checked, f"{prefix}.work", overwrite) if checked.cube.is_cube else None
    result = workflow.run(paths, checked, workdir)
    written = result.write(prefix, overwrite=overwrite)
    if not terminal.is_quiet():
        others = ", ".join(path.name for path in written if path.suffix != ".fits")
        lines = [*closing_table(result.summary), "", f"Wrote {prefix}.*.fits, {others}"]
        click.echo(terminal.printable("\n".join(lines)))
    try:
        then(result)
    finally:
        if workdir:
            workdir.discard()


def closing_table(summary: Mapping[str, Any]) -> list[str]:
    """A run in a few lines. A cube's beam and noise are those of a median channel."""
    target = f"{summary['target']}: " if summary["target"] else ""
    beam = format_beam(**summary["beam"])
    lines = [
        "",
        f"{target}{summary['n_visibilities']:,} visibilities, beam {beam}",
        f"Map noise {format_flux(summary['map_noise_jy_per_beam'])}/beam, "
        f"noise scale {summary['noise_scale']:.3g}",
        *([f"Gain errors: {errors}"] if (errors := gain_errors(summary)) else []),
        "",
        *(_ROW.format(*row) for row in method_rows(summary)),
    ]
    if shifts := sensitivity_rows(summary):
        lines += ["", *(_ROW.format(*row) for row in shifts)]
    if len(sources := summary.get("sources", ())) > 1:
        lines += ["", f"{len(sources)} separate sources"]
    if not summary.get("explains_data", True):
        lines += ["", "The model cannot explain the data: do not rely on these figures"]
    if found := [each["detected"] for each in summary.get("channels", ()) if not each["blank"]]:
        lines += ["", f"Detected in {sum(found)} of {len(found)} channels"]
    return lines
