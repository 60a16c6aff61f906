"""A model in the input's own MODEL_DATA: what is written, and what a failure leaves."""

import errno
import gc
import resource
import shutil
import signal
import subprocess
import sys
from contextlib import closing
from itertools import count

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import brfp_radio
from brfp_radio import InputError
from brfp_radio.io.vis.writing import in_place, model_column, tables
from brfp_radio.results.analysis import plane_model
from brfp_radio.results.analysis.copies import check_model_column, write_model_column
from tests.support import casa, lines
from tests.support.observing import CENTRE, contents, fingerprint, shifted, window, write_ms

OPTIONS = {**lines.GRID, "plot": False, "selfcal": "off", "threads": 1}
SELECTION = {"field": "0", "spw": "0:1~2;4", "antenna": "!7"}
EARLIER = 7 + 1j


def write_data(path, day=0, **header):
    """Two fields and two windows of a 1 Jy source, with a few flags."""
    windows = [window(6, step_hz=1e6, frame="LSRK"), window(6, 231e9, 1e6, frame="LSRK")]
    fields = (("disc", CENTRE), ("other", shifted(CENTRE, 2, 0)))
    flag = np.zeros((lines.N_ROWS, 6, 2), bool)
    flag[0], flag[1, 2] = True, True
    blocks = [
        lines.track(
            spw,
            noise=0.1,
            day=day + field,
            seed=day,
            centre=centre,
            field=field,
            window=number,
            flag=flag,
        )
        for field, (_, centre) in enumerate(fields)
        for number, spw in enumerate(windows)
    ]
    return write_ms(path, windows, blocks, fields, layout=lines.LAYOUT, **header)


def with_earlier_model(path):
    with tables.opened_for_writing(path) as table:
        rows = np.arange(4 * lines.N_ROWS)
        table.put("MODEL_DATA", rows, np.full((len(rows), 6, 2), EARLIER, np.complex64))
    return path


@pytest.fixture(scope="module")
def imaged(tmp_path_factory):
    """One run serves all the tests, which put their own files where its two inputs were."""
    folder = tmp_path_factory.mktemp("model")
    paths = [write_data(folder / "a.ms"), write_data(folder / "b.ms", day=2)]
    return paths, brfp_radio.image(paths, **OPTIONS, **SELECTION)


@pytest.fixture
def files(imaged):
    """The first file has no MODEL_DATA, and the second has an earlier model."""
    first, second = imaged[0]
    for path in (first, second):
        shutil.rmtree(path, ignore_errors=True)
    return write_data(first), with_earlier_model(
        write_data(second, 2, optional_columns=["MODEL_DATA"])
    )


@pytest.fixture
def save(imaged):
    return lambda: write_model_column(imaged[1]._stack)


def assert_modelled(path, elsewhere):
    """The selected samples hold the source, or zero if flagged, and the others `elsewhere`."""
    table = contents(path)
    rows = (table["FIELD_ID"] == 0) & (table["DATA_DESC_ID"] == 0)
    rows &= (table["ANTENNA1"] != 7) & (table["ANTENNA2"] != 7)
    selected = np.outer(rows, np.isin(range(6), (1, 2, 4)))
    expected = np.where(table["FLAG"], 0, table["DATA"])
    assert_allclose(
        table["MODEL_DATA"][selected], expected[selected], atol=6 * 0.1 * lines.NOISE_JY
    )
    assert_array_equal(table["MODEL_DATA"][~selected], elsewhere)


def assert_same(path, before, but=()):
    after = contents(path)
    assert after.keys() - {*but} == before.keys() - {*but}
    for name in before.keys() - {*but}:
        assert_array_equal(after[name], before[name], err_msg=name)


def test_only_the_selected_model_changes(files, save, monkeypatch):
    monkeypatch.setattr(model_column, "ROWS_AT_ONCE", 500)
    monkeypatch.setattr(model_column, "BATCH_SAMPLES", 1500)
    before, history = [contents(each) for each in files], fingerprint(files[0] / "HISTORY")
    save()
    for path, table, elsewhere in zip(files, before, (1, EARLIER), strict=True):
        assert_modelled(path, elsewhere)
        assert_same(path, table, but=["MODEL_DATA"])
    assert fingerprint(files[0] / "HISTORY") == history


