"""The paper's three synthetic examples: the prior, joint observations, and two tones."""

from collections.abc import Sequence
from math import pi, sqrt

import numpy as np
from matplotlib.axes import Axes

from brfp_radio import pairs
from brfp_radio.arrays import Complexes, Floats, Ints
from brfp_radio.pairs.axes import fourier_rows
from brfp_radio.pairs.pair import Part
from brfp_radio.plots.spectrum import draw_band, draw_points
from scripts.experiments.baselines import lomb_scargle
from scripts.experiments.study import (
    TRUTH_STYLE,
    Results,
    Study,
    comparison_figure,
    highest_peaks,
    panels,
    share_inside,
    show_image,
)

N = 512
TIMES = np.arange(N) / N
FREQUENCIES = np.arange(N) - N / 2
KERNEL = pairs.SquaredExponential(sigma=1, length=(2 * 0.001 * N**2) ** -0.5)
PRIOR = pairs.prior(TIMES, KERNEL, frequencies=FREQUENCIES)
# Nearly all the prior's power lies below the first frequency; the pictures end at the second.
POWERFUL, SHOWN = 12, 30
# These examples are cheap, so each run takes several draws.
DRAWS_PER_RUN = 5
PARTS: tuple[Part, ...] = ("signal", "real", "imag")
JOINT_SHARE, JOINT_NOISE = 0.02, sqrt(0.2)


def _parts(signal: Floats, spectrum: Complexes) -> dict[Part, Floats]:
    return {"signal": signal, "real": spectrum.real, "imag": spectrum.imag}


