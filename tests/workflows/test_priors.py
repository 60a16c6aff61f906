"""What users tell the prior (--mask), and ask of it (--sensitivity)."""

import numpy as np
import pytest
from astropy.io import fits

import brfp_radio
from brfp_radio import InputError
from brfp_radio.cli.commands.image import closing_table
from brfp_radio.workflows.checks.sensitivity import warn_if_sensitive
from tests.support import runs
from tests.support.point_sources import Scene

BOTH = f"{runs.circle_at(2.0, 1.0, 1.2)}\n{runs.circle_at(-1.5, -0.5, 1.2)}"
CUBE = {"specmode": "cubedata", "selfcal": "off"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("priors")
    runs.two_sources(folder)
    Scene(sources=runs.SOURCES, frequency_hz=(230e9, 230.1e9)).write(folder / "cube.ms")
    return folder


def image(vis, **settings):
    return brfp_radio.image(vis, **runs.SETTINGS | settings)


def test_regions_their_file_and_an_image_of_them_are_one_mask(folder):
    (folder / "both.reg").write_text(BOTH)
    text, file = (image(folder / "data.ms", mask=each) for each in (BOTH, folder / "both.reg"))
    np.testing.assert_array_equal(text.mean, file.mean)
    assert text.summary["flux_jy"] == pytest.approx(0.7, abs=0.01)
    pictured = image(folder / "data.ms", mask=folder / "run.mask.fits")
    assert pictured.summary["flux_jy"] == pytest.approx(0.7, abs=0.01)


def test_a_mask_image_on_another_grid_is_placed_by_its_coordinates(folder, tmp_path):
    with fits.open(folder / "run.mask.fits") as file:
        data, header = file[0].data[..., :32].copy(), file[0].header
    header["CRPIX1"] -= 5
    fits.writeto(tmp_path / "east.fits.gz", data[..., 5:], header)
    result = image(folder / "data.ms", mask=tmp_path / "east.fits.gz")
    assert result.mean[:, :32].sum() == pytest.approx(0.5, abs=0.1)
    assert abs(result.mean[:, 38:].sum()) < 0.005
    assert not result.summary["explains_data"]
    assert any("a wider --mask" in each for each in result.summary["warnings"])


def test_each_channel_takes_its_own_plane_of_a_cubes_mask(folder, tmp_path):
    image(folder / "cube.ms", **CUBE).write(tmp_path / "first")
    with fits.open(tmp_path / "first.mask.fits", "update") as file:
        file[0].data[0, 1] = 0
    masked = image(folder / "cube.ms", mask=tmp_path / "first.mask.fits", **CUBE)
    fluxes = [each["flux_jy"] for each in masked.summary["channels"]]
    assert fluxes == pytest.approx([0.7, 0], abs=0.02)


@pytest.mark.parametrize(
    ("mask", "message"),
    [
        (runs.circle_at(60, 0, 1), "covers no pixel"),
        ("image; point(20, 20)", "draw a circle"),
        ("{}/run.image.fits", "is not a mask"),
        ("{}/data.ms/ANTENNA/nothing", "nothing"),
        ("{}", "not a CASA image"),
    ],
)
def test_what_is_no_mask_is_refused(folder, mask, message):
    with pytest.raises(InputError, match=message):
        image(folder / "data.ms", mask=mask.format(folder))


def test_plain_sources_hardly_move_under_other_priors(folder):
    summary = image(folder / "data.ms", sensitivity=True).summary
    assert len(summary["sensitivity"]) == 5
    for each in summary["sensitivity"]:
        shift = (each["flux_jy"] - summary["source_flux_jy"]) / summary["source_flux_std_jy"]
        assert each["flux_shift_sigmas"] == pytest.approx(shift)
        assert abs(shift) < 1
        assert each["image_shift_sigmas"] < min(1, each["largest_shift_sigmas"] + 1e-9)
    assert any(each["image_shift_sigmas"] > 1e-3 for each in summary["sensitivity"])
    assert any(line.startswith("smoother") for line in closing_table(summary))
    assert summary["warnings"] == []


def test_a_cubes_shifts_are_those_of_its_channels_together(folder):
    summary = image(folder / "cube.ms", sensitivity=True, **CUBE).summary
    own = [channel["sensitivity"][2]["flux_jy"] for channel in summary["channels"]]
    assert summary["sensitivity"][2]["flux_jy"] == pytest.approx(sum(own))


def test_a_large_shift_is_warned_of(caplog):
    warn_if_sensitive([{"prior": "smoother", "flux_shift_sigmas": -3.0, "image_shift_sigmas": 1.0}])
    assert [each.getMessage()[:27] for each in caplog.records] == ["The flux rests on the prior"]
