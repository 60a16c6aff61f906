"""What a cube holds, how far its errors can be trusted, and who can read its files."""

import gc
import json
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from astropy import units
from astropy.io import fits

import brfp_radio
from brfp_radio.io.vis.parts import RowRange
from brfp_radio.results.products import MOMENTS, PRODUCTS
from brfp_radio.results.provenance import beam_from
from scripts.lines import accuracy
from scripts.lines.disc import Disc, write_disc
from tests.support import lines
from tests.support.casa import casatools, run_task
from tests.support.lines import REST_HZ, STEP_HZ, cube_of, line, lsrk_window, track_of, write_line
from tests.support.observing import CENTRE, fingerprint, shifted, write_ms

BLANK, NARROWED, NOISY = 2, 5, 9


@pytest.fixture(scope="module")
def flawed(tmp_path_factory):
    """Twice the stated noise; a channel flagged, one without long baselines, and a noisy one."""
    spw, noise = lsrk_window(13), np.where(np.arange(13) == NOISY, 5, 2)
    rows = track_of(spw, line(sigma_hz=STEP_HZ), noise=noise)
    flag = np.zeros(rows.data.shape, bool)
    flag[:, BLANK] = True
    flag[np.hypot(*rows.uvw_m.T[:2]) > 110, NARROWED] = True
    return write_line(tmp_path_factory.mktemp("flawed") / "a.ms", [spw], [replace(rows, flag=flag)])


@pytest.fixture(scope="module")
def written(flawed):
    result = cube_of(flawed, plot=True, save_posterior=True)
    result.write(flawed.parent / "out")
    return result, flawed.parent


def test_a_flagged_channel_is_blank_with_a_warning(written):
    result, _ = written
    assert np.isnan(result.mean[BLANK]).all()
    assert np.isfinite(np.delete(result.image_std, BLANK, axis=0)).all()
    assert np.isfinite(result.moment0_std).all()
    assert any(each.startswith("Channel 2: blank") for each in result.summary["warnings"])


def test_channels_share_a_noise_scale_unless_theirs_differs(written):
    channels = written[0].summary["channels"]
    shared = [each["noise_scale"] for at, each in enumerate(channels) if at not in (BLANK, NOISY)]
    assert shared == pytest.approx([shared[0]] * 11)
    assert shared[0] == pytest.approx(2, rel=0.1)
    assert channels[NOISY]["noise_scale"] == pytest.approx(5, rel=0.1)
    assert not channels[NOISY]["shares_noise_scale"]


def test_windows_have_their_own_noise_scales(tmp_path):
    windows = [lsrk_window(4), lsrk_window(4, centre_hz=REST_HZ + 4 * STEP_HZ)]
    blocks = [track_of(w, np.zeros_like, noise=1 + 2 * n, window=n) for n, w in enumerate(windows)]
    result = cube_of(write_line(tmp_path / "a.ms", windows, blocks))
    channels = result.summary["channels"]
    assert [each["noise_scale"] for each in channels] == pytest.approx([1] * 4 + [3] * 4, rel=0.1)
    assert all(each["shares_noise_scale"] for each in channels)
    assert (np.abs(result.spectrum) < 2 * result.spectrum_std).all()
    assert "Nothing was detected in any channel" in result.summary["warnings"]


def test_a_channel_is_the_plane_that_its_data_give_alone(flawed):
    """Gains aside: a channel takes those from its cube, and a plane finds its own."""
    cube = cube_of(flawed, start=6, nchan=1, noise_scale=2, selfcal="off")
    plane = brfp_radio.image(flawed, spw="0:6", noise_scale=2, selfcal="off", **lines.GRID)
    for name in ("dirty", "image", "image_std", "pb"):
        ours, theirs = getattr(cube, name)[0], getattr(plane, name)
        np.testing.assert_allclose(ours, theirs, atol=1e-3 * theirs.max(), err_msg=name)


def test_maps_and_spectrum_measure_the_line(written):
    result, folder = written
    width_km_s = STEP_HZ / REST_HZ * 299_792.458
    error = float(result.moment0_std[lines.PIXEL])
    assert result.moment0[lines.PIXEL] == pytest.approx(width_km_s * 2.5066, abs=3 * error)
    assert result.peak_velocity[lines.PIXEL] == pytest.approx(0, abs=0.1 * width_km_s)
    assert np.isnan(result.peak_velocity[0, 0])
    table = np.genfromtxt(folder / "out.spectrum.csv", delimiter=",", names=True)
    np.testing.assert_array_equal(table["flux_std_jy"], result.spectrum_std)
    np.testing.assert_allclose(table["velocity_km_s"], (6 - np.arange(13)) * width_km_s, atol=1e-6)
    assert json.loads((folder / "out.json").read_text()) == result.summary


