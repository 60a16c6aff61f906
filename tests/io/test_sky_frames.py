"""Every input that names a frame on the sky lands on the right pixel, or is refused."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import regions
from astropy import units
from astropy.coordinates import FK4, FK5, GCRS, SkyCoord
from astropy.io import fits
from astropy.wcs import WCS

import brfp_radio
from brfp_radio import InputError
from brfp_radio.io.frames import convert, format_direction, pixels_in
from brfp_radio.io.images.fits import ImageMetadata, SpectralAxis, sky_header
from brfp_radio.io.images.mask import read_masks
from brfp_radio.io.images.other import read_other_image
from brfp_radio.io.images.single_dish import read_single_dish
from brfp_radio.io.images.sky_model import read_sky
from brfp_radio.io.regions.apertures import apertures_of
from brfp_radio.measure.grid import ARCSEC, Direction, Grid
from brfp_radio.results.analysis.profile import centre_offsets
from brfp_radio.settings.keywords import settings_from
from brfp_radio.settings.profile import ProfileSettings
from tests.support import observing as obs
from tests.support.uvfits import write_uvfits

# Pixels so fine that the 20 mas between ICRS and J2000 show.
GRID = Grid(ny=40, nx=40, cell_rad=0.004 * ARCSEC)
BAND = SpectralAxis(first_hz=230e9, step_hz=1e9)
FRAMES = ["ICRS", "J2000", "B1950"]
# The column and row of the place under test, and its offsets east and north in arcseconds.
PIXEL, OFFSETS = (17, 25), (0.012, 0.020)
ASTROPY = {
    "icrs": "icrs",
    "fk5": "fk5",
    "fk4": "fk4",
    "galactic": "galactic",
    "J1975": FK5(equinox="J1975"),
    "B1900": FK4(equinox="B1900", obstime="B1950"),
    "ecliptic": "barycentricmeanecliptic",
}


@pytest.fixture(params=FRAMES)
def run(request):
    """A run's grid in each frame of the data, and the place under test as a SkyCoord."""
    centre = replace(obs.CENTRE, frame=request.param)
    metadata = ImageMetadata(grid=GRID, centre=centre)
    wcs = WCS(sky_header(metadata, ""), fix=False)
    place = wcs.pixel_to_world(*PIXEL)
    direction = Direction(ra_rad=place.ra.rad, dec_rad=place.dec.rad, frame=centre.frame)
    return SimpleNamespace(grid=GRID, metadata=metadata, wcs=wcs, place=place, direction=direction)


def moved(place, name):
    return SkyCoord(place.frame.transform_to(SkyCoord(0, 0, unit="deg", frame=ASTROPY[name]).frame))


def degrees_of(place):
    return float(place.spherical.lon.deg), float(place.spherical.lat.deg)


def offsets_of(run, centre):
    text = settings_from(ProfileSettings, {"centre": centre}).centre
    return np.array(centre_offsets(run, text)) / ARCSEC


@pytest.mark.parametrize("name", ASTROPY)
def test_an_astropy_object_lands_where_the_wcs_puts_it(run, name):
    place = moved(run.place, name)
    for centre in place, place.frame, place.reshape(1):
        assert offsets_of(run, centre) == pytest.approx(OFFSETS, abs=1e-4)
    (point,) = apertures_of(regions.PointSkyRegion(place), run.wcs, GRID.shape)
    assert point.point[::-1] == pytest.approx(PIXEL, abs=0.03)


@pytest.mark.parametrize("name", ["icrs", "fk5", "fk4", "galactic", "ecliptic"])
def test_a_ds9_region_in_any_frame(run, name):
    text = "{}; point({:.11f}, {:.11f})".format(name, *degrees_of(moved(run.place, name)))
    (point,) = apertures_of(text, run.wcs, GRID.shape)
    assert point.point[::-1] == pytest.approx(PIXEL, abs=0.03)


def test_a_centre_as_text(run):
    texts = [format_direction(convert(run.direction, frame)) for frame in FRAMES]
    texts.append("galactic {}deg {}deg".format(*degrees_of(run.place.galactic)))
    texts.append("{}deg {}deg".format(*degrees_of(run.place)))
    for text in texts:
        assert offsets_of(run, text) == pytest.approx(OFFSETS, abs=2e-4), text


@pytest.mark.parametrize(
    ("centre", "words"),
    [
        ("J1975 16h00m00 -42d00m00", "cannot read"),
        ("GALACTIC 22:00:00 8deg", "cannot read"),
        (SkyCoord([1, 2], [3, 4], unit="deg"), "holds 2"),
        (SkyCoord(1, 2, unit="deg", frame="altaz"), "cannot take"),
        (GCRS(1 * units.deg, 2 * units.deg, 30 * units.au), "nearby body"),
    ],
)
def test_a_centre_that_cannot_be_converted_is_refused(centre, words):
    plane = SimpleNamespace(grid=GRID, metadata=ImageMetadata(grid=GRID, centre=obs.CENTRE))
    with pytest.raises(InputError, match=words):
        offsets_of(plane, centre)


