import json
import pickle
import re

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS

import brfp_radio
from brfp_radio.bayes.fourier import predict
from brfp_radio.io.vis.open import open_observation
from brfp_radio.measure.grid import ARCSEC, Grid
from brfp_radio.measure.visibilities import Chunk
from brfp_radio.results.products import PRODUCTS
from brfp_radio.settings.selection import Selection
from brfp_radio.workflows.cross_validation import is_held_out
from tests.support.point_sources import GRID, Scene

ODD = Grid(ny=55, nx=72, cell_rad=0.125 * ARCSEC)


@pytest.fixture(scope="module")
def point_ms(tmp_path_factory):
    return Scene(name="β Pic 'b' $^$ 星").write(tmp_path_factory.mktemp("vis") / "año 1.ms")


@pytest.fixture(scope="module")
def point(point_ms):
    return brfp_radio.image(point_ms, imsize=(72, 55), cell="0.125arcsec", cross_validate=True)


@pytest.fixture
def image_of(tmp_path):
    def image_of(*scenes, **settings):
        paths = [scene.write(tmp_path / f"{id(scene)}-{len(settings)}.ms") for scene in scenes]
        return brfp_radio.image(paths, **GRID | settings)

    return image_of


@pytest.mark.filterwarnings("error")
def test_a_point_lands_at_its_position_with_its_flux(point, tmp_path):
    written = point.write(tmp_path / "x")
    assert sorted(written) == sorted(tmp_path.iterdir())
    others = {path.name for path in written if path.suffix != ".fits"}
    assert others == {"x.json", "x.png", "x.posterior.npz", "x.sources.ecsv"}
    assert len(written) == len(PRODUCTS) + len(others) + len(["x.gains.fits"])
    for name in ("image", "clean", "dirty"):
        data, header = fits.getdata(tmp_path / f"x.{name}.fits", header=True)
        row, column = np.unravel_index(data.argmax(), ODD.shape)
        found = WCS(header, fix=False).celestial.pixel_to_world(column, row)
        offsets = SkyCoord(240, -42, unit="deg").spherical_offsets_to(found)
        assert [each.arcsec for each in offsets] == pytest.approx([2.0, 1.0], abs=1e-3)
        assert data.max() == pytest.approx(0.5, rel=0.03)
        assert point.wcs.pixel_to_world(column, row).separation(found).arcsec < 1e-6
    assert point.summary["flux_jy"] == pytest.approx(0.5, abs=3 * point.summary["flux_std_jy"])
    assert point.summary["flux_std_jy"] < 0.05
    assert json.loads((tmp_path / "x.json").read_text()) == point.summary
    assert "cell = '0.125arcsec'" in header["HISTORY"]
    for product in PRODUCTS:
        stored = fits.getdata(tmp_path / f"x{product.suffix}").squeeze()
        np.testing.assert_array_equal(stored, getattr(point, product.name.replace("-", "_")))


def test_ordinary_data_draw_no_warning(point):
    assert point.summary["warnings"] == []
    assert point.summary["noise_scale"] == pytest.approx(1, abs=0.08)
    assert point.beam.major.to_value("arcsec") == pytest.approx(
        point.summary["beam"]["major_arcsec"]
    )


def test_chi2_matches_a_sum_over_the_visibilities(point, point_ms):
    (chunk,) = open_observation([point_ms], Selection()).chunks()
    sky = point._plane.posterior.canvas_mean
    misfit = chunk.values - predict(sky, ODD.cell_rad, *chunk.uv_wavelengths())
    expected = np.mean(chunk.weights * np.abs(misfit) ** 2) / 2
    assert point.summary["brfp"]["chi2"] == pytest.approx(expected, rel=1e-4)


def test_held_out_baselines_are_predicted_to_the_noise(point):
    held_out = point.summary["cross_validation"]
    assert held_out["n_held_out"] % 12 == 0
    assert 0.1 < held_out["n_held_out"] / point.summary["n_visibilities"] < 0.3
    assert (held_out["brfp_chi2"], held_out["clean_chi2"]) == pytest.approx((1, 1), abs=0.2)


