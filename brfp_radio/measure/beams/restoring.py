"""The Gaussian restoring beam, and its fit to a point-spread function."""

from dataclasses import dataclass
from math import ceil, pi, sqrt

import numpy as np
from scipy import fft, ndimage

from brfp_radio.arrays import Floats
from brfp_radio.bayes.lattice import FWHM_PER_SIGMA
from brfp_radio.errors import InputError
from brfp_radio.measure.grid import SPEED_OF_LIGHT, Grid
from brfp_radio.settings.advice import advice

# The part of the main lobe that is fitted, as a share of the peak; tclean's `psfcutoff`.
MAIN_LOBE_LEVEL = 0.35
# tclean seeks the lobe within so many pixels, adds a margin, and resamples that at so many points.
FIT_REACH, FIT_MARGIN, FIT_POINTS = 20, 5, 3001
# Otherwise it is resampled at so many points from its centre to its edge.
FINE_POINTS = 40
# A Gaussian has fallen to 4e-6 of its peak this many standard deviations out.
KERNEL_REACH = 5.0
# A kernel is over four times as wide as its beam, and takes about 300 MB to use at this width.
MOST_BEAM_PIXELS = 512
# Twice Boltzmann's constant, in Jy m² / K.
_JY_M2_PER_K = 2 * 1.380649e-23 * 1e26


@dataclass(frozen=True, kw_only=True)
class Beam:
    """An elliptical Gaussian: full widths at half maximum, and the major axis east of north."""

    major_rad: float
    minor_rad: float
    angle_rad: float

    def __post_init__(self) -> None:
        if not 0 < self.minor_rad <= self.major_rad:
            raise ValueError(f"a beam needs 0 < minor <= major, got {self}")

    @classmethod
    def from_axes(cls, along_rad: float, across_rad: float, angle_rad: float) -> "Beam":
        """From the widths along and across a position angle, of which either may be the larger."""
        minor, major = sorted((along_rad, across_rad))
        turn = pi / 2 if across_rad > along_rad else 0.0
        return cls(major_rad=major, minor_rad=minor, angle_rad=angle_rad + turn)

    @property
    def width_rad(self) -> float:
        """The full width of the round beam of the same area."""
        return sqrt(self.major_rad * self.minor_rad)

    @property
    def area_sr(self) -> float:
        return 2 * pi * (self.width_rad / FWHM_PER_SIGMA) ** 2

    def jy_per_kelvin(self, frequency_hz: float) -> float:
        """The Jy/beam of a brightness temperature of one kelvin, by Rayleigh and Jeans."""
        return _JY_M2_PER_K * self.area_sr * (frequency_hz / SPEED_OF_LIGHT) ** 2

    @property
    def covariance(self) -> Floats:
        """Of the Gaussian, along east and north."""
        sin, cos = np.sin(self.angle_rad), np.cos(self.angle_rad)
        axes = np.array([[sin, cos], [cos, -sin]]) * [self.major_rad, self.minor_rad]
        return axes @ axes.T / FWHM_PER_SIGMA**2

    def kernel(self, cell_rad: float) -> Floats:
        """The beam on an odd-sided patch of pixels, with a peak of one at its centre."""
        reach = int(np.ceil(KERNEL_REACH * self.major_rad / FWHM_PER_SIGMA / cell_rad))
        offsets = np.arange(-reach, reach + 1) * cell_rad * FWHM_PER_SIGMA
        east, north = -offsets[None, :], offsets[:, None]
        sin, cos = np.sin(self.angle_rad), np.cos(self.angle_rad)
        along = (east * sin + north * cos) / self.major_rad
        across = (east * cos - north * sin) / self.minor_rad
        return np.exp(-0.5 * (along**2 + across**2))


def widest_beam_rad(grid: Grid) -> float:
    """The widest beam at which an image on this grid can be made."""
    return min(*grid.shape, MOST_BEAM_PIXELS) * grid.cell_rad


def rebeamed(image: Floats, old: Beam, new: Beam, cell_rad: float) -> Floats:
    """An image in Jy per `old` beam, in Jy per `new` beam. It is never sharpened, only smoothed."""
    if new == old:
        return image
    variances, axes = np.linalg.eigh((new.covariance - old.covariance) / cell_rad**2)
    variances = np.maximum(variances, 0)
    margin = ceil(KERNEL_REACH * sqrt(variances.max()))
    ny, nx = (fft.next_fast_len(side + margin, real=True) for side in image.shape)
    east, north = -fft.rfftfreq(nx)[None, :], fft.fftfreq(ny)[:, None]
    spread = sum(
        v * (x * east + y * north) ** 2 for v, (x, y) in zip(variances, axes.T, strict=True)
    )
    smoothed = fft.irfft2(fft.rfft2(image, (ny, nx)) * np.exp(-2 * pi**2 * spread), (ny, nx))
    return smoothed[: image.shape[0], : image.shape[1]] * (new.area_sr / old.area_sr)


