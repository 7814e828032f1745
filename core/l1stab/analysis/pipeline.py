"""The analysis from end to end: frames are prepared and tracked in parallel, and fitted in order."""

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
from .camera import Camera, Step
from .cuts import CutFinder
from .pictures import Frame, Layout, Picture, prepare
from .tracking import track_pair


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
    camera, finder, log = Camera(layout, pixel_aspect), CutFinder(), _Log(layout)
    with serial_libraries, workers(threads) as pool:
        last = prepare(first, layout)
        log.add(last, Step.unknown(last))
        frames = ordered_map(pool, lambda picture: prepare(picture, layout), _same_size(pictures, first), threads)
        pairs = ordered_map(pool, lambda both: track_pair(*both), pairwise(chain([last], frames)), threads + 1)
        for index, pair in enumerate(pairs, 1):
            step, last = camera.step(pair), pair.later
            finder.see(index, pair, step.agreement)
            log.add(last, step)
            progress("Analysing", index + 1, count)
        finder.resume(log.count - 1, last)
        progress("Analysing", log.count, log.count)
        return _assemble(log, finder.cuts, layout, pixel_aspect)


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

    def add(self, frame: Frame, step: Step) -> None:
        values: dict[str, Any] = {
            "time": float(frame.time),
            "fingerprint": np.array(frame.fingerprint, np.uint32),
            "bars": frame.bars.astype(np.int16),
            "sharpness": frame.sharpness,
            "to_previous": step.to_previous,
            "confidence": float(step.confidence),
            "features": pack_features((frame.points + 0.5) / self.layout.size, step.weights > 0.2, self.layout.grid),
        }
        for name, value in values.items():
            buffer, model = self._columns.setdefault(name, (bytearray(), np.asarray(value)))
            buffer += np.asarray(value, model.dtype).tobytes()
        self.count += 1

    def __getitem__(self, name: str) -> Array:
        buffer, model = self._columns[name]
        return np.frombuffer(buffer, model.dtype).reshape(-1, *model.shape)


def _assemble(log: _Log, cuts: list[int], layout: Layout, pixel_aspect: float) -> Motion:
    size, times, confidence, to_previous = layout.source_size, log["time"], log["confidence"], log["to_previous"]
    areas, blurs = [], []
    for start, stop in pairwise([0, *cuts, log.count]):
        to_previous[start], confidence[start] = np.eye(3), 1.0
        gaps.bridge(to_previous[start + 1 : stop], confidence[start + 1 : stop], times[start:stop])
        blurs.append(blur.estimate(log["sharpness"][start:stop], to_previous[start:stop]))
        areas.append(bars.picture_area(log["bars"][start:stop], size))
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
        fingerprints=log["fingerprint"],
        features=log["features"],
    )
