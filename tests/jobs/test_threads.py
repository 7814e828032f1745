"""The pool of threads on which every stage runs."""

import subprocess
import sys
import threading
import time
import weakref

import numpy as np
import pytest

from l1stab.errors import collecting, warn
from l1stab.system.threads import Workers, head_start, ordered_map, read_ahead


def test_results_come_in_order_although_later_calls_finish_first():
    has_finished = [threading.Event() for _ in range(3)]

    def after_the_next(number):
        assert all(event.wait(30) for event in has_finished[number + 1 :])
        has_finished[number].set()
        return number

    with Workers(3) as pool:
        assert list(ordered_map(pool, after_the_next, range(3), 2)) == [0, 1, 2]


@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
def test_an_error_is_raised_in_its_turn(error):
    def fail_on_two(number):
        if number == 2:
            raise error
        return number

    seen = []
    with pytest.raises(error), Workers(2) as pool:
        seen.extend(ordered_map(pool, fail_on_two, range(9), 4))
    assert seen == [0, 1]


def test_the_end_of_the_block_waits_for_the_running_call_and_drops_the_queued_ones():
    has_begun, done, threads_before = threading.Event(), [], set(threading.enumerate())

    def slow():
        has_begun.set()
        while not pool._is_closed:
            time.sleep(0.01)
        done.append("running")

    with Workers(1) as pool:
        pool.submit(slow)
        pool.submit(done.append, "queued")
        assert has_begun.wait(30)
    assert done == ["running"]
    assert set(threading.enumerate()) <= threads_before


def test_a_worker_s_warnings_go_where_the_caller_s_do():
    with collecting() as messages, Workers(1) as pool:
        pool.submit(warn, "Look out.").result()
    assert list(map(str, messages)) == ["Look out."]


def test_an_idle_worker_keeps_no_frame():
    frame, is_freed = np.zeros(4), threading.Event()
    weakref.finalize(frame, is_freed.set)
    with Workers(1) as pool:
        pool.submit(np.asarray, frame).result()
        del frame
        assert is_freed.wait(30)


def test_reading_ahead_is_bounded_and_closes_its_generator():
    log = []

    def numbers():
        try:
            for number in range(100):
                log.append(number)
                yield number
        finally:
            log.append("closed")

    with read_ahead(numbers(), 3) as items:
        assert next(items) == 0
    assert log[-1] == "closed"
    assert len(log) <= 5


def test_python_can_exit_while_a_block_is_left_open():
    code = """
from l1stab.system.threads import read_ahead

def suspended():
    with read_ahead((number for number in range(9)), 2) as items:
        yield from items

left_open = suspended()
next(left_open)
"""
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60)
    assert (ended.returncode, ended.stderr) == (0, "")


def test_a_head_start_takes_its_items_unasked_and_then_gives_all_in_order():
    taken, has_three = [], threading.Event()

    def numbers():
        for number in range(6):
            taken.append(number)
            if len(taken) == 3:
                has_three.set()
            yield number

    with head_start(numbers(), 3) as items:
        assert has_three.wait(60)
        assert (next(items), len(taken)) == (0, 3)
        assert list(items) == [1, 2, 3, 4, 5]


def test_a_head_start_passes_on_an_error_and_closes_what_is_left_unread():
    with head_start((1 / number for number in (1, 0)), 2) as items, pytest.raises(ZeroDivisionError):
        list(items)
    source = (number for number in range(6))
    with head_start(source, 2) as items:
        assert next(items) == 0
    assert list(source) == []
