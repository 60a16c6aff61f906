"""The frequency with which a continuum image is labelled."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits

import brfp_radio
from tests.support import observing as obs

SETTINGS = {"imsize": 32, "plot": False, "threads": 1}


def dust(frequency_hz):
    return (frequency_hz / 96e9) ** 3.5


def sideband(path, hertz, noise_jy, weight):
    spw = obs.window(1, hertz)
    rows = obs.scan_of(spw, source=obs.CENTRE)
    noise = np.random.default_rng(int(hertz)).normal(0, noise_jy, (*rows.data.shape, 2)) @ [1, 1j]
    rows = replace(rows, data=dust(hertz) + noise, weight=weight)
    return obs.write_ms(path, [spw], [rows])


@pytest.mark.parametrize("weights", [(4e4, 4e4 / 9), (1.0, 1.0)])
def test_the_label_is_the_mean_under_the_weights_of_the_fit(tmp_path, weights):
    vis = [
        sideband(tmp_path / "lower.ms", 90e9, 0.005, weights[0]),
        sideband(tmp_path / "upper.ms", 93e9, 0.015, weights[1]),
    ]
    result = brfp_radio.image(vis, **SETTINGS)
    summary = result.summary
    lower, upper = (
        w / s["noise_scale"] ** 2 for w, s in zip(weights, summary["noise_scales"], strict=True)
    )
    assert summary["frequency_hz"] == pytest.approx((90e9 * lower + 93e9 * upper) / (lower + upper))
    assert summary["frequency_hz"] < 90.5e9
    assert summary["flux_jy"] == pytest.approx(dust(summary["frequency_hz"]), rel=0.01)
    result.write(tmp_path / "run")
    assert fits.getval(tmp_path / "run.image.fits", "CRVAL3") == pytest.approx(
        summary["frequency_hz"]
    )
    assert brfp_radio.load(tmp_path / "run").summary["frequency_hz"] == summary["frequency_hz"]


@pytest.mark.parametrize(
    ("upper_hz", "settings", "warns"),
    [
        (93e9, {}, False),
        (93e9, {"reffreq": "100GHz"}, True),
        (93e9, {"reffreq": "100GHz", "spectral_index": 3.5}, False),
        (120e9, {}, True),
    ],
)
def test_a_label_at_which_dust_would_be_wrong_draws_a_warning(tmp_path, upper_hz, settings, warns):
    vis = [sideband(tmp_path / f"{hz}.ms", hz, 0.01, 1e4) for hz in (90e9, upper_hz)]
    summary = brfp_radio.image(vis, noise_scale=1, **SETTINGS | settings).summary
    assert any("is labelled" in each for each in summary["warnings"]) == warns
    assert summary["frequency_hz"] == pytest.approx(100e9 if settings else (90e9 + upper_hz) / 2)