def test_a_declared_but_empty_column_is_filled(files, save):
    shutil.rmtree(files[0])
    write_data(files[0], optional_columns=["MODEL_DATA"])
    save()
    assert_modelled(files[0], 1)


def test_a_mosaic_of_several_windows_gets_the_model_of_its_copy(tmp_path):
    vis = write_data(tmp_path / "mosaic.ms")
    result = brfp_radio.image(vis, **OPTIONS, field="0,1", spw="0,1:1~3")
    result.save_model(tmp_path / "copy.ms")
    write_model_column(result._stack)
    copy = contents(tmp_path / "copy.ms")
    expected = np.where(copy["FLAG"], 0, copy["MODEL_DATA"])
    expected[np.ix_(copy["DATA_DESC_ID"] == 1, (0, 4, 5))] = 1
    assert_allclose(contents(vis)["MODEL_DATA"], expected, atol=1e-6)


def test_a_cube_leaves_the_channels_beyond_its_ends(tmp_path):
    vis = lines.write_line(tmp_path / "line.ms")
    cube = lines.cube_of(vis, start="3", nchan=3, selfcal="off", threads=1)
    cube.save_model(tmp_path / "copy.ms")
    write_model_column(cube._stack)
    model = contents(vis)["MODEL_DATA"]
    assert_array_equal(model[:, 3:6], contents(tmp_path / "copy.ms")["MODEL_DATA"][:, 3:6])
    assert np.abs(model[:, 3:6]).mean(axis=(0, 2)) == pytest.approx([0.8, 1, 0.8], abs=0.05)
    assert_array_equal(np.delete(model, [3, 4, 5], axis=1), 1)


def fail_at(monkeypatch, owner, name, number, failure):
    """Make that call of a function fail, after it has done its work."""
    original, calls = getattr(owner, name), count(1)

    def failing(*arguments):
        result = original(*arguments)
        if next(calls) == number:
            failure()
        return result

    monkeypatch.setattr(owner, name, failing)


def disk_full():
    raise OSError(errno.ENOSPC, "No space left on device")


def interrupt():
    signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize("number", [9, 12])
@pytest.mark.parametrize("library", ["_ArcaeWriter", "_CasaWriter"])
def test_a_failed_write_is_taken_back_in_every_file(files, save, monkeypatch, library, number):
    before = [contents(each) for each in files]
    monkeypatch.setattr(model_column, "BATCH_SAMPLES", 2000)
    held = [casa.casatools().table(str(each)) for each in files if library == "_CasaWriter"]
    fail_at(monkeypatch, getattr(tables, library), "put", number, disk_full)
    with pytest.raises(OSError, match="MODEL_DATA is as it was: No space left"):
        save()
    for tool in held:
        tool.close()
    for path, table in zip(files, before, strict=True):
        assert_same(path, table)


def test_a_write_that_the_system_refuses_leaves_a_readable_file(files, save):
    """A limit on a file's size acts as a quota does: the disk seems to have room."""
    before, names = contents(files[0]), set(files[0].iterdir())
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))
    try:
        with pytest.raises(OSError, match=r"MODEL_DATA is as it was: .*write error"):
            save()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    gc.collect()
    assert_same(files[0], before)
    assert set(files[0].iterdir()) == names


def test_an_interrupted_prediction_writes_nothing(files, save, monkeypatch):
    before = [fingerprint(each) for each in files]
    fail_at(monkeypatch, plane_model, "as_in_file", 2, interrupt)
    with pytest.raises(KeyboardInterrupt):
        save()
    assert [fingerprint(each) for each in files] == before