@pytest.mark.filterwarnings("ignore:'obsfix'", "ignore:Cube is a Stokes cube")
@pytest.mark.parametrize("product", [p for p in PRODUCTS if not p.is_fourier], ids=lambda p: p.name)
def test_spectral_cube_reads_the_beams_and_velocities(written, product):
    result, folder = written
    cube = pytest.importorskip("spectral_cube").SpectralCube.read(folder / f"out{product.suffix}")
    speeds = cube.with_spectral_unit(units.km / units.s, velocity_convention="radio").spectral_axis
    np.testing.assert_allclose(speeds.value, result.velocity_km_s, atol=1e-6)
    assert cube.header["SPECSYS"] == "LSRK"
    ours = getattr(result, product.name.replace("-", "_"))
    np.testing.assert_array_equal(cube.unmasked_data[:].value, ours)
    if product.has_beam:
        assert units.allclose(cube.unmasked_beams.minor, result.beams.minor, rtol=1e-6)
        assert result.beams.minor[NARROWED] > 1.1 * result.beams.minor[0]


def test_casa_reads_the_beams_back(written, tmp_path):
    result, folder = written
    run_task("importfits", tmp_path, fitsimage=folder / "out.image.fits", imagename="cube")
    image = casatools().image()
    image.open(str(tmp_path / "cube"))
    majors = [image.restoringbeam(at, 0)["major"]["value"] for at in range(13)]
    image.close()
    np.testing.assert_allclose(majors, result.beams.major.to_value("arcsec"), rtol=1e-6)


@pytest.mark.skipif(not shutil.which("fitsverify"), reason="needs fitsverify")
def test_files_are_valid_fits(written):
    paths = [written[1] / f"out{product.suffix}" for product in (*PRODUCTS, *MOMENTS)]
    report = subprocess.run(["fitsverify", "-q", "-e", *paths], capture_output=True, text=True)
    assert report.stdout.count("verification OK") == len(paths), report.stdout


def test_a_saved_channel_loads(written):
    result, folder = written
    channel = brfp_radio.load(folder / "out", channel=6)
    np.testing.assert_array_equal(channel.mean, result.mean[6])
    assert channel.flux(pbcor=False)["flux_jy"][0] == pytest.approx(result.spectrum[6], rel=1e-4)


def test_the_common_beam_holds_every_channels(flawed, written):
    common = cube_of(flawed, restoringbeam="common", start=4, nchan=3)
    assert units.allclose(common.beams.major, common.beam.major)
    for own in (written[0].beams[at] for at in (4, 5, 6)):
        assert common.beam.deconvolve(own).major < own.major
    assert common.beam.sr < 1.05 * written[0].beams[NARROWED].sr


@pytest.mark.filterwarnings("ignore:'obsfix'", "ignore:Cube is a Stokes cube")
def test_a_round_beam_is_written_in_the_header(flawed, tmp_path):
    cube_of(flawed, restoringbeam="2arcsec", start=1, nchan=2).write(tmp_path / "out")
    assert len(fits.info(tmp_path / "out.image.fits", output=False)) == 1
    cube = pytest.importorskip("spectral_cube").SpectralCube.read(tmp_path / "out.image.fits")
    assert units.allclose([cube.beam.major, cube.beam.minor], 2 * units.arcsec)


def test_the_continuum_is_subtracted_and_its_noise_counted(tmp_path):
    spw, alone = lsrk_window(13), line(sigma_hz=0.7 * STEP_HZ)
    rows = track_of(spw, lambda hertz: alone(hertz) + 3 + 0.1 * (hertz - REST_HZ) / STEP_HZ)
    path = write_line(tmp_path / "a.ms", [spw], [rows])
    before = fingerprint(path)
    result = cube_of(path, spw="0:4~8", continuum_spw="0:0~1;11~12", noise_scale=1)
    assert fingerprint(path) == before
    np.testing.assert_allclose(
        lines.on_source(result.dirty), alone(spw.frequency_hz[4:9]), atol=0.03
    )
    noise = result.summary["channels"][2]["map_noise_jy_per_beam"]
    assert noise == pytest.approx(0.01 * np.sqrt(1 + 1 / 4), rel=1e-3)
    independent = (
        np.linalg.norm(result.spectrum_std) * -result.summary["spectral_axis"]["step_km_s"]
    )
    assert result.summary["integrated_flux_std_jy_km_s"] > 1.25 * independent


