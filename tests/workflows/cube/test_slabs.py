"""Channels that are solved together: the slabs, their noise, and the options that reach them."""

from dataclasses import replace

import numpy as np
import pytest

from brfp_radio.errors import InputError
from brfp_radio.inference import memory
from brfp_radio.workflows.cube import slabs
from tests.support import lines
from tests.support.lines import REST_HZ, STEP_HZ, cube_of, line, lsrk_window, track_of, write_line


@pytest.mark.parametrize("longest", [12, 25, 48])
def test_slabs_hold_each_channel_once_and_are_never_too_long(longest):
    for count in range(1, 200):
        found = slabs.slabs_of(range(7, 7 + count), longest)
        assert [at for core, _ in found for at in core] == list(range(7, 7 + count))
        assert all(set(core) <= set(whole) and len(whole) <= longest for core, whole in found)
        assert len(found) == 1 or count > longest


def test_a_line_across_two_slabs_is_as_in_one(tmp_path, monkeypatch):
    spw = lsrk_window(30)
    path = write_line(tmp_path / "a.ms", [spw], [track_of(spw, line(REST_HZ, 3 * STEP_HZ, 0.08))])
    whole = cube_of(path, threads=1)
    monkeypatch.setattr(memory, "LONGEST_SLAB", 24)
    cut = cube_of(path, threads=1)
    difference = lines.on_source(cut.image) - lines.on_source(whole.image)
    assert 0 < np.abs(difference / lines.on_source(whole.image_std)).max() < 1
    assert cut.moment0_std[lines.PIXEL] == pytest.approx(whole.moment0_std[lines.PIXEL], rel=0.15)


def test_the_likelihood_has_the_correlation_that_the_residuals_show(tmp_path, monkeypatch):
    spw, seen = lsrk_window(26), []
    rows = track_of(lsrk_window(28), lambda hertz: 0 * hertz)
    path = write_line(tmp_path / "a.ms", [spw], [replace(rows, data=lines.smoothed(rows.data))])
    monkeypatch.setattr(slabs, "Slab", lambda real=slabs.Slab, **k: seen.append(k) or real(**k))
    result = cube_of(path, threads=1, start=f"{REST_HZ - 10.2 * STEP_HZ}Hz", nchan=20)
    by_lag = [seen[0]["correlation"].diagonal(lag).mean() for lag in (1, 2, 3)]
    assert by_lag[0] > 0.7
    assert by_lag == pytest.approx(result.summary["channel_correlation"], abs=0.06)
    assert not result.summary["detected"]


def test_the_checks_judge_the_joint_prior(tmp_path):
    spw = lsrk_window(12)
    rows = track_of(spw, lambda hertz: np.full(hertz.shape, 0.03))
    path = write_line(tmp_path / "a.ms", [spw], [rows])
    summary = cube_of(path, threads=1, cross_validate=True, sensitivity=True).summary
    assert summary["cross_validation"]["brfp_chi2"] < summary["cross_validation"]["clean_chi2"]
    # Channel by channel, nothing would be found under any of the priors.
    fluxes = [each["flux_jy"] for each in summary["sensitivity"]]
    assert min(fluxes) > 0.5 * 12 * 0.03
    assert len(set(fluxes)) > 2


def test_a_slab_that_cannot_be_solved_says_so(tmp_path, monkeypatch):
    def refuse(**_):
        raise InputError("no beam fits")

    spw = lsrk_window(4)
    path = write_line(tmp_path / "a.ms", [spw], [track_of(spw, line(REST_HZ, 3 * STEP_HZ, 0.3))])
    monkeypatch.setattr(slabs, "Slab", refuse)
    summary = cube_of(path, threads=1).summary
    said = "Channels 0~3: could not be solved together, and so were imaged apart: no beam fits"
    assert said in summary["warnings"]
    assert summary["detected"]
