"""Single-dish images: their units, frames and channels, and the files that are refused."""

from dataclasses import replace

import numpy as np
import pytest
from astropy import units
from astropy.io import fits

import brfp_radio
from brfp_radio.bayes.lattice import centre_of
from brfp_radio.errors import InputError
from brfp_radio.inference.short_spacings import open_short_spacings
from brfp_radio.io.images.fits import SpectralAxis
from brfp_radio.measure.dish.samples import DishSamples
from brfp_radio.measure.gridding.measurement import Exposure, canvas_for
from brfp_radio.settings.short_spacings import ShortSpacingSettings
from tests.support.mosaics import (
    DISH_BEAM,
    FREQUENCY_HZ,
    GRID,
    OPTIONS,
    Array,
    blob,
    dish_header,
    dish_response,
    write_dish,
)
from tests.support.observing import CENTRE, opened

SKY = blob(2.0, 6, -3, 3.0)
BAND = SpectralAxis(first_hz=FREQUENCY_HZ, step_hz=1e6, frame="LSRK")
JY_PER_K = (1 * units.K).to_value(
    "Jy", units.brightness_temperature(FREQUENCY_HZ * units.Hz, DISH_BEAM.area_sr * units.sr)
)


@pytest.fixture(scope="module")
def observation(tmp_path_factory):
    path = tmp_path_factory.mktemp("dish") / "data.ms"
    Array().observe(path, blob(1, 0, 0, 0))
    return opened(path, phasecenter=OPTIONS["phasecenter"])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "dish.fits"


def dishes(path, observation, spectral=BAND, **settings):
    settings = ShortSpacingSettings(single_dish=str(path), **settings)
    return [
        each and each.dish for each in open_short_spacings(settings, observation, GRID, spectral)
    ]


def chi2_of_truth(dish):
    """For each mode: about one if the sky is carried to the right pixels, with the right noise."""
    canvas = canvas_for(GRID)
    sky = np.zeros(canvas.shape)
    sky[centre_of(canvas.shape, GRID.shape)] = SKY
    projections = DishSamples(dish, canvas, np.ones(canvas.shape)).projections()
    assert np.linalg.norm(projections.values) > 50
    return np.mean((projections.measure(sky) - projections.values) ** 2)


@pytest.mark.parametrize(("side", "cell"), [(22, 5.0), (14, 9.0), (60, 1.8)])
def test_the_sky_reaches_pixels_of_any_size(path, observation, side, cell):
    write_dish(path, SKY, 0.25 / cell, side, cell)
    assert 0.3 < chi2_of_truth(*dishes(path, observation)) < 1.6


def test_a_galactic_image_has_its_beam_turned(path, observation):
    from astropy.coordinates import SkyCoord

    centre = SkyCoord(CENTRE.ra_rad, CENTRE.dec_rad, unit="rad")
    north = centre.directional_offset_by(0, 1 * units.arcsec)
    header = dish_header()
    del header["RADESYS"], header["CROTA2"]
    header.update(CTYPE1="GLON-TAN", CTYPE2="GLAT-TAN")
    header.update(CRVAL1=centre.galactic.l.deg, CRVAL2=centre.galactic.b.deg)
    header["BPA"] += centre.galactic.position_angle(north.galactic).deg
    pixels = dish_response(header, 22, GRID) @ SKY.ravel()
    fits.writeto(path, pixels.reshape(1, 1, 22, 22), header)
    (dish,) = dishes(
        path, observation, single_dish_noise="10mJy/beam", single_dish_correlation="none"
    )
    assert np.sin(dish.beam.angle_rad - DISH_BEAM.angle_rad) == pytest.approx(0, abs=0.01)
    assert chi2_of_truth(dish) < 0.01


@pytest.mark.parametrize(
    ("unit", "factor"),
    [("JY/BEAM", 1), ("mJy beam-1", 1e-3), ("K", JY_PER_K), ("mK (Tmb)", 1e-3 * JY_PER_K)],
)
def test_units(path, observation, unit, factor):
    pixels = write_dish(path, SKY, BUNIT=unit)
    (dish,) = dishes(path, observation, single_dish_noise="2mK", single_dish_scale=1.5)
    np.testing.assert_allclose(dish.values, 1.5 * factor * pixels[0], rtol=1e-6)
    assert dish.noise == pytest.approx(1.5 * 2e-3 * JY_PER_K)


def test_channels_are_averaged_and_missing_ones_are_warned_of(path, observation, caplog):
    pixels = write_dish(path, np.array([k * SKY for k in (1, 2, 3, 4)]))
    falling = replace(BAND, first_hz=FREQUENCY_HZ + 4.5e6, step_hz=-2e6, n_channels=3)
    beyond, upper, lower = dishes(path, observation, falling)
    assert beyond is None
    assert "no data for 1 of the 3 channels" in caplog.text
    np.testing.assert_allclose(upper.values, pixels[2:].mean(axis=0))
    np.testing.assert_allclose(lower.values, pixels[:2].mean(axis=0))


