"""`brfp view`."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import click

from brfp_radio.cli.options import prefix_argument
from brfp_radio.cli.terminal import printable
from brfp_radio.errors import InputError

# The images share their pixels, and DS9 locks sky coordinates too coarsely for VLBI.
_LOCKS = (
    "-tile yes -frame first -zoom to fit -lock frame image -lock crosshair image -lock slice image"
)
# A frame's label is the title of an empty grid: a region would be saved along with the user's.
_LABELLED = (
    "-grid yes -grid grid no -grid axes no -grid tickmarks no -grid numerics no -grid border no "
    "-grid labels no -grid type publication -grid title yes -grid title def no "
    "-grid title color black -grid title gap -4 -grid title text"
)
_INSTALL = (
    "DS9 is not on the PATH. Install it with `sudo apt install saods9` (Debian, Ubuntu) or "
    "`brew install --cask saoimageds9` (macOS), or from https://ds9.si.edu; or open {} in CARTA"
)


@click.command(context_settings={"ignore_unknown_options": True})
@prefix_argument
@click.argument("ds9_options", nargs=-1, type=click.UNPROCESSED)
@click.option("--print", "only_print", is_flag=True, help="Print DS9's command instead.")
def command(prefix: str, ds9_options: tuple[str, ...], only_print: bool) -> None:
    """Open the image at the beam, its error, the residual and CLEAN in DS9, in locked frames.

    PREFIX is the -o of `brfp image`. What follows -- goes to DS9.

    \b
      brfp view out/disc
      brfp view out/disc -- -region load all ring.reg
    """
    from brfp_radio.results.products import PRODUCTS
    from brfp_radio.results.run_files import run_prefix

    stem, arguments = run_prefix(prefix), []
    for suffix, (label, colours) in ((p.suffix, p.viewed) for p in PRODUCTS if p.viewed):
        path = Path(stem + suffix)
        if not path.is_file():
            raise InputError(f"{path} does not exist; give the PREFIX of `brfp image -o PREFIX`")
        # An absolute path cannot be taken for an option.
        arguments += ["-fits", str(path.absolute()), "-cmap", colours, *_LABELLED.split(), label]
    arguments += [*_LOCKS.split(), *ds9_options]
    if only_print:
        click.echo(printable(shlex.join(["ds9", *arguments])))
        return
    if (program := shutil.which("ds9")) is None:
        raise click.ClickException(_INSTALL.format(printable(f"{stem}.*.fits")))
    if sys.platform == "linux" and not os.environ.get("DISPLAY"):
        raise click.ClickException("DS9 needs a display, and DISPLAY is not set; try `ssh -X`")
    if status := subprocess.run([program, *arguments], check=False).returncode:
        raise click.ClickException(f"DS9 ended with status {status}")
