"""The analysis kept in a motion file between evaluations of a script."""

import os
from pathlib import Path

import numpy as np
import vapoursynth as vs

import l1stab

from . import _frames
from ._console import say

SAMPLES = 5  # each costs the source a seek


class Cache:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).absolute()

    def load(self, clip: vs.VideoNode) -> l1stab.Motion | None:
        """The stored motion, if it has the clip's size and length and agrees with frames from all over it."""
        try:
            motion = l1stab.Motion.load(self.path)
        except l1stab.L1StabError:
            return None
        if (len(motion), motion.size) != (len(clip), (clip.width, clip.height)):
            return None
        samples = np.unique(np.linspace(0, len(clip) - 1, SAMPLES).astype(int)).tolist()
        return motion if all(_matches(motion, clip, n, clip.get_frame(n)) for n in samples) else None

    def guard(self, clip: vs.VideoNode, motion: l1stab.Motion) -> vs.VideoNode:
        """The clip, checking every frame as it is asked for, since a change may lie between the samples."""

        def check(n: int, f: vs.VideoFrame) -> vs.VideoFrame:
            if not _matches(motion, clip, n, f):
                self.path.unlink(missing_ok=True)
                raise _frames.ClipError(
                    f"l1stab: frame {n} has changed since {self.path} was made. Reload to rebuild it."
                )
            return f

        return clip.std.ModifyFrame(clip, check)

    def check_writable(self) -> None:
        if self.path.is_dir() or not (self.path.parent.is_dir() and os.access(self.path.parent, os.W_OK)):
            raise _frames.ClipError(f"l1stab: cannot write the cache {self.path}. Name a file in a writable folder.")

    def save(self, motion: l1stab.Motion) -> None:
        """A failure costs only the next evaluation's time, so it does not stop this one."""
        try:
            if self.path.exists():
                with open(self.path, "rb") as file:
                    head = file.read(45)
                if not (b"PK\3\4".startswith(head[:4]) and b"to_previous.npy".startswith(head[30:])):
                    raise l1stab.L1StabError(f"{self.path} is some other file, and is left alone. Name another cache.")
            motion.save(self.path)
        except (OSError, l1stab.L1StabError) as error:
            say(f"l1stab: the analysis is not cached. {error}\n")


def _matches(motion: l1stab.Motion, clip: vs.VideoNode, n: int, frame: vs.VideoFrame) -> bool:
    if motion.fingerprints is None or tuple(motion.fingerprints[n]) != _frames.picture(frame).fingerprint():
        return False
    timed = n + 1 == len(motion) or abs(motion.times[n + 1] - motion.times[n] - _frames.duration(frame, clip)) < 1e-3
    return timed and (n > 0 or abs(motion.pixel_aspect - _frames.pixel_aspect(frame)) < 1e-6)