def test_a_table_gives_each_channel_its_beam(path, observation):
    write_dish(path, np.array([SKY, SKY]), BMAJ=None, BMIN=None, BPA=None)
    rows = np.rec.fromrecords(
        [(24.0, 20.0, 0.0, 1, 0), (25.0, 21.0, 0.0, 0, 0)], names="BMAJ,BMIN,BPA,CHAN,POL"
    )
    with fits.open(path, "append") as units_:
        units_.append(fits.BinTableHDU(rows, name="BEAMS"))
    found = dishes(path, observation, replace(BAND, n_channels=2))
    assert [np.degrees(each.beam.major_rad) * 3600 for each in found] == pytest.approx([25, 24])


@pytest.mark.parametrize(
    ("cards", "message"),
    [
        ({"BMAJ": None}, "gives no beam"),
        ({"BMAJ": "wide"}, "gives no beam"),
        ({"BMAJ": 25.0, "BMIN": 22.0}, "must be in degrees"),
        ({"BUNIT": "counts"}, "BUNIT is 'counts'"),
        ({"BUNIT": "Jy/beam.km/s"}, "convert it to Jy/beam"),
        ({"BUNIT": "K (Ta*)"}, "main-beam"),
        ({"BUNIT": None}, "no BUNIT"),
        ({"CRVAL3": 115e9}, "at 115 GHz, but the visibilities at 230 GHz"),
        ({"BUNIT": "K", "CTYPE3": "", "CUNIT3": ""}, "no frequency"),
        ({"CRVAL2": -41.0}, "does not overlap"),
        ({"CRVAL1": 59.0, "CRVAL2": 42.4}, "does not overlap"),
        ({"CRPIX1": 33.0}, "where the interferometer looks"),
        ({"CTYPE1": "X", "CTYPE2": "Y"}, "not coordinates on the sky"),
        ({"CRVAL4": 2.0}, "not I"),
    ],
)
def test_a_bad_image_is_refused_before_gridding(path, observation, monkeypatch, cards, message):
    write_dish(path, SKY, **cards)
    monkeypatch.delattr(Exposure, "add")
    with pytest.raises(InputError, match=f"cannot use --single-dish .*dish.fits: .*{message}"):
        brfp_radio.image(observation.paths, single_dish=path, **OPTIONS)


@pytest.mark.parametrize(
    ("planes", "changes", "message"),
    [
        (1, {"n_channels": 2}, "needs a single-dish cube"),
        (2, {"n_channels": 2, "frame": "TOPO"}, "--outframe LSRK"),
        (2, {"n_channels": 2, "step_hz": 2e5}, "--width 1MHz"),
        (2, {"n_channels": 2, "first_hz": 231e9}, "it covers 230 to 230.001 GHz"),
        (2, {"step_hz": 2e9}, "it covers"),
    ],
)
def test_channels_that_do_not_match_are_refused(path, observation, planes, changes, message):
    write_dish(path, np.array([SKY] * planes))
    with pytest.raises(InputError, match=message):
        dishes(path, observation, replace(BAND, **changes))


def test_blank_short_and_missing_files_are_refused(path, observation):
    with pytest.raises(InputError, match="No such file"):
        dishes(path, observation)
    write_dish(path, SKY * np.nan)
    with pytest.raises(InputError, match="it is blank"):
        dishes(path, observation)
    for size in (5000, 100):
        path.write_bytes(path.read_bytes()[:size])
        with pytest.raises(InputError, match="cut short"):
            dishes(path, observation)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"total_flux": "5.5"}, "needs a unit"),
        ({"total_flux": "-1Jy"}, "must be positive"),
        ({"total_flux": "1Jy", "total_flux_error": "0Jy"}, "of the flux or more"),
        ({"total_flux_error": "1Jy"}, "needs --total-flux"),
        ({"single_dish_noise": "1K"}, "give --single-dish"),
        ({"single_dish": "a.fits", "single_dish_noise": "0K"}, "must be positive"),
        ({"single_dish": "a.fits", "single_dish_scale": 0}, "must be positive"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(InputError, match=message):
        ShortSpacingSettings(**settings)


def test_a_total_flux_cannot_serve_a_cube(observation):
    settings = ShortSpacingSettings(total_flux="1Jy")
    with pytest.raises(InputError, match="cannot serve a cube"):
        open_short_spacings(settings, observation, GRID, replace(BAND, n_channels=2))
