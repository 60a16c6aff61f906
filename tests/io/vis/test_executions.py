from dataclasses import replace

import numpy as np

from brfp_radio.io.vis.executions import MOST_EXECUTIONS
from tests.support.lines import N_ROWS, track, write_tracks
from tests.support.observing import CENTRE, n_visibilities, opened, shifted, window

SPW, OTHER = window(1), window(1, 232e9)


def executions(folder, blocks, n_observations=2, **header):
    path = write_tracks(folder / "a.ms", [SPW, OTHER], blocks, ["ALMA"] * n_observations, **header)
    return [each.execution for each in opened(path).pointings]


def later(rows, hours):
    return replace(rows, time_s=rows.time_s + 3600 * hours)


def test_observations_that_follow_each_other_are_apart(tmp_path):
    blocks = [track(SPW), later(track(OTHER, observation=1, window=1, seed=1), 2)]
    assert executions(tmp_path, blocks) == [0, 1]


def test_only_a_long_gap_parts_one_observation(tmp_path):
    blocks = [later(track(SPW, seed=n), hours) for n, hours in enumerate([24, 0, 5])]
    assert executions(tmp_path, blocks) == [0, 1]


def test_subarrays_are_apart(tmp_path):
    second = replace(later(track(SPW, seed=1), 0.1), columns={"ARRAY_ID": np.ones(N_ROWS)})
    assert executions(tmp_path, [track(SPW), second]) == [0, 1]


def test_windows_that_were_split_and_joined_again_are_one_execution(tmp_path):
    assert executions(tmp_path, [track(SPW), track(OTHER, observation=1, window=1, seed=1)]) == [0]


def test_so_are_fields(tmp_path):
    blocks = [track(SPW), later(track(SPW, observation=1, field=1, seed=1), 2)]
    fields = [("a", CENTRE), ("a", shifted(CENTRE, 0, 12))]
    assert executions(tmp_path, blocks, fields=fields) == [0, 0]


def test_very_many_observations_are_joined(tmp_path):
    blocks = [track(SPW, 10 * n + np.arange(N_ROWS) // 66, day=n, seed=n) for n in range(30)]
    observation = opened(write_tracks(tmp_path / "a.ms", [SPW], blocks, ["ALMA"] * 300))
    assert len(observation.pointings) == MOST_EXECUTIONS
    assert {chunk.pointing for chunk in observation.chunks()} == set(observation.pointings)
    assert n_visibilities(observation) == 30 * N_ROWS
