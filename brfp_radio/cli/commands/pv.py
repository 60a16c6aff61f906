"""`brfp pv`."""

from typing import Any

import click

from brfp_radio.cli.options import options_of, output_options, prefix_argument, warn_of_idle_pbcor
from brfp_radio.cli.terminal import is_quiet, printable
from brfp_radio.io.outputs import Outputs
from brfp_radio.settings.profile import SlitSettings


@click.command()
@prefix_argument
@options_of(SlitSettings)
@output_options("Write NAME.fits, NAME-std.fits and NAME.png. By default PREFIX.pv.")
def command(prefix: str, output: str | None, overwrite: bool, **options: Any) -> None:
    """Cut a position-velocity diagram from a cube, with its standard deviation.

    PREFIX is the -o of `brfp image`.

    \b
      brfp pv out/co
      brfp pv out/co --pa 157 --centre 0.1,-0.2 --length 8arcsec --width 1arcsec
    """
    settings = SlitSettings(**options)
    from brfp_radio.results import run_files
    from brfp_radio.results.analysis.position_velocity import SUFFIXES, position_velocity

    cube, prefix = run_files.required_cube(prefix, "pv").cube, run_files.run_prefix(prefix)
    name, inputs = prefix + ".pv" if output is None else output, run_files.files_of(prefix)
    Outputs(prefix=name, suffixes=SUFFIXES, overwrite=overwrite, inputs=inputs).check()
    warn_of_idle_pbcor(settings.pbcor, cube.has_primary_beam)
    diagram = position_velocity(cube, settings)
    diagram.write(name, overwrite=overwrite)
    if not is_quiet():
        length, angle = diagram.slit["length_arcsec"], diagram.slit["pa_deg"]
        slit = f"{length:.3g} arcsec, at a position angle of {angle:g} degrees"
        click.echo(f"{len(diagram.velocity_km_s)} channels along {slit}")
        click.echo(printable(f"Wrote {name}.fits, {name}-std.fits and {name}.png"))
