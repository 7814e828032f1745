"""Reading which way is up from one frame: from its vertical edges, or from a sea horizon.

Vertical things meet in a vanishing point, whose direction from the picture's centre gives the tilt. Each straight piece
of edge votes for the vanishing points that it agrees with, which is a Hough transform. One frame is weak evidence, so
the solver combines the readings of a whole shot.

Lettering that is burned into the picture has straight edges too, and they say nothing of the scene. `tilt_reader`
leaves them out where the camera moves. Elsewhere, they are told by how few of the picture's rows they take.
"""

from typing import NamedTuple

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...types import Array
from .pictures import eigenvalue_gap

BLUR_SIGMA_PX = 0.8  # With less, a nearly upright edge reads as exactly upright, from its staircase of pixels.
EDGE_LENGTH_PX = 9  # An edge is judged over this length. Longer ones miss the windows of a distant building.
EDGE_SPACING_PX = 4  # Pieces of edge are taken this far apart.
MARGIN_PX = 8  # A scan or an encoder often leaves a perfectly upright edge this near to the frame's own.
LEAST_GRADIENT = 6.0  # In squared levels per pixel. A fainter edge may be the border of an encoder's block.
MOST_INCOHERENCE = 0.08  # The share of an edge's gradient that may point in other directions.
STRIP_WIDTH_PX = 32  # The edges in one upright strip are mostly one thing, so together they count by their square root.
STRIP_EDGES = 4.0  # That begins at so many edges.

TILT_BIN_RADIANS = np.radians(0.2)
TILTS_RADIANS = np.arange(-100, 101) * TILT_BIN_RADIANS  # A camera that leans by over 20 degrees is meant to.
# Verticals converge when the camera looks up or down. These are radians for each half of the picture's long side.
CONVERGENCES = np.linspace(-0.5, 0.5, 41)
USUAL_CONVERGENCE = 0.2  # The standard deviation of the prior, since most cameras look nearly straight ahead.
PEAK_BINS = 4  # An edge's direction is good to about so many bins of the tilt.
FLOOR_BINS = 20  # Votes that are spread over so many bins, as those of trees and people are, do not count.
RIVAL_BINS = 12  # A peak this far from the best is another reading.
CLEAR_LEAD_SHARE = 0.25  # A reading counts in full if it leads its rival by this share of its score.
LEAST_SCORE = 1.3  # In standard deviations. Grass, woods and fur reach about 1.

# Verticals must span this share of the picture's short side, in height. A logo and two lines of a caption span less.
LEAST_SPAN_SHARE = 0.25
AGREEMENT_RADIANS = np.radians(1.5)  # An edge counts towards the span if its vote is this near to the reading.
LEAST_ROW_SHARE = 0.25  # A row counts in full if its agreeing edges have this share of the weight in a strong row.
# A row is dense if it has this many times the agreeing edges that the weakest row of that span has.
DENSE_ROW_RATIO = 3.0
MOST_DENSE_SHARE = 0.35  # If more of the agreeing edges lie in dense rows, they are taken for lettering.

HORIZON_STRIPS = 16  # The horizon is looked for in so many strips across the picture.
LEAST_HORIZON_SHARE = 0.8  # It must be found in this share of them, which a roof or a table seldom spans.
HORIZON_TOLERANCE_PX = 1.0  # Hills stray further than this from a straight line.
HORIZON_JUMP_LEVELS = 10.0  # The least difference between the sky and the sea.
HORIZON_SPAN_PX = 7  # The rows above and below the line over which that is measured.
MOST_SKY_DETAIL_LEVELS = 2.5  # The mean detail above the line. With more, it is a wall or a shore, and not the sky.
HORIZON_SCORE = 4.0  # It counts like the verticals of a plain street.
DRAWN_RADIANS = np.radians(0.03)  # A line that is level to within this may be the edge of a banner.
MOST_BANNER_EDGES = 2  # The horizon is sought behind so many such lines.
LETTER_GAP_PX = 25  # Lettering is taken to reach half of this from each of its upright strokes.
MOST_LETTERING_SHARE = 0.3  # Strokes that cover more of the picture are a scene, and the horizon is not sought past it.


class TiltReading(NamedTuple):
    radians: float  # By how much the scene is turned clockwise in the picture.
    score: float  # The strength of the evidence. It is 0 if there is none.


NO_READING = TiltReading(0.0, 0.0)


