from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from brfp_radio.errors import InputError
from brfp_radio.io.images.sky_model import SkyModel
from brfp_radio.io.vis.open import open_observation
from brfp_radio.measure.antennas.synthesis import Layout, elevation_rad, transit_time_s
from brfp_radio.measure.grid import ARCSEC, SPEED_OF_LIGHT
from brfp_radio.settings.simulation import Receiver, Track
from brfp_radio.workflows.simulation import observe as simulation
from brfp_radio.workflows.simulation.observe import observe
from brfp_radio.workflows.simulation.schedule import plan

RANDOM = np.random.default_rng(5)
OFFSETS = RANDOM.normal(0, 60, (6, 3)) * [1, 1, 0]
ARRAY = Layout.from_local(OFFSETS)
MIXED = Layout.from_local(OFFSETS, np.array([12, 7, 12, 7, 7, 12.0]))
SKY = SkyModel(planes=RANDOM.random((1, 5, 8)), cell_rad=0.2 * ARCSEC)
CUBE = SkyModel(
    planes=RANDOM.random((3, 7, 4)),
    cell_rad=0.2 * ARCSEC,
    to_jy=2.0,
    offset_rad=(3 * ARCSEC, -ARCSEC),
    frequency_hz=np.array([240e9, 230e9, 220e9]),
)
WIDE = replace(SKY, cell_rad=1e4 * SKY.cell_rad)
TRACK = Track(duration="10min", nchan=3)


def joined(source, name):
    return np.concatenate([getattr(chunk, name) for chunk in source.chunks()])


@pytest.mark.parametrize("sky", [SKY, CUBE, WIDE], ids=["plane", "cube", "wide"])
def test_visibilities_match_a_direct_sum(sky):
    east = sky.grid.east_rad + sky.offset_rad[0]
    north = sky.grid.north_rad[:, None] + sky.offset_rad[1]
    chunks = list(observe(sky, MIXED, TRACK).chunks())
    assert [chunk.pointing.dishes_m for chunk in chunks] == [(7, 7), (7, 12), (12, 12)]
    assert sum(chunk.values.size for chunk in chunks) == 15 * 20 * 3
    for chunk in chunks:
        u, v = (each[..., None, None] for each in chunk.uv_wavelengths())
        w = np.outer(chunk.uvw_m[:, 2], chunk.frequency_hz / SPEED_OF_LIGHT)[..., None, None]
        turns = u * east + v * north + w * (np.sqrt(1 - east**2 - north**2) - 1)
        terms = sky.to_jy * sky.planes * np.exp(2j * np.pi * turns)
        assert_allclose(chunk.values, terms.sum(axis=(2, 3)), atol=2e-3 if sky is WIDE else 1e-5)


def test_noise_is_as_the_weights_say_and_follows_the_seed(monkeypatch):
    def noisy(seed):
        return observe(SKY, ARRAY, Track(nchan=8), Receiver(noise="20mJy", seed=seed))

    values = joined(noisy(1), "values")
    noise = values - joined(observe(SKY, ARRAY, Track(nchan=8)), "values")
    assert_allclose(joined(noisy(1), "weights"), 2 / 0.02**2)
    assert_allclose([noise.real.std(), noise.imag.std()], 0.02 / np.sqrt(2), rtol=0.02)
    assert noisy(1).map_noise_jy == pytest.approx(joined(noisy(1), "weights").sum() ** -0.5)
    assert (joined(noisy(2), "values") != values).all()
    monkeypatch.setattr(simulation, "BLOCK_SAMPLES", 1000)
    assert max(chunk.values.size for chunk in noisy(1).chunks()) == 1000
    assert_allclose(joined(noisy(1), "values"), values, atol=1e-5)


def test_the_primary_beam_halves_a_source_at_its_half_power_radius():
    # ALMA's 12 m beam is 59.9″ wide at 100 GHz.
    sky = SkyModel(planes=np.ones((1, 1, 1)), cell_rad=0.1 * ARCSEC, offset_rad=(29.95 * ARCSEC, 0))
    observed = observe(sky, ARRAY, Track(frequency="100GHz"), Receiver(primary_beam=True))
    assert_allclose(np.abs(joined(observed, "values")), 0.5, atol=0.005)


