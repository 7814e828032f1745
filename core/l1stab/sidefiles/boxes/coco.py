"""Reading COCO data sets, whose annotations refer to a list of images."""

import re
from pathlib import PureWindowsPath

from ...errors import warn
from ...types import PathLike
from .shapes import Json, JsonObject, ShapeError, reading


def is_coco(document: Json) -> bool:
    return isinstance(document, dict) and "images" in document and "annotations" in document


def coco_entries(path: PathLike, document: JsonObject, size: tuple[int, int]) -> list[JsonObject]:
    """The annotations, as plain objects that each have a frame, a box, a track and a label."""
    with reading(path, "images"):
        images = document["images"]
        frames = dict(zip((image["id"] for image in images), _frames(images), strict=True))
        if len(set(frames.values())) < len(images):
            raise ShapeError("two images have the same number. Export one clip at a time")
        sizes = {(image["width"], image["height"]) for image in images if image.get("width") and image.get("height")}
        if other_sizes := sizes - {tuple(size)}:
            width, height = other_sizes.pop()
            warn(
                f"{path} is of {width}x{height} images, and the clip is {size[0]}x{size[1]}. Its boxes are not scaled."
            )
    with reading(path, "annotations"):
        labels = {category["id"]: category.get("name") for category in document.get("categories", [])}
        entries = []
        for annotation in document["annotations"]:
            if annotation["image_id"] not in frames:
                raise ShapeError(f"there is no image with the id {annotation['image_id']}. Export it again")
            known = {**(annotation.get("attributes") or {}), **annotation}
            entry = {key: known[key] for key in ("bbox", "track_id", "instance_id") if key in known}
            entries.append({**entry, "frame": frames[known["image_id"]], "label": labels.get(known.get("category_id"))})
        return entries


def _frames(images: list[JsonObject]) -> list[int]:
    """Each image's frame number, from its `frame_id`, or else the number that ends its name, or else its id."""
    if all("frame_id" in image for image in images):
        return _from_zero([int(image["frame_id"]) for image in images])
    if not any("file_name" in image for image in images):
        return _from_zero([int(image["id"]) for image in images])
    endings = [re.search(r"\d+$", PureWindowsPath(image["file_name"]).stem) for image in images]
    numbers = [int(ending[0]) for ending in endings if ending]
    if len(numbers) < len(images):
        raise ShapeError('their names do not end in frame numbers. Give each image a "frame_id"')
    pairs = list(zip(images, numbers, strict=True))
    if all(image["id"] == number + 1 for image, number in pairs):  # CVAT counts ids from 1 and names from 0.
        return numbers
    if min(numbers) > 1 and not all(image["id"] == number for image, number in pairs):
        problem = f"their names begin at {min(numbers)}, so the clip's first frame is not known"
        raise ShapeError(f'{problem}. Give each image a "frame_id", counting from 1')
    return _from_zero(numbers)


def _from_zero(numbers: list[int]) -> list[int]:
    origin = 0 if 0 in numbers else 1
    return [number - origin for number in numbers]
