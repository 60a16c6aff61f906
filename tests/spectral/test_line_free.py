import numpy as np
import pytest

import brfp_radio
from brfp_radio import InputError
from brfp_radio.io.vis.selection.syntax import as_ranges
from brfp_radio.settings.selection import Selection
from brfp_radio.spectral.line_free import open_continuum
from tests.support import lines, pipeline
from tests.support.observing import n_visibilities, opened, window

RANGES = "229.9800~229.9940GHz LSRK\n230.0060~230.0200GHz LSRK\n"
FREE, WHOLE = "0:0~5;18~23", "0:0~23,1:0~1"
FIRST = f"Field: HD 1\nSpectralWindow: 0\n{RANGES}"
BY_NAME = pipeline.CONT_DAT.partition("Flags")[0]
# Between these days, the line moves by some twenty channels of 1 MHz.
DAYS = (60, 150)


@pytest.fixture(scope="module")
def vis(tmp_path_factory):
    return sorted(pipeline.write_delivery(tmp_path_factory.mktemp("delivery")).glob("*.ms"))


def chosen(vis, folder, text, **selection):
    (folder / "cont.dat").write_text(text)
    windows = open_continuum(vis, Selection(cont_dat=str(folder / "cont.dat"), **selection)).windows
    items = [(w.dataset, f"{w.spw}:{as_ranges(w.channels).replace(',', ';')}") for w in windows]
    return tuple(",".join(item for at, item in items if at == n) for n in range(len(vis)))


@pytest.mark.parametrize(
    ("text", "spw", "warning"),
    [
        (pipeline.CONT_DAT, f"{FREE},1:0~1", ""),
        (pipeline.CONT_DAT.replace("X1#", "X77#").replace("\n", "\r\n"), f"{FREE},1:0~1", ""),
        (f"Field: HD 1\nSpectralWindow: 0\n{RANGES}SpectralWindow: 1\nALL", f"{FREE},1:0~1", ""),
        (f"Field: HD 1\nSpectralWindow: 0\n{RANGES}SpectralWindow: 1\nNONE", FREE, "no line-free"),
        (f"Field: HD_1\nSpectralWindow: 17\n{RANGES}", f"{FREE},1:0~1", "does not list"),
        (BY_NAME, FREE, "window 1 of uid0_targets.ms has no line-free"),
        (BY_NAME + "Flags: LOWBANDWIDTH LOWSPREAD", FREE, "no line-free"),
        (BY_NAME + "Flags: ALLCONT\nFlags: LOWSPREAD", f"{FREE},1:0~1", ""),
        (f"{FIRST}SpectralWindow: 1", FREE, "no line-free"),
        (f"{FIRST}SpectralWindow: 27\nNONE", FREE, "may be its window 27"),
        (FIRST.replace(" LSRK\n", ";", 1) + "SpectralWindow: 1\nALL", f"{FREE},1:0~1", ""),
        ("Field: HD 1\nSpectralWindow: 0\nNONE\nSpectralWindow: 1\nNONE", WHOLE, "the lines too"),
        ("Field: HD 1\nSpectralWindow: 25 a\nSpectralWindow: 27 b", WHOLE, "the lines too"),
        (
            f"Field: HD 1\nSpectralWindow: 1\n{RANGES}SpectralWindow: 0\n244.5~246GHz LSRK",
            f"{FREE},1:1",
            "",
        ),
    ],
)
def test_each_execution_gets_the_channels_of_its_day(vis, tmp_path, caplog, text, spw, warning):
    assert chosen(vis, tmp_path, text) == (spw, spw)
    assert warning in caplog.text if warning else not caplog.text


