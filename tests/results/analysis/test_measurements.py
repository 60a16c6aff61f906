import numpy as np
import pytest
import regions
from astropy.io import fits
from astropy.wcs import WCS
from scipy import ndimage

import brfp_radio
from brfp_radio import InputError
from brfp_radio.io.frames import pixels_in
from tests.support import runs
from tests.support.point_sources import Scene
from tests.support.runs import CELL_ARCSEC, SOURCES, circle_at


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("measured")


@pytest.fixture(scope="module")
def result(folder):
    return runs.two_sources(folder, samples=3, seed=5)


@pytest.fixture(scope="module")
def draws(result):
    return result.samples(600, seed=5).astype(float)


def offsets(result):
    ny, nx = result.mean.shape
    rows, columns = np.indices((ny, nx))
    return (nx // 2 - columns) * CELL_ARCSEC, (rows - ny // 2) * CELL_ARCSEC


def test_fluxes_are_the_sources_and_pbcor_divides_by_the_beam(result):
    circles = [circle_at(east, north, 1.2) for _, east, north in SOURCES]
    apparent, corrected = result.flux(circles, pbcor=False), result.flux(circles)
    assert apparent["detected"].all()
    assert np.isnan(apparent["upper_limit_jy"]).all()
    assert (abs(apparent["flux_jy"] - [0.5, 0.2]) < 3 * apparent["flux_std_jy"]).all()
    assert (apparent["flux_std_jy"] < 0.02).all()
    response = result.pb[24 + round(1.0 / CELL_ARCSEC), 32 - round(2.0 / CELL_ARCSEC)]
    assert apparent["flux_jy"][0] / corrected["flux_jy"][0] == pytest.approx(response, rel=2e-3)


def test_the_whole_image_gives_the_summary(result):
    (row,) = result.flux(pbcor=False)
    expected = result.summary["flux_jy"], result.summary["flux_std_jy"]
    assert (row["flux_jy"], row["flux_std_jy"]) == pytest.approx(expected)


def test_the_covariance_between_regions_is_that_of_the_draws(result, draws):
    # Halves of the bright source, which trade flux; all of it; and empty sky.
    boxes = "box(17.5,31.5,6,12); box(23.5,31.5,6,12); box(20.5,31.5,12,12); box(50.5,40.5,6,6)"
    cuts = np.s_[25:37, 14:20], np.s_[25:37, 20:26], np.s_[25:37, 14:26], np.s_[37:43, 47:53]
    table = result.flux(boxes, pbcor=False)
    covariance, std = table.meta["covariance_jy2"], np.array(table["flux_std_jy"])
    assert table["flux_jy"] == pytest.approx([result.mean[cut].sum() for cut in cuts], abs=1e-6)
    assert covariance[2, 2] == pytest.approx(covariance[:2, :2].sum())
    assert covariance[0, 1] < 0
    sampled = np.cov([[sky[cut].sum() for sky in draws] for cut in cuts])
    assert np.abs((sampled - covariance) / np.outer(std, std)).max() < 0.2


def test_the_draws_scatter_as_std_says(result, draws):
    assert np.abs((draws.mean(axis=0) - result.mean) / draws.std(axis=0)).max() < 0.2
    assert np.median(draws.std(axis=0) / result.std) == pytest.approx(1, abs=0.03)
    assert draws.var(axis=0).sum() == pytest.approx((result.std**2).sum(), rel=0.2)


def test_the_samples_file_holds_the_first_draws_of_its_seed(result, draws, folder):
    cube, header = fits.getdata(folder / "run.samples.fits", header=True)
    np.testing.assert_allclose(cube, draws[:3], atol=1e-7)
    assert (header["BUNIT"], header["CTYPE3"], header["SEED"]) == ("Jy/pixel", "SAMPLE", 5)
    assert not np.allclose(result.samples(1, seed=6)[0], cube[0])


def test_a_point_is_measured_with_the_beam(result):
    (row,) = result.flux(regions.PointPixelRegion(regions.PixCoord(20, 30)), pbcor=False)
    assert row["flux_jy"] == pytest.approx(result.image[30, 20], rel=1e-4)
    assert row["flux_std_jy"] == pytest.approx(result.image_std[30, 20], rel=0.02)


def test_an_upper_limit_bounds_a_source_that_was_too_faint_to_enter(tmp_path):
    flux = 0.004
    faint = runs.two_sources(tmp_path, Scene(sources=((flux, 1.6, 0.8),)))
    noise = faint.summary["map_noise_jy_per_beam"]
    assert 1.5 < flux / noise < 2.5
    (row,) = faint.flux("point(23, 30)", pbcor=False)
    assert not row["detected"]
    assert row["forced_flux_jy"] == pytest.approx(faint.residual[29, 22] + row["flux_jy"], rel=1e-4)
    assert noise < row["forced_flux_std_jy"] < 1.3 * noise
    assert flux < row["upper_limit_jy"] < flux + 7 * noise


def test_regions_off_the_image_are_named(result, caplog):
    table = result.flux("circle(20,30,6); circle(500,30,6) # text={far}\ncircle(2,30,6)")
    assert np.isnan(table["flux_jy"]).tolist() == [False, True, False]
    assert "'far' lies outside" in caplog.text
    assert "'circle 3' reaches past" in caplog.text
    with pytest.raises(InputError, match="no region lies on the image"):
        result.flux('icrs; circle(60, 42, 1")')


def test_a_mosaic_gives_the_true_flux_after_loading(tmp_path):
    made = runs.two_pointings(tmp_path)
    made.write(tmp_path / "run")
    circle = "circle[[26pix, 27pix], 6arcsec]"
    (fresh,), (loaded,) = made.flux(circle), brfp_radio.load(tmp_path / "run").flux(circle)
    assert loaded["flux_jy"] == pytest.approx(1, abs=0.02)
    assert made.flux(circle, pbcor=False)["flux_jy"][0] < 0.97
    assert loaded["flux_std_jy"] == pytest.approx(fresh["flux_std_jy"], rel=1e-3)


def test_a_uv_table_is_not_said_to_be_corrected(tmp_path):
    rng = np.random.default_rng(0)
    uv, noise = rng.normal(0, 1e5, (300, 2)), rng.normal(0, 0.1, (300, 2))
    np.savetxt(
        tmp_path / "uv.txt", np.column_stack([uv, noise + np.array([1, 0]), np.full(300, 100)])
    )
    table = brfp_radio.image(tmp_path / "uv.txt", imsize=32).flux("circle(17,17,6)")
    assert table["flux_jy"][0] == pytest.approx(1, abs=0.03)
    assert table.meta["pbcor"] is False


def test_a_profile_is_the_average_in_deprojected_rings(result):
    geometry = {"centre": "0.4,-0.2", "inclination": 50, "pa": 30, "pbcor": False}
    profile = result.profile(**geometry, width="0.8arcsec", rmax="3.2arcsec")
    assert profile["radius_arcsec"] == pytest.approx([0.4, 1.2, 2.0, 2.8])
    for ring, outer in enumerate(0.8 * np.arange(1, 5) / CELL_ARCSEC):
        x, y = 33 - 0.4 / CELL_ARCSEC, 25 - 0.2 / CELL_ARCSEC
        ellipse = f"ellipse({x},{y},{outer * np.cos(np.radians(50))},{outer},30)"
        (within,) = result.flux(ellipse, pbcor=False)
        assert profile["enclosed_flux_jy"][ring] == pytest.approx(within["flux_jy"], abs=0.01)
    assert profile["enclosed_flux_std_jy"][-1] == pytest.approx(within["flux_std_jy"], rel=0.05)
    areas = np.pi * np.cos(np.radians(50)) * np.diff((0.8 * np.arange(5)) ** 2)
    in_rings = np.diff(profile["enclosed_flux_jy"], prepend=0)
    assert profile["brightness_jy_per_arcsec2"] == pytest.approx(in_rings / areas, rel=0.02)


def test_a_profiles_centre_is_an_offset_or_a_position(result):
    place = result.wcs.pixel_to_world(32 - 2.0 / CELL_ARCSEC, 24 + 1.0 / CELL_ARCSEC)
    spellings = "2,1", (2, 1), "2000mas 1arcsec", f"ICRS {place.to_string('hmsdms', precision=6)}"
    for centre in spellings:
        profile = result.profile(centre=centre, rmax="1arcsec")
        assert profile.meta["centre_offset_arcsec"] == pytest.approx([2, 1], abs=1e-4)
    assert profile["brightness_jy_per_arcsec2"].argmax() == 0


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"inclination": 90}, "edge-on"),
        ({"pa": float("nan")}, "number of degrees"),
        ({"centre": "240.0,-42.0"}, "outside the image"),
        ({"centre": "north"}, "cannot read --centre"),
        ({"width": "0.1"}, "needs a unit"),
        ({"width": "1uas"}, "raise --width"),
    ],
)
def test_bad_profile_settings_are_explained(result, settings, message):
    with pytest.raises(InputError, match=message):
        result.profile(**settings)


