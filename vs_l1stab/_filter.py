"""The four public functions."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Unpack

import numpy as np
import vapoursynth as vs

import l1stab

from . import _arguments, _donors, _frames, _marks, _overlay, _project
from ._arguments import (
    CacheName,
    FrameRanges,
    Horizons,
    ProjectArgument,
    SettingKeywords,
    SubjectArgument,
    SubjectsArgument,
    checks_keywords,
    takes_settings,
)
from ._cache import _checks, _derived, _motion_file
from ._console import ProgressLine, warn
from ._frames import std

MATRIX_PROP = "L1StabOutputToSource"
CONFIDENCE_PROP = "L1StabConfidence"
KEPT_PROP = "L1StabKept"
LIMITED_PROP = "L1StabLimited"
FILLED_PROP = "L1StabFilled"
OWN_PROPS = [MATRIX_PROP, CONFIDENCE_PROP, KEPT_PROP, LIMITED_PROP, FILLED_PROP]

SIDE_ROUNDING_PX = 2  # A scaled copy's side changes by up to this much when it is rounded to a multiple of 4.
# The analysis uses at most this many threads. Its sequential stages limit its speed, so more threads would only hold
# more frames.
MOST_THREADS = 16
# With this many lanes for each thread, a thread that finishes a frame is likely to find a free lane. `_in_lanes`
# explains what a lane is.
LANES_PER_THREAD = 2

FrameRenderer = Callable[[int, vs.VideoFrame], vs.VideoFrame]


@checks_keywords
@takes_settings
def stabilize(
    clip: vs.VideoNode,
    *,
    project: ProjectArgument | None = None,
    anchor: SubjectArgument | None = None,
    mask: vs.VideoNode | None = None,
    cache: CacheName = None,
    show: bool = False,
    quiet: bool = False,
    keep: SubjectsArgument | None = None,
    follow: SubjectArgument | None = None,
    strengths: Sequence[float] | None = None,
    lock_ranges: FrameRanges | None = None,
    horizons: Horizons | None = None,
    **settings: Unpack[SettingKeywords],
) -> vs.VideoNode:
    """Stabilize a clip. This is `analyze`, `solve` and `apply` in one call.

    The analysis runs while the script is evaluated. After that, frames can be requested in any order.

    Parameters
    ----------
    clip : vs.VideoNode
        A progressive clip of constant size and format: Gray, YUV or RGB, in integers of up to 16 bits or in floats.
    project : str, os.PathLike or l1stab.Project, optional
        Settings and marks that were saved for this footage, at any size or trim. Each other argument that is given
        overrides its setting, or its marks of that kind. `mask` overrides its regions to ignore.
    anchor : subject, optional
        The thing to steady in place of the scene. The Notes list the forms of a subject.
    mask : vs.VideoNode, optional
        A clip of any size that is white on what the analysis must ignore. If it is shorter than `clip`, its last
        frame is repeated.
    cache : str, os.PathLike or bool, optional
        The path of a file in which to keep the analysis, or True for a file in the user's cache folder. The first
        time that a filter graph is met, every frame is compared with the cache. After that a few frames are compared
        on loading, and each of the others when it is rendered. By default nothing is cached.
    show : bool, default False
        Draw the crop window, the subjects and the tracked features on the source, instead of warping it.
    quiet : bool, default False
        Hide the progress on stderr. Warnings are still issued.
    keep : subject or sequence of subjects, optional
        What must stay whole inside the output.
    follow : subject, optional
        What to draw towards the centre of the output.
    strengths : sequence of float, optional
        The strength for each frame of the clip.
    lock_ranges : (start, stop), range or a sequence of those, optional
        The frames on which to hold the camera still. The stop is not included, and None leaves an end open.
    horizons : (x1, y1, x2, y2, frame) or {frame: (x1, y1, x2, y2)}, optional
        Lines in pixels that should be level. Each levels its shot. Giving one implies `level`.
    **settings
        Any field of `l1stab.Settings`, such as `crop` or `lock`. `full_frame=True` stands for `crop=0, fill=0.15`.

    Returns
    -------
    vs.VideoNode
        The stabilized clip, in the format of `clip`. Its frames have the props that `apply` lists.

    Raises
    ------
    l1stab.L1StabError
        If the clip or an argument cannot be used.

    Notes
    -----
    A subject is a mask clip that is white on it, the path of a file of boxes, an `l1stab.Subject`, or a box to track.
    A box is (x, y, width, height) in pixels on frame 0, or (x, y, width, height, frame), or {frame: box}.
    `keep` and `follow` also take "subject" for what the operator is filming, and "face" for the main face. `keep` takes
    "faces" for all of them.
    """
    # The arguments are checked first, so that a mistake is reported before the slow analysis.
    _check_clip(clip)
    opened = _project.loaded(project)
    checked = _arguments.core_settings(settings, opened.settings)
    if checked.size and not show:
        _check_size(clip, checked.size)
    _marks.lock_ranges(lock_ranges, len(clip))
    for subjects in anchor, keep, follow:
        l1stab.Marks(keep=_marks.converted(subjects, None))
    still = l1stab.Motion.from_homographies(np.tile(np.eye(3), (len(clip) - 1, 1, 1)), (clip.width, clip.height))
    l1stab.resolve(None, still, l1stab.Marks(strengths=strengths, horizons=horizons))

    motion, source, placed = _analysed(clip, opened, anchor, mask, cache, quiet, will_guard=True)
    marks = _overridden(placed.direction, motion, keep, follow, strengths, lock_ranges, horizons)
    plan = _derived.solve(source, motion, checked, marks)
    return apply(source, plan, show=show, motion=motion)


@checks_keywords
def analyze(
    clip: vs.VideoNode,
    *,
    project: ProjectArgument | None = None,
    anchor: SubjectArgument | None = None,
    mask: vs.VideoNode | None = None,
    cache: CacheName = None,
    quiet: bool = False,
) -> l1stab.Motion:
    """Measure the camera's motion in a clip.

    Parameters
    ----------
    clip : vs.VideoNode
        A progressive clip of constant size and format. It may be a scaled or denoised copy of the clip to warp.
    project : str, os.PathLike or l1stab.Project, optional
        A project whose anchor and regions to ignore are used, unless `anchor` or `mask` is given. Its settings and its
        other marks are for `solve`.
    anchor, mask, quiet : optional
        As for `stabilize`.
    cache : str, os.PathLike or bool, optional
        The path of a file in which to keep the analysis, or True for a file in the user's cache folder. A cached
        motion is compared with every frame of the clip before it is returned. By default nothing is cached.

    Returns
    -------
    l1stab.Motion
        The motion, for `solve`.

    Raises
    ------
    l1stab.L1StabError
        If the clip or an argument cannot be used.
    """
    _check_clip(clip)
    l1stab.Marks(follow=_marks.converted(anchor, None))  # This refuses a wrong form before the slow analysis.
    return _analysed(clip, _project.loaded(project), anchor, mask, cache, quiet, will_guard=False).motion


class _Analysed(NamedTuple):
    motion: l1stab.Motion
    source: vs.VideoNode  # This is the clip. It checks its frames if the motion has not been compared with them all.
    placed: _project.Placed


def _analysed(
    clip: vs.VideoNode,
    project: l1stab.Project,
    anchor: SubjectArgument | None,
    mask: vs.VideoNode | None,
    cache: CacheName,
    quiet: bool,
    *,
    will_guard: bool,
) -> _Analysed:
    is_cached = cache is not None and cache is not False

    def read_times() -> np.ndarray:
        return _checks.read_all(clip, quiet, "Reading times")[1]

    def find_times() -> np.ndarray:
        may_remember = is_cached and will_guard
        return _motion_file.MotionCache(cache, clip, None, quiet).times(read_times) if may_remember else read_times()

    placed = _project.placed(project, clip, find_times, quiet)
    placed.warn_of_gyro()
    mask, regions = placed.mask(clip) if mask is None and placed.ignore else (mask, None)
    if is_cached:
        stored = _motion_file.MotionCache(cache, clip, mask, quiet, regions)
        motion = stored.motion(lambda part: _measure(part, quiet), will_guard=will_guard)
        source = stored.guard(motion) if stored.needs_guard else clip
    else:
        motion, source = _measure(_frames.with_mask(clip, mask), quiet), clip

    def read(start: int, stop: int) -> Iterator[l1stab.Picture]:
        return map(_frames.picture, source[start:stop].frames())

    marked = placed.anchor if anchor is None else _marks.anchor(anchor, motion)
    return _Analysed(motion if marked is None else _derived.anchored(read, motion, marked, quiet), source, placed)


def _check_clip(clip: vs.VideoNode) -> None:
    _frames.check_format(clip)
    _frames.check_whole_frames(clip)


def _check_size(clip: vs.VideoNode, size: tuple[int, int]) -> None:
    (width, height), (across, down) = size, max(_frames.steps(clip.format))
    if width % across or height % down:
        raise _frames.ClipError(
            f"l1stab: a {clip.format.name} clip cannot be {width}x{height}, since its chroma is subsampled. "
            f"Give a size such as {width + -width % across}x{height + -height % down}, or convert the clip to 4:4:4."
        )


def _measure(clip: vs.VideoNode, quiet: bool) -> l1stab.Motion:
    """Analyse a clip. If there is a mask, `_frames.with_mask` must have attached it to the clip's frames."""
    return l1stab.analyze_frames(
        _frames.pictures(clip),
        pixel_aspect=_frames.pixel_aspect(clip.get_frame(0)),
        count=len(clip),
        threads=min(vs.core.num_threads, MOST_THREADS),
        progress=ProgressLine(quiet),
    )


