"""Choosing one moving thing through a shot, from maps of where the picture stirs. Lengths are in their cells."""

import math

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...types import Array

BLOB_SIGMAS_CELLS = (1.5, 3.5)  # A mover is sought at these scales, which suit a distant person and a near one.
SURROUND_SIGMAS = 3.0  # It must stir more than what lies this far to each side. Water and foliage stir there too.
MIDDLE_SIGMA_SHARE = 0.35  # Operators put what matters near the middle. Evidence fades over this share of each side.
STATE_CELLS = 2  # The track is found on a grid that is this much coarser.
REACH_STATES = 2  # It moves at most this far from look to look, which crosses the picture in just over a second.
# A step costs this much evidence where something stirs, and up to the second where nothing does. A thing cannot move
# without stirring, so that is how the track is kept from hopping to another.
STEP_COST = 0.03
EMPTY_STEP_COST = 1.0
CLEAR_SCORE = 0.08  # A blob with this score is clearly there.
# A subject stirs clearly for this share of its shot, or in a long shot for this many looks.
STIRRING_SHARE = 0.25
MOST_STIRRING_LOOKS = 50
# Its score then exceeds this, once weighted for its place. On 46 real clips, most people, animals and riders had
# over 0.3, and water, foliage and parallax had under 0.22.
LEAST_SUBJECT_SCORE = 0.26
SEEN_SHARE = 0.35  # A mover is seen where it has this share of that score.
BOX_LOOKS = 11  # Its shape is averaged over so many looks, since its limbs do not all move at once.
USUAL_SIZE_LOOKS = 31  # Its usual size is the median over so many looks.
MOST_SIZE_RATIO = 1.5  # A box that differs from that by more than this factor is not used.
EDGE_SHARE = 0.35  # It ends where the stirring falls to this share of that at its middle.


def main_mover(maps: Array, shifts: Array, favoured: Array) -> dict[int, Array]:
    """The x, y, width and height of the thing that stirs most and longest, on the looks where it does.

    `maps` are (m, rows, columns) bytes. `shifts` are the (m, 2) moves of the scene since the look before. `favoured` is
    (m, 2), with places that count as clear evidence, or NaN. The result is empty if nothing stirs as a subject does.
    """
    track = _best_track(maps, shifts, favoured)
    scores = np.array([_blob_scores(stirring)[y, x] for stirring, (x, y) in zip(maps, track, strict=True)])
    rank = -min(math.ceil(STIRRING_SHARE * len(maps)), MOST_STIRRING_LOOKS)
    if (usual := np.sort(scores)[rank]) < LEAST_SUBJECT_SCORE:
        return {}
    seen = np.flatnonzero(scores > SEEN_SHARE * usual)
    boxes = np.array([_box(maps, track, look, near) for look, near in zip(seen, _neighbourhoods(seen), strict=True)])
    x, y = (boxes[:, :2] + (boxes[:, 2:] - 1) / 2).T
    if np.sort(scores[seen] * _prior(x, y, maps.shape))[rank] < LEAST_SUBJECT_SCORE:
        return {}
    # A box of an unusual size holds only a limb, or has run into the surroundings.
    usual_sizes = [np.median(near, axis=0) for near in _neighbourhoods(boxes[:, 2:], USUAL_SIZE_LOOKS)]
    is_usual = (np.abs(np.log(boxes[:, 2:] / usual_sizes)) < np.log(MOST_SIZE_RATIO)).all(axis=1)
    return dict(zip(seen[is_usual].tolist(), boxes[is_usual], strict=True))


