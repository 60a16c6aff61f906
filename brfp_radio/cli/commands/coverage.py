"""`brfp coverage`: what an array, or an observation, can see."""

from dataclasses import fields
from math import degrees
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from brfp_radio.cli.options import GroupedCommand, options_of, output_options, typed
from brfp_radio.cli.terminal import is_quiet, printable
from brfp_radio.io.outputs import Outputs
from brfp_radio.quantities import ANGLE_UNITS, format_angle, format_beam
from brfp_radio.settings.image import GridSettings, Settings
from brfp_radio.settings.option import warn_of_no_effect
from brfp_radio.settings.selection import Selection
from brfp_radio.settings.simulation import Track

if TYPE_CHECKING:
    from brfp_radio.workflows.simulation.coverage import Coverage


@click.command(cls=GroupedCommand)
@click.argument(
    "sources", metavar="LAYOUT|VIS...", nargs=-1, required=True, type=click.Path(readable=False)
)
@output_options(
    "Write PREFIX.uvmask.fits, PREFIX.psf.fits and PREFIX.png. By default only print.", "PREFIX"
)
@options_of(Track, GridSettings, Selection)
def command(sources: tuple[str, ...], output: str | None, overwrite: bool, **options: Any) -> None:
    """Show the uv coverage, beam and largest recoverable scale of a layout or of visibilities.

    LAYOUT is a CASA .cfg file, a table of east, north, up, or a name: compact, extended,
    seven-metre, sixty, or one of casadata's.

    \b
      brfp coverage alma.cycle10.5 --dec -30deg --duration 2h -o c5
      brfp coverage disc.ms -o disc-coverage
    """
    given = set(typed(options))
    track = Track(**{each.name: options.pop(each.name) for each in fields(Track)})
    settings = Settings.from_keywords(options | {"frequency": track.frequency})
    from brfp_radio.workflows.simulation.coverage import SUFFIXES, coverage

    inputs = tuple(Path(source) for source in sources if Path(source).exists())
    outputs = Outputs(prefix=output or "", suffixes=SUFFIXES, overwrite=overwrite, inputs=inputs)
    if output is not None:
        outputs.check()
    found = coverage(sources, track, settings, given)
    if overwrite and output is None:
        warn_of_no_effect("overwrite", "without --output")
    lines = _report(found)
    if output is not None:
        found.write(outputs)
        lines.append("Wrote " + ", ".join(output + suffix for suffix in SUFFIXES))
    if output is None or not is_quiet():
        click.echo(printable("\n".join(lines)))


# Tracks and uv tables both have a --frequency, and one option serves the two.
command.params.remove([each for each in command.params if each.name == "frequency"][-1])


def _report(found: "Coverage") -> list[str]:
    grid, beam, arcsec = found.metadata.grid, found.beam, ANGLE_UNITS["arcsec"]
    rows = {
        "Visibilities": f"{found.n_visibilities:,}",
        "Grid": f"{grid.nx} × {grid.ny} pixels of {format_angle(grid.cell_rad)}",
        "Covered": f"{found.mask.mean():.1%} of the grid",
        "Beam": format_beam(
            beam.major_rad / arcsec, beam.minor_rad / arcsec, degrees(beam.angle_rad)
        ),
        "Largest recoverable scale": format_angle(found.largest_scale_rad),
    }
    return [f"{label:<27}{value}" for label, value in rows.items()]