@pytest.mark.parametrize("cards", [{}, {"RADESYS": "FK5"}, {"RADESYS": "FK4", "EPOCH": 1950.0}])
def test_a_results_own_skycoord_serves_as_its_centres(tmp_path, cards):
    path = write_uvfits(tmp_path / "a.uvfits", header=cards)
    result = brfp_radio.image(path, imsize=32, cell="1arcsec", threads=1, plot=False)
    place = result.wcs.pixel_to_world(16, 16)
    for centre in place, place.icrs, place.galactic:
        found = result.profile(centre=centre).meta["centre_offset_arcsec"]
        assert found == pytest.approx([0, 0], abs=1e-4)
        given = obs.opened(path, phasecenter=centre).phase_centre
        assert given.frame == result.summary["phase_centre"]["frame"]
        assert (given.ra_rad, given.dec_rad) == pytest.approx(
            (place.ra.rad, place.dec.rad), abs=1e-4 * ARCSEC, rel=0
        )


def write_spot(path, longitude_deg, latitude_deg, cards):
    """An image on the run's scale, with 1 at this position, which is the pixel (10, 10)."""
    header = fits.Header({"CTYPE1": "RA---SIN", "CTYPE2": "DEC--SIN", "BUNIT": "Jy/beam"} | cards)
    step = np.degrees(GRID.cell_rad)
    header.update(CRVAL1=longitude_deg, CRVAL2=latitude_deg, CRPIX1=11, CRPIX2=11)
    header.update(CDELT1=-step, CDELT2=step, BMAJ=3 * step, BMIN=3 * step)
    fits.writeto(path, np.pad([[1.0]], 10), header)
    return path


GALACTIC = {"CTYPE1": "GLON-SIN", "CTYPE2": "GLAT-SIN"}
HEADERS = [
    ({}, "ICRS"),
    ({"RADESYS": "ICRS", "EQUINOX": 2000.0}, "ICRS"),
    ({"EQUINOX": 0.0}, "ICRS"),
    ({"RADESYS": "FK5"}, "J2000"),
    ({"RADESYS": "fk5"}, "J2000"),
    ({"RADESYS": "J2000"}, "J2000"),
    ({"EQUINOX": 2000.0}, "J2000"),
    ({"EQUINOX": "J2000"}, "J2000"),
    ({"RADECSYS": "FK4"}, "B1950"),
    ({"EPOCH": 1950.0}, "B1950"),
    ({"EQUINOX": "B1950"}, "B1950"),
    ({"RADESYS": "FK5", "EQUINOX": 1975.0}, "J1975"),
    (GALACTIC | {"EQUINOX": 2000.0}, "galactic"),
]


@pytest.mark.parametrize(("cards", "frame"), HEADERS, ids=str)
def test_an_image_in_any_frame(tmp_path, run, cards, frame):
    if frame in FRAMES:
        spot = convert(run.direction, frame)
        position = np.degrees([spot.ra_rad, spot.dec_rad])
    else:
        position = degrees_of(moved(run.place, frame))
    path = write_spot(tmp_path / "a.fits", *position, cards)

    mask = read_masks(str(path), path, run.metadata, BAND)[0]
    assert np.argwhere(mask).tolist() == [[*PIXEL[::-1]]]
    compared = read_other_image(path, None, "", None)
    assert pixels_in(run.wcs, compared.wcs, 10, 10) == pytest.approx(PIXEL, abs=0.03)
    dish = read_single_dish(path, run.metadata.centre, GRID)
    (north_east,) = dish.position_rad[dish.values[0] == 1] / ARCSEC
    assert north_east[::-1] == pytest.approx(OFFSETS, abs=1e-4)
    if frame in FRAMES:
        assert read_sky(path).centre.frame == frame
    else:
        with pytest.raises(InputError, match="regrid it"):
            read_sky(path)


@pytest.mark.parametrize(
    ("cards", "words"),
    [
        ({"RADESYS": "GAPPT"}, "RADESYS is 'GAPPT'"),
        ({"EQUINOX": "of date"}, "EQUINOX cannot be read"),
        ({"RADESYS": "ICRS", "EQUINOX": 1950.0}, "yet has the equinox 1950"),
        ({"CTYPE1": "ELON-SIN", "CTYPE2": "ELAT-SIN"}, "neither equatorial nor galactic"),
    ],
)
def test_an_image_in_an_unknown_frame_is_refused(tmp_path, cards, words):
    with pytest.raises(InputError, match=words):
        read_sky(write_spot(tmp_path / "a.fits", 240, -42, cards))


@pytest.mark.parametrize(
    ("system", "equinox"), [("FK4", 2000.0), ("FK5", 1950.0), ("ICRS", 1950.0), ("GAPPT", 2000.0)]
)
def test_uvfits_in_a_system_that_its_equinox_belies_is_refused(tmp_path, system, equinox):
    path = write_uvfits(tmp_path / "a.uvfits", header={"RADESYS": system, "EQUINOX": equinox})
    with pytest.raises(InputError, match=f"{equinox:g} in {system}, which is no position"):
        obs.opened(path)
