"""Reading per-frame boxes and strengths from any of the formats that hold them, and saving boxes to read back."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import L1StabError, UsageError, warn
from ..records.direction import MAX_STRENGTH, Subject, outline
from ..records.motion import Motion
from ..system import atomic
from ..types import Array, PathLike
from .boxes import tracks
from .boxes.box_json import json_shapes
from .boxes.box_tables import table_shapes
from .boxes.shapes import LARGEST_SHARE, FileShape
from .boxes.yolo import folder_shapes
from .text.clocks import find_clock_name, is_time, timed_numbers, warn_if_not_seconds
from .text.tables import Table, read_text

HULL_POINTS = 16  # Each point adds constraints on every frame. This many come within 2% of a circle's radius.
# The directions are turned by this share of their spacing, so that the two ends of an upright side do not tie.
HULL_TURN_SHARE = 0.01
RATE_TOLERANCE_SHARE = 0.02  # Rates this close count as equal. So 29.97 matches 30, and 24 does not match 25.


@dataclass(frozen=True)
class TimedOutlines:
    """Outlines, each at a frame number or at a time."""

    at: Array  # (n,) frame numbers, or seconds if `by_time`.
    outlines: list[Array]  # Each is (k, 2) pixels.
    by_time: bool
    rate: float | None = None  # The frames a second that the file assumes, if it states that.


def read_outlines(name: PathLike, size: tuple[int, int], all_tracks: bool = False) -> TimedOutlines:
    """The outlines of the tracks that the name chooses, as in "boxes.csv#3".

    If the file has several tracks and the name chooses none, that is an error, unless `all_tracks` is set.
    """
    path, choice = tracks.split_choice(name)
    found = _read_shapes(path, size)
    if not found:
        raise L1StabError(f"{path} holds no boxes. Export it again.")
    by_time = found[0].by_time
    for item in found:
        is_moment = np.isfinite(item.at) and (item.by_time or item.at == round(item.at))
        if item.by_time != by_time or not is_moment:
            problem = f"{item.at:g} is not a frame number or a time like the others"
            raise L1StabError(f"{path}, {item.where}: {problem}. Correct it.")
    found = _in_pixels(path, _from_zero(found), size)
    found = tracks.choose(path, found, tracks.ALL if all_tracks and choice is None else choice)
    # The last shape gives the best rate, since rounding affects its time least.
    latest = max(found, key=lambda item: item.at)
    outlines = [_outline(path, item) for item in found]
    return TimedOutlines(np.array([item.at for item in found]), outlines, by_time, latest.rate)


def _read_shapes(path: str, size: tuple[int, int]) -> list[FileShape]:
    if os.path.isdir(path):
        return list(folder_shapes(Path(path), size))
    text = read_text(path)
    start = text.lstrip()[:1]
    if start == "<":
        raise L1StabError(f"{path} is XML, which is not read. Export it as MOT, COCO or YOLO.")
    is_json = Path(path).suffix.lower() in (".json", ".jsonl") or start in ("[", "{")
    return list(json_shapes(path, text, size) if is_json else table_shapes(path, size))


def _from_zero(found: list[FileShape]) -> list[FileShape]:
    """The shapes with their frames counted from 0. A file that has a frame 0 already does so, whatever its format."""
    if any(item.at == 0 for item in found):
        return found
    return [item._replace(at=item.at - 1) if item.from_one else item for item in found]


def _in_pixels(path: str, found: list[FileShape], size: tuple[int, int]) -> list[FileShape]:
    """The shapes in pixels.

    Shapes without a unit are taken as shares of the picture if, as pixels, they would all lie in its very corner.
    """
    unstated = [item for item in found if not item.in_pixels]
    large = [item for item in unstated if np.abs(item.shape).max() > LARGEST_SHARE]
    if not large:
        return [
            item if item.in_pixels else item._replace(shape=item.shape * np.resize(size, item.shape.shape))
            for item in found
        ]
    fractions = [item for item in unstated if np.abs(item.shape).max() <= LARGEST_SHARE and (item.shape % 1).any()]
    if len(fractions) >= len(large):
        raise L1StabError(
            f"{path}, {large[0].where}: this is in pixels, but {fractions[0].where} is in shares of the picture. "
            "Use one or the other."
        )
    return found


def _outline(path: str, item: FileShape) -> Array:
    try:
        return outline(item.shape)
    except UsageError:
        problem = "the box has no positive size, or lacks a number"
        raise L1StabError(f"{path}, {item.where}: {problem}. Correct it.") from None


def read_subject(path: PathLike, motion: Motion) -> Subject:
    """Read a subject from a file of per-frame boxes, polygons or points.

    Parameters
    ----------
    path : path
        A CSV or JSON file, or a folder of YOLO labels. If it has several tracks, choose among them in the name:
        "boxes.csv#3", "boxes.csv#3,5" or "boxes.csv#all". Several shapes on one frame are joined into one outline.
    motion : Motion
        The clip's motion, which gives its size, its shots and the times of its frames.

    Returns
    -------
    Subject
        The outline on each frame, for a `Direction` or as an anchor.
    """
    timed = read_outlines(path, motion.size)
    _check_clock(path, timed, motion)
    frames = motion.frames_at(timed.at) if timed.by_time else timed.at.round()
    shapes: dict[int, list[Array]] = {}
    for frame, corners in zip(frames, timed.outlines, strict=True):
        if 0 <= frame < len(motion):
            shapes.setdefault(int(frame), []).append(corners)
    if not shapes:
        raise L1StabError(f"{path} has no box within the clip's {len(motion)} frames. Check that it is this clip's.")
    if not timed.by_time and frames.max() >= len(motion):
        warn(f"{path} goes on to frame {frames.max():.0f}, and the clip from 0 to {len(motion) - 1}.")
    hulls = {frame: _hull(np.vstack(parts)) for frame, parts in shapes.items()}
    subject = Subject.from_shapes(hulls, motion)
    from_centre = np.abs(subject.points / motion.size - 0.5)
    is_in_picture = (from_centre < 0.5).all(axis=2)
    if not is_in_picture.any():
        raise L1StabError(f"{path} has no box in the {motion.size[0]}x{motion.size[1]} picture. Scale them to it.")
    return subject


def _check_clock(path: PathLike, timed: TimedOutlines, motion: Motion) -> None:
    """Warn if the file's times or its frame rate do not suit the clip."""
    if timed.by_time:
        warn_if_not_seconds(path, timed.at, motion)
    elif timed.rate and (duration := np.ptp(motion.times)):
        rate = (len(motion) - 1) / duration
        if abs(timed.rate / rate - 1) > RATE_TOLERANCE_SHARE:
            rates = f"{path} counts {timed.rate:.4g} frames a second and the clip has {rate:.4g}"
            warn(f"{rates}, so its boxes drift in time. Label it at the clip's rate.")


