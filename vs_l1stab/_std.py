"""Types for the functions of the `std` plugin that the filter calls.

Plugins are bound as they load, so VapourSynth's own stub knows of none, not even this one.
"""

from collections.abc import Sequence
from typing import Protocol, cast, overload

import vapoursynth as vs


class Selector(Protocol):
    """A callback of `ModifyFrame`, which passes its arguments by name."""

    def __call__(self, n: int, f: vs.VideoFrame) -> vs.VideoFrame: ...


class ListSelector(Protocol):
    """The same for a list of clips. A list of one still gives a bare frame."""

    def __call__(self, n: int, f: vs.VideoFrame | list[vs.VideoFrame]) -> vs.VideoFrame: ...


class Chooser(Protocol):
    """A callback of `FrameEval`."""

    def __call__(self, n: int) -> vs.VideoNode: ...


class NodeFunctions(Protocol):
    def BlankClip(self, *, width: int, height: int, keep: bool) -> vs.VideoNode: ...
    def ClipToProp(self, mclip: vs.VideoNode, *, prop: str) -> vs.VideoNode: ...
    def CopyFrameProps(self, prop_src: vs.VideoNode, *, props: Sequence[str] = ...) -> vs.VideoNode: ...
    def FrameEval(self, eval: Chooser, *, clip_src: Sequence[vs.VideoNode]) -> vs.VideoNode: ...
    @overload
    def ModifyFrame(self, clips: vs.VideoNode, selector: Selector) -> vs.VideoNode: ...
    @overload
    def ModifyFrame(self, clips: list[vs.VideoNode], selector: ListSelector) -> vs.VideoNode: ...
    def RemoveFrameProps(self, props: str) -> vs.VideoNode: ...
    def SelectEvery(self, cycle: int, offsets: int, *, modify_duration: bool) -> vs.VideoNode: ...
    def SetVideoCache(self, *, mode: int, fixedsize: bool, maxsize: int) -> None: ...


class CoreFunctions(Protocol):
    def Interleave(self, clips: Sequence[vs.VideoNode], *, extend: bool, modify_duration: bool) -> vs.VideoNode: ...


class _Node(Protocol):
    std: NodeFunctions


class _Core(Protocol):
    std: CoreFunctions


def std(clip: vs.VideoNode) -> NodeFunctions:
    """`clip.std`, typed."""
    return cast(_Node, clip).std


def core_std(core: vs.Core) -> CoreFunctions:
    """`core.std`, typed."""
    return cast(_Core, core).std
