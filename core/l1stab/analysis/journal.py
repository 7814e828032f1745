"""What the analysis notes of each frame as it goes, and the `Motion` that comes of it."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from .. import geometry
from ..hints import Array
from ..records.motion import Motion, pack_features
from . import bars, blur, gaps
from .camera import Step
from .pictures import Frame, Layout
from .wobble import Wobble


class _Table:
    """Rows packed into a buffer for each column, since a long clip's small arrays would outweigh their contents."""

    def __init__(self) -> None:
        self.count = 0
        self._columns: dict[str, tuple[bytearray, Array]] = {}

    def add(self, **values: Any) -> None:
        for name, value in values.items():
            buffer, model = self._columns.setdefault(name, (bytearray(), np.asarray(value)))
            buffer += np.asarray(value, model.dtype).tobytes()
        self.count += 1

    def __getitem__(self, name: str) -> Array:
        buffer, model = self._columns[name]
        return np.frombuffer(buffer, model.dtype).reshape(-1, *model.shape)


class Journal:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._frames = _Table()  # every frame
        self._steps = _Table()  # the step into every frame that is not a repeat
        self._cuts: list[int] = []  # as rows of that
        self._repeats, self._repeated_time, self._last_time = 0, 0.0, 0.0

    @property
    def frames_read(self) -> int:
        return self._frames.count

    @property
    def frames_done(self) -> int:
        return self._steps.count + self._repeats

    def note_frame(self, frame: Frame, is_repeat: bool) -> Frame:
        """Returns the frame with its number and its clock."""
        if is_repeat:
            self._repeats += 1
            self._repeated_time += frame.time - self._last_time
        self._last_time = frame.time
        frame = replace(frame, number=self._frames.count - self._repeats, clock=frame.time - self._repeated_time)
        self._frames.add(
            time=float(frame.time),
            clock=float(frame.clock),
            is_repeat=is_repeat,
            fingerprint=np.array(frame.fingerprint, np.uint32),
            bars=frame.bars.astype(np.int16),
            sharpness=frame.sharpness,
        )
        return frame

    def note_step(self, step: Step, broad: Array, local: Array, samples: Array) -> None:
        """A step that reaches over frames is shared out evenly among them."""
        frame, parts = step.pair.later, step.pair.later.number + 1 - self._steps.count
        if step.pair.starts_shot and self._steps.count:
            self._cuts.append(frame.number)
        features = pack_features((frame.points + 0.5) / self._layout.size, step.used, self._layout.grid)
        to_previous = step.to_previous
        if parts > 1:
            to_previous = geometry.exp(np.nan_to_num(geometry.log(to_previous)) / parts)
        for part in range(1, parts + 1):
            self._steps.add(
                to_previous=to_previous,
                confidence=float(step.confidence) * (parts == 1),
                placed=step.placed or parts > 1,
                features=features * np.uint8(part == parts),
                broad=broad.astype(np.float16),
                wobble=local.astype(np.float16),
                samples=samples,
            )

    def motion(self, bending: Wobble, pixel_aspect: float) -> Motion:
        size, steps, repeats = self._layout.source_size, self._steps, self._frames["is_repeat"]
        times, clock, sharpness, borders = (
            self._frames[name][~repeats] for name in ("time", "clock", "sharpness", "bars")
        )
        to_previous, confidence, wobble = steps["to_previous"], steps["confidence"], steps["wobble"]
        areas, blurs = [], []
        for start, stop in pairwise([0, *self._cuts, steps.count]):
            shot, later = slice(start, stop), slice(start + 1, stop)
            to_previous[start], confidence[start] = np.eye(3), 1.0
            gaps.bridge(to_previous[later], np.maximum(confidence[later], steps["placed"][later]), clock[shot])
            blurs.append(blur.estimate(sharpness[shot], to_previous[shot]))
            areas.append(bars.picture_area(borders[shot], size))
            bending.integrate(steps["broad"][shot], wobble[shot], times[shot])
        wobble *= np.divide(size, self._layout.size).astype(np.float16)
        to_pixels = np.linalg.inv(geometry.pixels_to_unit((0, 0, *size), pixel_aspect)[0])
        to_previous = geometry.change_coordinates(to_previous, to_pixels)

        def for_all_frames(values: Array) -> Array:
            values = values[np.cumsum(~repeats) - 1] if repeats.any() else values
            values.flags.writeable = False  # so that Motion need not copy them
            return values

        to_previous = np.where(repeats[:, None, None], np.eye(3), for_all_frames(to_previous / to_previous[:, 2:, 2:]))
        return Motion(
            to_previous=to_previous[1:],
            size=size,
            times=self._frames["time"],
            pixel_aspect=pixel_aspect,
            confidence=for_all_frames(confidence),
            cuts=np.flatnonzero(~repeats)[self._cuts],
            areas=np.array(areas),
            blur=for_all_frames(np.concatenate(blurs)),
            wobble=for_all_frames(wobble) if wobble.any() else None,
            fingerprints=self._frames["fingerprint"],
            features=for_all_frames(steps["features"]),
            repeats=repeats,
            samples=for_all_frames(steps["samples"]),
        )
