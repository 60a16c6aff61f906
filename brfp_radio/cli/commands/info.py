"""`brfp info`."""

from pathlib import Path
from typing import Any

import click

from brfp_radio.cli.options import options_of
from brfp_radio.cli.terminal import printable
from brfp_radio.errors import NoDataError
from brfp_radio.settings.option import warn_of_no_effect
from brfp_radio.settings.selection import Selection


@click.command()
@click.argument("vis", nargs=-1, required=True, type=click.Path(path_type=Path, readable=False))
@options_of(Selection)
def command(vis: tuple[Path, ...], **options: Any) -> None:
    """List what each file holds, and the grid that `brfp image` would choose for each target.

    VIS is one or more Measurement Sets, UVFITS files or uv tables. The lists show the whole
    file; a selection narrows the targets below them.

    \b
      brfp info calibrated.ms
      brfp info calibrated.ms --field 3 --spw 17,19
    """
    from brfp_radio.cli.listing import describe
    from brfp_radio.io.vis.observation import go_on_without
    from brfp_radio.io.vis.open import existing

    selection, reasons = Selection(**options), []
    if selection.conjugate:
        warn_of_no_effect("conjugate", "on what is listed")
    for index, path in enumerate(existing(vis)):
        if index:
            click.echo()
        try:
            for line in describe(path, selection.for_file(index, len(vis))):
                click.echo(printable(line))
        except NoDataError as reason:
            reasons.append((path, reason))
    go_on_without(reasons, len(vis))
