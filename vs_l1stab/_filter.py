"""The four public functions."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Unpack

import numpy as np
import vapoursynth as vs

import l1stab

from . import _arguments, _donors, _frames, _heap, _overlay, _ranges, _subjects
from ._arguments import CacheName, FrameRanges, Settings, Subject, Subjects, names_remedies, takes_settings
from ._cache import _derived, _motion_file
from ._console import ProgressLine, warn
from ._std import core_std, std

MATRIX_PROP = "L1StabOutputToSource"
CONFIDENCE_PROP = "L1StabConfidence"
KEPT_PROP = "L1StabKept"
LIMITED_PROP = "L1StabLimited"
FILLED_PROP = "L1StabFilled"
OWN_PROPS = [MATRIX_PROP, CONFIDENCE_PROP, KEPT_PROP, LIMITED_PROP, FILLED_PROP]

SIDE_ROUNDING = 2  # pixels that a scaled copy's side moves by when it is rounded to a multiple of 4
MOST_THREADS = 16  # for the analysis; more hold more frames and gain nothing, as its ordered stages set the pace
LANES_PER_THREAD = 2  # so that a thread that finishes a frame is likely to find a lane free

Render = Callable[[int, vs.VideoFrame], vs.VideoFrame]


@names_remedies
@takes_settings
def stabilize(
    clip: vs.VideoNode,
    *,
    anchor: Subject | None = None,
    mask: vs.VideoNode | None = None,
    cache: CacheName = None,
    show: bool = False,
    quiet: bool = False,
    keep: Subjects | None = None,
    follow: Subject | None = None,
    strengths: Sequence[float] | None = None,
    lock_ranges: FrameRanges = (),
    **settings: Unpack[Settings],
) -> vs.VideoNode:
    """The clip, stabilized: `analyze`, `solve` and `apply` in one. The analysis runs as the script is evaluated."""
    # A mistake in the arguments should not wait for the analysis.
    _check_clip(clip)
    _subjects.check(anchor)
    _arguments.core_settings(settings)
    lock_ranges = _ranges.lock_ranges(lock_ranges, len(clip))
    l1stab.Direction(strengths=strengths).check(len(clip))

    if cache is None or cache is False:
        motion, source = _measure(_frames.with_mask(clip, mask), quiet), clip
    else:
        stored = _motion_file.Cache(cache, clip, mask, quiet)
        motion = stored.motion(lambda part: _measure(part, quiet), will_guard=True)
        source = stored.guard(motion) if stored.needs_guard else clip
    motion = _anchored(clip, motion, anchor, quiet)
    plan = solve(motion, clip=clip, keep=keep, follow=follow, strengths=strengths, lock_ranges=lock_ranges, **settings)
    return apply(source, plan, show=show, motion=motion)


@names_remedies
def analyze(
    clip: vs.VideoNode,
    *,
    anchor: Subject | None = None,
    mask: vs.VideoNode | None = None,
    cache: CacheName = None,
    quiet: bool = False,
) -> l1stab.Motion:
    """Measure the camera's motion. `mask` is white on what to ignore.

    `anchor` is a subject, as for `solve`, whose motion is measured in place of the scene's.

    `cache` names a file to keep the result in, or is True for one in the user's cache folder. A cached motion is
    compared with every frame, since it may be put to any use.
    """
    _check_clip(clip)
    _subjects.check(anchor)
    if cache is None or cache is False:
        motion = _measure(_frames.with_mask(clip, mask), quiet)
    else:
        motion = _motion_file.Cache(cache, clip, mask, quiet).motion(
            lambda part: _measure(part, quiet), will_guard=False
        )
    return _anchored(clip, motion, anchor, quiet)


def _anchored(clip: vs.VideoNode, motion: l1stab.Motion, given: Subject | None, quiet: bool) -> l1stab.Motion:
    if given is None:
        return motion
    anchor = _subjects.anchor(given, motion)

    def read(start: int, stop: int) -> Iterator[l1stab.Picture]:
        return map(_frames.picture, clip[start:stop].frames())

    return _derived.anchored(
        motion, anchor, lambda: l1stab.anchored(read, motion, anchor, progress=ProgressLine(quiet))
    )


def _check_clip(clip: vs.VideoNode) -> None:
    _frames.check_format(clip)
    _frames.check_whole_frames(clip)


def _measure(clip: vs.VideoNode, quiet: bool) -> l1stab.Motion:
    """The clip's frames carry their mask, if there is one."""
    return l1stab.analyze_frames(
        _frames.pictures(clip),
        pixel_aspect=_frames.pixel_aspect(clip.get_frame(0)),
        count=len(clip),
        threads=min(vs.core.num_threads, MOST_THREADS),
        progress=ProgressLine(quiet),
    )


@names_remedies
@takes_settings
def solve(
    motion: l1stab.Motion,
    *,
    clip: vs.VideoNode | None = None,
    keep: Subjects | None = None,
    follow: Subject | None = None,
    strengths: Sequence[float] | None = None,
    lock_ranges: FrameRanges = (),
    **settings: Unpack[Settings],
) -> l1stab.Plan:
    """Plan the camera's path. `keep`, `follow`, `strengths` and `lock_ranges` are as in `l1stab.Direction`.

    A subject is a mask clip, the path of a file of boxes, an `l1stab.Subject`, or a tuple (x, y, width, height) or
    (x, y, width, height, frame) or {frame: box} to be tracked through `clip`. `keep` may also be a list of subjects.
    `lock_ranges` may be a single range, and None leaves an end open. The plan of a cached motion is cached with it.
    """
    checked = _arguments.core_settings(settings)
    direction = l1stab.Direction(
        lock_ranges=_ranges.lock_ranges(lock_ranges, len(motion)),
        strengths=None if strengths is None else np.asarray(strengths, float),
        keep=[_subjects.subject(given, motion, clip) for given in _subjects.listed(keep)],
        follow=None if follow is None else _subjects.subject(follow, motion, clip),
    )
    return _derived.solve(motion, checked, direction)


