"""The benchmark's instruments. What they measure is no business of the tests."""

import sys

import numpy as np
import pytest

from scripts.benchmarks import textbook
from scripts.benchmarks.bench import Bench, Job, SkippedError
from scripts.benchmarks.process import ProgramError, Usage, measure
from scripts.benchmarks.tables import Comparison


def test_the_memory_of_a_process_is_seen(tmp_path):
    usage = measure([sys.executable, "-c", "print(len(b'x' * 300_000_000))"], tmp_path)
    assert usage.peak_bytes > 300e6
    assert (tmp_path / "output.log").read_text() == "300000000\n"


def test_a_failure_is_never_timed(tmp_path):
    with pytest.raises(ProgramError, match=r"(?s)exit status 1.*no such file"):
        measure([sys.executable, "-c", "raise SystemExit('no such file')"], tmp_path)


def test_misses_are_recorded_and_absent_peers_explained(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    bench, table = Bench(work=tmp_path, shared=tmp_path), Comparison()
    ours, theirs = (Usage(seconds=s, cpu_seconds=s, peak_bytes=1, folder=tmp_path) for s in (2, 6))
    table.peer("met", theirs, ours, most_ratio=0.5)
    table.peer("slow", theirs, ours, most_ratio=0.25)
    table.peer("WSClean", bench.wsclean(Job(tmp_path, 64, 1.0), ours), ours, most_ratio=0.25)
    assert table.missed == ["time against slow: 0.333 > 0.25"]
    assert "| slow | 6.0 s | 0.00 GB | 0.333 |" in table.markdown()
    assert "| WSClean | skipped: not installed (apt install wsclean) |" in table.markdown()
    with pytest.raises(SkippedError, match=r"real\.ms"):
        bench.unpacked("real.ms.tar.xz")


def test_the_textbook_solver_returns_well_measured_pixels():
    psf, sky = np.zeros((12, 12)), np.random.default_rng(0).normal(size=(6, 6))
    psf[6, 6] = 1e20
    mean, std = textbook.posterior(1e20 * sky, psf)
    np.testing.assert_allclose(mean, sky, atol=1e-4)
    np.testing.assert_allclose(std, 1e-10, rtol=1e-4)
