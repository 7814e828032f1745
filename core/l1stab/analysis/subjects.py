"""Following one box through a shot, both ways, until it is lost."""

from collections.abc import Callable, Iterable, Iterator

import cv2
import numpy as np

from .. import geometry
from ..errors import UsageError, warn
from ..hints import Array, Progress
from ..records.direction import Subject, outline
from ..records.motion import Motion
from .pictures import Layout, Picture, shrink
from .tracking import flow

Reader = Callable[[int, int], Iterable[Picture]]  # the pictures from one frame up to another

CHUNK = 150  # frames held at once to go backwards
PATCH, SEARCH = 40, 4  # the side of the subject's likeness, and how far around it is looked for
PATIENCE = 8  # frames in a row on which it may look wrong
PADDING = 1.04  # for the tracker's error
UNCHANGED, RECOGNIZED = 0.75, 0.5  # correlations: with its first likeness, to undo drift; with either, to be seen
CORRECTION = 0.5  # of that drift undone in a frame, since it is found only to a pixel
RENEWAL = 0.03  # of the recent likeness in a frame, so that it lasts about a second
GRID = 9  # points tracked along each side of the box
WINDOW, LEVELS, PRECISION = 12, 3, 0.02  # their tracking: pixels, levels of the pyramid, pixels
ROUND_TRIP = 1.0  # pixels within which a point must come back
LEAST_POINTS = 5
CORE = 0.7  # the share of the points that move most alike; the rest are the background in the box's corners
GROWTH = (0.9, 1.1)  # of the box in one frame


def track_subject(read: Reader, motion: Motion, box: tuple[float, ...], frame: int, progress: Progress) -> Subject:
    corners = outline(box)
    if not 0 <= frame < len(motion):
        raise UsageError(f"The subject is on frame {frame}, and the clip has frames 0 to {len(motion) - 1}.")
    if len(corners) != 4 or not (np.abs(corners.mean(axis=0) / motion.size - 0.5) < 0.5).all():
        raise UsageError(
            f"{box} is not a box in the {motion.size[0]}x{motion.size[1]} picture. Give x, y, width and height."
        )
    shot = next(shot for shot in motion.shots if frame < shot.stop)
    layout = Layout.of(next(iter(read(frame, frame + 1))))
    to_source = geometry.resizing(layout.size, motion.size)
    start = geometry.apply(np.linalg.inv(to_source), corners)

    def small(first: int, stop: int) -> Iterator[Array]:
        return (shrink(picture.luma, picture.white, layout.size) for picture in read(first, stop))

    def backwards() -> Iterator[Array]:
        for stop in range(frame + 1, shot.start, -CHUNK):
            yield from reversed(list(small(max(stop - CHUNK, shot.start), stop)))

    shapes = {frame: corners}
    for way, images in (1, small(frame, shot.stop)), (-1, backwards()):
        for count, centre, half in _follow(images, start.mean(axis=0), np.ptp(start, axis=0) / 2):
            shapes[frame + way * count] = geometry.apply(to_source, centre + geometry.CORNERS * half * PADDING)
            progress("Tracking", len(shapes), shot.stop - shot.start)
    progress("Tracking", len(shapes), len(shapes))
    if (min(shapes), max(shapes)) != (shot.start, shot.stop - 1):
        warn(f"The subject could be tracked only from frame {min(shapes)} to {max(shapes)}, and is let go beyond them.")
    return Subject.from_shapes(shapes, motion)


def _follow(images: Iterator[Array], centre: Array, half: Array) -> Iterator[tuple[int, Array, Array]]:
    """(frames from the first, centre, half-size) wherever the subject is recognized."""
    previous = next(images)
    original = recent = _patch(previous, centre, half)
    doubts = 0
    for count, image in enumerate(images, 1):
        shift, scale = _median_flow(previous, image, centre, half)
        previous, centre, half = image, centre + shift, half * scale
        around = _patch(image, centre, half, SEARCH)
        likeness, slip = _locate(around, original)
        if likeness > UNCHANGED:  # it still looks as it did, so the flow's drift can be undone
            centre = centre + CORRECTION * slip * 2 * half / PATCH
        is_recognized = max(likeness, _locate(around, recent)[0]) >= RECOGNIZED
        is_in_picture = (np.abs(centre / image.shape[::-1] - 0.5) < 0.5).all()
        if not (is_recognized and is_in_picture):
            if (doubts := doubts + 1) > PATIENCE:
                return
            continue
        doubts, recent = 0, (1 - RENEWAL) * recent + RENEWAL * _patch(image, centre, half)
        yield count, centre, half


def _median_flow(first: Array, second: Array, centre: Array, half: Array) -> tuple[Array, float]:
    points = (centre + geometry.grid(half, GRID)).astype(np.float32)
    there, difference = flow(first, second, points, points, WINDOW, LEVELS, PRECISION)
    back, _ = flow(second, first, there, there, WINDOW, LEVELS, PRECISION)
    good = np.isfinite(difference) & (np.linalg.norm(back - points, axis=1) < ROUND_TRIP)
    if good.sum() < LEAST_POINTS:
        return np.zeros(2), 1.0
    points, there = points[good], there[good]
    shift = np.median(there - points, axis=0)
    stray = np.linalg.norm(there - points - shift, axis=1)
    points, there = (array[stray <= np.quantile(stray, CORE)] for array in (points, there))
    before, after = (np.linalg.norm(array[:, None] - array, axis=2) for array in (points, there))
    return shift, float(np.clip(np.median(after[before > 0] / before[before > 0]), *GROWTH))


def _patch(image: Array, centre: Array, half: Array, border: int = 0) -> Array:
    side, pitch = PATCH + 2 * border, 2 * half / PATCH
    matrix = geometry.scale_and_shift(pitch, centre - pitch * (side - 1) / 2)[:2]
    smooth = cv2.blur(image, tuple(int(step) | 1 for step in pitch))
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return cv2.warpAffine(smooth, matrix, (side, side), None, flags, cv2.BORDER_REPLICATE).astype(np.float32)


def _locate(around: Array, likeness: Array) -> tuple[float, Array]:
    """The best correlation, and how far from the middle it lies."""
    _, best, _, place = cv2.minMaxLoc(cv2.matchTemplate(around, likeness, cv2.TM_CCOEFF_NORMED))
    return best, np.array(place) - SEARCH
