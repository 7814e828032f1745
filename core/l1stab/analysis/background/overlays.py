"""Whether any of the scene stands still in a block's pictures, or only overlays such as a logo or a caption.

Features cannot tell that under a plain sky. An overlay may have most of them, and an encoder holds the faint ones in
place for many frames. So the pictures themselves are compared, at times between which the subject has moved far.
"""

import cv2
import numpy as np

from ...types import Array
from ..tracking.lucas_kanade import FINE_PATCH_PX

EDGE_SPAN_PX = 5  # An edge's strength is the range of the levels over this.
LEAST_EDGE_LEVELS = 8  # A weaker edge may be the side of an encoder's block, or a band in a gradient.
STRONG_EDGE_LEVELS = 16  # A stronger edge is a thing's outline. Noise and soft cloud stay below it.
MOST_DETAIL_SHARE = 0.25  # A picture is plain if strong edges cover less than this share of it.

LETTER_GAP_PX = (15, 7)  # Edges within this width and height of each other are one thing, as a line's letters are.
LEAST_THING_PX = 12  # A thing whose width and height are both less than this may be dust, or a hot pixel.
MARGIN_SHARE = 0.25  # A logo's middle lies within this share of the picture's side from a border.
WRITING_RATIO = 2.5  # Writing may lie anywhere, but it is at least this many times as wide as it is high.
MOST_OVERLAYS = 8  # More separate things are a scene, such as a town's lights at night.
MOST_OVERLAY_SHARE = 0.25  # Overlays leave the rest of the picture free. Things that cover more are what is shown.

SHADING_SPAN_PX = 8  # The soft shading is averaged over squares of this side, which removes the noise.
SHADING_BLUR_PX = 12.0  # It is then blurred by this, which removes the bands in a gradient.
SHADING_NOISE_LEVELS = 0.25  # An encoder may leave out a change in the shading of this size.
SURE_RATIO = 2.0  # The shading stood still if a move would have changed it this many times as much as it did change.
LEAST_PLAIN_SHARE = 0.1  # The shading is judged only if this share of the picture is clear of edges.


def alone_in_place(images: list[Array], path: Array) -> Array | None:
    """A mask of what overlays reach, if the picture is plain and nothing else stays in place. Otherwise it is None.

    `path` has a complex number for each of the images, which is the sum of the subject's moves up to it.
    """
    extremes = sorted({int(pick(axis)) for axis in (path.real, path.imag) for pick in (np.argmin, np.argmax)})
    if np.count_nonzero(_edges(images[extremes[0]]) >= STRONG_EDGE_LEVELS) > MOST_DETAIL_SHARE * images[0].size:
        return None
    pictures, places = [images[index] for index in extremes], path[extremes]
    edges = np.stack(list(map(_edges, pictures)))
    one, other = np.unravel_index(np.abs(places[:, None] - places).argmax(), (len(places), len(places)))
    is_outline = edges.max(axis=0) >= STRONG_EDGE_LEVELS
    if_still, if_moving = _shading_errors(pictures[one], pictures[other], places[other] - places[one], is_outline)
    if if_moving > SURE_RATIO * if_still + SHADING_NOISE_LEVELS:
        return None
    sky_moves = if_still > if_moving / SURE_RATIO + SHADING_NOISE_LEVELS
    return _as_overlays(_still_edges(pictures, edges.min(axis=0)), sky_moves)


def _edges(picture: Array) -> Array:
    """The strength of the edge at each pixel, as a morphological gradient."""
    return cv2.morphologyEx(picture, cv2.MORPH_GRADIENT, np.ones((EDGE_SPAN_PX, EDGE_SPAN_PX), np.uint8))


def _still_edges(pictures: list[Array], strengths: Array) -> Array:
    """A mask of the edges that are alike in all the pictures. A change of the exposure does not count."""
    span = EDGE_SPAN_PX, EDGE_SPAN_PX
    details = np.stack([cv2.subtract(one, cv2.blur(one, span), dtype=cv2.CV_16S) for one in pictures])
    detail, change = cv2.blur(np.abs(details).min(axis=0), span), cv2.blur(np.ptp(details, axis=0), span)
    return (strengths >= LEAST_EDGE_LEVELS) & (detail > change)


def _as_overlays(edges: Array, sky_moves: bool) -> Array | None:
    """A mask of the things that a mask of edges outlines, or None unless all of them could be overlays.

    The land, and whatever stands on it, runs out of the picture. An overlay floats clear of the borders, and is writing
    or lies in the margin. Where the sky is seen to move, it is enough to float, or to be a strip that is not a horizon.
    """
    size = np.array(edges.shape[::-1])
    joined = cv2.dilate(edges.astype(np.uint8), np.ones(LETTER_GAP_PX[::-1], np.uint8))
    _, labels, boxes, _ = cv2.connectedComponentsWithStats(joined)
    rim = np.concatenate([labels[side] * edges[side] for side in (np.s_[0], np.s_[-1], np.s_[:, 0], np.s_[:, -1])])
    floats = ~np.isin(np.arange(1, len(boxes)), rim)
    corners, spans = boxes[1:, :2], boxes[1:, 2:4]
    middles, sides = (corners + spans / 2) / size, spans - LETTER_GAP_PX + 1
    in_margin = np.minimum(middles, 1 - middles).min(axis=1) < MARGIN_SHARE
    is_strip = (sides[:, 0] >= WRITING_RATIO * sides[:, 1]) & (spans[:, 0] < size[0])
    is_overlay = floats | is_strip if sky_moves else floats & (is_strip | in_margin)
    is_thing = sides.max(axis=1) >= LEAST_THING_PX
    covered = sides[is_thing].prod(axis=1).sum() / size.prod()
    if not is_overlay[is_thing].all() or is_thing.sum() > MOST_OVERLAYS or covered > MOST_OVERLAY_SHARE:
        return None
    return cv2.dilate(joined, np.ones((FINE_PATCH_PX, FINE_PATCH_PX), np.uint8))


def _shading_errors(one: Array, other: Array, shift: complex, is_outline: Array) -> tuple[float, float]:
    """The mean levels by which two pictures' soft shading differs, as they are and with the other one shifted."""
    size = one.shape[1] // SHADING_SPAN_PX + 1, one.shape[0] // SHADING_SPAN_PX + 1
    matrix = np.column_stack([np.eye(2), np.array([shift.real, shift.imag]) / SHADING_SPAN_PX])

    def reduced(image: Array) -> Array:
        return cv2.resize(image.astype(np.float32), size, interpolation=cv2.INTER_AREA)

    one, other, plain = reduced(one), reduced(other), (reduced(is_outline) == 0).astype(np.float32)
    usable = np.isclose(plain * cv2.warpAffine(plain, matrix, size), 1)
    if usable.mean() < LEAST_PLAIN_SHARE:
        return 0.0, 0.0
    # A plane is left out of each difference. The exposure, a clear sky's gradient and a lens's vignette give one.
    plane = np.column_stack([*np.nonzero(usable), np.ones(usable.sum())])
    differences = np.column_stack([(one - image)[usable] for image in (other, cv2.warpAffine(other, matrix, size))])
    fields = np.zeros((*usable.shape, 2))
    fields[usable] = differences - plane @ np.linalg.lstsq(plane, differences, rcond=None)[0]
    if_still, if_moving = np.abs(cv2.GaussianBlur(fields, (0, 0), SHADING_BLUR_PX / SHADING_SPAN_PX)[usable]).mean(0)
    return float(if_still), float(if_moving)
