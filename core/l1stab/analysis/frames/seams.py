"""Seams, which are where a picture ends between blurred side panels or inside a still frame.

A seam is a straight edge that does not move while the picture shakes, and beyond which no fine detail ever changes. It
is sought along a few rows and columns of the source at its full resolution. Those lines are called probes.

Seams that enclose a picture in which everything moves make it an inset. That can be seen without tracking, so the
layout around an inset can be kept from being taken for the scene before a tripod.
"""

from functools import cache
from typing import NamedTuple

import cv2
import numpy as np

from ...geometry.tone import Tone
from ...types import Array
from .bars import LEAST_PICTURE_SHARE, RINGING_PX

PROBE_COUNT = 32  # This many rows are probed, and as many columns.
INTERVAL_FRAMES = 4  # One frame in this many is examined, so that the picture has moved in between.
LEAST_FRAMES = 4  # With fewer examined frames, an edge of the scene has not yet been averaged away.
EDGE_RATIO = 1.5  # A seam's mean difference is at least this many times that of the pixels on either side of it.
EDGE_LEVELS = 2.0  # It also exceeds them by this many 8-bit levels, which noise does not.
STRAIGHT_SHARE = 0.4  # This share of the probes through the picture must meet the edge. The rest may cross equal tones.
QUIET_SHARE = 0.4  # Beyond a seam, detail changes by less than this share of how much it does in the picture.
LEAST_SHAKE_PX = 1.0  # The camera's standard deviation across a seam must exceed this, or real edges stay still too.
# Once a layout is known, this share of the probes is enough to meet its other seams, as where dark lies beside dark.
FAINT_STRAIGHT_SHARE = 0.15
# Beyond a still seam, the brightness changes by less than this share of how much it does in the picture. Plain sky or a
# wall has no detail to change, but its shading moves.
STILL_SHARE = 0.1
FLICKER_SHARE = 0.04  # An encoder changes the pixels around a still edge by up to this share of its size.
# A blurred surround that moves can change almost as much as a dark picture. This share is allowed between two seams.
BLURRED_QUIET_SHARE = 0.9
LEAST_LAYOUT_SHARE = 0.07  # An inset leaves at least this share of each side. The edges of a scan take less.
DETAIL_LEVELS = 3.0  # A mean difference of this size is detail, and not noise.
MOVING_CHANGE_SHARE = 0.2  # Detail moves if it keeps changing by this share of its size.
# This share of an inset's detail must move. We saw at least 0.8 in insets, and up to 0.55 on a court before a tripod.
LEAST_MOVING_SHARE = 0.7
LEAST_INSET_SHARE = 0.2  # An inset has this share of the frame's area. Anything smaller may be a screen in the scene.


def probes(luma: Array, white: float) -> tuple[Array, Array]:
    """Some rows and some columns of a frame, each as a row of 8-bit levels."""
    tone = Tone.of(luma, white)
    return tone.bytes(luma[probed(luma.shape[0])]), tone.bytes(luma.T[probed(luma.shape[1])])


@cache
def probed(count: int) -> Array:
    """Which of so many rows or columns are probes."""
    return np.arange(PROBE_COUNT) * (count - 1) // (PROBE_COUNT - 1)


class Seams(NamedTuple):
    margins: Array  # (2, 2) source pixels outside the seams: left and top, then right and bottom.
    is_inset: bool  # Whether the seams are sure, whatever the camera does.


class _Changes:
    """The sum of some values' changes from one examined frame to the next.

    A change counts only as far as the one before it was as large. So an encoder's key frame or a new slide does not.
    """

    def __init__(self, values: Array) -> None:
        self.sums = np.zeros_like(values)
        self._values, self._changes = values, np.zeros_like(values)

    def add(self, values: Array) -> None:
        changes = np.abs(values - self._values)
        self.sums += np.minimum(changes, self._changes)
        self._values, self._changes = values, changes


class _Profile(NamedTuple):
    """What the probes through the picture show at each pixel along them."""

    straight_shares: Array  # The share of the probes that meet an edge there.
    sizes: Array  # The mean size of the difference to the next pixel.
    changes: Array  # How much that difference changes.
    drifts: Array  # How much the brightness changes.

    def reversed(self) -> "_Profile":
        return _Profile(*(values[::-1] for values in self))


