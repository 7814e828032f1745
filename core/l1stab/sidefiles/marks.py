"""Per-frame boxes and strengths, from any of the formats that hold them."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import L1StabError, UsageError, warn
from ..records.direction import MAX_STRENGTH, Subject, outline
from ..records.motion import Motion
from ..types import Array, PathLike
from .boxes import tracks
from .boxes.box_json import json_shapes
from .boxes.box_tables import table_shapes
from .boxes.shapes import LARGEST_SHARE, Found
from .boxes.yolo import folder_shapes
from .text.clocks import doubt_seconds, find_clock, is_time, timed_numbers
from .text.tables import Table, read_text

HULL_POINTS = 16  # each costs the solver constraints on every frame; these come within 2% of a circle's radius
HULL_TURN = 0.01  # of the step between directions, so that the two ends of an upright side do not tie
RATE_TOLERANCE = 0.02  # of a frame rate: 29.97 passes for 30, and 24 does not for 25


@dataclass(frozen=True)
class Marks:
    """Outlines, each at a frame number or at a time."""

    at: Array
    outlines: list[Array]
    by_time: bool
    rate: float | None = None  # frames a second at which the file counts, if it says


def read_marks(name: PathLike, size: tuple[int, int], all_tracks: bool = False) -> Marks:
    """The tracks that the name chooses. If it chooses none of several, that is an error, unless `all_tracks`."""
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
    latest = max(found, key=lambda item: item.at)  # whose time is rounded least
    return Marks(np.array([item.at for item in found]), [_outline(path, item) for item in found], by_time, latest.rate)


def _read_shapes(path: str, size: tuple[int, int]) -> list[Found]:
    if os.path.isdir(path):
        return list(folder_shapes(Path(path), size))
    start = read_text(path).lstrip()[:1]
    if start == "<":
        raise L1StabError(f"{path} is XML, which is not read. Export it as MOT, COCO or YOLO.")
    is_json = Path(path).suffix.lower() in (".json", ".jsonl") or start in ("[", "{")
    return list(json_shapes(path, size) if is_json else table_shapes(path, size))


def _from_zero(found: list[Found]) -> list[Found]:
    """A file with a frame 0 counts from there, whatever its format lays down."""
    if any(item.at == 0 for item in found):
        return found
    return [item._replace(at=item.at - 1) if item.from_one else item for item in found]


def _in_pixels(path: str, found: list[Found], size: tuple[int, int]) -> list[Found]:
    """Shapes without a unit are in shares of the picture, if as pixels all would huddle in its corner."""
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


def _outline(path: str, item: Found) -> Array:
    try:
        return outline(item.shape)
    except UsageError:
        problem = "the box has no positive size, or lacks a number"
        raise L1StabError(f"{path}, {item.where}: {problem}. Correct it.") from None


def read_subject(path: PathLike, motion: Motion) -> Subject:
    """A subject from a CSV or JSON file of per-frame shapes. Those on one frame count as one.

    It may also be a folder of YOLO's labels. If it has several tracks, choose one in the name: "boxes.csv#3".
    """
    marks = read_marks(path, motion.size)
    _doubt_clock(path, marks, motion)
    frames = motion.frames_at(marks.at) if marks.by_time else marks.at.round()
    shapes: dict[int, list[Array]] = {}
    for frame, corners in zip(frames, marks.outlines, strict=True):
        if 0 <= frame < len(motion):
            shapes.setdefault(int(frame), []).append(corners)
    if not shapes:
        raise L1StabError(f"{path} has no box within the clip's {len(motion)} frames. Check that it is this clip's.")
    if not marks.by_time and frames.max() >= len(motion):
        warn(f"{path} goes on to frame {frames.max():.0f}, and the clip from 0 to {len(motion) - 1}.")
    hulls = {frame: _hull(np.vstack(parts)) for frame, parts in shapes.items()}
    subject = Subject.from_shapes(hulls, motion)
    from_centre = np.abs(subject.points / motion.size - 0.5)
    is_in_picture = (from_centre < 0.5).all(axis=2)
    if not is_in_picture.any():
        raise L1StabError(f"{path} has no box in the {motion.size[0]}x{motion.size[1]} picture. Scale them to it.")
    return subject


def _doubt_clock(path: PathLike, marks: Marks, motion: Motion) -> None:
    if marks.by_time:
        doubt_seconds(path, marks.at, motion)
    elif marks.rate and (duration := np.ptp(motion.times)):
        rate = (len(motion) - 1) / duration
        if abs(marks.rate / rate - 1) > RATE_TOLERANCE:
            rates = f"{path} counts {marks.rate:.4g} frames a second and the clip has {rate:.4g}"
            warn(f"{rates}, so its boxes drift in time. Label it at the clip's rate.")


def _hull(points: Array) -> Array:
    """At most `HULL_POINTS` points: those furthest out in as many directions."""
    if len(points) <= 4:  # no more than a box has
        return points
    angles = (np.arange(HULL_POINTS) + HULL_TURN) * 2 * np.pi / HULL_POINTS
    reaches = points @ [np.cos(angles), np.sin(angles)]
    return points[reaches.argmax(axis=0)]


def read_strengths(path: PathLike, motion: Motion) -> Array:
    """(n,) from rows of a frame or a time and a strength, with straight lines between them."""
    table = Table.read(path, lambda names: "strength" in names and bool(find_clock(names)), "frame,strength")
    clock = find_clock(table.names) or ""
    column = table.names.index("strength")
    at, values, lines = timed_numbers(table, clock, [column])
    strengths = values[:, 0] / (100 if "%" in table.titles[column] else 1)
    in_range = (strengths >= 0) & (strengths <= MAX_STRENGTH)
    wrong = np.isnan(at) | ~in_range
    if wrong.any():
        raise table.error(lines[wrong][0], f"give a {clock} and a strength from 0 to {MAX_STRENGTH}")
    if is_time(clock):
        doubt_seconds(path, at, motion)
    order = at.argsort(kind="stable")
    moments = motion.times if is_time(clock) else np.arange(len(motion))
    return np.interp(moments, at[order], strengths[order])
