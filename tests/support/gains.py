"""Small observations whose antennas are off by known gains."""

from dataclasses import replace

import numpy as np

from brfp_radio.bayes.fourier import predict
from brfp_radio.bayes.posterior.grain import convolved
from brfp_radio.io.vis.writing import ms_writer
from brfp_radio.measure.antennas.synthesis import Layout, baseline_uvw
from brfp_radio.measure.beams.primary import primary_beam
from brfp_radio.measure.grid import ARCSEC, SPEED_OF_LIGHT, Grid
from brfp_radio.measure.visibilities import Pointing
from brfp_radio.results.provenance import beam_from
from tests.support import observing

N_ANTENNAS, STEP_S = 14, 30.0
LAYOUT = Layout.from_local(np.random.default_rng(5).normal(0, 45, (N_ANTENNAS, 3)) * [1, 1, 0])
GRID = Grid(ny=48, nx=48, cell_rad=0.3 * ARCSEC)
OPTIONS = {"imsize": 48, "cell": "0.3arcsec", "plot": False}


def blob(row, column, sigma, grid=GRID):
    rows, columns = np.indices(grid.shape)
    image = np.exp(-((rows - row) ** 2 + (columns - column) ** 2) / (2 * sigma**2))
    return image / image.sum()


SKY = 0.7 * blob(26, 21, 1.8) + 0.3 * blob(17, 31, 1.2)


def offsets(seed, degrees=10.0, amplitude=0.05):
    """Logarithms of gains, shape (antennas, 1), whose mean is right."""
    errors = np.random.default_rng(seed).standard_normal((N_ANTENNAS, 2))
    errors = errors @ [amplitude, 1j * np.radians(degrees)]
    return (errors - errors.mean())[:, None]


def drifts(seed, n_times=60, degrees=25.0):
    """Phases that wander over a few minutes: shape (antennas, times)."""
    from scipy.ndimage import gaussian_filter1d

    phases = gaussian_filter1d(np.random.default_rng(seed).normal(size=(N_ANTENNAS, n_times)), 3)
    return 1j * np.radians(degrees) * phases / phases.std()


def rows_of(window, skies, gains, noise, seed=0, start_s=0.0, n_times=60, offset=None, **details):
    """One sky for each channel. With `offset` (east, north in arcsec), the dishes point there."""
    centre = observing.shifted(observing.CENTRE, *offset) if offset else observing.CENTRE
    times = observing.START_S + 3000 + start_s + STEP_S * np.arange(n_times)
    uvw_m = baseline_uvw(LAYOUT, centre, times)
    first, second = LAYOUT.pairs
    east, north = np.multiply(offset or (0, 0), ARCSEC)
    pointing = Pointing(east_rad=east, north_rad=north, telescope="ALMA", dishes_m=(12.0, 12.0))
    channels = []
    for sky, hertz in zip(skies, window.frequency_hz, strict=True):
        u, v = (uvw_m[..., axis] * hertz / SPEED_OF_LIGHT for axis in (0, 1))
        seen = sky * primary_beam(pointing, hertz, GRID) if offset else sky
        turn = np.exp(-2j * np.pi * (u * east + v * north))
        channels.append(predict(seen, GRID.cell_rad, u, v) * turn)
    factors = np.exp(np.broadcast_to(gains, (N_ANTENNAS, n_times))).T
    values = np.stack(channels, -1) * (factors[:, first] * factors[:, second].conj())[..., None]
    shape = (n_times * len(first), len(channels), 2)
    thermal = np.random.default_rng(seed).standard_normal((*shape, 2)) @ [noise, 1j * noise]
    rows = ms_writer.NewRows(
        time_s=np.repeat(times, len(first)),
        antenna1=np.tile(first, n_times),
        antenna2=np.tile(second, n_times),
        uvw_m=uvw_m.reshape(-1, 3),
        data=values.reshape(*shape[:2], 1) + thermal,
    )
    return replace(rows, **details)


def write(path, gains=0.0, noise=0.1, skies=(SKY,), **details):
    window = observing.window(len(skies), step_hz=1e6)
    blocks = [rows_of(window, skies, gains, noise, **details)]
    return observing.write_ms(path, [window], blocks, layout=LAYOUT)


def judged(result, sky=SKY):
    """The squared error at the beam over the truth's, and the share of 95% intervals that hold."""
    truth = convolved(sky, beam_from(result.summary["beam"]).kernel(GRID.cell_rad))
    error, source = result.image - truth, truth > 0.1 * truth.max()
    return np.sum(error**2) / np.sum(truth**2), np.mean(
        (abs(error) < 1.96 * result.image_std)[source]
    )
