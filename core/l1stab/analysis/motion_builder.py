"""Collecting what the analysis measures of each frame, and making a `Motion` from it."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from .. import geometry
from ..records.motion import Motion, pack_features
from ..records.rows import read_only
from ..types import Array
from .background.layers import LEAST_MEMBERSHIP
from .camera.residuals import Residuals
from .camera.wobble import Wobble
from .frames import bars, blur, seams
from .frames.fringes import FringeFinder
from .frames.pictures import WorkingGrid
from .frames.preparation import PreparedFrame
from .frames.tilt_reader import TiltReader
from .tracking.tracker import Pair


class _PackedRows:
    """A table with one buffer for each column. As separate small arrays, a long clip's rows would waste memory."""

    def __init__(self) -> None:
        self.count = 0
        self._columns: dict[str, tuple[bytearray, Array]] = {}

    def add(self, **columns: Any) -> None:
        """Add rows. Each column is given as a sequence, with a value for each of them."""
        for name, values in columns.items():
            if not self.count:
                self._columns[name] = bytearray(), np.array(values[0])
            buffer, prototype = self._columns[name]
            buffer += np.asarray(values, prototype.dtype).tobytes()
        self.count += len(values)

    def __getitem__(self, name: str) -> Array:
        buffer, prototype = self._columns[name]
        return np.frombuffer(buffer, prototype.dtype).reshape(-1, *prototype.shape)


