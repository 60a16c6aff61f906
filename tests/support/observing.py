"""Small observations of a point source with a known position and flux, and checks on them."""

import hashlib
from dataclasses import replace

import arcae
import numpy as np

from brfp_radio.io.vis.open import open_observation
from brfp_radio.io.vis.writing import ms_writer
from brfp_radio.measure.antennas.synthesis import Layout, baseline_uvw, transit_time_s
from brfp_radio.measure.grid import ARCSEC, SPEED_OF_LIGHT, Direction
from brfp_radio.settings.selection import Selection

CENTRE = Direction(ra_rad=4.17, dec_rad=-0.74, frame="ICRS")
FLUX_JY = 1.5
N_TIMES, N_BASELINES = 4, 15
N_ROWS = N_TIMES * N_BASELINES
LAYOUT = replace(
    Layout.from_local(np.random.default_rng(1).normal(0, 120, (6, 3)) * [1, 1, 0.02]),
    names=("DA41", "DA42", "DV02", "DV14", "CM01", "CM02"),
)
START_S = round(transit_time_s(LAYOUT.site, CENTRE)) - 3600.0


def shifted(direction, east_arcsec, north_arcsec):
    """The direction that has these direction cosines from another: the inverse SIN projection."""
    east, north = east_arcsec * ARCSEC, north_arcsec * ARCSEC
    up, sin, cos = (
        np.sqrt(1 - east**2 - north**2),
        np.sin(direction.dec_rad),
        np.cos(direction.dec_rad),
    )
    ra = direction.ra_rad + np.arctan2(east, up * cos - north * sin)
    return replace(direction, ra_rad=float(ra), dec_rad=float(np.arcsin(north * cos + up * sin)))


def cosines(source, centre):
    """l, m and n of `source`, by the textbook formulas. Both are in one frame."""
    ra = source.ra_rad - centre.ra_rad
    sin, cos = np.sin(source.dec_rad), np.cos(source.dec_rad)
    sin0, cos0 = np.sin(centre.dec_rad), np.cos(centre.dec_rad)
    return np.array(
        [
            cos * np.sin(ra),
            sin * cos0 - cos * sin0 * np.cos(ra),
            sin * sin0 + cos * cos0 * np.cos(ra),
        ]
    )


SOURCE = shifted(CENTRE, 2, 1)


def fringes(uvw_m, frequency_hz, source, centre):
    """A 1 Jy source's visibilities, of shape (rows, channels)."""
    path_m = uvw_m @ (cosines(source, centre) - [0, 0, 1])
    return np.exp(2j * np.pi * np.outer(path_m, frequency_hz) / SPEED_OF_LIGHT)


def window(channels=4, first_hz=230e9, step_hz=0.25e9, **details):
    return ms_writer.NewWindow(
        frequency_hz=first_hz + step_hz * np.arange(channels), width_hz=abs(step_hz), **details
    )


def scan_of(spw, centre=CENTRE, source=SOURCE, scan=1, **details):
    """Every baseline at `N_TIMES` times, with the source in every correlation."""
    times = START_S + 600.0 * (scan - 1) + 120.0 * np.arange(N_TIMES)
    uvw_m = baseline_uvw(LAYOUT, centre, times).reshape(-1, 3)
    values = FLUX_JY * fringes(uvw_m, spw.frequency_hz, source, centre)
    first, second = LAYOUT.pairs
    rows = ms_writer.NewRows(
        time_s=np.repeat(times, N_BASELINES),
        antenna1=np.tile(first, N_TIMES),
        antenna2=np.tile(second, N_TIMES),
        uvw_m=uvw_m,
        data=np.repeat(values[..., None], len(spw.correlations), axis=2),
        scan=scan,
    )
    return replace(rows, **details)