class _ProbeSums:
    """Sums over a shot's frames, for each difference from one pixel to the next along each probe."""

    def __init__(self, lines: Array) -> None:
        levels = lines.astype(np.float32)
        self.changes, self.drifts = _Changes(np.diff(levels)), _Changes(levels)
        self.sizes = np.zeros_like(self.changes.sums)
        self.length, self.frame_count = lines.shape[1], 0

    def add(self, lines: Array) -> None:
        levels = lines.astype(np.float32)
        differences = np.diff(levels)
        self.sizes += np.abs(differences)
        self.changes.add(differences)
        self.drifts.add(levels)
        self.frame_count += 1

    def busy_probes(self) -> Array:
        activity = self.changes.sums.mean(axis=1)
        return activity >= QUIET_SHARE * activity.max()

    def probes_between(self, margins: Array) -> Array:
        """Which of the probes across these lie between two margins along these."""
        places = probed(self.length)
        return (places >= margins[0]) & (places < self.length - margins[1])

    def profile(self, chosen: Array) -> _Profile:
        sizes, reach = self.sizes[chosen] / self.frame_count, RINGING_PX + 1
        padded = np.pad(sizes, ((0, 0), (reach, reach)), mode="edge")
        beside = np.maximum(padded[:, : -2 * reach], padded[:, 2 * reach :])
        drifts = self.drifts.sums[chosen]
        flicker = FLICKER_SHARE * cv2.dilate(self.sizes[chosen], np.ones((1, 2 * RINGING_PX + 1), np.uint8))
        changes = self.changes.sums[chosen] - flicker, np.maximum(drifts[:, 1:], drifts[:, :-1]) - flicker
        parts = sizes > EDGE_RATIO * beside + EDGE_LEVELS, sizes, *(values.clip(0) for values in changes)
        return _Profile(*(part.mean(axis=0) for part in parts))

    def goes_on(self, chosen: Array, margins: Array) -> bool:
        """Whether a seam at one of these margins is met by the probes that are not chosen, too."""
        places = np.array([margins[0] - 1, self.length - 1 - margins[1]])[margins > 0]
        return not chosen.all() and bool((self.profile(~chosen).straight_shares[places] > 1 - STRAIGHT_SHARE).any())

    def moving_share(self, chosen: Array, margins: Array) -> float:
        """The share of the detail that moves, along the chosen probes and between two margins."""
        inside = np.s_[chosen, margins[0] + RINGING_PX : self.length - margins[1] - RINGING_PX - 1]
        sizes, changes = self.sizes[inside], self.changes.sums[inside]
        is_detail = sizes > DETAIL_LEVELS * self.frame_count
        return int((is_detail & (changes > MOVING_CHANGE_SHARE * sizes)).sum()) / max(int(is_detail.sum()), 1)


