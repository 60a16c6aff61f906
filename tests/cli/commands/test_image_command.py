import json
import os
import pty
import signal
import subprocess
import sys
from contextlib import suppress

import pytest

from brfp_radio.cli.main import COMMANDS, run
from brfp_radio.workflows import image as workflow
from tests.support.point_sources import Scene

QUICK = ["--imsize", "64", "--cell", "0.12arcsec", "--no-plot"]
BRFP = [sys.executable, "-c", "from brfp_radio.cli.main import main; main()"]


@pytest.fixture(scope="module")
def vis(tmp_path_factory):
    return Scene().write(tmp_path_factory.mktemp("vis") / "point.ms")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def snapshot(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_a_run_chooses_its_grid_and_name_and_leaves_the_input_alone(vis, tmp_path, capsys):
    before = snapshot(vis)
    assert run(["image", str(vis), "--imsize", "80", "--no-plot"]) == 0
    printed = capsys.readouterr()
    assert "Using --imsize 80 --cell 0.16arcsec" in printed.err
    assert "Noise scale" in printed.err
    assert "\x1b" not in printed.err + printed.out
    assert all(
        text in printed.out for text in ("BRFP", "CLEAN", "1,440 visibilities", "point.json")
    )
    assert (tmp_path / "point.mean.fits").exists()
    assert snapshot(vis) == before


def test_a_summary_repeats_its_run_and_options_win(vis, tmp_path, capsys):
    assert run(["image", str(vis), "-o", "a", *QUICK, "--weighting", "briggs", "-q"]) == 0
    assert run(["--quiet", "image", "--config", "a.json", "-o", "b"]) == 0
    assert capsys.readouterr() == ("", "")
    assert (tmp_path / "a.image.fits").read_bytes() == (tmp_path / "b.image.fits").read_bytes()
    (tmp_path / "b.png").write_text("from an earlier run")
    again = ["image", "--config", "a.json", "-o", "b", "--weighting", "natural", "--overwrite"]
    assert run(again) == 0
    briggs, natural = (json.loads((tmp_path / f"{name}.json").read_text()) for name in "ab")
    assert natural["beam"]["minor_arcsec"] > 1.1 * briggs["beam"]["minor_arcsec"]
    assert not (tmp_path / "b.png").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "name the visibilities"),
        (["missing.ms"], "missing.ms"),
        (["folder"], "Measurement Set"),
        (["flagged.ms"], "flagged"),
        (["VIS", "--cell", "0.04"], "needs a unit"),
        (["VIS", "--cell", "1deg", "--imsize", "32"], "too coarse"),
        (["VIS", "--cell", "1mas", "--imsize", "32"], "smaller than the beam"),
        (["VIS", "--reffreq", "230MHz"], "far from the data"),
        (["VIS", "-o", "taken"], "--overwrite"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_nothing(vis, tmp_path, capsys, arguments, message):
    (tmp_path / "folder").mkdir()
    (tmp_path / "taken.json").write_text("{}")
    if "flagged.ms" in arguments:
        Scene(flagged=True).write(tmp_path / "flagged.ms")
    before = snapshot(tmp_path)
    assert run(["image", "-o", "out/x", *(str(vis) if a == "VIS" else a for a in arguments)]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("error: ")
    assert message in line
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("verbose", [False, True])
def test_a_fault_of_ours_shows_a_traceback_only_on_request(vis, monkeypatch, capsys, verbose):
    monkeypatch.setattr(workflow, "run", lambda *_: 1 / 0)
    assert run(["image", str(vis), *["--verbose"] * verbose]) == 1
    printed = capsys.readouterr().err
    assert "ZeroDivisionError" in printed
    assert ("Traceback" in printed) == verbose


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interruption_is_clean(vis, tmp_path, number):
    command = [*BRFP, "image", vis, "--imsize", "512"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        assert process.stderr.readline().startswith("Using")
        process.send_signal(number)
        assert process.stderr.read().strip() == "error: interrupted"
    assert process.returncode == 1
    assert snapshot(tmp_path) == {}


def test_a_terminal_shows_progress(vis):
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "TTY_INTERACTIVE": "1"}
    with subprocess.Popen([*BRFP, "image", vis, *QUICK], stderr=theirs, env=environment) as process:
        os.close(theirs)
        shown = b""
        with suppress(OSError):
            while more := os.read(ours, 4096):
                shown += more
    os.close(ours)
    assert process.returncode == 0
    assert b"Gridding" in shown


def test_help_imports_nothing_heavy():
    script = (
        "import sys; from brfp_radio.cli.main import run\n"
        f"for words in [[], *([name] for name in {list(COMMANDS)})]:\n"
        "    assert run([*words, '--help']) == 0\n"
        "sys.exit(sorted({'numpy', 'scipy', 'astropy', 'rich'} & set(sys.modules)) or 0)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=False
    )
    assert (done.returncode, done.stderr) == (0, "")


def test_the_shell_completes_options():
    request = {
        "_BRFP_COMPLETE": "bash_complete",
        "COMP_WORDS": "brfp image --wei",
        "COMP_CWORD": "2",
    }
    completions = subprocess.check_output(BRFP, env=os.environ | request, text=True)
    assert completions.split() == ["plain,--weighting"]