def test_an_interrupt_waits_until_the_model_is_whole(files, save, monkeypatch):
    fail_at(monkeypatch, tables._ArcaeWriter, "put", 1, interrupt)
    with pytest.raises(KeyboardInterrupt):
        save()
    assert_modelled(files[0], 1)
    assert_modelled(files[1], EARLIER)


def test_a_column_that_would_not_fit_is_not_begun(files, save, monkeypatch):
    # There is room for the selected samples, but not for all.
    usage = shutil.disk_usage(files[0])._replace(free=1_100_000)
    monkeypatch.setattr(in_place.shutil, "disk_usage", lambda path: usage)
    with pytest.raises(OSError, match=r"too full \(2.3 MB more are needed, and 1.1 MB are free"):
        save()
    assert "MODEL_DATA" not in contents(files[0])


def test_what_cannot_be_written_is_refused(files, tmp_path):
    (tmp_path / "table.txt").write_text("1 2 3 4 5\n")
    shutil.copytree(files[0], tmp_path / "reference.ms", ignore=shutil.ignore_patterns("table.f*"))
    (files[0] / "table.dat").chmod(0o444)
    for path, message in [
        (tmp_path / "table.txt", "needs a Measurement Set"),
        (tmp_path / "reference.ms", "only refers to another"),
        (files[0], "table.dat is read-only"),
    ]:
        with pytest.raises(InputError, match=message):
            check_model_column([files[1], path])


def test_another_process_with_a_lock_is_not_waited_for(files):
    hold = (
        "import fcntl, sys; file = open(sys.argv[1]); fcntl.lockf(file, fcntl.LOCK_SH, 1); "
        "print(flush=True); sys.stdin.read()"
    )
    command = [sys.executable, "-c", hold, files[0] / "table.lock"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        with pytest.raises(InputError, match="another process has locked it"):
            check_model_column(files)
        with pytest.raises(InputError, match="locked it"), tables.opened_for_writing(files[0]):
            pass
    check_model_column(files)


def test_a_table_that_casatools_has_open_shows_the_model(files, save):
    with closing(casa.casatools().table(str(files[0]), nomodify=False)) as tool:
        tool.putcell("SCAN_NUMBER", 5, 9)
        save()
        assert_array_equal(tool.getcol("MODEL_DATA").T, contents(files[0])["MODEL_DATA"])
        tool.putcell("SCAN_NUMBER", 6, 9)
    assert_modelled(files[0], 1)
    assert contents(files[0])["SCAN_NUMBER"][4:8].tolist() == [1, 9, 9, 1]


def test_a_multi_ms_gets_the_model_in_each_part(files, save, tmp_path):
    plain = shutil.move(files[0], tmp_path)
    parts = {"separationaxis": "spw", "numsubms": 2, "flagbackup": False}
    casa.run_task("partition", tmp_path, vis=plain, outputvis=files[0], **parts)
    save()
    assert_modelled(files[0], 1)
    for part in files[0].glob("SUBMSS/*"):
        assert_modelled(part, 1)


def test_the_column_is_tcleans_and_replaces_its_virtual_model(files, save, tmp_path):
    theirs = casa.working_copy(files[1], tmp_path)
    call = {**lines.GRID, **SELECTION, "datacolumn": "data"}
    casa.run_task(
        "tclean", tmp_path, vis=theirs, imagename="a", niter=100, savemodel="modelcolumn", **call
    )
    # This model holds a tenth of the flux, and gaincal would prefer it to the column.
    casa.run_task(
        "tclean", tmp_path, vis=files[1], imagename="b", niter=1, savemodel="virtual", **call
    )
    save()
    assert_allclose(contents(files[1])["MODEL_DATA"], contents(theirs)["MODEL_DATA"], atol=0.03)
    casa.run_task("gaincal", tmp_path, vis=files[1], caltable="gains", gaintype="T", **SELECTION)
    with closing(casa.casatools().table(str(tmp_path / "gains"))) as gains:
        amplitudes = np.abs(gains.getcol("CPARAM")[~gains.getcol("FLAG")])
    assert amplitudes == pytest.approx(np.ones(11), abs=0.02)
