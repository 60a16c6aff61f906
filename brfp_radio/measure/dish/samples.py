"""A single-dish image, and a total flux, as projections of the sky on the imager's canvas.

The single dish's pixels are never regridded: the sky is carried to them, through its beam.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import ceil, pi, sqrt

import numpy as np
from scipy import linalg, ndimage

from brfp_radio.arrays import Bools, Floats
from brfp_radio.bayes.data.projections import Projections
from brfp_radio.bayes.lattice import FWHM_PER_SIGMA, gaussian
from brfp_radio.measure.beams.restoring import Beam
from brfp_radio.measure.grid import Grid

# The image is smoothed and sampled about this often across its beam, but no more than so often
# across the field: the interferometer knows the finer scales anyway.
SAMPLES_PER_BEAM, MOST_SAMPLES = 2.5, 36
# A smoothed sample needs this share of its weight on pixels that are not blank.
LEAST_VALID = 0.98
# Samples are used up to this many beams from the sky that is modelled.
REACH_BEAMS = 0.8
# No beam is truly Gaussian, and no noise truly smooth. So each sample gets an independent error
# of these shares of the peak and of the noise, which also bounds the detail drawn from it.
BEAM_ERROR, WHITE_SHARE = 0.003, 0.1
# The sky beyond the model is noise: at each node, this many times the brightness seen there.
OUTSIDE_CONTRAST = 3.0
# Modes weaker than this share of the strongest are dropped.
WEAKEST_MODE = 1e-4
# Emission is expected wherever the samples pass this many times their noise.
HINT_SIGMAS = 2.0


@dataclass(frozen=True, kw_only=True, eq=False)
class DishImage:
    """One plane of a single-dish image.

    Attributes
    ----------
    values : ndarray, shape (ny, nx)
        In Jy/beam; NaN where blank.
    position_rad : ndarray, shape (ny, nx, 2)
        Each pixel's direction cosines (north, east) from the phase centre.
    noise : float
        The rms of a pixel, in Jy/beam.
    noise_sigma_rad : float
        The noise is white noise smoothed by a Gaussian of this σ.
    """

    values: Floats
    position_rad: Floats
    beam: Beam
    noise: float
    noise_sigma_rad: float

    @cached_property
    def steps_rad(self) -> Floats:
        return pixel_steps(self.position_rad)


def pixel_steps(position_rad: Floats) -> Floats:
    """The mean change in (north, east) from row to row, then from column to column: (2, 2)."""
    return np.array([np.diff(position_rad, axis=axis).mean(axis=(0, 1)) for axis in (0, 1)])


def correlation(offsets: Floats, sigma: float) -> Floats:
    """Of white noise that was smoothed by a Gaussian, between points this far apart."""
    return np.exp(-np.minimum((offsets / max(2 * sigma, 1e-9)) ** 2, 100))


def total_flux(flux_jy: float, error_jy: float, gain: Floats) -> Projections:
    """The observation that Σ gain × image is `flux_jy`."""
    return Projections(
        gain=gain,
        down=np.ones((1, gain.shape[0])),
        across=np.ones((1, gain.shape[1])),
        modes=np.array([[1 / error_jy]]),
        values=np.array([flux_jy / error_jy]),
    )


class DishSamples:
    """What a single-dish image says of the sky gain × image, which is modelled where gain > 0."""

    def __init__(self, dish: DishImage, canvas: Grid, gain: Floats) -> None:
        self._dish, self._canvas, self._gain = dish, canvas, gain
        lit = [np.flatnonzero(gain.any(axis=axis)) for axis in (1, 0)]
        self._bounds = np.array(
            [canvas.north_rad[lit[0][[0, -1]]], canvas.east_rad[lit[1][[-1, 0]]]]
        )
        pixel_rad = np.hypot(*dish.steps_rad.T)
        coarsest = np.ptp(self._bounds, axis=1).max() / MOST_SAMPLES
        spacing = max(dish.beam.minor_rad / SAMPLES_PER_BEAM, coarsest)
        strides = np.maximum(np.rint(spacing / pixel_rad), 1).astype(int)
        # Smooth enough to sample at the strides, and to make the beam span the samples.
        lacking = (SAMPLES_PER_BEAM * spacing) ** 2 - dish.beam.minor_rad**2
        blurs = np.maximum(
            0.5 * strides * (strides > 1), sqrt(max(lacking, 0)) / FWHM_PER_SIGMA / pixel_rad
        )
        self._profiles = [gaussian(float(blur)) for blur in blurs]
        variances = [each @ (np.arange(len(each)) - len(each) // 2) ** 2 for each in self._profiles]
        self._spread = (
            _covariance(dish.beam) + dish.steps_rad.T @ np.diag(variances) @ dish.steps_rad
        )

        valid = np.isfinite(dish.values)
        weight = self._smoothed(valid.astype(float))
        self._image = self._smoothed(np.where(valid, dish.values, 0.0)) / np.maximum(weight, 1e-9)
        usable = np.zeros(valid.shape, bool)
        usable[:: strides[0], :: strides[1]] = True
        pixels = np.argwhere(usable & (weight > LEAST_VALID))
        self._pixels = pixels[self._is_near(dish.position_rad[tuple(pixels.T)])]
        self._at = dish.position_rad[tuple(self._pixels.T)]
        self._values = self._image[tuple(self._pixels.T)]

    def __len__(self) -> int:
        return len(self._values)

    def projections(self) -> Projections:
        """The samples, whitened and reduced to their independent modes."""
        # The beam is a round Gaussian, which is separable, convolved with what remains of it.
        sigma = sqrt(np.linalg.eigvalsh(self._spread)[0] / 2)
        axes = self._lattice(sigma, margin_rad=4 * sigma)
        down, across = (
            sigma * _normal(nodes[:, None] - pixels, sigma)
            for nodes, pixels in zip(
                axes, (self._canvas.north_rad, self._canvas.east_rad), strict=True
            )
        )
        design = self._response(_points(axes), self._spread - sigma**2 * np.eye(2))
        lower = linalg.cholesky(
            self._noise_covariance() + self._outside_covariance(sigma), lower=True
        )
        design, values = (
            linalg.solve_triangular(lower, each, lower=True) for each in (design, self._values)
        )
        power, directions = np.linalg.eigh(design @ design.T)
        kept = directions[:, power > WEAKEST_MODE**2 * power[-1]].T
        return Projections(
            gain=self._gain, down=down, across=across, modes=kept @ design, values=kept @ values
        )

    def brightness(self) -> Floats:
        """The significant emission, in Jy/pixel on the canvas, as blurred as the dish sees it."""
        dish, canvas = self._dish, self._canvas
        middle = np.array(dish.values.shape) // 2
        offsets = _points((canvas.north_rad, canvas.east_rad)) - dish.position_rad[tuple(middle)]
        pixels = (offsets @ np.linalg.inv(dish.steps_rad) + middle).T.reshape(2, *canvas.shape)
        noise = dish.noise * sqrt(np.prod([each[0] for each in self._noise_profiles]))
        excess = np.maximum(self._image - HINT_SIGMAS * noise, 0)
        per_pixel = canvas.cell_rad**2 / dish.beam.area_sr
        return per_pixel * ndimage.map_coordinates(excess, pixels, order=1)

    def _smoothed(self, image: Floats) -> Floats:
        for axis, profile in enumerate(self._profiles):
            image = ndimage.correlate1d(image, profile, axis, mode="constant")
        return image

    def _is_near(self, at: Floats) -> Bools:
        """Whether these positions lie within reach of the modelled sky."""
        from scipy.spatial import KDTree

        canvas, width = self._canvas, FWHM_PER_SIGMA * sqrt(np.linalg.eigvalsh(self._spread)[1])
        stride = max(1, int(min(width / canvas.cell_rad, *canvas.shape) / 16))
        rows, columns = stride * np.argwhere(self._gain[::stride, ::stride] > 0).T
        modelled = KDTree(np.column_stack([canvas.north_rad[rows], canvas.east_rad[columns]]))
        return np.isfinite(modelled.query(at, distance_upper_bound=REACH_BEAMS * width)[0])

    def _lattice(self, step_rad: float, margin_rad: float) -> list[Floats]:
        return [
            np.arange(low - margin_rad, high + margin_rad + step_rad, step_rad)
            for low, high in self._bounds
        ]

    def _response(self, sources: Floats, spread: Floats) -> Floats:
        """Each sample for 1 Jy at each source, through a Gaussian of this covariance."""
        root = np.linalg.cholesky(np.linalg.inv(spread))
        squared = sum(
            (a[:, None] - b) ** 2
            for a, b in zip((self._at @ root).T, (sources @ root).T, strict=True)
        )
        peak = self._dish.beam.area_sr * np.linalg.det(root) / (2 * pi)
        return peak * np.exp(-np.minimum(squared / 2, 60))

    @cached_property
    def _noise_profiles(self) -> list[Floats]:
        """Along each axis, the correlation of the smoothed noise at offsets of 0, 1, ... pixels."""
        dish, profiles = self._dish, []
        for side, profile, step in zip(
            dish.values.shape, self._profiles, dish.steps_rad, strict=True
        ):
            offsets = np.arange(1 - len(profile), side + len(profile))
            raw = correlation(offsets, dish.noise_sigma_rad / np.hypot(*step))
            profiles.append(np.convolve(raw, np.convolve(profile, profile), "valid"))
        return profiles

    def _noise_covariance(self) -> Floats:
        down, across = (
            profile[np.abs(at[:, None] - at)]
            for profile, at in zip(self._noise_profiles, self._pixels.T, strict=True)
        )
        covariance = self._dish.noise**2 * down * across
        white = WHITE_SHARE**2 * covariance[0, 0] + (BEAM_ERROR * np.abs(self._values).max()) ** 2
        return covariance + white * np.eye(len(self))

    def _outside_covariance(self, step_rad: float) -> Floats:
        """What the sky beyond the model adds to the samples, which then help to measure it."""
        canvas, widest = self._canvas, sqrt(np.linalg.eigvalsh(self._spread)[1])
        nodes = _points(self._lattice(step_rad, (REACH_BEAMS * FWHM_PER_SIGMA + 2.5) * widest))
        size = ceil(step_rad / canvas.cell_rad)
        inside = ndimage.uniform_filter((self._gain > 0).astype(float), size, mode="constant")
        pixels = nodes * [1, -1] / canvas.cell_rad + np.array(canvas.shape) // 2
        outside = 1 - ndimage.map_coordinates(inside, pixels.T, order=0)
        response = self._response(nodes[outside > 0.01], self._spread)
        nearness = (response / response.max(axis=0, initial=1e-300)) ** 4
        seen = np.abs(self._values) @ nearness / nearness.sum(axis=0)
        flux = seen * outside[outside > 0.01] * step_rad**2 / self._dish.beam.area_sr
        response *= OUTSIDE_CONTRAST * flux
        return response @ response.T


def _covariance(beam: Beam) -> Floats:
    """The beam's second moments in (north, east)."""
    sin, cos = np.sin(beam.angle_rad), np.cos(beam.angle_rad)
    axes = np.array([[cos, sin], [-sin, cos]]) * [[beam.major_rad], [beam.minor_rad]]
    return axes.T @ axes / FWHM_PER_SIGMA**2


def _normal(offsets: Floats, sigma: float) -> Floats:
    return np.exp(-np.minimum((offsets / sigma) ** 2 / 2, 60)) / (sigma * sqrt(2 * pi))


def _points(axes: Sequence[Floats]) -> Floats:
    """Every pair of the two axes' values, the second running fastest: (n, 2)."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)
