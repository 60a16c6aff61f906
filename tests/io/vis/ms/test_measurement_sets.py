"""The traps in Measurement Sets, through both libraries."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from brfp_radio.cli.main import run
from brfp_radio.errors import InputError
from brfp_radio.io.frames import convert
from brfp_radio.io.vis.ms import reader as ms_reader
from brfp_radio.io.vis.ms.reader import opener
from tests.support import observing as obs
from tests.support.casa import casatools, run_task, working_copy

SPW = obs.window(4)
SHAPE = (obs.N_ROWS, 4, 2)


@pytest.fixture(params=["arcae", "casatools"])
def reader(request):
    if request.param == "casatools":
        casatools()
    return request.param


def one_scan(tmp_path, optional=(), spw=SPW, **details):
    blocks = [obs.scan_of(spw, **details)]
    return obs.write_ms(tmp_path / "a.ms", [spw], blocks, optional_columns=optional)


def test_windows_of_4_and_of_16_channels(tmp_path, reader):
    windows = [obs.window(4), obs.window(16, 218e9, -0.1e9, frame="LSRK", rest_frequency_hz=218e9)]
    observation = obs.opened(obs.write_ms(tmp_path / "a.ms", windows), reader=reader)
    obs.assert_shows_source(observation)
    assert obs.n_visibilities(observation) == observation.n_samples == 20 * obs.N_ROWS
    described = [(w.frame, w.rest_frequency_hz, w.width_hz[0]) for w in observation.windows]
    assert described == [("TOPO", None, 0.25e9), ("LSRK", 218e9, 0.1e9)]
    for chunk in observation.chunks():
        np.testing.assert_array_equal(chunk.frequency_hz, windows[chunk.window].frequency_hz)


@pytest.mark.parametrize("names", [("XX", "XY", "YX", "YY"), ("RR", "RL", "LR", "LL")])
def test_large_cross_hands_stay_out_of_stokes_i(tmp_path, reader, names):
    spw = obs.window(correlations=names)
    path = one_scan(tmp_path, spw=spw, data=obs.scan_of(spw).data * [1.2, 40, -30j, 0.8])
    obs.assert_shows_source(obs.opened(path, reader=reader))
    obs.assert_shows_source(obs.opened(path, reader=reader, stokes=names[3]), flux_jy=1.2)
    with pytest.raises(InputError, match=f"--stokes I or {names[0]} or {names[3]}"):
        obs.opened(path, reader=reader, stokes="RR" if "XX" in names else "XX")


@pytest.mark.parametrize("written", [{}, {"WEIGHT_SPECTRUM": np.zeros(SHAPE)}])
def test_a_weight_spectrum_that_is_declared_but_empty(tmp_path, reader, written):
    path = one_scan(tmp_path, ["WEIGHT_SPECTRUM"], weight=np.array([1.0, 3.0]), columns=written)
    np.testing.assert_allclose(obs.only_chunk(path, reader=reader).weights, np.full(SHAPE[:2], 3))


def test_a_weight_spectrum_of_1_and_100_on_channels_of_different_flux(tmp_path, reader):
    spectrum = np.broadcast_to(np.array([1, 100, 1, 100])[:, None], SHAPE)
    data = np.broadcast_to(np.array([1, 3, 1, 3])[:, None], SHAPE)
    path = one_scan(tmp_path, ["WEIGHT_SPECTRUM"], data=data, columns={"WEIGHT_SPECTRUM": spectrum})
    chunk = obs.only_chunk(path, reader=reader)
    assert np.average(chunk.values.real, weights=chunk.weights) == pytest.approx(301 / 101)
    part = obs.only_chunk(path, reader=reader, spw="0:0;3")
    assert (part.values[0].tolist(), part.weights[0].tolist()) == ([1, 3], [2, 200])


def test_a_weight_spectrum_in_only_some_rows(tmp_path, reader):
    filled = {"WEIGHT_SPECTRUM": np.full(SHAPE, 5.0)}
    blocks = [obs.scan_of(SPW, scan=n, columns=filled if n != 2 else {}) for n in (1, 2, 3)]
    path = obs.write_ms(tmp_path / "a.ms", [SPW], blocks, optional_columns=("WEIGHT_SPECTRUM",))
    weights = obs.only_chunk(path, reader=reader).weights
    np.testing.assert_allclose(weights[:, 3], np.repeat([10, 2, 10], obs.N_ROWS))


def test_nan_under_a_flag_is_silent_and_other_bad_samples_are_counted(tmp_path, reader):
    rows = obs.scan_of(SPW)
    flag, weight = np.zeros(SHAPE, bool), np.ones((obs.N_ROWS, 2))
    rows.data[0, 1, 0], flag[0, 1, 0] = np.nan, True
    rows.data[1, 2, 1] = np.inf
    weight[2, 0], weight[3, 1], weight[4, 0] = 0, -5, np.nan
    rows.uvw_m[5, 0] = np.nan
    rows.data[6], flag_row = np.nan, np.arange(obs.N_ROWS) == 6
    rows = replace(rows, flag=flag, weight=weight, columns={"FLAG_ROW": flag_row})
    observation = obs.opened(obs.write_ms(tmp_path / "a.ms", [SPW], [rows]), reader=reader)
    obs.assert_shows_source(observation)
    assert sum(chunk.n_invalid for chunk in observation.chunks()) == 1 + 3 * 4 + 4
    assert obs.n_visibilities(observation) == 4 * obs.N_ROWS - 17 - 1 - 4
    assert np.isfinite(observation.uvw_sample).all()


def test_corrected_data_take_weight_and_raw_data_take_sigma(tmp_path, reader):
    data = obs.scan_of(SPW).data
    columns = {"CORRECTED_DATA": data, "SIGMA": np.full((obs.N_ROWS, 2), 0.5)}
    path = one_scan(tmp_path, ["CORRECTED_DATA"], data=2 * data, weight=9.0, columns=columns)
    obs.assert_shows_source(obs.opened(path, reader=reader))
    obs.assert_shows_source(obs.opened(path, reader=reader, datacolumn="data"), flux_jy=3)
    assert obs.only_chunk(path, reader=reader).weights[0, 0] == pytest.approx(18)
    assert obs.only_chunk(path, reader=reader, datacolumn="data").weights[0, 0] == pytest.approx(8)
    with pytest.raises(InputError, match=r"no MODEL_DATA.*corrected or data"):
        obs.opened(path, reader=reader, datacolumn="model")


def test_an_empty_corrected_column_gives_way_to_data(tmp_path, reader, caplog):
    path = one_scan(tmp_path, ["CORRECTED_DATA"])
    obs.assert_shows_source(obs.opened(path, reader=reader))
    obs.assert_shows_source(obs.opened(path, reader=reader, datacolumn="corrected"))
    assert "no CORRECTED_DATA" in caplog.text


def test_two_fields_whose_frames_are_given_row_by_row(tmp_path, reader):
    other = convert(obs.shifted(obs.CENTRE, -4, 3), "J2000")
    source = convert(obs.SOURCE, "J2000")
    blocks = [obs.scan_of(SPW), obs.scan_of(SPW, other, source, scan=2, field=1)]
    path = obs.write_ms(tmp_path / "a.ms", [SPW], blocks, [("a", obs.CENTRE), ("b", other)])
    assert obs.opened(path, reader=reader, field="a").phase_centre == obs.CENTRE
    assert obs.opened(path, reader=reader, field="b").phase_centre == other
    obs.assert_shows_source(obs.opened(path, reader=reader))
    obs.assert_shows_source(obs.opened(path, reader=reader, phasecenter="1"), source)


def test_no_byte_changes_whatever_the_path_is_called(tmp_path, reader):
    path = obs.write_ms(tmp_path / "a.ms", fields=[("ρ Oph", obs.CENTRE)])
    path = path.rename(tmp_path / "ρ Oph 'é' $HOME [1]::a.ms")
    before = obs.fingerprint(tmp_path)
    observation = obs.opened(path, reader=reader, antenna="!DV02", field="ρ*")
    obs.assert_shows_source(observation)
    assert observation.target == "ρ Oph"
    assert obs.fingerprint(tmp_path) == before


def test_lost_lock_files_are_reported_and_not_made_again(shared, tmp_path, reader, caplog):
    path = working_copy(shared("data/vla-64-channels.ms"), tmp_path)
    (path / "table.lock").unlink()
    before = obs.fingerprint(tmp_path)
    assert obs.n_visibilities(obs.opened(path, reader=reader)) == 87_040
    assert "lost its table.lock" in caplog.text
    assert obs.fingerprint(tmp_path) == before


def test_a_subtable_whose_row_count_went_with_its_lock_file(tmp_path, reader):
    path = one_scan(tmp_path)
    (path / "SPECTRAL_WINDOW" / "table.lock").unlink()
    with pytest.raises(InputError, match=r"SPECTRAL_WINDOW has lost its table\.lock"):
        obs.opened(path, reader=reader)


def test_a_read_only_set(tmp_path, reader):
    path = one_scan(tmp_path)
    for each in [path, *path.rglob("*")]:
        each.chmod(0o555 if each.is_dir() else 0o444)
    obs.assert_shows_source(obs.opened(path, reader=reader))


def test_a_multi_ms_reads_like_the_set_it_was_made_from(tmp_path, reader):
    path = obs.write_pipeline_ms(tmp_path / "a.ms")
    parts = {"separationaxis": "scan", "numsubms": 3, "flagbackup": False, "datacolumn": "data"}
    run_task("partition", tmp_path, vis=path, outputvis="a.mms", **parts)
    before = obs.fingerprint(tmp_path)
    observation = obs.opened(tmp_path / "a.mms", reader=reader)
    obs.assert_shows_source(observation)
    assert obs.n_visibilities(observation) == 2 * obs.N_ROWS * 24
    assert obs.fingerprint(tmp_path) == before


@pytest.mark.parametrize(
    "lost", ["SPECTRAL_WINDOW", "ANTENNA/table.f0", "table.f0", "table.f1_TSM1"]
)
def test_a_missing_piece_gets_one_clear_message(tmp_path, capfd, lost):
    path = one_scan(tmp_path)
    shutil.rmtree(path / lost) if (path / lost).is_dir() else (path / lost).unlink()
    assert run(["image", str(path), "-o", str(tmp_path / "out"), "--imsize", "64"]) == 2
    errors = [line for line in capfd.readouterr().err.splitlines() if not line.startswith("Using")]
    assert len(errors) == 1
    assert "incomplete" in errors[0]
    assert lost.split("/")[0] in errors[0]


def test_a_truncated_data_file_is_refused(tmp_path, reader):
    path = one_scan(tmp_path)
    for tiles in path.glob("table.f*_TSM1"):
        tiles.write_bytes(tiles.read_bytes()[:100])
    with pytest.raises(InputError, match="damaged or incomplete"):
        list(obs.opened(path, reader=reader).chunks())


def test_rows_that_name_an_unlisted_field_are_refused(tmp_path):
    with pytest.raises(InputError, match="rows of field 3"):
        obs.opened(one_scan(tmp_path, field=3))


def test_casatools_stands_in_when_arcae_is_missing(tmp_path, monkeypatch):
    def without_arcae(library):
        if library == "arcae":
            raise ImportError("No module named 'arcae'")
        return opener(library)

    casatools()
    path = one_scan(tmp_path)
    monkeypatch.setattr(ms_reader, "opener", without_arcae)
    obs.assert_shows_source(obs.opened(path))
    with pytest.raises(InputError, match="pip install arcae"):
        obs.opened(path, reader="arcae")


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("hd142527-band9", 34_546),
        ("hd142527-co65", 52_096),
        ("antennae-mosaic", 74_695),
        ("alma-one-baseline", 440),
        ("vla-64-channels", 87_040),
        ("vla-unequal-windows", 60),
    ],
)
def test_both_libraries_give_the_same_from_real_files(shared, name, count):
    path = shared(f"data/{name}.ms")
    before = obs.fingerprint(path)
    first = obs.opened(path, reader="arcae")
    assert obs.n_visibilities(first) == count
    casatools()
    second = obs.opened(path, reader="casatools")
    assert (first.phase_centre, first.pointings) == (second.phase_centre, second.pointings)
    for ours, theirs in zip(first.chunks(), second.chunks(), strict=True):
        for array in ("uvw_m", "frequency_hz", "values", "weights", "time_s", "baseline"):
            np.testing.assert_array_equal(getattr(ours, array), getattr(theirs, array), strict=True)
    assert obs.fingerprint(path) == before
