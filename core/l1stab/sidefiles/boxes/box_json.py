"""Reading boxes from JSON lists and objects, nested in the ways that scripts around a detector tend to write."""

import json
from collections.abc import Iterable, Iterator

import numpy as np

from ...errors import L1StabError
from ...types import Array, PathLike
from ..text.clocks import find_clock_name, is_time
from ..text.tables import clock_time
from ..text.units import TIME, plain_name
from . import coco, labelling
from .shapes import (
    FROM_BOTH_CORNERS,
    POINT,
    FileShape,
    Json,
    JsonObject,
    ShapeError,
    bare,
    find_shape_columns,
    is_placeholder,
    pixels_per_unit,
    reading,
)
from .tracks import LABEL, TRACK, first_of, track_name

BOX_KEYS = ("bbox", "box", "xywh", "tlwh", "boundingbox", "relativeboundingbox")
CORNERS_KEYS = ("xyxy", "xyxyn", "bboxxyxy")
POLYGON_KEYS = ("polygon", "points", "point", "corners", "xyxyxyxy")
GROUP_KEYS = ("boxes", "detections", "objects", "shapes", "tracks")  # Under these keys, an entry holds several shapes.
SHAPE_KEYS = (*CORNERS_KEYS, *BOX_KEYS, *POLYGON_KEYS, *GROUP_KEYS)
# Under these keys, a document holds its entries.
ENTRIES_KEYS = ("frames", "boxes", "detections", "annotations", "shapes")
DETECTION_KEYS = (*TRACK, *LABEL, "id", "classid", "categoryid", "confidence", "conf", "score")


def json_shapes(path: PathLike, text: str, size: tuple[int, int]) -> Iterator[FileShape]:
    document = _document(path, text)
    # CVAT's backup of a task wraps the job in a list.
    if isinstance(document, list) and len(document) == 1 and labelling.is_cvat(document[0]):
        document = document[0]
    if labelling.is_cvat(document):
        return labelling.cvat_shapes(path, document)
    if coco.is_coco(document):
        return _plain_shapes(path, coco.coco_entries(path, document, size), size)
    with reading(path, "entry 1"):
        regions = labelling.studio_regions(document)
    return labelling.studio_shapes(path, regions, size) if regions else _plain_shapes(path, document, size)


def _document(path: PathLike, text: str) -> Json:
    """The file's document, or a list of documents if it has one on each line (JSON Lines)."""
    try:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            return [json.loads(line) for line in text.splitlines() if line.strip()]
    except (ValueError, RecursionError) as error:
        raise L1StabError(f"{path} is not valid JSON: {error}. Correct it.") from None


def _plain_shapes(path: PathLike, document: Json, size: tuple[int, int]) -> Iterator[FileShape]:
    for number, (key, entry) in enumerate(_entries(path, document), 1):
        where = f"entry {number}"
        with reading(path, where):
            yield from _entry_shapes(entry, FileShape(where, float(key), np.empty(0)), size)


def _entries(path: PathLike, document: Json) -> Iterable[tuple[str | int, Json]]:
    """Pairs of a frame and an entry. The frame is the entry's key or its index, and the entry may override it."""
    if isinstance(document, dict) and not all(key.strip().isdigit() for key in document):
        names = [plain_name(key) for key in document]
        wrapped = [value for name, value in zip(names, document.values(), strict=True) if name in ENTRIES_KEYS]
        is_one_frame = "frames" not in names and not is_time(find_clock_name(names) or "time")
        document = wrapped[0] if wrapped and not is_one_frame else [document]
    if isinstance(document, dict):
        return document.items()
    entries = document if isinstance(document, list) else [document]
    if len(entries) > 1 and all(map(_is_detection_without_frame, entries)):
        raise L1StabError(
            f"{path} lists {len(entries)} detections and no frames, so it is ambiguous whether they are on one frame "
            'or on one each. Give each a "frame", or put the detections of each frame in a list of their own.'
        )
    return enumerate(entries)


def _is_detection_without_frame(entry: Json) -> bool:
    """Whether the entry looks like one of those that a detector returns for a single picture."""
    record = _with_bare_keys(entry) if isinstance(entry, dict) else {}
    return bool(first_of(DETECTION_KEYS, record)) and not (find_clock_name(record) or first_of(GROUP_KEYS, record))


def _with_bare_keys(entry: JsonObject) -> JsonObject:
    return {bare(plain_name(key)): value for key, value in entry.items()}


