"""`brfp profile`."""

from typing import Any

import click

from brfp_radio.cli.options import (
    channel_option,
    options_of,
    output_options,
    prefix_argument,
    warn_of_idle_pbcor,
)
from brfp_radio.cli.terminal import is_quiet, printable
from brfp_radio.io.outputs import Outputs
from brfp_radio.quantities import format_flux
from brfp_radio.settings.profile import ProfileSettings


@click.command()
@prefix_argument
@options_of(ProfileSettings)
@channel_option
@output_options("Write NAME.csv and NAME.png. By default PREFIX.profile.")
def command(
    prefix: str, channel: int | None, output: str | None, overwrite: bool, **options: Any
) -> None:
    """Average a disc's brightness in deprojected rings, with errors from the full covariance.

    PREFIX is the -o of `brfp image`. A cube gives its integrated map's, or a chosen channel's.

    \b
      brfp profile out/disc --inclination 28 --pa 161
      brfp profile out/disc --centre 0.05,-0.1 --width 0.02arcsec --rmax 2arcsec
    """
    settings = ProfileSettings(**options)
    from brfp_radio.plots.profile import profile_figure
    from brfp_radio.results import run_files, saved
    from brfp_radio.results.analysis.profile import line_profile, radial_profile

    given, prefix = prefix, run_files.run_prefix(prefix)
    name = prefix + ".profile" if output is None else output
    outputs = Outputs(
        prefix=name,
        suffixes=(".csv", ".png"),
        overwrite=overwrite,
        inputs=run_files.files_of(prefix),
    )
    outputs.check()
    if is_line := channel is None and bool(settings.velocity or run_files.is_whole_cube(given)):
        plane, profile = line_profile(run_files.required_cube(given, "--velocity").cube, settings)
    else:
        plane = saved.read_plane(run_files.posterior_path(given), channel)
        profile = radial_profile(plane, settings)
    warn_of_idle_pbcor(settings.pbcor, plane.has_primary_beam)
    with outputs.writing() as stage:
        formats = dict.fromkeys(profile.colnames, ".7g")
        profile.write(stage(".csv"), format="ascii.csv", formats=formats)
        profile_figure(plane.subject, profile).savefig(stage(".png"), format="png")
    if not is_quiet():
        last, width = profile[-1], profile.meta["width_arcsec"]
        unit = "jy_km_s" if is_line else "jy"
        flux = format_flux(last[f"enclosed_flux_{unit}"], last[f"enclosed_flux_std_{unit}"])
        flux += " km/s" * is_line
        outer = last["radius_arcsec"] + width / 2
        click.echo(f"{len(profile)} rings of {width:.3g} arcsec; {flux} within {outer:.3g} arcsec")
        click.echo(printable(f"Wrote {name}.csv and {name}.png"))