def prior(study: Study) -> Results:
    """The covariance blocks, and one draw in both domains."""
    (signal,), (spectrum,) = PRIOR.draws(1, seed=0)
    figure, (top, bottom) = panels(2, 5, (16, 6))
    near = slice(N // 2 - SHOWN, N // 2 + SHOWN + 1)
    blocks = [(part, part) for part in PARTS] + [("signal", part) for part in PARTS[1:]]
    for axes, block in zip(top, blocks, strict=True):
        shown = tuple(slice(None) if part == "signal" else near for part in block)
        title = "cov({}, {})".format(*block)
        show_image(
            axes, PRIOR.covariance(*block)[shown], title, signed=True, aspect="auto", origin="upper"
        )
    for axes in bottom:
        axes.remove()
    lower = top[0].get_gridspec()[1, :].subgridspec(1, 3).subplots()
    for axes, (part, values) in zip(lower, _parts(signal, spectrum).items(), strict=True):
        _draw_part(axes, PRIOR, part, values)
    lower[0].legend(["95% band", "mean", "one draw"], ncols=3)
    study.save(figure)
    joint = np.block([[PRIOR.covariance(first, second) for second in PARTS] for first in PARTS])
    return {
        "joint_size": len(joint),
        "joint_rank": int(np.linalg.matrix_rank(joint, hermitian=True)),
        "asymmetry": float(np.abs(spectrum[1:] - spectrum[:0:-1].conj()).max()),
    }


def _draw_part(axes: Axes, pair: pairs.FourierPair, part: Part, truth: Floats) -> None:
    positions = TIMES if part == "signal" else FREQUENCIES
    draw_band(axes, positions, pair.band(part))
    axes.plot(positions, truth, **TRUTH_STYLE)
    axes.set(ylabel=part, xlabel="time" if part == "signal" else "frequency")
    if part != "signal":
        axes.set_xlim(-SHOWN, SHOWN)


def joint(study: Study) -> Results:
    """A draw from the prior, from 2% of its samples and 2% of its frequencies."""
    figure, grid = panels(3, 2, (14, 8))
    pools = {"anywhere": np.arange(N), "where_the_power_is": N // 2 + np.arange(POWERFUL)}
    results: Results = {"draws": DRAWS_PER_RUN * study.runs}
    for column, (name, pool) in zip(grid.T, pools.items(), strict=True):
        column[0].set_title("Frequencies drawn " + name.replace("_", " "))
        rows = [
            _joint_trial(pool, seed, [] if seed else column) for seed in range(results["draws"])
        ]
        results[name] = {key: np.mean([row[key] for row in rows]) for key in rows[0]}
    study.save(figure)
    return results


def _joint_trial(pool: Ints, seed: int, column: Sequence[Axes]) -> Results:
    """Observe one draw, at frequencies from `pool`; draw it too, if `column` holds axes."""
    rng, count = np.random.default_rng(seed), round(JOINT_SHARE * N)
    (signal,), (spectrum,) = PRIOR.draws(1, rng)
    at, noise = rng.choice(N, count, replace=False), rng.normal(0, JOINT_NOISE, (3, count))
    bins = rng.choice(pool, count, replace=False)
    samples = pairs.Samples(TIMES[at], signal[at] + noise[0], JOINT_NOISE)
    values = spectrum[bins] + noise[1] + 1j * noise[2]
    spectral = pairs.SpectrumSamples(FREQUENCIES[bins], values, JOINT_NOISE)
    posterior = pairs.reconstruct(
        samples, spectral, kernel=KERNEL, times=TIMES, frequencies=FREQUENCIES, mean=0
    )
    truths = _parts(signal, spectrum)
    for axes, (part, seen) in zip(column, _parts(samples.values, values).items(), strict=False):
        _draw_part(axes, posterior, part, truths[part])
        draw_points(axes, samples.times if part == "signal" else spectral.frequencies, seen)
        if part == "real":
            axes.legend()
    return {
        **{f"inside95_{p}": share_inside(truths[p], *posterior.band(p)[1:]) for p in PARTS},
        "width_over_prior": posterior.std.mean() / PRIOR.std.mean(),
        "nmse_signal": pairs.nmse(signal, posterior.mean),
    }


def _tones(times: Floats) -> Floats:
    return 10 * np.cos(2 * pi * 0.5 * times) - 5 * np.sin(2 * pi * times)


def two_tones(study: Study) -> Results:
    """Two sinusoids at 52 random times, against Lomb-Scargle."""
    times, frequencies = np.linspace(0, 10, N), np.linspace(0, 4 / pi, 256)
    truth = np.abs(fourier_rows(times, frequencies) @ _tones(times)) ** 2
    # Lomb-Scargle is undefined at zero frequency.
    above, second = frequencies > 0, frequencies > 0.75
    scores: dict[str, list[list[float]]] = {"brfp": [], "lomb_scargle": []}
    for seed in range(DRAWS_PER_RUN * study.runs):
        rng = np.random.default_rng(seed)
        at = rng.uniform(0, 10, 52)
        samples = pairs.Samples(at, _tones(at) + rng.normal(0, 0.5, 52), 0.5)
        posterior = pairs.reconstruct(samples, times=times, frequencies=frequencies)
        rival = np.pad(lomb_scargle(at, samples.values, frequencies[above]), (1, 0)) * N / 52
        for rows, power in zip(scores.values(), (posterior.power().mean, rival), strict=True):
            peaks = highest_peaks(frequencies, power, 2)
            rows.append(
                [
                    pairs.kl_divergence(truth[above], power[above]),
                    pairs.nmse(truth[second], power[second]),
                    np.allclose(peaks, [0.5, 1], atol=0.025),
                ]
            )
        if seed == 0:
            figure = comparison_figure(posterior, samples, (_tones(times), truth), rival)
            study.save(figure)
    return {"runs": DRAWS_PER_RUN * study.runs} | {
        name: {
            "median_kl": np.median(rows, axis=0)[0],
            "median_nmse_second_tone": np.median(rows, axis=0)[1],
            "share_with_both_peaks": np.mean(rows, axis=0)[2],
        }
        for name, rows in scores.items()
    }
