"""The parts of a band, and changes to their sums against gridding the changed data."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from brfp_radio.bayes.fourier import predict
from brfp_radio.measure.gridding.averages import STEADY
from brfp_radio.measure.gridding.layers import divided, layers_of, less, merged
from brfp_radio.measure.gridding.measurement import grid_chunks
from brfp_radio.spectral.bands import MOST_PARTS, Banding, edges_for
from tests.support import skies

WINDOWS = st.tuples(st.floats(1e9, 1e11), st.floats(1e-5, 2e-3), st.integers(1, 300))


def windows_of(*specifications):
    return [
        SimpleNamespace(frequency_hz=hz * (1 + step * np.arange(n)), width_hz=np.full(n, hz * step))
        for hz, step, n in specifications
    ]


@given(st.lists(WINDOWS, min_size=1, max_size=20))
def test_every_part_has_channels_and_there_are_enough_parts(specifications):
    windows = windows_of(*specifications)
    hertz, edges = np.unique(np.hstack([each.frequency_hz for each in windows])), edges_for(windows)
    assert set(np.searchsorted(edges, hertz)) == set(range(len(edges) + 1))
    assert min(len(np.unique(np.log(hertz).round(6))), 3) <= len(edges) + 1 <= MOST_PARTS


def test_almas_windows_are_a_part_each():
    windows = windows_of(*((hz, 15.625e6 / hz, 120) for hz in (89.5e9, 91.5e9, 101.5e9, 103.5e9)))
    assert edges_for(windows) == pytest.approx([91.4e9, 97.4e9, 103.4e9], abs=0.15e9)


def assert_same_sums(ours, theirs):
    for name in ("dirty", "psf", "power", "weight_sum", "frequency_moment"):
        scale = np.abs(getattr(theirs, name)).max()
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-6 * scale)
    for own in (lambda each: each.sample.points, lambda each: each.averager.averages):
        assert own(ours).weighted.sum() == pytest.approx(own(theirs).weighted.sum())


def test_changed_sums_are_those_of_changed_data():
    def summed(*chunks):
        return grid_chunks(chunks, skies.GRID, STEADY)

    def only(measurement):
        return next(iter(measurement.exposures.values()))

    chunk = skies.observed(300 * skies.blob(30, 20, 2))
    exposure = only(summed(chunk))
    sky = 100 * skies.blob(40, 50, 1, exposure.canvas)
    left = chunk.values - predict(sky, skies.GRID.cell_rad, *chunk.uv_wavelengths())
    assert_same_sums(less(exposure, sky), only(summed(replace(chunk, values=left))))
    scaled = replace(chunk, values=chunk.values / 3, weights=9 * chunk.weights)
    assert_same_sums(divided(exposure, 3), only(summed(scaled)))
    hertz = chunk.frequency_hz * [1.2, 1.1, 1.0]
    wide = replace(
        chunk,
        frequency_hz=hertz,
        values=chunk.values * [1, 2, 3],
        weights=chunk.weights * [3, 1, 2],
    )
    layers = layers_of(summed(*Banding(edges_hz=(1.05 * hertz[2], 1.15 * hertz[2]))([wide])))
    apart = [
        replace(
            wide, frequency_hz=hertz[[n]], values=wide.values[:, [n]], weights=wide.weights[:, [n]]
        )
        for n in range(3)
    ]
    for _ in range(2):
        assert_same_sums(only(merged(layers.values())), only(summed(*apart)))
