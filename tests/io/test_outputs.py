import errno
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from brfp_radio import InputError
from brfp_radio.io.outputs import Outputs

SUFFIXES = (".a", ".b", ".c", ".json")
EARLIER = {"x.a": "old", "x.b": "old", "x.json": "old"}
LATER = {"x.a": "new", "x.c": "new", "x.json": "new"}

# Writes LATER, and sends itself a signal just before its n-th rename.
SIGNALLED_RUN = f"""
import itertools, os, sys
from brfp_radio.io.outputs import Outputs
prefix, number, at = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
count = itertools.count()
def hook(event, arguments):
    if event == "os.rename" and next(count) == at:
        os.kill(os.getpid(), number)
sys.addaudithook(hook)
with Outputs(prefix=prefix, suffixes={SUFFIXES}, overwrite=True).writing() as stage:
    for suffix in (".a", ".c", ".json"):
        stage(suffix).write_text("new")
"""


def write(outputs, files):
    with outputs.writing() as stage:
        for name, text in files.items():
            stage(Path(name).suffix).write_text(text)


def contents(folder):
    return {path.name: path.is_file() and path.read_text() for path in folder.iterdir()}


def signalled_run(outputs, number, at):
    command = [sys.executable, "-B", "-c", SIGNALLED_RUN, outputs.prefix, str(int(number)), str(at)]
    return subprocess.run(command, capture_output=True, check=False).returncode


@pytest.fixture
def outputs(tmp_path):
    outputs = Outputs(prefix=tmp_path / "x", suffixes=SUFFIXES, overwrite=True)
    write(outputs, EARLIER)
    return outputs


def test_a_new_set_replaces_the_old_whole(outputs, tmp_path):
    (tmp_path / "x.notes").write_text("mine")
    write(outputs, LATER)
    assert contents(tmp_path) == LATER | {"x.notes": "mine"}


@pytest.mark.usefixtures("outputs")
def test_existing_files_need_overwrite(tmp_path):
    with pytest.raises(InputError, match="--overwrite"):
        Outputs(prefix=tmp_path / "x", suffixes=SUFFIXES).check()
    assert contents(tmp_path) == EARLIER


def test_a_check_leaves_nothing_and_a_write_makes_folders(tmp_path):
    outputs = Outputs(prefix=tmp_path / "a b" / "ñ" / "x", suffixes=SUFFIXES)
    outputs.check()
    assert contents(tmp_path) == {}
    write(outputs, LATER)
    assert contents(tmp_path / "a b" / "ñ") == LATER


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(errno.ENOSPC, "Disk full")])
def test_a_failure_while_writing_keeps_the_earlier_files(outputs, tmp_path, failure):
    def fail():
        with outputs.writing() as stage:
            stage(".a").write_text("half")
            assert [path.name for path in tmp_path.rglob("*.a")] == ["x.a"]
            raise failure

    with pytest.raises(type(failure)):
        fail()
    assert contents(tmp_path) == EARLIER


@pytest.mark.parametrize("at", range(8))
def test_a_failure_at_any_rename_is_undone(outputs, tmp_path, monkeypatch, at):
    rename, calls = Path.rename, iter(range(99))

    def failing(source, target):
        if next(calls) == at:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", failing)
    with pytest.raises(OSError, match="No space"):
        write(outputs, LATER)
    assert contents(tmp_path) == EARLIER


@pytest.mark.parametrize("at", range(8))
def test_a_kill_at_any_rename_never_mixes_runs_and_is_recovered(outputs, tmp_path, at):
    assert signalled_run(outputs, signal.SIGKILL, at) == -signal.SIGKILL
    visible = {name: text for name, text in contents(tmp_path).items() if text}
    assert len(set(visible.values())) <= 1
    assert "x.json" not in visible or visible in (EARLIER, LATER)
    outputs.check()
    assert contents(tmp_path) == EARLIER


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_waits_for_the_renames(outputs, tmp_path, number):
    assert signalled_run(outputs, number, 4) == -number
    assert contents(tmp_path) == LATER


def test_a_short_write_is_explained(outputs):
    with pytest.raises(OSError, match=r"no file was replaced.*disk full"), outputs.writing():
        raise OSError("65536 requested and 24160 written")


def test_two_runs_cannot_write_at_once(outputs, tmp_path):
    with outputs.writing() as stage:
        stage(".a").write_text("new")
        with pytest.raises(InputError, match="another run"):
            outputs.check()
    assert contents(tmp_path) == {"x.a": "new"}


@pytest.mark.parametrize("prefix", ["data", "link", "in.ms/x"])
def test_an_input_is_never_written_to(tmp_path, prefix):
    (tmp_path / "in.ms").mkdir()
    (tmp_path / "data.a").write_text("input")
    (tmp_path / "link.a").symlink_to(tmp_path / "data.a")
    inputs = (tmp_path / "in.ms", tmp_path / "data.a")
    with pytest.raises(InputError, match="would write to the input"):
        Outputs(prefix=tmp_path / prefix, suffixes=SUFFIXES, overwrite=True, inputs=inputs).check()


@pytest.mark.parametrize(
    ("prefix", "message"),
    [
        ("out/", "names a folder"),
        ("file/x", "cannot write"),
        ("folder", "is a folder"),
        ("x" * 300, "cannot write"),
    ],
)
def test_unusable_prefixes(tmp_path, prefix, message):
    (tmp_path / "file").write_text("")
    (tmp_path / "folder.a").mkdir()
    with pytest.raises(InputError, match=message):
        Outputs(prefix=f"{tmp_path}/{prefix}", suffixes=SUFFIXES, overwrite=True).check()
