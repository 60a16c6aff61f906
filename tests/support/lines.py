"""Small Measurement Sets of a point source with a spectrum, and cubes of them."""

from dataclasses import replace

import numpy as np
from arcae.lib.arrow_tables import Table

import brfp_radio
from brfp_radio.io.vis.writing import ms_writer
from brfp_radio.measure.antennas.synthesis import SIDEREAL_DAY_S, Layout, baseline_uvw
from brfp_radio.measure.doppler import doppler_factor
from tests.support.observing import CENTRE, START_S, fringes, shifted, window, write_ms

REST_HZ, STEP_HZ = 230e9, 1e6
LAYOUT = Layout.from_local(np.random.default_rng(2).normal(0, 45, (12, 3)) * [1, 1, 0.02])
SITE = tuple(LAYOUT.site.itrf_m)
GRID = {"imsize": 32, "cell": "0.3arcsec"}
SOURCE, PIXEL = shifted(CENTRE, 0.9, 0.6), (18, 13)
N_TIMES = 10
N_ROWS = N_TIMES * 66
# Of one visibility in one of two correlations, such that a channel's map noise is 10 mJy.
NOISE_JY = 0.01 * np.sqrt(2 * N_ROWS)


def line(centre_hz=REST_HZ, sigma_hz=1.5 * STEP_HZ, peak_jy=1.0):
    return lambda hertz: peak_jy * np.exp(-0.5 * ((hertz - centre_hz) / sigma_hz) ** 2)


def lsrk_window(channels=9, step_hz=STEP_HZ, frame="LSRK", centre_hz=REST_HZ):
    first_hz = centre_hz - step_hz * (channels - 1) / 2
    return window(channels, first_hz, step_hz, frame=frame, rest_frequency_hz=REST_HZ)


def topocentric(hertz, day):
    """Where a frequency in LSRK is received on that day."""
    time_s = np.array([START_S + day * SIDEREAL_DAY_S])
    return hertz * doppler_factor("LSRK", "TOPO", CENTRE, time_s, SITE)[0]


def track_of(spw, spectrum, day=0, noise=1.0, seed=0, centre=CENTRE, **details):
    """`spectrum` gives the flux by frequency in LSRK; `noise` may vary with the channel."""
    times = START_S + day * SIDEREAL_DAY_S + 720.0 * np.arange(N_TIMES)
    uvw_m = baseline_uvw(LAYOUT, centre, times).reshape(-1, 3)
    time_s = np.repeat(times, len(uvw_m) // N_TIMES)
    factor = doppler_factor(spw.frame, "LSRK", CENTRE, time_s, SITE)
    values = spectrum(np.outer(factor, spw.frequency_hz))
    values = values * fringes(uvw_m, spw.frequency_hz, SOURCE, centre)
    errors = np.random.default_rng(seed).normal(0, NOISE_JY, (*values.shape, 4)).view(complex)
    first, second = LAYOUT.pairs
    return ms_writer.NewRows(
        time_s=time_s,
        antenna1=np.tile(first, N_TIMES),
        antenna2=np.tile(second, N_TIMES),
        uvw_m=uvw_m,
        data=values[..., None] + errors * np.reshape(noise, (-1, 1)),
        weight=NOISE_JY**-2,
        **details,
    )


def write_line(path, windows=None, blocks=None):
    windows = windows or [lsrk_window()]
    return write_ms(path, windows, blocks or [track_of(windows[0], line())], layout=LAYOUT)


def cube_of(paths, **settings):
    return brfp_radio.image(paths, **{"specmode": "cube", "plot": False, **GRID, **settings})


def on_source(cube):
    return np.array(cube[:, PIXEL[0], PIXEL[1]], float)


def track(spw, observation=0, weight_factor=1.0, flux_jy=1.0, **details):
    """As `track_of`, of a flat spectrum, with an OBSERVATION_ID and weights on any scale."""
    rows = track_of(spw, lambda hertz: np.full(hertz.shape, flux_jy), **details)
    columns = {"OBSERVATION_ID": np.broadcast_to(observation, N_ROWS)}
    return replace(rows, weight=rows.weight * weight_factor, columns=columns)


def write_tracks(path, windows, blocks, telescopes=("ALMA",), **header):
    """With one observation for each of `telescopes`."""
    write_ms(path, windows, blocks, **{"layout": LAYOUT} | header)
    with Table.from_filename(str(path / "OBSERVATION"), readonly=False) as table:
        table.addrows(len(telescopes) - 1)
        table.putcol("TELESCOPE_NAME", np.array(telescopes, object))
    return path


def point_dishes(path, directions, columns=("REFERENCE_DIR", "DELAY_DIR")):
    """Record where the dishes pointed in each field, as it stands after phaseshift."""
    cells = np.array([[[each.ra_rad, each.dec_rad]] for each in directions])
    with Table.from_filename(str(path / "FIELD"), readonly=False) as table:
        for column in columns:
            table.putcol(column, cells)
    return path


def smoothed(noise):
    """Hanning-smoothed along the channels, of which two are lost; the variance stays."""
    return (noise[:, :-2] + 2 * noise[:, 1:-1] + noise[:, 2:]) / np.sqrt(6)
