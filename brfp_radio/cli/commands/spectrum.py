"""`brfp spectrum`: a series and its spectrum, with error bars."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from brfp_radio.cli.options import options_of, output_options
from brfp_radio.cli.terminal import is_quiet, printable
from brfp_radio.io.outputs import Outputs
from brfp_radio.settings.spectrum import SpectrumSettings

if TYPE_CHECKING:
    from brfp_radio.workflows.spectrum import SpectrumResult

_PATH = click.Path(readable=False, path_type=Path)


@click.command()
@click.argument("series", type=_PATH)
@output_options(
    "Write PREFIX.signal.csv, PREFIX.spectrum.csv and PREFIX.png.", "PREFIX", required=True
)
@click.option(
    "--spectrum",
    "observed",
    metavar="TABLE",
    type=_PATH,
    help="Observations of the spectrum: frequency, real, imag and an optional error.",
)
@options_of(SpectrumSettings)
def command(
    series: Path, output: str, overwrite: bool, observed: Path | None, **options: Any
) -> None:
    """Infer a series and its spectrum, with error bars, from uneven or noisy samples.

    SERIES is a table of time, value and an optional error; a table of values, with --rate; or a
    WAV file. Frequencies are cycles per unit of time.

    \b
      brfp spectrum light-curve.csv -o star
      brfp spectrum note.wav --start 0.1 --stop 0.13 -o note
    """
    settings = SpectrumSettings(**options)
    from brfp_radio.workflows.spectrum import SUFFIXES, spectrum

    inputs = tuple(path for path in (series, observed) if path is not None)
    outputs = Outputs(prefix=output, suffixes=SUFFIXES, overwrite=overwrite, inputs=inputs)
    outputs.check()
    result = spectrum(series, observed, settings)
    result.write(outputs)
    if not is_quiet():
        lines = [*_report(result), "Wrote " + ", ".join(output + suffix for suffix in SUFFIXES)]
        click.echo(printable("\n".join(lines)))


def _report(result: "SpectrumResult") -> list[str]:
    posterior, peak = result.posterior, result.peak_frequency()
    times, noise = posterior.times, posterior.fit.noise[0]
    kept = "included in" if result.spectral is posterior else "left out of"
    rows = {
        "Samples": f"{len(result.series.values):,}",
        "Times": f"{len(times):,}, from {times[0]:.10g} to {times[-1]:.10g}",
        "Kernel": str(posterior.fit.kernel),
        "Noise": "as given" if noise is None else f"{noise:.3g}, trained",
        "Average": f"{posterior.mean.mean():.6g}, {kept} the spectrum",
        "Highest peak": "none" if peak is None else f"frequency {peak:.5g}, period {1 / peak:.5g}",
    }
    return [f"{label:<14}{value}" for label, value in rows.items()]
