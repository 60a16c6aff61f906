"""Warnings of what would bias an image, each with the setting that cures it.

The wide-field effects are judged where emission was found, not at the corners of the field, so
that a large image of a small source draws no warning.
"""

import logging
from math import atan2, ceil, hypot, inf, log, pi

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.bayes.curvature import depth_at
from brfp_radio.bayes.fourier import sum_on_pixels
from brfp_radio.errors import InputError
from brfp_radio.inference.data_model import DataModel
from brfp_radio.inference.response import NoiseScales
from brfp_radio.io.vis.observation import Observation
from brfp_radio.io.vis.selection.syntax import as_ranges
from brfp_radio.measure.beams.primary import field_of_view
from brfp_radio.measure.beams.restoring import Beam
from brfp_radio.measure.grid import Grid
from brfp_radio.measure.gridding.grid_choice import covering_pixels
from brfp_radio.measure.gridding.measurement import Measurement
from brfp_radio.measure.gridding.patches import MosaicGrid, sees_field
from brfp_radio.measure.gridding.w_term import peak_loss
from brfp_radio.measure.visibilities import NoiseGroup
from brfp_radio.quantities import format_angle, format_flux
from brfp_radio.results.moments import Records
from brfp_radio.results.plane import DETECTION_SIGMAS, Plane, significant

logger = logging.getLogger(__name__)

# A loss of peak brightness that deserves a warning: about the error of ALMA's flux scale.
TOLERATED_LOSS = 0.05
LEAST_PIXELS_PER_BEAM = 3.0
LEAST_SHARE_OF_PEAK = 0.8
# A noise scale within this factor of one is ordinary; Hanning smoothing alone gives 1.63.
ORDINARY_NOISE_SCALE = 2.0
# Two instruments disagree when their fluxes differ by more than both calibrations allow, and by
# so many standard errors.
TOLERATED_FLUX_RATIO, DISAGREEMENT_SIGMAS = 0.15, 3.0
# The search for outside emission: its width in fields, its most pixels, and its threshold.
SEARCH_FIELDS = 4
SEARCH_SIDE = 512
SEARCH_SIGMAS = 7.0
_EARTH_RAD_PER_S = 7.292e-5
_COMPASS = (
    "north",
    "north-east",
    "east",
    "south-east",
    "south",
    "south-west",
    "west",
    "north-west",
)


def check_measurement(measurement: Measurement, observation: Observation) -> None:
    """Refuse a plane that has no data."""
    if not measurement.n_visibilities and measurement.n_beyond_grid:
        cell = format_angle(finest_cell(observation), 2)
        raise InputError(f"the cell is too coarse for every baseline; use --cell {cell} or less")
    if not measurement.n_visibilities:
        raise InputError(
            "nothing to image: all the selected data are flagged, NaN or of zero weight"
        )


def warn_of_lost_data(measurement: Measurement, observation: Observation) -> None:
    """Say which unflagged samples were not used."""
    if measurement.n_invalid:
        logger.warning(
            "%s unflagged samples were left out: their value or weight is NaN, or the weight is "
            "not positive",
            f"{measurement.n_invalid:,}",
        )
    if lost := measurement.n_beyond_grid:
        share = lost / (lost + measurement.n_visibilities)
        logger.log(
            logging.WARNING if share > 0.01 else logging.INFO,
            "%s visibilities (%.2g%%) were left out: the cell is too coarse for their baselines. "
            "--cell %s would keep them",
            *(f"{lost:,}", 100 * share, format_angle(finest_cell(observation), 2)),
        )


def finest_cell(observation: Observation) -> float:
    """A cell that keeps the longest baseline, even once it is rounded to two digits."""
    return 0.45 / float(np.abs(observation.uvw_sample[:, :2]).max())


def report_noise_scales(
    scales: NoiseScales, observation: Observation, is_selfcal: bool = False
) -> None:
    """Give each file's measured scales, with a warning if the weights were far off."""
    for dataset, path in enumerate(observation.paths):
        own = {group: scale for group, scale in scales.items() if group.dataset == dataset}
        if not own:
            continue
        whose = f" of {path.name}" if len(observation.paths) > 1 else ""
        low, high = min(own, key=own.__getitem__), max(own, key=own.__getitem__)
        size = f"{own[low]:.3g}"
        if size != f"{own[high]:.3g}":
            size += f" ({_apart(low, high)}) to {own[high]:.3g} ({_apart(high, low)})"
        if own[low] > 1 / ORDINARY_NOISE_SCALE and own[high] < ORDINARY_NOISE_SCALE:
            logger.info("Noise scale%s: %s times what the weights imply", whose, size)
            continue
        cause = "on another scale"
        if own[high] > 1:
            can_cure = observation.antenna_names and not is_selfcal
            cause += ", or calibration errors remain"
            cause += ", which --selfcal auto may cure" if can_cure else ""
        logger.warning(
            "The noise%s is %s times what the weights imply: they are %s. The error bars use "
            "the measured noise; --noise-scale sets it",
            *(whose, size, cause),
        )


