import numpy as np
import pytest

from brfp_radio.bayes.posterior import storage
from brfp_radio.bayes.solvers.solver import DENSE
from tests.support.joint import FIELD, joint_posteriors


def test_a_plane_of_a_joint_posterior_keeps_its_root():
    posterior = joint_posteriors(1)[0]
    arrays = storage.to_arrays(posterior)
    again = storage.from_arrays(arrays, FIELD, DENSE)
    np.testing.assert_array_equal(again.fit.root, posterior.fit.root)
    np.testing.assert_array_equal(again.mean, posterior.mean)
    np.testing.assert_array_equal(again.std(), posterior.std())
    with pytest.raises(ValueError, match="root does not match"):
        storage.from_arrays(arrays | {"root": arrays["root"][1:]}, FIELD, DENSE)
