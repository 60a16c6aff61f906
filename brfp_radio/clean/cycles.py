"""Multiscale CLEAN with automatic masks and stopping: the method we are compared against.

Components are points and round Gaussians. As in Clark's CLEAN, a minor cycle works only on the
brightest places, and a major cycle then finds the exact residual everywhere.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from math import log, sqrt

import numpy as np
from scipy import ndimage

from brfp_radio.arrays import Bools, Floats
from brfp_radio.clean.scales import Places, Scales
from brfp_radio.progress import track

logger = logging.getLogger(__name__)

LOOP_GAIN = 0.2
# In units of the noise: a peak that starts a mask, and the depth to which masks are cleaned.
MASK_SIGMAS = 4.25
STOP_SIGMAS = 1.5
# A peak below this share of the highest may be a sidelobe, and waits for a later cycle.
SIDELOBE_GUARD = 0.6
# A dip is masked only when this much deeper than any peak; a lesser one is taken for a bowl.
ABSORPTION_CONTRAST = 1.25
# A minor cycle lowers the peak to this share.
CYCLE_DEPTH = 0.4
# The measured noise is held within this factor of the expected: an image full of sidelobes or
# of emission overstates it, and one that is cleaned everywhere understates it.
NOISE_LATITUDE = 1.25
# A cycle takes a bounded number of places, so an image wider than this may have more cycles.
MAX_MAJOR_CYCLES, USUAL_SIDE = 60, 512
MAX_ACTIVE = 4000
MAX_MINOR_ITERATIONS = 10_000
# Single precision leaves nothing to find below this share of the dirty peak.
_DYNAMIC_RANGE = 1e-6
_SIGMA_PER_MAD = 1.4826


@dataclass(frozen=True, kw_only=True, eq=False)
class CleanResult:
    """The `model` in Jy/pixel, the `residual` in Jy/beam, and the work that it took."""

    model: Floats
    residual: Floats
    n_iterations: int
    converged: bool


def clean(
    residual_of: Callable[[Floats | None], Floats],
    psf: Floats,
    beam_pixels: float,
    noise: float,
    is_signed: bool = False,
) -> CleanResult:
    """Deconvolve an image.

    Parameters
    ----------
    residual_of
        Gives the dirty image, in Jy/beam, of the data less a sky in Jy/pixel (or less nothing).
    psf
        With a peak of one at its central pixel, ideally twice the image's size. It only steers
        the minor cycles, so it may be approximate.
    beam_pixels, noise
        The beam's full width, and the expected noise in Jy/beam.
    is_signed
        Whether the sky is as likely to be negative as positive.
    """
    residual = residual_of(None)
    scales = Scales(residual.shape, psf, beam_pixels)
    model = np.zeros(residual.shape)
    masks = [np.zeros(shape, bool) for shape in scales.lattice_shapes]
    noise = max(noise, _DYNAMIC_RANGE * np.abs(residual).max())
    # In a wide field noise alone passes the usual level, and every such peak costs a major cycle.
    least_seed = max(MASK_SIGMAS, sqrt(2 * log(1 + residual.size / beam_pixels**2)))
    n_iterations = 0
    converged = False
    most_cycles = round(MAX_MAJOR_CYCLES * max(sqrt(residual.size) / USUAL_SIDE, 1))
    for _ in track(iter(range(most_cycles)), "CLEAN"):
        # In units of the noise, so that single precision serves whatever the unit of the data.
        sigma = _noise_of(residual, noise)
        heights = scales.heights(residual / sigma)
        masks = _grown(masks, list(map(np.abs, heights)) if is_signed else heights, least_seed)
        places, depth = _active(masks, heights)
        if places is None:
            converged = True
            break
        places = scales.coupled(places)
        amounts, iterations = _minor_cycle(scales, places, depth)
        step = sigma * scales.render(places, amounts)
        after = residual_of(model + step)
        # The fall in χ², exactly, since it is quadratic. A rise means that CLEAN is diverging.
        if not np.vdot(step, residual + after) > 0:
            break
        model, residual = model + step, after
        n_iterations += iterations
        logger.debug("CLEAN: %d iterations, to %.1f sigma, %.4g Jy", iterations, depth, model.sum())
    return CleanResult(
        model=model, residual=residual, n_iterations=n_iterations, converged=converged
    )


def _noise_of(residual: Floats, expected: float) -> float:
    # Outside its beams, a mosaic is exactly zero.
    sample = residual[::3, ::3][residual[::3, ::3] != 0]
    if not len(sample):
        return expected
    measured = _SIGMA_PER_MAD * np.median(np.abs(sample - np.median(sample)))
    return float(np.clip(measured, expected / NOISE_LATITUDE, expected * NOISE_LATITUDE))


def _grown(masks: list[Bools], heights: list[Floats], least_seed: float) -> list[Bools]:
    """Add to each scale's mask the islands around its significant peaks."""
    top, bottom = max(each.max() for each in heights), -min(each.min() for each in heights)
    sign = -1 if bottom > max(least_seed, ABSORPTION_CONTRAST * top) else 1
    seed_level = max(least_seed, SIDELOBE_GUARD * max(top, bottom))
    shore_level = max(STOP_SIGMAS, seed_level / 2)
    grown = []
    for mask, height in zip(masks, heights, strict=True):
        seeds = sign * height > seed_level
        if seeds.any():
            labels, count = ndimage.label(sign * height > shore_level)
            seeded = np.zeros(count + 1, bool)
            seeded[labels[seeds]] = True
            mask = mask | seeded[labels]
        grown.append(mask)
    return grown


