"""Reading the exports of CVAT and Label Studio. Their tracks hold keyframes, which are interpolated linearly."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ...records.direction import outline
from ...types import Array, PathLike
from .shapes import FROM_BOTH_CORNERS, FileShape, Json, JsonObject, ShapeError, reading, turned

LONGEST_GAP_FRAMES = 1_000_000  # This is nine hours between keyframes, so anything more is a wrong number.
LIST_OF_POINTS = ("polygon", "polyline", "points", "point", "cuboid")
SHAPE_TYPES = (*LIST_OF_POINTS, "rectangle", "ellipse", "mask", "skeleton", "circle")


def typed_shape(kind: str, record: JsonObject) -> Array:
    """The shape in an object's `points`, whose meaning depends on the type `kind`."""
    numbers = np.array(record["points"], float).ravel()
    if kind in LIST_OF_POINTS:
        return numbers.reshape(-1, 2)
    if kind not in ("rectangle", "ellipse"):
        raise ShapeError(f'a shape of type "{kind}" cannot be read. Export rectangles or polygons')
    one, other = numbers.reshape(2, 2)
    if kind == "ellipse":  # The points are its centre and a corner of the box around it.
        one = 2 * one - other
    box = np.concatenate([np.minimum(one, other), np.maximum(one, other)]) @ FROM_BOTH_CORNERS
    return turned(box, float(record.get("rotation") or 0), pivot=(one + other) / 2)


def is_cvat(document: Json) -> bool:
    return isinstance(document, dict) and "tracks" in document and "shapes" in document


def cvat_shapes(path: PathLike, job: JsonObject) -> Iterator[FileShape]:
    with reading(path, "shapes"):
        yield from (_cvat_keyframe(shape, "shapes") for shape in job["shapes"] if not shape.get("outside"))
    with reading(path, "tracks"):
        ids = [track.get("id") for track in job["tracks"]]
        are_ids_usable = None not in ids and len(set(map(str, ids))) == len(ids)
        for number, track in enumerate(job["tracks"], 1):
            name = str(track["id"] if are_ids_usable else number)
            keys = [(_cvat_keyframe(shape, f"track {name}"), not shape.get("outside")) for shape in track["shapes"]]
            shown = [key for key, is_inside in keys if is_inside] + _between_keyframes(keys)
            yield from (item._replace(track=name, label=str(track.get("label", ""))) for item in shown)


def _cvat_keyframe(shape: JsonObject, where: str) -> FileShape:
    frame = float(shape["frame"])
    return FileShape(f"{where}, frame {frame:g}", frame, typed_shape(shape["type"], shape), in_pixels=True)


def studio_regions(document: Json) -> list[JsonObject]:
    """Label Studio's video regions, from a whole export, a short one, or a bare sequence of keyframes."""
    if isinstance(document, list):
        if document and all(map(_is_studio_keyframe, document)):
            return [{"sequence": document}]
        return [region for part in document if isinstance(part, dict) for region in studio_regions(part)]
    if not isinstance(document, dict):
        return []
    sequence = document.get("sequence")
    if isinstance(sequence, list) and sequence and all(isinstance(key, dict) and "x" in key for key in sequence):
        return [document]
    has_annotations = bool(document.get("annotations"))
    passed_over = ("drafts", "predictions", "prediction") if has_annotations else ("drafts",)
    return [region for key, part in document.items() if key not in passed_over for region in studio_regions(part)]


def _is_studio_keyframe(entry: Json) -> bool:
    if not isinstance(entry, dict):
        return False
    return entry.keys() >= {"frame", "enabled", "x", "y", "width", "height"} and bool({"rotation", "time"} & set(entry))


def studio_shapes(path: PathLike, regions: list[JsonObject], size: tuple[int, int]) -> Iterator[FileShape]:
    for number, region in enumerate(regions, 1):
        where = f"region {number}"
        with reading(path, where):
            keys = [(_studio_keyframe(key, where, size), key.get("enabled", True)) for key in region["sequence"]]
            last, goes_on = max(keys, key=lambda key: key[0].at)
            final_frame = int(region.get("framesCount") or 0)
            if goes_on and final_frame > last.at:
                keys.append((last._replace(at=final_frame), False))
            shown = [key for key, _ in keys] + _between_keyframes(keys)
            label = " ".join(region.get("labels") or [])
            yield from (item._replace(track=str(number), label=label) for item in shown)


def _studio_keyframe(key: JsonObject, where: str, size: tuple[int, int]) -> FileShape:
    """The shape of one Label Studio keyframe.

    Its box is in per cent of the picture, and rotates about its first corner. Its frame counts from 1, and its time is
    that of the frame's end.
    """
    box = np.array([key["x"], key["y"], key["width"], key["height"]], float) / 100 * np.resize(size, 4)
    frame = float(key["frame"])
    shape = turned(box, float(key.get("rotation") or 0), pivot=box[:2])
    rate = frame / float(key["time"]) if key.get("time") else None
    return FileShape(f"{where}, frame {frame:g}", frame, shape, in_pixels=True, from_one=True, rate=rate)


def _between_keyframes(keys: list[tuple[FileShape, bool]]) -> list[FileShape]:
    """The shapes between a track's keyframes. Each keyframe comes with whether the track goes on from it."""
    pairs = pairwise(sorted(keys, key=lambda key: key[0].at))
    return [item for (key, goes_on), (following, _) in pairs if goes_on for item in _interpolated(key, following)]


def _interpolated(key: FileShape, following: FileShape) -> list[FileShape]:
    """The shapes on the frames between two keyframes. A polygon whose number of points changes stays still."""
    steps = int(following.at - key.at)
    if steps > LONGEST_GAP_FRAMES:
        raise ShapeError(f"frame {following.at:g} is too far from the keyframe before it. Correct it")
    start, end = key.shape, following.shape
    if start.shape != end.shape:
        start, end = outline(start), outline(end)
    change = end - start if start.shape == end.shape else 0
    return [key._replace(at=key.at + step, shape=start + change * step / steps) for step in range(1, steps)]
