"""Reading `project=`, and placing it on a script's clip."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import cv2
import numpy as np
import vapoursynth as vs

import l1stab

from . import _frames
from ._arguments import REMEDIES, ProjectArgument
from ._console import ProgressLine, in_own_words, warn
from ._frames import std

# The second checksum of a frame's fingerprint is at most this unless the frame was analysed with a mask.
LARGEST_UNMASKED_CHECKSUM = 2


def loaded(given: ProjectArgument | None) -> l1stab.Project:
    """The project that an argument names. With none, it is one that changes nothing."""
    if given is None or isinstance(given, l1stab.Project):
        return given or l1stab.Project()
    if not isinstance(given, str | os.PathLike):
        raise _frames.ClipError(f"l1stab: project is {given!r}. Give a file's path or an l1stab.Project.")
    try:
        return l1stab.Project.load(given)
    except l1stab.L1StabError as error:
        raise _frames.ClipError(f"l1stab: {error}") from None


@dataclass(frozen=True)
class Placed:
    """A project's marks in the pixels and the seconds of one clip, whose frames have these times."""

    direction: l1stab.Marks = field(default_factory=l1stab.Marks)
    anchor: Any = None
    ignore: tuple[Any, ...] = ()
    gyro: l1stab.Gyro | None = None
    times: np.ndarray = field(default_factory=lambda: np.zeros(0))

    def mask(self, clip: vs.VideoNode) -> tuple[vs.VideoNode, object]:
        """A clip that is white on the ignored regions, and all that it is drawn from."""
        regions = l1stab.IgnoreMask(self.ignore, (clip.width, clip.height))
        height, width = regions.at(0, 0).shape

        def draw(n: int, f: vs.VideoFrame) -> vs.VideoFrame:
            frame = f.copy()
            np.asarray(frame[0])[:] = (regions.at(n, self.times[n]) != 0) * np.uint8(255)
            return frame

        blank = std(vs.core.core).BlankClip(width=width, height=height, format=vs.GRAY8, length=len(clip))
        return std(blank).ModifyFrame(blank, draw), regions.parts

    def warn_of_gyro(self) -> None:
        if self.gyro:
            notice = l1stab.Notice("not_in_host", details={"host": "VapourSynth", "what": "gyro log"})
            warn(f"{notice} {REMEDIES['gyro']}.")

    def warn_of_what_is_missing_from(self, motion: l1stab.Motion) -> None:
        """Name each mark that only an analysis can use, unless the motion was measured with one of that kind."""
        is_masked = motion.fingerprints is not None and motion.fingerprints[:, 1].max() > LARGEST_UNMASKED_CHECKSUM
        for what, is_missing in {
            "anchor": self.anchor is not None and not np.any(motion.anchored),
            "regions to ignore": bool(self.ignore) and not is_masked,
        }.items():
            if is_missing:
                notice = l1stab.Notice("not_in_host", details={"host": "solve", "what": what})
                warn(f"{notice} Give the project to analyze too.")
        if not motion.calibration:
            self.warn_of_gyro()


def placed(
    project: l1stab.Project, clip: vs.VideoNode | None, find_times: Callable[[], np.ndarray], quiet: bool
) -> Placed:
    """The project's marks on a clip. No frame is read for a project that has only settings."""
    if project == l1stab.Project(settings=project.settings):
        return Placed()
    times = find_times()

    def read(start: int, stop: int) -> Iterator[l1stab.Picture]:
        if clip is None or len(clip) != len(times):
            raise _frames.ClipError("l1stab: the project's marks have to be placed. Pass the analysed clip as clip=.")
        # Often only one frame is wanted, and `frames` would request many more in advance.
        yield _in_luma(clip.get_frame(start))
        if start + 1 < stop:
            yield from map(_in_luma, clip[start + 1 : stop].frames())

    with in_own_words():
        found = project.on(read, times, progress=ProgressLine(quiet))
    return Placed(found["direction"], found["anchor"], tuple(found["ignore"]), found["gyro"], times)


def _in_luma(frame: vs.VideoFrame) -> l1stab.Picture:
    """A project knows its footage by the luma, for which the green of an RGB frame is too poor a substitute."""
    picture = _frames.picture(frame)
    if frame.format.color_family != vs.RGB:
        return picture
    rgb = np.dstack([np.asarray(frame[number]) for number in range(3)]).astype(np.float32)
    return replace(picture, luma=cv2.cvtColor(rgb, cv2.COLOR_RGB2GRAY))
