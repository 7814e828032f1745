"""Reusing the parts of a stored motion that still apply to a clip that has been trimmed, extended or spliced."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

import l1stab

from ._checks import TIME_TOLERANCE_SECONDS

# This many frames on each side of a change are replaced too, since a frame's wobble depends on its neighbours.
SEAM_FRAMES = 10
# This many more are analysed on each side and then dropped, so that the background is not chosen from too few frames.
CONTEXT_FRAMES = 60
# If more than this share needs analysing, the whole clip is analysed, and the result has no seams.
MOST_ANALYSED_SHARE = 0.5


def part(motion: l1stab.Motion, start: int, length: int) -> l1stab.Motion:
    """The motion of `length` frames from `start`. If that is less than all of it, its times restart at zero."""
    if length == len(motion):
        return motion
    return replace(motion[start : start + length], times=motion.times[start : start + length] - motion.times[start])


class FrameMatch:
    """Where each frame of a clip is in a stored motion, given the clip's (n, 2) fingerprints and (n,) times."""

    def __init__(self, motion: l1stab.Motion, fingerprints: np.ndarray, times: np.ndarray) -> None:
        assert motion.fingerprints is not None
        self.motion, self._times = motion, times
        self._stored_frames = stored = _find(_as_numbers(fingerprints), _as_numbers(motion.fingerprints))
        is_timed_alike = np.abs(np.diff(motion.times[stored]) - np.diff(times)) < TIME_TOLERANCE_SECONDS
        # A frame is reusable if the motion holds both the frame and the step that leads to it.
        self.reusable = (stored >= 0) & np.append(True, (np.diff(stored) == 1) & (stored[:-1] >= 0) & is_timed_alike)
        self.is_whole, self.start = bool(self.reusable.all()), int(stored[0])

    def completed(self, analyze: Callable[[int, int], l1stab.Motion]) -> l1stab.Motion:
        """The clip's motion, with the missing parts measured by `analyze(start, stop)`."""
        count = len(self._times)
        is_replaced = _widened(~self.reusable, SEAM_FRAMES)
        is_analysed = _widened(is_replaced, CONTEXT_FRAMES)
        if is_analysed.mean() > MOST_ANALYSED_SHARE:
            return analyze(0, count)
        parts: list[l1stab.Motion] = []
        for start, stop in _runs(is_analysed):
            fresh = analyze(start, stop) if is_analysed[start] else None
            for first, after in _runs(is_replaced[start:stop]):
                is_fresh = fresh is not None and is_replaced[start + first]
                source, at = (fresh, first) if fresh and is_fresh else (self.motion, self._stored_frames[start + first])
                # Each part but the first begins a frame early, to have the step that leads into it.
                parts.append(source[at - bool(parts) : at + after - first])
        return replace(l1stab.Motion.joined(parts), times=self._times)


def _as_numbers(fingerprints: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(fingerprints, np.uint32).view(np.uint64).ravel()


def _find(wanted: np.ndarray, stored: np.ndarray) -> np.ndarray:
    """The (n,) index of each wanted value among the stored values, or -1 if it is not there.

    If a value is stored more than once, the index that continues the previous run is preferred.
    """
    for start in np.flatnonzero(stored == wanted[0]):
        if np.array_equal(stored[start : start + len(wanted)], wanted):
            return start + np.arange(len(wanted))
    firsts = {value: place for place, value in reversed(list(enumerate(stored.tolist())))}
    places = [-1]
    for value in wanted.tolist():
        continues_run = 0 <= places[-1] < len(stored) - 1 and stored[places[-1] + 1] == value
        places.append(places[-1] + 1 if continues_run else firsts.get(value, -1))
    return np.array(places[1:])


def _widened(flags: np.ndarray, radius: int) -> np.ndarray:
    return np.convolve(flags, np.ones(2 * radius + 1))[radius:-radius] > 0


def _runs(flags: np.ndarray) -> list[tuple[int, int]]:
    """The start and the stop of each run of equal flags."""
    return list(pairwise([0, *(np.flatnonzero(np.diff(flags)) + 1).tolist(), len(flags)]))
