import numpy as np
import pytest
from numpy.testing import assert_allclose

from brfp_radio import pairs
from brfp_radio.errors import InputError
from brfp_radio.pairs import Pixels, UVSamples
from brfp_radio.pairs.images import pair as image_pair
from brfp_radio.pairs.images import solvers as image_solvers
from tests.support import dense_pairs as dense

SMOOTH = pairs.SquaredExponential(sigma=1.2, length=1.8)
ROUGH = pairs.Matern(sigma=0.3, length=1)


@pytest.fixture
def iterative(monkeypatch):
    """Call it to send even the smallest problem down the path for large ones."""
    return lambda: monkeypatch.setattr(image_pair, "EXACT_SIZE", 0)


def observe(shape, kinds, noise=0.1, seed=0, kernel=SMOOTH):
    rng = np.random.default_rng(seed)
    (image,), (spectrum,) = pairs.image_prior(shape, kernel).draws(1, rng)
    pixels = Pixels(rng.random(shape) < 0.3, image + rng.normal(0, noise, shape), noise)
    uv = UVSamples(
        rng.random(shape) < 0.3, spectrum + noise * dense.complex_noise(rng, shape), noise
    )
    return image, [each for each in (pixels, uv) if type(each) in kinds]


KINDS = pytest.mark.parametrize("kinds", [[Pixels], [UVSamples], [Pixels, UVSamples]], ids=str)


@pytest.mark.parametrize("centred", [False, True])
@pytest.mark.parametrize("shape", [(6, 9), (7, 4)])
def test_prior_and_posterior_match_the_unfolded_model(shape, centred):
    rng = np.random.default_rng(0)
    waves = dense.dft_matrix_2d(shape, centred)
    level, covariance = rng.normal(size=shape), dense.kronecker_covariance([SMOOTH, ROUGH], shape)
    options = {"kernel": SMOOTH + ROUGH, "mean": level, "centred": centred}
    dense.assert_matches(pairs.image_prior(shape, **options), level.ravel(), covariance, waves)

    pixels = Pixels(rng.random(shape) < 0.3, rng.normal(size=shape), 0.2)
    noise = rng.uniform(0.1, 0.5, shape)
    uv = UVSamples(rng.random(shape) < 0.7, dense.complex_noise(rng, shape), noise)
    rows = waves[uv.mask.ravel()]
    mean, covariance, _ = dense.condition(
        level.ravel(),
        covariance,
        np.vstack([np.eye(level.size)[pixels.mask.ravel()], rows.real, rows.imag]),
        np.concatenate([pixels.values, uv.values.real, uv.values.imag]),
        np.diag(np.concatenate([pixels.noise, uv.noise, uv.noise]) ** 2),
    )
    posterior = pairs.reconstruct_image(uv, pixels, **options)
    dense.assert_matches(posterior, mean, covariance, waves)
    assert posterior.std_is_exact
    images = posterior.draws(20_000, seed=0).signal.reshape(20_000, -1)
    assert_allclose(np.cov(images.T), covariance, atol=0.05 * covariance.max())


def test_a_value_and_its_conjugate_count_once():
    spectrum = np.fft.fft2(np.random.default_rng(0).normal(size=(6, 6)), norm="ortho")
    half, whole = np.zeros((2, 6, 6), bool)
    half[1, 2] = whole[1, 2] = whole[-1, -2] = True
    once, twice = (
        pairs.reconstruct_image(UVSamples(mask, spectrum, 0.5), kernel=SMOOTH)
        for mask in (half, whole)
    )
    assert_allclose([once.mean, once.real_std], [twice.mean, twice.real_std], atol=1e-7)


@pytest.mark.parametrize("large", [False, True])
def test_complete_noiseless_data_give_the_dft_both_ways(large, iterative):
    if large:
        iterative()
    image, everywhere = np.random.default_rng(0).normal(size=(8, 11)), np.ones((8, 11), bool)
    spectrum = np.fft.fft2(image, norm="ortho")
    for observed in Pixels(everywhere, image, 0), UVSamples(everywhere, spectrum, 0):
        posterior = pairs.reconstruct_image(observed, kernel=SMOOTH)
        assert_allclose(posterior.mean, image, atol=1e-5)
        assert_allclose(posterior.spectrum, spectrum, atol=1e-5)
        assert_allclose([posterior.std, posterior.real_std, posterior.imag_std], 0, atol=1e-6)


def test_noiseless_values_in_both_domains_may_be_redundant_but_not_contradictory():
    (image,), (spectrum,) = pairs.image_prior((8, 8), SMOOTH).draws(1, seed=0)
    mask = np.random.default_rng(0).random((8, 8)) < 0.7
    uv = UVSamples(mask, spectrum, 0)
    for kernel in SMOOTH, pairs.SquaredExponential():
        posterior = pairs.reconstruct_image(Pixels(mask, image, 0), uv, kernel=kernel)
        assert_allclose(posterior.mean, image, atol=1e-4)
    with pytest.raises(InputError, match="contradict"):
        pairs.reconstruct_image(Pixels(mask, -image, 0), uv, kernel=SMOOTH)


