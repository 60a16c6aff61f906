"""The report's pictures, each small enough to stand beside another or alone on a phone."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from brfp_radio.plots.crop import Crop
from brfp_radio.plots.overview import colour_scales, emission_view
from brfp_radio.plots.panels import (
    ColourScale,
    Subject,
    coverage_panel,
    outline_mask,
    sky_panel,
    uv_unit,
)
from brfp_radio.plots.style import OURS, STYLE, THEIRS
from brfp_radio.quantities import ANGLE_UNITS, FLUX_UNITS, angle_unit, flux_unit

# The PSF is cut out to this many beams on each side.
CUT_BEAMS = 5


@dataclass(frozen=True)
class Picture:
    """A panel of the report, which is drawn only when its `figure` is asked for."""

    title: str
    caption: str
    draw: Callable[[Axes], None]
    is_image: bool = True

    def figure(self) -> Figure:
        with rc_context(STYLE):
            figure = Figure(figsize=(4.6, 3.8), dpi=150)
            width = 0.65 if self.is_image else 0.81
            self.draw(figure.add_axes((0.155, 0.13, width, 0.83)))
        return figure


def sections(subject: Subject) -> dict[str, list[Picture]]:
    """The pictures, under their headings."""
    return {
        "Images": list(_images(subject)),
        "Uncertainty": list(_uncertainty(subject)),
        "Residuals": list(_residuals(subject)),
        "Visibilities": list(_visibilities(subject)),
    }


def _sky(subject: Subject, name: str, *, whole: bool = False) -> Callable[[Axes], None]:
    scale = colour_scales(subject.images, subject.summary)[name]
    return partial(
        sky_panel,
        image=subject.images[name],
        view=Crop.whole(subject.grid) if whole else emission_view(subject),
        scale=scale,
        beam=subject.beam if scale.per == "beam" else None,
    )


def _images(subject: Subject) -> Iterator[Picture]:
    def outlined(axes: Axes) -> None:
        _sky(subject, "image")(axes)
        outline_mask(axes, subject, emission_view(subject))

    caption = "The posterior mean at the beam. No residual is added."
    if subject.summary.get("sources"):
        caption += " The source flux is summed within the line."
    yield Picture("BRFP", caption, outlined)
    yield Picture("CLEAN", "The same data, beam and colour scale.", _sky(subject, "clean"))
    yield Picture("BRFP less CLEAN", "It includes CLEAN's residual.", _sky(subject, "difference"))


def _uncertainty(subject: Subject) -> Iterator[Picture]:
    yield Picture(
        "Standard deviation", "Of the posterior, at the beam.", _sky(subject, "image-std")
    )
    image, std = subject.images["image"], subject.images["image-std"]
    ratio = np.divide(image, std, out=np.zeros_like(image), where=std > 0)
    scale, view = ColourScale.significance(ratio), emission_view(subject)
    draw = partial(sky_panel, image=ratio, view=view, scale=scale, beam=subject.beam)
    yield Picture("Significance", "The image over its standard deviation.", draw)
    caption = "Before any beam. Judge its finest detail by the std file, or by draws."
    yield Picture("Posterior mean", caption, _sky(subject, "mean"))


def _residuals(subject: Subject) -> Iterator[Picture]:
    caption = "The dirty image of the data less the mean, over the whole field."
    yield Picture("BRFP's residual", caption, _sky(subject, "residual", whole=True))
    draw = _sky(subject, "clean-residual", whole=True)
    yield Picture("CLEAN's residual", "On the same colour scale.", draw)
    caption = "Fitting takes up some of the noise, so a good residual is a little narrower."
    yield Picture("Histogram", caption, partial(_histogram, subject=subject), is_image=False)


def _visibilities(subject: Subject) -> Iterator[Picture]:
    draw = partial(coverage_panel, mask=subject.images["uvmask"], grid=subject.grid)
    yield Picture("Coverage", "The cells of the Fourier grid that have data.", draw)
    if "visibility_profile" in subject.summary:
        caption = "Averaged in rings of the uv plane, over all the pointings."
        yield Picture("Data and model", caption, partial(_rings, subject=subject), is_image=False)
    caption = "Cuts through the point-spread function, and through the restoring beam (dashed)."
    yield Picture("Beam", caption, partial(_beam_cuts, subject=subject), is_image=False)


def _histogram(axes: Axes, subject: Subject) -> None:
    noise, seen = subject.summary["map_noise_jy_per_beam"], subject.images["pb"] > 0
    scaled = [subject.images[name][seen] / noise for name in ("residual", "clean-residual")]
    reach = max(5.0, *(float(np.abs(each).max()) for each in scaled))
    edges = np.linspace(-reach, reach, 61)
    for values, label, colour in zip(scaled, ("BRFP", "CLEAN"), (OURS, THEIRS), strict=True):
        axes.stairs(np.histogram(values, edges)[0], edges, label=label, color=colour, linewidth=1.2)
    sigmas = np.linspace(-5, 5, 201)
    expected = seen.sum() * (edges[1] - edges[0]) * np.exp(-(sigmas**2) / 2) / np.sqrt(2 * np.pi)
    axes.plot(sigmas, expected, ":", color="0.3", label="Noise")
    axes.set(yscale="log", ylim=(0.7, None), xlabel="Residual over the map noise", ylabel="Pixels")
    axes.legend(frameon=False, loc="upper right")


def _rings(axes: Axes, subject: Subject) -> None:
    rings = {name: np.array(each) for name, each in subject.summary["visibility_profile"].items()}
    length, wavelengths = uv_unit(rings["uv_distance_wavelengths"].max())
    flux = flux_unit(np.hypot(rings["data_real_jy"], rings["data_imag_jy"]).max())
    distance, jy = rings["uv_distance_wavelengths"] / wavelengths, FLUX_UNITS[flux]
    axes.axhline(0, color="0.7", linewidth=0.6)
    for part, label, colour in (("real", "Real", OURS), ("imag", "Imaginary, for u > 0", THEIRS)):
        data, std = rings[f"data_{part}_jy"] / jy, rings["std_jy"] / jy
        axes.errorbar(
            distance, data, std, fmt="o", markersize=2.5, elinewidth=0.7, color=colour, label=label
        )
        axes.plot(distance, rings[f"model_{part}_jy"] / jy, color=colour, linewidth=0.9, alpha=0.7)
    axes.plot([], [], color="0.4", linewidth=0.9, label="Posterior mean")
    axes.set(xlabel=f"uv distance ({length})", ylabel=flux.replace("u", "µ"), xlim=(0, None))
    axes.legend(frameon=False)


def _beam_cuts(axes: Axes, subject: Subject) -> None:
    from scipy.ndimage import map_coordinates

    beam, grid = subject.beam, subject.grid
    reach = min(CUT_BEAMS * beam.major_rad, (min(grid.shape) // 2 - 1) * grid.cell_rad)
    offset, unit = np.linspace(-reach, reach, 401), angle_unit(beam.minor_rad)
    axes.axhline(0, color="0.7", linewidth=0.6)
    cuts = (
        ("Major axis", beam.major_rad, 0.0, OURS),
        ("Minor axis", beam.minor_rad, np.pi / 2, THEIRS),
    )
    for label, width, turn, colour in cuts:
        angle, pixels = beam.angle_rad + turn, offset / grid.cell_rad
        at = [grid.ny // 2 + pixels * np.cos(angle), grid.nx // 2 - pixels * np.sin(angle)]
        psf, shown = map_coordinates(subject.images["psf"], at), offset / ANGLE_UNITS[unit]
        axes.plot(shown, psf, color=colour, linewidth=1.2, label=label)
        axes.plot(shown, 16.0 ** -((offset / width) ** 2), "--", color=colour, linewidth=0.8)
    axes.set(xlabel=f"Offset ({unit})", ylabel="Response")
    axes.legend(frameon=False, loc="upper right")
