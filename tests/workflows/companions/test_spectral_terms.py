"""The spectral index and its curvature, from the data to the files."""

import json
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits

import brfp_radio
from brfp_radio.cli.main import run
from brfp_radio.errors import InputError
from brfp_radio.io.images.fits import ImageMetadata, SpectralAxis, sky_header
from tests.support import mosaics
from tests.support.companions import ONE_FIELD, at_beam, circle, image, observe, pixel, rms
from tests.support.mosaics import blob
from tests.support.observing import CENTRE, opened

HANDS = ("XX", "YY")
REFERENCE_HZ = 200e9
WIDE = replace(ONE_FIELD, frequency_hz=tuple(np.linspace(170e9, 230e9, 6)))
# A disc of dust, and a point of synchrotron emission.
DISC, POINT = (4.8, 3.6), (-7.2, -4.8)
SOURCES = ((DISC, 3.0, blob(2.0, *DISC, 2.5)), (POINT, -0.7, blob(0.5, *POINT, 0)))


def sky_at(hertz, curvature=0.0):
    offset = np.log(hertz / REFERENCE_HZ)
    return sum(sky * np.exp(alpha * offset + curvature * offset**2) for _, alpha, sky in SOURCES)


def with_terms(paths, **settings):
    return image(paths, **{"nterms": 2, "reffreq": f"{REFERENCE_HZ}Hz"} | settings)


def assert_is_the_sky(result, most_std=0.15, sky=sky_at(REFERENCE_HZ)):  # noqa: B008
    """The image is within its errors, and so is each source's index."""
    truth = at_beam(sky * result.pb, result.summary)
    assert rms(((result.image - truth) / result.image_std)[truth > 0.1 * truth.max()]) < 1.6
    for place, alpha, _ in SOURCES:
        at = pixel(*place)
        assert abs(result.alpha_pbcor[at] - alpha) < 3 * result.alpha_std[at] < 3 * most_std


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wide")
    path = observe(folder / "data.ms", sky_at, WIDE, HANDS)
    result = with_terms(path, plot=True, cross_validate=True)
    result.write(folder / "run")
    return result, folder


def test_each_source_has_its_own_index(finished):
    result, folder = finished
    assert_is_the_sky(result)
    summary, at = result.summary, pixel(*POINT)
    assert summary["noise_scale"] == pytest.approx(1, abs=0.1)
    assert summary["cross_validation"]["brfp_chi2"] == pytest.approx(1, abs=0.15)
    assert summary["cross_validation"]["clean_chi2"] < 2
    assert summary["brfp"]["chi2"] == pytest.approx(1, abs=0.1)
    # A Gaussian beam that is 29.9″ wide, and narrows with frequency.
    slope = -8 * np.log(2) * (np.hypot(*POINT) / 29.9) ** 2
    assert result.alpha[at] - result.alpha_pbcor[at] == pytest.approx(slope, abs=0.02)
    assert result.clean_alpha[at] == pytest.approx(result.alpha[at], abs=0.2)
    assert result.tt1[at] == pytest.approx(result.alpha[at] * result.image[at], rel=1e-4)
    assert np.isnan(result.alpha[2, 2])
    assert result.beta is None
    np.testing.assert_array_equal(fits.getdata(folder / "run.alpha.fits")[0, 0], result.alpha)
    assert "Spectral index" in [axes.get_title("left") for axes in result.figure().axes]


def test_regions_have_their_index_before_and_after_saving(finished, capsys):
    result, folder = finished
    regions = "\n".join(circle(*place, 6) for place in (DISC, POINT, (-20, 14)))
    live = result.flux(regions)
    for row, (_, alpha, sky) in zip(live, SOURCES, strict=False):
        assert abs(row["alpha"] - alpha) < 3 * row["alpha_std"] < 0.9
        assert abs(row["flux_jy"] - sky.sum()) < 3 * row["flux_std_jy"]
    assert run(["flux", str(folder / "run"), "--region", regions, "--json"]) == 0
    *loaded, empty = json.loads(capsys.readouterr().out)["regions"]
    for key in ("alpha", "alpha_std", "flux_jy", "flux_std_jy"):
        assert [each[key] for each in loaded] == pytest.approx(list(live[key][:2]), rel=1e-3)
    assert empty["alpha"] is None


def test_the_saved_model_has_the_spectrum(finished, tmp_path):
    brfp_radio.load(finished[1] / "run").save_model(tmp_path / "model.ms")
    data, model = (
        next(opened(tmp_path / "model.ms", datacolumn=c).chunks()) for c in ("data", "model")
    )
    scatter = np.sqrt(np.mean(abs(data.values - model.values) ** 2, axis=0) / 2)
    assert scatter == pytest.approx(0.02, rel=0.12)


def test_one_term_is_warned_of_only_if_the_data_ask_for_two(finished, tmp_path):
    def asks(path, **settings):
        return any("ask for two" in text for text in image(path, **settings).summary["warnings"])

    path = observe(
        tmp_path / "point.ms", lambda hz: blob(1, 0, 0, 0) * (hz / 2e11) ** -0.7, WIDE, HANDS
    )
    assert asks(finished[1] / "data.ms")
    assert asks(path)
    assert not asks(path, spectral_index=-0.7)