@checks_keywords
@takes_settings
def solve(
    motion: l1stab.Motion,
    *,
    clip: vs.VideoNode | None = None,
    project: ProjectArgument | None = None,
    keep: SubjectsArgument | None = None,
    follow: SubjectArgument | None = None,
    strengths: Sequence[float] | None = None,
    lock_ranges: FrameRanges | None = None,
    horizons: Horizons | None = None,
    **settings: Unpack[SettingKeywords],
) -> l1stab.Plan:
    """Plan the camera's path. If the motion came from a cache, the subjects and the plan are cached beside it.

    Parameters
    ----------
    motion : l1stab.Motion
        The motion from `analyze`, or from `l1stab.analyze`.
    clip : vs.VideoNode, optional
        The clip that was analysed. It is needed only to track or find a subject, or to place a project's marks.
    project : str, os.PathLike or l1stab.Project, optional
        A project whose settings and marks are used. Each other argument that is given overrides its setting, or its
        marks of that kind. Its anchor and its regions to ignore are for `analyze`.
    keep, follow, strengths, lock_ranges, horizons, **settings : optional
        As for `stabilize`.

    Returns
    -------
    l1stab.Plan
        A correction for each frame, for `apply`.

    Raises
    ------
    l1stab.L1StabError
        If an argument cannot be used.
    """
    opened = _project.loaded(project)
    checked = _arguments.core_settings(settings, opened.settings)
    placed = _project.placed(opened, clip, lambda: motion.times, quiet=True)
    placed.warn_of_what_is_missing_from(motion)
    marks = _overridden(placed.direction, motion, keep, follow, strengths, lock_ranges, horizons)
    return _derived.solve(clip, motion, checked, marks)


