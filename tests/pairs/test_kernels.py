import numpy as np
import pytest
from scipy.special import gamma, kv

from brfp_radio.errors import InputError
from brfp_radio.pairs import Matern, Periodic, QuasiPeriodic, SquaredExponential

LAGS = np.linspace(0, 3, 40)
SMOOTH = SquaredExponential(sigma=1.5, length=0.7)
CYCLE = Periodic(sigma=0.8, period=1.3, smoothness=0.6)
ROUGH = Matern(sigma=2, length=0.9, nu=0.5)
KERNELS = [
    SMOOTH,
    CYCLE,
    ROUGH,
    Matern(sigma=2, length=0.9, nu=1.5),
    Matern(sigma=2, length=0.9, nu=2.5),
    QuasiPeriodic(sigma=1.2, period=1.3, smoothness=0.6, length=2),
    (SMOOTH + ROUGH) * CYCLE + SMOOTH,
]


def test_the_papers_formulas():
    np.testing.assert_allclose(SMOOTH(-LAGS), 1.5**2 * np.exp(-(LAGS**2) / (2 * 0.7**2)))
    alpha, beta = 2 / 0.6**2, np.pi / 1.3
    np.testing.assert_allclose(CYCLE(LAGS), 0.8**2 * np.exp(-alpha * np.sin(beta * LAGS) ** 2))


@pytest.mark.parametrize("nu", [0.5, 1.5, 2.5])
def test_matern_is_the_bessel_form(nu):
    r = np.sqrt(2 * nu) * LAGS[1:] / 0.9
    expected = 4 * 2 ** (1 - nu) / gamma(nu) * r**nu * kv(nu, r)
    np.testing.assert_allclose(Matern(sigma=2, length=0.9, nu=nu)(LAGS[1:]), expected)


def test_sums_and_products():
    expected = (SMOOTH(LAGS) + ROUGH(LAGS)) * CYCLE(LAGS)
    np.testing.assert_allclose(((SMOOTH + ROUGH) * CYCLE)(LAGS), expected)
    drifting = QuasiPeriodic(sigma=0.8 * 1.5, period=1.3, smoothness=0.6, length=0.7)
    np.testing.assert_allclose(drifting(LAGS), (CYCLE * SMOOTH)(LAGS))


@pytest.mark.parametrize("kernel", KERNELS, ids=repr)
def test_gradients_match_finite_differences(kernel):
    values = np.array([value for _, value in kernel.parameters()])
    for step, gradient in zip(1e-6 * np.eye(len(values)), kernel._gradients(LAGS), strict=True):
        up, down = (kernel._with(values * np.exp(each))(LAGS) for each in (step, -step))
        np.testing.assert_allclose(gradient, (up - down) / 2e-6, atol=1e-7)


def test_a_kernel_prints_as_it_is_written():
    kernel = (Matern(length=2) + Periodic()) * SquaredExponential(sigma=1)
    assert repr(kernel) == "(Matern(length=2, nu=1.5) + Periodic()) * SquaredExponential(sigma=1)"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: SquaredExponential(length=-1), "length must be a positive"),
        (lambda: Periodic(period=np.nan), "period must be a positive"),
        (lambda: Periodic(sigma="1"), "sigma must be a positive"),
        (lambda: Matern(nu=2), "nu must be"),
        (lambda: Periodic(sigma=1)(0.0), "has no period, smoothness"),
    ],
)
def test_bad_parameters(make, message):
    with pytest.raises(InputError, match=message):
        make()
