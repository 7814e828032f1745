"""Boxes in JSON: lists and records, nested as scripts around a detector tend to write them."""

from collections.abc import Iterable, Iterator

import numpy as np

from ...errors import L1StabError
from ...types import Array, PathLike
from ..text.clocks import find_clock, is_time
from ..text.documents import Json, Record, ShapeError, read_json, reading
from ..text.tables import clock_time, plain_name
from ..text.units import TIME
from . import coco, labelling
from .shapes import FROM_BOTH_CORNERS, POINT, Found, bare, find_layout, means_nothing, pixels_per_unit
from .tracks import LABEL, TRACK, first_of, track_name

BOX_KEYS = ("bbox", "box", "rect", "xywh", "tlwh", "boundingbox", "relativeboundingbox")
CORNERS_KEYS = ("xyxy", "xyxyn", "bboxxyxy", "tlbr")
POLYGON_KEYS = ("polygon", "points", "point", "corners", "xyxyxyxy")
GROUP_KEYS = ("boxes", "detections", "objects", "shapes", "tracks")  # of an entry that holds several shapes
SHAPE_KEYS = (*CORNERS_KEYS, *BOX_KEYS, *POLYGON_KEYS, *GROUP_KEYS)
ENTRIES_KEYS = ("frames", "boxes", "detections", "annotations", "shapes")  # of a document that wraps its entries
DETECTION_KEYS = (*TRACK, *LABEL, "id", "classid", "categoryid", "confidence", "conf", "score")


def json_shapes(path: PathLike, size: tuple[int, int]) -> Iterator[Found]:
    document = read_json(path)
    if isinstance(document, list) and len(document) == 1 and labelling.is_cvat(document[0]):  # a task's backup
        document = document[0]
    if labelling.is_cvat(document):
        return labelling.cvat_shapes(path, document)
    if coco.is_coco(document):
        return _plain_shapes(path, coco.coco_entries(path, document, size), size)
    with reading(path, "entry 1"):
        regions = labelling.studio_regions(document)
    return labelling.studio_shapes(path, regions, size) if regions else _plain_shapes(path, document, size)


def _plain_shapes(path: PathLike, document: Json, size: tuple[int, int]) -> Iterator[Found]:
    for number, (key, entry) in enumerate(_entries(path, document), 1):
        where = f"entry {number}"
        with reading(path, where):
            yield from _entry_shapes(entry, Found(where, float(key), np.empty(0)), size)


def _entries(path: PathLike, document: Json) -> Iterable[tuple[str | int, Json]]:
    """Pairs of a frame and an entry. The frame is its key or its place in the list; an entry may name another."""
    if isinstance(document, dict) and not all(key.strip().isdigit() for key in document):
        names = [plain_name(key) for key in document]
        wrapped = [value for name, value in zip(names, document.values(), strict=True) if name in ENTRIES_KEYS]
        is_one_frame = "frames" not in names and not is_time(find_clock(names) or "time")
        document = wrapped[0] if wrapped and not is_one_frame else [document]
    if isinstance(document, dict):
        return document.items()
    entries = document if isinstance(document, list) else [document]
    if _may_be_one_frame(entries):
        raise L1StabError(
            f"{path} lists {len(entries)} detections and no frames, so it is ambiguous whether they are on one frame "
            'or on one each. Give each a "frame", or put the detections of each frame in a list of their own.'
        )
    return enumerate(entries)


def _may_be_one_frame(entries: list[Json]) -> bool:
    """Whether they look like what a detector returns for a single picture."""
    tracks = set()
    for entry in entries:
        if not isinstance(entry, dict):
            return False
        record = _plain(entry)
        if find_clock(record) or first_of(GROUP_KEYS, record) or not first_of(DETECTION_KEYS, record):
            return False
        tracks.add(track_name(record.get(first_of((*TRACK, "id"), record) or "")))
    is_one_track = len(tracks) == 1 and "" not in tracks
    return len(entries) > 1 and not is_one_track


def _plain(entry: Record) -> Record:
    return {bare(plain_name(key)): value for key, value in entry.items()}


def _entry_shapes(entry: Json, known: Found, size: tuple[int, int]) -> Iterator[Found]:
    """Every shape in one entry, which is a shape, a record of one, or a list of either.

    `known` has what the records around it have said.
    """
    if isinstance(entry, dict):
        yield from _record_shapes(entry, known, size)
    elif isinstance(entry, list) and all(isinstance(part, list | dict | None) for part in entry):
        for part in entry:
            yield from _entry_shapes(part, known, size)
    elif entry is not None:
        numbers = np.array(entry, float)
        if numbers.shape not in ((2,), (4,)):  # a point or a box
            raise ValueError
        if not means_nothing(numbers):
            yield known._replace(shape=numbers)


