import shutil

import arcae
import numpy as np
import pytest

import brfp_radio
from brfp_radio.cli.main import run
from brfp_radio.io.frames import format_direction
from tests.support import runs
from tests.support.casa import casatools, run_task
from tests.support.observing import fingerprint, shifted
from tests.support.point_sources import CENTRE, Scene


def column(path, name):
    with arcae.table(str(path)) as table:
        return table.getcol(name)


def residual_rms(path):
    return np.sqrt(np.mean(np.abs(column(path, "DATA") - column(path, "MODEL_DATA")) ** 2) / 2)


def test_the_model_is_at_the_files_own_centre_and_frequencies(tmp_path):
    scene = Scene(
        sources=runs.SOURCES, frequency_hz=(220e9, 240e9), spectral_index=3, noise_jy=0.01
    )
    vis = scene.write(tmp_path / "data.ms")
    before, moved = fingerprint(vis), format_direction(shifted(CENTRE, 0.5, 0.3))
    result = brfp_radio.image(vis, **runs.SETTINGS, phasecenter=moved, spectral_index=3)
    result.write(tmp_path / "run")
    brfp_radio.load(tmp_path / "run").save_model(tmp_path / "model.ms")
    assert residual_rms(tmp_path / "model.ms") == pytest.approx(0.01, rel=0.05)
    assert fingerprint(vis) == before
    # A second round of self-calibration starts from a file that has a model.
    again = brfp_radio.image(
        tmp_path / "model.ms", **runs.SETTINGS, spectral_index=3, conjugate=True
    )
    again.save_model(tmp_path / "again.ms")
    assert residual_rms(tmp_path / "again.ms") == pytest.approx(0.01, rel=0.05)


def test_each_pointing_of_a_mosaic_sees_the_model_through_its_beam(tmp_path):
    runs.two_pointings(tmp_path).save_model(tmp_path / "model.ms")
    assert residual_rms(tmp_path / "model.ms") == pytest.approx(0.02, rel=0.07)


def test_gaincal_finds_an_antennas_phase_error(tmp_path):
    tools = casatools()
    vis = Scene(sources=runs.SOURCES, noise_jy=0.01).write(tmp_path / "data.ms")
    brfp_radio.image(vis, **runs.SETTINGS).save_model(tmp_path / "model.ms")
    # The error comes after the imaging, since a model takes up part of one that it was fitted to.
    with arcae.table(str(tmp_path / "model.ms"), readonly=False) as table:
        sign = (table.getcol("ANTENNA1") == 5) * 1 - (table.getcol("ANTENNA2") == 5)
        turned = table.getcol("DATA") * np.exp(1j * np.radians(20) * sign)[:, None, None]
        table.putcol("DATA", turned.astype(np.complex64))
    solve = {"solint": "inf", "calmode": "p", "refant": "0", "gaintype": "T"}
    run_task("gaincal", tmp_path, vis="model.ms", caltable="gains", **solve)
    table = tools.table(str(tmp_path / "gains"))
    phases = np.degrees(np.angle(table.getcol("CPARAM").ravel()))
    table.close()
    assert phases[5] == pytest.approx(20, abs=0.5)
    assert np.abs(np.delete(phases, 5)).max() < 0.5


@pytest.mark.parametrize(
    ("vis", "targets", "message"),
    [
        ("data.ms", ["data.ms"], "would write to the input"),
        ("data.ms", ["a.ms", "b.ms"], "one new name for each"),
        ("data.ms", ["taken.ms"], "add --overwrite or choose another --save-model"),
        ("table.txt", ["a.ms"], "needs a Measurement Set"),
        ("reference.ms", ["a.ms"], "only refers to other"),
    ],
)
def test_what_cannot_be_saved_is_refused_before_imaging(
    tmp_path, monkeypatch, capsys, vis, targets, message
):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(Scene().write(tmp_path / "data.ms"), "taken.ms")
    shutil.copytree("data.ms", "reference.ms", ignore=shutil.ignore_patterns("table.f*"))
    (tmp_path / "table.txt").write_text("1 2 3 4 5\n")
    flags = [f"--save-model={each}" for each in targets]
    assert run(["image", vis, "-o", "run", *flags]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.glob("run.*"))