def test_a_table_holds_out_a_sample_with_its_conjugate():
    uvw, ones = np.random.default_rng(0).normal(size=(5000, 3)) * 300, np.ones((5000, 1))
    chunks = [
        Chunk(uvw_m=sign * uvw, frequency_hz=np.array([230e9]), values=ones, weights=ones)
        for sign in (1, -1)
    ]
    held_out, mirrored = (is_held_out(chunk, ODD) for chunk in chunks)
    assert (held_out == mirrored).all()
    assert held_out.mean() == pytest.approx(0.2, abs=0.05)


def test_a_result_can_be_sent_to_another_process(point):
    assert pickle.loads(pickle.dumps(point)).summary == point.summary


def test_settings_reach_the_result(point_ms, point):
    result = brfp_radio.image(
        point_ms,
        **GRID,
        prior="stationary",
        noise_scale=3,
        pblimit=0.95,
        uvtaper="1arcsec",
        threads=1,
    )
    assert result.summary["noise_scale"] == pytest.approx(3)
    assert result.beam.minor.to_value("arcsec") > 1
    assert result.std.max() < 3 * np.median(result.std)
    assert (np.isnan(result.image_pbcor) == (result.pb < 0.95)).all()
    assert np.isnan(result.image_std_pbcor).any()
    np.testing.assert_allclose(point.image_pbcor * point.pb, point.image, rtol=1e-5)


def test_noise_alone_gives_an_upper_limit(image_of, tmp_path):
    result = image_of(Scene(sources=()))
    summary = result.summary
    assert not summary["detected"]
    assert summary["upper_limit_jy"] == pytest.approx(5 * 0.1 / np.sqrt(2 * 1440), rel=0.1)
    assert [text[:20] for text in summary["warnings"]] == ["Nothing was detected"]
    assert any("nothing detected" in text.get_text() for text in result.figure().texts)


def test_each_file_has_its_own_noise_scale(image_of):
    summary = image_of(Scene(), Scene(seed=1, weight_factor=100)).summary
    assert [each["noise_scale"] for each in summary["noise_scales"]] == pytest.approx(
        [1, 10], rel=0.1
    )
    assert summary["map_noise_jy_per_beam"] == pytest.approx(0.1 / np.sqrt(4 * 1440), rel=0.1)
    (warning,) = summary["warnings"]
    assert "times what the weights imply" in warning


def test_a_spectral_index_gives_the_sky_at_the_reference_frequency(image_of):
    scene = Scene(
        sources=((1, 0, 0),), frequency_hz=(200e9, 260e9), spectral_index=3, noise_jy=0.05
    )
    result = image_of(scene, spectral_index=3, reffreq="200GHz")
    assert result.summary["frequency_hz"] == 200e9
    assert result.image.max() == pytest.approx((200 / 230) ** 3, rel=0.01)
    assert result.summary["noise_scale"] == pytest.approx(1, abs=0.1)
    assert image_of(scene).summary["noise_scale"] > 3


@pytest.mark.parametrize(
    ("scene", "settings", "expected"),
    [
        (Scene(sources=((0.5, 0, 0), (0.2, 9, -6))), {}, r"outside the field.*south-east"),
        (
            Scene(sources=((0.5, 4.5, 0),)),
            {},
            r"outside the field.*4.5arcsec to the east.*--imsize 160",
        ),
        (Scene(), {"cell": "0.35arcsec"}, r"pixels across.*--cell"),
        (Scene(), {"cell": "0.6arcsec"}, r"were left out.*--cell"),
        (Scene(width_hz=4e10), {}, "Bandwidth smearing"),
        (Scene(interval_s=2400), {}, "Time smearing"),
        (Scene(telescope="Other"), {}, "primary beam of 'Other'"),
    ],
)
def test_biases_are_named(image_of, scene, settings, expected):
    warnings = image_of(scene, **settings).summary["warnings"]
    assert re.search(expected, "\n".join(warnings)), warnings


@pytest.mark.parametrize("vis", [None, np.zeros((3, 5)), [1, 2]])
def test_what_is_no_path_is_explained(vis):
    with pytest.raises(brfp_radio.InputError, match="a path or a list of paths"):
        brfp_radio.image(vis)
