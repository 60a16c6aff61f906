import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from brfp_radio.errors import InputError
from brfp_radio.io.vis.dataset import Correlations
from brfp_radio.io.vis.stokes import recipe_for

NAMES = ("XX", "XY", "YX", "YY")


def one_sample(stokes, values, weights, flags):
    """The value, the weight and whether the sample is invalid, worked out the obvious way."""
    hands = [3] if stokes == "YY" else [0, 3]
    unflagged = [hand for hand in hands if not flags[hand]]
    good = [n for n in unflagged if np.isfinite(values[n]) and weights[n] > 0]
    if not unflagged or (stokes == "I" and flags.any()):
        return 0, 0, False
    if not good or (stokes == "I" and good != hands):
        return 0, 0, True
    return values[good].mean(), len(good) ** 2 / (1 / weights[good]).sum(), False


@pytest.mark.parametrize("stokes", ["I", "pseudoI", "YY"])
@given(seed=st.integers(0, 999), faults=st.tuples(*[st.sampled_from([0, 0.15])] * 3))
def test_the_fast_paths_equal_the_obvious_one(stokes, seed, faults):
    random, shape = np.random.default_rng(seed), (4, 3, 4)
    values = (random.normal(size=shape) + 1j * random.normal(size=shape)).astype(np.complex64)
    weights = random.uniform(0.1, 9, (4, 3 if seed % 2 else 1, 4)).astype(np.float32)
    values[random.random(shape) < faults[0]] = random.choice([np.nan, 1j * np.nan, np.inf])
    weights[random.random(weights.shape) < faults[1]] = random.choice([0, -20, np.nan])
    flags = random.random(shape) < faults[2]
    for array in (values, weights, flags):
        array.flags.writeable = False

    data = Correlations(values=values, weights=weights, flags=flags)
    samples = recipe_for(stokes, NAMES, "a.ms").combine(data)

    flat = (np.broadcast_to(array, shape).reshape(-1, 4) for array in (values, weights, flags))
    expected = np.array([one_sample(stokes, *each) for each in zip(*flat, strict=True)])
    np.testing.assert_allclose(samples.values.ravel(), expected[:, 0], atol=1e-6)
    np.testing.assert_allclose(samples.weights.ravel(), expected[:, 1].real, rtol=1e-5)
    assert samples.n_invalid == expected[:, 2].sum()
    assert (samples.values.dtype, samples.weights.dtype) == (np.complex64, np.float32)


def test_a_file_of_stokes_parameters_gives_its_own_i():
    assert recipe_for("I", ("Q", "I"), "a.ms").hands == (1,)
    with pytest.raises(InputError, match="Choose --stokes I"):
        recipe_for("XX", ("I", "V"), "a.ms")
    with pytest.raises(InputError, match="parallel hand"):
        recipe_for("I", ("XY", "YX"), "a.ms")
