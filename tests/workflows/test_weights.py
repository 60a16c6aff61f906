"""The noise is measured wherever it can differ."""

from dataclasses import replace

import numpy as np
import pytest

import brfp_radio
from brfp_radio.inference.response import view_numbers
from brfp_radio.measure.gridding.measurement import grid_chunks
from brfp_radio.measure.gridding.patches import MosaicGrid
from tests.support import lines
from tests.support.lines import N_ROWS, smoothed, track, write_tracks
from tests.support.observing import CENTRE, opened, shifted, window

WINDOWS = [window(1, 230e9 + 1e9 * n) for n in range(16)]


def groups(path, **settings):
    summary = brfp_radio.image(path, **lines.GRID, **settings).summary
    return summary, [each["noise_scale"] for each in summary["noise_groups"]]


def in_windows(path, details):
    blocks = [track(WINDOWS[n], window=n, seed=n, **each) for n, each in enumerate(details)]
    return write_tracks(path, WINDOWS[: len(blocks)], blocks)


def test_executions_in_one_file_are_as_two_files(tmp_path):
    spw = WINDOWS[0]
    blocks = [track(spw), track(spw, observation=1, day=0.1, seed=1, noise=3, weight_factor=100)]
    both, scales = groups(write_tracks(tmp_path / "a.ms", [spw], blocks, ["ALMA"] * 2))
    apart, _ = groups([write_tracks(tmp_path / f"{n}.ms", [spw], [blocks[n]]) for n in range(2)])
    assert scales == pytest.approx([1, 30], rel=0.1)
    assert both["map_noise_jy_per_beam"] == pytest.approx(apart["map_noise_jy_per_beam"], rel=1e-3)
    (overall,) = both["noise_scales"]
    assert overall["noise_scale"] == both["noise_scale"]
    assert any("(execution 1)" in text for text in both["warnings"])


@pytest.mark.parametrize("flux_jy", [0, 30])
def test_windows_on_other_scales_are_weighted_by_their_noise(tmp_path, flux_jy):
    details = [{"noise": noise, "flux_jy": flux_jy} for noise in (1, 10, 1)]
    summary, scales = groups(in_windows(tmp_path / "a.ms", details))
    assert [each["windows"] for each in summary["noise_groups"]] == [[0, 2], [1]]
    assert scales == pytest.approx([1, 10], rel=0.1)
    assert summary["map_noise_jy_per_beam"] == pytest.approx(0.01 / np.sqrt(2.01), rel=0.1)


def test_windows_on_one_scale_are_summed_together(tmp_path):
    details = [{"noise": 1 + n, "weight_factor": (1 + n) ** -2, "flux_jy": 30} for n in range(16)]
    assert len(opened(in_windows(tmp_path / "a.ms", details)).examined().pointings) == 1


def test_one_hand_tells_windows_apart_too(tmp_path):
    path = in_windows(tmp_path / "a.ms", [{"noise": noise, "flux_jy": 0.1} for noise in (1, 3)])
    assert len(opened(path, stokes="XX").examined().pointings) == 2


def test_a_small_group_shares_a_scale_that_suits_it(tmp_path):
    spw = WINDOWS[0]
    few = (np.arange(N_ROWS) >= 6)[:, None, None]
    blocks = [track(spw), *(track(spw, day=n, seed=n, noise=n, flag=few) for n in (1, 10))]
    _, scales = groups(write_tracks(tmp_path / "a.ms", [spw], blocks))
    assert scales[1] == scales[0] == pytest.approx(1, rel=0.1)
    assert scales[2] == pytest.approx(10, rel=0.5)


def hanning(path, spw, **details):
    rows = track(spw, flux_jy=0, **details)
    wider = track(replace(spw, frequency_hz=np.resize(spw.frequency_hz, 26)), flux_jy=0).data
    return write_tracks(path, [spw], [replace(rows, data=2 + smoothed(wider))])


@pytest.mark.parametrize("stokes", ["I", "XX"])
def test_the_correlation_of_channels_is_measured(tmp_path, stokes):
    spw = lines.lsrk_window(24)
    (tied,) = opened(hanning(tmp_path / "a.ms", spw), stokes=stokes, spw="0:3").examined().windows
    assert tied.correlation == pytest.approx([2 / 3, 1 / 6], abs=0.04)
    plain = lines.write_line(tmp_path / "b.ms", [spw])
    assert opened(plain, stokes=stokes).examined().windows[0].correlation == ()


def test_regridded_hanning_channels_have_level_error_bars(tmp_path):
    path = hanning(tmp_path / "a.ms", lines.lsrk_window(24))
    settings = {"start": "229.9945GHz", "width": "1.125MHz", "nchan": 9, "fitorder": 0}
    result = lines.cube_of(path, continuum_spw="0:0~3;20~23", imsize=96, **settings)
    stated = np.array([each["map_noise_jy_per_beam"] for each in result.summary["channels"]])
    assert all(each["shares_noise_scale"] for each in result.summary["channels"])
    np.testing.assert_allclose(stated / np.std(result.dirty, axis=(1, 2)), 1, atol=0.07)


def test_a_ripple_that_came_with_the_data_is_followed(tmp_path):
    spw, noise = lines.lsrk_window(9), np.array([1, 1, 1, 0.85, 1, 1.18, 1, 1, 1])
    result = lines.cube_of(write_tracks(tmp_path / "a.ms", [spw], [track(spw, noise=noise)]))
    scales = [each["noise_scale"] for each in result.summary["channels"]]
    assert scales == pytest.approx(noise, rel=0.07)


def test_a_mosaic_s_executions_share_its_views_and_keep_their_weights(tmp_path):
    spw, fields = WINDOWS[0], [("a", shifted(CENTRE, 0, north)) for north in (-6, 6)]

    def tracks(day, **details):
        return [
            track(spw, day=day, seed=2 * day + n, field=n, centre=centre, flux_jy=0.3, **details)
            for n, (_, centre) in enumerate(fields)
        ]

    blocks = [tracks(0), tracks(1, noise=2, weight_factor=100)]
    paths = [
        write_tracks(tmp_path / f"{n}.ms", [spw], each, fields=fields)
        for n, each in enumerate([blocks[0] + blocks[1], *blocks])
    ]
    both, apart = (brfp_radio.image(each, **lines.GRID) for each in (paths[0], paths[1:]))
    measurement = grid_chunks(
        opened(paths[0]).chunks(), MosaicGrid(ny=32, nx=32, cell_rad=1e-6, lowest_hz=230e9)
    )
    assert list(view_numbers(measurement).values()) == [0, 1, 0, 1]
    for name in ("dirty", "image", "image_std"):
        ours, theirs = getattr(both, name), getattr(apart, name)
        np.testing.assert_allclose(ours, theirs, atol=0.01 * theirs.max(), err_msg=name)


def test_executions_that_are_alike_keep_their_own_weights(tmp_path):
    blocks = [track(WINDOWS[0], day=n, seed=n, noise=1 + n / 10) for n in range(2)]
    _, (first, second) = groups(write_tracks(tmp_path / "a.ms", WINDOWS[:1], blocks))
    assert first == second == pytest.approx(1.05, rel=0.06)
