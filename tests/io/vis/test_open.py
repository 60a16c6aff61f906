"""Targets, mosaics, several files and parts."""

import logging
import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from brfp_radio.errors import InputError
from brfp_radio.io.frames import convert, format_direction
from brfp_radio.io.vis import parts, survey
from brfp_radio.io.vis.dataset import LIMITS
from brfp_radio.io.vis.ms.arcae_table import ArcaeTable
from brfp_radio.io.vis.selection import census
from brfp_radio.measure.grid import ARCSEC, SPEED_OF_LIGHT
from tests.support import observing as obs
from tests.support.uvfits import write_uvfits


@pytest.fixture(scope="module")
def pipeline(tmp_path_factory):
    return obs.write_pipeline_ms(tmp_path_factory.mktemp("pipeline") / "uid.ms")


@pytest.fixture
def table(tmp_path):
    rows = obs.scan_of(obs.window(1))
    uv, values = rows.uvw_m[:, :2] * 230e9 / SPEED_OF_LIGHT, rows.data[:, 0, 0]
    np.savetxt(tmp_path / "a.txt", np.column_stack([uv, values.real, values.imag, values.real**0]))
    return tmp_path / "a.txt"


def test_a_pipeline_file_gives_the_science_and_says_what_it_left_out(pipeline, caplog):
    caplog.set_level(logging.INFO)
    observation = obs.opened(pipeline)
    obs.assert_shows_source(observation)
    assert observation.target == "HD 142527"
    assert [window.spw for window in observation.windows] == [1, 3]
    assert obs.n_visibilities(observation) == 2 * obs.N_ROWS * (16 + 8)
    for words in ("J1517-2422, J1604-4228", "ATMOSPHERE", "windows (2)", "autocorrelations"):
        assert words in caplog.text


@pytest.mark.parametrize(
    ("selection", "target", "scans", "channels"),
    [
        ({"field": "HD*"}, "HD 142527", 2, 24),
        ({"field": 1}, "J1604-4228", 2, 24),
        ({"scan": "1"}, "J1517-2422", 1, 24),
        ({"intent": "*ATMOSPHERE*"}, "HD 142527", 1, 24),
        ({"spw": "2"}, "HD 142527", 2, 1),
        ({"spw": "230~231GHz"}, "HD 142527", 2, 16),
        ({"spw": "*:0"}, "HD 142527", 2, 2),
    ],
)
def test_what_is_asked_for_overrides_the_defaults(pipeline, selection, target, scans, channels):
    observation = obs.opened(pipeline, **selection)
    assert observation.target == target
    assert obs.n_visibilities(observation) == scans * obs.N_ROWS * channels


@pytest.mark.parametrize(
    ("selection", "words"),
    [
        ({"field": "Orion"}, r"0 \(J1517-2422\), 1 \(J1604-4228\), 2 \(HD 142527\)"),
        ({"spw": "9"}, r"1 \(16 channels, 230.0000~230.2344 GHz\)"),
        ({"antenna": "PM03"}, r"0 \(DA41\)"),
        ({"intent": "*FLUX*"}, "CALIBRATE_PHASE#ON_SOURCE"),
        ({"scan": "40"}, "scans 1~6"),
        ({"field": "0", "scan": "2"}, "scans 1~6"),
        ({"timerange": "20:00~21:00"}, r"times 2024/07/01/00:49:56~"),
        ({"uvrange": ">5km"}, r"span \d+.*m"),
        ({"field": "0,2"}, r"J1517-2422 \(--field 0\), HD 142527 \(--field 2\)"),
        ({"phasecenter": "7"}, r"2 \(HD 142527\)"),
        ({"phasecenter": "ICRS 15h55m +42d"}, "Check its signs"),
        ({"spw": ("1", "3")}, "2 times for 1 file"),
        ({"uv_unit": "m"}, "is for uv tables"),
    ],
)
def test_a_selection_that_cannot_be_met_says_what_is_there(pipeline, selection, words):
    with pytest.raises(InputError, match=words):
        obs.opened(pipeline, **selection)