def _hull(points: Array) -> Array:
    """An approximate convex hull: the outermost point in each of `HULL_POINTS` directions."""
    if len(points) <= 4:  # A box has this many, so they need no reducing.
        return points
    angles = (np.arange(HULL_POINTS) + HULL_TURN_SHARE) * 2 * np.pi / HULL_POINTS
    projections = points @ [np.cos(angles), np.sin(angles)]
    return points[projections.argmax(axis=0)]


def read_strengths(path: PathLike, motion: Motion) -> Array:
    """(n,) strengths, interpolated linearly between rows that each give a frame or a time and a strength."""
    table = Table.read(path, lambda names: "strength" in names and bool(find_clock_name(names)), "frame,strength")
    clock = find_clock_name(table.names) or ""
    column = table.names.index("strength")
    at, values, lines = timed_numbers(table, clock, [column])
    strengths = values[:, 0] / (100 if "%" in table.titles[column] else 1)
    in_range = (strengths >= 0) & (strengths <= MAX_STRENGTH)
    wrong = np.isnan(at) | ~in_range
    if wrong.any():
        raise table.error(lines[wrong][0], f"give a {clock} and a strength from 0 to {MAX_STRENGTH}")
    if is_time(clock):
        warn_if_not_seconds(path, at, motion)
    order = at.argsort(kind="stable")
    moments = motion.times if is_time(clock) else np.arange(len(motion))
    return np.interp(moments, at[order], strengths[order])


def write_boxes(path: PathLike, boxes: Array) -> None:
    """Write (frames, subjects, 4) boxes as CSV. A box of no width is left out. Tracks are numbered from 1."""
    lines = ["frame,track_id,x (px),y (px),w (px),h (px)"]
    for frame, subject in np.argwhere(boxes[..., 2] > 0):
        lines.append(",".join([str(frame), str(subject + 1), *(f"{value:.2f}" for value in boxes[frame, subject])]))
    with atomic.writing(path) as unfinished:
        unfinished.write_text("\n".join(lines) + "\n", encoding="utf-8")
