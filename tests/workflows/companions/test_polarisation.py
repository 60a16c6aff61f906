"""Stokes Q, U and V, from the data to the files."""

import json
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS

import brfp_radio
from brfp_radio.cli.main import run
from brfp_radio.errors import InputError
from brfp_radio.io.images.fits import ImageMetadata, SpectralAxis, sky_header
from brfp_radio.io.vis.open import open_observation
from brfp_radio.settings.selection import Selection
from tests.support import casa, mosaics
from tests.support.companions import (
    CIRCULAR,
    LINEAR,
    ONE_FIELD,
    at_beam,
    circle,
    image,
    observe,
    pixel,
    rms,
)
from tests.support.mosaics import blob
from tests.support.observing import CENTRE

# A disc that is 10% polarised at 30°, and a point that is 25% polarised at −60°, with some V.
DISC, POINT = (4.8, 3.6), (-7.2, -4.8)
SKY = np.multiply.outer([1, 0.05, 0.0866, 0], blob(2.0, *DISC, 2.5)) + np.multiply.outer(
    [1, -0.125, -0.2165, -0.2], blob(0.5, *POINT, 0)
)


def errors_of(result, sky=SKY):
    """Of Q, U and V on the sources, over their standard deviations."""
    truth = at_beam(sky * result.pb[0], result.summary)
    return ((result.image - truth) / result.image_std)[1:, truth[0] > 0.1 * truth[0].max()]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("polarised")
    result = image(observe(folder / "data.ms", lambda _: SKY), stokes="IQUV", samples=3, plot=True)
    result.write(folder / "run")
    return result, folder


def test_each_source_has_its_own_polarisation(finished):
    result, _ = finished
    assert rms(errors_of(result)) < 1.5
    for place, fraction, angle in [(DISC, 0.1, 30), (POINT, 0.25, -60)]:
        at = pixel(*place)
        assert abs(result.pol_fraction[at] - fraction) < 3 * result.pol_fraction_std[at] < 0.03
        assert abs(result.pol_angle[at] - angle) < 3 * result.pol_angle_std[at] < 4
    assert np.isnan([result.pol_angle[2, 2], result.pol_fraction[2, 2]]).all()
    truth, noise = (
        at_beam(SKY * result.pb[0], result.summary),
        result.summary["map_noise_jy_per_beam"],
    )
    assert np.abs(result.clean - truth)[1:].max() < 6 * noise
    assert rms(result.residual[1:]) == pytest.approx(noise, rel=0.2)


def test_the_files_have_a_stokes_axis(finished):
    result, folder = finished
    for name in ("image", "psf", "clean", "image-std-pbcor"):
        data, header = fits.getdata(folder / f"run.{name}.fits", header=True)
        assert data.shape == (4, 1, 48, 60)
        assert list(WCS(header, fix=False).sub([4]).pixel_to_world(range(4)).symbol) == [*"IQUV"]
        np.testing.assert_array_equal(data[:, 0], getattr(result, name.replace("-", "_")))
    assert fits.getdata(folder / "run.pol-angle.fits").shape == (1, 1, 48, 60)
    np.testing.assert_array_equal(fits.getdata(folder / "run.samples.fits"), result.samples(3))
    assert "Polarised fraction" in [axes.get_title("left") for axes in result.figure().axes]


def test_the_ticks_lie_at_the_angle(finished):
    (line,) = finished[0].figure().axes[3].lines
    ends = line.get_xydata().reshape(-1, 3, 2)[:, :2]
    for place, angle in [(DISC, 30), (POINT, -60)]:
        first, last = ends[np.linalg.norm(ends.mean(axis=1) - place, axis=1).argmin()]
        assert np.degrees(np.arctan2(*(last - first))) == pytest.approx(angle, abs=3)
    assert np.linalg.norm(ends.mean(axis=1) - DISC, axis=1).min() < 1.3


def test_regions_have_their_polarisation_before_and_after_saving(finished, capsys):
    result, folder = finished
    (live,) = result.flux(circle(*POINT, 5))
    for key, unit, value in [
        ("v", "_jy", -0.1),
        ("pol_fraction", "", 0.25),
        ("pol_angle", "_deg", -60),
    ]:
        assert abs(live[key + unit] - value) < 3 * live[f"{key}_std{unit}"] < 0.4 * abs(value)
    assert run(["flux", str(folder / "run"), "--region", circle(*POINT, 5), "--json"]) == 0
    (loaded,) = json.loads(capsys.readouterr().out)["regions"]
    for key in ("q_jy", "u_std_jy", "pol_angle_deg", "pol_fraction_std"):
        assert loaded[key] == pytest.approx(live[key], rel=1e-3)
    assert run(["flux", str(folder / "run")]) == 0
    assert capsys.readouterr().out.split("\n")[0].split()[-5:] == [*"QUV", "Fraction", "Angle"]


