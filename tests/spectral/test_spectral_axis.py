"""Channels land where tclean puts them, and a line stays where it is."""

import numpy as np
import pytest
from astropy.io import fits

import brfp_radio
from brfp_radio import InputError
from brfp_radio.io.images.fits import SpectralAxis
from brfp_radio.settings.cube import CubeSettings
from brfp_radio.settings.selection import Selection
from brfp_radio.spectral.axis import axis_for
from brfp_radio.spectral.windows import ChannelSelection, cube_windows
from tests.support import lines
from tests.support.casa import casatools, run_task, working_copy
from tests.support.lines import REST_HZ, STEP_HZ, cube_of, line, lsrk_window, track_of, write_line
from tests.support.observing import opened


def axis_of(path, spw="", **settings):
    cube = CubeSettings(**{"specmode": "cube", **settings})
    return axis_for(
        list(
            cube_windows(
                opened(path, spw=spw), ChannelSelection([path], Selection(), [""]), cube
            ).values()
        ),
        cube,
    )


def centroid_and_width(result):
    spectrum = np.nan_to_num(lines.on_source(result.dirty))
    offsets = (result.frequency_hz - REST_HZ) / STEP_HZ
    centre = np.average(offsets, weights=spectrum)
    return centre, np.sqrt(np.average((offsets - centre) ** 2, weights=spectrum))


@pytest.fixture(scope="module")
def two_dates(tmp_path_factory):
    """One descending topocentric window, through which the line drifts by several channels."""
    spw = lsrk_window(24, -STEP_HZ, "TOPO", lines.topocentric(REST_HZ, 20))
    blocks = [track_of(spw, line(), day, noise=0.02, scan=day + 1) for day in (0, 40)]
    assert abs(lines.topocentric(REST_HZ, 0) - lines.topocentric(REST_HZ, 40)) > 3 * STEP_HZ
    return write_line(tmp_path_factory.mktemp("dates") / "two.ms", [spw], blocks)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"width": 3},
        {"start": 10, "width": -2},
        {"start": "229.995GHz"},
        {"start": "-3km/s", "width": "2km/s", "nchan": 4},
        {"width": "2MHz", "outframe": "BARY"},
        {"spw": "0:4~15", "start": 6, "nchan": 5},
    ],
    ids=str,
)
def test_axis_agrees_with_tclean(two_dates, tmp_path, settings):
    vis, cheap = working_copy(two_dates, tmp_path), {"calcres": False, "restoration": False}
    run_task(
        "tclean",
        tmp_path,
        vis=vis,
        imagename="t",
        specmode="cube",
        **lines.GRID,
        **cheap,
        **settings,
    )
    image = casatools().image()
    image.open(str(tmp_path / "t.psf"))
    about = image.summary(list=False)
    image.close()
    places = np.arange(about["shape"][3]) - about["refpix"][3]
    theirs = about["refval"][3] + about["incr"][3] * places
    ours = axis_of(two_dates, **{k: v if k == "nchan" else str(v) for k, v in settings.items()})
    np.testing.assert_allclose(ours.frequency_hz, theirs, rtol=0, atol=0.1 * STEP_HZ)


def test_dates_line_up(two_dates):
    channels = {"start": f"{REST_HZ - 6.3 * STEP_HZ}Hz", "nchan": 13, "noise_scale": 1}
    centre, width = centroid_and_width(cube_of(two_dates, **channels))
    assert centre == pytest.approx(0, abs=0.03)
    assert width == pytest.approx(1.5, abs=0.1)


def test_rising_and_falling_windows_give_one_line(tmp_path):
    windows = [lsrk_window(13), lsrk_window(13, -STEP_HZ, centre_hz=REST_HZ + 0.4 * STEP_HZ)]
    spectrum = line(REST_HZ + 1.2 * STEP_HZ, STEP_HZ)
    blocks = [track_of(spw, spectrum, noise=0.02, window=at) for at, spw in enumerate(windows)]
    result = cube_of(write_line(tmp_path / "a.ms", windows, blocks), noise_scale=1)
    centre, width = centroid_and_width(result)
    assert centre == pytest.approx(1.2, abs=0.02)
    assert width == pytest.approx(1.0, abs=0.1)
    assert result.summary["channels"][6]["n_visibilities"] == 2 * 660


def test_ten_channels_binned_by_three(tmp_path):
    spw = lsrk_window(10)
    ramp = track_of(spw, lambda hertz: 1 + (hertz - spw.frequency_hz[0]) / STEP_HZ, noise=0.02)
    result = cube_of(write_line(tmp_path / "a.ms", [spw], [ramp]), width=3, noise_scale=1)
    np.testing.assert_allclose(result.frequency_hz, spw.frequency_hz[[1, 4, 7]], rtol=0, atol=1)
    np.testing.assert_allclose(lines.on_source(result.dirty), [2, 5, 8], atol=0.002)
    assert result.summary["map_noise_jy_per_beam"] == pytest.approx(0.01 / np.sqrt(3), rel=1e-3)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"start": "100GHz", "nchan": 4}, "the data span"),
        ({"start": "500km/s"}, "the data span"),
        ({"width": "1Hz"}, "would have"),
        ({"width": "0.1MHz"}, "times as wide"),
        ({"width": "0km/s"}, "must not be zero"),
        ({"start": "1.5"}, "needs a unit"),
        ({"nchan": 0}, "--nchan"),
        ({"specmode": "mfs", "nchan": 3}, "add --specmode cube"),
        ({"specmode": "cubedata", "outframe": "BARY"}, "keeps the data's frame"),
        ({"continuum_spw": "0:3"}, "needs 2"),
        ({"continuum_spw": "7"}, "--continuum-spw '7' matches no channel"),
        ({"spw": "0:2~9", "continuum_spw": "0:x"}, "--continuum-spw"),
        ({"reffreq": "230GHz"}, "at its own frequency"),
        ({"resume": True}, "needs the workdir"),
        ({"cell": "40arcsec"}, "too coarse"),
    ],
    ids=str,
)
def test_bad_settings_are_explained(two_dates, settings, message):
    with pytest.raises(InputError, match=message):
        cube_of(two_dates, **settings)


def test_dm_tau_matches_tclean_and_rotates(shared):
    result = brfp_radio.image(
        shared("data/dmtau-co21-sma.uvfits"),
        **{"specmode": "cubedata", "stokes": "XX", "restfreq": "230.538GHz"},
        **{"imsize": 128, "cell": "0.25arcsec"},
    )
    theirs, header = fits.getdata(shared("reference/dmtau-co21-sma.dirty.fits.gz"), header=True)
    hertz = header["CRVAL3"] + header["CDELT3"] * (np.arange(9) + 1 - header["CRPIX3"])
    np.testing.assert_allclose(result.frequency_hz, hertz, rtol=0, atol=0.01 * -header["CDELT3"])
    assert np.abs(result.dirty[:8] - theirs[0, :8]).max() < 0.01 * np.nanmax(theirs)
    assert result.dirty[8].std() > 0.5 * result.summary["map_noise_jy_per_beam"]
    assert result.peak_velocity[74, 66] - 0.3 > 6.0 > result.peak_velocity[54, 62] + 0.3


def test_an_axis_gives_each_channels_velocity_and_width():
    axis = SpectralAxis(first_hz=99e9, step_hz=1e9, n_channels=3, rest_hz=100e9)
    assert axis.velocity_km_s == pytest.approx([2997.92458, 0, -2997.92458])
    assert axis.width_km_s == pytest.approx([2997.92458] * 3)
