from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits

from brfp_radio.cli.main import run
from brfp_radio.errors import InputError
from brfp_radio.io.vis.uvfits import groups
from tests.support import observing as obs
from tests.support.casa import run_task
from tests.support.uvfits import STEP_HZ, Style, write_uvfits

RISING = (STEP_HZ, STEP_HZ, 1)
STYLES = {
    "plain": {},
    "no IF axis": {"axes": ("COMPLEX", "STOKES", "FREQ", "RA", "DEC")},
    "FREQ before STOKES": {"axes": ("COMPLEX", "FREQ", "STOKES", "RA", "DEC", "IF")},
    "wavelengths, as AIPS stores them": {"uvw_scale": 1 / 230e9},
    "reference in mid-band": {"crpix": 2.0},
    "double precision": {"bitpix": -64},
    "large array": {"baseline": "large"},
    "antennas apart": {"baseline": "apart"},
    "sign in width and sideband": {"steps": ((-STEP_HZ, -STEP_HZ, -1),)},
    "sign in the sideband": {"steps": ((-STEP_HZ, STEP_HZ, -1),)},
    "lower sideband, already flipped": {"steps": ((STEP_HZ, STEP_HZ, -1),)},
    "two IFs": {"if_offsets_hz": (0.0, -14e9), "steps": (RISING, (-1e8, -1e8, -1))},
}


@pytest.mark.parametrize("habits", STYLES.values(), ids=STYLES)
def test_every_layout_gives_the_same_source(tmp_path, habits):
    observation = obs.opened(write_uvfits(tmp_path / "a.uvfits", **habits))
    obs.assert_shows_source(observation)
    frequency_hz = [window.frequency_hz for window in observation.windows]
    np.testing.assert_allclose(frequency_hz, Style(**habits).frequency_hz(), rtol=0, atol=1)
    assert obs.n_visibilities(observation) == obs.N_ROWS * np.size(frequency_hz)
    assert observation.time_range_s == pytest.approx((obs.START_S, obs.START_S + 360), abs=0.01)
    assert observation.n_baselines == obs.N_BASELINES
    assert {each.dishes_m for each in observation.pointings} == {(7, 7), (7, 12), (12, 12)}


def test_sources_come_from_the_su_table_with_their_own_frequencies(tmp_path):
    sources = (("far", obs.shifted(obs.CENTRE, 9000, 0), 0.0), ("disc", obs.CENTRE, 3e9))
    path = write_uvfits(tmp_path / "a.uvfits", sources=sources)
    with pytest.raises(InputError, match=r"far \(--field 0\), disc \(--field 1\)"):
        obs.opened(path)
    observation = obs.opened(path, field="disc")
    obs.assert_shows_source(observation)
    assert [window.frequency_hz[0] for window in observation.windows] == [233e9]


def test_weights_that_are_not_positive_are_flags_and_nan_is_invalid(tmp_path):
    def spoil(array):
        array[0, 0, 0, 0] = np.nan, 9, -1
        array[1, 0, 1, 1, 2] = 0
        array[2, 0, 2, 0, 0] = np.nan
        array[3, 0, 2, 0, 2] = np.nan

    observation = obs.opened(write_uvfits(tmp_path / "a.uvfits", spoil))
    obs.assert_shows_source(observation)
    assert obs.n_visibilities(observation) == 3 * obs.N_ROWS - 4
    assert sum(chunk.n_invalid for chunk in observation.chunks()) == 2


def test_small_maps_and_scattered_rows_read_the_same(tmp_path, monkeypatch):
    path = write_uvfits(tmp_path / "a.uvfits")
    monkeypatch.setattr(groups, "_MAPPED_BYTES", 1000)
    observation = obs.opened(path, antenna="!DA42", spw="0:0;2")
    obs.assert_shows_source(observation)
    assert obs.n_visibilities(observation) == 10 * obs.N_TIMES * 2


@pytest.mark.parametrize(("equinox", "frame"), [(1950.0, "B1950"), (2000.0, "J2000")])
def test_the_equinox_gives_the_frame(tmp_path, equinox, frame):
    path = write_uvfits(tmp_path / "a.uvfits", header={"EPOCH": equinox, "RADESYS": ""})
    assert obs.opened(path).phase_centre.frame == frame


