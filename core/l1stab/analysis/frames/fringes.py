"""Fringes, which are faults along a frame's sides: a tape's ragged blanking and torn lines, or a scan's black sliver.

A fringe is too uneven to be a bar. It is told from dark scenery in that its inner edge stays where it is while the
camera moves. That edge is sought on the probes of `seams`, as the end of a black run or as a break across all probes.
"""

from typing import NamedTuple

import cv2
import numpy as np

from ... import geometry
from ...types import Array
from .bars import BLACK_LEVELS, EDGE_LEVELS, RINGING_PX
from .seams import INTERVAL_FRAMES, LEAST_FRAMES, LEAST_LAYOUT_SHARE, PROBE_COUNT, probed

EARLY_FRAMES = 12  # So many of a shot's first frames are all examined, or a short shot would have too few.
SOUGHT_SHARE = 0.3  # So much of the frame is examined from each side, which is enough to see past a pillarbox.
SOFTNESS_SHARE = 1 / 320  # The edge of a fringe is spread over this share of the frame, and at least `RINGING_PX`.
BREAK_RATIO = 2.0  # Across a tear, neighbouring lines differ this many times as much as any of those further in.
BREAK_LEVELS = 1.0  # They also differ by this much more, so that the steps of a plain sky are not taken for one.
CALMEST_PROBES = PROBE_COUNT * 2 // 3  # Only these count, since a tear goes right across and a logo does not.
INNER_LINES = 5  # So many lines further in are compared.
SEEN_SHARE = 0.5  # An edge must be seen in this share of the frames. In the rest, dark scenery may lie beside it.
BLACK_SHARE = 0.9  # A probe through a black fringe begins in black in this share of the frames, since it may waver.
LEAST_MOVE_PX = 1.5  # A smaller move of the camera does not show whether an edge goes with it.
LEAST_MOVES = 3  # With fewer moves than this, an edge may seem to stay by chance.
STAYING_SHARE = 0.55  # An edge must stay in more than this share of the moves. Scenery stays in almost none.
# So many of the deepest probes are left out, since they may run along the fringe of the next side.
CORNER_PROBES = 2
_UNSEEN = -1


class _Sample(NamedTuple):
    """What one frame shows at the left, top, right and bottom. Depths are in pixels, or `_UNSEEN`."""

    is_black: Array  # (4, probes) Whether the probe begins in black.
    runs: Array  # (4, probes) The depth at which that black ends in an edge.
    tears: Array  # (4,) The depth of the innermost break.


class FringeFinder:
    """Finds the fringes of each shot. `note` must be given every frame, in order."""

    def __init__(self) -> None:
        self._shot_start = 0
        self._numbers: list[int] = []
        self._samples: list[_Sample] = []

    def note(self, lines: tuple[Array, Array], number: int, starts_shot: bool) -> None:
        """Examine a frame's probes. `number` is its index among the frames that are not repeats."""
        if starts_shot:
            self._shot_start = number
        if number % INTERVAL_FRAMES == 0 or number - self._shot_start < EARLY_FRAMES:
            across, down = map(_examined, lines)
            self._numbers.append(number)
            self._samples.append(
                _Sample(*(np.stack([a[0], b[0], a[1], b[1]]) for a, b in zip(across, down, strict=True)))
            )

    def of_shot(self, shot: slice, to_previous: Array, area: Array, size: tuple[int, int]) -> Array:
        """(4,) how far in from each side a shot's fringes reach, or 0. `to_previous` has its steps, in pixels."""
        first, stop = np.searchsorted(self._numbers, [shot.start, shot.stop])
        reaches = np.zeros(4, int)
        if stop - first < LEAST_FRAMES:
            return reaches
        is_black, runs, tears = map(np.array, zip(*self._samples[first:stop], strict=True))
        frames = np.subtract(self._numbers[first:stop], shot.start)
        for side, bar in enumerate([*area[:2], *(size - area[:2] - area[2:])]):
            length = size[side % 2]
            deepest, softness = bar + LEAST_LAYOUT_SHARE * length, _softness(length)
            side_runs, side_tears = (np.where(one[:, side] <= deepest, one[:, side], _UNSEEN) for one in (runs, tears))
            if max(side_runs.max(), side_tears.max()) <= bar:
                continue
            moves = np.diff(_inward_steps(to_previous, side, size).cumsum(axis=0)[frames], axis=0)
            black = _black_reach(side_runs, is_black[:, side], moves)
            torn = _torn_reach(side_tears, moves.mean(axis=1), softness)
            if black > bar or torn > bar + softness:  # The edge of a bar is a break too.
                reaches[side] = max(black, torn) + softness
        return reaches


