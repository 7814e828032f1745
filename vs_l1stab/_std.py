"""Types for the functions of the `std` plugin that the filter calls.

VapourSynth binds each plugin's functions when it loads the plugin, so its own type stub lists none of them.
"""

from collections.abc import Sequence
from typing import Protocol, cast, overload

import vapoursynth as vs


class FrameCallback(Protocol):
    """A callback of `ModifyFrame`, which passes its arguments by name."""

    def __call__(self, n: int, f: vs.VideoFrame) -> vs.VideoFrame: ...


class FrameListCallback(Protocol):
    """A callback of `ModifyFrame` on a list of clips. For a list of one clip, it gets a frame and not a list."""

    def __call__(self, n: int, f: vs.VideoFrame | list[vs.VideoFrame]) -> vs.VideoFrame: ...


class NodeCallback(Protocol):
    """A callback of `FrameEval`."""

    def __call__(self, n: int) -> vs.VideoNode: ...


class NodeFunctions(Protocol):
    def BlankClip(self, *, width: int, height: int, keep: bool) -> vs.VideoNode: ...
    def ClipToProp(self, mclip: vs.VideoNode, *, prop: str) -> vs.VideoNode: ...
    def CopyFrameProps(self, prop_src: vs.VideoNode, *, props: Sequence[str] = ...) -> vs.VideoNode: ...
    def FrameEval(self, eval: NodeCallback, *, clip_src: Sequence[vs.VideoNode]) -> vs.VideoNode: ...
    @overload
    def ModifyFrame(self, clips: vs.VideoNode, selector: FrameCallback) -> vs.VideoNode: ...
    @overload
    def ModifyFrame(self, clips: list[vs.VideoNode], selector: FrameListCallback) -> vs.VideoNode: ...
    def RemoveFrameProps(self, props: str) -> vs.VideoNode: ...
    def SelectEvery(self, cycle: int, offsets: int, *, modify_duration: bool) -> vs.VideoNode: ...
    def SetVideoCache(self, *, mode: int, fixedsize: bool, maxsize: int) -> None: ...


class CoreFunctions(Protocol):
    def BlankClip(self, *, width: int, height: int, format: int, length: int) -> vs.VideoNode: ...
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
