"""Solving a clip: settling what is asked for, solving shot by shot, and making the plan."""

from dataclasses import replace
from typing import Any

import numpy as np

from .. import geometry
from ..errors import check_type, warn
from ..notices import Notice
from ..records.direction import Direction, check_horizon, direction_of_frames, subject_boxes
from ..records.motion import Motion, distinct_frames
from ..records.plan import SIZE_STEP_PX, Plan
from ..records.rows import selected
from ..records.settings import Settings
from ..records.stretches import notice_at, renumbered
from ..system.threads import serial_libraries
from ..types import Array, Progress, silent
from . import donors
from .assembly import Framing, SolvedShot, assemble, figures, wobble_of
from .composition import framing, jumps, sizing
from .diagnostics import composition, failures
from .guarding import solve_guarded
from .shot import intervals
from .terms.constraints import NEGLIGIBLE_SHARE

# Frames that are not in use may add this share of a side to the crop. It is too little to notice.
SPARE_CROP_SHARE = 0.01
LIKELY_TRIM_SECONDS = 1.0  # An editor seldom extends a clip by more than this, which is a usual crossfade.
CALM_RATIO = 1.5  # An unused frame counts as calm up to this many times the speed of the fastest frame in use.

_Solution = tuple[list[SolvedShot], Framing, list[Notice]]


def solve(
    motion: Motion, settings: Settings | None = None, direction: Direction | None = None, *, progress: Progress = silent
) -> Plan:
    """Find the steadiest camera path that the crop allows.

    No frame keeps less than `1 - settings.crop` of any side, or extends beyond the source by more than `settings.fill`.

    Parameters
    ----------
    motion : Motion
        How the camera moved.
    settings : Settings, optional
        How it should move. The default is `Settings()`.
    direction : Direction, optional
        Subjects, strengths and locks for particular frames.
    progress : callable, optional
        It is called with the stage's name, the frames done and the frames expected. It may raise to cancel.

    Returns
    -------
    Plan
        A correction for each frame of `motion`.

    Warns
    -----
    L1StabWarning
        Where the result falls short, such as where shake stays or a subject is cut off.
    """
    settings, direction = settings or Settings(), direction or Direction()
    check_type("motion", motion, Motion)
    check_type("settings", settings, Settings)
    check_type("direction", direction, Direction)
    direction.check(len(motion))
    for line in direction.horizons.values():
        check_horizon(line, motion.size)
    settings, direction, notices = _settled(motion, settings, direction)
    deblur_donors, pulses = donors.sharper_neighbours(motion)
    is_restored = deblur_donors.any(axis=1) & settings.deblur
    # The path need not hide the blur of a frame that is restored.
    to_steady = _joined_at_anchor(replace(motion, blur=motion.blur * ~is_restored) if is_restored.any() else motion)
    if settings.aspect:
        to_steady = jumps.cut_at_jumps(to_steady, direction)
    frames = distinct_frames(to_steady)
    with serial_libraries:
        distinct = _distinct_motion(to_steady, frames), settings, direction_of_frames(direction, frames)
        solved, framed, shortfalls = _solve_around_use(*distinct, progress)

    shown = np.searchsorted(frames, np.arange(len(motion)), side="right") - 1  # A repeat shows the picture before it.
    by_frame: dict[str, Any] = {name: value[shown] for name, value in vars(framed).items() if name != "output_size"}
    notices += [renumbered(notice, np.append(frames, len(motion)), motion.times) for notice in shortfalls]
    if by_frame["missed"].any():
        notices.append(notice_at("subject_cut", by_frame["missed"], motion.times, "less_crop", "free_zoom"))
    needs_donors = is_restored.any() or (framed.filled.any() and settings.border == "frames")
    plan = Plan(
        **by_frame,
        **figures(solved, shown),
        size=motion.size,
        output_size=framed.output_size,
        wobble=wobble_of(solved, shown),
        interpolation=settings.interpolation,
        border=settings.border,
        confidence=motion.confidence,
        cuts=motion.cuts,
        # A window of another shape lies within any bars, and the output has none.
        areas=np.tile([0, 0, *motion.size], (len(motion.areas), 1)) if settings.aspect else motion.areas,
        fringes=motion.fringes if settings.fill else None,
        subjects=subject_boxes(direction),
        to_previous=motion.scene_steps if needs_donors else None,
        times=motion.times if needs_donors else None,
        deblur_donors=deblur_donors if is_restored.any() else None,
        blur_pulses=float((pulses & ~is_restored).mean()),
        notices=tuple(notices),
    )
    if settings.size:
        plan = sizing.sized(plan, settings.size, motion.pixel_aspect)
    for notice in plan.notices:
        warn(notice)
    return plan


