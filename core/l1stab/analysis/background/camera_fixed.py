"""Telling what is fixed to the camera, such as a caption, dust or a car's cabin, from the scene before a tripod.

Both stand exactly still in the picture. If nothing else shakes, the camera is on a tripod. If the rest shakes as one,
the still part is fixed to the camera, unless what shakes is a subject in front of it. A subject against a plain sky is
in front of nothing that could show a tripod, so there it is asked whether any of the scene stands still at all.
"""

import cv2
import numpy as np

from ...types import Array
from .. import fitting
from ..fitting import STILL_PX, Moves
from ..frames.pictures import WorkingGrid
from ..tracking.trajectories import BLOCK_SECONDS, Trajectories
from . import overlays
from .layers import LEAST_LONE_MEMBERS, LEAST_MEMBERS, LEAST_MEMBERSHIP, Layer, extent_score

RATTLE_SHARE = 0.15  # A cabin may still move by this share of the scene's speed.
# A layer shakes if it exceeds both of the next two, which a calm hand does twice over. Water sways but does not jerk,
# and compression jerks but does not wander.
LEAST_JERK_PX = 0.32  # The RMS second difference of a shaking layer's moves.
LEAST_WANDER_PX = 0.2  # The standard deviation of those moves.
# A trajectory shakes with a layer if their jerks correlate this well. It is three times chance.
UNISON_CORRELATION = 0.45
LARGEST_JERK_RATIO = 3.0  # A trajectory's own jerk is clipped to this many times the layer's.
SAMPLE_RATE_HZ = 30.0  # A faster clip's moves are summed down to this rate, so that the thresholds hold at any rate.
# The evidence of a block in which nothing shakes. It is weak, since a car may be on a smooth road.
TRIPOD_EVIDENCE = -0.2
OCCLUSION_WEIGHT = 2.0  # The weight of the boundary between the layers as evidence, relative to their extents.

OVERLAY_EVIDENCE = 2.0  # The evidence of a block in which a subject shakes, and none of the scene stands still.
OVERLAY_CREEP_PX = 0.4  # An overlay's feature may move this far in a step, since its patch shows the sky too.
SHARP_CONTRAST_LEVELS = 20.0  # An encoder's blocks give the features in a plain sky up to this contrast.
LEAST_SHARP_FEATURES = 3.0  # Fewer sharp features in a mean step are not a thing, but may be stray matches.
CROSSING_PX = 24.0  # A subject that goes straight on for this far in a whole block is passing by, and is not followed.
STRAIGHT_SHARE = 0.8  # It goes straight on if its ends are this share of its path's length apart.
WHOLE_BLOCK_SHARE = 0.75  # In less than this share of a block, a hand too may go straight on.
MOST_STUCK_SHARE = 0.3  # A faint feature that stays behind in more of the subject's moves is held by the encoder.

LEAST_SEPARATION_PX = 2.5  # The layers must move this far apart to show which one their boundary goes with.
PATCH_PX = 7  # A difference between frames is averaged over this.
NOISE_LEVELS = 1.5  # This is added to such differences, so that flat places belong to neither layer.
SURE_RATIO = 2.0  # A pixel belongs to a layer if the other leaves this many times its difference.
CHANCE_PIXELS = 40  # This many pixels contradict either hypothesis by chance.


def evidence(
    trajectories: Trajectories, moves: Moves, layers: list[Layer], images: list[Array], grid: WorkingGrid
) -> Array:
    """(m,) one block's evidence that each trajectory is fixed to the camera. It is negative for a tripod."""
    stride = max(round(1 / (SAMPLE_RATE_HZ * max(trajectories.intervals.mean(), 1e-3))), 1)
    counts = trajectories.lengths
    speeds = trajectories.sums(fitting.lengths(moves.vectors)) / counts.clip(1)
    shaking = next((layer for layer in layers if _shakes(layer, stride)), None)
    scene_speed = np.abs(shaking.shifts).mean() if shaking else 0.0
    still = (speeds < max(STILL_PX / stride, RATTLE_SHARE * scene_speed)) & (2 * counts > len(trajectories))
    if shaking and (found := _under_plain_sky(trajectories, moves, layers, speeds, images, stride)) is not None:
        return found
    if not shaking or not still.any():
        return TRIPOD_EVIDENCE * still
    mean_weights, positions = moves.footprints(trajectories)
    in_unison = _in_unison(trajectories, moves, shaking, stride) & ~still
    by_extent = extent_score(mean_weights * in_unison, positions) - extent_score(mean_weights * still, positions)
    return (by_extent + OCCLUSION_WEIGHT * _still_in_front(shaking, images, stride, grid)) * still


