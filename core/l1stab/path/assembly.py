"""Assembling the shots' paths: the matrices in pixels, and each frame's figures."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import geometry
from ..records.motion import Motion
from ..records.plan import SIZE_STEP_PX, intact_area
from ..records.rows import read_only
from ..records.settings import Settings
from ..types import Array
from . import zoom
from .composition import framing
from .dewobble import BOUNDED_FRAMES, Dewobbling
from .diagnostics.drift import Drift
from .diagnostics.measures import Shake
from .shot import Shot, blocks
from .terms import saliency
from .terms.constraints import CameraPath, Crop
from .terms.linearization import CLEARANCE_SHARE
from .terms.overhang import filled_share

AT_LIMIT_SHARE = 5 * CLEARANCE_SHARE  # A corner counts as stopped by the crop within this share of its room to move.
ROUNDING_PX = 0.1  # A window that extends no further than this beyond the source needs no border.
TIGHTEST_SCALE = 1.005  # Up to this scale of the crop window, the whole crop counts as used.


@dataclass(frozen=True)
class SolvedShot:
    """A shot, its path, and what that path was measured to do."""

    shot: Shot
    crop: Crop
    path: CameraPath
    dewobbling: Dewobbling | None
    shake: Shake
    drift: Drift
    unstabilized: Array  # (n,) Whether the guard left each frame's shake, since it would have been worse.
    asked_to_lock: Array  # (n,) Whether each frame was to be locked, even if the guard then released it.


@dataclass(frozen=True)
class Framing:
    """What the output shows of each frame. The fields are those of `Plan`."""

    output_size: tuple[int, int]
    output_to_source: Array
    kept: Array
    limited: Array
    missed: Array
    filled: Array


def _unused_crop_factor(result: SolvedShot) -> float:
    """The factor by which a shot's crop window can grow, since its path did not use all of the crop.

    It is 1 for an adaptive zoom with a border. That has already weighed the crop against the border, and a larger
    window would add more border.
    """
    has_traded_crop_for_border = (result.path.scale != 1).any() and (result.crop.outer > result.shot.half_size).any()
    return 1.0 if has_traded_crop_for_border else zoom.largest_growth(result.shot, result.crop, result.path)


def shown_windows(solved: list[SolvedShot], settings: Settings) -> tuple[list[Array], Array]:
    """The half-size of each shot's final crop window, and the (2,) pixels by which the output is smaller."""
    windows = [result.crop.window for result in solved]
    if not settings.fixed_zoom:
        windows = [result.crop.window * _unused_crop_factor(result) for result in solved]
    if settings.upscale:
        return windows, np.zeros(2, int)
    shots = [result.shot for result in solved]
    needed = [2 * (shot.view - window) / shot.pixel_size for shot, window in zip(shots, windows, strict=True)]
    lost_px = np.ceil(np.max(needed, axis=0) / SIZE_STEP_PX - 1e-6).astype(int) * SIZE_STEP_PX
    return [shot.view - lost_px / 2 * shot.pixel_size for shot in shots], lost_px


def cut_subjects(result: SolvedShot, window: Array) -> tuple[Array, Array]:
    """(n,) Whether this final window cuts off a subject that would fit it, and (n,) one that is too large for it."""
    shown = replace(result.crop, window=window)
    missed, is_too_large = np.zeros((2, len(result.shot)), bool)
    for block in blocks(len(result.shot)):
        part, corrections = result.shot.part(block.start, block.stop), result.path.matrices(block)
        pixel = part.pixel_size[1]
        if inclusion := part.inclusion(shown):
            missed[block] = inclusion.overshoot(corrections).max(axis=1) > pixel / 2
        if np.isfinite(part.outline).any():
            along = np.tile(part.is_narrowed, 2)
            overshoot = saliency.Inclusion(part.outline, shown, pixel).overshoot(corrections)
            is_cut = overshoot[:, along].max(axis=1) > pixel / 2
            excess_length = saliency.inclusion(part.outline, corrections, window)[:, along].sum(axis=1)
            is_too_large[block] = is_cut & (excess_length > 0)
            missed[block] |= is_cut
    return missed & ~is_too_large, is_too_large


