"""The four public functions."""

import inspect
import os
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import vapoursynth as vs

import l1stab

from . import _frames, _heap, _overlay, _subjects
from ._cache import Cache
from ._console import ProgressLine

F = TypeVar("F", bound=Callable[..., Any])
CachePath = str | os.PathLike[str] | None
OWN_PROPS = ["L1StabOutputToSource", "L1StabConfidence", "L1StabKept", "L1StabLimited"]


def _takes_settings(function: F) -> F:
    """Spell `**settings` out in the signature, from the core's declaration, for `help` and for editors."""
    signature = inspect.signature(function)
    parameters = [*list(signature.parameters.values())[:-1], *inspect.signature(l1stab.Settings).parameters.values()]
    function.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    return function


@_takes_settings
def stabilize(
    clip: vs.VideoNode,
    *,
    mask: vs.VideoNode | None = None,
    cache: CachePath = None,
    show: bool = False,
    quiet: bool = False,
    keep: Any = None,
    follow: Any = None,
    strengths: Sequence[float] | None = None,
    lock_ranges: Sequence[tuple[int, int]] = (),
    **settings: Any,
) -> vs.VideoNode:
    """The clip, stabilized: `analyze`, `solve` and `apply` in one. The analysis runs as the script is evaluated."""
    l1stab.Settings(**settings)  # a mistake in them should not wait for the analysis
    motion, guarded = _analyze(clip, mask, cache, quiet)
    plan = solve(motion, clip=clip, keep=keep, follow=follow, strengths=strengths, lock_ranges=lock_ranges, **settings)
    return apply(guarded, plan, show=show, motion=motion)


def analyze(
    clip: vs.VideoNode, *, mask: vs.VideoNode | None = None, cache: CachePath = None, quiet: bool = False
) -> l1stab.Motion:
    """Measure the camera's motion. `mask` is white on what to ignore; `cache` names a file to keep the result in."""
    return _analyze(clip, mask, cache, quiet)[0]


def _analyze(
    clip: vs.VideoNode, mask: vs.VideoNode | None, path: CachePath, quiet: bool
) -> tuple[l1stab.Motion, vs.VideoNode]:
    """The motion, and a node of the clip that fails on any frame which a cached motion does not describe."""
    _frames.check_format(clip)
    guided, cache = _frames.with_mask(clip, mask), None if path is None else Cache(path)
    if cache:
        if motion := cache.load(guided):
            return motion, cache.guard(guided, motion).std.RemoveFrameProps(_frames.MASK_PROP)
        cache.check_writable()
    motion = l1stab.analyze_frames(
        _frames.pictures(guided),
        pixel_aspect=_frames.pixel_aspect(clip.get_frame(0)),
        count=len(clip),
        threads=min(vs.core.num_threads, 16),
        progress=ProgressLine(quiet),
    )
    if cache:
        cache.save(motion)
    return motion, clip


@_takes_settings
def solve(
    motion: l1stab.Motion,
    *,
    clip: vs.VideoNode | None = None,
    keep: Any = None,
    follow: Any = None,
    strengths: Sequence[float] | None = None,
    lock_ranges: Sequence[tuple[int, int]] = (),
    **settings: Any,
) -> l1stab.Plan:
    """Plan the camera's path. `keep`, `follow`, `strengths` and `lock_ranges` are as in `l1stab.Direction`.

    A subject is a mask clip, the path of a file of boxes, an `l1stab.Subject`, or a tuple (x, y, width, height) or
    (x, y, width, height, frame) to be tracked through `clip`. `keep` may also be a list of subjects.
    """
    to_keep = [] if keep is None else keep if isinstance(keep, list) and not _subjects.is_box(keep) else [keep]
    direction = l1stab.Direction(
        keep=[_subjects.subject(given, motion, clip) for given in to_keep],
        follow=None if follow is None else _subjects.subject(follow, motion, clip),
        strengths=strengths,
        lock_ranges=lock_ranges,
    )
    return l1stab.solve(motion, l1stab.Settings(**settings), direction)


def apply(
    clip: vs.VideoNode, plan: l1stab.Plan, *, show: bool = False, motion: l1stab.Motion | None = None
) -> vs.VideoNode:
    """Warp a clip of the plan's length, and of any size and format.

    With `show`, the clip is left where it is, and the crop window and the features of `motion` are drawn on it.
    """
    _frames.check_format(clip)
    if len(clip) != len(plan):
        raise _frames.ClipError(f"l1stab: the plan has {len(plan)} frames and the clip {len(clip)}. Trim both alike.")
    _frames.check_progressive(clip.get_frame(0))
    plan = plan.resized((clip.width, clip.height))
    core = vs.core.core  # the proxy finds no environment on VapourSynth's own threads

    def warp(n: int, source: vs.VideoFrame) -> vs.VideoFrame:
        target = core.create_video_frame(source.format, *plan.output_size)
        l1stab.warp_frame(plan, n, _frames.planes(source, target))
        return target

    def render(n: int, f: vs.VideoFrame) -> vs.VideoFrame:
        _frames.check_progressive(f)
        _heap.release(n)
        result = _overlay.draw(f, n, plan, motion) if show else warp(n, f)
        if "_Alpha" in f.props and not show:
            result.props["_Alpha"] = alpha = warp(n, f.props["_Alpha"])
            alpha.props.update(f.props["_Alpha"].props)
        matrix = plan.output_to_source[n].ravel().tolist()
        values = matrix, float(plan.confidence[n]), float(plan.kept[n]), int(plan.limited[n])
        result.props.update(zip(OWN_PROPS, values, strict=True))
        return result

    width, height = plan.size if show else plan.output_size
    shape = clip.std.BlankClip(width=width, height=height, keep=True)
    # A ModifyFrame runs one callback at a time, so several take turns.
    lanes = min(2 * core.num_threads, len(clip))
    rendered = core.std.Interleave(
        [_lane(shape, clip, lane, lanes, render) for lane in range(lanes)], extend=True, modify_duration=False
    )[: len(clip)]
    # The source's props are copied natively, since a trip through Python would change some of their types.
    return rendered.std.CopyFrameProps(clip).std.CopyFrameProps(rendered, props=[*OWN_PROPS, "_Alpha"])


def _lane(shape: vs.VideoNode, clip: vs.VideoNode, lane: int, lanes: int, render: Callable[..., Any]) -> vs.VideoNode:
    """Every so many frames of the clip, rendered."""
    shape, clip = (
        node.std.SelectEvery(lanes, lane, modify_duration=False) if lanes > 1 else node for node in (shape, clip)
    )
    return shape.std.ModifyFrame(clip, lambda n, f: render(n * lanes + lane, f))
