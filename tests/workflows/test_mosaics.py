"""Mosaics, mixed arrays and short spacings, from files to products."""

import numpy as np
import pytest
from astropy.io import fits

import brfp_radio
from brfp_radio.errors import InputError
from brfp_radio.inference.dirty import DirtyImager
from brfp_radio.inference.response import likelihood_of, response_of
from brfp_radio.measure.grid import ARCSEC
from brfp_radio.measure.gridding.grid_choice import grid_for_pointings
from brfp_radio.measure.gridding.measurement import grid_chunks
from brfp_radio.measure.gridding.patches import MosaicGrid
from brfp_radio.measure.visibilities import Pointing
from brfp_radio.settings.image import BeamSettings
from tests.support.mosaics import FREQUENCY_HZ, OPTIONS, Array, blob, write_dish
from tests.support.observing import opened

CLOUD = blob(3.0, 1, 0, 8.0) + blob(0.3, -5, 4, 2.5)
SEVEN_METRE = {"pointings": ((0, 0),), "dish_m": 7.0, "radius_m": 14.0, "antennas": 8}


def true_flux(result, sky):
    return sky[result.pb > 0.2].sum()


@pytest.fixture(scope="module")
def cloud(tmp_path_factory):
    path = tmp_path_factory.mktemp("cloud") / "cloud.ms"
    Array(noise_jy=0.03).observe(path, CLOUD)
    return path


def test_a_source_between_two_pointings_appears_once_with_its_flux(tmp_path):
    sky = blob(0.5, 1.2, 2.4, 0)
    Array(pointings=((-11, 0), (11, 0))).observe(tmp_path / "two.ms", sky)
    result = brfp_radio.image(tmp_path / "two.ms", **OPTIONS)
    row, column = np.argwhere(sky > 0.4)[0]
    corrected = result.image_pbcor
    assert np.nanargmax(corrected) == sky.argmax()
    assert corrected[row, column] == pytest.approx(0.5, rel=0.02)
    assert result.summary["pbcor_flux_jy"] == pytest.approx(0.5, rel=0.03)
    far = np.hypot(*(np.indices(sky.shape).T - [row, column]).T) > 9
    assert np.abs(result.image[far]).max() < 3 * result.summary["map_noise_jy_per_beam"]
    assert result.clean[row, column] == pytest.approx(0.5 * result.pb[row, column], rel=0.03)
    # Errors of the true sky grow toward the edge, where the corrected images end.
    edge, middle = (result.pb > 0.2) & (result.pb < 0.3), result.pb > 0.9
    assert np.median(result.image_std_pbcor[edge]) > 3 * np.median(result.image_std_pbcor[middle])
    assert np.array_equal(np.isnan(corrected), result.pb <= 0.2)


def test_each_array_has_its_own_beam_and_noise_scale(tmp_path):
    sky = blob(0.4, -14.4, 12, 0) + blob(0.4, 2.4, 0, 0)
    paths = [tmp_path / "12m.ms", tmp_path / "7m.ms"]
    Array(pointings=((0, 0),)).observe(paths[0], sky)
    Array(**SEVEN_METRE, weight_factor=100).observe(paths[1], sky, seed=1)
    result = brfp_radio.image(paths, **OPTIONS)
    scales = [each["noise_scale"] for each in result.summary["noise_scales"]]
    assert scales == pytest.approx([1, 10], rel=0.2)
    # At the first source, the two beams are about 0.2 and 0.6.
    np.testing.assert_allclose(result.image_pbcor[sky > 0.1], 0.4, rtol=0.05)
    # The 7 m array has 112 of the 376 visibilities, and the same noise.
    assert result.pb[sky > 0.1].min() == pytest.approx(0.38, abs=0.05)


