"""A total flux for each channel, from a list or a table."""

from types import SimpleNamespace

import numpy as np
import pytest
from astropy import units

from brfp_radio import InputError
from brfp_radio.inference.short_spacings import open_short_spacings
from brfp_radio.io.images.fits import SpectralAxis
from brfp_radio.measure.grid import SPEED_OF_LIGHT
from brfp_radio.settings.image import Settings
from tests.support import lines

# At 0, 1 and 2 km/s.
AXIS = SpectralAxis(
    first_hz=SPEED_OF_LIGHT * 1e3, step_hz=-1e6, n_channels=3, rest_hz=SPEED_OF_LIGHT * 1e3
)


def fluxes_of(given, error=None, specmode="cube"):
    keywords = {"specmode": specmode, "total_flux": given, "total_flux_error": error}
    settings = Settings.from_keywords(keywords).short_spacings
    found = open_short_spacings(settings, SimpleNamespace(phase_centre=None), None, AXIS)
    return np.array([each.flux_jy if each else (np.nan, np.nan) for each in found]).T


def table(folder, text):
    (folder / "12m.txt").write_text(text)
    return folder / "12m.txt"


@pytest.mark.parametrize(
    "given", ["0,2,-1Jy", "0Jy, 2e3mJy, -1 Jy", ["0Jy", "2Jy", "-1Jy"], [0, 2, -1] * units.Jy]
)
def test_a_list(given):
    np.testing.assert_allclose(fluxes_of(given), [[0, 2, -1], [0.2] * 3])
    np.testing.assert_allclose(fluxes_of(given, "1,2,3mJy")[1], [1e-3, 2e-3, 3e-3])


@pytest.mark.parametrize(
    "text",
    [
        "0 1 0.1\n1 4 0.1\n2 2 0.1\n",
        "299.792458 1 0.1\n299.791458 4 0.1\n299.790458 2 0.1\n",
        "rms;Flux (mJy);V_LSR (km s-1)\n100;2000;2,0\n100;4000;1,0\n100;1000;0,0\n",
        "channel,velocity_km_s,flux_jy,flux_std_jy\n0,0,1,0.1\n1,1,4,0.1\n2,2,2,0.1\n",
        "# freq [MHz] S [Jy] err [mJy]\n299792.458 1 100\n299791.458 4 100\n299790.458 2 100\n",
    ],
)
def test_a_table_in_any_spelling(tmp_path, text):
    np.testing.assert_allclose(fluxes_of(table(tmp_path, text)), [[1, 4, 2], [0.1] * 3], rtol=1e-5)


def test_finer_rows_are_averaged_and_gaps_are_left(tmp_path, caplog):
    speeds = np.arange(-1.375, 1.5, 0.25)
    text = "v flux error\n" + "".join(f"{each} {5 + each} 0.2\n" for each in speeds)
    expected = [[5, 6, np.nan], [0.1, 0.1, np.nan]]
    np.testing.assert_allclose(fluxes_of(table(tmp_path, text)), expected, rtol=1e-5)
    assert "not known for 1 of the 3" in caplog.text


def test_shifted_rows_are_not_counted_twice(tmp_path):
    text = "v flux error\n-0.5 0 1\n0.5 2 1\n1.5 4 1\n2.5 0 1\n"
    np.testing.assert_allclose(fluxes_of(table(tmp_path, text)), [[1, 3, 2], [1] * 3], rtol=1e-5)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("v [km/s], flux [K]\n0, 1\n1, 2\n", "unit 'K'"),
        ("# Tmb against speed\n0 1\n1 2\n", "speaks of Tmb"),
        ("v [km/s], flux\n50, 1\n51, 2\n", "spans 50 to 51 km/s, but the cube"),
        ("v flux\n0 1\n2 2\n4 1\n", "2 times as wide"),
        ("v flux\n0 1\n0 2\n1 1\n", "its own frequency"),
        ("v flux rms\n0 1 0\n1 2 1\n", "not positive"),
        ("channel flux\n0 1\n1 2\n2 1\n", "a column of frequency or velocity"),
        ("v flux\n0 0\n1 0\n", "give --total-flux-error"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        fluxes_of(table(tmp_path, text))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("1,2Jy",), "2 value"),
        (("1,2,3",), "needs a unit"),
        (("1,2,3Jy", "1,2Jy"), "2 values for 3"),
        (("12m.csv",), "cannot read 12m.csv"),
        (("1,2,3Jy", None, "mfs"), "is for a cube"),
    ],
)
def test_a_list_that_does_not_fit_is_refused(arguments, words):
    with pytest.raises(InputError, match=words):
        fluxes_of(*arguments)


def test_a_cube_takes_each_channels_flux_and_keeps_the_table(tmp_path):
    spw = lines.lsrk_window(3)
    vis = lines.write_line(tmp_path / "a.ms", [spw], [lines.track_of(spw, lines.line())])
    known = lines.line()(spw.frequency_hz) + np.array([0.02, 0.04, 0])
    rows = "".join(f"{hz},{jy},0.002\n" for hz, jy in zip(spw.frequency_hz, known, strict=True))
    (path := tmp_path / "a.spectrum.csv").write_text("frequency_hz,flux_jy,flux_std_jy\n" + rows)
    cube = lines.cube_of(vis, total_flux=path, threads=1)
    assert np.sum(cube.mean / cube.pb, axis=(1, 2)) == pytest.approx(known, abs=0.008)
    with pytest.raises(InputError, match="input"):
        cube.write(tmp_path / "a", overwrite=True)
