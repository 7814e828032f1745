"""ST maps: an OpenEXR image for each frame, whose red and green say where each pixel is to be taken from.

Both run from 0 to 1 between the edges of the picture that is sampled, and green runs upwards.
"""

import io
from pathlib import Path

import numpy as np

from .. import geometry
from ..geometry import mesh
from ..records.plan import Plan, shot_at, size_in_output
from ..types import Array
from ..warp.reference import source_places
from .clip_path import ClipPath

NODES = 97  # The wobble is evaluated at so many places along each axis. Between them it is straight to 0.01 px.
INVERSE_ITERATIONS = 4  # The wobble's slope is small, so each of these gains about a decimal place.
# PXR24 compresses a smooth map twenty times as well as the lossless methods do. It rounds to 24 bits, which is under
# 0.05 px up to this side.
LONGEST_ROUNDED_SIDE_PX = 6500


def write(path: ClipPath, index: int, file: Path) -> None:
    """Write one frame's map."""
    import OpenEXR  # The Blender extension does not include it.

    plan = path.plan
    width, height = plan.output_size if path.invert else plan.size
    x, y = _places(plan, index, path.invert)
    may_round = max(width, height) <= LONGEST_ROUNDED_SIDE_PX
    header = {
        "type": OpenEXR.scanlineimage,
        "compression": OpenEXR.PXR24_COMPRESSION if may_round else OpenEXR.ZIP_COMPRESSION,
        "pixelAspectRatio": float(path.pixel_aspect if path.invert else path.output_pixel_aspect),
    }
    # Blender's Map UV node takes blue for the pixel's opacity.
    channels = {"R": (x + 0.5) / width, "G": 1 - (y + 0.5) / height, "B": np.ones(x.shape, np.float16)}
    encoded = io.BytesIO()  # Python writes the file, since it can open any name and says why it cannot.
    OpenEXR.File(header, channels).write(encoded)
    file.write_bytes(encoded.getbuffer())


def _places(plan: Plan, index: int, invert: bool) -> tuple[Array, Array]:
    """The source's x and y for each pixel of the output, or if inverted the output's for each pixel of the source.

    As in a render, any bars stay where they are.
    """
    area = plan.areas[shot_at(plan, index)]
    sizes = [(plan.output_size, size_in_output(plan, area)), (plan.size, area[2:])]
    (whole, picture), (sampled, _) = sizes[::-1] if invert else sizes
    matrix = np.linalg.inv(plan.output_to_source[index]) if invert else plan.output_to_source[index]
    nodes = area[:2] + np.indices((NODES, NODES))[::-1].reshape(2, -1).T / (NODES - 1) * (picture - 1)
    plain, wobble = geometry.apply(matrix, nodes), np.zeros((4, 4, 2)) if plan.wobble is None else plan.wobble[index]
    if invert:
        unbent = nodes
        for _ in range(INVERSE_ITERATIONS):
            unbent = nodes - mesh.at(wobble.astype(float), unbent, plan.size)
        offsets = geometry.apply(matrix, unbent) - plain
    else:
        offsets = mesh.at(wobble.astype(float), plain, plan.size)
    from_picture = matrix @ geometry.scale_and_shift((1, 1), area[:2])
    x, y = source_places(from_picture, offsets.reshape(NODES, NODES, 2), *picture)
    if x.shape[::-1] == tuple(whole):
        return x, y
    rows, columns = np.indices(whole[::-1], np.float32)
    inside = np.s_[area[1] : area[1] + picture[1], area[0] : area[0] + picture[0]]
    for axis, (places, own) in enumerate([(columns, x), (rows, y)]):
        places[places >= area[axis] + picture[axis]] += sampled[axis] - whole[axis]
        places[inside] = own
    return columns, rows
