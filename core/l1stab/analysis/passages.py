"""Several frames' features, each followed one frame back and one on, stacked so that one call serves them all.

A single frame's arrays are so short that NumPy spends most of its time holding the interpreter.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from .. import geometry
from ..hints import Array
from .camera import Camera, Step
from .pictures import Frame
from .tracking import Tracks


@dataclass(frozen=True)
class Stack:
    """The tracks of t frames' features. Each frame has room for k, and those that it lacks count as lost."""

    starts: Array  # (t, k, 2)
    ends: Array  # (t, k, 2)
    quality: Array  # (t, k)

    @classmethod
    def of(cls, frames: Sequence[Frame], tracks: Sequence[Tracks], room: int) -> Self:
        starts = _padded([frame.points for frame in frames], room)
        return cls(starts, _padded([t.points for t in tracks], room), _padded([t.quality for t in tracks], room))


@dataclass(frozen=True)
class Passages:
    """The camera's way through t frames, each from the step into it and the step onward."""

    backward: Stack
    forward: Stack
    from_earlier: Stack  # the neighbouring frames' own features, tracked into this one
    from_later: Stack
    # Of the frames' own features: (t, k).
    present: Array
    fixed: Array
    trust: Array
    contrast: Array
    # How far they are from where the camera puts them, one frame back and one on: (t, k, 2).
    lag: Array
    lead: Array
    # Of the frames.
    to_earlier: Array  # (t, 3, 3) in working pixels
    to_later: Array
    intervals: Array  # (t, 2) seconds, of both steps
    confidence: Array  # (t,) the lesser of theirs

    @classmethod
    def of(cls, steps: Sequence[tuple[Step, Step]], camera: Camera) -> Self:
        intos, onwards = zip(*steps, strict=True)
        room = camera.layout.cell_count
        before, after = [step.pair for step in intos], [step.pair for step in onwards]
        frames = [pair.later for pair in before]
        backward = Stack.of(frames, [pair.backward for pair in before], room)
        forward = Stack.of(frames, [pair.forward for pair in after], room)
        to_earlier = camera.in_pixels(np.array([step.to_previous for step in intos]))
        from_later = camera.in_pixels(np.array([step.to_previous for step in onwards]))
        return cls(
            backward=backward,
            forward=forward,
            from_earlier=Stack.of([pair.earlier for pair in before], [pair.forward for pair in before], room),
            from_later=Stack.of([pair.later for pair in after], [pair.backward for pair in after], room),
            present=np.arange(room) < np.array([len(frame.points) for frame in frames])[:, None],
            fixed=_padded([step.fixed for step in intos], room),
            trust=_padded([step.trust for step in intos], room),
            contrast=_padded([frame.contrast for frame in frames], room),
            lag=geometry.apply(np.linalg.inv(to_earlier), backward.ends) - backward.starts,
            lead=geometry.apply(from_later, forward.ends) - forward.starts,
            to_earlier=to_earlier,
            to_later=np.linalg.inv(from_later),
            intervals=np.array([[into.pair.interval, onward.pair.interval] for into, onward in steps]),
            confidence=np.array([min(into.confidence, onward.confidence) for into, onward in steps]),
        )

    @property
    def points(self) -> Array:
        return self.backward.starts


def _padded(arrays: Sequence[Array], room: int) -> Array:
    """One after another, each filled up with zeros."""
    stacked = np.zeros((len(arrays), room, *arrays[0].shape[1:]), arrays[0].dtype)
    for row, array in zip(stacked, arrays, strict=True):
        row[: len(array)] = array
    return stacked
