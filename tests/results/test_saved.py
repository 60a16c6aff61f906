import json
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

import brfp_radio
from brfp_radio import InputError
from brfp_radio.cli.main import run
from brfp_radio.results.products import PRODUCTS
from tests.support import runs
from tests.support.point_sources import Scene
from tests.support.runs import circle_at

# Never make these again: every release must read them as they are.
KEPT = Path(__file__).parents[1] / "data"
PLANE = KEPT / "format-1-plane.posterior.npz"


@pytest.mark.parametrize(
    ("name", "regions", "flux_jy", "std_jy"),
    [
        ("plane", "circle(7,18,4.5); box(8,18,1,1)", 0.5015611, [0.00336538, 0.0171547]),
        ("mosaic", "circle(9,16,5); box(10,16,1,1)", 0.99846, [0.00471647, 0.0081488]),
    ],
)
def test_format_1_gives_what_the_run_that_wrote_it_gave(name, regions, flux_jy, std_jy, tmp_path):
    result = brfp_radio.load(KEPT / f"format-1-{name}")
    table = result.flux(regions)
    assert table["flux_jy"][0] == pytest.approx(flux_jy, rel=1e-5)
    assert list(table["flux_std_jy"]) == pytest.approx(std_jy, rel=1e-3)
    assert result.mean.sum() == pytest.approx(result.summary["flux_jy"], rel=1e-5)
    assert tmp_path / "again.image.fits" in result.write(tmp_path / "again")


@pytest.mark.parametrize(
    ("scene", "prior"),
    [(None, "adaptive"), (None, "stationary"), (Scene(sources=(), seed=1), "adaptive")],
    ids=["adaptive", "stationary", "empty"],
)
def test_a_result_is_restored_without_its_visibilities(tmp_path, scene, prior):
    made = runs.two_sources(tmp_path, scene, prior=prior, imsize="40,32", cell="0.2arcsec")
    (tmp_path / "data.ms").rename(tmp_path / "gone")
    loaded = brfp_radio.load(tmp_path / "run")
    assert loaded.summary == made.summary
    assert loaded.beam == made.beam
    np.testing.assert_allclose(loaded.samples(2), made.samples(2), atol=1e-6)
    loaded.write(tmp_path / "again")
    for product in PRODUCTS:
        ours, theirs = (tmp_path / (prefix + product.suffix) for prefix in ("run", "again"))
        assert fits.FITSDiff(ours, theirs, rtol=1e-12).identical


def test_a_run_is_found_by_any_of_its_names(tmp_path):
    brfp_radio.load(PLANE).write(tmp_path / "run")
    for name in ("run", "run.", "run.json", "run.image-std.fits", "run.posterior.npz"):
        assert brfp_radio.load(tmp_path / name).summary["target"] == "Target"
    (tmp_path / "run.posterior.npz").rename(tmp_path / "renamed.npz")
    assert brfp_radio.load(tmp_path / "renamed.npz").mean.shape == (24, 32)
    with pytest.raises(InputError, match="repeat it with --save-posterior"):
        brfp_radio.load(tmp_path / "run")
    with pytest.raises(InputError, match="does not exist"):
        brfp_radio.load(tmp_path / "other")


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("format_version", np.array(4), "has format 4.*upgrade"),
        ("format_version", None, "not a posterior"),
        ("summary", np.array({"pickled": True}), "damaged"),
        ("metadata", np.array(b"{}"), "damaged"),
        ("0/images/mean", np.zeros((3, 3)), "damaged"),
        ("0/images/pb", None, "damaged"),
        ("0/posterior/prior_std", np.ones(2), "damaged"),
        ("0/posterior/background", np.array([np.nan, 1]), "damaged"),
        ("0/posterior/likelihood/psf", None, "damaged"),
    ],
)
def test_a_newer_or_altered_file_is_explained(tmp_path, name, value, message):
    with np.load(PLANE) as file:
        arrays = {
            key: each for key, each in (dict(file) | {name: value}).items() if each is not None
        }
    np.savez(tmp_path / "run.posterior.npz", **arrays)
    with pytest.raises(InputError, match=message):
        brfp_radio.load(tmp_path / "run").flux()


def test_a_file_that_is_cut_short_or_corrupted_is_never_misread(tmp_path):
    whole, rng = PLANE.read_bytes(), np.random.default_rng(0)
    expected = brfp_radio.load(PLANE).flux()["flux_std_jy"][0]
    for at in [0, *rng.integers(len(whole), size=12)]:
        for data in (whole[:at], whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :]):
            (tmp_path / "run.posterior.npz").write_bytes(data)
            try:
                outcome = brfp_radio.load(tmp_path / "run").flux()["flux_std_jy"][0]
            except InputError as error:
                outcome = "damaged" in str(error)
            assert outcome is True or outcome == expected


def test_a_cube_gives_each_channel_and_a_spectrum(tmp_path, capsys):
    scene = Scene(frequency_hz=(230e9, 230.1e9), spectral_index=-1000)
    vis, prefix = scene.write(tmp_path / "line.ms"), str(tmp_path / "cube")
    settings = {"imsize": 40, "cell": "0.2arcsec", "plot": False, "outframe": "TOPO"}
    cube = brfp_radio.image(vis, specmode="cube", save_posterior=True, **settings)
    cube.write(prefix)
    np.testing.assert_array_equal(brfp_radio.load(prefix).image, cube.image)
    with pytest.raises(InputError, match="lacks channel 2"):
        brfp_radio.load(prefix, channel=2)
    second = brfp_radio.load(prefix, channel=1)
    np.testing.assert_array_equal(second.image, cube.image[1])
    assert second.summary["frequency_hz"] == pytest.approx(230.1e9, rel=1e-9)
    assert "<h4>Target</h4>" in second._repr_html_()
    assert run(["flux", prefix, "--region", circle_at(2, 1, 1), "--no-pbcor", "--json"]) == 0
    channels = json.loads(capsys.readouterr().out)["channels"]
    assert run(["flux", prefix, "--region", "circle(1,1,5)"]) == 0
    assert capsys.readouterr().err.count("reaches past the image") == 1
    fluxes = [each["regions"][0]["flux_jy"] for each in channels]
    assert fluxes == pytest.approx([0.5, 0.5 * (230.1 / 230) ** -1000], abs=0.015)
    # Release 0.1 wrote no such file.
    (tmp_path / "cube.cube.npz").unlink()
    with pytest.raises(InputError, match=r"cube of 2 channels.*channel=N"):
        brfp_radio.load(prefix)
