"""Stretches of consecutive frames: finding them among flags, and making a notice of them."""

from dataclasses import replace

import numpy as np

from ..notices import Notice
from ..types import Array


def runs(marked: Array) -> Array:
    """The (k, 2) start and stop of each run of true values."""
    changes = np.diff(marked.astype(int), prepend=0, append=0)
    return np.flatnonzero(changes).reshape(-1, 2)


def stretches(marked: Array) -> tuple[tuple[int, int], ...]:
    """The `runs` as plain numbers, as in `Notice.frames`."""
    return tuple((start, stop) for start, stop in runs(marked).tolist())


def lasting(marked: Array, times: Array, seconds: float) -> Array:
    """The (n,) flags `marked`, without the runs that last less than `seconds`."""
    kept = np.zeros_like(marked)
    for start, stop in runs(marked):
        kept[start:stop] = times[stop - 1] - times[max(start - 1, 0)] >= seconds
    return kept


def renumbered(notice: Notice, bounds: Array, times: Array) -> Notice:
    """The notice for a clip with these `times`, in which the notice's frame i begins at frame `bounds[i]`."""
    frames = tuple((int(bounds[start]), int(bounds[stop])) for start, stop in notice.frames)
    return replace(notice, frames=frames, seconds=tuple((float(times[a]), float(times[b - 1])) for a, b in frames))


def notice_at(kind: str, marked: Array, times: Array, *remedies: str, **details: str | float) -> Notice:
    """A notice about the `marked` frames of a clip with these `times`."""
    return renumbered(Notice(kind, stretches(marked), (), remedies, details), np.arange(len(times) + 1), times)