def _neighbourhoods(values: Array, length: int = BOX_LOOKS) -> list[Array]:
    return [values[max(index - length // 2, 0) : index + length // 2 + 1] for index in range(len(values))]


def _box(maps: Array, track: Array, look: np.integer, near: Array) -> Array:
    """The box of the region that stirs around the track, in the mean of the `near` looks' maps."""
    size = np.array(maps.shape[:0:-1])
    # Each map is padded to twice its size, so that the track lies at its middle.
    centred = [np.pad(maps[other], np.column_stack([size - track[other], track[other]])[::-1]) for other in near]
    region = _blob(np.mean(centred, axis=0, dtype=np.float32), tuple(size.tolist()))
    first = track[look] + region[:2] - size
    first, stop = np.clip([first, first + region[2:]], 0, size)
    return np.concatenate([first, stop - first])


def _prior(x: Array, y: Array, shape: tuple[int, ...]) -> Array:
    from_middle = np.hypot((x + 0.5) / shape[-1] - 0.5, (y + 0.5) / shape[-2] - 0.5)
    return np.exp(-np.square(from_middle / MIDDLE_SIGMA_SHARE) / 2)


def _blob_scores(stirring: Array) -> Array:
    """How much more each place stirs than both of its sides do, at the scale that suits it."""
    scores = np.zeros(stirring.shape, np.float32)
    for sigma in BLOB_SIGMAS_CELLS:
        smooth = cv2.GaussianBlur(stirring.astype(np.float32) / 255, (0, 0), sigma, borderType=cv2.BORDER_CONSTANT)
        reach = round(SURROUND_SIGMAS * sigma)
        wide = np.pad(smooth, ((0, 0), (reach, reach)), mode="edge")
        scores = np.maximum(scores, smooth - np.maximum(wide[:, : -2 * reach], wide[:, 2 * reach :]))
    return scores


def _best_track(maps: Array, shifts: Array, favoured: Array) -> Array:
    """(m, 2) the cells of the track with the most evidence, less the cost of its steps, by the Viterbi algorithm."""
    states = np.s_[STATE_CELLS // 2 :: STATE_CELLS, STATE_CELLS // 2 :: STATE_CELLS]
    y, x = np.indices(maps.shape[1:])[:, *states]
    prior, side = _prior(x, y, maps.shape), 2 * REACH_STATES + 1
    offsets = np.indices((side, side))[::-1].reshape(2, -1).T - REACH_STATES
    # A thing that stands still moves with the scene, at no cost. That is rounded so that its errors do not add up.
    carried = np.diff(np.round(np.cumsum(shifts, axis=0) / STATE_CELLS), axis=0, prepend=0)
    totals, choices = np.zeros(x.shape), np.zeros((len(maps), *x.shape), np.uint8)
    for look, stirring in enumerate(maps):
        scores = _blob_scores(stirring)[states]
        if np.isfinite(favoured[look, 0]):
            distances = np.hypot(x - favoured[look, 0], y - favoured[look, 1]) / (2 * STATE_CELLS)
            scores = scores + np.exp(-np.square(distances))
        costs = STEP_COST + EMPTY_STEP_COST * (1 - scores / CLEAR_SCORE).clip(0)
        lengths = np.minimum(np.hypot(*offsets.T), np.hypot(*(offsets + carried[look]).T))
        earlier = sliding_window_view(np.pad(totals, REACH_STATES, constant_values=-np.inf), (side, side))
        options = earlier.reshape(*x.shape, -1) - costs[..., None] * lengths
        choices[look], totals = options.argmax(axis=2), options.max(axis=2) + prior * np.sqrt(scores)
    state, track = np.array(np.unravel_index(totals.argmax(), x.shape)[::-1]), []
    for chosen in choices[::-1]:
        track.append(state * STATE_CELLS + STATE_CELLS // 2)
        state = state + offsets[chosen[state[1], state[0]]]
    return np.array(track[::-1])


def _blob(stirring: Array, place: tuple[int, int]) -> tuple[int, int, int, int]:
    """The left, top, width and height of the connected region that stirs around a place."""
    smooth, (x, y) = cv2.GaussianBlur(stirring, (0, 0), 1), place
    near = smooth[y - STATE_CELLS : y + STATE_CELLS + 1, x - STATE_CELLS : x + STATE_CELLS + 1]
    region = (smooth > EDGE_SHARE * near.max()).astype(np.uint8)
    region[y - 1 : y + 2, x - 1 : x + 2] = 1
    return cv2.floodFill(region, None, place, 2)[3]
