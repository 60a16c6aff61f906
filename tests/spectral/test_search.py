"""--continuum-spw auto finds the lines, and leaves the rest."""

import itertools
import logging
from dataclasses import replace

import numpy as np
import pytest

from brfp_radio import InputError
from brfp_radio.measure.rebinning import Spectra
from brfp_radio.settings.cube import CubeSettings
from brfp_radio.settings.selection import Selection
from brfp_radio.spectral.line_free import announced
from brfp_radio.spectral.search.boxes import Boxes, Channels
from brfp_radio.spectral.search.choice import LineSearch
from brfp_radio.spectral.search.views import CellSums
from brfp_radio.spectral.windows import ChannelSelection, cube_windows
from tests.support import lines
from tests.support.lines import REST_HZ, STEP_HZ, line, lsrk_window, track_of, write_line
from tests.support.observing import CENTRE, fringes, opened, shifted

COUNT, FIELD_RAD = 64, np.radians(16 / 3600)
PLACES = np.arange(COUNT)


def gaussian(centre, width):
    return np.exp(-0.5 * ((PLACES - centre) / (width / 2.355)) ** 2)


def source(rows, spw, east=0.0, north=0.0, sigma_arcsec=0.0):
    lengths = np.outer(np.hypot(*rows.uvw_m[:, :2].T), spw.frequency_hz / 3e8)
    envelope = np.exp(-2 * (np.pi * np.radians(sigma_arcsec / 3600) * lengths) ** 2)
    return envelope * fringes(rows.uvw_m, spw.frequency_hz, shifted(CENTRE, east, north), CENTRE)


def observed(path, spectrum, seed=0, step_hz=STEP_HZ, continuum_jy=3.0, scale=1.0, **place):
    """Beside a resolved continuum, with Hanning-smoothed noise of 10 mJy in a channel's map."""
    spw = lsrk_window(COUNT, step_hz)
    rows = track_of(spw, np.zeros_like)
    noise = np.random.default_rng(seed).normal(0, lines.NOISE_JY, (lines.N_ROWS, COUNT + 2, 4))
    sky = continuum_jy * source(rows, spw, 3, -1, 0.5) + spectrum * source(rows, spw, **place)
    data = sky[..., None] + lines.smoothed(noise.view(complex))
    return write_line(path, [spw], [replace(rows, data=data, weight=rows.weight * scale)])


def searched(*paths):
    observation = opened(list(paths)).examined()
    channels = ChannelSelection(paths, Selection(), [""] * len(paths))
    windows = cube_windows(observation, channels, CubeSettings(specmode="cube"))
    return LineSearch(observation, lambda part: part.chunks(), FIELD_RAD, 1).line_free(windows)


@pytest.mark.parametrize(
    ("spectrum", "place", "least_free"),
    [
        (0.05 * gaussian(30, 8), {}, 0.55),
        (0.2 * gaussian(20, 8), {"sigma_arcsec": 1.2}, 0.55),
        (0.07 * gaussian(40, 8), {"east": -6, "north": 5}, 0.55),
        (-0.1 * gaussian(12, 3), {"east": 3, "north": -1}, 0.75),
        (0.1 * (np.abs(PLACES - 32) < 24), {}, 0.12),
        (100.0 * (PLACES == 50) + 0.07 * gaussian(15, 6), {}, 0.55),
    ],
    ids=["faint", "extended", "off-centre", "absorbing", "wide", "beside a maser"],
)
def test_a_line_is_left_out(tmp_path, spectrum, place, least_free):
    free = searched(observed(tmp_path / "a.ms", spectrum, **place))[0].line_free
    assert np.abs(spectrum[free]).max() < 0.2 * min(np.abs(spectrum).max(), 0.2)
    assert free.mean() > least_free


@pytest.mark.parametrize("seed", range(2))
def test_a_window_with_no_line_is_kept(tmp_path, caplog, seed):
    assert searched(observed(tmp_path / "a.ms", 0.0, seed))[0].line_free.all()
    assert not [each for each in caplog.records if each.levelno > logging.INFO]


def test_a_bend_in_a_bright_continuum_is_no_line(tmp_path, caplog):
    vis = observed(tmp_path / "a.ms", 0.0, step_hz=30e6, continuum_jy=3000.0)
    assert searched(vis)[0].line_free.all()
    assert "--fitorder 2 follows it" in caplog.text


def test_a_line_at_the_edge_draws_a_warning(tmp_path, caplog):
    free = searched(observed(tmp_path / "a.ms", 0.3 * gaussian(2, 10)))[0].line_free
    assert not free[:10].any()
    assert free[25:].all()
    assert "reaches the edge of window 0" in caplog.text


def test_executions_show_together_what_none_shows_alone(tmp_path):
    faint = 0.024 * gaussian(30, 8)
    paths = [observed(tmp_path / f"{n}.ms", faint, n, scale=30.0**n) for n in range(5)]
    assert searched(paths[0])[0].line_free.all()
    together = searched(*paths)
    assert len(set(announced(together.values(), paths))) == 1
    assert not together[4].line_free[27:34].any()


def test_flags_that_differ_by_row_make_no_line_of_the_continuum():
    random = np.random.default_rng(0)
    uv, weights = random.normal(0, 3, (200, 2)), (random.random((16, 200)) > 0.3).astype("f4")
    values = (100 * np.exp(0.9j * uv[:, 0]) * weights).astype("c8")
    cubes = CellSums(16, field_rad=1.0, reach=5.0, most_voxels=2**16)
    cubes.add(uv, Spectra(values=values, weights=weights))
    assert all(np.abs(each.spectra).max() < 1e-5 * each.continuum_peak for each in cubes.views())


def test_the_best_boxes_apart_are_the_best_of_all_choices():
    boxes = Boxes(Channels(weights=np.ones(8), correlation=(), order=1))
    scores = np.random.default_rng(1).normal(-0.5, 1, len(boxes.starts))
    widths, likely = boxes.stops - boxes.starts, np.flatnonzero(scores > 0)
    choices = (list(x) for n in range(len(likely) + 1) for x in itertools.combinations(likely, n))
    best = max(scores[x].sum() for x in choices if widths[x].sum() == boxes.union(x).sum())
    assert scores[boxes.best_apart(scores)].sum() == pytest.approx(best)


def test_a_run_says_which_it_chose_and_they_can_be_pasted(tmp_path, caplog):
    spw = lsrk_window(32)
    rows = track_of(spw, lambda hertz: 2 + line(peak_jy=0.2)(hertz))
    vis = write_line(tmp_path / "a.ms", [spw], [rows])
    one = {"spw": "0:14~17", "start": f"{REST_HZ + STEP_HZ / 2}Hz", "nchan": 1}
    with caplog.at_level(logging.INFO, "brfp_radio"):
        found = lines.cube_of(vis, **one, continuum_spw="auto")
    (chosen,) = found.summary["line_free_spw"]
    assert f"channels: '{chosen}'" in caplog.text
    assert lines.on_source(found.dirty) == pytest.approx(0.19, abs=0.03)
    np.testing.assert_allclose(
        found.dirty, lines.cube_of(vis, **one, continuum_spw=chosen).dirty, atol=1e-3
    )


@pytest.mark.parametrize(
    ("name", "words"),
    [("dmtau-co21-sma.uvfits", "next to no line-free"), ("hd142527-co65.ms", "in the 1 channel")],
)
def test_real_windows_that_are_all_line_are_refused(shared, name, words):
    with pytest.raises(InputError, match=words):
        lines.cube_of(shared(f"data/{name}"), continuum_spw="auto", imsize=None, cell=None)
