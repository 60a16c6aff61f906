"""What is settled before any visibility is read: whether the data can be imaged, and on what."""

import logging

from brfp_radio.errors import InputError
from brfp_radio.inference.memory import check_memory
from brfp_radio.io.vis.observation import Observation
from brfp_radio.measure.grid import Grid
from brfp_radio.measure.gridding.grid_choice import grid_for_pointings
from brfp_radio.quantities import format_angle
from brfp_radio.settings.image import GridSettings, Settings

logger = logging.getLogger(__name__)

# Three antennas give three baselines, the fewest that fix a position in two dimensions.
LEAST_BASELINES = 3


def check_imageable(observation: Observation) -> None:
    """Refuse data that cannot make an image."""
    if observation.n_baselines is not None and observation.n_baselines < LEAST_BASELINES:
        raise InputError(
            f"too few baselines to make an image: the data have {observation.n_baselines}, and "
            f"at least {LEAST_BASELINES} are needed"
        )


def grid_for(observation: Observation, settings: GridSettings, frequency_hz: float) -> Grid:
    """The user's grid, with whatever they left out chosen from the data."""
    baselines, pointings = observation.uvw_sample, observation.pointings
    return grid_for_pointings(baselines, pointings, frequency_hz, settings.cell_rad, settings.shape)


def planned_grid(observation: Observation, settings: Settings, frequency_hz: float) -> Grid:
    """`grid_for`, for data that pass the checks; a choice is announced."""
    check_imageable(observation)
    grid = grid_for(observation, settings.grid, frequency_hz)
    check_memory(grid, observation.pointings, settings)
    if not (settings.grid.cell and settings.grid.imsize):
        size = grid.nx if grid.nx == grid.ny else f"{grid.nx},{grid.ny}"
        logger.info("Using --imsize %s --cell %s", size, format_angle(grid.cell_rad, 6))
    return grid