def test_the_written_file_reads_back_as_the_chunks(tmp_path, monkeypatch):
    monkeypatch.setattr(simulation, "BLOCK_SAMPLES", 200)
    observed = observe(CUBE, ARRAY, TRACK, Receiver(noise="0.1"))
    observed.write(tmp_path / "cube.ms")
    stored, direct = open_observation(tmp_path / "cube.ms"), observed.observation()
    for name in ("values", "weights", "uvw_m", "time_s", "baseline"):
        assert_allclose(joined(stored, name), joined(direct, name), rtol=1e-6)
    assert_array_equal(stored.windows[0].frequency_hz, CUBE.frequency_hz)
    for name in ("phase_centre", "pointings", "n_samples", "n_baselines", "target"):
        assert getattr(stored, name) == getattr(direct, name)


@pytest.mark.parametrize(
    "dec", ["-30.25", -30.25, "-30.25deg", "-30d15m00s", "-30:15:00", "-30.15.00"]
)
def test_a_track_follows_its_settings(dec):
    track = Track(dec=dec, duration="0.5h", hour_angle="-2", integration="1min", frequency="3mm")
    schedule = plan(ARRAY, track)
    assert np.degrees(schedule.direction.dec_rad) == pytest.approx(-30.25)
    assert_allclose(np.diff(schedule.time_s), np.full(29, 60))
    early_s = transit_time_s(ARRAY.site, schedule.direction) - schedule.time_s.mean()
    assert early_s == pytest.approx(7200 / 1.0027379)
    assert schedule.window.frequency_hz == pytest.approx([99.9308e9])


def test_low_times_are_left_out(caplog):
    schedule = plan(ARRAY, Track(dec="0deg", duration="24h", integration="1min"))
    elevation = np.degrees(elevation_rad(ARRAY.site, schedule.direction, schedule.time_s))
    assert 15 <= elevation.min() < 15.3
    # cos H = sin 15° / cos 23.02° gives 2H = 9.82 sidereal hours.
    assert len(schedule.time_s) == pytest.approx(588, abs=2)
    assert "below the elevation limit" in caplog.text


def test_coarse_pixels_get_a_warning(caplog):
    observe(SKY, ARRAY)
    assert not caplog.text
    observe(SkyModel(planes=SKY.planes, cell_rad=5 * ARCSEC), ARRAY)
    assert "separate points" in caplog.text


@pytest.mark.parametrize(
    ("track", "receiver", "message"),
    [
        ({"dec": "70deg"}, {}, "never rises"),
        ({"dec": "100deg"}, {}, "out of range"),
        ({"dec": "nan"}, {}, "--dec"),
        ({"hour_angle": "11h"}, {}, "all through the track"),
        ({"duration": "2"}, {}, "needs a unit"),
        ({"duration": "-1h"}, {}, "must be positive"),
        ({"integration": "1e-9s"}, {}, "the limit"),
        ({"nchan": 0}, {}, "--nchan 0"),
        ({"nchan": 9, "width": "100GHz"}, {}, "positive width and frequency"),
        ({}, {"noise": "-1mJy"}, "negative"),
        ({}, {"noise": "1e-30Jy"}, "too extreme"),
        ({}, {"seed": -1}, "--seed"),
    ],
)
def test_bad_settings_are_refused(track, receiver, message):
    with pytest.raises(InputError, match=message):
        observe(SKY, ARRAY, Track(**track), Receiver(**receiver))


def test_a_cube_keeps_its_channels_and_a_file_must_fit_the_disk(tmp_path):
    with pytest.raises(InputError, match="3 channels of its own"):
        observe(CUBE, ARRAY, Track(nchan=5))
    many = Layout.from_local(RANDOM.normal(0, 60, (500, 3)))
    vast = observe(SKY, many, Track(integration="0.1s", nchan=65536))
    with pytest.raises(InputError, match="GB free"):
        vast.write(tmp_path / "vast.ms")