class Edges(NamedTuple):
    """Straight pieces of near-vertical edge, with a (k,) array for each property."""

    rows: Array  # Their places in `Outline.slopes`.
    columns: Array
    angles: Array  # The radians by which each is turned clockwise.
    weights: Array

    def only(self, chosen: Array) -> "Edges":
        return Edges(*(values[chosen] for values in self))


class _Vote(NamedTuple):
    reading: TiltReading
    support: Array  # (k,) the weight of each edge that agrees with the reading, and 0 for the others.


class _Line(NamedTuple):
    slope: float
    offset: float  # Its row at the picture's left edge.
    is_under_sky: bool

    @property
    def is_level(self) -> bool:
        return abs(self.slope) < DRAWN_RADIANS

    @property
    def reading(self) -> TiltReading:
        return TiltReading(float(np.arctan(self.slope)), HORIZON_SCORE)


class Outline(NamedTuple):
    """What the tilt of a frame is read from."""

    smooth: Array  # The working picture, blurred, and with square pixels.
    usable: Array  # It is non-zero where that picture may be looked at.
    slopes: Array  # The mean horizontal gradient at every place where a piece of edge could lie.
    edges: Edges


def outline(image: Array, usable: Array, pixel_aspect: float) -> Outline:
    """`image` is the working picture, and `usable` is non-zero where it may be looked at."""
    if pixel_aspect != 1:
        size = max(round(image.shape[1] * pixel_aspect), 3 * MARGIN_PX), image.shape[0]
        image, usable = cv2.resize(image, size), cv2.resize(usable, size, interpolation=cv2.INTER_NEAREST)
    smooth = cv2.GaussianBlur(image.astype(np.float32), (5, 5), BLUR_SIGMA_PX)
    return Outline(smooth, usable, *_vertical_edges(smooth, usable))


def read_outline(frame: Outline, is_fixed: Array | None = None) -> TiltReading:
    """The tilt of a frame. If the camera moves, `is_fixed` says which of the edges do not move with the scene."""
    if is_fixed is None:
        verticals = _from_spanning_verticals(frame.edges, frame.smooth.shape)
    else:
        verticals = _vote(frame.edges.only(~is_fixed), frame.smooth.shape).reading
    return verticals if verticals.score else _from_horizon(frame, is_fixed)


def _vertical_edges(smooth: Array, usable: Array) -> tuple[Array, Edges]:
    """The values of `Outline.slopes` and `Outline.edges`."""
    dx, dy = cv2.Scharr(smooth, -1, 1, 0, scale=1 / 32), cv2.Scharr(smooth, -1, 0, 1, scale=1 / 32)
    inner = np.s_[MARGIN_PX:-MARGIN_PX:EDGE_SPACING_PX, MARGIN_PX:-MARGIN_PX]
    dx, dy = _pieces(dx), _pieces(dy)
    xx, xy, yy = _mean_products(dx, dx), _mean_products(dx, dy), _mean_products(dy, dy)
    incoherence = 1 - eigenvalue_gap(xx, xy, yy) / (xx + yy + 1e-6)
    is_ridge = xx >= cv2.dilate(xx, np.ones((1, 3)))
    is_edge = is_ridge & (xx > LEAST_GRADIENT) & (xx > 4 * yy) & (incoherence < MOST_INCOHERENCE) & (usable[inner] > 0)
    rows, columns = np.nonzero(is_edge)
    weights = 1 / (1 + 3 * incoherence[is_edge] / MOST_INCOHERENCE)
    angles = np.arctan2(2 * xy[is_edge], (xx - yy)[is_edge]) / 2
    slopes = np.einsum("yxk->yx", dx)[:, MARGIN_PX:-MARGIN_PX] / EDGE_LENGTH_PX
    return slopes, Edges(rows, columns, angles, weights)


def _places(edges: Edges) -> tuple[Array, Array]:
    """The x and y of each edge in the picture."""
    return edges.columns + MARGIN_PX, edges.rows * EDGE_SPACING_PX + MARGIN_PX


def _pieces(image: Array) -> Array:
    """A (rows, columns, length) view of the pixels down each piece of edge, between the top and bottom margins."""
    reach = EDGE_LENGTH_PX // 2
    rows = slice(MARGIN_PX - reach, len(image) - MARGIN_PX - reach, EDGE_SPACING_PX)
    return sliding_window_view(image, EDGE_LENGTH_PX, axis=0)[rows]


