"""A self-calibration script for CASA, with only its import of tclean changed."""

import numpy as np
import pytest

from brfp_radio import tclean
from tests.support import casa, gains
from tests.support.observing import contents

NOISE_JY, N_TIMES = 0.1, 20
MAP_NOISE_JY = NOISE_JY / np.sqrt(2 * N_TIMES * len(gains.LAYOUT.pairs[0]))
IMAGING = {
    "field": "0",
    "spw": "",
    "specmode": "mfs",
    "deconvolver": "hogbom",
    "nterms": 1,
    "gridder": "standard",
    "imsize": [48, 48],
    "cell": ["0.3arcsec"],
    "weighting": "natural",
    "threshold": "0mJy",
    "niter": 5000,
    "interactive": False,
}
ONLY_THE_MODEL = {"niter": 0, "calcpsf": False, "calcres": False, "savemodel": "modelcolumn"}


def misfit_jy(vis):
    """The scatter of the data about the model, which is what gaincal minimises."""
    table = contents(vis)
    return np.std((table.get("CORRECTED_DATA", table["DATA"]) - table["MODEL_DATA"]).real)


def test_a_loop_of_tclean_gaincal_and_applycal_lowers_the_residual(tmp_path, monkeypatch):
    casa.casatools()
    monkeypatch.chdir(tmp_path)

    def task(name, **parameters):
        casa.run_task(name, tmp_path, **parameters)

    errors = gains.offsets(1, 20) + gains.drifts(2, N_TIMES, 40)
    gains.write(tmp_path / "data.ms", errors, NOISE_JY, n_times=N_TIMES, weight=NOISE_JY**-2)
    solving = {"field": "0", "refant": "0", "gaintype": "G", "minsnr": 3.0, "minblperant": 4}

    task("clearcal", vis="data.ms")
    task("delmod", vis="data.ms", otf=True, scr=True)
    tclean(vis="data.ms", imagename="first", savemodel="modelcolumn", **IMAGING)
    first_misfit_jy = misfit_jy("data.ms")
    task("gaincal", vis="data.ms", caltable="phase.cal", solint="int", calmode="p", **solving)
    task("applycal", vis="data.ms", field="0", gaintable=["phase.cal"], interp="linear")
    task("split", vis="data.ms", outputvis="phased.ms", datacolumn="corrected")

    # The guides also save the model in a call of its own, in case the first was interrupted.
    tclean(vis="phased.ms", imagename="second", savemodel="none", **IMAGING)
    assert "MODEL_DATA" not in contents("phased.ms")
    tclean(vis="phased.ms", imagename="second", **IMAGING | ONLY_THE_MODEL)
    amplitudes = {"solint": "inf", "calmode": "ap", "solnorm": True}
    task("gaincal", vis="phased.ms", caltable="amplitude.cal", **amplitudes, **solving)
    task("applycal", vis="phased.ms", field="0", gaintable=["amplitude.cal"], calwt=False)
    tclean(vis="phased.ms", imagename="last", savemodel="modelcolumn", **IMAGING)

    first, last = (np.nanstd(casa.pixels(f"{name}.residual")) for name in ("first", "last"))
    assert last < first / 1.5
    assert last == pytest.approx(MAP_NOISE_JY, rel=0.15)
    assert first_misfit_jy > 2 * NOISE_JY
    assert misfit_jy("phased.ms") == pytest.approx(NOISE_JY, rel=0.03)
    first, last = (np.nanmax(casa.pixels(f"{name}.image")) for name in ("first", "last"))
    assert last > 1.2 * first
