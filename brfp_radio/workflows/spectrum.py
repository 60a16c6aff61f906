"""From a series in a file to the posterior of the series and its spectrum."""

import logging
from dataclasses import dataclass
from functools import cached_property
from math import floor, inf
from pathlib import Path

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.errors import InputError
from brfp_radio.io.outputs import Outputs
from brfp_radio.io.tables.series import Series, read_series, read_spectrum
from brfp_radio.pairs.axes import LATTICE_TOLERANCE, MAX_POINTS, covering_times
from brfp_radio.pairs.kernels import Kernel, Matern, Periodic, QuasiPeriodic, SquaredExponential
from brfp_radio.pairs.marginals import Band
from brfp_radio.pairs.series.observations import Samples, SpectrumSamples
from brfp_radio.pairs.series.posterior import FourierPair, reconstruct
from brfp_radio.settings.option import warn_of_no_effect
from brfp_radio.settings.spectrum import SpectrumSettings

logger = logging.getLogger(__name__)

SUFFIXES = (".signal.csv", ".spectrum.csv", ".png")
MAX_FREQUENCIES = 50_000
KERNELS: dict[str, list[Kernel]] = {
    # The quasi-periodic kernel includes the periodic one.
    "auto": [SquaredExponential(), Matern(), QuasiPeriodic()],
    "squared-exponential": [SquaredExponential()],
    "matern": [Matern()],
    "periodic": [Periodic()],
    "quasi-periodic": [QuasiPeriodic()],
}


@dataclass(frozen=True, kw_only=True, eq=False)
class SpectrumResult:
    """The posterior of a series, and `spectral`, the same or less its average, for the spectrum."""

    series: Series
    observed_spectrum: Series | None
    posterior: FourierPair
    spectral: FourierPair

    @cached_property
    def power(self) -> Band:
        return self.spectral.power()

    def peak_frequency(self) -> float | None:
        """Where the power has its highest local maximum above zero frequency, if it has one."""
        power = self.power.mean
        peaks = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
        return (
            float(self.spectral.frequencies[peaks[power[peaks].argmax()]]) if len(peaks) else None
        )

    def write(self, outputs: Outputs) -> None:
        from brfp_radio.plots.spectrum import spectrum_figure

        posterior, spectral = self.posterior, self.spectral
        signal = {"time": posterior.times, "mean": posterior.mean, "std": posterior.std}
        spectrum = {
            "frequency": spectral.frequencies,
            "real": spectral.spectrum.real,
            "real_std": spectral.real_std,
            "imag": spectral.spectrum.imag,
            "imag_std": spectral.imag_std,
            **dict(zip(("power", "power_low", "power_high"), self.power, strict=True)),
        }
        figure = spectrum_figure(
            posterior, spectral, self.power, self.series, self.observed_spectrum
        )
        with outputs.writing() as stage:
            _write_csv(stage(".signal.csv"), signal)
            _write_csv(stage(".spectrum.csv"), spectrum)
            figure.savefig(stage(".png"), format="png")


def spectrum(path: Path, spectrum_path: Path | None, settings: SpectrumSettings) -> SpectrumResult:
    """Read a series, and any observations of its spectrum; train a prior, and condition it."""
    series = _between_limits(
        read_series(path, rate=settings.rate, columns=settings.columns), settings
    )
    times = _times(series, settings)
    noise = series.errors if settings.noise is None else settings.noise
    observations: list[Samples | SpectrumSamples] = [
        Samples(series.positions, series.values, noise)
    ]
    observed = None if spectrum_path is None else read_spectrum(spectrum_path)
    if observed is not None:
        observations.append(SpectrumSamples(observed.positions, observed.values, observed.errors))
        if settings.points is None and len(times) != len(series.values):
            logger.warning(
                "taking --spectrum to be the transform over %d even times from %.15g to %.15g; "
                "if it is not, set --start, --stop and --points",
                *(len(times), times[0], times[-1]),
            )
    posterior = reconstruct(
        *observations,
        kernel=KERNELS[settings.kernel],
        times=times,
        frequencies=_frequencies(times, settings),
    )
    _warn_if_aliased(posterior, series)
    if settings.keep_mean and observed is not None:
        warn_of_no_effect("keep_mean", "with --spectrum, which keeps the average anyway")
    spectral = posterior if settings.keep_mean or observed is not None else posterior.demeaned()
    return SpectrumResult(
        series=series, observed_spectrum=observed, posterior=posterior, spectral=spectral
    )


