"""Checking whether a stored motion belongs to a clip."""

from collections.abc import Callable

import numpy as np
import vapoursynth as vs

import l1stab

from .. import _frames
from .._console import ProgressLine
from .._frames import std

SAMPLED_FRAMES = 5  # A quick check reads only this many frames, since the source has to seek for each.
# Matroska rounds times to this, and a stored motion may have been made from such a file by the command line.
TIME_TOLERANCE_SECONDS = 1e-3
ASPECT_TOLERANCE = 1e-6  # This allows for the rounding of a ratio.


def samples(clip: vs.VideoNode) -> list[int]:
    """The numbers of a few frames that are spread evenly over the clip."""
    evenly_spaced = np.linspace(0, len(clip) - 1, SAMPLED_FRAMES).astype(int)
    return np.unique(evenly_spaced).tolist()


def sampled(clip: vs.VideoNode) -> list[tuple[tuple[int, int], float]]:
    """The fingerprint and the duration of each sample."""
    frames = [clip.get_frame(n) for n in samples(clip)]
    return [(_frames.picture(frame).fingerprint(), _frames.duration(frame, clip)) for frame in frames]


def read_all(clip: vs.VideoNode, quiet: bool, stage: str = "Checking the cache") -> tuple[np.ndarray, np.ndarray]:
    """The (n, 2) fingerprints of all frames, and their (n,) times in seconds."""
    progress, fingerprints, durations = ProgressLine(quiet), [], [0.0]
    for n, frame in enumerate(clip.frames()):
        fingerprints.append(_frames.picture(frame).fingerprint())
        durations.append(_frames.duration(frame, clip))
        progress(stage, n + 1, len(clip))
    return np.array(fingerprints, np.uint32), np.cumsum(durations[:-1])


def has_same_shape(motion: l1stab.Motion, clip: vs.VideoNode) -> bool:
    aspect_error = abs(motion.pixel_aspect - _frames.pixel_aspect(clip.get_frame(0)))
    return motion.size == (clip.width, clip.height) and aspect_error < ASPECT_TOLERANCE


def has_same_pictures(motion: l1stab.Motion, clip: vs.VideoNode) -> bool:
    """Whether the clip's samples are the pictures that were analysed, with or without a mask."""
    if motion.fingerprints is None or len(clip) != len(motion):
        return False
    return motion.fingerprints[samples(clip), 0].tolist() == [picture for (picture, _), _ in sampled(clip)]


def guarded(motion: l1stab.Motion, clip: vs.VideoNode, on_change: Callable[[int], str]) -> vs.VideoNode:
    """The clip, with each frame compared with the motion when it is requested.

    Once a frame n differs, every later request fails with the message that `on_change(n)` returns.
    """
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
    if n + 1 == len(motion):  # The last frame's duration is not stored.
        return True
    stored_duration = motion.times[n + 1] - motion.times[n]
    return abs(stored_duration - _frames.duration(frame, clip)) < TIME_TOLERANCE_SECONDS
