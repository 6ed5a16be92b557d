import threading
import time
from concurrent.futures import CancelledError, ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from jaxfactor.runtime.threads import Turns, in_order, serial_blas


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_tasks_take_their_turns_in_order_whichever_is_ready_first():
    turns, order = Turns(), []

    def task(number):
        time.sleep(0.01 * (4 - number))
        with turns.of(number):
            order.append(number)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(task, range(4)))
    assert order == [0, 1, 2, 3]


def test_a_task_that_fails_releases_the_later_ones():
    turns = Turns()
    with ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(turns.of(1).__enter__)
        turns.give_up(0)
        with pytest.raises(CancelledError):
            waiting.result(timeout=60)


def test_an_interruption_releases_a_task_whose_turn_will_never_come():
    turns, started, outcomes = Turns(), threading.Event(), []

    def task(number):
        started.set()
        try:
            with turns.of(number):
                outcomes.append("ran")
        except CancelledError:
            outcomes.append("released")

    def numbers():
        yield 1
        started.wait()
        raise KeyboardInterrupt

    rescue = threading.Timer(30, lambda: (outcomes.append("hung"), turns.give_up(0)))
    rescue.start()
    with pytest.raises(KeyboardInterrupt):
        list(in_order(task, numbers(), 2, turns))
    rescue.cancel()
    assert outcomes == ["released"]


def test_the_last_to_leave_gives_blas_its_threads_back():
    with threadpool_limits(2):
        before = blas_threads()
        with serial_blas:
            with serial_blas:
                assert blas_threads() == {1}
            assert blas_threads() == {1}
        assert blas_threads() == before