def _between_limits(series: Series, settings: SpectrumSettings) -> Series:
    start = -inf if settings.start is None else settings.start
    kept = series.between(start, inf if settings.stop is None else settings.stop)
    if not len(kept.values):
        raise InputError(
            "no sample lies between --start and --stop: the series runs from "
            f"{series.positions.min():.15g} to {series.positions.max():.15g}"
        )
    if len(kept.values) > MAX_POINTS:
        first, last = np.sort(kept.positions)[[0, MAX_POINTS - 2]]
        raise InputError(
            f"the series has {len(kept.values):,} samples, and the limit is {MAX_POINTS:,}: "
            f"pick a stretch, such as --start {first:.10g} --stop {last:.10g}"
        )
    return kept


def _times(series: Series, settings: SpectrumSettings) -> Floats:
    """The samples' own even times, carried on to --start and --stop; or --points between those."""
    own = covering_times(series.positions)
    start = own[0] if settings.start is None else settings.start
    stop = own[-1] if settings.stop is None else settings.stop
    count = settings.points
    if count is None:
        step = np.ptp(own) / (len(own) - 1)
        before, after = (
            floor(gap / step + LATTICE_TOLERANCE) for gap in (own[0] - start, stop - own[-1])
        )
        start, stop = own[0] - before * step, own[-1] + after * step
        count = len(own) + before + after
    if count > MAX_POINTS:
        raise InputError(
            f"{count:.6g} times from {start:.10g} to {stop:.10g} are too many: "
            f"set --points to at most {MAX_POINTS:,}, the limit"
        )
    return np.linspace(start, stop, count)


def _frequencies(times: Floats, settings: SpectrumSettings) -> Floats:
    step = np.ptp(times) / (len(times) - 1)
    highest, resolution = settings.max_frequency or 0.5 / step, 1 / (len(times) * step)
    if highest > 0.5 / step * (1 + 1e-9):
        raise InputError(
            f"--max-frequency {highest:g} is beyond {0.5 / step:g}, the Nyquist frequency of the "
            f"{len(times)} times of the reconstruction: lower it, or raise --points"
        )
    count = floor(highest / resolution * settings.oversample + 1e-6) + 1
    if count > MAX_FREQUENCIES:
        raise InputError(
            f"{count:,} frequencies are too many, the limit is {MAX_FREQUENCIES:,}: "
            "lower --oversample or --max-frequency"
        )
    return np.arange(count) * resolution / settings.oversample


def _warn_if_aliased(posterior: FourierPair, series: Series) -> None:
    """Uneven samples can show the prior something too quick for the even times to follow."""
    kernel, step = posterior.fit.kernel, posterior.times[1] - posterior.times[0]
    is_finer = np.diff(np.unique(series.positions)).min() < step / 2
    if is_finer and kernel(np.linspace(0, step, 16)).min() < kernel(0) / 3:
        logger.warning(
            "the series changes within the step of %.3g between the reconstruction's times, so "
            "its spectrum may be aliased: raise --points, or narrow --start and --stop",
            step,
        )


def _write_csv(path: Path, columns: dict[str, Floats]) -> None:
    # Julian dates need every digit; values need far fewer.
    formats = ["%.15g"] + ["%.10g"] * (len(columns) - 1)
    table = np.column_stack(list(columns.values()))
    np.savetxt(path, table, fmt=formats, delimiter=",", header=",".join(columns), comments="")
