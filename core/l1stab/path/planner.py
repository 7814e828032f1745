"""Solving a clip shot by shot, and turning corrections into pixel matrices."""

from dataclasses import dataclass, replace

import numpy as np

from .. import geometry
from ..errors import warn
from ..hints import Array, Progress, silent
from ..records.direction import Direction, name_frames
from ..records.motion import Motion
from ..records.plan import SIZE_STEP, Plan
from ..records.settings import Settings
from ..system.threads import serial_libraries
from . import guard, measures, verdict, zoom
from .constraints import Crop
from .dewobble import fit_wobble
from .instants import Instants
from .shot import Shot, blocks
from .windows import CLEARANCE, solve_shot

NEGLIGIBLE = 1e-4  # a crop of a fifth of a pixel at 1080p
AT_LIMIT = 5 * CLEARANCE  # the share of the room within which a corner counts as stopped by the crop
MOST_EASINGS = 2  # times that the guard has a shot solved again: the second catches what the first moved next door


def solve(
    motion: Motion, settings: Settings | None = None, direction: Direction | None = None, *, progress: Progress = silent
) -> Plan:
    """Find the steadiest camera path that the crop allows.

    No output pixel comes from outside the source, and no frame keeps less than `1 - settings.crop` of any side.
    """
    settings, direction = settings or Settings(), direction or Direction()
    direction.check(len(motion))
    instants = Instants(motion)
    with serial_libraries:
        plan = _solve_instants(instants.motion(), settings, instants.direction(direction), progress)
    plan = instants.for_all_frames(plan)
    if plan.missed.any():
        warn(f"The crop cuts off the subject in frames {name_frames(plan.missed)}. Lower the crop, or free the zoom.")
    return plan


@dataclass(frozen=True)
class _Solved:
    shot: Shot
    crop: Crop
    path: Array  # (n, d) corrections
    shake: measures.Shake
    eased: Array  # (n,) the frames that the guard left alone


def _solve_instants(motion: Motion, settings: Settings, direction: Direction, progress: Progress) -> Plan:
    shots = [Shot.of(motion, index, settings, direction) for index in range(len(motion.areas))]
    wobble = _wobble(motion, settings, shots)
    solved = [_guarded(motion, shot, settings, wobble, progress) for shot in shots]
    if wobble is not None:
        wobble.flags.writeable = False  # so that the plan need not copy it
    before, after = measures.overall(shots, [one.shake for one in solved])
    plan = replace(_plan(motion, settings, solved), wobble=wobble, shake_before=float(before), shake_after=float(after))
    if settings.crop > NEGLIGIBLE:
        eased = np.concatenate([one.eased for one in solved])
        shaky = np.concatenate(
            [verdict.stays_shaky(one.shot, one.shake, plan.confidence[one.shot.frames]) for one in solved]
        )
        verdict.tell(motion, eased, shaky, plan.limited)
    return plan


def _guarded(motion: Motion, shot: Shot, settings: Settings, wobble: Array | None, progress: Progress) -> _Solved:
    """Solve a shot, and again if the guard finds harm. The shot's part of `wobble` is scaled in place to fit."""
    crop, own_wobble = _crop(motion, shot, settings), None if wobble is None else wobble[shot.frames]
    eased = np.zeros(len(shot), bool)
    for easings in range(MOST_EASINGS + 1):
        bent = shot if own_wobble is None else fit_wobble(shot, crop, own_wobble, motion.size)
        path = _path(bent, crop, settings, progress, len(motion))
        shake = measures.measure(motion, bent, crop.window, path, own_wobble)
        harmed = guard.harmed(bent, shake) & ~eased
        if not harmed.any() or easings == MOST_EASINGS:
            break
        eased |= harmed
        shot, gain = guard.eased(shot, harmed)
        if own_wobble is not None:
            own_wobble *= gain[:, None, None, None].astype(np.float16)
    return _Solved(bent, crop, path, shake, eased)