def _active(masks: list[Bools], heights: list[Floats]) -> tuple[Places | None, float]:
    """The places for the next minor cycle, and its depth; None when the masks are clean."""
    inside = [np.abs(height) * mask for mask, height in zip(masks, heights, strict=True)]
    peak = max(each.max() for each in inside)
    # The margin spares a string of cycles that each gain next to nothing.
    if peak < 1.25 * STOP_SIGMAS:
        return None, 0.0
    depth = max(STOP_SIGMAS, CYCLE_DEPTH * float(peak))
    chosen = [each > depth for each in inside]
    if sum(map(np.count_nonzero, chosen)) > MAX_ACTIVE:
        chosen = [some & _ridges(each) for some, each in zip(chosen, inside, strict=True)]
    places = Places.where(chosen, heights)
    if len(places.height) > MAX_ACTIVE:
        places = places.highest(MAX_ACTIVE)
        depth = min(float(np.abs(places.height).min()), (1 - LOOP_GAIN) * float(peak))
    return places, depth


def _ridges(image: Floats) -> Bools:
    """Pixels that are no lower than their two neighbours in a row, or in a column."""
    ridges = np.zeros(image.shape, bool)
    ridges[1:-1] = (image[1:-1] >= image[2:]) & (image[1:-1] >= image[:-2])
    ridges[:, 1:-1] |= (image[:, 1:-1] >= image[:, 2:]) & (image[:, 1:-1] >= image[:, :-2])
    return ridges | (image == image.max())


def _minor_cycle(scales: Scales, places: Places, depth: float) -> tuple[Floats, int]:
    """Högbom's loop over the active places. Returns the amount taken at each."""
    height, amounts = places.height.copy(), np.zeros(len(places.height))
    response_to = scales.responses(places)
    known: dict[int, Floats] = {}
    ceiling = 2 * np.abs(height).max()
    for iteration in range(MAX_MINOR_ITERATIONS):
        best = int(np.abs(height).argmax())
        if not depth <= abs(height[best]) <= ceiling:
            return amounts, iteration
        if best not in known:
            known[best] = response_to(best)
        amount = LOOP_GAIN * height[best]
        amounts[best] += amount
        height -= amount * known[best]
    return amounts, MAX_MINOR_ITERATIONS