def test_a_mosaic_is_one_target_centred_on_its_middle(tmp_path):
    offsets = {"a": (-20, 0), "b": (0, 4), "c": (10, 0), "d": (30, -4)}
    fields = [(name, obs.shifted(obs.CENTRE, *offset)) for name, offset in offsets.items()]
    layout = replace(obs.LAYOUT, diameter_m=np.array([12.0] * 4 + [7.0] * 2))
    observation = obs.opened(obs.write_ms(tmp_path / "a.ms", fields=fields, layout=layout))
    obs.assert_shows_source(observation)
    found = {
        (round(p.east_rad / ARCSEC), round(p.north_rad / ARCSEC)) for p in observation.pointings
    }
    assert found == {(east - 5, north) for east, north in offsets.values()}
    assert len(observation.pointings) == 4 * 3
    chunks = list(observation.chunks())
    assert {chunk.pointing for chunk in chunks} == set(observation.pointings)
    for chunk in chunks:
        dishes = layout.diameter_m[np.column_stack(np.divmod(chunk.baseline, 65536))]
        assert (np.sort(dishes, axis=1) == chunk.pointing.dishes_m).all()


@pytest.mark.parametrize(
    ("names", "arcsec", "selection", "joined"),
    [
        ("aa", 120, {}, True),
        ("ab", 120, {}, False),
        ("ab", 120, {"field": "a,b"}, True),
        ("aa", 7200, {}, False),
        ("ab", 7200, {"field": "a,b"}, False),
    ],
)
def test_which_fields_make_one_target(tmp_path, names, arcsec, selection, joined):
    fields = list(zip(names, [obs.CENTRE, obs.shifted(obs.CENTRE, 0, arcsec)], strict=True))
    path = obs.write_ms(tmp_path / "a.ms", fields=fields)
    if joined:
        assert len(obs.opened(path, **selection).pointings) == 2
    else:
        with pytest.raises(InputError, match="Choose one with --field"):
            obs.opened(path, **selection)


def test_files_that_differ_in_centre_frame_order_and_format_show_one_source(tmp_path):
    centre, source = convert(obs.shifted(obs.CENTRE, 1, -1), "J2000"), convert(obs.SOURCE, "J2000")
    falling = obs.window(5, 231e9, -0.25e9)
    blocks = [obs.scan_of(falling, centre, source, weight=1e4)]
    paths = [
        obs.write_ms(tmp_path / "a.ms"),
        obs.write_ms(tmp_path / "b.ms", [falling], blocks, [("Disc", centre)]),
        write_uvfits(tmp_path / "c.uvfits"),
    ]
    observation = obs.opened(paths, spw=["0", "0:1~2", ""])
    assert observation.phase_centre == obs.CENTRE
    obs.assert_shows_source(observation)
    assert [(w.dataset, len(w.channels)) for w in observation.windows] == [(0, 4), (1, 2), (2, 3)]
    for chunk in observation.chunks():
        assert chunk.pointing.noise_group[0] == observation.windows[chunk.window].dataset
    obs.assert_shows_source(obs.opened(paths[::-1][1:]), source)


def test_phasecenter_can_put_the_source_in_the_middle(tmp_path):
    path = obs.write_ms(tmp_path / "a.ms")
    chunk = obs.only_chunk(path, phasecenter=format_direction(convert(obs.SOURCE, "J2000")))
    np.testing.assert_allclose(chunk.values, obs.FLUX_JY, atol=2e-3)
    offset = np.array([chunk.pointing.east_rad, chunk.pointing.north_rad]) / ARCSEC
    np.testing.assert_allclose(offset, [-2, -1], atol=1e-3)


def test_conjugate(tmp_path):
    path = obs.write_ms(tmp_path / "a.ms")
    turned = obs.only_chunk(path, conjugate=True)
    np.testing.assert_array_equal(turned.values, obs.only_chunk(path).values.conj())


def test_a_field_name_stays_text(tmp_path):
    name = 'ρ Oph "A", [1]*; \' OR 1==1'
    fields = [("ρ Oph", obs.shifted(obs.CENTRE, 0, 9000)), (name, obs.CENTRE)]
    assert obs.opened(obs.write_ms(tmp_path / "a.ms", fields=fields), field=name).target == name


def samples_of(chunks):
    rows = [(c.time_s, c.baseline, c.window + 0 * c.time_s, c.values.sum(axis=1)) for c in chunks]
    return sorted(zip(*map(np.concatenate, zip(*rows, strict=True)), strict=True))


def test_small_parts_pickle_and_add_up_to_the_whole(pipeline, monkeypatch):
    whole = obs.opened(pipeline)
    expected = samples_of(whole.chunks())
    monkeypatch.setattr(parts, "BATCH_SAMPLES", 100)
    monkeypatch.setattr(survey, "_PART_SAMPLES", 500)
    monkeypatch.setattr(census, "_PAGE_ROWS", 333)
    split = obs.opened(pipeline)
    copies = [pickle.loads(pickle.dumps(part)) for part in reversed(split.parts)]
    chunks = [chunk for part in copies for chunk in part.chunks()]
    assert len(copies) > 5
    assert max(chunk.values.size for chunk in chunks) <= 100 + 16
    assert samples_of(chunks) == expected
    assert (split.n_samples, split.time_range_s) == (whole.n_samples, whole.time_range_s)


