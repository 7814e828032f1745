"""The analysis from end to end. Only the camera's fit runs in order; the rest runs in parallel."""

from collections.abc import Iterable, Iterator
from itertools import chain, pairwise
from typing import Any

import numpy as np

from .. import geometry
from ..errors import L1StabError
from ..hints import Array, Progress, silent
from ..motion import Motion, pack_features
from ..threads import ordered_map, serial_libraries, thread_count, workers
from . import bars, blur, gaps
from .anchor import anchored
from .camera import Camera, Step
from .cuts import CutFinder
from .pictures import Layout, Picture, prepare
from .tracking import track_pair
from .wobble import Wobble


def analyze_frames(
    pictures: Iterable[Picture],
    *,
    pixel_aspect: float = 1.0,
    count: int = 0,
    threads: int | None = None,
    progress: Progress = silent,
) -> Motion:
    """Measure the camera's motion through pictures of one size. `count`, if known, is only for `progress`."""
    pictures, threads = iter(pictures), thread_count(threads)
    first = next(pictures, None)
    if first is None:
        raise L1StabError("There are no frames to analyse. Check the source, and any start and end.")
    layout = Layout.of(first)
    with serial_libraries, workers(threads) as pool:
        frames = ordered_map(pool, lambda picture: prepare(picture, layout), _same_size(pictures, first), threads)
        start = prepare(first, layout)
        # The first frame is paired with itself, so that every frame has a step that leads to it.
        pairs = ordered_map(pool, lambda both: track_pair(*both), pairwise(chain([start, start], frames)), threads + 1)
        camera, finder, log = Camera(layout, pixel_aspect), CutFinder(), _Log(layout)
        bending = Wobble(camera)
        steps: Iterator[Any] = pairwise(chain(anchored(map(camera.step, pairs), camera), [None]))
        for step, layers in ordered_map(pool, lambda two: (two[0], bending.measure(*two)), steps, threads):
            if log.count:
                finder.see(log.count, step.pair, step.agreement)
            log.add(step, *layers)
            progress("Analysing", log.count, count)
        finder.resume(log.count - 1, step.pair.later)
        progress("Analysing", log.count, log.count)
        return _assemble(log, finder.cuts, bending, pixel_aspect)


def _same_size(pictures: Iterator[Picture], first: Picture) -> Iterator[Picture]:
    for picture in pictures:
        if picture.luma.shape != first.luma.shape:
            raise L1StabError(f"The picture changes size at {picture.time:.2f} s. Scale the clip to one size first.")
        yield picture


class _Log:
    """Per-frame results packed into buffers, since a long clip's small arrays would outweigh their contents."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.count = layout, 0
        self._columns: dict[str, tuple[bytearray, Array]] = {}

    def add(self, step: Step, broad: Array, local: Array) -> None:
        frame = step.pair.later
        values: dict[str, Any] = {
            "time": float(frame.time),
            "fingerprint": np.array(frame.fingerprint, np.uint32),
            "bars": frame.bars.astype(np.int16),
            "sharpness": frame.sharpness,
            "to_previous": step.to_previous,
            "confidence": float(step.confidence),
            "placed": step.placed,
            "features": pack_features((frame.points + 0.5) / self.layout.size, step.used, self.layout.grid),
            "broad": broad.astype(np.float16),
            "wobble": local.astype(np.float16),
        }
        for name, value in values.items():
            buffer, model = self._columns.setdefault(name, (bytearray(), np.asarray(value)))
            buffer += np.asarray(value, model.dtype).tobytes()
        self.count += 1

    def __getitem__(self, name: str) -> Array:
        buffer, model = self._columns[name]
        return np.frombuffer(buffer, model.dtype).reshape(-1, *model.shape)


def _assemble(log: _Log, cuts: list[int], bending: Wobble, pixel_aspect: float) -> Motion:
    size, times, confidence, to_previous = log.layout.source_size, log["time"], log["confidence"], log["to_previous"]
    areas, blurs, wobbles, features = [], [], log["wobble"], log["features"]
    for start, stop in pairwise([0, *cuts, log.count]):
        shot, later = slice(start, stop), slice(start + 1, stop)
        to_previous[start], confidence[start] = np.eye(3), 1.0
        gaps.bridge(to_previous[later], np.maximum(confidence[later], log["placed"][later]), times[shot])
        blurs.append(blur.estimate(log["sharpness"][shot], to_previous[shot]))
        areas.append(bars.picture_area(log["bars"][shot], size))
        bending.integrate(log["broad"][shot], wobbles[shot], times[shot])
    wobbles *= np.divide(size, log.layout.size).astype(np.float16)
    wobbles.flags.writeable = features.flags.writeable = False  # so that Motion need not copy them
    to_pixels = np.linalg.inv(geometry.pixels_to_unit((0, 0, *size), pixel_aspect)[0])
    to_previous = geometry.change_coordinates(to_previous[1:], to_pixels)
    return Motion(
        to_previous=to_previous / to_previous[:, 2:, 2:],
        size=size,
        times=times,
        pixel_aspect=pixel_aspect,
        confidence=confidence,
        cuts=cuts,
        areas=np.array(areas),
        blur=np.concatenate(blurs),
        wobble=wobbles if wobbles.any() else None,
        fingerprints=log["fingerprint"],
        features=features,
    )
