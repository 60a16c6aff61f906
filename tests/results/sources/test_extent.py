"""The source flux and the separate sources of known skies. Fluxes are in units of the map noise."""

import numpy as np
import pytest

from brfp_radio.bayes.posterior.patches import patch_variances
from brfp_radio.bayes.solvers.choice import solver_for
from tests.support.figures import figures_of
from tests.support.skies import GRID, blob, observed

RADIUS = np.hypot(*(np.indices(GRID.shape) - 32))
RING = 8 * np.exp(-0.5 * ((RADIUS - 13) / 3) ** 2)


@pytest.mark.parametrize(
    "sky", [9 * blob(24, 37, 0), 70 * blob(30, 33, 5), RING], ids=["point", "faint wings", "ring"]
)
def test_the_source_flux_is_the_true_one_within_its_error(sky):
    runs = [figures_of(observed(sky, seed))[0] for seed in range(8)]
    flux, std = np.transpose([(run["source_flux_jy"], run["source_flux_std_jy"]) for run in runs])
    assert np.sqrt(np.mean(((flux - sky.sum()) / std) ** 2)) < 1.3
    assert flux.mean() == pytest.approx(sky.sum(), abs=std.mean())
    assert (std < [run["flux_std_jy"] for run in runs]).all()


def test_a_wide_source_is_detected_by_its_flux_alone():
    figures, made = figures_of(observed(50 * blob(32, 32, 8)))
    assert (made.images["image"] < 5 * made.images["image-std"]).all()
    assert figures["detected"]
    assert figures["source_flux_jy"] == pytest.approx(50, abs=2 * figures["source_flux_std_jy"])


def test_neighbours_are_told_apart_and_add_up_to_the_source_flux():
    places = ((300, 30, 24), (100, 32, 38), (30, 54, 52))
    figures, made = figures_of(observed(sum(flux * blob(*at, 0) for flux, *at in places)))
    for source, (flux, row, column) in zip(figures["sources"], places, strict=True):
        assert source["flux_jy"] == pytest.approx(flux, abs=2.5 * source["flux_std_jy"])
        assert source["east_arcsec"] == pytest.approx(0.1 * (32 - column), abs=0.03)
        assert source["north_arcsec"] == pytest.approx(0.1 * (row - 32), abs=0.03)
    total = sum(source["flux_jy"] for source in figures["sources"])
    assert total == pytest.approx(figures["source_flux_jy"])
    assert total == pytest.approx(np.sum(made.images["mean"] * made.images["mask"]))
    assert figures["clean"]["source_flux_jy"] == pytest.approx(430, rel=0.05)


def test_a_ring_is_one_source():
    assert len(figures_of(observed(RING))[0]["sources"]) == 1


def test_absorption_is_the_source_only_when_there_is_no_emission():
    absorber = -40 * blob(20, 20, 1)
    alone = figures_of(observed(absorber))[0]
    assert alone["source_flux_jy"] == pytest.approx(-40, abs=2 * alone["source_flux_std_jy"])
    both, made = figures_of(observed(absorber + 100 * blob(42, 42, 1)))
    assert both["source_flux_jy"] == pytest.approx(100, abs=2 * both["source_flux_std_jy"])
    assert [each["flux_jy"] for each in both["sources"]] == pytest.approx([100, -40], rel=0.15)
    assert (made.images["mask"][42, 42], made.images["mask"][20, 20]) == (1, 0)


@pytest.mark.parametrize(("solver", "accuracy"), [("dense", 1e-6), ("sparse", 0.15)])
def test_the_errors_of_patches_are_those_of_the_full_covariance(solver, accuracy):
    posterior = figures_of(observed(5 * RING), solver=solver_for(solver))[1].posterior
    rng = np.random.default_rng(0)
    boxes = np.s_[0:7, 50:64], np.s_[15:30, 20:29], np.s_[40:41, 40:41], np.s_[0:64, 0:64]
    patches = [(box, np.tril(rng.uniform(size=RING[box].shape))) for box in boxes]
    images = np.zeros((len(boxes), *GRID.shape))
    for image, (box, weights) in zip(images, patches, strict=True):
        image[box] = weights
    exact = posterior.covariance(list(images)).diagonal()
    np.testing.assert_allclose(patch_variances(posterior, patches), exact, rtol=accuracy)