@pytest.mark.parametrize(("interpolation", "expected"), [("linear", 0.5), ("nearest", 0.0)])
def test_regridding_keeps_the_noise_of_a_sum(tmp_path, interpolation, expected):
    spw = lsrk_window(21)
    path = write_line(tmp_path / "a.ms", [spw], [track_of(spw, np.zeros_like)])
    between = f"{spw.frequency_hz[0] + 0.49 * STEP_HZ}Hz"
    result = cube_of(path, start=between, nchan=20, imsize=64, interpolation=interpolation)
    assert result.summary["noise_scale"] == pytest.approx(1, abs=0.06)
    by_lag = result.summary["channel_correlation"]
    assert by_lag == pytest.approx([expected, 0, 0], abs=0.05)
    stated = result.summary["map_noise_jy_per_beam"] * np.sqrt(20 + 2 * 19 * by_lag[0])
    assert stated == pytest.approx(0.01 * np.sqrt(20), rel=0.07)


def test_a_line_too_faint_for_single_channels_is_found_or_else_warned_of(tmp_path):
    spw = lsrk_window(24)
    rows = track_of(spw, lambda hertz: np.full(hertz.shape, 0.022))
    path = write_line(tmp_path / "a.ms", [spw], [rows])
    joint = cube_of(path, imsize=64, noise_scale=1)
    assert joint.summary["detected"]
    assert np.mean(joint.image[:, 34, 29]) == pytest.approx(0.022, rel=0.25)
    assert not any("residuals add up" in each for each in joint.summary["warnings"])
    apart = cube_of(path, imsize=64, noise_scale=1, spectral_prior="independent")
    assert any("wider --width" in each for each in apart.summary["warnings"])


def test_the_data_are_read_once_and_the_temporary_folder_goes(flawed, monkeypatch, tmp_path):
    reads, chunks = [], RowRange.chunks
    monkeypatch.setattr(RowRange, "chunks", lambda part: reads.append(part) or chunks(part))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    result = cube_of(flawed, start=5, nchan=3)
    assert [len(part.plan.streams[0].channels) for part in reads] in ([3], [4], [5])
    image, total = result.image, result.image.sum()
    assert any(tmp_path.iterdir())
    del result
    gc.collect()
    assert not any(tmp_path.iterdir())
    assert image.sum() == total


def test_a_cube_is_cross_validated_as_its_planes_are_alone(tmp_path):
    path, settings = write_line(tmp_path / "a.ms", [lsrk_window(2)]), {"noise_scale": 1}
    cube = cube_of(path, cross_validate=True, **settings).summary
    plane = brfp_radio.image(path, spw="0:0", cross_validate=True, **lines.GRID, **settings)
    first, second = (each["cross_validation"] for each in cube["channels"])
    assert first == pytest.approx(plane.summary["cross_validation"], rel=1e-3)
    assert cube["cross_validation"] == pytest.approx(
        {key: (first[key] + second[key]) / 2 for key in first}
        | {"n_held_out": 2 * first["n_held_out"]}
    )


def test_a_mosaic_cube_is_the_plane_that_its_data_give_alone(tmp_path):
    spw, fields = lsrk_window(2), [("a", CENTRE), ("a", shifted(CENTRE, 8, 0))]
    blocks = [
        track_of(spw, line(peak_jy=0.15), seed=at, centre=centre, field=at)
        for at, (_, centre) in enumerate(fields)
    ]
    path = write_ms(tmp_path / "a.ms", [spw], blocks, fields, layout=lines.LAYOUT)
    settings = {"imsize": 64, "cell": "0.4arcsec", "noise_scale": 1}
    cube, plane = cube_of(path, nchan=1, **settings), brfp_radio.image(path, spw="0:0", **settings)
    assert cube.summary["channels"][0]["pbcor_flux_jy"] > 0
    for ours, theirs in ((cube.image[0], plane.image), (cube.pb[0], plane.pb)):
        np.testing.assert_allclose(ours, theirs, atol=1e-3 * np.nanmax(theirs))


@pytest.fixture(scope="module")
def disc(tmp_path_factory):
    disc, path = (
        Disc(side=64, radius_arcsec=2.56, n_channels=8, span_km_s=8),
        tmp_path_factory.mktemp("disc") / "d.ms",
    )
    write_disc(path, disc)
    return disc, path, accuracy.imaged(disc, path)


@pytest.mark.parametrize("what", ["pixels", "cube", "integrated"])
def test_intervals_hold_on_a_rotating_disc(disc, what):
    assert 0.90 <= accuracy.coverage(disc[0], disc[2])[what] <= 0.995


def test_a_rotating_disc_is_closer_to_the_truth_than_tcleans(disc):
    casatools()
    disc, path, result = disc
    peer = accuracy.tclean(disc, path, beam_from(result.summary["beam"]))
    assert min(accuracy.gains(disc, result, *peer[:2]).values()) > 1
