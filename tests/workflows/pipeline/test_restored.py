"""The restored image, in the tools that measure the noise from empty sky."""

import os

import numpy as np
import pytest

import brfp_radio
from tests.support import casa, lines

# With 20 or more, the errors are also held to the scatter between the seeds.
N_SEEDS = int(os.environ.get("BRFP_IMFIT_SEEDS", "1"))
GRID = {"imsize": 96, "cell": "0.3arcsec", "plot": False, "threads": 1}


@pytest.mark.parametrize("weighting", ["natural", "briggs"])
def test_imfits_errors_are_those_of_the_noise(tmp_path, weighting):
    spw, fits = lines.lsrk_window(1), []
    for seed in range(N_SEEDS):
        vis = lines.write_tracks(
            tmp_path / f"{seed}.ms", [spw], [lines.track(spw, flux_jy=0.3, seed=seed)]
        )
        result = brfp_radio.image(vis, weighting=weighting, **GRID)
        result.write(tmp_path / str(seed))
        found = casa.run_task("imfit", tmp_path, imagename=f"{seed}.restored.fits")
        peak, flux = (found["results"]["component0"][key] for key in ("peak", "flux"))
        fits.append([peak["value"], flux["value"][0], peak["error"], flux["error"][0]])
    values, errors = np.split(np.array(fits), 2, axis=1)
    assert errors[:, 0].mean() == pytest.approx(result.summary["map_noise_jy_per_beam"], rel=0.3)
    assert (np.abs(values - 0.3) < 4 * errors).all()
    if N_SEEDS >= 20:
        print(weighting, errors.mean(axis=0), values.std(axis=0, ddof=1), values.mean(axis=0))
        np.testing.assert_allclose(errors.mean(axis=0), values.std(axis=0, ddof=1), rtol=0.3)


def test_bettermoments_finds_the_map_noise_and_the_line(tmp_path):
    tool = pytest.importorskip("bettermoments")
    vis = lines.write_line(tmp_path / "a.ms", [lines.lsrk_window(15)])
    result = lines.cube_of(vis, **GRID | {"imsize": 64})
    result.write(tmp_path / "a")
    data, velocity = tool.load_cube(str(tmp_path / "a.restored.fits"))
    rms = tool.estimate_RMS(data, 3)
    assert rms == pytest.approx(result.summary["map_noise_jy_per_beam"], rel=0.1)
    moments = tool.collapse_quadratic(velocity, data, rms)
    tool.save_to_FITS(moments, "quadratic", str(tmp_path / "a.restored.fits"))
    assert moments[0][34, 29] == pytest.approx(0, abs=100)
