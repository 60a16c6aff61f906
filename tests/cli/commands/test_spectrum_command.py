from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from brfp_radio.cli.main import run
from brfp_radio.settings.spectrum import SpectrumSettings
from brfp_radio.workflows.spectrum import spectrum

TWO_TONES = Path(__file__).parents[3] / "data" / "series" / "two-tones.csv"


def table(path, *columns):
    np.savetxt(path, np.column_stack(columns))
    return path


def infer(path, observed=None, **settings):
    return spectrum(path, observed, SpectrumSettings(**{"kernel": "matern"} | settings))


def test_two_tones_end_to_end(tmp_path, capsys):
    arguments = ["spectrum", str(TWO_TONES), "-o", str(tmp_path / "a")]
    assert run(arguments) == 0
    assert "frequency 0.50" in capsys.readouterr().out
    signal, spectral = (
        np.genfromtxt(tmp_path / f"a.{name}.csv", delimiter=",", names=True)
        for name in ("signal", "spectrum")
    )
    assert signal.dtype.names == ("time", "mean", "std")
    assert ",".join(spectral.dtype.names) == (
        "frequency,real,real_std,imag,imag_std,power,power_low,power_high"
    )
    truth = 10 * np.cos(np.pi * signal["time"]) - 5 * np.sin(2 * np.pi * signal["time"])
    assert np.mean(np.abs(signal["mean"] - truth) < 2 * signal["std"]) > 0.85
    padded = np.fft.rfft(signal["mean"] - signal["mean"].mean(), 4 * len(signal))
    assert_allclose(
        spectral["real"] + 1j * spectral["imag"], padded / len(signal) ** 0.5, atol=1e-6
    )
    assert (spectral["power_low"] < spectral["power"]).all()
    assert (spectral["power"] < spectral["power_high"]).all()
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert run(arguments) == 2
    assert "--overwrite" in capsys.readouterr().err


def test_complete_noiseless_values_give_the_dft(tmp_path):
    values = np.random.default_rng(0).normal(5, 1, 20)
    path = table(tmp_path / "a.txt", values)
    spectral = infer(path, rate=8, noise=0, oversample=1, keep_mean=True).spectral
    assert_allclose(spectral.frequencies, np.fft.rfftfreq(20, 1 / 8))
    assert_allclose(spectral.spectrum, np.fft.rfft(values, norm="ortho"), atol=1e-6)


def test_the_order_of_the_rows_does_not_matter(tmp_path):
    rows = np.loadtxt(TWO_TONES, delimiter=",", skiprows=2)
    shuffled = table(tmp_path / "a.txt", np.random.default_rng(0).permutation(rows))
    assert_allclose(infer(shuffled).power, infer(TWO_TONES).power, rtol=1e-5)


def test_spectral_observations_fill_a_gap(tmp_path, caplog):
    times = np.arange(40.0)
    truth, kept = 3 + np.sin(2 * np.pi * times / 10), np.r_[:8, 32:40]
    values = np.fft.rfft(truth, norm="ortho")[:8]
    series = table(tmp_path / "a.txt", times[kept], truth[kept])
    observed = table(tmp_path / "b.txt", times[:8] / 40, values.real, values.imag, np.full(8, 0.01))
    assert np.abs(infer(series).posterior.mean - truth).max() > 0.5
    result = infer(series, observed)
    assert "40 even times from 0 to 39" in caplog.text
    assert_allclose(result.posterior.mean, truth, atol=0.05)
    assert result.spectral.spectrum[0] == pytest.approx(values[0], abs=0.05)


def test_start_and_stop_crop_the_samples_and_extend_the_times(tmp_path):
    path = table(tmp_path / "a.txt", np.arange(20), np.sin(np.arange(20)))
    result = infer(path, start=4.5, stop=24.2, max_frequency=0.25)
    assert len(result.series.values) == 15
    assert_allclose(result.posterior.times, np.arange(5, 25))
    assert result.spectral.frequencies[-1] == pytest.approx(0.25)
    assert_allclose(infer(path, start=0, stop=2, points=5).posterior.times, np.arange(5) / 2)


def test_times_too_coarse_for_the_series_get_a_warning(caplog):
    infer(TWO_TONES, kernel="periodic")
    assert "aliased" not in caplog.text
    infer(TWO_TONES, kernel="squared-exponential", points=8)
    assert "aliased" in caplog.text


def test_a_piano_has_its_pitch(shared):
    result = infer(shared("data/piano-a440.wav"), start=0.1, stop=0.115, kernel="periodic")
    assert 1 / result.posterior.fit.kernel.period == pytest.approx(441.2, rel=0.005)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("1\n2\n" * 3000, ["--rate", "2"], "6,000 samples, and the limit is 4,096"),
        ("0 1 0\n1 2 0\n1 3 0\n2 1 0\n", [], "time 1 has two noiseless values"),
        ("0 1\n", [], "all at one time"),
        ("0 1\n1 2\n", [], "at least 3"),
        (None, ["--noise", "-1"], "--noise cannot be negative"),
        (None, ["--rate", "0"], "--rate must be positive"),
        (None, ["--stop", "nan"], "--stop must be finite"),
        (None, ["--start", "3", "--stop", "2"], "must come before"),
        (None, ["--start", "30"], "no sample lies between"),
        (None, ["--stop", "1e300"], "set --points"),
        (None, ["--max-frequency", "100"], "Nyquist"),
        (None, ["--oversample", "9999"], "lower --oversample"),
        (None, ["--spectrum", "absent.txt"], "cannot read absent.txt"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_input(tmp_path, capsys, text, options, message):
    path = tmp_path / "in.txt"
    path.write_text(text or TWO_TONES.read_text())
    assert run(["spectrum", str(path), "-o", str(tmp_path / "out"), *options]) == 2
    assert message in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [path]
