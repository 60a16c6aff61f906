"""From a sky to the visibilities of any baselines. It needs no data."""

from dataclasses import dataclass

import numpy as np

from brfp_radio.arrays import Complexes, Floats
from brfp_radio.bayes.curvature import Curvature
from brfp_radio.measure.beams.primary import primary_beam
from brfp_radio.measure.grid import SPEED_OF_LIGHT, Grid
from brfp_radio.measure.visibilities import Pointing


@dataclass(frozen=True, eq=False)
class Optics:
    """A `sky` is an image on the canvas. That of a mosaic is the true one times `envelope`."""

    curvature: Curvature
    envelope: Floats | None = None

    def seen_by(self, pointing: Pointing, sky: Floats, cell_rad: float, hertz: float) -> Floats:
        """The apparent sky of any pointing, on the whole canvas."""
        if self.envelope is None:
            return sky
        canvas = Grid(ny=sky.shape[0], nx=sky.shape[1], cell_rad=cell_rad)
        return sky / self.envelope * primary_beam(pointing, hertz, canvas)

    def visibilities(
        self, sky: Floats, cell_rad: float, pointing: Pointing, uvw_m: Floats, frequency_hz: Floats
    ) -> Complexes:
        """The sky's, for any rows and channels. Zero on baselines too long for the grid."""
        u, v, w = np.multiply.outer(uvw_m.T, frequency_hz / SPEED_OF_LIGHT)
        seen = self.seen_by(pointing, sky, cell_rad, float(frequency_hz.mean()))
        seen, u, v, turn = self._projected(pointing, seen, cell_rad, u, v, w)
        within_grid = np.maximum(np.abs(u), np.abs(v)) <= 0.5 / cell_rad
        values = self.curvature.predict(seen, cell_rad, u * within_grid, v * within_grid, w)
        return values * within_grid * turn

    def _projected(
        self, pointing: Pointing, sky: Floats, cell_rad: float, u: Floats, v: Floats, w: Floats
    ) -> tuple[Floats, Floats, Floats, Complexes | float]:
        """The sky and the baselines in the plane that touches it at the pointing, and its phase."""
        if self.envelope is None:
            return sky, u, v, 1.0
        east, north = pointing.east_rad, pointing.north_rad
        up = np.sqrt(1 - east**2 - north**2)
        u, v, turns = u - w * east / up, v - w * north / up, w * (1 / up - 1)
        if not self.curvature.is_flat:
            # Heights are counted from an image's centre, so the pointing is moved there.
            down, across = round(north / cell_rad), round(-east / cell_rad)
            sky = np.pad(sky, [(max(-2 * each, 0), max(2 * each, 0)) for each in (down, across)])
            turns += cell_rad * (v * down - u * across)
        return sky, u, v, np.exp(2j * np.pi * turns)