def _wobble(motion: Motion, settings: Settings, shots: list[Shot]) -> Array | None:
    """It is what a homography leaves, so a smaller model has no use for it. A low strength takes it down too."""
    if motion.wobble is None or not settings.dewobble or settings.model != "homography":
        return None
    gain = np.concatenate([np.minimum(2 * shot.strength, 1) for shot in shots]).astype(np.float16)
    return motion.wobble * gain[:, None, None, None]


def _crop(motion: Motion, shot: Shot, settings: Settings) -> Crop:
    share = settings.crop
    if settings.upscale and not settings.fixed_zoom and not shot.locked.any() and np.isnan(shot.follow).all():
        share = zoom.budget(shot, share)
    lost = share if settings.model == "translation" else share * (1 - zoom.ZOOM_ROOM)
    window = shot.half_size * (1 - lost)
    if not settings.upscale:  # one output size has to serve every shot
        pixels = np.floor(lost * motion.areas[:, 2:].min(axis=0) / SIZE_STEP) * SIZE_STEP
        window = shot.half_size - pixels / 2 * shot.pitch
    return Crop(window=window, outer=shot.half_size, inner=shot.half_size * (1 - share))


def _path(shot: Shot, crop: Crop, settings: Settings, progress: Progress, total: int) -> Array:
    idle = not shot.strength.any() and not shot.locked.any() and np.isnan(shot.follow).all() and not shot.keep.size
    if idle or (crop.window > crop.outer * (1 - NEGLIGIBLE)).any():
        return np.zeros((len(shot), geometry.MODEL_SIZES[settings.model]))
    return solve_shot(shot, crop, settings, lambda done: progress("Solving", done, total))


def _shown_windows(solved: list[_Solved], settings: Settings) -> tuple[list[Array], Array]:
    """Each shot's window, grown by what its path left unused; and the pixels that a smaller output loses."""
    windows = [one.crop.window for one in solved]
    if not settings.fixed_zoom:
        windows = [one.crop.window * zoom.largest_growth(one.crop, one.path, one.shot.reach) for one in solved]
    if settings.upscale:
        return windows, np.zeros(2, int)
    shots = [one.shot for one in solved]
    needed = [2 * (shot.half_size - window) / shot.pitch for shot, window in zip(shots, windows, strict=True)]
    lost = np.ceil(np.max(needed, axis=0) / SIZE_STEP - 1e-6).astype(int) * SIZE_STEP
    return [shot.half_size - lost / 2 * shot.pitch for shot in shots], lost


def _plan(motion: Motion, settings: Settings, solved: list[_Solved]) -> Plan:
    windows, lost = _shown_windows(solved, settings)
    output_to_source, kept = np.empty((len(motion), 3, 3)), np.empty(len(motion))
    limited, missed = np.empty(len(motion), bool), np.zeros(len(motion), bool)
    for one, window, area in zip(solved, windows, motion.areas, strict=True):
        shot, crop = one.shot, one.crop
        shown = replace(crop, window=window)
        output_to_unit, half_size = geometry.pixels_to_unit(area - [0, 0, *lost], motion.pixel_aspect)
        output_to_window = geometry.scale_and_shift(window / half_size) @ output_to_unit
        near = AT_LIMIT * (crop.outer - crop.window).max()
        for block in blocks(len(shot)):
            part = shot.part(block.start, block.stop)
            corrections = geometry.exp(one.path[block])
            matrices = np.linalg.inv(shot.to_unit) @ corrections @ output_to_window
            output_to_source[part.frames] = matrices / matrices[:, 2:, 2:]
            shown_area = geometry.quad_area(shown.quads(corrections))
            kept[part.frames] = np.sqrt(shown_area / (4 * shot.half_size.prod()))
            if inclusion := part.inclusion(shown):
                missed[part.frames] = inclusion.overshoot(corrections).max(axis=1) > shot.pitch[1] / 2
            limited[part.frames] = crop.excess(corrections, part.reach)[:, :8].max(axis=1) > -near

    return Plan(
        output_to_source=output_to_source,
        size=motion.size,
        output_size=(motion.size[0] - lost[0], motion.size[1] - lost[1]),
        interpolation=settings.interpolation,
        confidence=motion.confidence,
        cuts=motion.cuts,
        areas=motion.areas,
        kept=kept,
        limited=limited,
        missed=missed,
    )
