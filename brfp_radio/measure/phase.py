"""Moving visibilities from one phase centre to another, exactly, w term included."""

from dataclasses import dataclass

import numpy as np

from brfp_radio.arrays import Complexes, Floats
from brfp_radio.measure.grid import SPEED_OF_LIGHT, Direction, Frame


def axes_at(direction: Direction) -> Floats:
    """The unit vectors of u, v and w (east, north, source) as rows, in the direction's frame."""
    sin_ra, cos_ra = np.sin(direction.ra_rad), np.cos(direction.ra_rad)
    sin_dec, cos_dec = np.sin(direction.dec_rad), np.cos(direction.dec_rad)
    return np.array(
        [
            [-sin_ra, cos_ra, 0.0],
            [-sin_dec * cos_ra, -sin_dec * sin_ra, cos_dec],
            [cos_dec * cos_ra, cos_dec * sin_ra, sin_dec],
        ]
    )


def direction_of(vector: Floats, frame: Frame) -> Direction:
    """Where a vector of any length points, with RA from 0 to 2π."""
    x, y, z = vector
    return Direction(
        ra_rad=float(np.arctan2(y, x) % (2 * np.pi)),
        dec_rad=float(np.arctan2(z, np.hypot(x, y))),
        frame=frame,
    )


@dataclass(frozen=True, eq=False)
class PhaseRotation:
    """A change of phase centre. `matrix` takes a baseline from the old axes to the new."""

    matrix: Floats

    @classmethod
    def between(cls, old_axes: Floats, new_axes: Floats) -> "PhaseRotation":
        """Both sets of axes are as `axes_at` gives them, and in one frame."""
        return cls(new_axes @ old_axes.T)

    @property
    def old_centre(self) -> tuple[float, float]:
        """The old centre's direction cosines (east, north), seen from the new."""
        return float(self.matrix[0, 2]), float(self.matrix[1, 2])

    def apply(
        self, uvw_m: Floats, frequency_hz: Floats, values: Complexes
    ) -> tuple[Floats, Complexes]:
        """New baselines, and values (rows, channels) times exp(2πi (w − w′) / λ)."""
        rotated = uvw_m @ self.matrix.T
        turns = np.outer(uvw_m[:, 2] - rotated[:, 2], frequency_hz / SPEED_OF_LIGHT)
        # With whole turns removed in double precision, single precision serves for the rest.
        turns -= np.rint(turns)
        angle = turns.astype(values.real.dtype)
        angle *= 2 * np.pi
        phasor = np.empty(values.shape, values.dtype)
        phasor.real, phasor.imag = np.cos(angle), np.sin(angle)
        phasor *= values
        return rotated, phasor
