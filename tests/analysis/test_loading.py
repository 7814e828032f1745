"""Reading the first frames while the kernels load."""

import threading

import pytest

from l1stab.analysis import pipeline
from l1stab.system.threads import Workers


@pytest.mark.parametrize("count", [1, 5, 3 * pipeline.MOST_EARLY_FRAMES])
def test_a_slow_load_lets_a_bounded_number_of_frames_be_read_and_loses_none(monkeypatch, count):
    read, has_read_enough = [], threading.Event()
    expected_early = min(count, pipeline.MOST_EARLY_FRAMES)

    def frames():
        for number in range(1, count + 1):
            read.append(number)
            if number == expected_early:
                has_read_enough.set()
            yield number

    monkeypatch.setattr(pipeline, "_load", lambda frame, grid: has_read_enough.wait(60))
    with Workers(1) as pool:
        passed_on = pipeline.read_while_loading(frames(), None, pool)
        assert (next(passed_on), len(read)) == (1, expected_early)
        assert list(passed_on) == list(range(2, count + 1))


def test_an_error_while_loading_reaches_the_reader(monkeypatch):
    monkeypatch.setattr(pipeline, "_load", lambda frame, grid: 1 / 0)
    with Workers(1) as pool, pytest.raises(ZeroDivisionError):
        list(pipeline.read_while_loading(iter([1, 2]), None, pool))
