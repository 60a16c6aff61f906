"""Score brfp against tclean on the family: `scripts/accuracy`. See docs/accuracy.md."""

import logging
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time

import click

import brfp_radio
from scripts.family.apertures import aperture_errors, coverage_rows
from scripts.family.cases import SIDE, make_case
from scripts.family.peer import tclean
from scripts.family.picture import comparison
from scripts.family.scoring import overall, score

# The prior's constants were chosen on the first set, and never on the others.
SETS = {
    "tuning": [*range(90), *range(200, 222)],
    "held-out": range(90, 126),
    "rough": range(222, 240),
}


@click.command()
@click.option("--set", "which", type=click.Choice(SETS), default="held-out", show_default=True)
@click.option("--case", "numbers", type=int, multiple=True, help="Only this case; repeatable.")
@click.option("--cache", type=Path, default="accuracy-cache", help="Keeps tclean's images.")
@click.option("--picture", type=Path, help="Draw truth, tclean and ours for each case.")
@click.option("--nifty", is_flag=True, help="Also sample NIFTy's log-normal model: minutes a case.")
def main(
    which: str, numbers: tuple[int, ...], cache: Path, picture: Path | None, nifty: bool
) -> None:
    """Simulate each case, image it with tclean and with brfp, and print Markdown tables."""
    logging.disable(logging.WARNING)
    cache.mkdir(parents=True, exist_ok=True)
    scores, apertures, shown = [], [], []
    for case in map(make_case, numbers or SETS[which]):
        cleaned = tclean(case, cache)
        with TemporaryDirectory() as scratch:
            case.write(path := Path(scratch, "case.ms"))
            start = process_time()
            result = brfp_radio.image(path, imsize=SIDE, cell=f"{case.cell_arcsec}arcsec")
        scores.append(score(case, result, cleaned) | {"CPU s": process_time() - start})
        apertures.append(aperture_errors(case, result))
        if nifty:
            from scripts.family.lognormal import beside

            scores[-1] |= beside(case, cleaned)
        if len(scores) == 1:
            _print_row("case", "peak S/N", *scores[0])
            _print_row(*["---"] * (2 + len(scores[0])))
        _print_row(case.name, f"{case.snr:.0f}", *(f"{each:.2f}" for each in scores[-1].values()))
        if picture:
            shown.append((case, cleaned, result.mean, result.std))
    print()
    for label, figure in overall(scores).items():
        _print_row(label, f"{figure:.2f}")
    print()
    for row in coverage_rows(apertures):
        _print_row(*row)
    if picture:
        comparison(shown).savefig(picture, dpi=90)


def _print_row(*cells: str) -> None:
    print("|", " | ".join(cells), "|", flush=True)


main()
