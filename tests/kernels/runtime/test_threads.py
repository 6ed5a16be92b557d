import threading
import time
from concurrent.futures import CancelledError, ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from jaxfactor.kernels.runtime.threads import Turns, in_order, serial_blas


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
    turns, started, released = Turns(), threading.Event(), threading.Event()

    def task(number):
        started.set()
        try:
            with turns.of(number):
                pass
        except CancelledError:
            released.set()

    def numbers():
        yield 1
        started.wait()
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        list(in_order(task, numbers(), 2, turns))
    was_released = released.wait(30)
    turns.give_up(0)  # A task that still waits would keep the process alive.
    assert was_released


def test_the_last_to_leave_gives_blas_its_threads_back():
    with threadpool_limits(2):
        before = blas_threads()
        with serial_blas:
            with serial_blas:
                assert blas_threads() == {1}
            assert blas_threads() == {1}
        assert blas_threads() == before


def test_an_interruption_does_not_wait_for_the_calls_in_flight():
    began, released, ended = (threading.Event() for _ in range(3))

    def work(_):
        began.set()
        released.wait(60)
        ended.set()

    def items():
        yield 0
        began.wait(60)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        list(in_order(work, items(), 2))
    assert not ended.is_set()
    released.set()
