"""The same visibilities under two names."""

from dataclasses import replace

import numpy as np
import pytest

import brfp_radio
from brfp_radio.errors import InputError
from tests.support import casa, lines
from tests.support.lines import track, write_tracks
from tests.support.observing import opened, window

SPW = window(8, step_hz=1e6)
SHIFTED = "ICRS 4.17002rad -0.74rad"


def written(path, *blocks, windows=(SPW,)):
    return write_tracks(path, windows, blocks)


def kinds(*paths, **selection):
    return [each.is_exact for each in opened(list(paths), **selection).examined().repeats]


def test_a_copy_is_refused(tmp_path):
    paths = [written(tmp_path / name, track(SPW)) for name in ("a.ms", "b.ms")]
    with pytest.raises(InputError, match=r"a.ms and .*b.ms hold the same visibilities.*only one"):
        brfp_radio.image(paths, **lines.GRID)
    assert kinds(*paths, spw=("0:0~3", "0:4~7")) == []
    assert kinds(*paths, spw=("0:0~4", "0:4~7")) == [True]


def test_a_file_may_repeat_itself_or_part_of_another(tmp_path):
    first, second = track(SPW), track(SPW, day=1, seed=1)
    assert kinds(written(tmp_path / "a.ms", first, second, first)) == [True]
    assert kinds(written(tmp_path / "b.ms", first, second), written(tmp_path / "c.ms", second))
    windows = written(tmp_path / "d.ms", first, replace(first, window=1), windows=[SPW, SPW])
    with pytest.raises(InputError, match=r"Windows 0 and 1 .* --spw"):
        brfp_radio.image(windows, **lines.GRID)


@pytest.mark.parametrize("flux_jy", [0, 1000])
def test_other_noise_on_the_same_baselines_is_no_repeat(tmp_path, flux_jy):
    paths = [written(tmp_path / f"{n}.ms", track(SPW, seed=n, flux_jy=flux_jy)) for n in range(2)]
    assert kinds(*paths) == []


def test_data_that_were_calibrated_again_draw_a_warning(tmp_path):
    rows = track(SPW)
    paths = written(tmp_path / "a.ms", rows), tmp_path / "b.ms"
    written(paths[1], replace(rows, data=rows.data * 1.1j))
    warnings = brfp_radio.image(paths, **lines.GRID).summary["warnings"]
    assert any("noise counts twice" in text for text in warnings)


@pytest.mark.parametrize(
    ("task", "parameters", "is_exact"),
    [
        ("exportuvfits", {"fitsfile": "b"}, True),
        ("phaseshift", {"outputvis": "b", "phasecenter": SHIFTED}, True),
        ("split", {"outputvis": "b", "spw": "0:2~5", "antenna": "0,1,2,3&"}, True),
        ("split", {"outputvis": "b", "width": 4}, False),
        ("split", {"outputvis": "b", "timebin": "60s"}, False),
    ],
)
def test_what_casa_makes_of_a_file_repeats_it(tmp_path, task, parameters, is_exact):
    rows = track(SPW)
    start_s, step = rows.time_s[0], (rows.time_s - rows.time_s[0]) / 720
    uvw_m = np.tile(rows.uvw_m[:66], (lines.N_TIMES, 1))
    path = written(tmp_path / "a.ms", replace(rows, time_s=start_s + 30 * step, uvw_m=uvw_m))
    casa.run_task(task, tmp_path, vis="a.ms", datacolumn="data", **parameters)
    assert kinds(path, tmp_path / "b") == [is_exact]


def test_tables_are_compared_to_the_digits_that_they_keep(tmp_path):
    numbers = np.random.default_rng(0).normal(size=(400, 5)) * [1e5, 1e5, 1, 1, 0] + [0, 0, 0, 0, 1]
    for name, rows, digits in [("a", numbers[:200], 15), ("b", numbers[100:], 5)]:
        np.savetxt(tmp_path / f"{name}.txt", rows, f"%.{digits}e")
    np.savetxt(tmp_path / "c.txt", np.vstack([numbers[200:]] * 2))
    assert kinds(tmp_path / "a.txt", tmp_path / "b.txt") == [True]
    assert kinds(tmp_path / "a.txt", tmp_path / "c.txt") == []
    assert opened(tmp_path / "c.txt").n_samples == 200