def test_a_thin_sample_still_holds_the_extremes_of_what_is_unflagged(tmp_path, monkeypatch):
    spw = obs.window(4)
    blocks = [obs.scan_of(spw, scan=scan) for scan in range(1, 9)]
    blocks = [replace(rows, flag=(rows.antenna2 == 4)[:, None, None]) for rows in blocks]
    path = obs.write_ms(tmp_path / "a.ms", [spw], blocks)
    for module in (parts, survey):
        monkeypatch.setattr(module, "BATCH_SAMPLES", 40)
    monkeypatch.setattr(survey, "_SAMPLE_ROWS", 50)
    observation = obs.opened(path)
    every = np.concatenate(
        [np.hypot(*c.uv_wavelengths())[c.weights > 0] for c in observation.chunks()]
    )
    sample = np.hypot(*observation.uvw_sample[:, :2].T)
    assert 20 < len(sample) <= 50
    assert (sample.min(), sample.max()) == pytest.approx((every.min(), every.max()))
    assert np.isclose(sample[:, None], every).any(axis=1).all()


def test_opening_reads_no_visibilities(pipeline, monkeypatch):
    columns, read = set(), ArcaeTable.read
    monkeypatch.setattr(
        ArcaeTable, "read", lambda self, name, *rest: columns.add(name) or read(self, name, *rest)
    )
    obs.opened(pipeline)
    assert "UVW" in columns
    assert not columns & {"DATA", "WEIGHT"}


def test_a_plain_measurement_set_needs_no_slow_import(pipeline):
    code = (
        "import sys; from brfp_radio.io.vis.open import open_observation;"
        "list(open_observation(sys.argv[1]).chunks());"
        "print(sorted({'astropy', 'scipy', 'casatools'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code, pipeline], text=True) == "[]\n"


@pytest.mark.parametrize(
    ("flagging", "words"),
    [
        ({"flag": True}, "are flagged"),
        ({"flag": np.array([True, False])}, "pseudoI"),
        ({"columns": {"FLAG_ROW": True}}, "are flagged"),
    ],
)
def test_data_that_are_all_flagged_are_refused_on_opening(tmp_path, flagging, words):
    path = obs.write_ms(tmp_path / "a.ms", None, [obs.scan_of(obs.window(), **flagging)])
    with pytest.raises(InputError, match=words):
        obs.opened(path)


def test_paths_that_are_no_data(tmp_path, pipeline, table):
    (tmp_path / "a.ms.tar.gz").touch()
    for paths, words in [
        ([], "No visibilities"),
        (tmp_path / "absent.ms", "does not exist"),
        (tmp_path, "not a Measurement Set"),
        (pipeline / "FIELD", "not a Measurement Set"),
        (tmp_path / "a.ms.tar.gz", "Unpack it"),
        ([pipeline, pipeline / "FIELD" / ".."], "twice"),
        ([pipeline, table], "on its own"),
    ]:
        with pytest.raises(InputError, match=words):
            obs.opened(paths)


def test_a_uv_table_shows_the_same_source_and_takes_uvrange(table):
    observation = obs.opened(table, uvrange=">100klambda")
    (chunk,) = observation.chunks()
    u, v = chunk.uv_wavelengths()
    expected = obs.FLUX_JY * np.exp(2j * np.pi * (2 * u + v) * ARCSEC)
    np.testing.assert_allclose(chunk.values, expected, atol=1e-3)
    assert len(u) == np.count_nonzero(np.hypot(*np.loadtxt(table).T[:2]) > 1e5) < obs.N_ROWS
    assert np.hypot(*observation.uvw_sample[:, :2].T).min() > 1e5
    for selection, words in [({"scan": 1}, "does not apply"), ({"uvrange": ">9m"}, "no frequency")]:
        with pytest.raises(InputError, match=words):
            obs.opened(table, **selection)


def test_the_integration_time_is_that_of_the_selected_rows(tmp_path):
    blocks = [obs.scan_of(obs.window(), scan=n, interval_s=n**2) for n in (1, 2, 3)]
    assert obs.opened(obs.write_ms(tmp_path / "a.ms", None, blocks), scan=2).integration_s == 4


def test_sizes_past_the_limits_are_refused(pipeline, monkeypatch):
    monkeypatch.setitem(LIMITS, "antennas", 5)
    with pytest.raises(InputError, match="6 antennas, and the limit is 5"):
        obs.opened(pipeline)