def _softness(length: int) -> int:
    return max(round(SOFTNESS_SHARE * length), RINGING_PX)


def _examined(lines: Array) -> _Sample:
    """The measures of the two sides at which these probes begin and end."""
    length, softness = lines.shape[1], _softness(lines.shape[1])
    depth = round(SOUGHT_SHARE * length) + 2
    levels = np.stack([lines[:, :depth], lines[:, ::-1][:, :depth]]).astype(np.int16)
    black = levels[..., :1]
    is_black = black[..., 0] <= BLACK_LEVELS + EDGE_LEVELS
    runs = (levels > black + EDGE_LEVELS).argmax(axis=2)
    beyond = np.take_along_axis(levels, np.minimum(runs + softness, depth - 1)[..., None], axis=2)
    ends = is_black & (runs > 0) & (beyond > black + 2 * EDGE_LEVELS)[..., 0]

    changes = np.sort(np.abs(np.diff(levels)), axis=1)[:, :CALMEST_PROBES].mean(axis=1, dtype=np.float32)
    inner = cv2.dilate(changes, np.ones((1, INNER_LINES), np.uint8), anchor=(0, 0))[:, softness:]
    depths = np.arange(1, inner.shape[1] + 1)
    bars = np.where(ends, runs, 0).min(axis=1, keepdims=True)
    is_break = changes[:, : len(depths)] > BREAK_RATIO * inner + BREAK_LEVELS
    tears = np.where(is_break & (depths <= bars + LEAST_LAYOUT_SHARE * length), depths, _UNSEEN)
    return _Sample(is_black, np.where(ends, runs, _UNSEEN).astype(np.int16), tears.max(axis=1, initial=_UNSEEN))


def _inward_steps(to_previous: Array, side: int, size: tuple[int, int]) -> Array:
    """(n, probes) how far the scene moves away from a side on the step into each frame."""
    axis, is_far = side % 2, side >= 2
    points = np.empty((PROBE_COUNT, 2), np.float32)
    points[:, axis], points[:, 1 - axis] = is_far * (size[axis] - 1), probed(size[1 - axis])
    return (points - geometry.apply(to_previous.astype(np.float32), points))[..., axis] * (-1 if is_far else 1)


def _stays(depths: Array, moves: Array) -> Array:
    """For each column of (samples, k) depths, whether standing still explains them better than the scene's moves do."""
    is_seen, changes = depths != _UNSEEN, np.diff(depths, axis=0)
    is_telling = is_seen[1:] & is_seen[:-1] & (np.abs(moves) >= LEAST_MOVE_PX)
    told, stayed = is_telling.sum(axis=0), (is_telling & (np.abs(changes) < np.abs(changes - moves))).sum(axis=0)
    return (is_seen.mean(axis=0) >= SEEN_SHARE) & (told >= LEAST_MOVES) & (stayed > STAYING_SHARE * told)


def _black_reach(runs: Array, is_black: Array, moves: Array) -> int:
    """The greatest depth of a side's black fringe, from its (samples, probes) measures."""
    reaches = []
    for column in runs.T[_stays(runs, moves) & (is_black.mean(axis=0) >= BLACK_SHARE)]:
        seen = column[column != _UNSEEN]
        # Dark scenery only adds to a run, so the shorter runs show how far the fringe itself wavers.
        reaches.append(min(seen.max(), 3 * np.median(seen) - 2 * seen.min()))
    if len(reaches) <= 2 * CORNER_PROBES:
        return 0
    outer, inner = np.sort(reaches)[[-1 - CORNER_PROBES, -1 - 2 * CORNER_PROBES]]
    return int(np.ceil(2 * outer - inner))  # A slanted sliver goes on widening into the corner.


def _torn_reach(tears: Array, moves: Array, softness: int) -> int:
    """The depth of a side's torn lines, from its (samples,) measures."""
    if not _stays(tears[:, None], moves[:, None])[0]:
        return 0
    is_usual = (tears != _UNSEEN) & (np.abs(tears - np.median(tears[tears != _UNSEEN])) <= softness)
    return int(tears[is_usual].max()) if is_usual.mean() >= SEEN_SHARE else 0