def test_the_draws_scatter_as_the_errors_say(finished):
    result, _ = finished
    scatter = at_beam(result.samples(100), result.summary).std(axis=0) / result.image_std
    assert np.median(scatter[1:, result.image[0] > 0.05], axis=1) == pytest.approx(1, abs=0.2)


def test_the_saved_model_has_every_hand(finished, tmp_path):
    _, folder = finished
    brfp_radio.load(folder / "run").save_model(tmp_path / "model.ms")
    columns = [
        next(replace(part, is_polarised=True).chunks() for part in observation.parts)
        for column in ("data", "model")
        for observation in [
            open_observation(tmp_path / "model.ms", Selection(stokes="IQUV", datacolumn=column))
        ]
    ]
    for data, model in zip(*columns, strict=True):
        assert rms(abs(data.values)) > 0.05
        assert rms(abs(data.values - model.values)) == pytest.approx(0.02 * 2**0.5, rel=0.1)


@pytest.mark.parametrize("hands", [LINEAR, CIRCULAR], ids=["linear", "circular"])
def test_the_dirty_images_are_tcleans(tmp_path, hands):
    path = observe(tmp_path / "data.ms", lambda _: SKY, hands=hands)
    casa.casatools()
    ours = image(path, stokes="IQUV", imsize=96, cell="0.6arcsec")
    options = {"imsize": 96, "cell": "0.6arcsec", "pblimit": -1e-6}
    casa.run_task("tclean", tmp_path, vis=path, imagename="t", stokes="IQUV", niter=0, **options)
    casa.run_task("exportfits", tmp_path, imagename="t.residual", fitsimage="t.fits")
    for mine, theirs in zip(ours.dirty, fits.getdata(tmp_path / "t.fits").squeeze(), strict=True):
        assert np.abs(mine - theirs).max() < 0.01 * np.abs(theirs).max()


def test_the_angle_of_3c111_is_difmaps(shared):
    path = shared("data/3c111-vlba-polarised.uvfits")
    q, u = (
        fits.getdata(shared(f"reference/{path.stem}.difmap-{s}.fits.gz")).squeeze() for s in "qu"
    )
    row, column = np.unravel_index(np.hypot(q, u).argmax(), q.shape)
    options = {"imsize": 128, "cell": "0.06mas", "restoringbeam": "0.489mas,0.261mas,-25.7deg"}
    result = brfp_radio.image(path, stokes="QU", selfcal="off", plot=False, **options)
    at = 64 + round((row - 256) / 3), 64 + round((column - 255) / 3)
    angle = np.degrees(np.arctan2(u[row, column], q[row, column])) / 2
    assert result.pol_angle[at] == pytest.approx(angle, abs=5)
    assert result.pol_intensity[at] == pytest.approx(np.hypot(q, u).max(), rel=0.1)


def test_polarisation_is_found_where_stokes_i_is_resolved_out(tmp_path):
    sky = SKY + np.multiply.outer([0, -1, 0.5, 0], blob(0.15, -6, 8, 2))
    result = image(observe(tmp_path / "data.ms", lambda _: sky), stokes="IQU")
    result.write(tmp_path / "run")
    at, truth = pixel(-6, 8), at_beam(sky * result.pb[0], result.summary)
    error, std = abs(result.image - truth[:3])[1:, *at], result.image_std[1:, *at]
    assert (error < 3 * std).all()
    assert (4 * std < abs(truth[1:3, *at])).all()
    live, loaded = (
        each.flux(circle(-6, 8, 6))[0] for each in (result, brfp_radio.load(tmp_path / "run"))
    )
    assert abs(live["q_jy"] + 0.15) < 3 * live["q_std_jy"] < 0.15
    assert loaded["q_std_jy"] == pytest.approx(live["q_std_jy"], rel=1e-3)


def test_a_mosaic_with_gain_errors(tmp_path):
    errors = np.random.default_rng(2).normal(size=(12, 2)) @ [0.05, 0.15j]
    array, gains = mosaics.Array(noise_jy=0.005), np.exp(errors - errors.mean())
    path = observe(tmp_path / "data.ms", lambda _: SKY, array, CIRCULAR, gains=gains)
    result = image(path, stokes="IQUV")
    noise = result.summary["map_noise_jy_per_beam"]
    assert rms(errors_of(result)) < 1.5
    assert rms(result.residual[1:]) < 1.2 * noise < rms(result.clean_residual[1:])


