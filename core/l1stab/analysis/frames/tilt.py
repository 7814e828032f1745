"""Reading which way is up from one frame: from its vertical edges, or from a sea horizon.

Vertical things meet in a vanishing point, whose direction from the picture's centre gives the tilt. Each straight piece
of edge votes for the vanishing points that it agrees with, which is a Hough transform. One frame is weak evidence, so
the solver combines the readings of a whole shot.
"""

from typing import NamedTuple

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...types import Array
from .pictures import eigenvalue_gap

BLUR_SIGMA_PX = 0.8  # With less, an edge that is nearly upright reads as exactly upright, from its steps.
EDGE_LENGTH_PX = 9  # An edge is judged over this length. Longer ones miss the windows of a distant building.
EDGE_SPACING_PX = 4  # Pieces of edge are taken this far apart.
MARGIN_PX = 8  # A scan or an encoder often leaves a perfectly upright edge this near to the frame's own.
LEAST_GRADIENT = 6.0  # In squared levels per pixel. A fainter edge may be the border of an encoder's block.
MOST_INCOHERENCE = 0.08  # The share of an edge's gradient that may point in other directions.
STRIP_WIDTH_PX = 32  # The edges in one upright strip are mostly one thing, so together they count by their square root.
STRIP_EDGES = 4.0  # That begins at so many edges.

TILT_STEP_RADIANS = np.radians(0.2)
TILTS_RADIANS = np.arange(-100, 101) * TILT_STEP_RADIANS  # A camera that leans by over 20 degrees is meant to.
# Verticals converge when the camera looks up or down. These are radians for each half of the picture's long side.
CONVERGENCES = np.linspace(-0.5, 0.5, 41)
USUAL_CONVERGENCE = 0.2  # The standard deviation of the prior, since most cameras look nearly straight ahead.
PEAK_STEPS = 4  # An edge's direction is good to about so many steps of the tilt.
FLOOR_STEPS = 20  # Votes that are spread over so many steps, as those of trees and people are, do not count.
RIVAL_STEPS = 12  # A peak this far from the best is another reading.
CLEAR_LEAD_SHARE = 0.25  # A reading counts in full if it leads its rival by this share of its score.
LEAST_SCORE = 1.3  # In standard deviations. Grass, woods and fur reach about 1.

HORIZON_STRIPS = 16  # The horizon is looked for in so many strips across the picture.
LEAST_HORIZON_SHARE = 0.8  # It must be found in this share of them, which a roof or a table seldom spans.
HORIZON_TOLERANCE_PX = 1.0  # Hills stray further than this from a straight line.
HORIZON_STEP_LEVELS = 10.0  # The least difference between the sky and the sea.
HORIZON_SPAN_PX = 7  # The rows above and below the line over which that is measured.
MOST_SKY_DETAIL_LEVELS = 2.5  # The mean detail above the line. With more, it is a wall or a shore, and not the sky.
HORIZON_SCORE = 4.0  # It counts like the verticals of a plain street.


class TiltReading(NamedTuple):
    radians: float  # By how much the scene is turned clockwise in the picture.
    score: float  # The strength of the evidence. It is 0 if there is none.


NO_READING = TiltReading(0.0, 0.0)


def read(image: Array, usable: Array, pixel_aspect: float) -> TiltReading:
    """`image` is the working picture, and `usable` is non-zero where it may be looked at."""
    if pixel_aspect != 1:
        size = max(round(image.shape[1] * pixel_aspect), 3 * MARGIN_PX), image.shape[0]
        image, usable = cv2.resize(image, size), cv2.resize(usable, size, interpolation=cv2.INTER_NEAREST)
    smooth = cv2.GaussianBlur(image.astype(np.float32), (5, 5), BLUR_SIGMA_PX)
    verticals = _from_verticals(smooth, usable)
    return verticals if verticals.score else _from_horizon(smooth, usable)


def _vertical_edges(smooth: Array, usable: Array) -> tuple[Array, Array, Array, Array]:
    """The x and y of each straight piece of near-vertical edge, its clockwise angle, and its weight."""
    dx, dy = cv2.Scharr(smooth, -1, 1, 0, scale=1 / 32), cv2.Scharr(smooth, -1, 0, 1, scale=1 / 32)
    inner = np.s_[MARGIN_PX:-MARGIN_PX:EDGE_SPACING_PX, MARGIN_PX:-MARGIN_PX]
    dx, dy = _pieces(dx), _pieces(dy)
    xx, xy, yy = _mean_products(dx, dx), _mean_products(dx, dy), _mean_products(dy, dy)
    incoherence = 1 - eigenvalue_gap(xx, xy, yy) / (xx + yy + 1e-6)
    is_ridge = xx >= cv2.dilate(xx, np.ones((1, 3)))
    is_edge = is_ridge & (xx > LEAST_GRADIENT) & (xx > 4 * yy) & (incoherence < MOST_INCOHERENCE) & (usable[inner] > 0)
    rows, columns = np.nonzero(is_edge)
    weights = 1 / (1 + 3 * incoherence[is_edge] / MOST_INCOHERENCE)
    strips = columns // STRIP_WIDTH_PX
    weights = weights / np.sqrt(1 + np.bincount(strips, weights)[strips] / STRIP_EDGES)
    angles = np.arctan2(2 * xy[is_edge], (xx - yy)[is_edge]) / 2
    return columns + MARGIN_PX, rows * EDGE_SPACING_PX + MARGIN_PX, angles, weights


