"""The demonstration's data: ALMA looks at a tilted disc with rings and a crescent."""

from math import cos, radians, sin
from pathlib import Path

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.errors import InputError
from brfp_radio.io.images.fits import ImageMetadata, sky_header, write_image
from brfp_radio.io.images.sky_model import SkyModel
from brfp_radio.io.outputs import Outputs
from brfp_radio.measure.antennas.example_layouts import example_layout
from brfp_radio.measure.grid import ARCSEC, Direction, Grid
from brfp_radio.settings.simulation import Receiver, Track
from brfp_radio.workflows.simulation.observe import observe

TARGET = "Demo disc"
CENTRE = Direction(ra_rad=radians(246.6), dec_rad=radians(-24.5), frame="ICRS")
SIDE, CELL_ARCSEC = 160, 0.03
IMAGE_SETTINGS = {"imsize": SIDE, "cell": f"{CELL_ARCSEC}arcsec"}
TRACK = Track(duration="40min", integration="60s", frequency="230GHz", width="7.5GHz")
RECEIVER = Receiver(noise="10mJy", seed=1)

FLUX_JY = 0.2
INCLINATION_RAD, POSITION_ANGLE_RAD = radians(38), radians(125)
# Radius and Gaussian width in arcseconds, and relative brightness; the first is the core.
RINGS = ((0.0, 0.11, 2.6), (0.44, 0.055, 1.3), (0.87, 0.06, 0.8), (1.52, 0.09, 0.3))
CRESCENT = (1.19, 0.055, 0.8)


def ringed_disc(grid: Grid) -> Floats:
    """The disc, in Jy/pixel."""
    east, north = grid.east_rad / ARCSEC, grid.north_rad[:, None] / ARCSEC
    along = east * sin(POSITION_ANGLE_RAD) + north * cos(POSITION_ANGLE_RAD)
    across = (east * cos(POSITION_ANGLE_RAD) - north * sin(POSITION_ANGLE_RAD)) / cos(
        INCLINATION_RAD
    )
    radius, azimuth = np.hypot(along, across), np.arctan2(across, along)

    def ring(at: float, width: float, height: float) -> Floats:
        return height * np.exp(-0.5 * ((radius - at) / width) ** 2)

    sky = ring(*CRESCENT) * np.exp(5 * (np.cos(azimuth) - 1)) + sum(ring(*each) for each in RINGS)
    return sky * (FLUX_JY / sky.sum())


def write_demo_data(prefix: Path) -> Path:
    """Write PREFIX.truth.fits and PREFIX.ms, in place of any earlier ones; return the latter."""
    grid = Grid(ny=SIDE, nx=SIDE, cell_rad=CELL_ARCSEC * ARCSEC)
    truth = ringed_disc(grid)
    sky = SkyModel(planes=truth[None], cell_rad=grid.cell_rad, name=TARGET, centre=CENTRE)
    header = sky_header(ImageMetadata(grid=grid, centre=CENTRE, target=TARGET), "Jy/pixel")
    outputs = Outputs(prefix=prefix, suffixes=(".truth.fits", ".ms"), overwrite=True)
    outputs.recover()
    if any(prefix.parent.glob(f"{prefix.name}.*")) and not outputs.path(".truth.fits").exists():
        raise InputError(f"{prefix}.* exist, and are not from an earlier demo; choose another -o")
    with outputs.writing() as stage:
        write_image(stage(".truth.fits"), truth, header)
        observe(sky, example_layout("extended"), TRACK, RECEIVER).write(stage(".ms"))
    return outputs.path(".ms")
