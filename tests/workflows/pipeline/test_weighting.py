"""Each of tclean's weightings gives tclean's dirty image and beam."""

import numpy as np
import pytest

import brfp_radio
from tests.support import casa, lines, mosaics

GRID = {"imsize": [64, 60], "cell": "0.3arcsec"}
QUICK = {"selfcal": "off", "noise_scale": 1, "threads": 1}


@pytest.fixture(scope="module")
def vis(tmp_path_factory):
    """A band so wide that its channels fall in different cells."""
    spw = lines.lsrk_window(3, 8e9)
    return lines.write_tracks(tmp_path_factory.mktemp("vis") / "a.ms", [spw], [lines.track(spw)])


@pytest.mark.parametrize(
    "settings",
    [
        {"weighting": "briggs", "robust": 0.0, "uvtaper": ["1arcsec", "0.5arcsec", "30deg"]},
        {"weighting": "briggs", "npixels": 24, "psfcutoff": 0.5},
        {"weighting": "briggsabs", "robust": 1.0, "noise": "3Jy"},
        {"weighting": "uniform"},
        {"weighting": "superuniform"},
        {"weighting": "radial"},
        {"specmode": "cube", "weighting": "briggs", "npixels": 1},
        {"specmode": "cube", "weighting": "briggs", "perchanweightdensity": False},
        {"specmode": "cube", "weighting": "briggsbwtaper", "robust": -0.5},
        {"specmode": "cube", "weighting": "briggsabs", "robust": 1.0, "noise": "3Jy"},
    ],
    ids=lambda settings: " ".join(map(str, settings.values())),
)
def test_the_dirty_image_and_the_beam_are_tcleans(vis, tmp_path, settings):
    copy = casa.working_copy(vis, tmp_path)
    casa.run_task("tclean", tmp_path, vis=copy, imagename="t", **GRID, **settings)
    casa.assert_like_tclean(brfp_radio.image(vis, **GRID, **QUICK, **settings), tmp_path / "t")


def test_a_point_has_its_apparent_flux_in_a_mosaic_under_any_weights(tmp_path):
    mosaics.Array(noise_jy=0.02).observe(tmp_path / "a.ms", mosaics.blob(1.0, 4.8, 3.6, 0))
    natural, uniform = (
        brfp_radio.image(tmp_path / "a.ms", weighting=each, **mosaics.OPTIONS | QUICK).dirty
        for each in ("natural", "uniform")
    )
    assert uniform.max() == pytest.approx(natural.max(), rel=0.02)


def test_a_wider_beam_smooths_the_residuals_as_tclean_does(tmp_path):
    spw = lines.lsrk_window(1)
    vis = lines.write_tracks(tmp_path / "a.ms", [spw], [lines.track(spw, flux_jy=0)])
    settings = GRID | {"restoringbeam": ["4arcsec", "3arcsec", "60deg"]}
    result = brfp_radio.image(vis, **settings)
    casa.run_task("tclean", tmp_path, vis=vis, imagename="t", **settings)
    theirs, inner = casa.pixels(tmp_path / "t.image"), np.s_[15:-15, 15:-15]
    for ours in (result.clean, result.restored):
        np.testing.assert_allclose(ours[inner], theirs[inner], atol=0.05 * theirs.max())


@pytest.mark.parametrize("settings", [{"weighting": "briggs"}, {"file_weights": True}])
def test_the_files_weights_stand_and_the_noise_is_still_right(tmp_path, settings):
    spw = lines.lsrk_window(1)
    blocks = [lines.track(spw, flux_jy=0, day=n * 0.9, seed=n, noise=1 + 3 * n) for n in range(2)]
    vis = lines.write_tracks(tmp_path / "a.ms", [spw], blocks)
    ours, trusting = (
        brfp_radio.image(vis, imsize=96, cell="0.5arcsec", noise_scale=each, **settings)
        for each in (None, 4)
    )
    np.testing.assert_allclose(ours.dirty, trusting.dirty, atol=1e-5)
    assert ours.summary["map_noise_jy_per_beam"] == pytest.approx(ours.dirty.std(), rel=0.07)
