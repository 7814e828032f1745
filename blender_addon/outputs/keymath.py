"""A plan's matrices as the values of Blender's keys. Needs no bpy."""

from typing import NamedTuple

import numpy as np

CORNER_NAMES = ("Upper Left", "Upper Right", "Lower Left", "Lower Right")


class Placement(NamedTuple):
    """A strip's transform, by Blender's names."""

    offset_x: float
    offset_y: float
    rotation: float
    scale_x: float
    scale_y: float


def _source_to_output(output_to_source: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    """The inverse matrices, in pixels from the picture's lower left corner with y up."""
    flip = np.array([[1, 0, 0.5], [0, -1, size[1] - 0.5], [0, 0, 1]])
    return flip @ np.linalg.inv(output_to_source) @ np.linalg.inv(flip)


def corner_pin(output_to_source: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    """(n, 8): x and y of where each of `CORNER_NAMES` goes, in the unit square."""
    corners = np.array([[0, 1, 1], [1, 1, 1], [0, 0, 1], [1, 0, 1]]) * [*size, 1]
    mapped = corners @ _source_to_output(output_to_source, size).transpose(0, 2, 1)
    return (mapped[..., :2] / mapped[..., 2:] / size).reshape(-1, 8)


def transform(
    output_to_source: np.ndarray, size: tuple[int, int], base: Placement, origin: tuple[float, float]
) -> np.ndarray:
    """(n, 5): the `Placement` that does the correction and then `base`.

    Blender scales, then rotates, both about the origin. The correction must be a similarity of the picture as
    `base` scales it, or the product would hold a shear.
    """
    correction, pivot = _source_to_output(output_to_source, size), np.multiply(origin, size)
    scale = np.array([base.scale_x, base.scale_y])
    inner = scale[:, None] * correction[:, :2, :2] / scale
    roll, zoom = np.arctan2(inner[:, 1, 0], inner[:, 0, 0]), np.hypot(inner[:, 1, 0], inner[:, 0, 0])
    moved = (correction[:, :2, :2] @ pivot + correction[:, :2, 2] - pivot) * scale
    offset = moved @ _turn(base.rotation) + [base.offset_x, base.offset_y]
    return np.column_stack([offset, base.rotation + roll, zoom[:, None] * scale])


def rebased(keys: np.ndarray, old: Placement, new: Placement) -> np.ndarray:
    """(n, 5) keys that `transform` made for one base, as it would make them for another of the same shape."""
    scale = np.array([new.scale_x / old.scale_x, new.scale_y / old.scale_y])
    moved = (keys[:, :2] - [old.offset_x, old.offset_y]) @ _turn(-old.rotation) * scale
    offset = moved @ _turn(new.rotation) + [new.offset_x, new.offset_y]
    roll = (keys[:, 2] - old.rotation) * np.sign(scale.prod())  # a mirrored picture rolls the other way
    return np.column_stack([offset, new.rotation + roll, keys[:, 3:] * scale])


def _turn(angle: float) -> np.ndarray:
    """Turns row vectors counter-clockwise."""
    cos, sin = np.cos(angle), np.sin(angle)
    return np.array([[cos, sin], [-sin, cos]])
