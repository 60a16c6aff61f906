import re
import subprocess
import sys

from brfp_radio.cli.main import run
from brfp_radio.settings.image import GridSettings
from tests.support import observing as obs


def info(capsys, *arguments):
    assert run(["info", *map(str, arguments)]) == 0
    return re.sub(" +", " ", capsys.readouterr().out)


def test_a_real_file(shared, capsys):
    text = info(capsys, shared("data/hd142527-band9.ms"))
    assert "0 HD 142527 J2000 15h56m41.88700s -42d19m23.3410s" in text
    assert "2 1 691.457370 1875 TOPO XX YY" in text
    assert "34,546 usable" in text
    assert "Baselines 86," in text


def test_the_suggested_grid_is_the_one_that_image_chooses(tmp_path, capsys):
    path = obs.write_ms(tmp_path / "a.ms")
    (grid,) = re.findall("Suggested grid (.*)", info(capsys, path, "--uvrange", "<120m"))
    run(["image", str(path), "--uvrange", "<120m", "-o", str(tmp_path / "out"), "--no-plot"])
    assert f"Using {grid}\n" in capsys.readouterr().err


def test_calibrators_are_listed_and_a_selection_narrows_the_target(tmp_path, capsys):
    path = obs.write_pipeline_ms(tmp_path / "a.ms")
    text = info(capsys, path, "--spw", "3")
    assert re.search("1 J1604-4228 .* CALIBRATE_PHASE", text)
    assert "CH_AVG" in text
    assert "Left out by default: calibrators" in text
    assert "Target HD 142527 (--field 2)\n Visibilities 960 usable" in text


def test_several_targets_are_listed_even_if_one_is_flagged(tmp_path, capsys):
    fields = [("a\x1b[2J", obs.CENTRE), ("b", obs.shifted(obs.CENTRE, 0, 9000))]
    blocks = [obs.scan_of(obs.window()), obs.scan_of(obs.window(), scan=2, field=1, flag=True)]
    text = info(capsys, obs.write_ms(tmp_path / "a.ms", None, blocks, fields))
    assert re.search(
        r"\(--field 0\).*Suggested grid.*Target b \(--field 1\)\n All", text, re.DOTALL
    )
    assert "\x1b" not in text


def test_help_imports_nothing_heavy():
    code = "import sys, brfp_radio.cli.commands.info; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


def test_an_array_of_dipoles_gets_sizes_that_fit_the_sky(tmp_path, capsys):
    path = obs.write_ms(tmp_path / "low.ms", [obs.window(2, 10e6, 1e5)])
    assert run(["info", str(path)]) == 0
    text = capsys.readouterr().out
    assert re.search("Primary beam +most of the sky", text)
    assert "e+0" not in text
    imsize, cell = re.search(r"--imsize (\S+) --cell (\S+)", text).groups()
    assert GridSettings(imsize=imsize, cell=cell).cell_rad * int(imsize) < 1
