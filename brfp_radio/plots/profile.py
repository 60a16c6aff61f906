"""A radial profile's picture: the rings on the image, the brightness and the enclosed flux."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from brfp_radio.arrays import Floats
from brfp_radio.measure.grid import ARCSEC
from brfp_radio.plots.crop import Crop
from brfp_radio.plots.panels import ColourScale, Subject, offset_unit, sky_panel
from brfp_radio.plots.style import OURS, STYLE, THEIRS, drawable
from brfp_radio.quantities import ANGLE_UNITS, FLUX_UNITS, flux_unit

if TYPE_CHECKING:
    from astropy.table import Table


def profile_figure(subject: Subject, profile: "Table") -> Figure:
    """`profile` is a table of `ImageResult.profile` or `CubeResult.profile`."""
    span = profile.meta.get("velocity_range_km_s")
    per, columns = (
        " km/s" if span else "",
        {k.replace("_km_s", ""): profile[k] for k in profile.colnames},
    )
    about, unit = profile.meta, offset_unit(Crop.whole(subject.grid))
    per_arcsec = ARCSEC / ANGLE_UNITS[unit]
    radius = np.array(profile["radius_arcsec"]) * per_arcsec
    with rc_context(STYLE):
        figure = Figure(figsize=(14, 4.7), dpi=110)
        figure.set_layout_engine("constrained", w_pad=0.15, h_pad=0.1)
        image, brightness, enclosed = figure.subplots(1, 3, width_ratios=[1, 1.3, 1])
        _rings_panel(image, subject, profile, per)
        mean, std = columns["brightness_jy_per_arcsec2"], columns["brightness_std_jy_per_arcsec2"]
        scale = _band(brightness, radius, mean, std, "/arcsec²" + per)
        clean = columns["clean_jy_per_arcsec2"] / scale
        brightness.plot(
            radius, clean, "--", color=THEIRS, linewidth=1.1, label="CLEAN, at its beam"
        )
        brightness.set_title("Brightness")
        brightness.legend(frameon=False)
        outer = radius + about["width_arcsec"] * per_arcsec / 2
        _band(enclosed, outer, columns["enclosed_flux_jy"], columns["enclosed_flux_std_jy"], per)
        enclosed.set_title("Flux within the radius")
        for axes in (brightness, enclosed):
            axes.set(xlabel=f"Radius in the disc ({unit})", xlim=(0, outer[-1]))
        geometry = f"inclination {about['inclination_deg']:g}°, position angle {about['pa_deg']:g}°"
        if span:
            geometry = f"from {span[0]:z.2f} to {span[1]:z.2f} km/s, {geometry}"
        corrected = f"{'' if about['pbcor'] else 'not '}corrected for the primary beam"
        title = f"{drawable(subject.name)}:  {geometry}, {corrected}"
        figure.suptitle(title, x=0.01, ha="left", size=12)
    return figure


def _band(axes: Axes, radius: Floats, mean: Floats, std: Floats, per: str) -> float:
    """Draw a mean with its intervals; returns the unit in Jy."""
    unit = flux_unit(float(np.max(np.abs(mean) + std)))
    mean, std = np.array(mean) / FLUX_UNITS[unit], np.array(std) / FLUX_UNITS[unit]
    axes.axhline(0, color="0.7", linewidth=0.6)
    axes.plot(radius, mean, color=OURS, linewidth=1.2, label="Posterior mean")
    for sigmas, label in ((1, "68% and 95% intervals"), (1.96, None)):
        low, high = mean - sigmas * std, mean + sigmas * std
        axes.fill_between(radius, low, high, color=OURS, alpha=0.2, linewidth=0, label=label)
    axes.set_ylabel(unit.replace("u", "µ") + per)
    return FLUX_UNITS[unit]


def _rings_panel(axes: Axes, subject: Subject, profile: "Table", per: str) -> None:
    about, grid = profile.meta, subject.grid
    outer = profile["radius_arcsec"][-1] + about["width_arcsec"] / 2
    centre = np.array(about["centre_offset_arcsec"])
    east, north, radius = (round(each * ARCSEC / grid.cell_rad) for each in (*centre, 1.05 * outer))
    view = Crop.square(grid, 2 * radius + 4, (grid.ny // 2 + north, grid.nx // 2 - east))
    shown = subject.images["image"]
    noise = subject.images["image-std"].max() if per else subject.summary["map_noise_jy_per_beam"]
    scale = ColourScale.brightness(shown, noise=noise, per="beam" + per)
    sky_panel(axes, shown, view, scale, subject.beam)
    axes.autoscale(False)
    per_arcsec = ARCSEC / ANGLE_UNITS[offset_unit(view)]
    squeeze = abs(np.cos(np.radians(about["inclination_deg"])))
    for major in 2 * outer * per_arcsec * np.array([1, 2, 3]) / 3:
        ring = Ellipse(tuple(centre * per_arcsec), major * squeeze, major, angle=-about["pa_deg"])
        axes.add_patch(ring).set(fill=False, edgecolor="white", linewidth=0.6, alpha=0.7)
    axes.plot(*centre * per_arcsec, "+", color="white")
    axes.set_title("The geometry, on the image")
