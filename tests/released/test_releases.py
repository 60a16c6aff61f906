"""What each release promised still holds. Mend the code, and never the files of a release."""

import json
import shutil

import pytest

import brfp_radio
from tests.released.compatibility import breaks
from tests.released.interface import describe
from tests.released.observations import brfp, fluxes_of, observe
from tests.released.pin import KINDS, RELEASES


@pytest.fixture(params=sorted(RELEASES.iterdir()), ids=lambda folder: folder.name)
def release(request):
    return request.param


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
    broken = list(breaks(read(release / "interface.json"), interface))
    assert not broken, "\n".join(broken)


def test_bad_input_is_still_a_value_error():
    assert issubclass(brfp_radio.InputError, ValueError)


@pytest.mark.parametrize("kind", KINDS)
def test_a_saved_posterior_gives_the_same_fluxes_and_errors(release, kind):
    for measurement in read(release / "fluxes.json")[kind]:
        then = leaves(measurement["printed"])
        now = leaves(fluxes_of(release / kind, *measurement["options"]))
        expected = {path: about(path, value) for path, value in then.items()}
        assert {path: now[path] for path in then} == expected, measurement["options"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_saved_posterior_can_be_drawn_from_and_written_again(release, kind, tmp_path):
    result = brfp_radio.load(release / kind, channel=1 if kind == "cube" else None)
    assert result.mean.sum() == pytest.approx(result.summary["flux_jy"], rel=1e-5)
    assert result.samples(1).shape == (1, *result.mean.shape)
    result.summary["settings"] |= {"plot": False, "report": False}
    assert tmp_path / "again.image.fits" in result.write(tmp_path / "again")


def test_a_summary_still_repeats_its_run(release, tmp_path):
    observe(tmp_path / "plane.ms")
    brfp("image", "--config", shutil.copy(release / "summary.json", tmp_path), "-o", tmp_path / "b")
    then, now = read(release / "summary.json"), read(tmp_path / "b.json")
    assert {name: now["settings"][name] for name in then["settings"]} == then["settings"]
    assert now["flux_jy"] == pytest.approx(then["flux_jy"], abs=2 * then["flux_std_jy"])
