"""Self-calibration beside a loop of tclean and gaincal: `scripts/accuracy gains`."""

import logging
from contextlib import chdir
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time

import click
import numpy as np
from scipy import ndimage

import brfp_radio
from brfp_radio.arrays import Floats
from brfp_radio.bayes.posterior.grain import convolved
from brfp_radio.io.casa import import_casa
from brfp_radio.measure.grid import ARCSEC
from brfp_radio.pairs.metrics import nmse
from scripts.family.cases import SIDE, Case, make_case
from scripts.family.peer import SETTINGS, tclean

# A held-out sky that is bright enough to calibrate on.
CASES = (111,)
PHASE_DEG, AMPLITUDE, COHERENT_INTEGRATIONS = 20.0, 0.05, 2.0
# The usual recipe: phases over ever shorter intervals, and then amplitudes once.
LOOP = (("p", "inf"), ("p", "600s"), ("p", "int"), ("ap", "inf"))


def with_drifts(case: Case, rng: np.random.Generator) -> Case:
    """Wandering phases and constant amplitudes, with no mean that an imager could not know."""
    rows = case.rows
    times, at = np.unique(rows.time_s, return_inverse=True)
    white = rng.standard_normal((len(times), rows.antenna2.max() + 1))
    phases = ndimage.gaussian_filter1d(white, COHERENT_INTEGRATIONS / 2, axis=0)
    phases -= phases.mean(axis=0)
    sizes = AMPLITUDE * rng.standard_normal(white.shape[1])
    gains = np.exp(sizes - sizes.mean() + 1j * np.radians(PHASE_DEG) * phases / phases.std())
    factors = gains[at, rows.antenna1] * gains[at, rows.antenna2].conj()
    return replace(case, rows=replace(rows, data=rows.data * factors[:, None, None]))


def casa_model(case: Case, loop: tuple[tuple[str, str], ...]) -> Floats:
    """tclean's model of `case.ms` in this folder, after these rounds of gaincal."""
    tasks, tool = import_casa("casatasks"), import_casa().image()
    settings = SETTINGS | {"imsize": SIDE, "cell": f"{case.cell_arcsec}arcsec"}
    tables: list[str] = []
    for step in range(len(loop) + 1):
        column, name = "corrected" if step else "data", f"step{step}"
        saved = "modelcolumn" if step < len(loop) else "none"
        tasks.tclean(
            "case.ms", imagename=name, **settings | {"datacolumn": column}, savemodel=saved
        )
        if step < len(loop):
            mode, interval = loop[step]
            before = tables if mode == "ap" else []
            tasks.gaincal(
                "case.ms",
                f"{name}.cal",
                gaintype="T",
                calmode=mode,
                solint=interval,
                refant="0",
                solnorm=mode == "ap",
                gaintable=before,
            )
            tables = [*before, f"{name}.cal"]
            tasks.applycal("case.ms", gaintable=tables, applymode="calonly", calwt=False)
    tool.open(f"{name}.model")
    model = tool.getchunk().squeeze().T
    tool.done()
    return model


def model_of(case: Case, method: str) -> tuple[Floats, float]:
    """A method's sky in Jy/pixel, and its CPU seconds."""
    with TemporaryDirectory() as scratch, chdir(scratch):
        case.write(Path("case.ms"))
        start = process_time()
        if method.startswith("tclean"):
            model = casa_model(case, LOOP if "gaincal" in method else ())
        else:
            grid = {"imsize": SIDE, "cell": f"{case.cell_arcsec}arcsec"}
            model = brfp_radio.image("case.ms", selfcal=method, **grid).mean
        return model, process_time() - start


@click.command()
@click.option("--case", "numbers", type=int, multiple=True, help="Only this case; repeatable.")
@click.option("--cache", type=Path, default="accuracy-cache", help="Keeps tclean's images.")
def main(numbers: tuple[int, ...], cache: Path) -> None:
    """Image each case with true gains and with drifting ones, and print a Markdown table."""
    logging.disable(logging.WARNING)
    cache.mkdir(parents=True, exist_ok=True)
    print(
        "| Sky | Gains | Method | NMSE at the beam | Flux / true | CPU s |\n" + "| --- " * 6 + "|"
    )
    for true in map(make_case, numbers or CASES):
        kernel = tclean(true, cache).beam.kernel(true.cell_arcsec * ARCSEC)
        drifting = with_drifts(true, np.random.default_rng(0))
        runs = [(true, "constant"), (true, "tclean")]
        runs += [(drifting, each) for each in ("constant", "auto", "tclean", "tclean and gaincal")]
        for case, method in runs:
            model, seconds = model_of(case, method)
            error = nmse(convolved(case.truth, kernel), convolved(model, kernel))
            gains = "True" if case is true else "Drifting"
            figures = f"{error:.2g} | {model.sum():.3f} | {seconds:.1f}"
            print(f"| {case.name} | {gains} | {method} | {figures} |", flush=True)


main()
