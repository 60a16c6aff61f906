"""`brfp compare`."""

from pathlib import Path

import click

from brfp_radio.cli.options import (
    channel_option,
    output_options,
    prefix_argument,
    warn_of_idle_pbcor,
)
from brfp_radio.cli.terminal import is_quiet, printable
from brfp_radio.paths import expanded
from brfp_radio.quantities import format_beam, format_flux


@click.command()
@prefix_argument
@click.argument("other", type=click.Path(path_type=Path, readable=False))
@click.option(
    "--pbcor/--no-pbcor",
    default=None,
    help="Whether OTHER is corrected for the primary beam. By default it is taken to be if its "
    "name has 'pbcor' in it, or ends in '-pb.fits'.",
)
@channel_option
@output_options(
    "Write NAME.difference.fits, .significance.fits, .png and .json. By default PREFIX.compare."
)
def command(
    prefix: str,
    other: Path,
    pbcor: bool | None,
    channel: int | None,
    output: str | None,
    overwrite: bool,
) -> None:
    """Compare a run with another imager's image, on one grid and at one beam.

    PREFIX is the -o of `brfp image`. OTHER is a restored image or a model: a FITS file, or with
    the extra [casa] a CASA image.

    \b
      brfp compare out/disc tclean/disc.image
      brfp compare out/disc wsclean-image.fits
    """
    from brfp_radio.results import run_files, saved
    from brfp_radio.results.analysis.comparison import compare, outputs_for

    path = run_files.posterior_path(prefix)
    prefix = run_files.run_prefix(prefix)
    name = prefix + ".compare" if output is None else output
    outputs_for(name, overwrite, (other, *run_files.files_of(prefix))).check()
    plane = saved.read_plane(path, channel)
    warn_of_idle_pbcor(pbcor, plane.has_primary_beam)
    comparison = compare(plane, expanded(other), pbcor)
    comparison.write(name, overwrite=overwrite)
    if is_quiet():
        return
    summary = comparison.summary
    lines = [f"At a beam of {format_beam(**summary['beam'])}", "", _row("", "BRFP", "Other")]
    for label, key in (("Flux of the emission", "emission"), ("Flux of the field", "field")):
        if flux := summary[key]:
            ours = format_flux(flux["flux_jy"], flux["flux_std_jy"])
            lines.append(_row(label, ours, format_flux(flux["other_flux_jy"])))
    peaks = (summary[key] for key in ("peak_jy_per_beam", "other_peak_jy_per_beam"))
    lines += [
        _row("Peak", *(format_flux(peak) + "/beam" for peak in peaks)),
        "",
        f"They differ by {format_flux(summary['difference_rms_jy_per_beam'])}/beam rms, by up to "
        f"{summary['largest_significance']:.1f}σ, and by over 3σ in "
        f"{summary['share_above_3_sigma']:.1%} of the pixels",
        f"Wrote {name}.difference.fits, .significance.fits, .png and .json",
    ]
    click.echo(printable("\n".join(lines)))


def _row(label: str, ours: str, theirs: str) -> str:
    return f"{label:<22}{ours:>20}{theirs:>20}"
