"""Whether a stored motion is that of a clip."""

from collections.abc import Callable

import numpy as np
import vapoursynth as vs

import l1stab

from .. import _frames
from .._console import ProgressLine
from .._std import std

SAMPLES = 5  # frames; few, since each costs the source a seek
TIME_TOLERANCE = 1e-3  # seconds; Matroska rounds to this, and the motion may come from the command line
ASPECT_TOLERANCE = 1e-6  # the rounding of a ratio


def samples(clip: vs.VideoNode) -> list[int]:
    """A few frames from all over the clip."""
    evenly_spaced = np.linspace(0, len(clip) - 1, SAMPLES).astype(int)
    return np.unique(evenly_spaced).tolist()


def sampled(clip: vs.VideoNode) -> list[tuple[tuple[int, int], float]]:
    """The fingerprint and the duration of each sample."""
    frames = [clip.get_frame(n) for n in samples(clip)]
    return [(_frames.picture(frame).fingerprint(), _frames.duration(frame, clip)) for frame in frames]


def read_all(clip: vs.VideoNode, quiet: bool) -> tuple[np.ndarray, np.ndarray]:
    """Every frame's (n, 2) fingerprint, and its (n,) time in seconds."""
    progress, fingerprints, durations = ProgressLine(quiet), [], [0.0]
    for n, frame in enumerate(clip.frames()):
        fingerprints.append(_frames.picture(frame).fingerprint())
        durations.append(_frames.duration(frame, clip))
        progress("Checking the cache", n + 1, len(clip))
    return np.array(fingerprints, np.uint32), np.cumsum(durations[:-1])


def has_same_shape(motion: l1stab.Motion, clip: vs.VideoNode) -> bool:
    aspect_error = abs(motion.pixel_aspect - _frames.pixel_aspect(clip.get_frame(0)))
    return motion.size == (clip.width, clip.height) and aspect_error < ASPECT_TOLERANCE


def guarded(motion: l1stab.Motion, clip: vs.VideoNode, on_change: Callable[[int], str]) -> vs.VideoNode:
    """The clip, checking each frame that is asked for. From the first that differs, all fail with `on_change(n)`."""
    failure = ""

    def check(n: int, f: vs.VideoFrame) -> vs.VideoFrame:
        nonlocal failure
        if not failure and not _matches(motion, clip, n, f):
            failure = on_change(n)
        if failure:
            raise _frames.ClipError(failure)
        return f

    return std(clip).ModifyFrame(clip, check)


def _matches(motion: l1stab.Motion, clip: vs.VideoNode, n: int, frame: vs.VideoFrame) -> bool:
    if motion.fingerprints is None or tuple(motion.fingerprints[n]) != _frames.picture(frame).fingerprint():
        return False
    if n + 1 == len(motion):  # the last frame's duration is not stored
        return True
    stored_duration = motion.times[n + 1] - motion.times[n]
    return abs(stored_duration - _frames.duration(frame, clip)) < TIME_TOLERANCE