def write_other(path, result, unit="Jy/beam", factor=1.0, **cards):
    """The true sources on a finer, turned grid in CASA's J2000, at a beam of 1.6″ × 1.2″."""
    origin = result.wcs.pixel_to_world(30.3, 25.6).fk5
    header = fits.Header({"CTYPE1": "RA---SIN", "CTYPE2": "DEC--SIN", "RADESYS": "FK5"})
    header.update(CRVAL1=origin.ra.deg, CRVAL2=origin.dec.deg, CRPIX1=60, CRPIX2=60, CROTA2=20)
    header.update(CDELT1=-0.1 / 3600, CDELT2=0.1 / 3600, EQUINOX=2000.0, BUNIT=unit)
    header.update(BMAJ=1.6 / 3600, BMIN=1.2 / 3600, BPA=40.0)
    rows, columns = np.indices((120, 120))
    x, y = pixels_in(result.wcs, WCS(header), columns, rows)
    image, (sin, cos) = np.zeros(x.shape), (f(np.radians(40)) for f in (np.sin, np.cos))
    for flux, *place in SOURCES:
        east, north = (32 - x) * CELL_ARCSEC - place[0], (y - 24) * CELL_ARCSEC - place[1]
        squared = ((east * sin + north * cos) / 1.6) ** 2 + ((east * cos - north * sin) / 1.2) ** 2
        image += flux * (squared == squared.min() if unit == "Jy/pixel" else 16.0**-squared)
    header.update(cards)
    fits.writeto(path, factor * image, header)
    return path


