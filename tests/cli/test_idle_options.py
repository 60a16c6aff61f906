"""No option is ignored in silence."""

import json
import re

import numpy as np
import pytest
from astropy.io import fits

import brfp_radio
from brfp_radio.cli.main import run
from brfp_radio.settings.image import Settings
from tests.support.point_sources import Scene
from tests.support.uvfits import write_uvfits

SMALL = "--imsize 24 --no-plot --threads 1 -o out --overwrite"
CUBE = f"{SMALL} --nchan 1 --restfreq 230GHz --specmode"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("idle")
    Scene().write(folder / "a.ms")
    write_uvfits(folder / "a.uvfits")
    rows = np.random.default_rng(0).normal([0, 0, 1, 0, 100], [1e5, 1e5, 0.1, 0.1, 0], (200, 5))
    np.savetxt(folder / "a.txt", rows)
    brfp_radio.image(folder / "a.txt", imsize=24, plot=False).write(folder / "table")
    header = fits.Header({"BUNIT": "Jy/pixel", "CDELT1": -1e-5, "CDELT2": 1e-5})
    fits.writeto(folder / "sky.fits", np.ones((8, 8)), header)
    return folder


@pytest.fixture
def idle(folder, monkeypatch, capsys):
    """The options of which a command says that they have no effect."""
    monkeypatch.chdir(folder)

    def of(command):
        assert run(command.split()) == 0
        return set(re.findall(r"--(\S+) has no effect", " ".join(capsys.readouterr().err.split())))

    return of


@pytest.mark.parametrize(
    ("command", "names"),
    [
        (f"image a.ms {SMALL} --robust 0.5 --seed 1 --outframe LSRK", "robust seed outframe"),
        (f"image a.ms {SMALL} --robust 0 --weighting briggs --seed 1 --samples 1", ""),
        (
            f"image a.ms {SMALL} --weighting uniform --robust 0 --restoringbeam common "
            "--single-dish-scale 1 --phasecenter TRACKFIELD",
            "robust restoringbeam single-dish-scale phasecenter",
        ),
        (
            f"image a.ms {CUBE} cubedata --outframe LSRK --fitorder 0 --resume",
            "outframe fitorder resume",
        ),
        (
            f"image a.txt {SMALL} --pblimit 0.1 --datacolumn corrected --reader arcae --stokes XX "
            "--frequency 230GHz --spectral-index 2",
            "pblimit datacolumn reader stokes spectral-index",
        ),
        ("info a.uvfits --datacolumn corrected --conjugate", "datacolumn conjugate"),
        (
            "coverage a.ms --imsize 32 --duration 1h --conjugate --overwrite",
            "duration conjugate overwrite",
        ),
        ("coverage compact --imsize 32 --duration 1min --stokes I", "stokes"),
        ("simulate sky.fits --layout compact --duration 1min -o s.ms --seed 0", "seed"),
        ("simulate sky.fits --layout compact --duration 1min -o t.ms", ""),
        ("profile table --pa 30 --pbcor", "pa pbcor"),
        ("flux table --pbcor", "pbcor"),
        ("flux table", ""),
    ],
)
def test_an_option_with_no_effect_is_named(idle, command, names):
    assert idle(command) == set(names.split())


def test_the_defaults_of_a_summary_are_not_taken_for_choices(idle, folder):
    assert idle("image --config table.json -o again") == set()
    assert idle("image --config table.json -o more --robust 0.5") == {"robust"}
    warnings = json.loads((folder / "more.json").read_text())["warnings"]
    assert "--robust has no effect without --weighting briggs" in warnings
    assert not Settings.from_keywords(Settings().keywords()).stated
