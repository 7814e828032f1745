"""Solving a clip shot by shot."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .. import geometry
from ..errors import check_type, warn
from ..records.direction import Direction, name_frames
from ..records.motion import Motion
from ..records.plan import SIZE_STEP, Plan
from ..records.settings import Settings
from ..system.threads import serial_libraries
from ..types import Array, Progress, silent
from . import zoom
from .assembly import Solved, assemble
from .deduplication import Deduplication
from .dewobble import fit_wobble
from .diagnostics import failures, guard, measures
from .shot import Shot
from .terms import adaptive_zoom
from .terms.constraints import Crop, Path
from .windows import solve_shot

NEGLIGIBLE = 1e-4  # a crop of a fifth of a pixel at 1080p
SPARE_CROP = 0.01  # The share of a side that frames which are not in use may add to the crop. Nobody misses so little.
LIKELY_TRIM_SECONDS = 1.0  # An end is seldom dragged out further than this, which is a usual crossfade.
CALM_RATIO = 1.5  # A spare frame that moves up to this many times as fast as the fastest in use is more of the same.
MOST_EASINGS = 2  # times that the guard has a shot solved again: the second catches what the first moved next door


def solve(
    motion: Motion, settings: Settings | None = None, direction: Direction | None = None, *, progress: Progress = silent
) -> Plan:
    """Find the steadiest camera path that the crop allows.

    No frame keeps less than `1 - settings.crop` of any side, or looks further beyond the source than `settings.fill`.
    """
    settings, direction = settings or Settings(), direction or Direction()
    check_type("motion", motion, Motion)
    check_type("settings", settings, Settings)
    check_type("direction", direction, Direction)
    direction.check(len(motion))
    if settings.border != Settings.border and not settings.fill:
        warn(f"There is no border to make {settings.border}, since fill is 0. Give a fill, such as 0.15.")
    if settings.fill and (settings.crop * motion.areas[:, 2:].min() < 2 * SIZE_STEP):
        settings = replace(settings, upscale=True)  # so slight a crop makes the output no smaller
    instants = Deduplication(_joined_at_anchor(motion))
    with serial_libraries:
        distinct, guidance = instants.motion(), instants.direction(direction)
        if guidance.in_use and guidance.in_use != (0, len(distinct)):
            plan = _solve_around_use(distinct, settings, guidance, progress)
        else:
            plan = _solve_instants(distinct, settings, guidance, progress)
    plan = replace(instants.for_all_frames(plan), subjects=direction._boxes(), cuts=motion.cuts, areas=motion.areas)
    if plan.filled.any() and plan.border == "frames":
        plan = replace(plan, to_previous=motion.to_previous, times=motion.times)
    if plan.missed.any():
        warn(f"The crop cuts off the subject in frames {name_frames(plan.missed)}. Lower the crop, or free the zoom.")
    return plan


def _joined_at_anchor(motion: Motion) -> Motion:
    """The motion without the cuts that an anchor carries across, so that one path runs through them."""
    cuts = np.asarray(motion.cuts)
    stays = ~motion.anchored[cuts] | np.diff(motion.areas, axis=0).any(axis=1)
    return motion if stays.all() else replace(motion, cuts=cuts[stays], areas=motion.areas[np.append(True, stays)])


def _solve_around_use(motion: Motion, settings: Settings, direction: Direction, progress: Progress) -> Plan:
    """The frames in use are solved alone first. That gives the warnings, and the crop that the rest must do with."""
    assert direction.in_use
    start, stop = _with_calm_neighbours(motion, *direction.in_use)
    overlapping = [(first, after) for first, after in direction.lock_ranges if first < stop]
    own_direction = replace(direction, lock_ranges=overlapping)._of_frames(np.arange(start, stop))
    alone = _solve_instants(motion[start:stop], settings, own_direction, progress)
    if not settings.fixed_zoom:
        settings = replace(settings, crop=min(settings.crop, 1 - float(alone.kept.min()) + SPARE_CROP))
    return _solve_instants(motion, settings, replace(direction, in_use=(start, stop)), progress, warns=False)


def _with_calm_neighbours(motion: Motion, start: int, stop: int) -> tuple[int, int]:
    """These frames, and those next to them that an editor may well add: up to where the camera is raised or lowered."""
    corners = (geometry.CORNERS + 1) / 2 * motion.size
    speeds = np.linalg.norm(geometry.apply(motion.to_previous, corners) - corners, axis=2).mean(axis=1)
    is_calm = speeds <= CALM_RATIO * speeds[start : stop - 1].max(initial=0)
    earliest, latest = motion.times[start] - LIKELY_TRIM_SECONDS, motion.times[stop - 1] + LIKELY_TRIM_SECONDS
    while start > 0 and is_calm[start - 1] and motion.times[start - 1] >= earliest:
        start -= 1
    while stop < len(motion) and is_calm[stop - 1] and motion.times[stop] <= latest:
        stop += 1
    return start, stop


def _solve_instants(
    motion: Motion, settings: Settings, direction: Direction, progress: Progress, warns: bool = True
) -> Plan:
    shots = [Shot.of(motion, index, settings, direction) for index in range(len(motion.areas))]
    wobble = _wobble(motion, settings, shots)
    solved = [_guarded(motion, shot, settings, wobble, progress) for shot in shots]
    if wobble is not None:
        wobble.flags.writeable = False  # so that the plan need not copy it
    shake_before, shake_after = measures.overall(shots, [one.shake.mean for one in solved])
    drift_before, drift_after = measures.overall(shots, [one.drift.speed for one in solved])
    plan = replace(
        assemble(motion, settings, solved),
        wobble=wobble,
        shake_before=shake_before,
        shake_after=shake_after,
        drift_before=drift_before,
        drift_after=drift_after,
        added_tilt=float(np.degrees(max(np.nan_to_num(one.drift.added_tilt).max() for one in solved))),
    )
    if warns and settings.crop + settings.fill > NEGLIGIBLE:
        failures.tell(motion, solved, plan.limited)
    return plan


def _guarded(motion: Motion, shot: Shot, settings: Settings, wobble: Array | None, progress: Progress) -> Solved:
    """Solve a shot, and again if the guard finds harm. The shot's part of `wobble` is scaled in place to fit."""
    own_wobble = None if wobble is None else wobble[shot.frames]
    crop, price = _priced_crop(motion, shot, settings, own_wobble)
    asked_to_lock, eased, weakened = shot.locked, np.zeros(len(shot), bool), np.zeros(len(shot), bool)
    for easings in range(MOST_EASINGS + 1):
        bent = shot if own_wobble is None else fit_wobble(shot, crop, own_wobble, motion.size)
        path = _path(bent, crop, settings, price, lambda done: progress("Solving", done, len(motion)))
        shake, drift = measures.measure(motion, bent, crop.window, path, own_wobble)
        shakier, drifting = guard.adds_shake(bent, shake) & ~eased, guard.adds_drift(bent, drift) & ~weakened
        if not (shakier | drifting).any() or easings == MOST_EASINGS:
            break
        eased, weakened = eased | shakier, weakened | drifting
        shot, gain = guard.eased(shot, shakier, drifting)
        if own_wobble is not None:
            own_wobble *= gain[:, None, None, None].astype(np.float16)
    return Solved(bent, crop, path, shake, drift, eased, unlocked=asked_to_lock & ~shot.locked)