def test_the_truth_on_another_grid_and_beam_agrees(result, tmp_path):
    comparison = result.compare(write_other(tmp_path / "true.fits", result))
    summary = comparison.summary
    assert summary["beam"] == pytest.approx(
        {"major_arcsec": 1.6, "minor_arcsec": 1.2, "pa_deg": 40}
    )
    assert np.nanmax(np.abs(comparison.difference)) < 0.015
    assert summary["largest_significance"] < 4
    assert summary["field"]["other_flux_jy"] == pytest.approx(0.7, rel=0.005)
    assert summary["emission"]["flux_jy"] == pytest.approx(0.7, abs=0.03)


def test_an_image_that_is_too_faint_differs_significantly(result, tmp_path):
    comparison = result.compare(write_other(tmp_path / "low.fits", result, "mJy/beam", 800))
    assert np.nanmax(comparison.difference) == pytest.approx(0.1, abs=0.015)
    assert np.nanmax(comparison.significance) > 10


def test_a_model_is_restored_with_our_beam(result, tmp_path):
    comparison = result.compare(write_other(tmp_path / "model.fits", result, "Jy/pixel"))
    assert comparison.summary["field"]["other_flux_jy"] == pytest.approx(0.7, rel=0.005)
    east, north = offsets(result)
    bright = np.where(np.hypot(east - 2, north - 1) < 1.5, comparison.other, 0)
    row, column = ndimage.center_of_mass(bright)
    assert ((32 - column) * CELL_ARCSEC, (row - 24) * CELL_ARCSEC) == pytest.approx(
        (2, 1), abs=0.07
    )


def test_a_corrected_image_is_known_by_its_name(result, folder):
    assert (
        result.compare(folder / "run.image-pbcor.fits").summary["difference_rms_jy_per_beam"] < 1e-6
    )
    taken_as_apparent = result.compare(folder / "run.image-pbcor.fits", pbcor=False)
    assert np.nanmin(taken_as_apparent.difference) < -0.005


@pytest.mark.parametrize(
    ("cards", "message"),
    [
        ({"BUNIT": "K.km/s"}, "Jy/pixel or K"),
        ({"BMAJ": 0}, "gives no beam"),
        ({"BMAJ": 1.0}, "does not suit"),
        ({"CRVAL1": 60.0}, "same target"),
        ({"CTYPE1": "X", "CTYPE2": "Y"}, "not on the sky"),
    ],
)
def test_an_unusable_image_is_explained(result, tmp_path, cards, message):
    with pytest.raises(InputError, match=message):
        result.compare(write_other(tmp_path / "other.fits", result, **cards))
