"""The cube's solver against a dense posterior, and what its prior makes of simple lines."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag, toeplitz

from brfp_radio.bayes.cubes.basis import CubeBasis, Lines
from brfp_radio.bayes.cubes.likelihood import INDEPENDENT_SHARE, CubeLikelihood
from brfp_radio.bayes.cubes.rounds import CubeProblem, fit_cube
from brfp_radio.bayes.cubes.slices import Slice, slices_of
from brfp_radio.bayes.cubes.solver import CubeFit, CubePrior
from brfp_radio.bayes.data.likelihood import Convolution
from brfp_radio.bayes.data.projections import Joint
from brfp_radio.bayes.fourier import add_cosines, sum_on_pixels
from brfp_radio.bayes.lattice import Basis, Term, gaussian
from brfp_radio.bayes.posterior.grain import convolved
from brfp_radio.bayes.priors.problem import Problem
from brfp_radio.bayes.solvers.choice import solver_for
from brfp_radio.measure.dish.samples import total_flux

SHAPE, FIELD = (48, 56), (32, 40)
U, V = np.random.default_rng(0).normal(0, 0.09, (2, 600))
HANNING = (1, 2 / 3, 1 / 6)
BEAM = np.outer(*[gaussian(1.77) / gaussian(1.77).max()] * 2)


def coverage(count=None):
    """With a map noise of one."""
    psf, u, v = np.zeros((2 * SHAPE[0], 2 * SHAPE[1])), U[:count], V[:count]
    add_cosines(psf, np.full(len(u), 1 / len(u)), u, v, 1.0)
    return Convolution(dirty=np.zeros(SHAPE), psf=psf)


FULL = coverage()


def correlation_of(count, by_lag=(1,)):
    return toeplitz(np.pad(by_lag, (0, count - len(by_lag))).astype(float))


def observed(cube, seed=0, by_lag=(1,)):
    correlation, rng = correlation_of(len(cube), by_lag), np.random.default_rng(seed)
    white = rng.standard_normal((len(cube), len(U), 2)) @ [1, 1j] / np.sqrt(len(U))
    noises = [sum_on_pixels(n, U, V, SHAPE, 1.0) for n in np.linalg.cholesky(correlation) @ white]
    planes = [FULL.with_dirty(FULL.apply(x) + n) for x, n in zip(cube, noises, strict=True)]
    return CubeLikelihood(planes, correlation)


def source(spectrum, sigma=0.0):
    image = np.zeros(SHAPE)
    Term(sigma=sigma, rows=np.array([22]), columns=np.array([31])).add_to(image, np.ones(1))
    return np.multiply.outer(spectrum, image)


def imaged(likelihood, **more):
    count = len(likelihood.planes)
    plane = Problem(likelihood=FULL, field=FIELD, resolution=4.2, solver=solver_for("sparse"))
    problem = CubeProblem(
        likelihood=likelihood, plane=plane, **{"numbers": np.arange(count), "total": count} | more
    )
    return [
        Slice.of(each.arrays()).posterior(replace(plane, likelihood=data))
        for each, data in zip(fit_cube(problem, range(count)), likelihood.planes, strict=True)
    ]


def on_source(posteriors):
    return np.array([convolved(each.canvas_mean, BEAM)[22, 31] for each in posteriors])


def some_prior(planes):
    rng, lines = np.random.default_rng(1), Lines(planes, (1, 2, 4))
    terms = tuple(
        Term(sigma=0.9 * step, rows=at[0] * step + 16, columns=at[1] * step + 20)
        for step, at in (
            (2, np.indices((7, 7)).reshape(2, -1)),
            (4, np.indices((4, 4)).reshape(2, -1)),
        )
    )
    plane = Basis(shape=SHAPE, terms=terms)
    line, which = np.nonzero(rng.random((len(lines), len(plane))) < 0.8)
    basis = CubeBasis(plane=plane, lines=lines, gaussian=which, line=line)
    return CubePrior(basis=basis, std=rng.uniform(0.3, 3, len(basis)))


def test_each_level_adds_up_to_a_flat_spectrum_across_gaps():
    lines = Lines(np.array([3, 4, 5, 6, 9, 10, 11, 30, 31]), (1, 2, 4, 8, 16))
    assert len(lines.parts) == 4
    for part in lines.parts:
        np.testing.assert_allclose(lines.profiles[part].sum(axis=0), 1)


@pytest.mark.parametrize("kind", ["white", "hanning", "flagged", "total flux"])
def test_the_posterior_is_the_dense_one(kind):
    count, prior = 8, some_prior(np.arange(8))
    basis, by_lag = prior.basis, HANNING if kind != "white" else (1,)
    truth = basis.synthesise(prior.std * np.random.default_rng(2).standard_normal(len(basis)))
    weights = np.linspace(0.5, 2, count)
    planes = [p.scaled(w) for p, w in zip(observed(truth, 3, by_lag).planes, weights, strict=True)]
    given = correlation_of(count, by_lag)
    tied = (1 - INDEPENDENT_SHARE) * given + INDEPENDENT_SHARE * np.eye(count)
    if kind == "flagged":
        planes[5] = coverage(150).with_dirty(planes[5].dirty).scaled(weights[5])
        tied *= block_diag(np.ones((5, 5)), 1, np.ones((2, 2)))
    grams = [np.triu(p.gram(basis.plane)) + np.triu(p.gram(basis.plane), 1).T for p in planes]
    inverse, roots = np.linalg.inv(tied), np.sqrt(weights)
    rows = [[inverse[a, b] * roots[b] / roots[a] * grams[a] for b in range(8)] for a in range(8)]
    seen = inverse * roots[:, None] / roots @ [basis.plane.analyse(p.dirty) for p in planes]
    if kind == "total flux":
        planes[2] = Joint(fourier=planes[2], projections=(total_flux(5.0, 0.5, np.ones(SHAPE)),))
        rows[2][2], seen[2] = rows[2][2] + 1 / 0.5**2, seen[2] + 5 / 0.5**2
    onto = np.vstack([basis.onto(at).toarray() for at in range(count)]) * prior.std
    covariance = np.linalg.inv(np.eye(len(basis)) + onto.T @ np.block(rows) @ onto)

    fit = CubeFit(CubeLikelihood(planes, given), prior, 0.01)
    exact = covariance @ onto.T @ seen.ravel()
    assert np.abs(fit.whitened - exact).max() < 0.02
    slices = list(slices_of(fit, given, np.zeros(truth.shape, bool), range(count)))
    blob = source([1], 2.0)[0]
    for spectrum in (np.eye(count)[2], np.ones(count), np.linspace(-1, 1, count)):
        sums = np.outer(spectrum, basis.plane.analyse(blob)).ravel() @ onto
        errors = sum(
            weight * each.prior.std * each.prior.basis.analyse(blob) @ each.root
            for weight, each in zip(spectrum, slices, strict=True)
        )
        assert np.linalg.norm(errors) == pytest.approx((sums @ covariance @ sums) ** 0.5, rel=0.1)


@pytest.mark.parametrize("seed", range(10))
def test_noise_alone_is_left_alone(seed):
    likelihood = observed(np.zeros((48, *SHAPE)), seed, HANNING if seed % 2 else (1,))
    plane = Problem(likelihood=FULL, field=FIELD, resolution=4.2)
    problem = CubeProblem(likelihood=likelihood, plane=plane, numbers=np.arange(48), total=200)
    assert not any(len(each.whitened) for each in fit_cube(problem, range(48)))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_line_of_one_channel_stays_in_it(sign):
    found = on_source(imaged(observed(source(sign * 100 * np.eye(12)[5]))))
    assert found[5] == pytest.approx(sign * 100, abs=3)
    assert np.abs(np.delete(found, 5)).max() < 1


@pytest.mark.parametrize("by_lag", [(1,), HANNING])
def test_a_line_too_faint_for_any_channel_keeps_its_flux(by_lag):
    cube = source(12 * np.exp(-0.5 * ((np.arange(48) - 23) / 10) ** 2), 3.0)
    assert FULL.apply(cube[23]).max() < 3.5
    found, true = on_source(imaged(observed(cube, 1, by_lag))), convolved(cube.sum(0), BEAM)[22, 31]
    assert found.sum() == pytest.approx(true, rel=0.25)


def test_masks_keep_emission_out():
    masks = [np.full(SHAPE, at < 6) for at in range(12)]
    found = on_source(imaged(observed(source(np.full(12, 60.0), 2.0)), masks=masks))
    assert (found[:4] > 20).all()
    assert np.abs(found[9:]).max() < 2