def _overridden(
    marks: l1stab.Marks,
    motion: l1stab.Motion,
    keep: SubjectsArgument | None,
    follow: SubjectArgument | None,
    strengths: Sequence[float] | None,
    lock_ranges: FrameRanges | None,
    horizons: Horizons | None,
) -> l1stab.Marks:
    """A project's marks, with each kind that the script gives in place of the project's own."""
    given: dict[str, Any] = {
        "keep": _marks.converted(keep, motion),
        "follow": _marks.converted(follow, motion),
        "strengths": strengths,
        "lock_ranges": None if lock_ranges is None else _marks.lock_ranges(lock_ranges, len(motion)),
        "horizons": horizons,
    }
    return replace(marks, **{name: value for name, value in given.items() if value is not None})


@checks_keywords
def apply(
    clip: vs.VideoNode, plan: l1stab.Plan, *, show: bool = False, motion: l1stab.Motion | None = None
) -> vs.VideoNode:
    """Warp each frame of a clip by its correction in a plan.

    Parameters
    ----------
    clip : vs.VideoNode
        A progressive clip with as many frames as the plan. Its size and format may differ from the analysed clip's.
    plan : l1stab.Plan
        The plan from `solve`. It is scaled to the size of the clip, and so is its output, unless `size` gave that.
    show : bool, default False
        Draw the crop window and the subjects on the source, instead of warping it.
    motion : l1stab.Motion, optional
        With `show`, the motion whose tracked features are drawn as well.

    Returns
    -------
    vs.VideoNode
        The stabilized clip, in the format of `clip`. Each frame keeps its props, and gains L1StabOutputToSource,
        L1StabConfidence, L1StabKept, L1StabLimited and L1StabFilled.

    Raises
    ------
    l1stab.L1StabError
        If the clip cannot be used, or its length is not the plan's.

    Warns
    -----
    l1stab.L1StabWarning
        If the clip and the plan have different aspect ratios.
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
    is_sized = plan.is_sized and not show
    if is_sized:
        _check_size(clip, plan.output_size)
    core = vs.core.core  # `vs.core` is a proxy, which cannot find the core from VapourSynth's own threads.

    def render(n: int, source: vs.VideoFrame, donors: Mapping[int, vs.VideoFrame]) -> vs.VideoFrame:
        _frames.check_progressive(source)
        _frames.trim_heap(n)
        result = _overlay.draw(source, n, plan, motion) if show else _warp(core, plan, n, source, donors)
        _set_own_props(result, n, plan)
        return result

    width, height = plan.size if show else plan.output_size
    blank = std(clip).BlankClip(width=width, height=height, keep=True)
    if plan.needs_donors and not show:
        clip = _donors.held(core, clip)
        rendered = _donors.rendered(core, blank, clip, plan, render)
    else:
        rendered = _in_lanes(core, blank, clip, lambda n, source: render(n, source, {}))
    # VapourSynth copies the source's props, because passing them through Python would change the types of some.
    with_source_props = std(rendered).CopyFrameProps(clip)
    if is_sized:
        with_source_props = std(with_source_props).SetFrameProps(_SARNum=1, _SARDen=1)
    return std(with_source_props).CopyFrameProps(rendered, props=[*OWN_PROPS, "_Alpha"])


def _warp(
    core: vs.Core, plan: l1stab.Plan, n: int, source: vs.VideoFrame, donors: Mapping[int, vs.VideoFrame]
) -> vs.VideoFrame:
    target = core.create_video_frame(source.format, *plan.output_size)
    planes = list(_frames.planes(source, target))
    alpha = _frames.attached(source, "_Alpha")
    others = {number: _frames.donor_planes(donor, alpha) for number, donor in donors.items()}
    if alpha is None:
        l1stab.warp_frame(plan, n, planes, others)
        return target
    # The alpha is warped as one more plane, so that it gets the same donors, alignment and weights as the picture.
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
    """Whether the two sizes have the same aspect ratio, allowing for the rounding of the smaller one's sides."""
    (small_width, small_height), (width, height) = sorted([size, other])
    mismatch = abs(small_width * height - small_height * width)  # This is 0 for equal ratios.
    most_from_rounding = SIDE_ROUNDING_PX * (width + height)
    return mismatch <= most_from_rounding


def _in_lanes(core: vs.Core, blank: vs.VideoNode, clip: vs.VideoNode, render: FrameRenderer) -> vs.VideoNode:
    """The clip, rendered to the size of `blank` on several threads.

    A ModifyFrame node runs only one callback at a time. So the frames are shared among several such nodes, called
    lanes, whose outputs are interleaved again.
    """
    count = min(LANES_PER_THREAD * core.num_threads, len(clip))
    lanes = [_lane(blank, clip, lane, count, render) for lane in range(count)]
    padded = std(core).Interleave(lanes, extend=True, modify_duration=False)
    return padded[: len(clip)]


def _lane(blank: vs.VideoNode, clip: vs.VideoNode, lane: int, count: int, render: FrameRenderer) -> vs.VideoNode:
    """A node that renders one frame in every `count`, starting with frame number `lane`."""
    if count > 1:
        blank = std(blank).SelectEvery(count, lane, modify_duration=False)
        clip = std(clip).SelectEvery(count, lane, modify_duration=False)
    return std(blank).ModifyFrame(clip, lambda n, f: render(n * count + lane, f))
