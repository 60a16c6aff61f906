"""The command behind scripts/paper."""

import json
import os
import time
from pathlib import Path

import click

from brfp_radio.errors import InputError
from brfp_radio.io.summary import write_summary
from scripts.experiments import alma, examples, heart_rate, piano
from scripts.experiments.study import Study

# Each experiment, and the option that names its input.
EXPERIMENTS = {
    "prior": (examples.prior, None),
    "joint": (examples.joint, None),
    "two_tones": (examples.two_tones, None),
    "e1": (heart_rate.run, "heart_rate"),
    "e2_noise": (piano.with_noise, "piano"),
    "e2_gaps": (piano.with_gaps, "piano"),
    "e3": (alma.run, "image"),
}
INPUTS = {
    "heart_rate": "data/heart-rate-7257.txt",
    "piano": "data/piano-a440.wav",
    "image": "reference/hd142527-band9.image.fits.gz",
}
TEST_DATA = Path(os.environ.get("BRFP_TEST_DATA", Path(__file__).parents[3] / "shared"))
_FILE = click.Path(dir_okay=False, path_type=Path)


@click.command(context_settings={"help_option_names": ["-h", "--help"]})
@click.option(
    "-o",
    "--output",
    required=True,
    type=click.Path(file_okay=False, path_type=Path),
    help="Folder for the figures and results.json.",
)
@click.option(
    "--only",
    multiple=True,
    type=click.Choice([*EXPERIMENTS, "e2"], case_sensitive=False),
    help="Run this one, and keep the others' results; may be repeated.",
)
@click.option(
    "--runs",
    default=10,
    show_default=True,
    type=click.IntRange(1),
    help="Random repeats of each setting.",
)
@click.option("--heart-rate", type=_FILE, help="A heart-rate series, one value a line.")
@click.option("--piano", type=_FILE, help="A WAV file of a piano's A4.")
@click.option("--image", type=_FILE, help="A CLEAN image of HD 142527, of 0.04 arcsec pixels.")
def main(output: Path, only: tuple[str, ...], runs: int, **given: Path | None) -> None:
    """Rerun the paper's experiments. Inputs that are not given are sought in $BRFP_TEST_DATA."""
    names = [name for name in EXPERIMENTS if not only or name.startswith(only)]
    inputs = {key: given[key] or TEST_DATA / default for key, default in INPUTS.items()}
    for key in filter(None, (EXPERIMENTS[name][1] for name in names)):
        if not inputs[key].is_file():
            raise click.UsageError(
                f"{inputs[key]} is missing: give --{key.replace('_', '-')} or set BRFP_TEST_DATA. "
                "docs/paper.md says where to get it."
            )
    output.mkdir(parents=True, exist_ok=True)
    path = output / "results.json"
    results = json.loads(path.read_text()) if only and path.exists() else {"format_version": 1}
    for name in names:
        experiment, key = EXPERIMENTS[name]
        study = Study(
            picture=output / f"{name}.png", runs=runs, source=inputs.get(key or "", Path())
        )
        started = time.process_time()
        try:
            results[name] = experiment(study)
        except InputError as error:
            raise click.UsageError(str(error)) from None
        results[name]["cpu_seconds"] = round(time.process_time() - started, 1)
        write_summary(path, results)
        click.echo(f"{name:<10} {results[name]['cpu_seconds']:6.1f} s   {study.picture}")
    click.echo(f"Wrote {path}")


if __name__ == "__main__":
    main(prog_name="scripts/paper")
