"""Converting a plan's matrices to the values of Blender's keys. This module does not need bpy."""

from typing import NamedTuple

import numpy as np

CORNER_NAMES = ("Upper Left", "Upper Right", "Lower Left", "Lower Right")


class Placement(NamedTuple):
    """A strip's transform. The fields have the names of Blender's properties."""

    offset_x: float
    offset_y: float
    rotation: float
    scale_x: float
    scale_y: float


def _flip(size: tuple[int, int]) -> np.ndarray:
    """The matrix from a plan's pixels to pixels from the picture's lower left corner with y up."""
    return np.array([[1, 0, 0.5], [0, -1, size[1] - 0.5], [0, 0, 1]])


def _source_to_output(output_to_source: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    """The inverse matrices, in pixels from the picture's lower left corner with y up."""
    return _flip(size) @ np.linalg.inv(output_to_source) @ np.linalg.inv(_flip(size))


def corner_pin(output_to_source: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    """The (n, 8) inputs of a Corner Pin node: the x and y in the unit square where each of `CORNER_NAMES` goes."""
    corners = np.array([[0, 1, 1], [1, 1, 1], [0, 0, 1], [1, 0, 1]]) * [*size, 1]
    mapped = corners @ _source_to_output(output_to_source, size).transpose(0, 2, 1)
    return (mapped[..., :2] / mapped[..., 2:] / size).reshape(-1, 8)


def matrix_rows(matrices: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    """The (n, 9) entries of the same matrices in shares of the picture, from its lower left corner with y up."""
    to_shares = np.diag([1 / size[0], 1 / size[1], 1]) @ _flip(size)
    return (to_shares @ matrices @ np.linalg.inv(to_shares)).reshape(-1, 9)


def transform(
    output_to_source: np.ndarray, size: tuple[int, int], base: Placement, origin: tuple[float, float]
) -> np.ndarray:
    """The (n, 5) fields of the `Placement` that applies each frame's correction and then `base`.

    Blender scales and then rotates, both about the origin. The correction must be a similarity of the picture as `base`
    scales it. Otherwise the product would include a shear, which a strip's transform cannot express.
    """
    correction, pivot = _source_to_output(output_to_source, size), np.multiply(origin, size)
    scale = np.array([base.scale_x, base.scale_y])
    inner = scale[:, None] * correction[:, :2, :2] / scale
    roll, zoom = np.arctan2(inner[:, 1, 0], inner[:, 0, 0]), np.hypot(inner[:, 1, 0], inner[:, 0, 0])
    moved = (correction[:, :2, :2] @ pivot + correction[:, :2, 2] - pivot) * scale
    offset = moved @ rotation_matrix(base.rotation) + [base.offset_x, base.offset_y]
    return np.column_stack([offset, base.rotation + roll, zoom[:, None] * scale])


def rebased(keys: np.ndarray, old: Placement, new: Placement) -> np.ndarray:
    """Convert (n, 5) keys that `transform` made for one base into those for another base of the same aspect ratio."""
    scale = np.array([new.scale_x / old.scale_x, new.scale_y / old.scale_y])
    moved = (keys[:, :2] - [old.offset_x, old.offset_y]) @ rotation_matrix(-old.rotation) * scale
    offset = moved @ rotation_matrix(new.rotation) + [new.offset_x, new.offset_y]
    roll = (keys[:, 2] - old.rotation) * np.sign(scale.prod())  # A mirrored picture rolls the other way.
    return np.column_stack([offset, new.rotation + roll, keys[:, 3:] * scale])


def rotation_matrix(angle: float) -> np.ndarray:
    """The matrix that rotates row vectors counter-clockwise."""
    cos, sin = np.cos(angle), np.sin(angle)
    return np.array([[cos, sin], [-sin, cos]])
