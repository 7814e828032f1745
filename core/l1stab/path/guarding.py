"""Solving one shot, and solving it again wherever the guard finds that its path does harm."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .. import geometry
from ..records.direction import Direction
from ..records.motion import Motion
from ..records.plan import SIZE_STEP_PX
from ..records.settings import Settings
from ..types import Array, Progress
from . import zoom
from .assembly import SolvedShot
from .composition import aiming, framing
from .dewobble import Dewobbling, fit_wobble
from .diagnostics import guard, measures
from .lens import Lens
from .segments import SolvedSegment, solve_shot
from .shot import Shot
from .terms import adaptive_zoom
from .terms.constraints import NEGLIGIBLE_SHARE, CameraPath, Crop

# A shot that the guard objects to is solved again, up to this many times. The second retry catches harm that the first
# moved to nearby frames.
MAX_RETRIES = 2


def solve_guarded(
    motion: Motion, index: int, settings: Settings, direction: Direction, progress: Progress
) -> SolvedShot:
    """The path of the motion's shot number `index`."""
    shot, lens = aiming.aimed(Shot.of(motion, index, settings, direction), settings, direction), None
    if motion.lenses[index].any() and not motion.anchored[shot.frames].any():
        lens = Lens.of(motion.lenses[index], shot)
        shot = lens.for_whole_picture(motion, shot)
    wobble = Dewobbling.of(motion, shot, settings)
    crop, price = _crop_and_price(motion, shot, settings, wobble)
    if lens and wobble:
        # The lens's field depends on the corrections, and hardly changes them in turn. So a first path is good for it.
        first = _solve_path(shot, crop, settings, price, lambda _: progress("Solving", shot.frames.start, len(motion)))
        wobble = lens.added_to(wobble, motion, shot, first.p)

    asked_to_lock, unstabilized, weakened = shot.locked, np.zeros(len(shot), bool), np.zeros(len(shot), bool)
    segments: dict[int, SolvedSegment] = {}  # A retry solves only those that the guard has changed.
    for retries in range(MAX_RETRIES + 1):
        dewobbled, fitted = fit_wobble(shot, crop, wobble, motion.size) if wobble else (shot, None)
        path = _solve_path(
            dewobbled, crop, settings, price, lambda done: progress("Solving", done, len(motion)), segments
        )
        shake, drift = measures.measure(motion, dewobbled, crop.window, path, fitted)
        shakier = guard.adds_shake(dewobbled, shake, drift) & ~unstabilized & (shot.locked | ~shot.has_subject)
        drifting = guard.adds_drift(dewobbled, drift) & ~weakened
        if not (shakier | drifting).any() or retries == MAX_RETRIES:
            break
        # A lock that gives way can itself be the cause of a jolt, so releasing it is tried first.
        jolted, shakier = shakier & shot.locked, shakier & ~shot.locked
        unstabilized, weakened = unstabilized | shakier, weakened | drifting
        shot, gain = guard.with_less_strength(guard.released(shot, jolted), shakier, drifting)
        wobble = wobble and wobble.scaled(gain)
    for sigma in guard.FRAMING_SIGMA_THIRTIETHS * 2.0 ** np.arange(MAX_RETRIES + 1):
        if not (shakier := guard.adds_shake(dewobbled, shake, drift)).any():
            break
        unstabilized = unstabilized | shakier
        path = crop.enforce(guard.with_framing_only(dewobbled, path, shakier, sigma), dewobbled.wobble_bounds)
        shake, drift = measures.measure(motion, dewobbled, crop.window, path, fitted)
    return SolvedShot(dewobbled, crop, path, fitted, shake, drift, unstabilized, asked_to_lock)


def _crop_and_price(
    motion: Motion, shot: Shot, settings: Settings, wobble: Dewobbling | None
) -> tuple[Crop, Array | None]:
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
    if not settings.upscale:  # The pixels lost are later rounded down to a multiple of SIZE_STEP_PX.
        worthwhile += SIZE_STEP_PX / smallest_picture.min()
    return zoom.shot_crop(shot, replace(settings, crop=min(worthwhile, settings.crop)), wobble, smallest_picture), None


def _solve_path(
    shot: Shot,
    crop: Crop,
    settings: Settings,
    price: Array | None,
    done: Callable[[int], None] = lambda frames: None,
    earlier: dict[int, SolvedSegment] | None = None,
) -> CameraPath:
    """The shot's path. The solver is skipped if nothing is asked for, or if the crop leaves no room to move."""
    is_idle = not (shot.strength.any() or shot.locked.any() or shot.has_subject.any() or shot.is_levelled.any())
    if (is_idle and not shot.rest.any()) or (crop.window > crop.outer * (1 - NEGLIGIBLE_SHARE)).any():
        scale = min((shot.view / crop.window).min(), 1.0)
        return CameraPath(np.zeros((len(shot), geometry.MODEL_SIZES[settings.model])), np.full(len(shot), scale))
    path = solve_shot(shot, crop, settings, done, price=price, earlier=earlier)
    if framing.can_only_slide(settings):  # The room that the solver was lent is taken back.
        room = shot.half_size - shot.view
        return CameraPath(path.p.clip(-room, room), np.full(len(shot), (shot.view / crop.window).min()))
    return path