def _entry_shapes(entry: Json, context: FileShape, size: tuple[int, int]) -> Iterator[FileShape]:
    """Every shape in one entry. An entry is a shape, an object that holds one, or a list of either.

    `context` holds the frame, track and label that the enclosing objects gave.
    """
    if isinstance(entry, dict):
        yield from _record_shapes(entry, context, size)
    elif isinstance(entry, list) and all(isinstance(part, list | dict | None) for part in entry):
        for part in entry:
            yield from _entry_shapes(part, context, size)
    elif entry is not None:
        numbers = np.array(entry, float)
        if numbers.shape != (4,):  # Only a box may stand alone.
            raise ValueError
        if not is_placeholder(numbers):
            yield context._replace(shape=numbers)


def _record_shapes(entry: JsonObject, context: FileShape, size: tuple[int, int]) -> Iterator[FileShape]:
    record = _with_bare_keys(entry)
    titles = {bare(plain_name(key)): key for key in entry}
    context = _with_record_context(record, titles, context)
    shape_columns = find_shape_columns(record)
    keys = [key for key in SHAPE_KEYS if key in record]
    key = next((key for key in keys if record[key] is not None), None)
    if record.get("outside") is True:
        return
    if key == "tracks" and not find_clock_name(record):
        raise ShapeError('"tracks" are read only within a frame. List boxes, each with its "frame" and "track_id"')
    if shape_columns and not (shape_columns.names == POINT and key):
        numbers = np.array([record[name] for name in shape_columns.names], float)
        scale = pixels_per_unit([titles[name] for name in shape_columns.names], size)
        if numbers.ndim != 1:
            raise ValueError
        if not is_placeholder(numbers):
            shape = shape_columns.shape(numbers if scale is None else numbers * scale)
            yield context._replace(shape=shape, in_pixels=scale is not None)
    elif key:
        scale = pixels_per_unit([titles[key]] * 2, size)
        for item in _keyed_shapes(record, key, context, size):
            if scale is None or item.in_pixels:
                yield item
            else:
                yield item._replace(shape=item.shape * np.resize(scale, item.shape.shape), in_pixels=True)
    elif not keys and any(not find_clock_name([name]) for name in record):
        raise ValueError


def _with_record_context(record: JsonObject, titles: dict[str, str], context: FileShape) -> FileShape:
    """The context, updated with the moment, the track and the label that this object gives."""
    if clock := find_clock_name(record):
        value = record[clock]
        if not is_time(clock):
            context = context._replace(at=float(value), by_time=False, from_one=clock == "imageid")
        elif (seconds := clock_time(str(value))) is not None:
            context = context._replace(at=seconds, by_time=True)
        else:
            context = context._replace(at=float(value) * (TIME.size(titles[clock]) or 1.0), by_time=True)
    if name := first_of(TRACK, record):
        context = context._replace(track=track_name(record[name]))
    if (name := first_of(LABEL, record)) and record[name] is not None:
        context = context._replace(label=str(record[name]))
    is_annotation = clock == "imageid"
    is_frame = clock and first_of(GROUP_KEYS, record)
    # The id of an annotation or of a frame is not that of a track.
    if "id" in record and not (is_annotation or is_frame):
        context = context._replace(serial=track_name(record["id"]))
    return context


def _keyed_shapes(record: JsonObject, key: str, context: FileShape, size: tuple[int, int]) -> Iterator[FileShape]:
    value = record[key]
    kind = record.get("shapetype") or record.get("type")
    if key in GROUP_KEYS or not _is_numbers(value):
        yield from _entry_shapes(value, context, size)
    elif key == "points" and isinstance(kind, str) and kind in labelling.SHAPE_TYPES:
        yield context._replace(shape=labelling.typed_shape(kind, record))
    else:
        yield from (context._replace(shape=shape) for shape in _shapes_under(key, np.array(value, float)))


def _is_numbers(value: Json) -> bool:
    """Whether the value is a list of numbers, or a list of equally long lists of numbers."""
    try:
        numbers = np.array(value, float)
    except (TypeError, ValueError):
        return False
    return numbers.ndim > 0 and numbers.size > 0


def _shapes_under(key: str, numbers: Array) -> list[Array]:
    if is_placeholder(numbers):
        return []
    if key == "points" and numbers.shape == (4,):
        raise ShapeError('four "points" may be two points, two corners, or a corner and a size. Use "xyxy" or "bbox"')
    if key in POLYGON_KEYS:
        if numbers.shape[-1] % 2:
            raise ValueError
        return [numbers.reshape(-1, 2)]
    if numbers.shape[-1] != 4:
        raise ValueError
    boxes = [box for box in numbers.reshape(-1, 4) if not is_placeholder(box)]
    return [box @ FROM_BOTH_CORNERS for box in boxes] if key in CORNERS_KEYS else boxes