def _record_shapes(entry: Record, known: Found, size: tuple[int, int]) -> Iterator[Found]:
    record = _plain(entry)
    titles = {bare(plain_name(key)): key for key in entry}
    known = _noted(record, titles, known)
    layout = find_layout(record)
    keys = [key for key in SHAPE_KEYS if key in record]
    key = next((key for key in keys if record[key] is not None), None)
    if record.get("outside") is True:
        return
    if key == "tracks" and not find_clock(record):
        raise ShapeError('"tracks" are read only within a frame. List boxes, each with its "frame" and "track_id"')
    if layout and not (layout.names == POINT and key):
        numbers = np.array([record[name] for name in layout.names], float)
        scale = pixels_per_unit([titles[name] for name in layout.names], size)
        if numbers.ndim != 1:
            raise ValueError
        if not means_nothing(numbers):
            shape = layout.shape(numbers if scale is None else numbers * scale)
            yield known._replace(shape=shape, in_pixels=scale is not None)
    elif key:
        scale = pixels_per_unit([titles[key]] * 2, size)
        for item in _keyed_shapes(record, key, known, size):
            if scale is None or item.in_pixels:
                yield item
            else:
                yield item._replace(shape=item.shape * np.resize(scale, item.shape.shape), in_pixels=True)
    elif not keys and any(not find_clock([name]) for name in record):
        raise ValueError


def _noted(record: Record, titles: dict[str, str], known: Found) -> Found:
    """With what a record says of its moment, its track and its label."""
    if clock := find_clock(record):
        value = record[clock]
        if not is_time(clock):
            known = known._replace(at=float(value), by_time=False, from_one=clock == "imageid")
        elif (seconds := clock_time(str(value))) is not None:
            known = known._replace(at=seconds, by_time=True)
        else:
            known = known._replace(at=float(value) * (TIME.size(titles[clock]) or 1.0), by_time=True)
    if name := first_of(TRACK, record):
        known = known._replace(track=track_name(record[name]))
    if (name := first_of(LABEL, record)) and record[name] is not None:
        known = known._replace(label=str(record[name]))
    is_annotation = clock == "imageid"
    is_frame = clock and first_of(GROUP_KEYS, record)
    if "id" in record and not (is_annotation or is_frame):  # the id of either is its own
        known = known._replace(serial=track_name(record["id"]))
    return known


def _keyed_shapes(record: Record, key: str, known: Found, size: tuple[int, int]) -> Iterator[Found]:
    value = record[key]
    kind = record.get("shapetype") or record.get("type")
    if key in GROUP_KEYS or not _is_numbers(value):
        yield from _entry_shapes(value, known, size)
    elif key == "points" and isinstance(kind, str) and kind in labelling.TYPES:
        yield known._replace(shape=labelling.typed_shape(kind, record))
    else:
        yield from (known._replace(shape=shape) for shape in _shapes_under(key, np.array(value, float)))


def _is_numbers(value: Json) -> bool:
    """Whether it is a list of numbers, or of equally long lists of numbers."""
    try:
        numbers = np.array(value, float)
    except (TypeError, ValueError):
        return False
    return numbers.ndim > 0 and numbers.size > 0


def _shapes_under(key: str, numbers: Array) -> list[Array]:
    if means_nothing(numbers):
        return []
    if key == "points" and numbers.shape == (4,):
        raise ShapeError('four "points" may be two points, two corners, or a corner and a size. Use "xyxy" or "bbox"')
    if key in POLYGON_KEYS:
        if numbers.shape[-1] % 2:
            raise ValueError
        return [numbers.reshape(-1, 2)]
    if numbers.shape == (2, 2):
        return [numbers.ravel() @ FROM_BOTH_CORNERS]
    if numbers.shape == (8,) or numbers.shape[-1] == 2:
        return [numbers.reshape(-1, 2)]
    if numbers.shape[-1] != 4:
        raise ValueError
    boxes = [box for box in numbers.reshape(-1, 4) if not means_nothing(box)]
    return [box @ FROM_BOTH_CORNERS for box in boxes] if key in CORNERS_KEYS else boxes
