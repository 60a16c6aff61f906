"""The gains' priors and their solver, against dense algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from brfp_radio.measure.gains.drift import Drift, Smoother, likeliest_drift
from brfp_radio.measure.gains.equations import NormalEquations
from brfp_radio.measure.gains.links import AMPLITUDE, PHASE, Links
from brfp_radio.measure.gains.offsets import LEAST_EVIDENCE, OffsetLikelihood, trained_stds
from brfp_radio.measure.gains.solver import GainSolver
from brfp_radio.measure.gains.table import ROW, GainTable


@pytest.mark.parametrize("drift", [Drift(0.3, 0.5), Drift(0.1, 6.0)])
def test_the_smoother_is_the_dense_posterior(drift):
    rng = np.random.default_rng(0)
    information = rng.uniform(0, 200, (3, 17)) * (rng.random((3, 17)) > 0.3)
    forces = information * rng.normal(size=(3, 17))
    smoother = Smoother(information, np.full(3, 25.0), drift)
    offsets, drifts = smoother.solve(forces.sum(axis=1), forces)
    prior = drift.covariance(17) + 1 / 25
    for antenna in range(3):
        covariance = np.linalg.inv(np.linalg.inv(prior) + np.diag(information[antenna]))
        assert_allclose(offsets[antenna] + drifts[antenna], covariance @ forces[antenna], atol=1e-8)
        assert_allclose(smoother.variance[antenna], covariance.diagonal(), rtol=1e-6)
    assert_allclose(drift.precision(17) @ drift.covariance(17), np.eye(17), atol=1e-8)


@pytest.mark.parametrize("drift", [None, Drift(0.2, 3.0)])
@pytest.mark.parametrize("sign", [AMPLITUDE, PHASE])
def test_the_normal_equations_are_solved_exactly(each_library, sign, drift):
    """One antenna has no data, the baselines' weights span six decades, and the sky may move."""
    rng, (antennas, times) = np.random.default_rng(0), (7, 9)
    first, second = (
        (times * each[:, None] + np.arange(times)).ravel() for each in np.triu_indices(6, 1)
    )
    weights, waves = 10 ** rng.uniform(0, 6, len(first)), rng.normal(size=(2, len(first)))
    power = weights * np.vstack([np.ones(len(first)), waves])
    fields = {"first": first, "second": second, "power": power, "overlap": power + 0j}
    links = Links(shape=(antennas, times), sharpness=weights * waves @ waves.T, **fields)
    offsets, drifts = rng.normal(size=antennas), rng.normal(size=links.shape) * bool(drift)
    offsets -= offsets.mean() * (sign == PHASE)
    forces = links.curvature((offsets[:, None] + drifts).ravel(), sign).reshape(links.shape)
    on_offsets = forces.sum(axis=1) + 25 * (offsets - offsets.mean())
    on_drifts = forces + np.linalg.solve(drift.covariance(times), drifts.T).T if drift else forces
    found = NormalEquations(links, sign, 25 * np.eye(antennas), drift).solve(on_offsets, on_drifts)
    assert_allclose(np.append(*found), np.append(offsets, drifts), atol=1e-6)


def test_a_drift_is_found_where_there_is_one():
    rng, truth = np.random.default_rng(0), Drift(0.3, 5.0)
    signal = rng.multivariate_normal(np.zeros(200), truth.covariance(200), 20)
    information, noise = np.full(signal.shape, 100.0), rng.normal(0, 0.1, signal.shape)
    found = likeliest_drift(information, information * (signal + noise), 1.5, None)
    assert (found.std, found.steps) == pytest.approx((0.3, 5.0), rel=0.2)
    assert likeliest_drift(information, information * noise, 1.5, None) is None


def test_the_offsets_prior_is_measured_and_rarely_invented():
    rng = np.random.default_rng(0)

    def trained(std):
        estimates = rng.normal(0, np.hypot(std, 0.01), 40)
        return trained_stds([OffsetLikelihood(1e4 * np.eye(40), 1e4 * estimates)], [1.5])

    assert np.mean([trained(0.1)[0] for _ in range(20)]) == pytest.approx(0.1, rel=0.1)
    assert np.count_nonzero([trained(0.0)[1] > LEAST_EVIDENCE for _ in range(200)]) <= 1


def test_large_gains_are_recovered_from_exact_data():
    rng, (first, second) = np.random.default_rng(0), np.triu_indices(9, 1)
    truth = rng.normal(size=(9, 2)) @ [0.15, 0.6j]
    truth -= truth.mean()
    power = np.vstack([rng.uniform(1e5, 1e6, 36), np.zeros((2, 36))])
    overlap = 1.3 * power * np.exp(truth[first] + truth[second].conj())
    links = Links(
        shape=(9, 1), first=first, second=second, power=power, overlap=overlap, sharpness=None
    )
    solver = GainSolver(links.shape)
    for _ in range(2):
        solver.solve(links, trains=True)
        assert not solver.is_free, "the first skies are too rough to judge the gains by"
    solver.solve(links, trains=True)
    assert solver.normalise(links) == pytest.approx(1.3, rel=1e-3)
    assert_allclose(solver.logarithms[:, 0], truth, atol=1e-3)


