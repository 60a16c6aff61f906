"""`brfp flux`."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from brfp_radio.cli.options import channel_option, prefix_argument, warn_of_idle_pbcor
from brfp_radio.cli.terminal import printable
from brfp_radio.errors import InputError
from brfp_radio.io.summary import plain
from brfp_radio.plots.tables import companion_cells
from brfp_radio.progress import track
from brfp_radio.quantities import format_flux
from brfp_radio.runtime.warnings import withheld_warnings
from brfp_radio.settings.profile import VELOCITY_HELP

if TYPE_CHECKING:
    from astropy.table import Table

    from brfp_radio.results.cube.whole import Cube

# Raised when a key is removed or changes its meaning, not when one is added.
FORMAT_VERSION = 1
HEADINGS = "Region", "Beams", "Flux", "Data alone", "Upper limit (3σ)"
_FIGURES = "flux", "flux_std", "forced_flux", "forced_flux_std", "upper_limit"

Record = dict[str, Any]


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
@click.option("--velocity", default="", metavar="RANGE", help=VELOCITY_HELP)
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with the regions' covariance.")
def command(
    prefix: str,
    regions: tuple[str, ...],
    pbcor: bool,
    channel: int | None,
    velocity: str,
    as_json: bool,
) -> None:
    """Measure the flux in regions, with errors from the posterior's full covariance.

    PREFIX is the -o of `brfp image`. A cube gives each region's spectrum and integrated flux,
    unless a channel is chosen. Spectral terms add each region's index, and polarisation its Q, U,
    V, fraction and angle.

    \b
      brfp flux out/disc --region ring.reg
      brfp flux out/disc --region 'circle[[128pix, 128pix], 1.5arcsec]' --json
      brfp flux out/co --region ring.reg --velocity 3~9km/s
    """
    if velocity and channel is not None:
        raise InputError("give --channel or --velocity, not both")
    from brfp_radio.results import run_files

    stack = run_files.required_cube(prefix, "--velocity") if velocity else None
    path = run_files.saved_posteriors(prefix)
    if path is None or channel is None:
        stack = stack or run_files.read_cube(prefix)
    if stack is None:
        assert path is not None
        body, has_beam = _of_planes(path, channel, regions, pbcor)
    else:
        body, has_beam = _of_cube(stack.cube, path, channel, velocity, regions, pbcor)
    warn_of_idle_pbcor(pbcor, has_beam)
    pbcor, records = pbcor and has_beam, body["channels"]
    if as_json:
        # A lone plane's keys stand at the top.
        if not records[1:]:
            body = records[0] | (body if "integrated" in body else {})
        click.echo(json.dumps({"format_version": FORMAT_VERSION, "pbcor": pbcor, **body}, indent=2))
    else:
        note = f"{'Corrected' if pbcor else 'Not corrected'} for the primary beam."
        lines = [*_table(records), *_integrals(body.get("integrated")), "", note]
        click.echo(printable("\n".join(lines)))


def _of_planes(
    path: Path, channel: int | None, regions: Sequence[str], pbcor: bool
) -> tuple[Record, bool]:
    """The JSON's `channels`, and whether the run has a primary beam."""
    from brfp_radio.results import saved
    from brfp_radio.results.analysis.flux import apertures_on, measure_fluxes

    apertures, records = None, []
    for number in track(saved.saved_channels(path) if channel is None else [channel], "Measuring"):
        plane = saved.read_plane(path, number)
        apertures = apertures or apertures_on(plane, regions or None)
        record = {"channel": number, "frequency_hz": plane.summary["frequency_hz"]}
        records.append(record | _fluxes(measure_fluxes(plane, apertures, pbcor)))
    return {"channels": records}, plane.has_primary_beam


def _of_cube(
    cube: "Cube",
    posteriors: Path | None,
    channel: int | None,
    velocity: str,
    regions: Sequence[str],
    pbcor: bool,
) -> tuple[Record, bool]:
    """The same with `integrated`, unless a channel is chosen."""
    from brfp_radio.results import saved
    from brfp_radio.results.analysis.flux import apertures_on, measure_fluxes
    from brfp_radio.results.analysis.line_flux import measure_line

    channels = cube.channels_within(velocity) if channel is None else cube.only(channel)
    apertures, records = apertures_on(cube.whole, regions or None), []
    line = measure_line(cube, apertures, pbcor, channels)
    for number, fluxes in track(line.channels.items(), "Measuring", len(line.channels)):
        if posteriors:
            # They give the limits exactly, and Q, U and V.
            with withheld_warnings():
                fluxes = measure_fluxes(saved.read_plane(posteriors, number), apertures, pbcor)
        about = cube.whole.summary["channels"][number]
        place = {key: about[key] for key in ("frequency_hz", "velocity_km_s")}
        records.append({"channel": number, **place, **_fluxes(fluxes)})
    body: Record = {"channels": records}
    if channel is None:
        whole = line.integrated[[k for k in line.integrated.colnames if "spectrum" not in k]]
        body["integrated"] = {"velocity_range_km_s": whole.meta["velocity_range_km_s"]}
        body["integrated"] |= _fluxes(whole, "covariance_jy2_km2_s2")
    return body, cube.has_primary_beam


def _fluxes(table: "Table", covariance: str = "covariance_jy2") -> Record:
    return dict(plain({"regions": [*map(dict, table)], covariance: table.meta[covariance]}))


def _table(records: list[Record]) -> list[str]:
    places = ["Channel", "GHz", *["km/s"] * ("velocity_km_s" in records[0])] if records[1:] else []
    further = [label.capitalize() for label in companion_cells(records[0]["regions"][0])]
    rows = [[*places, *HEADINGS, *further]]
    for record in records:
        hertz, speed = record["frequency_hz"] or 0, record.get("velocity_km_s", 0)
        place = [str(record["channel"]), f"{hertz / 1e9:.6f}", f"{speed:z.3f}"][: len(places)]
        for region in record["regions"]:
            figures = [region[f"{name}_jy"] for name in _FIGURES]
            rows.append([*place, *_cells(region, figures, ""), *companion_cells(region).values()])
    return _aligned(rows)


def _integrals(integrated: Record | None) -> list[str]:
    if integrated is None:
        return []
    rows, (low, high) = [list(HEADINGS)], integrated["velocity_range_km_s"]
    for region in integrated["regions"]:
        names = ("integrated_" * name.startswith("flux") + name for name in _FIGURES)
        rows.append(_cells(region, [region[f"{name}_jy_km_s"] for name in names], " km/s"))
    return ["", f"Integrated from {low:z.3f} to {high:z.3f} km/s", *_aligned(rows)]


def _cells(region: Record, figures: list[Any], per: str) -> list[str]:
    flux, std, forced, forced_std, limit = figures
    return [
        printable(region["name"]),
        f"{region['area_beams']:.1f}",
        "outside" if flux is None else format_flux(flux, std) + per,
        "" if limit is None else format_flux(forced, forced_std) + per,
        "" if limit is None else f"< {format_flux(limit)}{per}",
    ]


def _aligned(rows: list[list[str]]) -> list[str]:
    """The columns of limits are left out if they are empty."""
    columns = [
        each for each in zip(*rows, strict=True) if any(each[1:]) or each[0] not in HEADINGS[3:]
    ]
    padded = (
        [f"{cell:{'<' if each[0] == 'Region' else '>'}{width}}" for cell in each]
        for each, width in ((each, max(map(len, each))) for each in columns)
    )
    return ["   ".join(row).rstrip() for row in zip(*padded, strict=True)]
