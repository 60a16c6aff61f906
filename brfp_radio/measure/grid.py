"""The pixel grid, and directions on the sky."""

from dataclasses import dataclass
from math import pi
from typing import Literal

import numpy as np

from brfp_radio.arrays import Floats

ARCSEC = pi / 648_000
SPEED_OF_LIGHT = 299_792_458.0

Frame = Literal["ICRS", "J2000", "B1950"]


@dataclass(frozen=True, kw_only=True)
class Direction:
    """A position on the sky."""

    ra_rad: float
    dec_rad: float
    frame: Frame


@dataclass(frozen=True, kw_only=True)
class Grid:
    """Square pixels around the phase centre, which lies at index (ny // 2, nx // 2).

    Images have shape (ny, nx). The row index grows northward, the column index westward.
    """

    ny: int
    nx: int
    cell_rad: float

    def __post_init__(self) -> None:
        if min(self.ny, self.nx) < 1 or not self.cell_rad > 0:
            raise ValueError(f"a grid needs pixels and a positive cell, got {self}")

    @property
    def shape(self) -> tuple[int, int]:
        return self.ny, self.nx

    @property
    def east_rad(self) -> Floats:
        """The direction cosine l of each column."""
        return (self.nx // 2 - np.arange(self.nx)) * self.cell_rad

    @property
    def north_rad(self) -> Floats:
        """The direction cosine m of each row."""
        return (np.arange(self.ny) - self.ny // 2) * self.cell_rad

    def resized(self, ny: int, nx: int) -> "Grid":
        """A grid of the same pixels and centre."""
        return Grid(ny=ny, nx=nx, cell_rad=self.cell_rad)
