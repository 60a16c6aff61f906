from math import log

import numpy as np
import pytest

from brfp_radio.errors import InputError
from brfp_radio.pairs import kl_divergence, l01_distance, nmse


def test_values_worked_by_hand():
    assert nmse([3, 4], [3, 3]) == pytest.approx(1 / 25)
    assert nmse([3j, 4], [2j, 4]) == pytest.approx(1 / 25)
    assert nmse(np.uint8([200]), np.uint8([210])) == pytest.approx(1 / 400)
    assert l01_distance([1, 1024], [0, 0]) == pytest.approx(3**10 / 2)
    assert kl_divergence([2, 2, 0], [1, 2, 1]) == pytest.approx(log(2) / 2)


@pytest.mark.parametrize(
    ("metric", "truth", "estimate", "message"),
    [
        (nmse, [1, 2], [1], "shape"),
        (nmse, [0, 0], [1, 1], "zero everywhere"),
        (l01_distance, [1, 2], [1, np.nan], "NaN"),
        (kl_divergence, [1, 2], [1, -1], "negative"),
    ],
)
def test_bad_input(metric, truth, estimate, message):
    with pytest.raises(InputError, match=message):
        metric(truth, estimate)