class MotionBuilder:
    def __init__(self, grid: WorkingGrid) -> None:
        self._grid = grid
        self._frames = _PackedRows()  # This has a row for every frame.
        self._steps = _PackedRows()  # This has a row for the step into every frame that is not a repeat.
        self._untracked = _PackedRows()  # A frame into which nothing was tracked shows its corners instead.
        self._cuts: list[int] = []  # These are indices of rows in `_steps`.
        self.seams = seams.SeamFinder()
        self._fringes = FringeFinder()
        self._tilts = TiltReader()
        self._repeats, self._repeated_time, self._last_time = 0, 0.0, 0.0

    @property
    def frames_read(self) -> int:
        return self._frames.count

    def note_frame(self, frame: PreparedFrame, is_repeat: bool) -> PreparedFrame:
        """Record a frame, and return it with its `number` and its `clock` set."""
        if is_repeat:
            self._repeats += 1
            self._repeated_time += frame.time - self._last_time
        self._last_time = frame.time
        if frame.outline is not None:
            self._tilts.note(self._frames.count, frame.outline)
        number, clock = self._frames.count - self._repeats, frame.time - self._repeated_time
        frame = replace(frame, number=number, clock=clock, outline=None)
        self._frames.add(
            time=[float(frame.time)],
            is_repeat=[is_repeat],
            fingerprint=np.array([frame.fingerprint], np.uint32),
            bars=np.array([frame.bars], np.int16),
            sharpness=np.array([frame.sharpness], np.float16),
        )
        return frame

    def note_pair(self, pair: Pair) -> None:
        self.seams.note(pair.later.probes, pair.later.number, pair.starts_shot)
        self._fringes.note(pair.later.probes, pair.later.number, pair.starts_shot)
        if pair.starts_shot or not pair.share_found:
            corners = self._packed(pair.later.corners, np.zeros(len(pair.later.corners), bool))
            self._untracked.add(number=[pair.later.number], corners=corners)

    def _packed(self, points: Array, used: Array, count: int = 1, frames: Array | int = 0) -> Array:
        return pack_features((points + 0.5) / self._grid.size, used, (count, *self._grid.shape), frames)

    def note_steps(self, residuals: Residuals) -> None:
        """Record a section's steps. A step that spans several frames is divided evenly among them."""
        estimate, trajectories, own = residuals.estimate, residuals.estimate.trajectories, residuals.estimate.own
        frames, first = trajectories.frames[own], self._steps.count
        self._cuts += frames[trajectories.starts_shot[own] & (frames > 0)].tolist()
        parts = np.diff(frames, prepend=first - 1)
        to_previous, is_divided = estimate.steps[own].copy(), parts > 1
        logs = np.nan_to_num(geometry.log(to_previous[is_divided]))
        to_previous[is_divided] = geometry.exp(logs / parts[is_divided, None])
        by_step = {
            "to_previous": to_previous,
            "confidence": estimate.confidence[own].astype(float) * (parts == 1),
            "ambiguity": estimate.ambiguity[own] / parts,
            "broad": residuals.broad,
            "wobble": residuals.local,
            "samples": residuals.samples,
            "background": residuals.background,
        }
        seen = trajectories.found[own]
        used = estimate.background[own][seen] > LEAST_MEMBERSHIP
        features = self._packed(trajectories.ends[own][seen], used, parts.sum(), frames[seen.nonzero()[0]] - first)
        self._steps.add(features=features, **{name: rows.repeat(parts, axis=0) for name, rows in by_step.items()})

    def motion(self, wobble_model: Wobble) -> Motion:
        size, steps, repeats = self._grid.source_size, self._steps, self._frames["is_repeat"]
        times, octaves, borders = (self._frames[name][~repeats] for name in ("time", "sharpness", "bars"))
        pixel_aspect = self._grid.pixel_aspect
        to_previous, confidence, wobble = steps["to_previous"], steps["confidence"], steps["wobble"]
        features = steps["features"]
        features[self._untracked["number"]] = self._untracked["corners"]
        to_pixels = np.linalg.inv(geometry.pixels_to_unit((0, 0, *size), pixel_aspect)[0])
        areas, blurs, sharpness, fringes = [], [], octaves[:, 0].copy(), np.zeros((len(times), 4), np.int16)
        for index, (start, stop) in enumerate(pairwise([0, *self._cuts, steps.count])):
            shot = slice(start, stop)
            to_previous[start], confidence[start] = np.eye(3), 1.0
            octave = blur.clearest_octave(octaves[shot])
            sharpness[shot] = octaves[shot, octave]
            blurs.append(blur.estimate(sharpness[shot], to_previous[shot], self._grid.pixel * 2**octave))
            shifts = to_previous[shot, :2, 2] / self._grid.pixel
            areas.append(
                seams.picture_area(self.seams.of_shot(index), shifts, bars.picture_area(borders[shot], size), size)
            )
            in_pixels = geometry.change_coordinates(to_previous[shot], to_pixels)
            fringes[shot] = self._fringes.of_shot(shot, in_pixels, areas[-1], size)
            wobble_model.integrate(steps["broad"][shot], wobble[shot], times[shot])
        wobble *= np.divide(size, self._grid.size).astype(np.float16)
        sideways = (geometry.apply(to_previous, blur.PROBE_POINTS) - blur.PROBE_POINTS)[..., 0] / self._grid.pixel
        to_previous = geometry.change_coordinates(to_previous, to_pixels)

        def for_all_frames(values: Array) -> Array:
            return read_only(values[np.cumsum(~repeats) - 1] if repeats.any() else values)

        to_previous = np.where(repeats[:, None, None], np.eye(3), for_all_frames(to_previous / to_previous[:, 2:, 2:]))
        return Motion(
            to_previous=to_previous[1:],
            size=size,
            times=self._frames["time"],
            pixel_aspect=pixel_aspect,
            confidence=for_all_frames(confidence),
            cuts=np.flatnonzero(~repeats)[self._cuts],
            areas=np.array(areas),
            fringes=for_all_frames(fringes) if fringes.any() else None,
            blur=for_all_frames(np.concatenate(blurs)),
            wobble=for_all_frames(wobble) if wobble.any() else None,
            fingerprints=self._frames["fingerprint"],
            features=for_all_frames(features),
            sharpness=for_all_frames(sharpness),
            repeats=repeats,
            tilts=_moved_off_repeats(self._tilts.tilts(for_all_frames(sideways) * ~repeats[:, None]), repeats),
            samples=for_all_frames(steps["samples"]),
            background=for_all_frames(steps["background"]),
            ambiguity=for_all_frames(steps["ambiguity"] * max(size) / max(self._grid.size)),
        )


def _moved_off_repeats(tilts: Array, repeats: Array) -> Array:
    """A reading of a repeat is moved to the frame that it repeats, since the solver sees only those."""
    moved, on_repeat = np.where(repeats[:, None], 0, tilts), repeats & (tilts[:, 1] > 0)
    moved[np.flatnonzero(~repeats)[np.cumsum(~repeats) - 1][on_repeat]] = tilts[on_repeat]
    return moved