def test_a_single_dish_restores_the_flux_that_the_array_misses(cloud, tmp_path):
    write_dish(tmp_path / "dish.fits", CLOUD)
    alone = brfp_radio.image(cloud, **OPTIONS)
    joint = brfp_radio.image(cloud, single_dish=tmp_path / "dish.fits", **OPTIONS)
    summary, flux = joint.summary, true_flux(joint, CLOUD)
    assert alone.summary["clean"]["flux_jy"] < 0.5 * flux
    assert summary["pbcor_flux_jy"] == pytest.approx(flux, rel=0.03)
    assert abs(summary["pbcor_flux_jy"] - flux) < 3 * summary["pbcor_flux_std_jy"]
    assert summary["pbcor_flux_std_jy"] < 0.5 * alone.summary["pbcor_flux_std_jy"]
    errors = [np.sum((each.mean - CLOUD * each.pb) ** 2) for each in (alone, joint)]
    assert errors[1] < errors[0]
    assert summary["single_dish"]["noise_jy_per_beam"] == pytest.approx(0.01, rel=0.2)
    assert not any("single dish" in each for each in summary["warnings"])


def test_sky_beyond_the_mosaic_is_not_drawn_into_it(tmp_path):
    sky = blob(0.5, 0, 0, 3.0) + blob(3.0, 31, 0, 2.0)
    Array(pointings=((0, 0),)).observe(tmp_path / "one.ms", sky)
    write_dish(tmp_path / "dish.fits", sky, noise_jy=0.003)
    result = brfp_radio.image(tmp_path / "one.ms", single_dish=tmp_path / "dish.fits", **OPTIONS)
    assert result.summary["pbcor_flux_jy"] == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("factor", [1.0, 1.6])
def test_the_flux_ratio_finds_a_miscalibrated_dish(tmp_path, factor):
    sky = blob(1.0, 0, 0, 2.5)
    Array().observe(tmp_path / "compact.ms", sky)
    write_dish(tmp_path / "dish.fits", factor * sky)
    result = brfp_radio.image(
        tmp_path / "compact.ms", single_dish=tmp_path / "dish.fits", **OPTIONS
    )
    assert result.summary["single_dish"]["flux_ratio"] == pytest.approx(factor, rel=0.1)
    warned = any("times the interferometer's flux" in each for each in result.summary["warnings"])
    assert warned == (factor != 1)


def test_a_total_flux_is_one_more_observation(tmp_path):
    Array(pointings=((0, 0),), noise_jy=0.03).observe(tmp_path / "one.ms", CLOUD)
    result = brfp_radio.image(
        tmp_path / "one.ms", total_flux="3.1Jy", total_flux_error="50mJy", **OPTIONS
    )
    assert result.summary["pbcor_flux_jy"] == pytest.approx(3.1, abs=0.05)
    assert result.summary["pbcor_flux_std_jy"] < 0.1
    alone = brfp_radio.image(tmp_path / "one.ms", **OPTIONS)
    errors = [np.sum((each.mean - CLOUD * each.pb) ** 2) for each in (alone, result)]
    assert errors[1] < 0.5 * errors[0]


def test_a_mosaic_cube_takes_a_single_dish_cube(tmp_path):
    cube = np.array([CLOUD, 0.5 * CLOUD[::-1]])
    Array(noise_jy=0.06, frequency_hz=(FREQUENCY_HZ, FREQUENCY_HZ + 1e6)).observe(
        tmp_path / "line.ms", cube
    )
    write_dish(tmp_path / "dish.fits", cube)
    result = brfp_radio.image(
        tmp_path / "line.ms", specmode="cube", single_dish=tmp_path / "dish.fits", **OPTIONS
    )
    result.write(tmp_path / "out")
    means, beams = (fits.getdata(tmp_path / f"out.{kind}.fits")[0] for kind in ("mean", "pb"))
    np.testing.assert_allclose(means.sum(axis=(1, 2)), (cube * beams).sum(axis=(1, 2)), rtol=0.05)


def test_workers_give_the_same_mosaic(tmp_path):
    pytest.importorskip("distributed")
    Array(noise_jy=0.2).observe(tmp_path / "faint.ms", blob(0.5, 0, 0, 0))
    here, there = (brfp_radio.image(tmp_path / "faint.ms", workers=n, **OPTIONS) for n in (0, 1))
    np.testing.assert_allclose(there.image, here.image, atol=1e-3 * here.image.max())
    assert here.image.max() > 0.3


def test_cross_validation_predicts_a_mosaic(cloud):
    validation = brfp_radio.image(cloud, cross_validate=True, **OPTIONS).summary["cross_validation"]
    assert validation["brfp_chi2"] == pytest.approx(1, abs=0.3)


