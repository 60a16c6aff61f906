"""The Gaussian restoring beam, and its fit to a point-spread function."""

from dataclasses import dataclass
from math import pi, sqrt

import numpy as np
from scipy import ndimage

from brfp_radio.arrays import Floats
from brfp_radio.bayes.lattice import FWHM_PER_SIGMA
from brfp_radio.errors import InputError
from brfp_radio.measure.grid import Grid
from brfp_radio.settings.advice import advice

# The part of the main lobe that is fitted, as a share of the peak; tclean's `psfcutoff`.
MAIN_LOBE_LEVEL = 0.35
# A Gaussian has fallen to 4e-6 of its peak this many standard deviations out.
KERNEL_REACH = 5.0
# A kernel is over four times as wide as its beam, and takes about 300 MB to use at this width.
MOST_BEAM_PIXELS = 512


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


def fit_beam(psf: Floats, cell_rad: float) -> Beam:
    """Fit the main lobe of a PSF whose peak lies at index (ny // 2, nx // 2)."""
    north, east, level = _main_lobe(psf)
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


def _main_lobe(psf: Floats) -> tuple[Floats, Floats, Floats]:
    """Northward and eastward offsets in pixels, and the levels, of points in the main lobe."""
    centre = np.array(psf.shape) // 2
    reach = 8
    while True:
        reach = min(reach, int(centre.min()) - 1)
        patch = psf[tuple(slice(c - reach, c + reach + 1) for c in centre)] / psf[tuple(centre)]
        labels = ndimage.label(patch > MAIN_LOBE_LEVEL)[0]
        lobe = labels == labels[reach, reach]
        if not (lobe[[0, -1]].any() or lobe[:, [0, -1]].any()):
            break
        if reach == centre.min() - 1:
            raise InputError(_NO_MAIN_LOBE)
        reach *= 2
    # Resample, so that a lobe of a few pixels still gives enough points.
    extent = np.abs(np.argwhere(lobe) - reach).max() + 1
    offsets = np.linspace(-extent, extent, 81)
    rows, columns = np.meshgrid(offsets, offsets, indexing="ij")
    fine = ndimage.map_coordinates(patch, [rows + reach, columns + reach], order=3, mode="nearest")
    labels = ndimage.label(fine > MAIN_LOBE_LEVEL)[0]
    inside = labels == labels[40, 40]
    return rows[inside], -columns[inside], fine[inside]
