"""What each mechanism of the prior is worth: `scripts/accuracy ablation`. See docs/accuracy.md."""

import logging
from dataclasses import replace
from math import inf

import click
import numpy as np

from brfp_radio.bayes.posterior.grain import convolved
from brfp_radio.bayes.priors.tuning import DEFAULT, Tuning
from brfp_radio.bayes.solvers.choice import solver_for
from brfp_radio.inference.infer import infer
from brfp_radio.measure.beams.restoring import fit_beam
from brfp_radio.measure.grid import ARCSEC, Grid
from brfp_radio.measure.gridding.measurement import grid_chunks
from scripts.family.cases import SIDE, Case, make_case
from scripts.family.scoring import SOURCE_LEVEL

# Quick tuning cases of every kind of sky.
CASES = (2, 3, 7, 8, 10, 12, 16, 17, 201, 203, 211, 217)
WITHOUT = {
    "The guard against sidelobes": {"sidelobe_share": 0.0},
    "The margin for absorption": {"absorption_margin": 1.0},
    "Skirts": {"skirt": inf},
    "Local strengths": {"sharing": 20.0},
    "Compact sources": {"isolation": 0.0, "sharp_score": inf},
    "Sharp peaks amid emission": {"sharp_score": inf},
    "The odds for wider sources": {"width_odds": 0.0},
    "Their halos": {"halo": 0.0},
    "Lifting bowls": {"bowl_slack": 1.0},
    "Refusing a lift": {"refused_chi2": inf},
    "Holding unseen scales in a lift": {"unseen_ratio": inf},
    "Faint sources": {"faintest": 0.0},
    "The floor": {"floor": 0.0},
    "Texture": {"texture": 0.0},
}


def measured(case: Case, tuning: Tuning) -> list[float]:
    """The squared errors at the beam and of the pixels, and how often their intervals hold."""
    cell = case.cell_arcsec * ARCSEC
    measurement = grid_chunks([case.chunk], Grid(ny=SIDE, nx=SIDE, cell_rad=cell))
    inference = infer(measurement, solver=solver_for(), tuning=tuning)
    posterior = inference.posterior
    kernel = fit_beam(inference.likelihood.stationary.psf, cell).kernel(cell)
    seen = convolved(case.truth, kernel)
    source = seen > SOURCE_LEVEL * seen.max()
    errors = posterior.smoothed_mean(kernel) - seen, posterior.mean - case.truth
    stds = posterior.std(kernel), posterior.std()
    held = [np.mean((abs(e) < 1.96 * std)[source]) for e, std in zip(errors, stds, strict=True)]
    return [*(np.sum(each**2) for each in errors), *held]


@click.command()
@click.option("--case", "numbers", type=int, multiple=True, help="Only this case; repeatable.")
def main(numbers: tuple[int, ...]) -> None:
    """Fit each case without each mechanism in turn, and print a Markdown table."""
    logging.disable(logging.WARNING)
    cases = [make_case(number) for number in numbers or CASES]
    whole = np.array([measured(case, DEFAULT) for case in cases])
    print("| Without | NMSE at the beam (worst) | Of pixels (worst) | `beam95` (worst) | `in95` |")
    print("| --- | --- | --- | --- | --- |")
    for name, changes in {"Nothing": {}, **WITHOUT}.items():
        tuning = replace(DEFAULT, **changes)
        own = np.array([measured(case, tuning) for case in cases]) if changes else whole
        ratios = (own / whole).T[:2]
        cells = [f"{np.exp(np.log(each).mean()):.2f} ({each.max():.2f})" for each in ratios]
        cells += [f"{own[:, 2].mean():.2f} ({own[:, 2].min():.2f})", f"{own[:, 3].mean():.2f}"]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


main()
