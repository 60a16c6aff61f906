"""A cube from the command line: interrupted, resumed, and refused when things have changed."""

import os
import shutil

import numpy as np
import pytest
from astropy.io import fits

from brfp_radio.cli.main import run
from brfp_radio.results.store import DiskStore
from brfp_radio.spectral.spill import Spill
from tests.support.lines import lsrk_window, write_line


@pytest.fixture
def brfp(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_line(tmp_path / "a.ms", [lsrk_window(5)])
    usual = "image a.ms --specmode cube --imsize 32 --cell 0.3arcsec --no-plot --threads 1"
    return lambda *more: run([*usual.split(), *more])


@pytest.fixture
def stored(brfp, monkeypatch):
    """Interrupts a run at its third channel, and goes on listing the channels that are stored."""
    channels, put = [], DiskStore.put

    def watched(store, channel, made):
        channels.append(channel)
        if len(channels) == 3:
            raise KeyboardInterrupt
        put(store, channel, made)

    monkeypatch.setattr(DiskStore, "put", watched)
    assert brfp() == 1
    return channels


def test_a_resumed_run_does_only_the_rest(brfp, stored, tmp_path, monkeypatch, capsys):
    assert not list(tmp_path.glob("*.fits"))
    with monkeypatch.context() as patch:
        patch.delattr(Spill, "_append")
        assert brfp("--resume") == 0
    assert sorted(stored[:2] + stored[3:]) == [0, 1, 2, 3, 4]
    assert "Detected in 5 of 5 channels" in capsys.readouterr().out
    assert not (tmp_path / "a.work").exists()
    assert brfp("-o", "whole", "--resume") == 0
    for name in ("image", "std", "moment0-std"):
        resumed, whole = (fits.getdata(f"{prefix}.{name}.fits") for prefix in ("a", "whole"))
        np.testing.assert_allclose(resumed, whole, rtol=0, atol=1e-5 * whole.max())


def test_changes_are_refused(brfp, stored, tmp_path, capsys):
    def refusal(*options):
        assert brfp(*options) == 2
        return capsys.readouterr().err

    assert "--resume goes on with it" in refusal()
    assert "--weighting has changed from 'natural'" in refusal("--resume", "--weighting", "uniform")
    os.utime(next((tmp_path / "a.ms").glob("table.f*")))
    assert "the input has changed" in refusal("--resume")
    assert brfp("--overwrite") == 0
    assert len(stored) == 3 + 5


def test_a_folder_of_other_files_is_left_alone(brfp, tmp_path, capsys):
    shutil.copytree(tmp_path / "a.ms", tmp_path / "a.work")
    assert brfp("--overwrite") == 2
    assert "holds other files" in capsys.readouterr().err
    assert (tmp_path / "a.work" / "table.dat").exists()
    assert brfp("--workdir", "a.ms/work") == 2
    assert not (tmp_path / "a.ms" / "work").exists()
