"""Calibrated visibilities, in the one form that every reader delivers."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from brfp_radio.arrays import Complexes, Floats, Ints
from brfp_radio.measure.grid import SPEED_OF_LIGHT

# A file, and an execution in it.
Execution = tuple[int, int]


class Subset(NamedTuple):
    """Data of one execution whose weights share a scale, and their windows; by default, all."""

    number: int = 0
    windows: tuple[int, ...] = ()


WHOLE = Subset()


class NoiseGroup(NamedTuple):
    """Visibilities that share a noise scale."""

    dataset: int
    execution: int
    subset: Subset
    dishes_m: tuple[float, float]


@dataclass(frozen=True, kw_only=True, order=True)
class Pointing:
    """Visibilities of one file that see the sky through the same primary beam.

    Attributes
    ----------
    dataset : int
        Which of the input files, from 0.
    execution : int
        Which of that file's separately calibrated observations.
    east_rad, north_rad : float
        Direction cosines of the pointing centre, from the image's phase centre.
    telescope : str
        The name in the file, or "" when it gives none.
    dishes_m : (float, float)
        Diameters of a baseline's two dishes, the smaller first; zero when unknown.
    subset : Subset
        Which part of the execution, if its weights are on several scales.
    layer : int
        Tells apart the Stokes parameters, or the parts of a band, that are summed in one pass.
    beam_model : str
        Which of tclean's gridders has the same primary beam for ALMA: "standard" or "mosaic".
    """

    dataset: int = 0
    execution: int = 0
    east_rad: float = 0.0
    north_rad: float = 0.0
    telescope: str = ""
    dishes_m: tuple[float, float] = (0.0, 0.0)
    subset: Subset = WHOLE
    layer: int = 0
    beam_model: str = "standard"

    @property
    def execution_key(self) -> Execution:
        return self.dataset, self.execution

    @property
    def noise_group(self) -> NoiseGroup:
        """Pointings with the same key share a noise scale."""
        return NoiseGroup(self.dataset, self.execution, self.subset, self.dishes_m)


@dataclass(frozen=True, kw_only=True, eq=False)
class Chunk:
    """Some rows of one spectral window and one pointing, phased to the image's centre.

    The sky I gives V = ∫ I exp(+2πi(ul + vm)), with l to the east and m to the north.

    Attributes
    ----------
    window : int
        Index into the observation's windows.
    uvw_m : ndarray, shape (rows, 3)
        Baselines in metres.
    frequency_hz : ndarray, shape (channels,)
        Each channel's frequency, as the file gives it; it may descend.
    values : ndarray, shape (rows, channels)
        Visibilities in Jy: always finite, and zero where the weight is.
    weights : ndarray, shape (rows, channels)
        1 / variance of the real part, up to a scale; zero for a sample that is left out.
    time_s : ndarray, shape (rows,), or None
        MJD in seconds (UTC). None for a table that has no times.
    baseline : ndarray, shape (rows,), or None
        65536 × first antenna + second antenna. None for a table that names no antennas.
    n_invalid : int
        Unflagged samples left out for a NaN, or for a weight that is not positive.
    stated : ndarray, shape (rows,), or None
        For a cube's channel: the file's weights, interpolated as tclean does, over `weights`.
    """

    pointing: Pointing = Pointing()
    window: int = 0
    uvw_m: Floats
    frequency_hz: Floats
    values: Complexes
    weights: Floats
    time_s: Floats | None = None
    baseline: Ints | None = None
    n_invalid: int = 0
    stated: Floats | None = None

    def __post_init__(self) -> None:
        shape = (len(self.uvw_m), len(self.frequency_hz))
        if self.values.shape != shape or self.weights.shape != shape:
            raise ValueError(
                f"values and weights must have shape {shape}, "
                f"got {self.values.shape} and {self.weights.shape}"
            )

    def uv_wavelengths(self) -> tuple[Floats, Floats]:
        """u and v of every sample, each of shape (rows, channels)."""
        per_metre = self.frequency_hz / SPEED_OF_LIGHT
        return np.outer(self.uvw_m[:, 0], per_metre), np.outer(self.uvw_m[:, 1], per_metre)
