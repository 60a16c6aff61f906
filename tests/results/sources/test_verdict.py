"""`detected`, `explains_data` and the upper limit. Fluxes are in units of the thermal map noise."""

from dataclasses import replace

import numpy as np
import pytest

from brfp_radio.bayes.fourier import predict
from brfp_radio.measure.grid import SPEED_OF_LIGHT
from brfp_radio.measure.visibilities import Chunk
from tests.support.figures import figures_of
from tests.support.skies import GRID, blob, observed

WIDE = GRID.resized(256, 256)
SMALL = GRID.resized(32, 32)


def snapshot(flux, down=3, across=4, antennas=24, phase_deg=0.0, times=40):
    """A point, so many pixels from the centre, for ten minutes: one block on each baseline."""
    rng = np.random.default_rng(0)
    first, second = np.triu_indices(antennas, 1)
    pads = np.random.default_rng(3).normal(0, 0.045, (antennas, 2)) @ [1, 1j]
    turned = np.outer(np.exp(1j * np.linspace(0, 0.05, times)), pads[second] - pads[first]).ravel()
    u, v = np.array([turned.real, turned.imag]) / GRID.cell_rad
    gains = np.exp(1j * np.radians(phase_deg) * rng.normal(size=antennas))
    values = predict(flux * blob(128 + down, 128 + across, 0, WIDE), GRID.cell_rad, u, v)
    values *= np.tile(gains[first] * gains[second].conj(), times)
    values += np.sqrt(len(u)) * rng.normal(size=(len(u), 2)) @ [1, 1j]
    return Chunk(
        uvw_m=np.column_stack([u, v, 0 * u]),
        frequency_hz=np.array([SPEED_OF_LIGHT]),
        values=values[:, None],
        weights=np.full((len(u), 1), 1 / len(u)),
        time_s=np.repeat(np.linspace(0, 600, times), len(first)),
        baseline=np.tile(65536 * first + second, times),
    )


def test_noise_alone_is_no_detection_and_has_a_limit():
    for seed in range(20):
        figures, made = figures_of(observed(np.zeros(GRID.shape), seed))
        assert (figures["detected"], figures["explains_data"]) == (False, True)
        assert figures["upper_limit_jy"] == pytest.approx(5, rel=0.1)
        assert figures["source_flux_jy"] is figures["source_flux_std_jy"] is None
        assert figures["sources"] == []
        assert not made.images["mask"].any()


@pytest.mark.parametrize("factor", [1e-4, 1e4])
def test_weights_on_another_scale_are_no_detection(factor):
    chunk = snapshot(0, antennas=10)
    figures, made = figures_of(replace(chunk, weights=factor * chunk.weights))
    assert (figures["detected"], figures["explains_data"]) == (False, True)
    assert made.peaks.thermal_noise == pytest.approx(1, rel=0.05)


def test_no_limit_lies_below_the_dirty_images_peak():
    limits = 0
    for flux in np.arange(3.5, 7, 0.25):
        figures, made = figures_of(observed(flux * blob(24, 37, 0)))
        peak = np.abs(made.images["dirty"]).max()
        assert figures["detected"] or peak < min(figures["upper_limit_jy"], 6.1)
        limits += not figures["detected"]
    assert 0 < limits < 14


@pytest.mark.parametrize(
    ("chunk", "options"),
    [
        pytest.param(snapshot(600, antennas=4), {}, id="the noise scale swallows the source"),
        pytest.param(snapshot(600, antennas=4, times=1), {}, id="and no visibility repeats"),
        pytest.param(snapshot(200, phase_deg=180), {}, id="uncalibrated"),
        pytest.param(snapshot(300, 70, 40), {}, id="outside the field"),
        pytest.param(snapshot(100, 37, 4), {}, id="just beyond its edge"),
        pytest.param(
            snapshot(60, antennas=5), {"prior": "stationary", "grid": SMALL}, id="stationary prior"
        ),
    ],
)
def test_a_peak_that_the_model_cannot_explain_is_a_detection_with_no_limit(chunk, options):
    figures, made = figures_of(chunk, **options)
    assert np.abs(made.images["dirty"]).max() > 20
    assert (figures["detected"], figures["explains_data"]) == (True, False)
    assert figures["upper_limit_jy"] is None


@pytest.mark.parametrize(
    ("chunk", "options"),
    [(snapshot(200, phase_deg=5), {}), (snapshot(600, antennas=4), {"noise_scale": 1.0})],
    ids=["ordinary calibration", "few baselines with the noise given"],
)
def test_a_good_fit_explains_the_data(chunk, options):
    figures, _ = figures_of(chunk, **options)
    assert figures["detected"]
    assert figures["explains_data"]
