"""What is expected of a ratio before the data speak, and the basis that says so."""

from dataclasses import dataclass
from math import ceil, floor, log, log2, pi

import numpy as np
from scipy import fft, ndimage, sparse

from brfp_radio.arrays import Bools, Floats
from brfp_radio.bayes.lattice import FWHM_PER_SIGMA, Shape, smoothed, support_of
from brfp_radio.bayes.ratios.field import Patterns, RatioBasis, SmoothLattice

# In resolutions, and in pixels. Bright sources show structure well within the beam.
FINEST_STEP, LEAST_PIXELS = 0.125, 1.5
# The field spans what passes this many times the noise, and so many resolutions around it.
BOX_SIGMAS, MARGIN = 1.0, 1.5
# Emission is a source where it passes this many times the noise, at the resolution.
ISLAND_SIGMAS = 3.0
# Each family's logarithm of variance is uncertain by the first figure together with all the
# others, and by the second on its own, which neighbours share over so many octaves.
COMMON_LATITUDE, OWN_LATITUDE, OCTAVES = 2.5, 3.0, 3.0
# The latitude of a variance that is not to be trained.
FIXED = 0.01


@dataclass(frozen=True, kw_only=True)
class Expectation:
    """Standard deviations of a ratio.

    Attributes
    ----------
    overall, by_source : float
        Of its mean over the image, and over each separate source. These are not trained, so that
        a bright source never speaks for a faint one.
    by_scale : float
        The typical one of each octave of its structure.
    follows_brightness : bool
        Whether it may also be a smooth function of the brightness.
    """

    overall: float
    by_source: float
    by_scale: float
    follows_brightness: bool = False

    def log_variances(self, basis: RatioBasis) -> tuple[Floats, Floats]:
        """Their Gaussian prior, as a mean and a precision, for a basis from `basis_for`."""
        count = len(basis.families)
        mean = np.full(count, 2 * log(self.by_scale))
        mean[:2] = 2 * log(self.overall), 2 * log(self.by_source)
        place = np.cumsum([1 if isinstance(f, SmoothLattice) else 1e3 for f in basis.families])
        place += [isinstance(each, SmoothLattice) * 1e3 for each in basis.families]
        nearness = np.exp(-np.abs(place[:, None] - place) / OCTAVES)
        covariance = COMMON_LATITUDE**2 + OWN_LATITUDE**2 * nearness
        covariance[:2] = covariance[:, :2] = 0
        covariance[[0, 1], [0, 1]] = FIXED**2
        return mean, np.linalg.inv(covariance)


def at_resolution(image: Floats, resolution: float) -> Floats:
    """The image convolved with a Gaussian of unit peak and of that full width."""
    sigma = resolution / FWHM_PER_SIGMA
    return 2 * pi * sigma**2 * smoothed(image, sigma)


def basis_for(
    image: Floats, noise: float, resolution: float, expected: Expectation, *others: Floats
) -> RatioBasis:
    """A constant, the sources, the brightness, other patterns, and lattices from coarse to fine.

    `noise` is that of `image` at the resolution.
    """
    sigmas = np.abs(at_resolution(image, resolution)) / noise
    box = _box_around(sigmas >= min(BOX_SIGMAS, sigmas.max() / 2), ceil(MARGIN * resolution))
    level = sigmas[box] / ISLAND_SIGMAS
    shape = level.shape[0], level.shape[1]
    families: list[Patterns | SmoothLattice] = [_whole(np.ones(shape)), _sources(level, shape)]
    if expected.follows_brightness and level.max() > np.e:
        families.append(_tiers(level, shape))
    families += [_whole(each[box]) for each in others]
    step = resolution * 2.0 ** max(floor(log2(max(shape) / 4 / resolution)), 0)
    while True:
        families.append(SmoothLattice(shape, step))
        if (step := step / 2) < max(FINEST_STEP * resolution, LEAST_PIXELS):
            canvas = image.shape[0], image.shape[1]
            return RatioBasis(tuple(families), canvas, (box[0].start, box[1].start))


def _box_around(pixels: Bools, margin: int) -> tuple[slice, ...]:
    """With sides that the FFT likes."""
    box = []
    for tight, side in zip(support_of(pixels, margin) or (), pixels.shape, strict=True):
        length = min(fft.next_fast_len(tight.stop - tight.start, real=True), side)
        start = min(tight.start, side - length)
        box.append(slice(start, start + length))
    return tuple(box)


def _whole(image: Floats) -> Patterns:
    return Patterns(
        (image.shape[0], image.shape[1]), sparse.csr_array(image.reshape(1, -1), dtype=np.float32)
    )


def _sources(level: Floats, shape: Shape) -> Patterns:
    """Each pixel goes to the nearest island."""
    labels, count = ndimage.label(level > 1)
    if count < 2:
        return _whole(np.zeros(shape))
    nearest = ndimage.distance_transform_edt(
        labels == 0, return_distances=False, return_indices=True
    )
    owner = labels[tuple(nearest)].ravel() - 1
    entries = np.ones(level.size, np.float32), (owner, np.arange(level.size))
    return Patterns(shape, sparse.csr_array(entries))


def _tiers(level: Floats, shape: Shape) -> Patterns:
    """Ramps in the logarithm of the brightness, whose sum is a random walk down from the peak."""
    depth = np.log(level.max() / np.maximum(level, 1)).ravel()
    ramps = np.clip(np.arange(1, ceil(depth.max()) + 1)[:, None] - depth, 0, 1)
    return Patterns(shape, sparse.csr_array(ramps, dtype=np.float32))
