import json

import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose
from scipy import fft, signal

from brfp_radio import pairs
from scripts.experiments import alma, baselines
from scripts.experiments.__main__ import main
from tests.support.dense_pairs import condition


def test_yule_walker_recovers_an_autoregressive_spectrum():
    poles = [1, -1.2, 0.7]
    values = signal.lfilter([1], poles, np.random.default_rng(0).normal(size=40_000))
    expected = np.abs(fft.rfft(poles, len(values))) ** -2.0
    assert_allclose(baselines.yule_walker(values, order=2), expected, rtol=0.06)


def test_bgls_is_the_evidence_of_a_sinusoid_under_a_wide_prior():
    rng, frequencies = np.random.default_rng(0), np.linspace(0.05, 0.4, 7)
    times, values = rng.uniform(0, 20, 15), rng.normal(3, 1, 15)

    def evidence(phase):
        design = np.column_stack([np.cos(phase), np.sin(phase), np.ones(15)])
        return condition(np.zeros(3), 1e6 * np.eye(3), design, values, 0.25 * np.eye(15))[2]

    expected = [evidence(2 * np.pi * frequency * times) for frequency in frequencies]
    assert_allclose(
        np.diff(baselines.bgls(times, values, 0.5, frequencies)), np.diff(expected), atol=1e-4
    )


def test_cs_dct_recovers_a_sparse_signal():
    coefficients = np.bincount([5, 20, 41], [9, -6, 4], 128)
    truth, kept = (
        fft.idct(coefficients, norm="ortho"),
        np.random.default_rng(0).permutation(128)[:40],
    )
    assert pairs.nmse(truth, baselines.cs_dct(kept, truth[kept], 0.01, 128)) < 1e-3


def test_bnse_is_the_power_of_the_windowed_posterior():
    kept, values = np.array([2, 5, 11, 17]), np.array([1.0, -2, 0.5, 1])
    kernel = pairs.Periodic(sigma=1, period=6.3, smoothness=1)
    samples = pairs.Samples(kept, values, 0.5)
    posterior = pairs.reconstruct(samples, kernel=kernel, times=range(20), mean=0)
    rows = fft.rfft(np.diag(signal.windows.gaussian(20, 10)), axis=0)
    spread = np.diag(rows @ posterior.covariance() @ rows.conj().T).real
    expected = np.abs(rows @ posterior.mean) ** 2 + spread
    assert_allclose(baselines.bnse(kept, values, 0.5, kernel, 20), expected, rtol=1e-6)


def test_the_imager_is_given_the_same_data_as_the_library():
    image = np.zeros(alma.MAIN.grid.shape)
    image[31, 12] = 2
    observed = pairs.UVSamples(np.ones(image.shape), alma._plane(image).transform(image), 1)
    (exposure,) = alma._measurement(observed, alma.MAIN).exposures.values()
    dirty = exposure.dirty[alma.centre_of(exposure.dirty.shape, image.shape)]
    assert_allclose(dirty / exposure.weight_sum, image, atol=1e-6)


def test_e3_reaches_the_papers_errors(shared, monkeypatch):
    monkeypatch.setattr(alma, "_imager_estimates", lambda *_: {})
    truth = alma._truth(shared("reference/hd142527-band9.image.fits.gz"), alma.MAIN)
    results, _ = alma._trial(truth, alma.MAIN)
    assert results["coverage"] == pytest.approx(0.54, abs=0.01)
    assert results["nmse_image"] <= 1.17e-3
    assert results["nmse_real"] <= 5.92e-5
    assert results["nmse_imag"] <= 1.69e-2


def test_only_one_experiment_is_rerun_and_the_others_are_kept(tmp_path):
    (tmp_path / "results.json").write_text('{"e3": {"coverage": 0.5}}')
    outcome = CliRunner().invoke(main, ["-o", tmp_path, "--only", "two_tones", "--runs", "1"])
    assert outcome.exit_code == 0, outcome.output
    results = json.loads((tmp_path / "results.json").read_text())
    assert results["e3"] == {"coverage": 0.5}
    tones = results["two_tones"]
    assert tones["brfp"]["median_kl"] < tones["lomb_scargle"]["median_kl"] / 5
    assert (tmp_path / "two_tones.png").exists()


def test_a_missing_input_names_its_option(tmp_path):
    outcome = CliRunner().invoke(main, ["-o", tmp_path, "--only", "e2", "--piano", tmp_path / "no"])
    assert outcome.exit_code == 2
    assert "give --piano" in outcome.output