def _apart(group: NoiseGroup, other: NoiseGroup) -> str:
    """What tells a group from another of its file."""
    words = [f"execution {group.execution}"] * (group.execution != other.execution)
    if group.subset.windows and group.subset != other.subset:
        words.append(f"spw {as_ranges(group.subset.windows)}")
    if group.dishes_m != other.dishes_m:
        words.append("{:g} m with {:g} m".format(*group.dishes_m))
    return ", ".join(words)


def warn_of_biases(plane: Plane, measurement: Measurement, observation: Observation) -> None:
    """Check an image against the assumptions that made it."""
    grid, beam = measurement.grid, plane.beam
    if beam.minor_rad < LEAST_PIXELS_PER_BEAM * grid.cell_rad:
        # A cell that drops baselines widens the beam, which then understates the cure.
        cell = min(beam.minor_rad / 5, finest_cell(observation))
        logger.warning(
            "The beam is only %.1f pixels across, which blurs and shifts sources. Use --cell %s",
            *(beam.minor_rad / grid.cell_rad, format_angle(cell, 2)),
        )
    if not plane.summary["clean_converged"]:
        logger.warning("CLEAN stopped before it reached the noise, so judge it by its residual")
    rows, columns = np.nonzero(significant(plane.images))
    radius = float(np.hypot(grid.north_rad[rows], grid.east_rad[columns]).max(initial=0.0))
    if isinstance(grid, MosaicGrid):
        _warn_of_cut_mosaic(grid, observation)
        # Each pointing is imaged about its own centre, and counts for little beyond half power.
        radius = min(radius, (field_of_view(observation.pointings, grid.lowest_hz) or inf) / 2)
    else:
        _warn_of_cut_source(plane, grid)
    if radius:
        corrected = next(iter(measurement.exposures.values())).curvature.radius * grid.cell_rad
        _warn_of_wide_field(radius, corrected, beam, observation)


def warn_of_spread_peak(plane: Plane) -> None:
    """A stationary prior cannot fill the gaps between uv tracks, and leaves flux in sidelobes."""
    ours, cleans = (plane.summary[method]["peak_jy_per_beam"] for method in ("brfp", "clean"))
    if plane.summary["detected"] and ours < LEAST_SHARE_OF_PEAK * cleans:
        logger.warning(
            "The stationary prior recovers only %.0f%% of CLEAN's peak: the source is too compact "
            "for it in this field, and its error bars do not hold. Use --prior adaptive, or an "
            "--imsize that the source fills",
            100 * ours / cleans,
        )


def report_upper_limit(plane: Plane) -> None:
    if (limit := plane.summary["upper_limit_jy"]) is not None:
        logger.warning(
            "Nothing was detected. Upper limit on a point source: %s (%g times the map noise)",
            *(format_flux(limit), DETECTION_SIGMAS),
        )


def report_agreement(records: Records) -> None:
    """Give a single dish's flux ratio in the plane that knows it best; warn if it is not one."""
    if not (found := [each["single_dish"] for each in records if each.get("single_dish")]):
        return
    best = min(found, key=lambda each: each["flux_ratio_std"] or inf)
    ratio, error = best["flux_ratio"], best["flux_ratio_std"]
    if ratio is None or error is None:
        logger.info("The single dish shares too little emission with the array to compare fluxes")
    elif abs(ratio - 1) > max(TOLERATED_FLUX_RATIO, DISAGREEMENT_SIGMAS * error):
        logger.warning(
            "The single dish has %.2f ± %.2f times the interferometer's flux on the scales that "
            "both see, which distorts the image. Check its unit and beam, or correct it with "
            "--single-dish-scale",
            *(ratio, error),
        )
    else:
        logger.info("Flux ratio, single dish to interferometer: %.2f ± %.2f", ratio, error)


def _warn_of_cut_mosaic(grid: MosaicGrid, observation: Observation) -> None:
    pointings = observation.pointings
    half = np.array(grid.shape) * grid.cell_rad / 2
    centres = {(each.north_rad, each.east_rad) for each in pointings}
    if beyond := sum((np.abs(centre) > half).any() for centre in centres):
        ny, nx = covering_pixels(pointings, grid.lowest_hz, grid.cell_rad)
        unused = {(p.north_rad, p.east_rad) for p in pointings if not sees_field(p, grid)}
        logger.warning(
            "%d of the %d pointings are centred outside the image, and %d were left out. Emission "
            "beyond its edge biases it. --imsize %d,%d covers the mosaic",
            *(beyond, len(centres), len(unused), nx, ny),
        )