def assemble(motion: Motion, settings: Settings, solved: list[SolvedShot]) -> Framing:
    windows, lost_px = shown_windows(solved, settings)
    output_to_source, kept = np.empty((len(motion), 3, 3)), np.empty(len(motion))
    limited, missed = np.empty(len(motion), bool), np.zeros(len(motion), bool)
    filled = np.zeros(len(motion))
    reshaped = framing.output_size(motion, settings)
    output_areas = motion.areas if reshaped is None else np.tile([0, 0, *reshaped], (len(solved), 1))
    for result, window, area, source_area in zip(solved, windows, output_areas, motion.areas, strict=True):
        shot, crop = result.shot, result.crop
        shown = replace(crop, window=window)
        output_to_unit, half_size = geometry.pixels_to_unit(area - [0, 0, *lost_px], motion.pixel_aspect)
        output_to_window = geometry.scale_and_shift(window / half_size) @ output_to_unit
        intact = intact_area(source_area, motion.fringes, shot.frames.start, motion.size)
        first, last = geometry.apply(shot.to_unit, np.array([intact[:2], intact[:2] + intact[2:]]) - 0.5)
        limit_distance = AT_LIMIT_SHARE * (crop.outer - crop.window).max()
        missed[shot.frames] = cut_subjects(result, window)[0]
        for block in blocks(len(shot)):
            part = shot.part(block.start, block.stop)
            corrections = result.path.matrices(block)
            matrices = np.linalg.inv(shot.to_unit) @ corrections @ output_to_window
            output_to_source[part.frames] = matrices / matrices[:, 2:, 2:]
            quads = shown.quads(corrections)
            kept[part.frames] = np.sqrt(geometry.quad_area(quads) / (4 * shot.view.prod())).clip(max=1)
            if settings.fill:
                filled[part.frames] = filled_share(
                    quads - (first + last) / 2, (last - first) / 2 + shot.pixel_size * ROUNDING_PX
                )
            # The first eight constraints are those on the corners.
            touches = crop.excess(corrections, part.wobble_bounds)[:, :8].max(axis=1) > -limit_distance
            limited[part.frames] = touches & (result.path.scale[block] < TIGHTEST_SCALE)

    width, height = (motion.size if reshaped is None else reshaped) - lost_px
    return Framing((width, height), output_to_source, kept, limited, missed, filled)


def figures(solved: list[SolvedShot], shown: Array) -> dict[str, Any]:
    """The fields of `Plan` that say what the path does, for frames that show these of the shots' frames.

    A frame that could not be measured is taken to shake as a usual one does in the source, and to keep all of that.
    """
    shots = [one.shot for one in solved]
    to_pixels = np.concatenate([np.full((len(shot), 1), 1 / shot.pixel_size[1]) for shot in shots])
    shake = np.concatenate([one.shake.mean for one in solved]) * to_pixels
    drift = np.concatenate([one.drift.mean_speed for one in solved]) * to_pixels
    unmeasured, is_known = np.concatenate([one.shake.unmeasured for one in solved]), np.isfinite(shake[:, 0])
    if is_known.any():
        shake[unmeasured] = np.median(shake[is_known, 0])
    # A frame's figures depend on its neighbours too, so those must be in use as well.
    in_use = np.pad(np.concatenate([shot.importance == 1 for shot in shots]), 1, mode="edge")
    durations = np.concatenate([shot.durations for shot in shots]) * (in_use[:-2] & in_use[2:])
    found: dict[str, Any] = {"shake": np.nan_to_num(shake[shown]), "unmeasured": unmeasured[shown]}
    for name, values in ("shake", shake), ("drift", drift):
        weights = durations * np.isfinite(values).all(axis=1)
        found[f"{name}_before"], found[f"{name}_after"] = map(
            float, weights @ np.nan_to_num(values) / (weights.sum() or 1)
        )
    return found | {"added_tilt": float(np.degrees(max(np.nan_to_num(one.drift.added_tilt).max() for one in solved)))}


def wobble_of(solved: list[SolvedShot], shown: Array) -> Array | None:
    """The value of `Plan.wobble`, for frames that show these of the solved shots' frames."""
    wobble = None
    for result in solved:
        if dewobbling := result.dewobbling:
            wobble = np.zeros((len(shown), *dewobbling.measured.shape[1:]), np.float16) if wobble is None else wobble
            first, stop = np.searchsorted(shown, [result.shot.frames.start, result.shot.frames.stop])
            for block in blocks(stop - first, BOUNDED_FRAMES):
                wobble[first:stop][block] = dewobbling.at(shown[first:stop][block] - result.shot.frames.start)
    return None if wobble is None else read_only(wobble)