@pytest.mark.parametrize(("telescope", "step_hz"), [("ALMA", 31.25e6), ("EVLA", -31.25e6)])
@pytest.mark.parametrize("channels", [16, 17])
def test_files_that_casa_exports_keep_frequency_position_and_flux(
    tmp_path, channels, telescope, step_hz
):
    windows = [
        obs.window(channels, 230e9, step_hz, frame="LSRK", rest_frequency_hz=230.538e9),
        obs.window(channels, 218e9, -31.25e6, frame="LSRK", rest_frequency_hz=218.2e9),
    ]
    centre = replace(obs.CENTRE, frame="J2000")
    layout = replace(obs.LAYOUT, telescope=telescope)
    ms = obs.write_ms(tmp_path / "a.ms", windows, fields=[("disc", centre)], layout=layout)
    run_task("exportuvfits", tmp_path, vis=ms, fitsfile="a.uvfits", datacolumn="data")
    observation = obs.opened(tmp_path / "a.uvfits")
    for ours, written in zip(observation.windows, windows, strict=True):
        np.testing.assert_allclose(ours.frequency_hz, written.frequency_hz, rtol=0, atol=100)
        assert ours.frame == "LSRK"
    obs.assert_shows_source(observation, replace(obs.SOURCE, frame="J2000"), within=1e-3)
    assert observation.time_range_s == pytest.approx(obs.opened(ms).time_range_s, abs=0.1)


def test_doppler_tracked_data_carry_the_axis_that_casa_gives_the_cube(shared, caplog):
    path = shared("data/dmtau-co21-sma.uvfits")
    header = fits.getheader(shared("reference/dmtau-co21-sma.dirty.fits.gz"))
    (window,) = obs.opened(path, stokes="XX").windows
    expected = header["CRVAL3"] + header["CDELT3"] * np.arange(9)
    np.testing.assert_allclose(window.frequency_hz, expected, rtol=0, atol=400)
    assert (window.frame, round(window.rest_frequency_hz / 1e6)) == ("LSRK", 230538)
    assert not caplog.records
    assert obs.n_visibilities(obs.opened(path)) == 9 * 7974
    assert "--stokes XX" in caplog.text


def test_real_vlba_data_equal_what_astropy_reads(shared):
    path = shared("data/m87-vlba.uvfits")
    with fits.open(path) as hdus:
        array = np.array(hdus[0].data.data[:, 0, 0, :, 0], float)
        u_seconds = hdus[0].data.par(0)
    for index, chunk in enumerate(obs.opened(path).chunks()):
        good = (array[:, index, :, 2] > 0).all(axis=1)
        expected = array[:, index, :2, :2].mean(axis=1) @ [1, 1j]
        np.testing.assert_allclose(chunk.values[:, 0], expected * good, atol=1e-6)
        np.testing.assert_allclose(chunk.uvw_m[:, 0], u_seconds * 299_792_458, rtol=1e-6)
        assert chunk.frequency_hz.tolist() == [8104458750 + 8e6 * index]
    assert index == 1


@pytest.mark.parametrize("kept", [0, 5, 1000, 6000, -2880 * 2 + 4, -2880 - 100, -2880 + 8])
def test_a_truncated_file_gets_one_clear_message(tmp_path, capsys, kept):
    path = write_uvfits(tmp_path / "a.uvfits")
    path.write_bytes(path.read_bytes()[:kept])
    assert run(["image", str(path), "-o", str(tmp_path / "out")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "truncated" in line
    assert list(tmp_path.iterdir()) == [path]


def test_damaged_headers_give_data_or_our_own_error(tmp_path):
    path = write_uvfits(tmp_path / "a.uvfits", sources=(("disc", obs.CENTRE, 0.0),))
    intact, outcomes = path.read_bytes(), set()
    cards = [
        start for start in range(0, len(intact), 80) if intact[start + 8 : start + 10] == b"= "
    ]
    random = np.random.default_rng(3)
    for start in random.choice(cards, 40, replace=False):
        value = str(random.choice(["0", "-7", "'text'", "1E300", "T", ""])).encode().rjust(20)
        path.write_bytes(intact[: start + 10] + value + intact[start + 30 :])
        try:
            outcomes.add(obs.n_visibilities(obs.opened(path)) > 0)
        except InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


def test_an_image_is_not_taken_for_visibilities(tmp_path):
    fits.writeto(tmp_path / "sky.fits", np.zeros((4, 4)))
    with pytest.raises(InputError, match="no random groups"):
        obs.opened(tmp_path / "sky.fits")