def test_parts_of_a_mosaic_add_up(cloud):
    observation = opened(cloud)
    grid = grid_for_pointings(observation.uvw_sample, observation.pointings, FREQUENCY_HZ)
    chunks = list(observation.chunks())
    whole, parts = grid_chunks(chunks + chunks[:1], grid), grid_chunks(chunks[:1], grid)
    parts.absorb(grid_chunks(chunks, grid))
    for ours, theirs in zip(parts.exposures.values(), whole.exposures.values(), strict=True):
        np.testing.assert_allclose(ours.dirty, theirs.dirty, atol=1e-6 * theirs.weight_sum)


def pointings_at(*offsets_arcsec, **details):
    details = {"telescope": "ALMA", "dishes_m": (12.0, 12.0)} | details
    return [
        Pointing(east_rad=e * ARCSEC, north_rad=n * ARCSEC, **details) for e, n in offsets_arcsec
    ]


UVW = np.random.default_rng(0).normal(0, 3e4, (500, 3))


def test_the_grid_covers_every_pointing():
    grid = grid_for_pointings(UVW, pointings_at((-60, 0), (0, 10), (60, 0)), FREQUENCY_HZ)
    half_north, half_east = np.array(grid.shape) * grid.cell_rad / ARCSEC / 2
    assert isinstance(grid, MosaicGrid)
    assert 79 < half_east < 87
    assert 29 < half_north < 37


def test_one_beam_is_no_mosaic_but_two_dish_sizes_are():
    drifted = pointings_at((0, 0), (0.3, 0))
    assert not isinstance(grid_for_pointings(UVW, drifted, FREQUENCY_HZ), MosaicGrid)
    mixed = drifted + pointings_at((0, 0), dishes_m=(7.0, 7.0))
    assert isinstance(grid_for_pointings(UVW, mixed, FREQUENCY_HZ), MosaicGrid)


def test_pointings_degrees_apart_are_refused(tmp_path):
    Array(pointings=((0, 0), (7200, 0))).observe(tmp_path / "far.ms", blob(1, 0, 0, 0))
    with pytest.raises(InputError, match=r"2 targets.*Choose one with --field"):
        brfp_radio.image(tmp_path / "far.ms")


def test_a_cut_mosaic_and_a_guessed_beam_are_warned_of(tmp_path):
    array = Array(pointings=((-10, 0), (10, 0), (70, 0)), telescope="HOMEMADE")
    array.observe(tmp_path / "wide.ms", blob(0.5, 0, 0, 0))
    summary = brfp_radio.image(tmp_path / "wide.ms", field="0~2", **OPTIONS).summary
    warnings = " ".join(summary["warnings"])
    assert "1 of the 3 pointings are centred outside the image, and 1 were left out" in warnings
    assert "'HOMEMADE' is not known" in warnings
    assert summary["pbcor_flux_jy"] == pytest.approx(0.5, rel=0.03)


def test_the_antennae_have_tcleans_beam_and_dirty_image(shared):
    observation = opened(shared("data/antennae-mosaic.ms"), phasecenter="12")
    grid = grid_for_pointings(
        observation.uvw_sample, observation.pointings, 344.8e9, 0.2 * ARCSEC, (500, 500)
    )
    measurement = grid_chunks(observation.chunks(), grid)
    scales = {pointing.noise_group: 1.0 for pointing in measurement.exposures}
    likelihood = likelihood_of(measurement, scales)
    dirty = DirtyImager(measurement, likelihood, scales, BeamSettings()).residual()
    their_beam, their_dirty = (
        fits.getdata(shared(f"reference/antennae-mosaic.{kind}.fits.gz")).squeeze()
        for kind in ("pb", "dirty")
    )
    inside = their_beam > 0.3
    beam = response_of(likelihood).beam(measurement, 344.8e9, grid)
    assert np.abs(beam - their_beam)[inside].max() < 0.03
    assert np.corrcoef(dirty[inside], their_dirty[inside])[0, 1] > 0.98
    assert dirty.max() == pytest.approx(np.nanmax(their_dirty), rel=0.03)
