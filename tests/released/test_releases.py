"""What each release promised still holds. Mend the code, and never the files of a release."""

import json
import shutil
from importlib import metadata

import numpy as np
import pytest
from astropy.io import fits

import brfp_radio
from tests.released.compatibility import breaks
from tests.released.interface import describe
from tests.released.observations import GRID, brfp, fluxes_of, miscalibrate, observe
from tests.released.pin import RELEASES

# What a release wrote wrongly, and what has taken its place. A corrected result is no break.
CORRECTED = {'"Jy/beam.km/s"': '"km.s-1.Jy/beam"', '"UU, VV': '"UCOORD, VCOORD'}


@pytest.fixture(params=sorted(RELEASES.iterdir()), ids=lambda folder: folder.name)
def release(request):
    return request.param


def runs(*kinds):
    """Parametrise a test by the prefix of each stored run, or of each run of these kinds."""
    stored = [
        folder / kind
        for folder in sorted(RELEASES.iterdir())
        for kind in json.loads((folder / "fluxes.json").read_text())
        if not kinds or kind in kinds
    ]
    return pytest.mark.parametrize("run", stored, ids=lambda run: f"{run.parent.name}-{run.name}")


@pytest.fixture(scope="module")
def interface(tmp_path_factory):
    return describe(tmp_path_factory.mktemp("interface"))


def read(path):
    return json.loads(path.read_text(encoding="utf-8"))


def leaves(value, path=""):
    """Each number, text and null of a JSON value, by its path."""
    if not isinstance(value, dict | list):
        return {path: value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {k: v for key, each in items for k, v in leaves(each, f"{path}/{key}").items()}


def about(path, value):
    """A flux is a plain sum. Errors and limits may come from an iterative solve."""
    if not isinstance(value, float):
        return value
    if "covariance" in path:
        return pytest.approx(value, rel=2e-3, abs=1e-9)
    is_solved = any(word in path for word in ("std", "forced", "limit"))
    return pytest.approx(value, rel=1e-3 if is_solved else 1e-5, abs=1e-7)


def test_the_interface_has_only_grown(release, interface):
    promised = (release / "interface.json").read_text(encoding="utf-8")
    for wrong, right in CORRECTED.items():
        promised = promised.replace(wrong, right)
    broken = list(breaks(json.loads(promised), interface))
    assert not broken, "\n".join(broken)


def test_bad_input_is_still_a_value_error():
    assert issubclass(brfp_radio.InputError, ValueError)


@runs()
def test_a_saved_posterior_gives_the_same_fluxes_and_errors(run):
    for measurement in read(run.parent / "fluxes.json")[run.name]:
        then = leaves(measurement["printed"])
        now = leaves(fluxes_of(run, *measurement["options"]))
        expected = {path: about(path, value) for path, value in then.items()}
        assert {path: now[path] for path in then} == expected, measurement["options"]


@runs("plane", "mosaic", "single-dish", "cube", "gains", "two-terms", "stokes")
def test_a_saved_posterior_can_be_drawn_from_and_written_again(run, tmp_path):
    result = brfp_radio.load(run, channel=1 if run.name == "cube" else None)
    stokes_i = result.mean[0] if run.name == "stokes" else result.mean
    assert stokes_i.sum() == pytest.approx(result.summary["flux_jy"], rel=1e-5)
    assert result.samples(1).shape == (1, *result.mean.shape)
    result.summary["settings"] |= {"plot": False, "report": False}
    assert tmp_path / "again.image.fits" in result.write(tmp_path / "again")


@runs("joint-cube")
def test_a_stored_cube_opens_whole(run, tmp_path):
    result = brfp_radio.load(run)
    assert result.samples(1).shape == (1, *result.mean.shape)
    assert result.pv(pa=30) is not None
    written = result.write(tmp_path / run.name)
    stored = sorted(run.parent.glob(f"{run.name}.*"))
    assert {path.name for path in stored} <= {path.name for path in written}
    for path in (each for each in stored if each.suffix == ".fits"):
        np.testing.assert_array_equal(fits.getdata(tmp_path / path.name), fits.getdata(path))


@runs("gains")
def test_a_stored_table_of_gains_still_calibrates(run, tmp_path):
    observe(vis := tmp_path / "miscalibrated.ms")
    miscalibrate(vis)
    settings = {**GRID, "selfcal": "off", "threads": 1}
    raw, calibrated = (brfp_radio.image(vis, **settings, gains=each) for each in (None, run))
    assert calibrated.summary["noise_scale"] == pytest.approx(1, abs=0.1)
    assert raw.summary["noise_scale"] > 2


def test_the_installed_version_is_the_packages_own():
    assert metadata.version("brfp-radio") == brfp_radio.__version__


def test_a_summary_still_repeats_its_run(release, tmp_path):
    observe(tmp_path / "plane.ms")
    brfp("image", "--config", shutil.copy(release / "summary.json", tmp_path), "-o", tmp_path / "b")
    then, now = read(release / "summary.json"), read(tmp_path / "b.json")
    assert {name: now["settings"][name] for name in then["settings"]} == then["settings"]
    assert now["flux_jy"] == pytest.approx(then["flux_jy"], abs=2 * then["flux_std_jy"])
