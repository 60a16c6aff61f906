import json

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal

from brfp_radio.cli.main import run
from brfp_radio.io.images.fits import ImageMetadata, sky_header, write_image
from brfp_radio.measure.grid import ARCSEC, Direction, Grid
from brfp_radio.workflows.simulation.demo import write_demo_data

TRACK = ["--dec", "-40deg", "--duration", "20min", "--hour-angle", "-1h", "--frequency", "100GHz"]
GRID = ["--imsize", "48,40", "--cell", "1.5arcsec"]


@pytest.fixture
def simulate(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    centre = Direction(ra_rad=1.0, dec_rad=-0.5, frame="ICRS")
    metadata = ImageMetadata(grid=Grid(ny=8, nx=8, cell_rad=ARCSEC), centre=centre)
    write_image(tmp_path / "sky.fits", np.eye(8), sky_header(metadata, "Jy/pixel"))
    return ["simulate", "sky.fits", "--layout", "seven-metre", *TRACK, "-o"]


def test_a_layout_and_its_simulation_have_one_coverage(simulate, capsys):
    assert run([*simulate, "sky.ms"]) == 0
    assert "visibilities  1,800" in capsys.readouterr().out
    assert run(["coverage", "sky.ms", *GRID, "-o", "seen"]) == 0
    printed = capsys.readouterr().out
    assert run(["coverage", "seven-metre", *TRACK, *GRID, "-o", "planned"]) == 0
    mask, psf = fits.getdata("seen.uvmask.fits")[0, 0], fits.getdata("seen.psf.fits")[0, 0]
    assert f"{mask.mean():.1%} of the grid" in printed
    assert "Beam" in printed
    assert "Largest recoverable scale" in printed
    assert psf[20, 24] == pytest.approx(1)
    # The two differ in right ascension, and so by a little precession.
    assert_allclose(fits.getdata("planned.psf.fits")[0, 0], psf, atol=0.03)


def test_the_mask_is_where_its_axes_say(tmp_path):
    uv = np.random.default_rng(2).normal(0, 1e4, (300, 2)) @ [[1, 0.7], [0, 0.7]]
    np.savetxt(tmp_path / "uv.txt", np.pad(uv, ((0, 0), (0, 3)), constant_values=1))
    options = [*GRID, "--uv-unit", "lambda", "-o", str(tmp_path / "uv")]
    assert run(["coverage", str(tmp_path / "uv.txt"), *options]) == 0
    mask, header = fits.getdata(tmp_path / "uv.uvmask.fits", header=True)
    columns, rows = WCS(header).wcs_world2pix(np.vstack([uv, -uv]), 0).round().astype(int).T
    expected = np.zeros((40, 48))
    expected[rows, columns] = 1
    assert_array_equal(mask, expected)
    assert (tmp_path / "uv.png").read_bytes().startswith(b"\x89PNG")


def test_simulate_replaces_only_when_told_and_never_its_input(simulate, tmp_path, capsys):
    assert [run([*simulate, "a.ms", *more]) for more in ([], [], ["--overwrite"])] == [0, 2, 0]
    assert run([*simulate, "sky.fits", "--overwrite"]) == 2
    assert run([*simulate, "b.ms", "--dec", "80deg"]) == 2
    assert "never rises" in capsys.readouterr().err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.ms", "sky.fits"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["compakt"], "one of: compact"),
        (["compact", "--field", "3"], "--field selects among visibilities"),
        ([".", "--dec", "-30deg"], "--dec plans the track"),
        (["extended", "--cell", "1deg", "--imsize", "16"], "use --cell"),
    ],
)
def test_coverage_refuses_bad_input(arguments, message, capsys):
    assert run(["coverage", *arguments]) == 2
    assert message in capsys.readouterr().err


def test_the_demo_replaces_an_earlier_one_and_recovers_its_disc(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = tmp_path / "brfp-demo"
    write_demo_data(folder / "demo")
    (folder / "demo.json").write_text("an earlier run")
    assert run(["demo"]) == 0
    summary = json.loads((folder / "demo.json").read_text())
    truth, mean = (fits.getdata(folder / f"demo.{name}.fits") for name in ("truth", "mean"))
    assert abs(summary["flux_jy"] - truth.sum()) < 3 * summary["flux_std_jy"] < 0.03 * truth.sum()
    assert ((mean - truth) ** 2).sum() < 0.03 * (truth**2).sum()
    assert summary["warnings"] == []


def test_the_demo_spares_files_that_are_not_its_own(tmp_path):
    (tmp_path / "demo.json").write_text("mine")
    assert run(["demo", "-o", str(tmp_path)]) == 2
    assert (tmp_path / "demo.json").read_text() == "mine"