def _warn_of_cut_source(plane: Plane, grid: Grid) -> None:
    """The margin absorbs emission just beyond the edge, so no residual gives it away."""
    image = np.abs(plane.images["image"])
    bright = significant(plane.images) & (image > TOLERATED_LOSS * image.max())
    if bright[[0, -1]].any() or bright[:, [0, -1]].any():
        logger.warning(
            "The emission reaches the edge of the image, so the flux is only part of the source's "
            "and its error is too small. Use --imsize %d or more",
            2 * max(grid.shape),
        )


def _warn_of_wide_field(
    radius_rad: float, corrected_rad: float, beam: Beam, observation: Observation
) -> None:
    in_beams = radius_rad / beam.width_rad
    w_loss = peak_loss(
        observation.uvw_sample[:, 2], max(depth_at(radius_rad) - depth_at(corrected_rad), 0)
    )
    channel = max(float((w.width_hz / w.frequency_hz).max()) for w in observation.windows)
    turn = _EARTH_RAD_PER_S * (observation.integration_s or 0.0)
    coarser = "--uvrange without the longest baselines lessens it; data averaged less would cure it"
    effects = [
        ("The w term", w_loss, "It is too far out to correct; put --phasecenter on it"),
        ("Bandwidth smearing", _smearing_loss(channel * in_beams), coarser),
        ("Time smearing", _smearing_loss(turn * in_beams), coarser),
    ]
    for name, loss, cure in effects:
        if loss > TOLERATED_LOSS:
            logger.warning(
                "%s dims the emission %s from the centre by about %.0f%%. %s",
                *(name, format_angle(radius_rad), 100 * min(loss, 1.0), cure),
            )


def _smearing_loss(length_in_beams: float) -> float:
    """The fall of a Gaussian's peak when it is drawn out along a line."""
    return 1 - (1 + 2 * log(2) / 3 * length_in_beams**2) ** -0.5


def warn_of_outside_emission(plane: Plane, data: DataModel) -> float:
    """Image the sampled visibilities over a wider field, and then what the field's sky leaves.

    The first are the data as they came, since free phases can gather a source into the field.
    Returns the peak found outside over their peak inside, or zero. A mosaic is not searched.
    """
    measurement, scales = data.measurement, data.scales
    if isinstance(field := measurement.grid, MosaicGrid):
        return 0.0
    width_rad = SEARCH_FIELDS * max(field.shape) * field.cell_rad
    side = min(SEARCH_SIDE, 2 * ceil(width_rad / plane.beam.minor_rad * 1.25))
    search = Grid(ny=side, nx=side, cell_rad=width_rad / side)
    image = dirty = _wide_residual(np.zeros(field.shape), data.uncorrected, scales, search)
    reach_y, reach_x = np.abs(search.north_rad)[:, None], np.abs(search.east_rad)
    outside = (reach_y > field.north_rad.max()) | (reach_x > field.east_rad.max())
    if not outside.flat[np.abs(dirty).argmax()]:
        image = _wide_residual(plane.images["mean"], measurement, scales, search)
    row, column = np.unravel_index(np.abs(image).argmax(), image.shape)
    peak = abs(image[row, column])
    if outside[row, column] and peak > SEARCH_SIGMAS * image[outside].std():
        east, north = search.east_rad[column], search.north_rad[row]
        needed = 2 * (max(abs(east), abs(north)) + 4 * plane.beam.major_rad) / field.cell_rad
        logger.warning(
            "There is emission outside the field: about %s/beam at %s to the %s. Its "
            "sidelobes bias the image. Use --imsize %d",
            format_flux(float(f"{peak:.2g}")),
            format_angle(hypot(east, north)),
            _COMPASS[round(atan2(east, north) / (pi / 4))],
            32 * ceil(needed / 32),
        )
        return float(peak / np.abs(dirty[~outside]).max())
    return 0.0


def _wide_residual(
    sky: Floats, measurement: Measurement, scales: NoiseScales, search: Grid
) -> Floats:
    image, weight_sum = np.zeros(search.shape), 0.0
    for pointing, exposure in measurement.exposures.items():
        points = exposure.sample.points
        model = exposure.predict(sky, points)
        # A taper to the search's resolution, or a source could fall between its pixels.
        fineness = np.hypot(points.u, points.v) * search.cell_rad
        factor = np.exp(-8 * fineness**2) / scales[pointing.noise_group] ** 2
        residual = factor * (points.weighted - points.weights * model)
        image += sum_on_pixels(residual, points.u, points.v, search.shape, search.cell_rad)
        weight_sum += float(factor @ points.weights)
    return image / (weight_sum or 1)
