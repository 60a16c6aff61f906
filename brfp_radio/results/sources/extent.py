"""Where the posterior shows emission or absorption, and how that divides into sources."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil

import numpy as np
from scipy import ndimage

from brfp_radio.arrays import Bools, Floats, Ints
from brfp_radio.bayes.lattice import support_of
from brfp_radio.bayes.posterior.patches import Box, patch_variances
from brfp_radio.bayes.posterior.sky import SkyPosterior
from brfp_radio.results.plane import DETECTION_SIGMAS

# An island ends at this many standard deviations, and its wings so many beams further out. An edge
# at 3σ with no wings lost up to a third of a faint galaxy, which was ten times the error bar.
EDGE_SIGMAS, WING_BEAMS = 1.0, 1.5
# An island that nowhere reaches this is not worth the solve that tests its flux.
CANDIDATE_SIGMAS = 2.0
# A peak is a source of its own if every path to a higher one falls to this share of it. The levels
# are an octave apart, so a deeper dip, to half of this, may be needed.
SADDLE_SHARE = 0.3


@dataclass(frozen=True, kw_only=True, eq=False)
class Footprint:
    """The pixels of one source, in a box of the image; `sign` is −1 for absorption."""

    box: Box
    pixels: Bools
    sign: int


@dataclass(frozen=True, kw_only=True, eq=False)
class Extent:
    """`mask` covers the emission, or the absorption if there is nothing else."""

    mask: Bools
    footprints: list[Footprint]


def find_extent(
    posterior: SkyPosterior, image: Floats, std: Floats, beam_pixels: float, is_seen: bool
) -> Extent:
    """`image` and `std` are at a beam that is `beam_pixels` wide.

    `is_seen` says that the data plainly hold something. A weaker island then counts if no other
    does, as when a sparse array cannot tell a source from the emission around it.
    """
    sigmas = np.divide(image, std, out=np.zeros(image.shape), where=std > 0)
    islands = {sign: _significant_islands(posterior, sign * sigmas) for sign in (1, -1)}
    if is_seen and not any(each.any() for each in islands.values()):
        sign = 1 if sigmas.max() >= -sigmas.min() else -1
        islands[sign] = _significant_islands(posterior, sign * sigmas, CANDIDATE_SIGMAS)
    # Wings stop at sky of the other sign, which would cancel the flux that they are there to keep.
    emission = widened(islands[1], WING_BEAMS * beam_pixels) & (sigmas > -EDGE_SIGMAS)
    absorption = widened(islands[-1], WING_BEAMS * beam_pixels) & (sigmas < EDGE_SIGMAS)
    footprints = [
        footprint
        for sign, covered in ((1, emission), (-1, absorption & ~emission))
        for footprint in _divided(covered, islands[sign], sign * image, std, sign)
    ]
    mask = np.zeros(image.shape, bool)
    for each in footprints:
        mask[each.box] |= each.pixels & (each.sign == footprints[0].sign)
    return Extent(mask=mask, footprints=footprints)


def _significant_islands(
    posterior: SkyPosterior, sigmas: Floats, flux_sigmas: float = DETECTION_SIGMAS
) -> Bools:
    """Those whose peak is a detection, or whose flux passes `flux_sigmas`."""
    labels, count = ndimage.label(sigmas > EDGE_SIGMAS)
    peaks = np.zeros(count + 1)
    np.maximum.at(peaks, labels[labels > 0], sigmas[labels > 0])
    passes = peaks > DETECTION_SIGMAS
    if len(faint := np.flatnonzero(~passes & (peaks > CANDIDATE_SIGMAS))):
        boxes = ndimage.find_objects(labels)
        patches = [(boxes[at - 1], 1.0 * (labels[boxes[at - 1]] == at)) for at in faint]
        fluxes = np.array([np.sum(posterior.mean[box] * weights) for box, weights in patches])
        passes[faint] = fluxes**2 > flux_sigmas**2 * patch_variances(posterior, patches)
    return passes[labels]


def widened(pixels: Bools, radius: float) -> Bools:
    """The pixels that are within `radius` of these."""
    wide = np.zeros_like(pixels)
    if box := support_of(pixels, ceil(radius)):
        wide[box] = ndimage.distance_transform_edt(~pixels[box]) <= radius
    return wide


def _divided(
    covered: Bools, islands: Bools, height: Floats, std: Floats, sign: int
) -> Iterator[Footprint]:
    """Each pixel of a connected part goes to the nearest core in it."""
    parts = ndimage.label(covered)[0]
    for number, box in enumerate(ndimage.find_objects(parts), 1):
        part = parts[box] == number
        if not (inside := part & islands[box]).any():
            continue  # A scrap of wing, cut off by sky of the other sign.
        cores = _cores(np.where(inside, height[box], 0), std[box])
        owners = part.astype(int)
        if cores.max() > 1:
            nearest = ndimage.distance_transform_edt(
                cores == 0, return_distances=False, return_indices=True
            )
            owners *= cores[tuple(nearest)]
        for owner, own in enumerate(ndimage.find_objects(owners), 1):
            down, across = (
                slice(outer.start + inner.start, outer.start + inner.stop)
                for outer, inner in zip(box, own, strict=True)
            )
            yield Footprint(box=(down, across), pixels=owners[own] == owner, sign=sign)


def _cores(height: Floats, std: Floats) -> Ints:
    """A number from one up on the top of each significant peak that stands apart."""
    cores, ceiling = np.zeros(height.shape, int), float(height.max())
    is_significant = height > DETECTION_SIGMAS * std
    while ceiling >= height[is_significant].min(initial=np.inf):
        labels = ndimage.label(height > SADDLE_SHARE * ceiling / 2)[0]
        tops = labels[is_significant & (height > ceiling / 2)]
        for label in np.setdiff1d(tops, labels[cores > 0]):
            cores[labels == label] = cores.max() + 1
        ceiling /= 2
    return cores
