"""What the outputs say of a run: the headers' common part, the summary, and its command."""

import shlex
from collections.abc import Iterable, Iterator, Mapping
from math import degrees, radians
from typing import TYPE_CHECKING, Any

import numpy as np

from brfp_radio import __version__
from brfp_radio.errors import InputError
from brfp_radio.io.images.fits import ImageMetadata, SpectralAxis
from brfp_radio.io.summary import plain
from brfp_radio.io.vis.observation import Observation
from brfp_radio.measure.beams.restoring import Beam
from brfp_radio.measure.grid import ARCSEC, Grid
from brfp_radio.settings.image import Settings

if TYPE_CHECKING:
    import radio_beam

# Raised when a key of the summary is removed or changes its meaning, not when one is added.
FORMAT_VERSION = 1


def metadata_of(
    observation: Observation,
    grid: Grid,
    spectral: SpectralAxis,
    settings: Settings,
    notes: Iterable[str] = (),
) -> ImageMetadata:
    if settings.beam.brightness_unit == "K" and not observation.has_frequency:
        raise InputError(
            "--brightness-unit K needs the data's frequency, and this table gives none"
        )
    history = [f"brfp-radio {__version__}"]
    history += [f"vis = {str(path)!r}" for path in observation.paths]
    history += [f"{name} = {value!r}" for name, value in settings.keywords().items()]
    return ImageMetadata(
        grid=grid,
        centre=observation.phase_centre,
        spectral=spectral if observation.has_frequency else None,
        stokes=settings.selection.stokes,
        target=observation.target,
        telescope=observation.pointings[0].telescope,
        start_mjd_s=observation.time_range_s[0] if observation.time_range_s else None,
        site_itrf_m=observation.site_itrf_m,
        history=(*history, *notes),
    )


def run_summary(
    observation: Observation, metadata: ImageMetadata, settings: Settings
) -> dict[str, Any]:
    """The keys that describe the input, the grid and the settings."""
    grid, centre = metadata.grid, metadata.centre
    return {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "vis": [str(path.absolute()) for path in observation.paths],
        "settings": settings.keywords(),
        "target": observation.target,
        "grid": {"nx": grid.nx, "ny": grid.ny, "cell_arcsec": round(grid.cell_rad / ARCSEC, 15)},
        "phase_centre": centre
        and {
            "ra_deg": degrees(centre.ra_rad) % 360,
            "dec_deg": degrees(centre.dec_rad),
            "frame": centre.frame,
        },
        "frequency_hz": metadata.spectral and metadata.spectral.first_hz,
        "spectral_frame": (metadata.spectral and metadata.spectral.frame) or None,
    }


def beam_summary(beam: Beam) -> dict[str, float]:
    return {
        "major_arcsec": beam.major_rad / ARCSEC,
        "minor_arcsec": beam.minor_rad / ARCSEC,
        "pa_deg": degrees(beam.angle_rad),
    }


def beam_from(summary: Mapping[str, float]) -> Beam:
    """The inverse of `beam_summary`."""
    major, minor = summary["major_arcsec"] * ARCSEC, summary["minor_arcsec"] * ARCSEC
    return Beam(major_rad=major, minor_rad=minor, angle_rad=radians(summary["pa_deg"]))


def as_radio_beams(beams: Iterable[Beam]) -> "radio_beam.Beams":
    import radio_beam
    from astropy import units

    sizes = np.array([(each.major_rad, each.minor_rad, each.angle_rad) for each in beams])
    return radio_beam.Beams(*(sizes.T * units.rad).to(units.deg))


def command_of(summary: Mapping[str, Any], prefix: str) -> str:
    """`brfp image`, with every setting that is not at its default."""
    defaults = plain(Settings().keywords())
    words = ["brfp", "image", *summary["vis"], "-o", prefix]
    for name, value in summary["settings"].items():
        if value not in (None, "", []) and value != defaults.get(name):
            words += _flags(name.replace("_", "-"), value)
    return shlex.join(words)


def _flags(name: str, value: Any) -> Iterator[str]:
    if isinstance(value, bool):
        yield f"--{name}" if value else f"--no-{name}"
        return
    for each in value if isinstance(value, list) else [value]:
        yield from (f"--{name}", str(each))