def write_ms(path, windows=None, blocks=None, fields=(("disc", CENTRE),), **header):
    """A Measurement Set. By default each field has one scan in each window."""
    windows = tuple(windows or [window()])
    blocks = blocks or [
        scan_of(spw, centre, scan=field + 1, window=number, field=field)
        for field, (_, centre) in enumerate(fields)
        for number, spw in enumerate(windows)
    ]
    named = tuple(ms_writer.NewField(name=name, direction=centre) for name, centre in fields)
    header = {"layout": LAYOUT} | header
    ms_writer.write_measurement_set(
        path, ms_writer.Header(fields=named, windows=windows, **header), blocks
    )
    return path


def opened(paths, **selection):
    return open_observation(paths, Selection(**selection))


def only_chunk(paths, **selection):
    (chunk,) = opened(paths, **selection).chunks()
    return chunk


def n_visibilities(observation):
    return sum(np.count_nonzero(chunk.weights) for chunk in observation.chunks())


def assert_shows_source(observation, source=SOURCE, flux_jy=FLUX_JY, within=1e-4):
    """Every sample that is in use is that of a point source with this position and flux."""
    assert n_visibilities(observation) > 0
    assert source.frame == observation.phase_centre.frame
    for chunk in observation.chunks():
        model = flux_jy * fringes(chunk.uvw_m, chunk.frequency_hz, source, observation.phase_centre)
        np.testing.assert_allclose(chunk.values, model * (chunk.weights > 0), rtol=0, atol=within)


def fingerprint(folder):
    """Every file below `folder`, with its bytes' hash and its time of change."""
    return {
        path: (hashlib.sha256(path.read_bytes()).hexdigest(), path.stat().st_mtime_ns)
        for path in folder.rglob("*")
        if path.is_file()
    }


def contents(path):
    """Every column of a Measurement Set whose rows have one shape, by name."""
    with arcae.table(str(path), lockoptions="nolock") as table:
        names = set(table.columns()) - {"FLAG_CATEGORY"}
        return {name: table.getcol(name) for name in names}


def write_pipeline_ms(path):
    """As ALMA delivers it: calibrators, system scans, auxiliary windows and autocorrelations.

    The target is field 2, seen in scans 3 and 5 and in windows 1 and 3.
    """
    windows = [
        window(4, 183e9, name="WVR#NOMINAL"),
        window(16, 230e9, 15.625e6, name="X1#ALMA_RB_06#BB_1#SW-01#FULL_RES"),
        window(1, 230.12e9, name="X1#ALMA_RB_06#BB_1#SW-01#CH_AVG"),
        window(8, 218e9, -31.25e6, name="X1#ALMA_RB_06#BB_2#SW-01#FULL_RES"),
    ]
    fields = [
        ("J1517-2422", shifted(CENTRE, 20_000, 40_000)),
        ("J1604-4228", shifted(CENTRE, 5000, -600)),
        ("HD 142527", CENTRE),
    ]
    intents = (
        "CALIBRATE_BANDPASS#ON_SOURCE,CALIBRATE_WVR#ON_SOURCE",
        "CALIBRATE_PHASE#ON_SOURCE,CALIBRATE_WVR#ON_SOURCE",
        "OBSERVE_TARGET#ON_SOURCE",
        "CALIBRATE_ATMOSPHERE#OFF_SOURCE,CALIBRATE_WVR#OFF_SOURCE",
    )
    blocks = []
    for scan, (field, intent) in enumerate([(0, 0), (1, 1), (2, 2), (2, 3), (2, 2), (1, 1)], 1):
        for number, spw in enumerate(windows):
            rows = scan_of(
                spw, fields[field][1], scan=scan, window=number, field=field, intent=intent
            )
            if intent != 2 or number in (0, 2):
                rows = replace(rows, data=rows.data + 100)
            own = replace(rows, antenna2=rows.antenna1, uvw_m=0 * rows.uvw_m, data=rows.data + 50)
            blocks += [own] if number == 0 else [rows, own]
    return write_ms(path, windows, blocks, fields, intents=intents)
