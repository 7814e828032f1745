"""Reading a folder of YOLO labels. It has a text file for each frame, whose name ends in the frame's number."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...errors import L1StabError, reading_from, warn
from ...types import Array
from ..text.tables import read_lines
from .shapes import FROM_CENTRE, LARGEST_SHARE, FileShape
from .tracks import track_name

BOX_LENGTHS = (5, 6, 7)  # A line with this many values has a class and a box, and perhaps a confidence and a track.
CORNERS_LENGTHS = (9, 10, 11)  # A line with this many has four corners in place of the box.


def folder_shapes(folder: Path, size: tuple[int, int]) -> Iterator[FileShape]:
    files = _numbered_files(folder / "labels" if (folder / "labels").is_dir() else folder)
    first = min(files)
    # YOLO does not pad its numbers with zeros, so these files were named after still images.
    if first > 1 and re.search(r"(?<!\d)0\d+$", files[first].stem):
        warn(f"{folder} begins with {files[first].name}, which is taken to count from 1. If not, add an empty file 0.")
    origin = min(first, 1)
    rows = [(frame, *row) for frame, file in sorted(files.items()) for row in _rows(file)]
    # A single value after the shape is a track if it is always a whole number. Otherwise it is a confidence.
    single_extra_is_track = all(extras[0] % 1 == 0 for *_, extras in rows if len(extras) == 1)
    for frame, where, kind, numbers, extras in rows:
        has_track = len(extras) == 2 or (len(extras) == 1 and single_extra_is_track)
        pixels = numbers * np.resize(size, len(numbers))
        shape = pixels @ FROM_CENTRE if len(pixels) == 4 else pixels.reshape(-1, 2)
        track = track_name(extras[-1]) if has_track else ""
        yield FileShape(where, frame - origin, shape, in_pixels=True, track=track, label=f"class {kind:g}")


def _numbered_files(folder: Path) -> dict[int, Path]:
    with reading_from(folder):
        names = [re.fullmatch(r"(?!\.)(.*?)(\d+)\.txt", file.name, re.IGNORECASE) for file in folder.iterdir()]
    numbered = [name for name in names if name]
    if not numbered:
        raise L1StabError(f"{folder} has no YOLO labels, such as clip_1.txt. Name their folder, or a file of boxes.")
    stems = sorted({name[1] for name in numbered})
    if len(stems) > 1:
        raise L1StabError(
            f"{folder} has labels of several clips, such as {stems[0]}N.txt and {stems[1]}N.txt. Give each a folder."
        )
    files = {int(name[2]): folder / name[0] for name in numbered}
    if len(files) < len(numbered):
        raise L1StabError(f"{folder} has two files for one frame. Remove one.")
    return files


def _rows(file: Path) -> Iterator[tuple[str, float, Array, Array]]:
    """For each line: its place for messages, its class, its shape in shares of the picture, and any further values."""
    for line, text in enumerate(read_lines(file), 1):
        if not text.strip():
            continue
        try:
            values = np.array(text.split(), float)
        except ValueError:
            values = np.empty(0)
        end = 5 if len(values) in BOX_LENGTHS else 9
        numbers, extras = values[1:end], values[end:]
        is_known = len(values) in BOX_LENGTHS + CORNERS_LENGTHS and np.isfinite(values).all()
        has_odd_track = is_known and len(extras) == 2 and extras[1] % 1 != 0
        if not is_known or has_odd_track or np.abs(numbers).max() > LARGEST_SHARE:
            raise L1StabError(
                f"{file}, line {line}: this is not a class with a box or four corners, in shares of the picture. "
                "Export boxes, not masks or poses."
            )
        yield f"{file.name}, line {line}", values[0], numbers, extras
