"""E2: the spectrum of a piano note under noise, and with gaps. Time is counted in samples."""

from collections.abc import Callable, Sequence

import numpy as np

from brfp_radio import pairs
from brfp_radio.arrays import Floats
from brfp_radio.errors import InputError
from brfp_radio.io.tables.series import read_series
from scripts.experiments import baselines
from scripts.experiments.study import TRUTH_STYLE, Results, Study, panels

N = 768
TIMES = np.arange(N, dtype=float)
# Without zero and the Nyquist frequency, where Lomb-Scargle is undefined.
INNER = slice(1, -1)
FREQUENCIES = np.fft.rfftfreq(N)[INNER]
# The excerpt starts after the hammer's thud.
START_S = 0.1
NOISE_LEVELS = np.linspace(0.1, 1.2, 12).round(1).tolist()
SAMPLES_KEPT = [384, 256, 192, 128, 96, 64, 48, 32, 16, 8]
GAP_NOISE = 0.5
# A sparse estimate has exact zeros, which would make its KL infinite.
LEAST_SHARE = 1e-12
METRICS = {"kl": pairs.kl_divergence, "l01": pairs.l01_distance}

Spectra = dict[str, Floats]
Estimators = Callable[[Floats, float, np.random.Generator], Spectra]


def with_noise(study: Study) -> Results:
    return _sweep(study, _from_noisy, "noise", NOISE_LEVELS)


def with_gaps(study: Study) -> Results:
    return _sweep(study, _from_gappy, "samples_kept", SAMPLES_KEPT)


def _brfp(samples: pairs.Samples, kernel: pairs.Kernel) -> pairs.FourierPair:
    return pairs.reconstruct(samples, kernel=kernel, times=TIMES, frequencies=FREQUENCIES, mean=0)


def _from_noisy(signal: Floats, noise: float, rng: np.random.Generator) -> Spectra:
    values = signal + rng.normal(0, noise, N)
    samples = pairs.Samples(TIMES, values, noise)
    return {
        "BRFP": _brfp(samples, pairs.Periodic()).power().mean,
        "Lomb-Scargle": baselines.lomb_scargle(TIMES, values, FREQUENCIES),
        "Welch": baselines.welch(values)[INNER],
        "Yule-Walker": baselines.yule_walker(values)[INNER],
        # Not in the paper: a real note decays, which the periodic kernel cannot follow.
        "BRFP, quasi-periodic": _brfp(samples, pairs.QuasiPeriodic()).power().mean,
    }


def _from_gappy(signal: Floats, count: float, rng: np.random.Generator) -> Spectra:
    kept = np.sort(rng.choice(N, int(count), replace=False))
    times, values = TIMES[kept], signal[kept] + rng.normal(0, GAP_NOISE, len(kept))
    posterior = _brfp(pairs.Samples(times, values, GAP_NOISE), pairs.Periodic())
    return {
        "BRFP": posterior.power().mean,
        "Lomb-Scargle": baselines.lomb_scargle(times, values, FREQUENCIES),
        "BNSE": baselines.bnse(kept, values, GAP_NOISE, posterior.fit.kernel, N)[INNER],
        "BGLS": baselines.bgls(times, values, GAP_NOISE, FREQUENCIES),
        "CS-DCT": baselines.periodogram(baselines.cs_dct(kept, values, GAP_NOISE, N))[INNER],
    }


def _excerpt(study: Study) -> Floats:
    """N samples, scaled to unit variance."""
    values = read_series(study.source).between(START_S, np.inf).values.real[:N]
    if len(values) < N or not values.std():
        raise InputError(f"{study.source} has no {N} samples of sound after {START_S} s")
    return (values - values.mean()) / values.std()


def _sweep(study: Study, estimators: Estimators, setting: str, values: Sequence[float]) -> Results:
    """Each metric's 20th, 50th and 80th percentile over the runs, by method and setting."""
    signal = _excerpt(study)
    truth = _scaled(baselines.periodogram(signal)[INNER])
    trials = [
        [
            estimators(signal, value, np.random.default_rng([index, run]))
            for run in range(study.runs)
        ]
        for index, value in enumerate(values)
    ]
    results: Results = {setting: list(values), "runs": study.runs}
    for name, metric in METRICS.items():
        results[name] = {}
        for method in trials[0][0]:
            scores = [[metric(truth, _scaled(run[method])) for run in runs] for runs in trials]
            levels = np.percentile(scores, [20, 50, 80], axis=1).tolist()
            results[name][method] = dict(zip(("p20", "median", "p80"), levels, strict=True))
    middle = len(values) // 2 - 1
    _draw(study, results, setting, {"truth": truth} | trials[middle][0], values[middle])
    return results


def _scaled(power: Floats) -> Floats:
    return np.maximum(power / power.sum(), LEAST_SHARE)


def _draw(study: Study, results: Results, setting: str, example: Spectra, at: float) -> None:
    figure, (*scores, spectra) = panels(1, 3, (15, 4.5))
    label = setting.replace("_", " ")
    for axes, name, title in zip(scores, METRICS, ("KL", "ℓ0.1"), strict=True):
        for method, levels in results[name].items():
            axes.plot(results[setting], levels["median"], ".-", label=method)
            axes.fill_between(results[setting], levels["p20"], levels["p80"], alpha=0.25)
        axes.set(xlabel=label, ylabel=title, yscale="log")
        if setting == "samples_kept":
            axes.set(xscale="log", xinverted=True)
    scores[0].set_title("Medians, and 20th to 80th percentiles")
    for method, power in example.items():
        style = TRUTH_STYLE if method == "truth" else {"lw": 0.8, "label": method}
        spectra.semilogy(FREQUENCIES, _scaled(power), **style)
    spectra.set(
        xlabel="cycles per sample",
        ylabel="share of the power",
        xlim=(0, 0.15),
        title=f"One run, {label} {at:g}",
    )
    figure.legend(*spectra.get_legend_handles_labels(), loc="outside lower center", ncols=6)
    study.save(figure)