def test_drifts_are_recovered_when_long_baselines_see_almost_nothing():
    """The baselines' weights span many decades, as they do on a bright and resolved source."""
    rng, (antennas, times) = np.random.default_rng(0), (20, 40)
    first, second = (
        (times * each[:, None] + np.arange(times)).ravel() for each in np.triu_indices(antennas, 1)
    )
    places = rng.normal(size=(antennas, 2))
    waves = (places[first // times] - places[second // times]).T
    power = 1e10 * np.exp(-9 * np.hypot(*waves)) * np.vstack([np.ones(len(first)), waves])
    truth = rng.normal(0, 0.1, (antennas, 1)) + rng.normal(0, 0.01, (antennas, times)).cumsum(1)
    overlap = power * np.exp(1j * (truth.ravel()[first] - truth.ravel()[second]))
    fields = {"first": first, "second": second, "power": power, "overlap": overlap}
    solver = GainSolver(truth.shape)
    solver.phase.std, solver.phase.drift = 0.2, Drift(0.1, 4.0)
    links = Links(shape=truth.shape, sharpness=power[1:] @ waves.T, **fields)
    solver.phase.fit(links, lambda: solver.corrections)
    errors = solver.phase.values - truth
    errors -= errors.mean(axis=0)
    # Only the prior tells a slope across the array from a shift of the sky.
    centred = places - places.mean(axis=0)
    slope = np.linalg.lstsq(centred, errors.mean(axis=1))[0]
    assert np.abs(slope).max() < 0.05
    assert_allclose(errors - (centred @ slope)[:, None], 0, atol=0.005)


@pytest.mark.parametrize(("sky_parameters", "is_heard"), [(1e2, True), (1e7, False)])
def test_refuted_errors_must_outweigh_what_a_rich_sky_feigns(sky_parameters, is_heard):
    first, second = np.triu_indices(9, 1)
    power = np.vstack([np.full(36, 1e5), np.zeros((2, 36))])
    errors, solver = np.random.default_rng(0).normal(size=9), GainSolver((9, 1))
    solver.sky_parameters = sky_parameters

    def hears(size):
        overlap = power * np.exp(size * (errors[first] + errors[second])) + 0j
        fields = {"first": first, "second": second, "power": power, "overlap": overlap}
        solver.solve(Links(shape=(9, 1), sharpness=None, **fields), trains=True)
        return solver.is_free

    assert [hears(0.02) for _ in range(3)][-1]
    for part in solver.parts:
        part.likelihood = OffsetLikelihood(np.eye(9), np.zeros(9))
    assert not hears(0.02), "with the sky left free, nothing spoke for them"
    assert hears(0.2) == is_heard


@pytest.mark.parametrize("of_antennas", [True, False])
def test_only_the_drifts_of_antennas_are_believed(of_antennas):
    rng, (first, second), times = np.random.default_rng(0), np.triu_indices(16, 1), np.arange(40)
    wander = np.cumsum(rng.normal(0, 0.02, (len(first), len(times))), axis=1)
    errors = wander[first] + wander[second] if of_antennas else wander
    power = np.zeros((3, errors.size))
    power[0] = 1e4
    first, second = ((len(times) * each[:, None] + times).ravel() for each in (first, second))
    overlap = power * np.exp(errors.ravel() + rng.normal(0, 0.01, errors.size)) + 0j
    links = Links(
        shape=(16, 40), first=first, second=second, power=power, overlap=overlap, sharpness=None
    )
    solver = GainSolver(links.shape)
    solver.amplitude.train_drift(links, solver.corrections)
    assert (solver.amplitude.drift is not None) == of_antennas


def table_of(*rows):
    """Each row is an execution, an antenna's number and name, a time and a phase."""
    made = [
        (0, e, number, name, time, 10, 1, 0, phase, 0, 1) for e, number, name, time, phase in rows
    ]
    return GainTable(np.array(made, ROW))


def test_gains_follow_names_and_times_into_another_file():
    table = table_of(
        (0, 0, "DA41", 0, 10), (0, 0, "DA41", 10, 20), (0, 1, "DV02", 0, 1),
        (1, 5, "DA41", 9000, 40), (1, 6, "DV02", 9000, 3),
    )  # fmt: skip
    times, baselines = np.array([1, 9, 9004, 5000, 1.0]), np.array([1, 1, 1, 1, 2])
    factors = table.corrections((3, 0), ["DV02", "DA41", "PM03"], baselines, times)
    assert_allclose(np.degrees(np.angle(factors)), [9, 19, 37, 0, -1], atol=1e-4)
    both = table_of((0, 7, "DA41", 5, 100)).times(table)
    assert both.rows["phase"].tolist() == [110, 120, 1, 40, 3]
