"""Telling from the pictures whether one file continues another: the step between them must be like those around it."""

from contextlib import closing
from dataclasses import dataclass

import av
import cv2
import numpy as np

from ... import geometry
from ...analysis import Picture
from ...analysis.pipeline import measure_motion
from ...errors import collecting
from ...media.read.source import CLIP_EDGE_SECONDS, Source
from ...records.motion import MEASURED_CONFIDENCE, Motion
from ...records.settings import Clip
from ...types import Array, silent
from ..chapters import opened_chapters
from ..reading import picture_of
from ..workers.tasks import Count
from .items import explained

COMPARED_FRAMES = 15  # This many on each side of a join show how the camera moves there. It is a few cycles of tremor.
# A join is a break if it stands out by this factor from every step around it. A step within a recording seldom does.
BREAK_RATIO = 2.0
LEAST_JOLT_HALF_WIDTHS = 0.002  # A smaller jolt, 2 px at 1080p, may be the noise of a new keyframe.
LEAST_CHANGE_SHARE = 0.004  # The same for the mean change of brightness, as a share of white. It is one 8-bit level.
SKETCH_SIZE = (32, 18)  # Change is measured on a picture of this many pixels, in which grain does not show.
BREAK = "The pictures do not show that one continues the other."


@dataclass(frozen=True)
class JoinCheck:
    """A task for a worker. Its result is empty if the clip's second file continues its first, or else says why not."""

    clip: Clip

    def run(self, threads: int, count: Count) -> str:
        try:
            with collecting():  # The files' own jobs give their warnings.
                return "" if _continues(Source(self.clip), threads) else BREAK
        except Exception as error:
            return explained(error)


def _continues(recording: Source, threads: int) -> bool:
    _, (later, offset) = opened_chapters(recording)
    time, reach = later.start_seconds + offset, COMPARED_FRAMES / float(recording.video.rate)
    sketches = []

    def sketched(frame: av.VideoFrame) -> Picture:
        small = cv2.resize(recording.luma(frame).astype(np.float32), SKETCH_SIZE, interpolation=cv2.INTER_AREA)
        sketches.append(small / recording.video.format.white)
        return picture_of(recording, frame)

    with closing(recording.part(max(time - reach, 0), time + reach).frames(threads)) as frames:
        aspect = float(recording.video.upright_aspect or 1)
        motion = measure_motion(map(sketched, frames), aspect, 2 * COMPARED_FRAMES, threads, silent, reads_tilt=False)
    first = int(np.searchsorted(motion.times, time - CLIP_EDGE_SECONDS))  # This is the later file's first frame.
    if not 0 < first < len(motion) or first in motion.cuts or motion.confidence[first] < MEASURED_CONFIDENCE:
        return False
    changes = np.abs(np.diff(sketches, axis=0)).mean(axis=(1, 2))
    # A break in one step also shows in the jolts of the steps beside it, so those are not compared.
    is_jolt = _stands_out(_jolts(motion), first - 1, 1, LEAST_JOLT_HALF_WIDTHS)
    return not is_jolt and not _stands_out(changes, first - 1, 0, LEAST_CHANGE_SHARE)


def _jolts(motion: Motion) -> Array:
    """(n-1,) How far each step moves the picture from where the mean of the steps beside it would, in half-widths."""
    points = (geometry.CORNERS / 2 + 1) / 2 * motion.size
    moves = (geometry.apply(motion.scene_steps, points) - points) / (max(motion.size) / 2)
    beside = np.pad(moves, ((1, 1), (0, 0), (0, 0)), mode="reflect")
    return np.linalg.norm(moves - (beside[:-2] + beside[2:]) / 2, axis=2).mean(axis=1)


def _stands_out(values: Array, index: int, margin: int, least: float) -> bool:
    others = values[np.abs(np.arange(len(values)) - index) > margin]
    return bool(values[index] > BREAK_RATIO * others.max(initial=0) + least)