def _pieces(image: Array) -> Array:
    """A (rows, columns, length) view of the pixels down each piece of edge, between the top and bottom margins."""
    reach = EDGE_LENGTH_PX // 2
    rows = slice(MARGIN_PX - reach, len(image) - MARGIN_PX - reach, EDGE_SPACING_PX)
    return sliding_window_view(image, EDGE_LENGTH_PX, axis=0)[rows]


def _mean_products(first: Array, second: Array) -> Array:
    """The mean product of two images' `_pieces`, over a width of three pixels, within the margins."""
    sums = np.einsum("yxk,yxk->yx", first, second)
    return cv2.filter2D(sums, -1, np.full((1, 3), 1 / (3 * EDGE_LENGTH_PX)))[:, MARGIN_PX:-MARGIN_PX]


def _from_verticals(smooth: Array, usable: Array) -> TiltReading:
    x, y, angles, weights = _vertical_edges(smooth, usable)
    height, width = smooth.shape
    x, y = (2 * x - width) / max(width, height), (2 * y - height) / max(width, height)
    convergence, x, y = (values.astype(np.float32) for values in (CONVERGENCES[:, None], x, y))
    tilts = angles - np.arctan(convergence * x / (1 - convergence * y))
    # A bin at each end takes the votes that are out of range.
    count = len(TILTS_RADIANS) + 2
    bins = (np.round(tilts / np.float32(TILT_STEP_RADIANS)).astype(int) + count // 2).clip(0, count - 1)
    bins += count * np.arange(len(CONVERGENCES))[:, None]
    counts = np.bincount(bins.ravel(), np.tile(weights, len(CONVERGENCES)), count * len(CONVERGENCES))
    votes = counts.reshape(-1, count)[:, 1:-1].astype(np.float32) * np.float32(PEAK_STEPS * np.sqrt(2 * np.pi))
    peaks, floor = (cv2.GaussianBlur(votes, (8 * steps + 1, 1), steps) for steps in (PEAK_STEPS, FLOOR_STEPS))
    prior = np.exp(-((convergence / USUAL_CONVERGENCE) ** 2) / 2)
    scores = ((peaks - floor) / np.sqrt(floor + 1) * prior).max(axis=0)
    best = int(scores.argmax())
    if scores[best] < LEAST_SCORE or best in (0, len(scores) - 1):
        return NO_READING
    lead = scores[best] - scores[np.abs(np.arange(len(scores)) - best) > RIVAL_STEPS].max()
    return TiltReading(float(TILTS_RADIANS[best]), float(min(scores[best], lead / CLEAR_LEAD_SHARE)))


def _from_horizon(smooth: Array, usable: Array) -> TiltReading:
    """The horizon is the highest clear step in brightness, if that is straight and has plain sky above it."""
    height, width = smooth.shape
    strips = cv2.resize(smooth, (4 * HORIZON_STRIPS, height), interpolation=cv2.INTER_AREA)[:, 1::4]
    x = (4 * np.arange(HORIZON_STRIPS) + 1.5) * width / (4 * HORIZON_STRIPS)
    means = cv2.blur(np.ascontiguousarray(strips), (1, HORIZON_SPAN_PX))
    reach = HORIZON_SPAN_PX // 2 + 1
    steps = np.abs(np.roll(means, reach, axis=0) - np.roll(means, -reach, axis=0)) * (usable[:, x.astype(int)] > 0)
    steps[: MARGIN_PX + reach] = steps[-MARGIN_PX - reach :] = 0
    is_peak = (steps > HORIZON_STEP_LEVELS) & (steps >= cv2.dilate(steps, np.ones((2 * HORIZON_SPAN_PX + 1, 1))))
    is_strong = is_peak & (steps > steps.max(axis=0) / 2)
    rows, is_found = is_strong.argmax(axis=0), is_strong.any(axis=0)
    if is_found.mean() < LEAST_HORIZON_SHARE:
        return NO_READING

    around = (rows + np.arange(-reach, reach + 1)[:, None]).clip(1, height - 2)
    gradients = np.take_along_axis(np.gradient(strips, axis=0) ** 2, around, axis=0) + 1e-9
    x, y = x[is_found], ((gradients * around).sum(axis=0) / gradients.sum(axis=0))[is_found]
    first, second = np.triu_indices(len(x), 1)
    slope = np.median((y[second] - y[first]) / (x[second] - x[first]))  # This is the Theil-Sen estimator.
    offsets = y - slope * x
    is_on_line = np.abs(offsets - np.median(offsets)) < HORIZON_TOLERANCE_PX
    if is_on_line.sum() < LEAST_HORIZON_SHARE * HORIZON_STRIPS or abs(slope) > TILTS_RADIANS[-1]:
        return NO_READING
    slope, offset = np.polyfit(x[is_on_line], y[is_on_line], 1)
    is_sky = (np.arange(height)[:, None] < offset + slope * np.arange(width) - HORIZON_SPAN_PX) & (usable > 0)
    detail = np.abs(smooth - cv2.blur(smooth, (EDGE_LENGTH_PX, EDGE_LENGTH_PX)))
    if not is_sky.any() or detail[is_sky].mean() > MOST_SKY_DETAIL_LEVELS:
        return NO_READING
    return TiltReading(float(np.arctan(slope)), HORIZON_SCORE)
