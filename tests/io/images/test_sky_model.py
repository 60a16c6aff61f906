import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose

from brfp_radio.errors import InputError
from brfp_radio.io.images.sky_model import read_sky
from brfp_radio.measure.grid import ARCSEC

CELL = 0.1 / 3600
CARDS = {
    **{"CTYPE1": "RA---SIN", "CRVAL1": 60.0, "CRPIX1": 5.0, "CDELT1": -CELL},
    **{"CTYPE2": "DEC--SIN", "CRVAL2": -30.0, "CRPIX2": 4.0, "CDELT2": CELL},
    "BUNIT": "Jy/pixel",
}
FREQUENCY = {"CTYPE3": "FREQ", "CRVAL3": 100e9, "CRPIX3": 1.0, "CDELT3": 1e6}
POINT = np.zeros((6, 8))
POINT[5, 1] = 1


@pytest.fixture
def read(tmp_path):
    def save_and_read(data=POINT, **cards):
        cards = {key: value for key, value in (CARDS | cards).items() if value is not None}
        fits.writeto(tmp_path / "sky.fits", data, fits.Header(cards))
        return read_sky(tmp_path / "sky.fits")

    return save_and_read


@pytest.mark.parametrize(
    ("cards", "east", "north"),
    [
        ({}, 0.3, 0.2),
        ({"CRPIX1": 4.5, "CRPIX2": 1.0}, 0.25, 0.5),
        ({"CDELT1": CELL}, -0.3, 0.2),
        ({"CDELT2": -CELL}, 0.3, -0.2),
        ({"CDELT1": None, "CDELT2": None, "CD1_1": -CELL, "CD2_2": CELL}, 0.3, 0.2),
        ({"CDELT1": -0.1, "CDELT2": 0.1, "CUNIT1": "arcsec", "CUNIT2": "arcsec"}, 0.3, 0.2),
        (dict.fromkeys(["CTYPE1", "CTYPE2", "CRPIX1", "CRPIX2"]), 0.3, 0.2),
    ],
)
def test_a_point_keeps_its_offset(read, cards, east, north):
    sky = read(**cards)
    ((_, row, column),) = np.argwhere(sky.planes)
    found = np.add(sky.offset_rad, (sky.grid.east_rad[column], sky.grid.north_rad[row]))
    assert_allclose(found / ARCSEC, (east, north))


@pytest.mark.parametrize(
    ("unit", "jy"),
    [
        ("JY/PIXEL", 1),
        ("mJy/pix", 1e-3),
        ("Jy/arcsec^2", 0.01),
        ("MJy/sr", 1e6 * (0.1 * ARCSEC) ** 2),
        ("Jy/beam", 0.01 / 1.13309),
        ("K", 0.01 / 1.13309 / 122.2),
    ],
)
def test_units_become_jy_per_pixel(read, unit, jy):
    sky = read(POINT[None], BUNIT=unit, BMAJ=1 / 3600, BMIN=1 / 3600, **FREQUENCY)
    assert sky.to_jy == pytest.approx(jy, rel=1e-3)


def test_a_velocity_axis_behind_stokes_gives_frequencies(read):
    cube = np.arange(3 * 2).reshape(3, 2, 1, 1) * POINT
    axis = {"CTYPE4": "VRAD", "CUNIT4": "km/s", "CRVAL4": 0.0, "CRPIX4": 1.0, "CDELT4": 2.99792458}
    sky = read(cube, CTYPE3="STOKES", RESTFRQ=100e9, **axis)
    assert_allclose(sky.frequency_hz - 100e9, [0, -1e6, -2e6], atol=1)
    assert list(sky.planes[:, 5, 1]) == [0, 2, 4]


@pytest.mark.parametrize(
    ("data", "cards", "message"),
    [
        (np.where(POINT, np.nan, 0), {}, "1 of its pixels are NaN"),
        (np.ones(5), {}, "no image"),
        (np.ones((2, 6, 8)), {}, "no spectral axis"),
        (np.ones((2, 6, 8)), FREQUENCY | {"CTYPE3": "VRAD"}, "no rest frequency"),
        (POINT, {"CDELT1": None}, "no pixel size"),
        (POINT, {"CDELT1": -2 * CELL}, "not square"),
        (POINT, {"CROTA2": 10.0}, "rotated"),
        (POINT, {"CTYPE1": "GLON-SIN", "CTYPE2": "GLAT-SIN"}, "not RA and Dec"),
        (POINT, {"BUNIT": "counts"}, "BUNIT is 'counts'"),
        (POINT, {"BUNIT": "Jy/beam"}, "gives no beam"),
    ],
)
def test_unusable_skies_are_refused(read, data, cards, message):
    with pytest.raises(InputError, match=message):
        read(data, **cards)


def test_files_that_are_missing_or_cut_short(read, tmp_path):
    read(np.ones((64, 64)))
    (tmp_path / "cut.fits").write_bytes((tmp_path / "sky.fits").read_bytes()[:6000])
    (tmp_path / "text.fits").write_text("not FITS")
    for name, message in [("cut", "cut short"), ("text", "not a FITS"), ("absent", "No such")]:
        with pytest.raises(InputError, match=message):
            read_sky(tmp_path / f"{name}.fits")
