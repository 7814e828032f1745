"""Solving a clip shot by shot, and checking the result."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .. import geometry
from ..errors import check_type, warn
from ..records.direction import Direction, direction_of_frames, subject_boxes
from ..records.motion import Motion
from ..records.plan import SIZE_STEP, Plan
from ..records.settings import Settings
from ..records.storage import read_only
from ..records.stretches import notice_at
from ..system.threads import serial_libraries
from ..types import Array, Progress, silent
from . import blur_pulses, zoom
from .assembly import SolvedShot, assemble
from .composition import framing
from .deduplication import Deduplication
from .dewobble import fit_wobble
from .diagnostics import composition, failures, guard, measures
from .lens import Lens
from .shot import Shot
from .terms import adaptive_zoom
from .terms.constraints import CameraPath, Crop
from .windows import solve_shot

NEGLIGIBLE_SHARE = 1e-4  # A crop of this share of a side is a fifth of a pixel at 1080p.
# Frames that are not in use may add this share of a side to the crop. It is too little to notice.
SPARE_CROP_SHARE = 0.01
LIKELY_TRIM_SECONDS = 1.0  # An editor seldom extends a clip by more than this, which is a usual crossfade.
CALM_RATIO = 1.5  # An unused frame counts as calm up to this many times the speed of the fastest frame in use.
# A shot that the guard objects to is solved again, up to this many times. The second retry catches harm that the first
# moved to nearby frames.
MAX_RETRIES = 2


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
    if settings.border != Settings.border and not settings.fill:
        warn(f"There is no border to make {settings.border}, since fill is 0. Give a fill, such as 0.15.")
    if settings.fill and (settings.crop * motion.areas[:, 2:].min() < 2 * SIZE_STEP):
        settings = replace(settings, upscale=True)  # So slight a crop would not make the output smaller.
    if direction.horizons:
        settings = replace(settings, level=True)
    areas = motion.areas
    if settings.aspect:  # The window lies within any bars, and the output has none.
        areas = np.tile([0, 0, *motion.size], (len(areas), 1))
        if settings.fill and (areas != motion.areas).any():
            warn("A picture with bars cannot be filled in another shape, so it is cropped. Cut the bars off first.")
            settings = replace(settings, fill=0.0, crop=settings.crop or Settings.crop, border=Settings.border)
    if framing.can_only_slide(settings):
        if settings.level:
            warn("With no crop there is no room to turn the picture, so it is not levelled. Allow some crop.")
        settings = replace(settings, model="translation", upscale=True, level=False)
        direction = replace(direction, horizons={})
    deblur_donors, pulses = blur_pulses.sharper_neighbours(motion)
    if settings.deblur and motion.sharpness is None:
        warn("This motion does not say which frames are sharp, so none is deblurred. Analyse the pictures again.")
    is_restored = deblur_donors.any(axis=1) & settings.deblur
    # The path need not hide the blur of a frame that is restored.
    still_blurred = replace(motion, blur=motion.blur * ~is_restored) if is_restored.any() else motion
    deduplication = Deduplication(_joined_at_anchor(still_blurred))
    with serial_libraries:
        plan = _solve_distinct(deduplication.motion(), settings, deduplication.direction(direction), progress)
    plan = deduplication.for_all_frames(plan)
    plan = replace(plan, subjects=subject_boxes(direction), cuts=motion.cuts, areas=areas)
    plan = replace(plan, blur_pulses=float((pulses & ~is_restored).mean()))
    if is_restored.any():
        plan = replace(plan, to_previous=motion.to_previous, times=motion.times, deblur_donors=deblur_donors)
    elif plan.filled.any() and plan.border == "frames":
        plan = replace(plan, to_previous=motion.to_previous, times=motion.times)
    if plan.missed.any():
        warn(notice_at("subject_cut", plan.missed, motion.times, "less_crop", "free_zoom"))
    return plan


def _joined_at_anchor(motion: Motion) -> Motion:
    """The motion without the cuts across which an anchor was followed, so that one path runs through them."""
    cuts = np.asarray(motion.cuts)
    stays = ~motion.anchored[cuts] | np.diff(motion.areas, axis=0).any(axis=1)
    return motion if stays.all() else replace(motion, cuts=cuts[stays], areas=motion.areas[np.append(True, stays)])


def _solve_distinct(motion: Motion, settings: Settings, direction: Direction, progress: Progress) -> Plan:
    """The plan for a motion that has no repeated frames. That may be a large copy, which is freed on return."""
    if direction.in_use and direction.in_use != (0, len(motion)):
        return _solve_around_use(motion, settings, direction, progress)
    return _solve_shots(motion, settings, direction, progress)


def _solve_around_use(motion: Motion, settings: Settings, direction: Direction, progress: Progress) -> Plan:
    """The plan for a clip of which only some frames are in use.

    Those frames are first solved alone. That gives the warnings, and the crop to which the whole clip is then limited.
    """
    assert direction.in_use
    start, stop = _with_calm_neighbours(motion, *direction.in_use)
    overlapping = [(first, after) for first, after in direction.lock_ranges if first < stop]
    own_direction = direction_of_frames(replace(direction, lock_ranges=overlapping), np.arange(start, stop))
    alone = _solve_shots(motion[start:stop], settings, own_direction, progress)
    if not (settings.fixed_zoom or settings.level):  # A smaller crop would limit the turn too.
        settings = replace(settings, crop=min(settings.crop, 1 - float(alone.kept.min()) + SPARE_CROP_SHARE))
    return _solve_shots(motion, settings, replace(direction, in_use=(start, stop)), progress, warns=False)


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


def _solve_shots(
    motion: Motion, settings: Settings, direction: Direction, progress: Progress, warns: bool = True
) -> Plan:
    """The plan from solving each shot on its own. With `warns`, its shortcomings are reported."""
    shots = [Shot.of(motion, index, settings, direction) for index in range(len(motion.areas))]
    wobble = _wobble_to_correct(motion, settings, shots)
    solved = [_solve_guarded(motion, shot, settings, wobble, progress) for shot in shots]
    shake_before, shake_after = measures.overall(shots, measures.of_every_frame([result.shake for result in solved]))
    drift_before, drift_after = measures.overall(shots, np.concatenate([result.drift.mean_speed for result in solved]))
    plan = replace(
        assemble(motion, settings, solved),
        wobble=None if wobble is None else read_only(wobble),
        shake_before=shake_before,
        shake_after=shake_after,
        unmeasured=np.concatenate([result.shake.unmeasured for result in solved]),
        drift_before=drift_before,
        drift_after=drift_after,
        added_tilt=float(np.degrees(max(np.nan_to_num(result.drift.added_tilt).max() for result in solved))),
    )
    if warns:
        notices = composition.notices(motion, solved, settings)
        if settings.crop + settings.fill > NEGLIGIBLE_SHARE:
            notices += failures.notices(motion, solved, plan.limited)
        if settings.border == "frames" and plan.filled.any():
            notices += failures.hazy_border(motion, solved)
        for notice in notices:
            warn(notice)
    return plan


def _solve_guarded(
    motion: Motion, shot: Shot, settings: Settings, wobble: Array | None, progress: Progress
) -> SolvedShot:
    """Solve a shot, and solve it again with less strength wherever the guard finds that the path does harm.

    The shot's part of `wobble` is scaled in place to fit the crop.
    """
    own_wobble = None if wobble is None else wobble[shot.frames]
    if lens := Lens.of(motion, shot):
        shot = lens.for_whole_picture(motion, shot)
    crop, price = _crop_and_price(motion, shot, settings, own_wobble)
    asked_to_lock, unstabilized, weakened = shot.locked, np.zeros(len(shot), bool), np.zeros(len(shot), bool)
    if lens and own_wobble is not None:
        # The lens's field depends on the corrections, and hardly changes them in turn. So a first path is good for it.
        lens.add_to(own_wobble, motion, shot, _solve_path(shot, crop, settings, price).p)
    for retries in range(MAX_RETRIES + 1):
        dewobbled = shot if own_wobble is None else fit_wobble(shot, crop, own_wobble, motion.size)
        path = _solve_path(dewobbled, crop, settings, price, lambda done: progress("Solving", done, len(motion)))
        shake, drift = measures.measure(motion, dewobbled, crop.window, path, own_wobble)
        shakier = guard.adds_shake(dewobbled, shake, drift) & ~unstabilized & (shot.locked | ~shot.has_subject)
        drifting = guard.adds_drift(dewobbled, drift) & ~weakened
        if not (shakier | drifting).any() or retries == MAX_RETRIES:
            break
        # A lock that gives way can itself be the cause of a jolt, so releasing it is tried first.
        jolted, shakier = shakier & shot.locked, shakier & ~shot.locked
        unstabilized, weakened = unstabilized | shakier, weakened | drifting
        shot, gain = guard.with_less_strength(guard.released(shot, jolted), shakier, drifting)
        if own_wobble is not None:
            own_wobble *= gain[:, None, None, None].astype(np.float16)
    for sigma in guard.FRAMING_SIGMA_THIRTIETHS * 2.0 ** np.arange(MAX_RETRIES + 1):
        if not (shakier := guard.adds_shake(dewobbled, shake, drift)).any():
            break
        unstabilized = unstabilized | shakier
        path = crop.enforce(guard.with_framing_only(dewobbled, path, shakier, sigma), dewobbled.wobble_bounds)
        shake, drift = measures.measure(motion, dewobbled, crop.window, path, own_wobble)
    return SolvedShot(dewobbled, crop, path, shake, drift, unstabilized, asked_to_lock)


def _wobble_to_correct(motion: Motion, settings: Settings, shots: list[Shot]) -> Array | None:
    """A copy of the motion's wobble, reduced where the strength is low, or None if it is not to be corrected.

    The wobble is what a homography leaves unexplained, so it does not apply to a smaller model.
    """
    if motion.wobble is None or not settings.dewobble or settings.model != "homography":
        return None
    gain = np.concatenate([np.minimum(2 * shot.strength, 1) for shot in shots]).astype(np.float16)
    return motion.wobble * gain[:, None, None, None]


def _crop_and_price(motion: Motion, shot: Shot, settings: Settings, wobble: Array | None) -> tuple[Crop, Array | None]:
    """The shot's crop, and the crop's (n,) price for an adaptive zoom. The price is None for a constant zoom."""
    reshaped = framing.output_size(motion, settings)
    smallest_picture = motion.areas[:, 2:].min(axis=0) if reshaped is None else reshaped
    crop, price = zoom.shot_crop(shot, settings, wobble, smallest_picture), adaptive_zoom.prices(shot, settings)
    if settings.fixed_zoom or not price.any() or (crop.window >= shot.view).any():
        return crop, None
    if settings.upscale and settings.model != "translation":
        return crop, price
    # Without upscaling, or with translation alone, the whole shot has one zoom. It is set to the tightest zoom that an
    # adaptive zoom would reach.
    adaptive_settings = replace(settings, upscale=True)
    trial = zoom.shot_crop(shot, adaptive_settings, None, smallest_picture)
    tightest = _solve_path(shot, trial, adaptive_settings, price).scale.min() * (trial.window / shot.view).min()
    worthwhile = max(1 - tightest, 0.0) / (1 if settings.model == "translation" else 1 - shot.zoom_room)
    if not settings.upscale:  # The pixels lost are later rounded down to a multiple of SIZE_STEP.
        worthwhile += SIZE_STEP / smallest_picture.min()
    return zoom.shot_crop(shot, replace(settings, crop=min(worthwhile, settings.crop)), wobble, smallest_picture), None


def _solve_path(
    shot: Shot, crop: Crop, settings: Settings, price: Array | None, done: Callable[[int], None] = lambda frames: None
) -> CameraPath:
    """The shot's path. The solver is skipped if nothing is asked for, or if the crop leaves no room to move."""
    is_idle = not (shot.strength.any() or shot.locked.any() or shot.has_subject.any() or shot.is_levelled.any())
    if is_idle or (crop.window > crop.outer * (1 - NEGLIGIBLE_SHARE)).any():
        scale = min((shot.view / crop.window).min(), 1.0)
        return CameraPath(np.zeros((len(shot), geometry.MODEL_SIZES[settings.model])), np.full(len(shot), scale))
    path = solve_shot(shot, crop, settings, done, price=price)
    if framing.can_only_slide(settings):  # The room that the solver was lent is taken back.
        room = shot.half_size - shot.view
        return CameraPath(path.p.clip(-room, room), np.full(len(shot), (shot.view / crop.window).min()))
    return path