def _mean_products(first: Array, second: Array) -> Array:
    """The mean product of two images' `_pieces`, over a width of three pixels, within the margins."""
    sums = np.einsum("yxk,yxk->yx", first, second)
    return cv2.filter2D(sums, -1, np.full((1, 3), 1 / (3 * EDGE_LENGTH_PX)))[:, MARGIN_PX:-MARGIN_PX]


def _from_spanning_verticals(edges: Edges, shape: tuple[int, ...]) -> TiltReading:
    """The reading of the verticals, if it does not rest on as few rows as lettering takes."""
    least_rows = int(LEAST_SPAN_SHARE * min(shape) / EDGE_SPACING_PX)
    weights = edges.weights
    edges = edges._replace(weights=weights * _row_limits(edges.rows, weights, least_rows))
    vote = _vote(edges, shape)
    if not vote.reading.score:
        return NO_READING
    by_row = np.bincount(edges.rows, weights * (vote.support > 0), least_rows)
    is_dense = by_row > DENSE_ROW_RATIO * np.sort(by_row)[-least_rows]
    if by_row[is_dense].sum() > MOST_DENSE_SHARE * by_row.sum():
        edges = edges.only(~(is_dense[edges.rows] & (vote.support > 0)))
        vote = _vote(edges, shape)
    return vote.reading if _spanned_rows(edges.rows, vote.support) >= least_rows else NO_READING