def test_a_cube_has_each_channels_polarisation(tmp_path):
    array = replace(ONE_FIELD, frequency_hz=(230e9, 230.001e9, 230.002e9))
    factors = {230e9: [1, 1, 1, 1], 230.001e9: [0, 0, 0, 0], 230.002e9: [1, -1, -1, -1]}
    path = observe(tmp_path / "data.ms", lambda hz: SKY * np.reshape(factors[hz], (4, 1, 1)), array)
    cube = image(path, stokes="IQU", specmode="cubedata", save_posterior=True, plot=True)
    cube.write(tmp_path / "cube")
    assert cube.pol_angle[:, *pixel(*DISC)] == pytest.approx([30, np.nan, -60], abs=2, nan_ok=True)
    with fits.open(tmp_path / "cube.image.fits") as file:
        np.testing.assert_array_equal(file[0].data, cube.image)
        assert file["BEAMS"].data["POL"].tolist() == [0, 0, 0, 1, 1, 1, 2, 2, 2]
    assert cube.psf.shape == cube.image.shape == (3, 3, 48, 60)
    (last,) = brfp_radio.load(tmp_path / "cube", channel=2).flux(circle(*POINT, 5))
    assert last["pol_angle_deg"] == pytest.approx(30, abs=2)
    alone = image(path, stokes="V", specmode="cubedata", selfcal="off")
    assert alone.image_pbcor[:, *pixel(*POINT)] == pytest.approx([-0.1, 0, 0.1], abs=0.01)
    assert alone.pol_angle is None


def test_two_circular_hands_give_v_and_nothing_else(tmp_path):
    path = observe(tmp_path / "data.ms", lambda _: SKY, hands=("RR", "LL"))
    image(path, stokes="IV").write(tmp_path / "run")
    data, header = fits.getdata(tmp_path / "run.image-pbcor.fits", header=True)
    assert (header["CRVAL4"], header["CDELT4"]) == (1, 3)
    assert data[1, 0, *pixel(*POINT)] == pytest.approx(-0.1, abs=0.01)
    with pytest.raises(InputError, match=r"only RR, LL, .* Stokes Q, U: .* Choose --stokes IV\."):
        image(path, stokes="IQUV")


def test_data_without_cross_hands_are_refused(tmp_path):
    path = observe(tmp_path / "data.ms", lambda _: SKY, hands=("XX", "YY"))
    with pytest.raises(InputError, match=r"cross hands .* Choose --stokes I\."):
        image(path, stokes="Q")
    np.savetxt(tmp_path / "table.txt", np.ones((9, 5)))
    with pytest.raises(InputError, match="one value a row"):
        image(tmp_path / "table.txt", stokes="IQU", phasecenter=None)


def test_a_bad_cross_hand_loses_the_sample_in_every_plane(tmp_path):
    def spoil(data):
        data[::3, :, 1] = np.nan

    result = image(observe(tmp_path / "data.ms", lambda _: SKY, edit=spoil), stokes="IQUV")
    assert result.summary["n_visibilities"] == 264 * 2 / 3
    assert rms(errors_of(result)) < 1.5


@pytest.mark.parametrize("feeds", ["linear", "circular"])
def test_a_polarised_sky_is_simulated(tmp_path, feeds):
    axis = SpectralAxis(first_hz=230e9, step_hz=1e9)
    metadata = ImageMetadata(grid=mosaics.GRID, centre=CENTRE, spectral=axis, stokes="IQUV")
    sky = np.multiply.outer([1, 0.1, -0.2, 0.3], blob(1, *DISC, 0))
    fits.writeto(tmp_path / "sky.fits", sky[:, None], sky_header(metadata, "Jy/pixel"))
    options = [
        "--layout",
        "seven-metre",
        "--feeds",
        feeds,
        "--duration",
        "10min",
        "--noise",
        "10mJy",
    ]
    assert (
        run(["simulate", str(tmp_path / "sky.fits"), "-o", str(tmp_path / "a.ms"), *options]) == 0
    )
    result = image(tmp_path / "a.ms", stokes="IQUV")
    assert result.dirty[:, *pixel(*DISC)] == pytest.approx([1, 0.1, -0.2, 0.3], abs=0.003)