def _wobble(motion: Motion, settings: Settings, shots: list[Shot]) -> Array | None:
    """It is what a homography leaves, so a smaller model has no use for it. A low strength takes it down too."""
    if motion.wobble is None or not settings.dewobble or settings.model != "homography":
        return None
    gain = np.concatenate([np.minimum(2 * shot.strength, 1) for shot in shots]).astype(np.float16)
    return motion.wobble * gain[:, None, None, None]


def _priced_crop(motion: Motion, shot: Shot, settings: Settings, wobble: Array | None) -> tuple[Crop, Array | None]:
    """The shot's crop; and its price on each frame, if the zoom is to follow the need."""
    smallest_picture = motion.areas[:, 2:].min(axis=0)
    crop, price = zoom.crop_of(shot, settings, wobble, smallest_picture), adaptive_zoom.prices(shot, settings)
    if settings.fixed_zoom or not price.any() or (crop.window >= shot.half_size).any():
        return crop, None
    if settings.upscale and settings.model != "translation":
        return crop, price
    # These have one zoom for the whole shot. It is the tightest that a free zoom finds worth its price.
    free = replace(settings, upscale=True)
    trial = zoom.crop_of(shot, free, None, smallest_picture)
    tightest = _path(shot, trial, free, price).scale.min() * (trial.window / shot.half_size).min()
    worthwhile = max(1 - tightest, 0.0) / (1 if settings.model == "translation" else 1 - zoom.ZOOM_ROOM)
    if not settings.upscale:  # whose size is rounded to fewer pixels lost
        worthwhile += SIZE_STEP / smallest_picture.min()
    return zoom.crop_of(shot, replace(settings, crop=min(worthwhile, settings.crop)), wobble, smallest_picture), None


def _path(
    shot: Shot, crop: Crop, settings: Settings, price: Array | None, done: Callable[[int], None] = lambda frames: None
) -> Path:
    idle = not shot.strength.any() and not shot.locked.any() and np.isnan(shot.follow).all() and not shot.keep.size
    if idle or (crop.window > crop.outer * (1 - NEGLIGIBLE)).any():
        scale = min((shot.half_size / crop.window).min(), 1.0)
        return Path(np.zeros((len(shot), geometry.MODEL_SIZES[settings.model])), np.full(len(shot), scale))
    return solve_shot(shot, crop, settings, done, price=price)