def _settled(motion: Motion, asked: Settings, direction: Direction) -> tuple[Settings, Direction, list[Notice]]:
    """The settings and the direction as they apply to this motion, and a notice of each wish that cannot be met."""
    asked = replace(asked, aspect=sizing.aspect(motion, asked))
    changes: dict[str, Any] = {"level": asked.level or bool(direction.horizons)}
    notices = []
    if asked.border != Settings.border and not asked.fill:
        notices.append(Notice("border_without_fill", remedies=("some_fill",), details={"border": asked.border}))
    if asked.fill and asked.crop * motion.areas[:, 2:].min() < 2 * SIZE_STEP_PX:
        changes |= {"upscale": True}  # So slight a crop would not make the output smaller.
    if asked.aspect and asked.fill and (motion.areas != (0, 0, *motion.size)).any():
        notices.append(Notice("bars_not_filled", remedies=("cut_bars",)))
        changes |= {"fill": 0.0, "crop": asked.crop or Settings.crop, "border": Settings.border}
    elif framing.can_only_slide(asked):
        if changes["level"]:
            notices.append(Notice("no_room_to_level", remedies=("some_crop",)))
        changes |= {"model": "translation", "upscale": True, "level": False}
        direction = replace(direction, horizons={})
    settled = replace(asked, **changes)
    if settled.crop + settled.fill < framing.LEAST_CROP_SHARE:
        if asked.lock or direction.lock_ranges:
            notices.append(Notice("no_room_to_lock", remedies=("some_crop",)))
        if direction.follow and not asked.aspect:
            notices.append(Notice("no_room_to_follow", remedies=("some_crop",)))
    if asked.deblur and motion.sharpness is None:
        notices.append(Notice("no_sharpness", remedies=("analyse_again",)))
    return settled, direction, notices


def _joined_at_anchor(motion: Motion) -> Motion:
    """The motion without the cuts across which an anchor was followed, so that one path runs through them."""
    cuts = np.asarray(motion.cuts)
    stays = ~motion.anchored[cuts] | np.diff(motion.areas, axis=0).any(axis=1)
    return motion if stays.all() else selected(motion, slice(None), cuts[stays])


def _solve_around_use(motion: Motion, settings: Settings, direction: Direction, progress: Progress) -> _Solution:
    """Do as `_solve_shots` does, for a clip of which only some frames may be in use.

    Those frames are first solved alone. That gives the notices, and the crop to which the whole clip is then limited.
    """
    if not direction.in_use or direction.in_use == (0, len(motion)):
        return _solve_shots(motion, settings, direction, progress)
    start, stop = _with_calm_neighbours(motion, *direction.in_use)
    overlapping = [(first, after) for first, after in direction.lock_ranges if first < stop]
    own_direction = direction_of_frames(replace(direction, lock_ranges=overlapping), np.arange(start, stop))
    _, alone, notices = _solve_shots(motion[start:stop], settings, own_direction, progress)
    if not (settings.fixed_zoom or settings.level):  # A smaller crop would limit the turn too.
        settings = replace(settings, crop=min(settings.crop, 1 - float(alone.kept.min()) + SPARE_CROP_SHARE))
    solved, framed, _ = _solve_shots(motion, settings, replace(direction, in_use=(start, stop)), progress)
    return solved, framed, [renumbered(notice, np.arange(start, stop + 1), motion.times) for notice in notices]


def _with_calm_neighbours(motion: Motion, start: int, stop: int) -> tuple[int, int]:
    """This range, extended by the frames that an editor may well add. It stops where the camera moves much faster."""
    speeds = geometry.corner_moves(motion.to_previous, motion.size)
    is_calm = speeds <= CALM_RATIO * speeds[start : stop - 1].max(initial=0)
    earliest, latest = motion.times[start] - LIKELY_TRIM_SECONDS, motion.times[stop - 1] + LIKELY_TRIM_SECONDS
    while start > 0 and is_calm[start - 1] and motion.times[start - 1] >= earliest:
        start -= 1
    while stop < len(motion) and is_calm[stop - 1] and motion.times[stop] <= latest:
        stop += 1
    return start, stop


def _solve_shots(motion: Motion, settings: Settings, direction: Direction, progress: Progress) -> _Solution:
    """Each shot solved on its own, what the output then shows, and where that falls short."""
    solved = [solve_guarded(motion, index, settings, direction, progress) for index in range(len(motion.areas))]
    framed, notices = assemble(motion, settings, solved), composition.notices(motion, solved, settings)
    if settings.crop + settings.fill > NEGLIGIBLE_SHARE:
        notices += failures.notices(motion, solved, framed.limited)
    if settings.border == "frames" and framed.filled.any():
        notices += failures.hazy_border(motion, solved)
    return solved, framed, notices


def _distinct_motion(motion: Motion, frames: Array) -> Motion:
    """The motion of only these `distinct_frames`, at the times when their pictures were taken."""
    if len(frames) == len(motion):
        return motion
    distinct = selected(motion, frames)
    return replace(distinct, times=np.concatenate([_capture_times(distinct, shot) for shot in distinct.shots]))


def _capture_times(motion: Motion, shot: slice) -> Array:
    """The times at which a shot's distinct pictures were taken.

    If a slow frame rate was raised by repeating frames, the pictures were taken at even intervals. If frames were
    dropped in recording, the timestamps are right. Whichever makes the camera's speed more even is chosen.
    """
    stamped = motion.times[shot]
    even = np.linspace(stamped[0], stamped[-1], len(stamped))
    centre = np.divide(motion.size, 2)[None]
    moves = geometry.apply(motion.to_previous[shot.start : shot.stop - 1], centre)[:, 0] - centre

    def unevenness(times: Array) -> float:
        speeds = moves / intervals(times)[:, None]
        return float(np.abs(np.diff(speeds, axis=0)).sum() / (np.abs(speeds).sum() + 1e-9))

    return min(even, stamped, key=unevenness)
