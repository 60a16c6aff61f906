"""A bowl is lifted, and sky that is truly negative is not. Fluxes are in units of the map noise."""

from dataclasses import replace
from itertools import count

import numpy as np
import pytest

from brfp_radio.bayes.priors.adaptive import rounds
from brfp_radio.bayes.priors.problem import Problem, Refit
from brfp_radio.inference.data_model import DataModel
from brfp_radio.measure.gridding.measurement import grid_chunks
from tests.support.figures import figures_of
from tests.support.skies import GRID, blob, observed


@pytest.mark.parametrize("side", [64, 128])
def test_too_much_continuum_subtracted_raises_no_pedestal(side):
    grid, middle = GRID.resized(side, side), side // 2
    radius = np.hypot(*(np.indices(grid.shape) - middle))
    line = 200 * blob(middle + 2, middle + 3, 2.5, grid)
    sky = line - 0.07 * np.exp(-0.5 * ((radius - 16) / 3) ** 2)
    figures, made = figures_of(observed(sky, shortest=0.012, grid=grid), grid)
    assert figures["source_flux_jy"] == pytest.approx(200, rel=0.04)
    assert figures["flux_jy"] == pytest.approx(sky.sum(), abs=2 * figures["flux_std_jy"])
    assert made.images["image"][np.abs(radius - 16) < 1].mean() < -1


def test_the_bowl_of_a_disc_that_is_mostly_unseen_is_still_lifted():
    radius = np.hypot(*(np.indices(GRID.shape) - 32))
    sky = 10 / (1 + np.exp(radius - 18))
    figures, _ = figures_of(observed(sky, shortest=0.025))
    assert figures["source_flux_jy"] == pytest.approx(sky.sum(), rel=0.1)
    assert len(figures["sources"]) == 1


def test_a_refusal_is_forgotten_if_the_noise_then_falls(monkeypatch):
    """As in a crowded field, whose first lift is tried on a sky that is mostly missing."""
    lifts, exempt = rounds.lift_bowls, []

    def refusing_first(fit, problem, negative, supports):
        exempt.append(negative.all())
        lift = lifts(fit, problem, negative, supports)
        return replace(lift, negative=np.ones_like(negative)) if len(exempt) == 1 else lift

    monkeypatch.setattr(rounds, "lift_bowls", refusing_first)
    data = DataModel(grid_chunks([observed(300 * blob(30, 33, 4), shortest=0.02)], GRID), 1.0)
    for falls, is_kept in ((range(0), True), (range(4, 6), False)):
        refits, exempt[:] = count(), []

        def refit(fit, refits=refits, falls=falls):
            return Refit(fit.likelihood, is_quieter=next(refits) in falls)

        problem = Problem(likelihood=data.likelihood, field=GRID.shape, resolution=6, refit=refit)
        rounds.fit_adaptive(problem)
        assert (exempt[1], exempt[-1]) == (True, is_kept)