@KINDS
@pytest.mark.parametrize("kernel", [SMOOTH, SMOOTH + ROUGH], ids=["sparse", "no sparse form"])
def test_the_iterative_mean_and_covariance_are_exact(kinds, kernel, iterative):
    _, observations = observe((20, 25), kinds, noise=0.03)
    exact = pairs.reconstruct_image(*observations, kernel=kernel, mean=0)
    iterative()
    large = pairs.reconstruct_image(*observations, kernel=kernel, mean=0)
    assert (np.abs(large.mean - exact.mean) < 1e-4 * exact.std).all()
    row = exact.covariance("imag", "signal", at=(2, 3))
    assert_allclose(large.covariance("imag", "signal", at=(2, 3)), row, atol=1e-6)


@KINDS
def test_without_a_sparse_form_standard_deviations_are_nine_per_cent_off(kinds, iterative):
    _, observations = observe((32, 32), kinds)
    exact = pairs.reconstruct_image(*observations, kernel=SMOOTH + ROUGH)
    iterative()
    large = pairs.reconstruct_image(*observations, kernel=SMOOTH + ROUGH)
    assert not large.std_is_exact
    assert (large.solver, large.std_error) == ("conjugate gradients", pytest.approx(0.088, 0.01))
    for error in large.std / exact.std - 1, large.real_std / exact.real_std - 1:
        assert abs(error.mean()) < 0.03
        assert 0.06 < error.std() < 0.11


@KINDS
def test_intervals_cover_95_per_cent_of_prior_draws(kinds):
    covered = []
    for seed in range(40):
        image, observations = observe((12, 12), kinds, seed=seed)
        band = pairs.reconstruct_image(*observations, kernel=SMOOTH, mean=0).band()
        covered.append(np.mean((band.low < image) & (image < band.high)))
    assert abs(np.mean(covered) - 0.95) < 3 * np.std(covered) / np.sqrt(40)


@KINDS
def test_training_finds_the_length_and_the_noise(kinds):
    _, observations = observe((32, 32), kinds)
    unknown = [type(each)(each.mask, each.values) for each in observations]
    fit = pairs.reconstruct_image(*unknown).fit
    assert fit.kernel.length == pytest.approx(1.8, rel=0.1)
    assert fit.noise == pytest.approx([0.1] * len(kinds), rel=0.25)


def test_a_solver_that_does_not_converge_says_so(iterative, monkeypatch):
    iterative()
    monkeypatch.setattr(image_solvers, "MAX_ITERATIONS", 3)
    with pytest.raises(InputError, match="did not converge"):
        pairs.reconstruct_image(*observe((12, 12), [Pixels])[1], kernel=ROUGH)


def test_values_outside_the_mask_are_ignored():
    image = np.array([[1, np.nan], [np.nan, 3]])
    assert Pixels(np.isfinite(image), image, noise=image).values.tolist() == [1, 3]


EYE, ONES = np.eye(4, dtype=bool), np.ones((4, 4))


def solve(*observations, **options):
    return pairs.reconstruct_image(*observations, kernel=SMOOTH, **options)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Pixels(EYE, np.diag([1, 1, np.nan, 1])), "values must be finite.*index 2, 2"),
        (lambda: Pixels(EYE, np.ones((4, 5))), "mask's shape"),
        (lambda: Pixels(ONES / 2, ONES), "True and False"),
        (lambda: Pixels(0 * ONES, ONES), "nothing is observed"),
        (lambda: UVSamples(EYE, ONES, -1), "cannot be negative"),
        (lambda: solve(UVSamples(EYE, [0, 1j, 0, 1j], 0)), "not the conjugate"),
        (lambda: solve(UVSamples(EYE, [1j, 0, 0, 0], 0)), r"at \(0, 0\) is not the conjugate"),
        (lambda: solve(Pixels(EYE, ONES), UVSamples(EYE[:3], ONES[:3])), "one shape"),
        (lambda: solve(Pixels(EYE, ONES), Pixels(EYE, ONES)), "one of each"),
        (lambda: solve(Pixels(EYE, ONES, 1), mean=ONES[0]), "mean must be"),
        (lambda: pairs.image_prior(5, SMOOTH), "rows, columns"),
        (lambda: pairs.image_prior((4, 4), SMOOTH).covariance(at=(4, 0)), "inside"),
        (lambda: pairs.image_prior((99, 99), SMOOTH).covariance(), "one row of it"),
    ],
)
def test_bad_input_names_the_cause(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
