"""E1: the spectrum of a heart rate, from a tenth of its samples. Time is counted in samples."""

import numpy as np

from brfp_radio import pairs
from brfp_radio.io.tables.series import read_series
from brfp_radio.pairs.axes import fourier_rows
from scripts.experiments.baselines import lomb_scargle
from scripts.experiments.study import Results, Study, comparison_figure, highest_peaks, share_inside

SHARE, NOISE = 0.1, 0.5
FREQUENCIES = np.linspace(0, 0.03, 301)[1:]


def run(study: Study) -> Results:
    series = read_series(study.source, rate=1)
    times, signal = series.positions, series.values.real - series.values.real.mean()
    truth = np.abs(fourier_rows(times, FREQUENCIES) @ signal) ** 2
    true_peaks = highest_peaks(FREQUENCIES, truth, 3)
    scores: dict[str, list[list[float]]] = {"brfp": [], "lomb_scargle": []}
    inside = []
    for seed in range(study.runs):
        rng = np.random.default_rng(seed)
        at = rng.choice(len(times), round(SHARE * len(times)), replace=False)
        samples = pairs.Samples(times[at], signal[at] + rng.normal(0, NOISE, len(at)), NOISE)
        posterior = pairs.reconstruct(samples, times=times, frequencies=FREQUENCIES)
        band = posterior.power()
        inside.append(share_inside(truth, band.low, band.high))
        rival = lomb_scargle(samples.times, samples.values, FREQUENCIES) * len(times) / len(at)
        for rows, power in zip(scores.values(), (band.mean, rival), strict=True):
            peaks = highest_peaks(FREQUENCIES, power, 3)
            found = np.allclose(peaks, true_peaks, rtol=0, atol=0.5 / len(times))
            rows.append([pairs.kl_divergence(truth, power), found])
        if seed == 0:
            study.save(comparison_figure(posterior, samples, (signal, truth), rival))
    return {"runs": study.runs, "true_peaks": true_peaks, "inside95_power": np.mean(inside)} | {
        name: {
            "median_kl": np.median(rows, axis=0)[0],
            "share_with_three_peaks": np.mean(rows, axis=0)[1],
        }
        for name, rows in scores.items()
    }
