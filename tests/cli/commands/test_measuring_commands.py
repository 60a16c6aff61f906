import json
import shlex
import shutil
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

import brfp_radio
from brfp_radio.cli.main import run
from tests.support.runs import circle_at

SAVED = Path(__file__).parents[2] / "data" / "format-1-plane"


@pytest.fixture(autouse=True)
def result(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    loaded = brfp_radio.load(SAVED)
    loaded.write("run")
    return loaded


def test_flux_prints_strict_json(capsys):
    Path("a.reg").write_text(f"{circle_at(2, 1, 0.9)} # text={{star}}\n{circle_at(0, -1.5, 0.6)}\n")
    assert run(["flux", "run", "--region", "a.reg", "--region", "circle(900,9,3)", "--json"]) == 0
    printed = capsys.readouterr()
    found = json.loads(printed.out, parse_constant=pytest.fail)
    star, blank, outside = found["regions"]
    assert (star["name"], star["detected"], star["upper_limit_jy"]) == ("star", True, None)
    assert star["flux_jy"] == pytest.approx(0.5016, abs=1e-4)
    assert found["covariance_jy2"][0][0] == pytest.approx(star["flux_std_jy"] ** 2)
    assert blank["detected"] is False
    assert blank["upper_limit_jy"] > 3 * blank["flux_std_jy"]
    assert outside["flux_jy"] is None
    assert "lies outside" in printed.err


def test_flux_prints_a_table_and_names_stay_text(capsys):
    named = circle_at(2, 1, 0.9) + " # text={\x1b[2Jstar}"
    assert run(["flux", "run", "--region", named, "--region", circle_at(0, -1.5, 0.6)]) == 0
    table = capsys.readouterr().out
    assert "501.6 ± 3.4 mJy" in table
    assert "< " in table
    assert "\x1b" not in table


def test_profile_writes_what_the_library_gives(result, capsys):
    arguments = ["profile", "run", "--centre", "2,1", "--inclination", "30", "--rmax", "1arcsec"]
    assert run(arguments) == 0
    written = np.genfromtxt("run.profile.csv", delimiter=",", names=True)
    expected = result.profile(centre="2,1", inclination=30, rmax="1arcsec")
    for name in expected.colnames:
        np.testing.assert_allclose(written[name], expected[name], rtol=1e-6)
    assert Path("run.profile.png").read_bytes().startswith(b"\x89PNG")
    assert run(arguments) == 2
    assert "--overwrite" in capsys.readouterr().err


def test_compare_with_our_own_clean_gives_our_difference(result, capsys):
    assert run(["compare", "run", "run.clean.fits"]) == 0
    assert "Flux of the emission" in capsys.readouterr().out
    difference = np.squeeze(fits.getdata("run.compare.difference.fits"))
    np.testing.assert_allclose(difference, result.difference, atol=1e-6)
    assert json.loads(Path("run.compare.json").read_text())["emission"]["flux_std_jy"] > 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("flux nothing", "does not exist"),
        ("flux run --region run.mean.fits", "not a region file"),
        ("flux run --channel 3", "holds one plane"),
        ("compare run run.json", "not a FITS file"),
        ("compare run missing.fits", "No such file"),
        ("compare run run.clean.fits -o run --overwrite", "would write to the input"),
        ("view nothing", "does not exist"),
    ],
)
def test_bad_input_is_one_message(capsys, arguments, message):
    assert run(arguments.split()) == 2
    assert message in capsys.readouterr().err


def test_view_says_how_to_install_ds9(capsys, monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert run(["view", "run"]) == 1
    assert "apt install saods9" in capsys.readouterr().err
    assert run(["view", "run", "--print"]) == 0
    words = shlex.split(capsys.readouterr().out)
    files, labels = ([b for a, b in pairwise(words) if a == key] for key in ("-fits", "text"))
    names = "image", "image-std", "residual", "clean"
    assert files == [str(Path(f"run.{name}.fits").absolute()) for name in names]
    assert labels == ["Mean at the beam", "Its standard deviation", "Residual", "CLEAN"]


@pytest.mark.skipif(not all(map(shutil.which, ("ds9", "xvfb-run"))), reason="needs DS9 and Xvfb")
def test_ds9_places_our_pixels_and_its_regions_can_be_measured(result, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    # This keeps DS9's remote control off the network.
    monkeypatch.setenv("XPA_METHOD", "unix")
    monkeypatch.setenv("XPA_NSREGISTER", "false")
    drawn = "image; ellipse(7,18,5,3,30) # text={star}"
    Path("drawn.reg").write_text(drawn + "\n")
    options = ["-frame", "last", "-region", "load", "drawn.reg"]
    for system, sky in (("wcs", "icrs"), ("wcs", "fk5"), ("physical", "fk5")):
        options += ["-region", "system", system, "-region", "sky", sky]
        options += ["-region", "skyformat", "sexagesimal", "-region", "save", f"{system}-{sky}.reg"]
    view = [sys.executable, "-c", "from brfp_radio.cli.main import main; main()", "view", "run"]
    subprocess.run(["xvfb-run", "-a", "timeout", "60", *view, "--", *options, "-exit"], check=True)
    expected = result.flux(drawn)["flux_jy"][0]
    assert expected == pytest.approx(0.5, abs=0.02)
    for name in ("wcs-icrs", "wcs-fk5", "physical-fk5"):
        (row,) = result.flux(f"{name}.reg")
        assert (row["name"], row["flux_jy"]) == ("star", pytest.approx(expected, rel=1e-3))
    # The source is 2″ east and 1″ north of 16h, −42°.
    assert "ellipse(16:00:00.179" in Path("wcs-icrs.reg").read_text()
    assert ",-41:59:59.00" in Path("wcs-icrs.reg").read_text()
