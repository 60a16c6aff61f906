"""`brfp flux`."""

import json
from typing import Any

import click

from brfp_radio.cli.options import channel_option, prefix_argument, warn_of_idle_pbcor
from brfp_radio.cli.terminal import printable
from brfp_radio.io.summary import plain
from brfp_radio.plots.tables import companion_cells
from brfp_radio.progress import track
from brfp_radio.quantities import format_flux

# Raised when a key is removed or changes its meaning, not when one is added.
FORMAT_VERSION = 1


@click.command()
@prefix_argument
@click.option(
    "--region",
    "regions",
    multiple=True,
    metavar="FILE",
    type=click.Path(readable=False),
    help="A DS9 or CRTF file, or the text of a region. Repeatable. By default the whole image.",
)
@click.option("--pbcor/--no-pbcor", default=True, help="Correct for the primary beam.")
@channel_option
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with the regions' covariance.")
def command(
    prefix: str, regions: tuple[str, ...], pbcor: bool, channel: int | None, as_json: bool
) -> None:
    """Measure the flux in regions, with errors from the posterior's full covariance.

    PREFIX is the -o of `brfp image`. A cube gives each channel's fluxes, unless one is chosen.
    Spectral terms add each region's index, and polarisation its Q, U, V, fraction and angle.

    \b
      brfp flux out/disc --region ring.reg
      brfp flux out/disc --region 'circle[[128pix, 128pix], 1.5arcsec]' --json
    """
    from brfp_radio.results import run_files, saved
    from brfp_radio.results.analysis.flux import apertures_on, measure_fluxes

    path = run_files.posterior_path(prefix)
    channels = saved.saved_channels(path) if channel is None else [channel]
    apertures, records = None, []
    for number in track(channels, "Measuring"):
        plane = saved.read_plane(path, number)
        apertures = apertures or apertures_on(plane, regions or None)
        record = {"channel": number, "frequency_hz": plane.summary["frequency_hz"]}
        fluxes = measure_fluxes(plane, apertures, pbcor)
        record["regions"] = plain([dict(row) for row in fluxes])
        record["covariance_jy2"] = plain(fluxes.meta["covariance_jy2"])
        records.append(record)
    warn_of_idle_pbcor(pbcor, plane.has_primary_beam)
    pbcor = pbcor and plane.has_primary_beam
    if as_json:
        body = {"channels": records} if records[1:] else records[0]
        click.echo(json.dumps({"format_version": FORMAT_VERSION, "pbcor": pbcor, **body}, indent=2))
    else:
        note = f"{'Corrected' if pbcor else 'Not corrected'} for the primary beam."
        click.echo(printable("\n".join([*_table(records), "", note])))


def _table(records: list[dict[str, Any]]) -> list[str]:
    rows = [["Channel", "GHz", "Region", "Beams", "Flux", "Data alone", "Upper limit (3σ)"]]
    rows[0] += [label.capitalize() for label in companion_cells(records[0]["regions"][0])]
    for record in records:
        for region in record["regions"]:
            flux, limit = region["flux_jy"], region["upper_limit_jy"]
            forced = region["forced_flux_jy"], region["forced_flux_std_jy"]
            rows.append(
                [
                    str(record["channel"]),
                    f"{(record['frequency_hz'] or 0) / 1e9:.6f}",
                    printable(region["name"]),
                    f"{region['area_beams']:.1f}",
                    "outside" if flux is None else format_flux(flux, region["flux_std_jy"]),
                    "" if limit is None else format_flux(*forced),
                    "" if limit is None else f"< {format_flux(limit)}",
                    *companion_cells(region).values(),
                ]
            )
    shown = [*range(0 if records[1:] else 2, 7 if any(row[5] for row in rows[1:]) else 5)]
    shown += range(7, len(rows[0]))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "   ".join(f"{row[i]:{'<' if i == 2 else '>'}{widths[i]}}" for i in shown).rstrip()
        for row in rows
    ]
