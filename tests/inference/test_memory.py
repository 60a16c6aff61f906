"""The memory estimate, and the refusal of jobs that cannot fit."""

import re
import subprocess
import sys

import pytest

from brfp_radio.cli.main import run
from brfp_radio.errors import InputError
from brfp_radio.inference.memory import solver_within
from brfp_radio.measure.grid import ARCSEC, Grid
from brfp_radio.measure.gridding.measurement import Measurement
from brfp_radio.measure.visibilities import Pointing
from brfp_radio.settings.advice import advice
from brfp_radio.settings.image import Settings
from brfp_radio.settings.resources import ResourceSettings
from brfp_radio.workflows.planning import check_memory
from tests.support.point_sources import Scene


def check(ny, nx, **keywords):
    grid = Grid(ny=ny, nx=nx, cell_rad=0.01 * ARCSEC)
    check_memory(grid, [Pointing()], Settings.from_keywords(keywords))


@pytest.fixture(scope="module")
def vis(tmp_path_factory):
    return str(Scene().write(tmp_path_factory.mktemp("memory") / "point.ms"))


@pytest.mark.parametrize(
    ("text", "size"), [("8GB", 8e9), ("500 mb", 5e8), ("1.5GiB", 1.5 * 2**30), ("4g", 2**32)]
)
def test_sizes_are_read_as_schedulers_write_them(text, size):
    assert ResourceSettings(max_memory=text).max_bytes == size


@pytest.mark.parametrize("text", ["8", "0GB", "-1GB", "plenty", "8 furlongs"])
def test_a_size_that_is_none_is_refused(text):
    with pytest.raises(InputError, match="--max-memory"):
        ResourceSettings(max_memory=text)


@pytest.mark.parametrize("shape", [(8000, 8000), (3000, 9000), (100_000, 100_000)])
def test_the_suggested_size_fits_and_a_much_larger_one_does_not(shape):
    with pytest.raises(InputError, match=r"needs about .* --max-memory is 2GB") as refusal:
        check(*shape, max_memory="2GB")
    nx, ny = re.search(r"--imsize (\d+),?(\d*)", str(refusal.value)).groups()
    nx, ny = int(nx), int(ny or nx)
    check(ny, nx, max_memory="2GB")
    with pytest.raises(InputError):
        check(ny * 11 // 10, nx * 11 // 10, max_memory="2GB")


def test_when_no_size_fits_the_suggested_memory_does():
    with pytest.raises(InputError) as refusal:
        check(256, 256, max_memory="100MB")
    assert "--imsize" not in str(refusal.value)
    check(256, 256, max_memory=re.search(r"use --max-memory (\S+)", str(refusal.value))[1])


def test_each_worker_of_a_cube_needs_its_own_share():
    with pytest.raises(InputError, match=r"use --workers \d,") as refusal:
        check(512, 512, max_memory="4GB", specmode="cube", workers=16)
    fewer = re.search(r"--workers (\d)", str(refusal.value))[1]
    check(512, 512, max_memory="4GB", specmode="cube", workers=fewer)


def test_the_solver_gets_the_memory_that_the_images_leave():
    measurement = Measurement(grid=Grid(ny=512, nx=512, cell_rad=ARCSEC), exposures={})
    small, large = (
        solver_within(measurement, Settings.from_keywords({"max_memory": size, "solver": "dense"}))
        for size in ("1GB", "2GB")
    )
    assert 3000 < small.capacity < large.capacity
    assert 16 * large.capacity**2 < 2e9
    assert "--max-memory" in advice(large.limit)


def test_the_command_refuses_and_writes_nothing(vis, tmp_path, capsys):
    options = ["--imsize", "4096", "--cell", "0.1arcsec", "--max-memory", "1GB"]
    assert run(["image", vis, "-o", str(tmp_path / "out"), *options]) == 2
    assert "use --imsize" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on address space")
def test_an_enormous_image_is_refused_under_a_memory_cap(vis, tmp_path):
    program = (
        "import resource; resource.setrlimit(resource.RLIMIT_AS, (8 * 10**9, 8 * 10**9)); "
        "from brfp_radio.cli.main import main; main()"
    )
    arguments = ["image", vis, "-o", tmp_path / "out", "--imsize", "100000", "--cell", "0.1arcsec"]
    result = subprocess.run([sys.executable, "-c", program, *arguments], capture_output=True)
    assert result.returncode == 2
    spared = re.search(rb"and ([\d.]+) GB can be spared; use --imsize \d+", result.stderr)
    assert float(spared[1]) < 8
