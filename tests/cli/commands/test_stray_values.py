import subprocess
import sys

import pytest

PROGRAM = "from brfp_radio.cli.main import main; main()"


@pytest.mark.parametrize("words", ["--imsize 320 256", "--cell 0.04 arcsec", "--restfreq 230 GHz"])
def test_a_value_split_by_a_space_is_explained(tmp_path, words):
    command = [sys.executable, "-c", PROGRAM, "image", "data.ms", *words.split()]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert run.returncode == 2
    assert "leave out the space" in run.stderr
