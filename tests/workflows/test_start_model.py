"""A start model says where emission may be, and never how much there is."""

import numpy as np
import pytest
from astropy.io import fits

import brfp_radio
from brfp_radio.io.images.fits import ImageMetadata, SpectralAxis, sky_header, write_image
from brfp_radio.io.images.start_model import read_start_model
from brfp_radio.measure.grid import ARCSEC, Grid
from tests.support import gains, lines, observing

AXIS = SpectralAxis(first_hz=lines.REST_HZ, step_hz=lines.STEP_HZ, frame="LSRK")
OPTIONS = {"plot": False, "threads": 1, **lines.GRID}


def metadata_of(side, cell_arcsec, axis=AXIS):
    grid = Grid(ny=side, nx=side, cell_rad=cell_arcsec * ARCSEC)
    return ImageMetadata(grid=grid, centre=observing.CENTRE, spectral=axis)


def write_model(path, sky, cell_arcsec=0.3, axis=AXIS):
    write_image(path, sky, sky_header(metadata_of(sky.shape[-1], cell_arcsec, axis), "Jy/pixel"))
    return path


def point(flux_jy, pixel=lines.PIXEL):
    sky = np.zeros((32, 32))
    sky[pixel] = flux_jy
    return sky


def observed(path, flux_jy, channels=1):
    window = lines.lsrk_window(channels)
    return lines.write_line(path, [window], [lines.track(window, flux_jy=flux_jy)])


@pytest.mark.parametrize(("side", "cell"), [(96, 0.1), (32, 0.3), (24, 0.45), (14, 0.8)])
def test_a_model_keeps_its_flux_and_place_on_other_pixels(tmp_path, side, cell):
    offsets = (np.arange(side) - side // 2) * cell
    sky = np.exp(-((offsets[:, None] - 0.9) ** 2 + (offsets + 0.6) ** 2) / 2)
    path = write_model(tmp_path / "model.fits", sky / sky.sum(), cell)
    (read,) = read_start_model(path, metadata_of(32, 0.3), AXIS)
    assert read.sum() == pytest.approx(1, rel=0.05)
    centre = (np.indices(read.shape) * read).sum(axis=(1, 2)) / read.sum()
    assert centre == pytest.approx([19, 14], abs=0.3)


def test_each_channel_takes_its_own_plane(tmp_path):
    theirs = SpectralAxis(first_hz=230.002e9, step_hz=-1e6, n_channels=2, frame="LSRK")
    path = write_model(tmp_path / "model.fits", np.array([point(1), point(2)]), axis=theirs)
    ours = SpectralAxis(first_hz=229.9998e9, step_hz=1.1e6, n_channels=4, frame="LSRK")
    models = read_start_model(path, metadata_of(32, 0.3, ours), ours)
    assert [each is not None and each.sum() for each in models] == [False, 2, 1, False]


@pytest.mark.parametrize("nothing", [0.0, np.nan])
def test_a_channel_that_is_empty_or_blank_has_no_model(tmp_path, nothing):
    axis = SpectralAxis(first_hz=230e9, step_hz=1e6, n_channels=2, frame="LSRK")
    planes = np.array([point(0) + nothing, point(2)])
    path = write_model(tmp_path / "model.fits", planes, axis=axis)
    empty, full = read_start_model(path, metadata_of(32, 0.3, axis), axis)
    assert empty is None
    assert full.sum() == 2


def test_an_empty_model_is_warned_of_and_changes_nothing(tmp_path):
    vis, model = observed(tmp_path / "a.ms", 0.5), write_model(tmp_path / "model.fits", point(0))
    result = brfp_radio.image(vis, **OPTIONS, startmodel=model)
    assert [each for each in result.summary["warnings"] if "is empty" in each]
    assert result.mean == pytest.approx(brfp_radio.image(vis, **OPTIONS).mean)


@pytest.mark.parametrize("settings", [{}, {"specmode": "cube"}])
def test_a_hint_finds_what_is_too_faint_alone_but_adds_no_flux(tmp_path, settings):
    vis, empty = observed(tmp_path / "a.ms", 0.02, channels=3), (6, 24)
    model = write_model(tmp_path / "model.fits", point(0.02) + point(1.0, empty))
    plain = brfp_radio.image(vis, **OPTIONS, **settings)
    hinted = brfp_radio.image(vis, **OPTIONS, **settings, startmodel=model)
    on_source = [np.mean(each.image[(..., *lines.PIXEL)]) for each in (plain, hinted)]
    assert on_source[0] < 0.005 < on_source[1] < 0.035
    assert (np.abs(hinted.image / hinted.image_std)[(..., *empty)] < 3).all()
    assert not [each for each in hinted.summary["warnings"] if "startmodel" in each]


def test_flux_that_no_baseline_sees_is_warned_of(tmp_path):
    vis, wide = observed(tmp_path / "a.ms", 0.5), gains.blob(24, 24, 12)
    model = write_model(tmp_path / "model.fits", 3 * wide, cell_arcsec=1.0)
    result = brfp_radio.image(vis, **OPTIONS | {"imsize": 128}, startmodel=model)
    (warning,) = (each for each in result.summary["warnings"] if "startmodel" in each)
    assert "single_dish" in warning
    assert result.image.max() == pytest.approx(0.5, abs=0.04)


def test_an_image_that_is_no_model_is_refused(tmp_path):
    model = write_model(tmp_path / "model.fits", point(1.0))
    fits.setval(model, "BUNIT", value="km/s")
    with pytest.raises(brfp_radio.InputError, match=r"--startmodel .* BUNIT"):
        brfp_radio.image(observed(tmp_path / "a.ms", 0.5), **OPTIONS, startmodel=model)
