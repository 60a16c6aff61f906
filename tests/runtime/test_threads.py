import threading

import pytest
from threadpoolctl import threadpool_info

from brfp_radio.runtime import threads
from brfp_radio.runtime.machine import limited_to


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_blas_gets_the_threads_only_for_large_matrices():
    with limited_to(2):
        with threads.blas_for(threads.LARGE_ORDER - 1):
            assert blas_threads() == {1}
        with threads.blas_for(threads.LARGE_ORDER):
            assert max(blas_threads()) == 2
        assert blas_threads() == {1}


@pytest.mark.parametrize("count", [1, 2])
def test_results_come_in_order_from_no_more_threads_than_allowed(count):
    with limited_to(count):
        done = list(threads.in_threads(lambda n: (n, threading.get_ident()), range(50)))
    assert [n for n, _ in done] == list(range(50))
    assert len({thread for _, thread in done}) <= count
