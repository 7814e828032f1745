"""From each shot's path to the plan: pixel matrices, and what they come to."""

from dataclasses import dataclass, replace

import numpy as np

from .. import geometry
from ..records.motion import Motion
from ..records.plan import SIZE_STEP, Plan
from ..records.settings import Settings
from ..types import Array
from . import zoom
from .diagnostics.drift import Drift
from .diagnostics.measures import Shake
from .shot import Shot, blocks
from .terms.constraints import Crop, Path
from .terms.linearization import CLEARANCE
from .terms.overhang import filled_share

AT_LIMIT = 5 * CLEARANCE  # the share of the room within which a corner counts as stopped by the crop
SLIVER = 0.1  # pixels beyond the source that are only rounding
AT_CEILING = 1.005  # the window's scale up to which the whole crop counts as spent


@dataclass(frozen=True)
class Solved:
    shot: Shot
    crop: Crop
    path: Path
    shake: Shake
    drift: Drift
    eased: Array  # (n,) the frames that the guard left alone
    unlocked: Array  # (n,) the frames whose lock the guard released


def _given_back(one: Solved) -> float:
    """A path that has chosen its own zoom has weighed the crop against the border, and more border would undo that."""
    has_chosen = (one.path.scale != 1).any() and (one.crop.outer > one.shot.half_size).any()
    return 1.0 if has_chosen else zoom.largest_growth(one.shot, one.crop, one.path)


def _shown_windows(solved: list[Solved], settings: Settings) -> tuple[list[Array], Array]:
    """Each shot's window, grown by what its path left unused; and the pixels that a smaller output loses."""
    windows = [one.crop.window for one in solved]
    if not settings.fixed_zoom:
        windows = [one.crop.window * _given_back(one) for one in solved]
    if settings.upscale:
        return windows, np.zeros(2, int)
    shots = [one.shot for one in solved]
    needed = [2 * (shot.half_size - window) / shot.pitch for shot, window in zip(shots, windows, strict=True)]
    lost = np.ceil(np.max(needed, axis=0) / SIZE_STEP - 1e-6).astype(int) * SIZE_STEP
    return [shot.half_size - lost / 2 * shot.pitch for shot in shots], lost


def assemble(motion: Motion, settings: Settings, solved: list[Solved]) -> Plan:
    windows, lost = _shown_windows(solved, settings)
    output_to_source, kept = np.empty((len(motion), 3, 3)), np.empty(len(motion))
    limited, missed = np.empty(len(motion), bool), np.zeros(len(motion), bool)
    filled = np.zeros(len(motion))
    for one, window, area in zip(solved, windows, motion.areas, strict=True):
        shot, crop = one.shot, one.crop
        shown = replace(crop, window=window)
        output_to_unit, half_size = geometry.pixels_to_unit(area - [0, 0, *lost], motion.pixel_aspect)
        output_to_window = geometry.scale_and_shift(window / half_size) @ output_to_unit
        near = AT_LIMIT * (crop.outer - crop.window).max()
        for block in blocks(len(shot)):
            part = shot.part(block.start, block.stop)
            corrections = one.path.matrices(block)
            matrices = np.linalg.inv(shot.to_unit) @ corrections @ output_to_window
            output_to_source[part.frames] = matrices / matrices[:, 2:, 2:]
            quads = shown.quads(corrections)
            kept[part.frames] = np.sqrt(geometry.quad_area(quads) / (4 * shot.half_size.prod())).clip(max=1)
            if settings.fill:
                filled[part.frames] = filled_share(quads, shot.half_size + shot.pitch * SLIVER)
            if inclusion := part.inclusion(shown):
                missed[part.frames] = inclusion.overshoot(corrections).max(axis=1) > shot.pitch[1] / 2
            touches = crop.excess(corrections, part.reach)[:, :8].max(axis=1) > -near
            limited[part.frames] = touches & (one.path.scale[block] < AT_CEILING)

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
        filled=filled,
        border=settings.border,
    )