def test_far_from_the_data_the_image_takes_the_index_s_error(finished):
    near, far = finished[0], with_terms(finished[1] / "data.ms", reffreq="120GHz")
    assert_is_the_sky(far, sky=sky_at(120e9))
    at = pixel(*POINT)
    near_error, far_error = (each.image_std[at] / each.image[at] for each in (near, far))
    assert far_error > 1.1 * near_error
    scatter = at_beam(far.samples(100), far.summary).std(axis=0) / far.image_std
    assert np.median(scatter[far.image > 0.05]) == pytest.approx(1, abs=0.2)


def test_a_mosaic_with_gain_errors_and_other_weights(tmp_path):
    errors = np.random.default_rng(2).normal(size=(12, 2)) @ [0.05, 0.15j]
    array = replace(mosaics.Array(), frequency_hz=WIDE.frequency_hz)
    path = observe(tmp_path / "data.ms", sky_at, array, HANDS, gains=np.exp(errors - errors.mean()))
    result = with_terms(path, weighting="briggs")
    assert_is_the_sky(result)
    assert result.summary["noise_scale"] == pytest.approx(1, abs=0.1)
    assert rms(result.residual) < 1.1 * result.summary["map_noise_jy_per_beam"]


def test_files_of_two_bands_are_imaged_together(tmp_path):
    paths = [
        observe(
            tmp_path / f"{n}.ms",
            sky_at,
            replace(ONE_FIELD, frequency_hz=(hz,), radius_m=r),
            HANDS,
            n,
        )
        for n, (hz, r) in enumerate([(100e9, 70.0), (240e9, 36.0)])
    ]
    assert_is_the_sky(with_terms(paths))


def test_three_terms_give_the_curvature_and_go_with_polarisation(tmp_path):
    array = replace(ONE_FIELD, frequency_hz=tuple(np.linspace(140e9, 240e9, 6)), noise_jy=0.005)
    path = observe(
        tmp_path / "data.ms", lambda hz: np.multiply.outer([1, 0.1, 0, 0], sky_at(hz, -1.5)), array
    )
    result = with_terms(path, nterms=3, stokes="IQU")
    for row, (_, alpha, _) in zip(
        result.flux(f"{circle(*DISC, 6)}\n{circle(*POINT, 4)}"), SOURCES, strict=True
    ):
        for key, value, most in [
            ("alpha", alpha, 0.1),
            ("beta", -1.5, 0.3),
            ("pol_fraction", 0.1, 0.02),
        ]:
            assert abs(row[key] - value) < 3 * row[f"{key}_std"] < 3 * most
    assert result.image.shape == (3, *result.beta.shape)


def test_a_flat_unpolarised_source_has_no_index_and_no_polarisation(tmp_path):
    scores, intensities, array = [], [], replace(WIDE, noise_jy=0.1)
    for seed in range(8):
        path = observe(tmp_path / f"{seed}.ms", lambda _: blob(0.5, *DISC, 2), array, seed=seed)
        result, at = with_terms(path, stokes="IQUV", imsize=32, selfcal="off"), (19, 12)
        others = result.image[1:] / result.image_std[1:]
        assert np.abs(others).max() < 4.5
        scores.append([result.alpha_pbcor[at] / result.alpha_std[at], *others[:, *at]])
        intensities.append(result.pol_intensity[at] / result.pol_intensity_std[at])
    assert np.abs(np.mean(scores, axis=0)).max() < 3 / 8**0.5
    assert np.std(scores, axis=0) == pytest.approx(0.85, abs=0.65)
    # The length of Q + iU itself would average 1.25.
    assert np.mean(intensities) < 1


def test_empty_sky_has_no_index(tmp_path):
    result = with_terms(
        observe(tmp_path / "data.ms", lambda _: blob(1e-9, 0, 0, 0), WIDE), stokes="IQU"
    )
    assert np.isnan(result.alpha).all()
    assert result.summary["spectrum"] == {"source": None, "pbcor_source": None}
    assert result.figure().axes


def test_too_few_frequencies_and_cubes_are_refused(tmp_path):
    path = observe(tmp_path / "data.ms", sky_at, replace(WIDE, frequency_hz=(190e9, 210e9)), HANDS)
    with pytest.raises(InputError, match="3 frequencies or more, and the selection has them at 2"):
        with_terms(path, nterms=3)
    with pytest.raises(InputError, match="not a cube"):
        image(path, nterms=2, specmode="cube")


@pytest.mark.parametrize("index", ["-0.7", "alpha.fits"])
def test_a_spectrum_is_simulated(tmp_path, monkeypatch, index):
    monkeypatch.chdir(tmp_path)
    axis = SpectralAxis(first_hz=100e9, step_hz=1e9)
    header = sky_header(ImageMetadata(grid=mosaics.GRID, centre=CENTRE, spectral=axis), "Jy/pixel")
    fits.writeto("sky.fits", blob(2, *DISC, 0)[None, None], header)
    fits.writeto("alpha.fits", np.where(blob(1, *DISC, 0) > 0.5, -0.7, np.nan)[None, None], header)
    band = ["--frequency", "120GHz", "--nchan", "4", "--width", "10GHz", "--spectral-index", index]
    assert run(["simulate", "sky.fits", "--layout", "seven-metre", "-o", "a.ms", *band]) == 0
    chunk = next(opened(tmp_path / "a.ms").chunks())
    assert abs(chunk.values[7]) == pytest.approx(2 * (chunk.frequency_hz / 100e9) ** -0.7, rel=1e-5)