@names_remedies
def apply(
    clip: vs.VideoNode, plan: l1stab.Plan, *, show: bool = False, motion: l1stab.Motion | None = None
) -> vs.VideoNode:
    """Warp a clip of the plan's length, and of any size and format.

    With `show`, the clip is left where it is, and the crop window and the features of `motion` are drawn on it.
    """
    _check_clip(clip)
    if len(clip) != len(plan):
        raise _frames.ClipError(f"l1stab: the plan has {len(plan)} frames and the clip {len(clip)}. Trim both alike.")
    _frames.check_progressive(clip.get_frame(0))
    if not _is_same_shape(plan.size, (clip.width, clip.height)):
        warn(
            f"The plan is for {plan.size[0]}x{plan.size[1]} and the clip is {clip.width}x{clip.height}, another "
            "aspect ratio. That is right only if one is the whole of the other, stretched. Crop or pad both alike."
        )
    plan = plan.resized((clip.width, clip.height))
    core = vs.core.core  # the proxy finds no environment on VapourSynth's own threads

    def render(n: int, source: vs.VideoFrame, donors: Mapping[int, vs.VideoFrame]) -> vs.VideoFrame:
        _frames.check_progressive(source)
        _heap.release(n)
        result = _overlay.draw(source, n, plan, motion) if show else _warp(core, plan, n, source, donors)
        _set_own_props(result, n, plan)
        return result

    width, height = plan.size if show else plan.output_size
    blank = std(clip).BlankClip(width=width, height=height, keep=True)
    needs_donors = plan.border == "frames" and plan.filled.any() and not show
    if needs_donors:
        clip = _donors.held(core, clip)
        rendered = _donors.rendered(core, blank, clip, plan, render)
    else:
        rendered = _in_lanes(core, blank, clip, lambda n, source: render(n, source, {}))
    # The source's props are copied natively, since a trip through Python would change some of their types.
    with_source_props = std(rendered).CopyFrameProps(clip)
    return std(with_source_props).CopyFrameProps(rendered, props=[*OWN_PROPS, "_Alpha"])


def _warp(
    core: vs.Core, plan: l1stab.Plan, n: int, source: vs.VideoFrame, donors: Mapping[int, vs.VideoFrame]
) -> vs.VideoFrame:
    target = core.create_video_frame(source.format, *plan.output_size)
    planes = list(_frames.planes(source, target))
    alpha = _frames.attached(source, "_Alpha")
    others = {number: _frames.lent(donor, alpha) for number, donor in donors.items()}
    if alpha is None:
        l1stab.warp_frame(plan, n, planes, others)
        return target
    # As one more plane, the alpha gets the picture's donors, alignment and weights.
    target_alpha = core.create_video_frame(alpha.format, *plan.output_size)
    l1stab.warp_frame(plan, n, [*planes, _frames.alpha_plane(alpha, target_alpha)], others)
    target_alpha.props.update(alpha.props)
    target.props["_Alpha"] = target_alpha
    return target


def _set_own_props(frame: vs.VideoFrame, n: int, plan: l1stab.Plan) -> None:
    frame.props[MATRIX_PROP] = plan.output_to_source[n].ravel().tolist()
    frame.props[CONFIDENCE_PROP] = float(plan.confidence[n])
    frame.props[KEPT_PROP] = float(plan.kept[n])
    frame.props[LIMITED_PROP] = int(plan.limited[n])
    frame.props[FILLED_PROP] = float(plan.filled[n])


def _is_same_shape(size: tuple[int, int], other: tuple[int, int]) -> bool:
    """Whether some scale takes the larger size to the smaller, but for the rounding of each side."""
    (small_width, small_height), (width, height) = sorted([size, other])
    mismatch = abs(small_width * height - small_height * width)  # 0 for equal ratios
    most_from_rounding = SIDE_ROUNDING * (width + height)
    return mismatch <= most_from_rounding


def _in_lanes(core: vs.Core, blank: vs.VideoNode, clip: vs.VideoNode, render: Render) -> vs.VideoNode:
    """The clip, rendered to the size of `blank`. A ModifyFrame runs one callback at a time, so several take turns."""
    count = min(LANES_PER_THREAD * core.num_threads, len(clip))
    lanes = [_lane(blank, clip, lane, count, render) for lane in range(count)]
    padded = core_std(core).Interleave(lanes, extend=True, modify_duration=False)
    return padded[: len(clip)]


def _lane(blank: vs.VideoNode, clip: vs.VideoNode, lane: int, count: int, render: Render) -> vs.VideoNode:
    """One frame in every `count`, from frame `lane` on, rendered."""
    if count > 1:
        blank = std(blank).SelectEvery(count, lane, modify_duration=False)
        clip = std(clip).SelectEvery(count, lane, modify_duration=False)
    return std(blank).ModifyFrame(clip, lambda n, f: render(n * count + lane, f))