def _under_plain_sky(
    trajectories: Trajectories, moves: Moves, layers: list[Layer], speeds: Array, images: list[Array], stride: int
) -> Array | None:
    """(m,) the evidence where a sharp subject shakes in a plain picture, and none of the scene stands still, or None.

    The overlays then count as fixed. So do the faint features that show the encoder's blocks and not the sky.
    """
    lives = trajectories.lengths / len(trajectories)
    is_sharp = trajectories.sums(trajectories.contrast) > SHARP_CONTRAST_LEVELS * trajectories.lengths
    stays = speeds < OVERLAY_CREEP_PX / stride
    sharp_lives = lives * is_sharp * ~stays
    # A very small layer must be most of what moves. Otherwise it is a part of the subject, such as a wing's tip.
    least = np.clip(sharp_lives.sum() / 2, LEAST_LONE_MEMBERS, LEAST_MEMBERS)
    sharp_layers = (layer for layer in layers if layer.members @ sharp_lives >= least)
    subject = next((layer for layer in sharp_layers if _shakes(layer, stride)), None)
    has_still_layer = any(layer.members @ (lives * stays) > layer.members @ lives / 2 for layer in layers)
    if subject is None or not (has_still_layer or lives @ (stays & is_sharp) >= LEAST_SHARP_FEATURES):
        return None
    path = np.cumsum([0, *subject.shifts])
    crosses = abs(path[-1]) > max(CROSSING_PX, STRAIGHT_SHARE * np.abs(subject.shifts).sum())
    is_whole_block = trajectories.intervals.sum() > BLOCK_SECONDS * WHOLE_BLOCK_SHARE
    if (crosses and is_whole_block) or np.abs(path[:, None] - path).max() < LEAST_SEPARATION_PX:
        return None
    covered = overlays.alone_in_place(images, path)
    if covered is None:
        return None
    x, y = trajectories.starts.astype(int).transpose(2, 0, 1)
    is_overlay = trajectories.sums(covered[y, x]) > trajectories.lengths / 2
    # A scene before a calm hand creeps too far to look still in the pictures, but its features hardly move.
    stays &= speeds < subject.speed / 2
    if lives @ (stays & is_sharp & ~is_overlay) >= LEAST_SHARP_FEATURES:
        return None
    is_moving = np.abs(subject.shifts)[:, None] > OVERLAY_CREEP_PX / stride
    stuck = trajectories.sums(is_moving & (fitting.lengths(moves.vectors) < STILL_PX / stride))
    is_explained = np.max([layer.members for layer in layers], axis=0) > LEAST_MEMBERSHIP
    is_whole = (lives > 1 / 2) & (stuck < MOST_STUCK_SHARE * trajectories.lengths)
    shows_sky = is_whole & ~stays & (is_explained | _in_unison(trajectories, moves, subject, stride))
    return OVERLAY_EVIDENCE * lives * np.where(np.where(is_sharp, stays, ~shows_sky), 1, -1)


def _at_sample_rate(values: Array, stride: int) -> Array:
    whole = len(values) // stride
    return values[: whole * stride].reshape(whole, stride, *values.shape[1:]).sum(axis=1)


