"""Real ALMA data, against CASA's images of them."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS

import brfp_radio
from brfp_radio.measure.gains.solver import GainSolver


@pytest.fixture(scope="module")
def reference(shared):
    return lambda name: fits.getdata(shared(f"reference/hd142527-{name}.fits.gz")).squeeze()


@pytest.fixture(scope="module")
def band9(shared):
    path = shared("data/hd142527-band9.ms")
    return brfp_radio.image(path, imsize=256, cell="0.04arcsec", cross_validate=True)


@pytest.fixture(scope="module")
def co65(shared):
    path = shared("data/hd142527-co65.ms")
    return brfp_radio.image(path, imsize=256, cell="0.03arcsec", cross_validate=True)


def test_the_visibilities_and_the_beam(band9):
    beam = band9.summary["beam"]
    assert band9.summary["n_visibilities"] == 34_546
    assert (beam["major_arcsec"], beam["minor_arcsec"]) == pytest.approx((0.388, 0.323), rel=0.01)
    assert beam["pa_deg"] == pytest.approx(78, abs=1)


@pytest.mark.parametrize("name", ["band9", "co65"])
def test_the_measurement_matches_tclean(request, reference, shared, name):
    result, dirty, pb = (
        request.getfixturevalue(name),
        *(reference(f"{name}.{product}") for product in ("dirty", "pb")),
    )
    assert np.nanmax(np.abs(result.dirty - dirty)) < 0.01 * np.nanmax(dirty)
    header = fits.getheader(shared(f"reference/hd142527-{name}.dirty.fits.gz"))
    # tclean's beam is that of mid-band, and ours that of the weighted mean frequency.
    ours = result.pb ** (header["CRVAL3"] / result.summary["frequency_hz"]) ** 2
    assert np.abs(ours - pb)[pb > 0.2].max() < 0.003
    corner = WCS(header, fix=False).celestial.pixel_to_world(3, 250)
    assert result.wcs.pixel_to_world(3, 250).separation(corner).arcsec < 1e-4


@pytest.mark.parametrize("method", ["image", "clean"])
def test_both_methods_show_tcleans_horseshoe(band9, reference, method):
    ours, theirs = getattr(band9, method), reference("band9.image")
    bright = theirs > 0.1 * np.nanmax(theirs)
    assert np.corrcoef(ours[bright], theirs[bright])[0, 1] >= 0.97
    row, column = np.unravel_index(ours.argmax(), ours.shape)
    assert row > 128 > column


def test_only_the_wrong_weights_draw_a_warning(band9, co65):
    (warning,) = band9.summary["warnings"]
    assert "times what the weights imply" in warning
    assert co65.summary["warnings"] == []


@pytest.mark.parametrize("name", ["band9", "co65"])
def test_held_out_baselines_are_predicted_as_well_as_by_clean(request, name):
    held_out = request.getfixturevalue(name).summary["cross_validation"]
    assert held_out["brfp_chi2"] <= 1.01 * held_out["clean_chi2"]


def test_a_single_baseline_is_refused(shared):
    with pytest.raises(brfp_radio.InputError, match="too few baselines"):
        brfp_radio.image(shared("data/alma-one-baseline.ms"))


def test_the_missing_short_baselines_leave_no_bowl(band9):
    assert (band9.image / band9.image_std).min() > -3


def test_a_field_that_cuts_the_source_draws_a_warning(shared):
    result = brfp_radio.image(shared("data/hd142527-band9.ms"), imsize=32, cell="0.06arcsec")
    assert any("reaches the edge" in warning for warning in result.summary["warnings"])


def test_the_stationary_prior_says_when_it_loses_the_peak(shared):
    path = shared("data/hd142527-band9.ms")
    result = brfp_radio.image(path, imsize=80, cell="0.1arcsec", prior="stationary")
    assert result.image.max() < 0.8 * result.clean.max()
    assert any("stationary prior recovers" in each for each in result.summary["warnings"])


def offsets_mas(result):
    """East and north of each pixel."""
    rows, columns = np.indices(result.mean.shape) - len(result.mean) // 2
    return np.array([-columns, rows]) * result.summary["grid"]["cell_arcsec"] * 1e3


def test_m87_is_a_ring_with_no_options(shared):
    result = brfp_radio.image(shared("data/m87-eht.uvfits"))
    radius_uas = 1e3 * np.hypot(*offsets_mas(result))
    rings = [result.mean[abs(radius_uas - each) < 2.5].mean() for each in range(0, 40, 3)]
    assert 2 * 3 * np.argmax(rings) == pytest.approx(42, abs=7)
    assert rings[0] < max(rings) / 2


def test_free_gains_see_nothing_in_the_hole_of_long_tracks(shared, monkeypatch):
    monkeypatch.setattr(GainSolver, "_are_shown", lambda *_: True)
    summary = brfp_radio.image(shared("data/3c111-vlba-polarised.uvfits"), plot=False).summary
    assert summary["gains"]["found"]
    assert summary["flux_jy"] == pytest.approx(summary["clean"]["flux_jy"], rel=0.2)


def test_3c111_is_a_one_sided_jet_with_no_options(shared):
    result = brfp_radio.image(shared("data/3c111-vlba-polarised.uvfits"))
    east, north = offsets_mas(result)
    jet, opposite = (result.mean[np.hypot(east - x, north - x / 2) < 1].sum() for x in (1.5, -1.5))
    assert jet > 0.2
    assert abs(opposite) < jet / 10