def test_spw_narrows_them(vis, tmp_path):
    assert chosen(vis, tmp_path, pipeline.CONT_DAT, spw="0:3~19") == ("0:3~5;18~19",) * 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Field: other\nSpectralWindow: 0\nALL", "no field 'HD 1', only other"),
        ("Field: HD 1\nSpectralWindow: 0\n230~229GHz LSRK", "line 3"),
        ("Field: HD 1\nSpectralWindow: 0\n1~2GHz LSRK\nSpectralWindow: 1", "leaves no channel"),
        ("HD 1\nSPW0\n229.1-229.2GHz\nSPW1\nNONE", "line 3"),
    ],
)
def test_refusals(vis, tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        chosen(vis, tmp_path, text)


def test_the_continuum_has_no_line_and_the_cube_no_continuum(vis):
    cont_dat = vis[0].parent / "cont.dat"
    continuum = brfp_radio.image(vis, spw="0", cont_dat=cont_dat, **lines.GRID)
    assert continuum.image[lines.PIXEL] == pytest.approx(0.3, abs=0.01)
    axis = {"start": "229.996GHz", "width": "1MHz", "nchan": 5, "restfreq": "230GHz"}
    cube = lines.cube_of(vis, spw="0:6~17", cont_dat=cont_dat, threads=1, **axis)
    np.testing.assert_allclose(
        lines.on_source(cube.dirty), lines.line()(cube.frequency_hz), atol=0.07
    )


def test_the_oldest_format_is_topocentric(vis, tmp_path):
    low = (lines.topocentric(pipeline.LINE_HZ, 0) - 12e6) / 1e9
    text = f"other\n\nSPW17\nNONE\n\nHD 1\n\nSPW0\n{low}~{low + 0.004}GHz\n\nSPW1\nNONE\n"
    assert chosen(vis[:1], tmp_path, text) == ("0:0~3",)


def test_a_window_without_continuum_is_not_imaged_alone(vis, tmp_path):
    with pytest.raises(InputError, match="leaves no channel"):
        chosen(vis, tmp_path, BY_NAME, spw="1")
    assert chosen(vis, tmp_path, BY_NAME, spw=("0", "1")) == (FREE, "")


@pytest.mark.parametrize("first", ["", "SpectralWindow: 1\nALL\n"])
def test_a_cube_needs_line_free_channels(vis, tmp_path, first):
    (tmp_path / "cont.dat").write_text(f"Field: HD 1\n{first}SpectralWindow: 0\n")
    with pytest.raises(InputError, match="leaves no channel"):
        lines.cube_of(vis, spw="0", cont_dat=tmp_path / "cont.dat")


@pytest.fixture(scope="module")
def seasons(tmp_path_factory):
    """One file whose executions share a window, the same as two files, and their cont.dat."""
    folder = tmp_path_factory.mktemp("seasons")
    middle_hz = np.mean([lines.topocentric(pipeline.LINE_HZ, day) for day in DAYS])
    spw = window(48, middle_hz - 23.5e6, 1e6)
    blocks = [lines.track_of(spw, pipeline.spectrum, day, seed=day) for day in DAYS]
    apart = [lines.write_line(folder / f"{n}.ms", [spw], [x]) for n, x in enumerate(blocks)]
    text = "Field: disc\nSpectralWindow: 0\n229.98~229.994GHz LSRK\n230.006~230.02GHz LSRK\n"
    (folder / "cont.dat").write_text(text)
    return [lines.write_line(folder / "both.ms", [spw], blocks)], apart, str(folder / "cont.dat")


def test_executions_that_share_a_window_keep_their_own_channels(seasons):
    both, apart, cont_dat = seasons
    ours, right = (open_continuum(x, Selection(cont_dat=cont_dat)) for x in (both, apart))
    assert [w.channels for w in ours.windows] == [w.channels for w in right.windows]
    assert len({*ours.windows[0].channels} & {*ours.windows[1].channels}) < 10
    assert n_visibilities(ours) == n_visibilities(right) > 40 * lines.N_ROWS
    assert len(ours.uvw_sample) == len(right.uvw_sample)
    image = brfp_radio.image(both, cont_dat=cont_dat, plot=False, **lines.GRID)
    assert image.dirty[lines.PIXEL] == pytest.approx(0.3, abs=0.005)


@pytest.mark.parametrize("source", ["cont_dat", "continuum_spw"])
def test_a_cubes_continuum_is_fitted_for_each_execution(seasons, source, tmp_path):
    both, apart, cont_dat = seasons
    given = {source: cont_dat if source == "cont_dat" else "auto"}
    axis = {"start": "229.999GHz", "width": "1MHz", "nchan": 2, "restfreq": "230GHz", "threads": 1}
    ours, right = (lines.cube_of(each, **given, **axis) for each in (both, apart))
    np.testing.assert_allclose(ours.dirty, right.dirty, atol=1e-3)
    line = lines.line()(ours.frequency_hz)
    np.testing.assert_allclose(lines.on_source(ours.dirty), line, atol=0.07)

    ours.save_model(tmp_path / "both.ms")
    right.save_model([tmp_path / "0.ms", tmp_path / "1.ms"])
    together, *each = (
        np.concatenate([x.values for x in opened(tmp_path / name, datacolumn="model").chunks()])
        for name in ("both.ms", "0.ms", "1.ms")
    )
    np.testing.assert_allclose(together, np.concatenate(each), atol=0.01)


def test_one_choice_of_channels_for_two_seasons_is_warned_of(seasons):
    axis = {"start": "230GHz", "nchan": 1, "restfreq": "230GHz", "threads": 1}
    cube = lines.cube_of(seasons[0], continuum_spw="0:0~3;44~47", **axis)
    assert any("must avoid them on every date" in each for each in cube.summary["warnings"])
