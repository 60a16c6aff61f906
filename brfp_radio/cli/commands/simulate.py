"""`brfp simulate`: observe a model sky."""

from pathlib import Path
from typing import Any

import click

from brfp_radio.cli.options import options_of, output_options, typed
from brfp_radio.cli.terminal import is_quiet, printable
from brfp_radio.quantities import format_flux
from brfp_radio.settings.simulation import Receiver, Track


@click.command()
@click.argument("sky", metavar="SKY.fits", type=click.Path(path_type=Path))
@click.option(
    "--layout",
    required=True,
    metavar="LAYOUT",
    help="A CASA .cfg file, a table of east, north, up, or a name: compact, extended, "
    "seven-metre, sixty, or one of casadata's such as alma.cycle10.5.",
)
@output_options("The Measurement Set to write.", "OUT.ms", required=True)
@options_of(Track, Receiver)
def command(sky: Path, layout: str, output: str, **settings: Any) -> None:
    """Observe a FITS image or cube with an antenna layout, and write a Measurement Set."""
    from brfp_radio.workflows.simulation.observe import simulate

    simulation = simulate(sky, layout, output, **typed(settings))
    if is_quiet():
        return
    schedule = simulation.schedule
    click.echo(printable(f"Wrote {output}"))
    click.echo(f"  antennas      {len(schedule.layout.names)}")
    click.echo(f"  integrations  {len(schedule.time_s):,} of {schedule.interval_s:g} s")
    frequency_hz = schedule.window.frequency_hz
    click.echo(f"  channels      {len(frequency_hz):,} around {frequency_hz.mean() / 1e9:g} GHz")
    click.echo(f"  visibilities  {schedule.n_visibilities:,}")
    noise = f"{format_flux(simulation.map_noise_jy)}/beam" if simulation.noise_jy else "none"
    click.echo(f"  map noise     {noise}")