def _shakes(layer: Layer, stride: int) -> bool:
    shifts = _at_sample_rate(layer.shifts, stride)
    if len(shifts) < 5 or not layer.is_known.all():
        return False
    drift = shifts.mean()
    jerk, wander = np.diff(shifts, 2), shifts - drift
    # A timelapse's uneven intervals, or a stuttering encoder, jerk a drift only along its own direction.
    if abs(drift) > _rms(wander):
        jerk, wander = ((values * drift.conjugate()).imag / abs(drift) for values in (jerk, wander))
    return _rms(jerk) > LEAST_JERK_PX and _rms(wander) > LEAST_WANDER_PX


def _in_unison(trajectories: Trajectories, moves: Moves, layer: Layer, stride: int) -> Array:
    """(m,) which trajectories shake with a layer. The camera shakes the whole scene alike, whatever drifts in it."""
    common = np.diff(_at_sample_rate(layer.shifts, stride), 2)[:, None]
    own = np.diff(_at_sample_rate(moves.vectors[:, 0] + 1j * moves.vectors[:, 1], stride), 2, axis=0)
    own /= np.maximum(np.abs(own) / (LARGEST_JERK_RATIO * _rms(common)), 1)
    # A jerk takes three moves. It counts for a trajectory only if that held the slot in the first and in the last.
    holders = trajectories.index[::stride][: len(own) + 2]
    first, last = holders[:-2], holders[2:]
    index = np.where(first == last, last, 0)  # As in `Trajectories.index`, 0 stands for no trajectory.

    def sums(values: Array) -> Array:
        return np.bincount(index.ravel(), np.broadcast_to(values, index.shape).ravel(), len(layer.distances))

    norms = np.sqrt(sums(np.abs(own) ** 2) * sums(np.abs(common) ** 2))
    return sums((own * common.conj()).real) > UNISON_CORRELATION * norms


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.abs(values) ** 2)))


def _still_in_front(shaking: Layer, images: list[Array], stride: int, grid: WorkingGrid) -> float:
    """Evidence that the still layer is in front of the shaking one, from the motion of their boundary.

    A boundary moves with the layer in front. The result is the logarithm of the ratio of the pixels that contradict
    each hypothesis. It is positive if the boundary stays still, and 0 if nothing can be seen.
    """
    to_first = [np.eye(3)]
    for step in grid.in_pixels(fitting.homographies(_at_sample_rate(shaking.steps, stride), grid)):
        to_first.append(to_first[-1] @ step)
    shifts = _at_sample_rate(shaking.shifts, stride)
    path = np.cumsum([0, *shifts[:-1]])
    # The layers differ only while one of them moves.
    is_fast = np.abs(shifts) >= np.median(np.abs(shifts))
    separation = np.abs(path[:, None] - path) * np.outer(is_fast, is_fast)
    if separation.max() < LEAST_SEPARATION_PX:
        return 0.0

    def labels(move: int) -> Array:
        """1 where a pixel went with the shaking layer, -1 where it stayed, and 0 where both or neither would do."""
        earlier, later = images[move * stride], images[(move + 1) * stride]
        followed = _looked_up(later, np.linalg.inv(to_first[move + 1]) @ to_first[move], cv2.INTER_LINEAR)
        if_still, if_moving = (
            cv2.blur(cv2.absdiff(earlier, image), (PATCH_PX, PATCH_PX)) + np.float32(NOISE_LEVELS)
            for image in (later, followed)
        )
        return (if_still > SURE_RATIO * if_moving).astype(np.int16) - (if_moving > SURE_RATIO * if_still)

    one, other = map(int, np.unravel_index(separation.argmax(), separation.shape))
    here, there = labels(one), labels(other)
    carried = _looked_up(there, np.linalg.inv(to_first[other]) @ to_first[one], cv2.INTER_NEAREST)
    if_fixed, if_carried = (np.count_nonzero(here * image < 0) + CHANCE_PIXELS for image in (there, carried))
    return float(np.log(if_carried / if_fixed))


def _looked_up(image: Array, matrix: Array, interpolation: int) -> Array:
    return cv2.warpPerspective(image, matrix, image.shape[::-1], flags=interpolation | cv2.WARP_INVERSE_MAP)
