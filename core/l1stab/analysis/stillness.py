"""What it means when a part of the picture stands exactly still while the rest moves.

If the rest drifts smoothly, the camera is on a tripod and the still part is the ground. If the rest shakes as one, the
still part is fixed to the camera, as a caption, dust or a cabin is; unless what shakes is a subject in front of it.
Speeds are in pixels a thirtieth of a second.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from ..hints import Array
from .tracking import Pair
from .trails import Trails, clipped

STILL_DRIFT = 0.025  # mean velocity of a still trail: under a pixel a second
STILL_JITTER = 0.12  # its mean speed, which noise alone gives a faint feature
RATTLE = 0.12  # of the moving trails' speed by which a cabin may yet move, up to `MOST_RATTLE`
MOST_RATTLE = 0.4
OUTLIER = 0.5  # the speed to which single moves are clipped
MOVING = 2.0  # times those limits from which a trail surely moves
LEAST_STILL = 3  # trails
LEAST_MOVING = 0.08  # the share of all trails that can be a scene
# Shake has at least this RMS second difference of the velocity, and this deviation of the velocity. A calm hand gives
# twice as much of both. Water sways without the first, and compression jerks without the second.
LEAST_JERK, LEAST_WANDER = 0.32, 0.2
IN_STEP = 0.45  # the correlation with that jerk from which a trail shakes with the rest: three times chance
WILD = 3.0  # times that jerk, to which a trail's own is clipped

LOOKS = 4  # frames of a window that are compared with its first
DETAIL = 8  # 8-bit levels between pixels two apart, which noise does not reach
UNCHANGED = 0.4  # of that difference by which it may change
LEAST_UNCHANGED, LEAST_AREA = 0.1, 0.015  # shares of the detailed pixels and of all: well over chance, and a logo's

LEAST_PARTING = 2.5  # pixels by which the layers must part for their boundary to be seen to go with either
PATCH = 7  # pixels over which a difference between frames is averaged
NOISE = 1.5  # 8-bit levels added to such differences, so that flat places belong to neither layer
SURELY = 2.0  # times the one layer's difference that the other's must be, for a pixel to belong to the one
LEAST_CONFLICT = 40  # pixels; fewer are chance


@dataclass(frozen=True)
class Stillness:
    still: Array  # (k,) which trails are
    moving: Array  # (k,) which surely are not
    shaken: Array  # (k,) which of those shake as one; none if there is no shake


def find_stillness(trails: Trails) -> Stillness | None:
    """None unless some trails are still and others are not."""
    drift = np.abs(trails.mean(clipped(trails.moves, OUTLIER)))
    jitter = trails.mean(np.minimum(np.abs(trails.moves), OUTLIER + MOST_RATTLE))
    pace = np.quantile(trails.mean(np.abs(trails.moves)), 1 - LEAST_MOVING)
    slack = max(min(RATTLE * pace, MOST_RATTLE) / STILL_JITTER, 1)
    unrest = np.maximum(drift / STILL_DRIFT, jitter / STILL_JITTER) / slack
    still, moving = unrest < 1, unrest > MOVING
    if still.sum() < LEAST_STILL or moving.mean() < LEAST_MOVING:
        return None
    return Stillness(still, moving, shaken(trails, moving))


def shaken(trails: Trails, moving: Array) -> Array:
    jerks = np.diff(trails.moves, 2, axis=0)
    whole = trails.seen[2:] & trails.seen[1:-1] & trails.seen[:-2]
    common, speeds = _median(jerks, whole & moving), _median(trails.moves, trails.seen & moving)
    drift = speeds.mean()
    # A timelapse's uneven intervals, or a stuttering encoder, jerk a drift only along its own direction.
    jerk, wander = common, speeds - drift
    if abs(drift) > _rms(wander):
        jerk, wander = ((values * drift.conjugate()).imag / abs(drift) for values in (jerk, wander))
    if _rms(jerk) < LEAST_JERK or _rms(wander) < LEAST_WANDER:
        return np.zeros_like(moving)
    own, common = clipped(jerks, WILD * _rms(common)) * whole, common[:, None] * whole
    norms = np.linalg.norm(own, axis=0) * np.linalg.norm(common, axis=0)
    in_step = moving & ((own * common.conj()).real.sum(axis=0) > IN_STEP * norms)
    return in_step if in_step.mean() >= LEAST_MOVING else np.zeros_like(moving)


def _median(values: Array, counted: Array) -> Array:
    """(t, k) complex values to (t,), part by part."""
    counts = counted.sum(axis=1)

    def of(part: Array) -> Array:
        ordered = np.sort(np.where(counted, part, np.inf), axis=1)
        return np.where(counts, ordered[np.arange(len(counts)), counts // 2], 0)

    return of(values.real) + 1j * of(values.imag)


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.abs(values) ** 2)))


def stands_behind_specks(pairs: list[Pair]) -> bool:
    """Whether much of the picture's detail never changes. In snow or rain, every feature can be on a speck."""
    frames = [pairs[0].earlier, *(pairs[(len(pairs) * part - 1) // LOOKS].later for part in range(1, LOOKS + 1))]
    first, *others = (np.diff(frame.small[::2, ::2].astype(np.int16)) for frame in frames)
    detailed = np.abs(first) > DETAIL
    unchanged = np.all([np.abs(other - first) < UNCHANGED * np.abs(first) for other in others], axis=0)
    return bool(np.count_nonzero(unchanged & detailed) > max(LEAST_UNCHANGED * detailed.sum(), LEAST_AREA * first.size))


def evidence_in_front(pairs: list[Pair], trails: Trails, layer: Array) -> float:
    """Positive if the still layer is in front, so that the boundary stays put; negative if it goes with the other.

    It is the logarithm of the ratio of the pixels that speak against each; 0 if nothing can be seen.

    `layer` is (t, 2): the moving layer's move at the middle of the picture, and its change from pixel to pixel.
    """
    to_start = [np.eye(3)]
    for shift, gradient in layer:
        to_start.append(to_start[-1] @ np.linalg.inv(_matrix(shift, gradient, pairs[0].earlier.small.shape)))
    path = np.cumsum([0, *layer[:-1, 0]])
    brisk = np.abs(layer[:, 0]) >= np.median(np.abs(layer[:, 0]))  # the layers differ only while one moves
    parting = np.abs(path[:, None] - path) * np.outer(brisk, brisk)
    if parting.max() < LEAST_PARTING:
        return 0.0

    def labels(move: int) -> Array:
        """1 where a pixel went with the moving layer, -1 where it stayed, and 0 where both or neither would do."""
        earlier = pairs[move * trails.stride].earlier.small
        later = pairs[(move + 1) * trails.stride - 1].later.small
        followed = _looked_up(later, np.linalg.inv(to_start[move + 1]) @ to_start[move], cv2.INTER_LINEAR)
        if_still, if_moving = (
            cv2.blur(cv2.absdiff(earlier, image), (PATCH, PATCH)) + np.float32(NOISE) for image in (later, followed)
        )
        return (if_still > SURELY * if_moving).astype(np.int16) - (if_moving > SURELY * if_still)

    one, other = map(int, np.unravel_index(parting.argmax(), parting.shape))
    here, there = labels(one), labels(other)
    carried = _looked_up(there, np.linalg.inv(to_start[other]) @ to_start[one], cv2.INTER_NEAREST)
    if_fixed, if_carried = (np.count_nonzero(here * image < 0) + LEAST_CONFLICT for image in (there, carried))
    return float(np.log(if_carried / if_fixed))


def _matrix(shift: complex, gradient: complex, shape: tuple[int, ...]) -> Array:
    """The similarity of such a move, in the picture's own pixels."""
    offset = shift - gradient * complex(shape[1], shape[0]) / 2
    return np.array(
        [[1 + gradient.real, -gradient.imag, offset.real], [gradient.imag, 1 + gradient.real, offset.imag], [0, 0, 1]]
    )


def _looked_up(image: Array, matrix: Array, interpolation: int) -> Array:
    return cv2.warpAffine(image, matrix[:2], image.shape[::-1], flags=interpolation | cv2.WARP_INVERSE_MAP)
