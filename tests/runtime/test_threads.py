import contextvars
import itertools
import logging
import threading

import pytest
from threadpoolctl import threadpool_info

from brfp_radio.progress import track
from brfp_radio.runtime import threads
from brfp_radio.runtime.machine import limited_to
from brfp_radio.runtime.warnings import withheld_warnings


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


@pytest.mark.parametrize("count", [1, 2])
def test_jobs_take_another_thread_only_if_one_is_allowed(count):
    seen = []
    with limited_to(count), threads.meanwhile([lambda: seen.append(threading.get_ident())] * 3):
        pass
    assert [each == threading.get_ident() for each in seen] == [count == 1] * 3


def test_a_job_takes_its_thread_from_the_block():
    release, lock, at_once = threading.Event(), threading.Lock(), []

    def work(_):
        at_once.append(not (is_alone := lock.acquire(blocking=False)))
        release.wait(0.002)
        if is_alone:
            lock.release()

    with limited_to(2):
        with threads.meanwhile([release.wait]):
            list(threads.in_threads(work, range(20)))
            shared = threads.threads_for(10**9)
            release.set()
        assert (any(at_once), shared, threads.threads_for(10**9)) == (False, 1, 2)


def test_a_failure_ends_the_jobs_and_a_jobs_failure_is_raised():
    begun, later = threading.Event(), []

    def endless():
        for _ in track(itertools.count(), "for ever"):
            begun.set()

    def fail_once_begun():
        with threads.meanwhile([endless, lambda: later.append(1)], 2):
            begun.wait()
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fail_once_begun()
    assert not later
    with pytest.raises(ZeroDivisionError), threads.meanwhile([lambda: 1 / 0], 2):
        pass


def test_a_blocks_own_threads_have_their_warnings_withheld_and_others_do_not(caplog):
    warn = logging.getLogger("brfp_radio.example").warning
    with limited_to(2), withheld_warnings() as withheld:
        list(threads.in_threads(warn, ["one", "two"]))
        stranger = threading.Thread(target=contextvars.Context().run, args=(warn, "three"))
        stranger.start()
        stranger.join()
    assert (set(withheld), caplog.messages) == ({"one", "two"}, ["three"])
