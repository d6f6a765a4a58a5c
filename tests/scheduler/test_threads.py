"""Jobs shared among threads."""

import threading

import numba
import pytest

from scheduler.compiled import in_threads


@pytest.fixture(autouse=True)
def two_threads(monkeypatch):
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 2)


def test_results_keep_the_order_of_the_jobs():
    assert in_threads(lambda job: job * job, range(500)) == [job * job for job in range(500)]


def test_ctrl_c_drops_the_jobs_that_have_not_begun():
    caller, begun, never = threading.current_thread(), [], threading.Event()

    def work(job):
        begun.append(job)
        if threading.current_thread() is caller:
            raise KeyboardInterrupt
        never.wait(0.01)

    with pytest.raises(KeyboardInterrupt):
        in_threads(work, range(1000))
    assert len(begun) < 1000