def _vote(edges: Edges, shape: tuple[int, ...]) -> _Vote:
    (x, y), (height, width) = _places(edges), shape
    weights, strips = edges.weights, edges.columns // STRIP_WIDTH_PX
    if not weights.any():
        return _Vote(NO_READING, weights)
    weights = weights / np.sqrt(1 + np.bincount(strips, weights)[strips] / STRIP_EDGES)
    x, y = (2 * x - width) / max(width, height), (2 * y - height) / max(width, height)
    convergence, x, y = (values.astype(np.float32) for values in (CONVERGENCES[:, None], x, y))
    tilts = edges.angles - np.arctan(convergence * x / (1 - convergence * y))
    # A bin at each end takes the votes that are out of range.
    count = len(TILTS_RADIANS) + 2
    bins = (np.round(tilts / np.float32(TILT_BIN_RADIANS)).astype(int) + count // 2).clip(0, count - 1)
    bins += count * np.arange(len(CONVERGENCES))[:, None]
    counts = np.bincount(bins.ravel(), np.tile(weights, len(CONVERGENCES)), count * len(CONVERGENCES))
    votes = counts.reshape(-1, count)[:, 1:-1].astype(np.float32) * np.float32(PEAK_BINS * np.sqrt(2 * np.pi))
    peaks, floor = (cv2.GaussianBlur(votes, (8 * sigma + 1, 1), sigma) for sigma in (PEAK_BINS, FLOOR_BINS))
    prior = np.exp(-((convergence / USUAL_CONVERGENCE) ** 2) / 2)
    by_convergence = (peaks - floor) / np.sqrt(floor + 1) * prior
    scores = by_convergence.max(axis=0)
    best = int(scores.argmax())
    radians = float(TILTS_RADIANS[best])
    support = weights * (np.abs(tilts[by_convergence[:, best].argmax()] - radians) < AGREEMENT_RADIANS)
    if scores[best] < LEAST_SCORE or best in (0, len(scores) - 1):
        return _Vote(NO_READING, support)
    lead = scores[best] - scores[np.abs(np.arange(len(scores)) - best) > RIVAL_BINS].max()
    return _Vote(TiltReading(radians, float(min(scores[best], lead / CLEAR_LEAD_SHARE))), support)


def _row_limits(rows: Array, weights: Array, count: int) -> Array:
    """(k,) factors that leave no row of edges more weight than the `count` strongest rows all have.

    This is winsorizing. A line of text has more edges than a row through a building, and then counts no more.
    """
    totals = np.bincount(rows, weights, count)
    return np.minimum(np.sort(totals)[-count] / totals[rows], 1)


def _spanned_rows(rows: Array, weights: Array) -> float:
    """The number of rows in which these edges lie. A row with only stray ones counts in part."""
    totals = np.bincount(rows, weights, 1)
    strong = (totals**2).sum() / max(totals.sum(), 1e-9)
    return float(np.minimum(totals / max(LEAST_ROW_SHARE * strong, 1e-9), 1).sum())


def _from_horizon(frame: Outline, is_fixed: Array | None) -> TiltReading:
    """The reading of the horizon, which is sought again without any lettering or banner that may have hidden it."""
    usable = frame.usable > 0
    lines = _lines_past_banners(frame.smooth, usable)
    if not any(line.is_under_sky and not line.is_level for line in lines):
        lettering = _surroundings(frame.edges if is_fixed is None else frame.edges.only(is_fixed), usable.shape)
        if 0 < np.count_nonzero(lettering) <= MOST_LETTERING_SHARE * lettering.size:
            lines += _lines_past_banners(frame.smooth, usable & ~lettering)
    horizons = [line for line in lines if line.is_under_sky and not line.is_level]
    if is_fixed is None:  # Before a still camera, a level line may well be the sea.
        horizons += [line for line in lines[:1] if line.is_under_sky]
    return horizons[0].reading if horizons else NO_READING


def _surroundings(edges: Edges, shape: tuple[int, ...]) -> Array:
    """A mask of what these edges would cover if they were strokes of letters."""
    strokes = np.zeros(shape, np.uint8)
    strokes[_places(edges)[::-1]] = 1
    return cv2.dilate(strokes, np.ones((LETTER_GAP_PX, LETTER_GAP_PX), np.uint8)) > 0


def _lines_past_banners(smooth: Array, usable: Array) -> list[_Line]:
    """The highest line, and the next for as long as they are level. Those that are level are cleared in `usable`."""
    lines: list[_Line] = []
    while len(lines) <= MOST_BANNER_EDGES and (line := _highest_line(smooth, usable)):
        lines.append(line)
        if not line.is_level:
            break
        row = round(line.offset)
        usable[max(row - HORIZON_SPAN_PX, 0) : row + HORIZON_SPAN_PX + 1] = False
    return lines


def _highest_line(smooth: Array, usable: Array) -> _Line | None:
    """The highest clear jump in brightness, if that is straight and crosses the picture."""
    height, width = smooth.shape
    strips = cv2.resize(smooth, (4 * HORIZON_STRIPS, height), interpolation=cv2.INTER_AREA)[:, 1::4]
    x = (4 * np.arange(HORIZON_STRIPS) + 1.5) * width / (4 * HORIZON_STRIPS)
    means = cv2.blur(np.ascontiguousarray(strips), (1, HORIZON_SPAN_PX))
    reach = HORIZON_SPAN_PX // 2 + 1
    jumps = np.abs(np.roll(means, reach, axis=0) - np.roll(means, -reach, axis=0)) * (usable[:, x.astype(int)] > 0)
    jumps[: MARGIN_PX + reach] = jumps[-MARGIN_PX - reach :] = 0
    is_peak = (jumps > HORIZON_JUMP_LEVELS) & (jumps >= cv2.dilate(jumps, np.ones((2 * HORIZON_SPAN_PX + 1, 1))))
    is_strong = is_peak & (jumps > jumps.max(axis=0) / 2)
    rows, is_found = is_strong.argmax(axis=0), is_strong.any(axis=0)
    if is_found.mean() < LEAST_HORIZON_SHARE:
        return None

    around = (rows + np.arange(-reach, reach + 1)[:, None]).clip(1, height - 2)
    gradients = np.take_along_axis(np.gradient(strips, axis=0) ** 2, around, axis=0) + 1e-9
    x, y = x[is_found], ((gradients * around).sum(axis=0) / gradients.sum(axis=0))[is_found]
    first, second = np.triu_indices(len(x), 1)
    slope = np.median((y[second] - y[first]) / (x[second] - x[first]))  # This is the Theil-Sen estimator.
    offsets = y - slope * x
    is_on_line = np.abs(offsets - np.median(offsets)) < HORIZON_TOLERANCE_PX
    if is_on_line.sum() < LEAST_HORIZON_SHARE * HORIZON_STRIPS or abs(slope) > TILTS_RADIANS[-1]:
        return None
    slope, offset = np.polyfit(x[is_on_line], y[is_on_line], 1)
    is_sky = (np.arange(height)[:, None] < offset + slope * np.arange(width) - HORIZON_SPAN_PX) & (usable > 0)
    detail = np.abs(smooth - cv2.blur(smooth, (EDGE_LENGTH_PX, EDGE_LENGTH_PX)))
    return _Line(float(slope), float(offset), bool(is_sky.any() and detail[is_sky].mean() <= MOST_SKY_DETAIL_LEVELS))