def fit_beam(
    psf: Floats,
    cell_rad: float,
    cutoff: float = MAIN_LOBE_LEVEL,
    shape: tuple[int, int] | None = None,
) -> Beam:
    """Fit the main lobe of a PSF whose peak lies at index (ny // 2, nx // 2), as tclean would
    in an image of `shape`, if that is given."""
    north, east, level = _main_lobe(psf, cutoff, shape)
    design = np.column_stack([east**2, 2 * east * north, north**2])
    # Gauss-Newton on the levels themselves, from the fit of their logarithm.
    form = np.linalg.lstsq(design * level[:, None], -np.log(level) * level)[0]
    for _ in range(8):
        model = np.exp(-design @ form)
        form += np.linalg.lstsq(design * model[:, None], model - level)[0]
    curvature, axes = np.linalg.eigh([[form[0], form[1]], [form[1], form[2]]])
    if not curvature[0] > 0:
        raise InputError(_NO_MAIN_LOBE)
    major, minor = FWHM_PER_SIGMA * cell_rad / np.sqrt(2 * curvature)
    angle = (np.arctan2(axes[0, 0], axes[1, 0]) + pi / 2) % pi - pi / 2
    return Beam(major_rad=float(major), minor_rad=float(minor), angle_rad=float(angle))


_NO_MAIN_LOBE = (
    "the point-spread function has no main lobe inside the image: either the field is smaller "
    f"than the beam ({advice('field_under_beam')}) or the baselines are too few to make an image"
)


def _main_lobe(
    psf: Floats, cutoff: float, shape: tuple[int, int] | None
) -> tuple[Floats, Floats, Floats]:
    """Northward and eastward offsets in pixels, and the levels, of points in the main lobe."""
    centre = np.array(psf.shape) // 2
    reach = 8
    while True:
        reach = min(reach, int(centre.min()) - 1)
        patch = psf[tuple(slice(c - reach, c + reach + 1) for c in centre)] / psf[tuple(centre)]
        labels = ndimage.label(patch > cutoff)[0]
        lobe = labels == labels[reach, reach]
        if not (lobe[[0, -1]].any() or lobe[:, [0, -1]].any()):
            break
        if reach == centre.min() - 1:
            raise InputError(_NO_MAIN_LOBE)
        reach *= 2
    # Resample, so that a lobe of a few pixels still gives enough points. A restoring beam takes
    # tclean's points if they fix an ellipse, since its angle can depend on the choice by degrees.
    extent = int(np.abs(np.argwhere(lobe) - reach).max()) + 1
    if shape is not None:
        north, east, level = _resampled(patch, cutoff, extent, _tcleans_steps(psf, cutoff, shape))
        if np.linalg.matrix_rank(np.column_stack([east**2, east * north, north**2])) == 3:
            return north, east, level
    return _resampled(patch, cutoff, extent, ceil(FINE_POINTS / extent))


def _resampled(
    patch: Floats, cutoff: float, extent: int, steps: int
) -> tuple[Floats, Floats, Floats]:
    middle, reach = extent * steps, len(patch) // 2
    offsets = np.arange(-middle, middle + 1) / steps
    shares = _cubic(offsets[:, None] - np.arange(-reach, reach + 1))
    fine = shares @ patch @ shares.T
    labels = ndimage.label(fine > cutoff)[0]
    inside = labels == labels[middle, middle]
    rows, columns = np.meshgrid(offsets, offsets, indexing="ij")
    return rows[inside], -columns[inside], fine[inside]


def _tcleans_steps(psf: Floats, cutoff: float, shape: tuple[int, ...]) -> int:
    """Its points to a pixel. High sidelobes and oblong images widen the window that it fills."""
    centre = np.array(psf.shape) // 2
    reach = min(FIT_REACH, int(centre.min()) - 1)
    near = psf[tuple(slice(c - reach, c + reach + 1) for c in centre)] / psf[tuple(centre)]
    half = int(np.abs(np.argwhere(near > cutoff) - reach).max()) + FIT_MARGIN
    window = np.minimum(shape, max(shape) // 2 + half + 1) - max(min(shape) // 2 - half, 0)
    return max(int(sqrt(FIT_POINTS // window.prod())), 1)


def _cubic(offsets: Floats) -> Floats:
    """The Catmull-Rom interpolation kernel."""
    x = np.abs(offsets)
    return np.where(x < 1, 1 + x**2 * (1.5 * x - 2.5), -0.5 * (x - 1) * np.maximum(2 - x, 0) ** 2)
