"""Fields so wide that the sky's curvature matters."""

import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits

import brfp_radio
from brfp_radio.measure.grid import ARCSEC
from brfp_radio.measure.gridding import w_term
from tests.support import mosaics
from tests.support.observing import opened
from tests.support.point_sources import GRID, Scene

CELL = 1200.0
WIDE = {"imsize": 96, "cell": f"{CELL}arcsec"}
# The first source is 40 pixels east of the centre and 30 north.
SOURCES = ((1.0, 40 * CELL, 30 * CELL), (0.5, -5 * CELL, 2 * CELL))
SCENE = Scene(frequency_hz=(3e7,), width_hz=1, sources=SOURCES, telescope="Other", noise_jy=0.05)
FAR, NEAR = (48 + 30, 48 - 40), (48 + 2, 48 + 5)


@pytest.fixture(scope="module")
def vis(tmp_path_factory):
    return SCENE.write(tmp_path_factory.mktemp("wide") / "wide.ms")


@pytest.fixture(scope="module")
def result(vis):
    return brfp_radio.image(vis, **WIDE)


def test_a_point_whose_peak_would_be_halved_is_recovered(vis, result):
    depth = 1 - np.sqrt(1 - (50 * CELL * ARCSEC) ** 2)
    assert w_term.peak_loss(opened(vis).uvw_sample[:, 2], depth) > 0.5
    assert result.summary["w_planes"] > 1
    for image in (result.image, result.clean):
        assert image[FAR] == pytest.approx(1.0, rel=0.02)
        assert image[NEAR] == pytest.approx(0.5, rel=0.02)
    assert result.summary["noise_scale"] == pytest.approx(1, abs=0.1)
    assert not any("w term" in each for each in result.summary["warnings"])


def test_each_channel_of_a_cube_has_the_w_term_of_its_own_frequency(tmp_path):
    cell = 3 * CELL
    scene = replace(SCENE, frequency_hz=(8e6, 1e7), width_hz=2e6, noise_jy=0.3)
    vis = replace(scene, sources=((1.0, 20 * cell, 15 * cell),)).write(tmp_path / "a.ms")
    depth = 1 - np.sqrt(1 - (25 * cell * ARCSEC) ** 2)
    assert w_term.peak_loss(opened(vis).uvw_sample[:, 2], depth) > 0.25
    quick = {"selfcal": "off", "noise_scale": 1, "plot": False}
    cube = brfp_radio.image(vis, specmode="cubedata", imsize=48, cell=f"{cell}arcsec", **quick)
    assert cube.image[:, 24 + 15, 24 - 20] == pytest.approx(1.0, abs=0.04)


@pytest.mark.skipif(not shutil.which("wsclean"), reason="needs WSClean")
def test_the_dirty_image_is_wscleans(vis, result, tmp_path, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    options = f"-j 1 -size 96 96 -scale {CELL}asec -weight natural -direct-ft"
    copy = shutil.copytree(vis, tmp_path / "copy.ms")
    subprocess.run(
        ["wsclean", *options.split(), copy], cwd=tmp_path, check=True, capture_output=True
    )
    theirs = fits.getdata(tmp_path / "wsclean-dirty.fits").squeeze()
    np.testing.assert_allclose(result.dirty, theirs, atol=2e-4)


def test_gains_weights_and_the_saved_posterior_follow_the_curvature(tmp_path):
    vis = replace(SCENE, gain_error=0.05).write(tmp_path / "a.ms")
    made = brfp_radio.image(vis, weighting="briggs", **WIDE)
    assert made.summary["gains"]["found"]
    assert made.summary["noise_scale"] == pytest.approx(1, abs=0.1)
    assert made.image[FAR] == pytest.approx(1.0, rel=0.03)
    made.write(tmp_path / "run")
    loaded = brfp_radio.load(tmp_path / "run")
    np.testing.assert_allclose(*(each.samples(1) for each in (loaded, made)), atol=1e-4)


def assert_model_fits(made, vis, tmp_path):
    made.save_model(tmp_path / "model.ms")
    data, model = (
        np.concatenate([chunk.values for chunk in opened(*each).chunks()])
        for each in ([vis], [tmp_path / "model.ms"])
    )
    assert np.std(data - model) < 0.1 * np.std(data)


def test_the_saved_model_has_the_w_term(vis, result, tmp_path):
    assert_model_fits(result, vis, tmp_path)


def test_a_mosaic_of_wide_beams(tmp_path, monkeypatch):
    """The small mosaic, at a wavelength 2,000 times as long."""
    monkeypatch.setattr(mosaics, "GRID", replace(mosaics.GRID, cell_rad=2400 * ARCSEC))
    pointings = ((-14e3, -4e3), (14e3, 6e3))
    array = mosaics.Array(pointings=pointings, frequency_hz=(1.15e8,))
    sky, vis = mosaics.blob(1.0, 36e3, 19.2e3, 0), tmp_path / "mosaic.ms"
    array.observe(vis, sky)
    made = brfp_radio.image(vis, **mosaics.OPTIONS | {"cell": "2400arcsec", "selfcal": "off"})
    assert made.summary["w_planes"] > 1
    assert made.summary["noise_scale"] == pytest.approx(1, abs=0.15)
    assert made.summary["pbcor_source_flux_jy"] == pytest.approx(1, rel=0.03)
    assert_model_fits(made, vis, tmp_path)


def test_emission_beyond_the_planes_reach_is_named(vis, monkeypatch):
    monkeypatch.setattr(w_term, "MOST_PLANES", 5)
    summary = brfp_radio.image(vis, selfcal="off", **WIDE).summary
    assert summary["w_planes"] == 5
    assert any("The w term dims" in each for each in summary["warnings"])


def test_a_narrow_field_is_flat(tmp_path):
    assert brfp_radio.image(Scene().write(tmp_path / "a.ms"), **GRID).summary["w_planes"] == 1
