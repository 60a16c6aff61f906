"""`brfp demo`: the whole path, on data made on the spot."""

import logging
import shlex
from pathlib import Path

import click

from brfp_radio.cli.commands.image import image_and_report
from brfp_radio.cli.terminal import is_quiet, printable
from brfp_radio.quantities import format_flux

logger = logging.getLogger(__name__)


@click.command()
@click.option(
    "-o",
    "--output",
    default="brfp-demo",
    show_default=True,
    metavar="FOLDER",
    type=click.Path(path_type=Path, file_okay=False),
    help="Where to write. The files demo.* of an earlier run there are replaced.",
)
def command(output: Path) -> None:
    """Simulate an ALMA observation of a ringed disc, write a Measurement Set, and image it."""
    from brfp_radio.workflows.simulation.demo import FLUX_JY, IMAGE_SETTINGS, TRACK, write_demo_data

    prefix = output / "demo"
    logger.info("Observing a ringed disc for %s at %s", TRACK.duration, TRACK.frequency)
    vis = write_demo_data(prefix)
    flags = " ".join(f"--{name} {value}" for name, value in IMAGE_SETTINGS.items())
    logger.info("Running: brfp image %s %s", shlex.join([str(vis), "-o", str(prefix)]), flags)
    image_and_report([vis], prefix, True, IMAGE_SETTINGS)
    if not is_quiet():
        click.echo(printable(f"The true sky, of {format_flux(FLUX_JY)}, is {prefix}.truth.fits"))
        click.echo(printable(f"Start with the picture: {prefix}.png"))