def _margin(profile: _Profile, least_share: float, furthest: int, quiet_share: float = QUIET_SHARE) -> tuple[int, bool]:
    """The pixels before the innermost seam, up to `furthest`, and whether they are still as well as quiet."""
    shares, sizes, changes, drifts = profile
    length, reach, span = len(changes), RINGING_PX + 1, max(len(changes) // PROBE_COUNT, 1)

    def is_below(values: Array, place: int, share: float) -> bool:
        outside, inside = values[: place - RINGING_PX], values[place + reach :]
        nearby = inside[: round(LEAST_PICTURE_SHARE * length) + 1]
        return cv2.blur(outside[None], (span, 1)).max() < share * max(nearby.mean(), inside.mean())

    quiet_margin = 0
    for place in np.flatnonzero(shares[: min(furthest, length - reach)] >= least_share)[::-1].tolist():
        if place <= RINGING_PX or sizes[place] < sizes[place - RINGING_PX : place + reach].max():
            continue
        # A faint edge may belong to the layout's text, so the changes must also begin at it.
        begins = drifts[: place - RINGING_PX][-span:].mean() < QUIET_SHARE * drifts[place + reach :][:span].mean()
        if (begins or shares[place] >= STRAIGHT_SHARE) and is_below(changes, place, quiet_share):
            if is_below(drifts, place, STILL_SHARE):
                return place + 1, True
            quiet_margin = quiet_margin or place + 1
    return quiet_margin, False


def _clear_margins(profile: _Profile) -> tuple[int, int]:
    """The pixels that lie outside the picture at the probes' start and at their end."""
    most = round((1 - LEAST_PICTURE_SHARE) * len(profile.sizes))
    (first, first_is_still), (last, last_is_still) = (
        _margin(side, STRAIGHT_SHARE, most) for side in (profile, profile.reversed())
    )
    # Blurred panels move with the picture, but they come in pairs.
    is_layout = (first and last) or first_is_still or last_is_still
    return (first, last) if is_layout and first + last < most else (0, 0)


def _margins_across_pair(profile: _Profile) -> tuple[int, int]:
    """The same for probes that run between two seams of the other axis, so that less is needed to believe a seam."""
    most, sides = round((1 - LEAST_PICTURE_SHARE) * len(profile.sizes)), (profile, profile.reversed())
    first, last = (_margin(side, STRAIGHT_SHARE, most)[0] for side in sides)
    if not (first and last):
        pair = [_margin(side, 1 - STRAIGHT_SHARE, most, BLURRED_QUIET_SHARE)[0] for side in sides]
        first, last = (first or pair[0], last or pair[1]) if all(pair) else (first, last)
    return (first, last) if first + last < most else (0, 0)


def _with_faint_margins(profile: _Profile, clear: Array) -> list[int]:
    """The margins of a known layout, with any faint seam on a side that has no clear one."""
    length, found = len(profile.sizes), []
    for side, margin in zip((profile, profile.reversed()), clear, strict=True):
        faint, is_still = _margin(side, FAINT_STRAIGHT_SHARE, length // 2)
        found.append(margin or faint * is_still)
    return found


def _seams(rows: _ProbeSums, columns: _ProbeSums) -> Seams:
    if rows.frame_count < LEAST_FRAMES or not rows.sizes.size or not columns.sizes.size:
        return Seams(np.zeros((2, 2), int), False)
    clear = np.transpose([_clear_margins(sums.profile(sums.busy_probes())) for sums in (rows, columns)])
    for axis, (sums, across) in enumerate([(rows, columns), (columns, rows)]):
        if clear[:, 1 - axis].all() and not clear[:, axis].any():
            clear[:, axis] = _margins_across_pair(sums.profile(across.probes_between(clear[:, 1 - axis])))
    inset = _inset_margins(rows, columns, clear) if clear.any(axis=0).all() else None
    return Seams(clear, False) if inset is None else Seams(inset, True)


def _inset_margins(rows: _ProbeSums, columns: _ProbeSums, clear: Array) -> Array | None:
    """The margins of the inset that these clear seams on both axes belong to, or None if they enclose none."""
    # Each axis says which probes of the other pass through the picture, even where that is plain or dark.
    axes = (rows, columns.probes_between(clear[:, 1])), (columns, rows.probes_between(clear[:, 0]))
    margins = np.transpose(
        [_with_faint_margins(sums.profile(chosen), own) for (sums, chosen), own in zip(axes, clear.T, strict=True)]
    )
    shares = margins.sum(axis=0) / (rows.length, columns.length)
    if shares.min() < LEAST_LAYOUT_SHARE or (1 - shares).prod() < LEAST_INSET_SHARE:
        return None
    # An inset's seams end at its corners. Side bars go on past a horizon, which would otherwise pass for a third seam.
    if not margins.all() and any(sums.goes_on(chosen, own) for (sums, chosen), own in zip(axes, clear.T, strict=True)):
        return None
    moving = [sums.moving_share(chosen, own) for (sums, chosen), own in zip(axes, margins.T, strict=True)]
    return margins if np.mean(moving) >= LEAST_MOVING_SHARE else None


class SeamFinder:
    """Finds the seams of each shot. `note` must be given every frame, in order."""

    def __init__(self) -> None:
        self._sums: list[_ProbeSums] = []
        self._finished: list[Seams] = []

    def note(self, lines: tuple[Array, Array], number: int, starts_shot: bool) -> None:
        if starts_shot:
            if self._sums:
                self._finished.append(_seams(*self._sums))
            self._sums = list(map(_ProbeSums, lines))
        elif number % INTERVAL_FRAMES == 0:
            for sums, own_lines in zip(self._sums, lines, strict=True):
                sums.add(own_lines)

    def of_shot(self, shot: int) -> Seams:
        """The seams of the shot with this index, as far as its frames have been noted."""
        return self._finished[shot] if shot < len(self._finished) else _seams(*self._sums)


def picture_area(seams: Seams, shifts: Array, area: tuple[int, int, int, int], size: tuple[int, int]) -> Array:
    """The area (x, y, width, height) that lies within both `area` and a shot's seams.

    `shifts` are the shot's (n, 2) steps in working pixels.
    """
    shakes = shifts.cumsum(axis=0).std(axis=0) > LEAST_SHAKE_PX
    # Once one seam is sure, so is a pair across the other axis. To keep part of a layout would set the rest shaking.
    is_paired = seams.margins.all(axis=0) & (seams.margins * shakes).any()
    margins = seams.margins * (seams.is_inset | shakes | is_paired)
    first, last = np.array(area[:2]), np.add(area[:2], area[2:])
    # The edge of a black bar is a seam too. There, the measure from `bars` is kept.
    first = np.where(margins[0] > first + RINGING_PX, margins[0], first)
    last = np.where(size - margins[1] < last - RINGING_PX, size - margins[1], last)
    return np.concatenate([first, last - first]) if (last > first).all() else np.array(area)
