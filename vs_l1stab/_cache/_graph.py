"""Identifying a clip by its filter graph and a few frames.

A clip has no identity that outlives its process, and only reading every frame proves that it is unchanged. But an edit
that touches only some frames has to splice them in, and the splice shows in the graph.
"""

import zlib
from collections.abc import Iterator

import numpy as np
import vapoursynth as vs

from .._frames import inputs_of

# Nodes that are alike to this many levels of inputs count as the same node. More levels would be slow on QTGMC.
COMPARED_LEVELS = 2


def signature(clip: vs.VideoNode) -> list[object]:
    """A description of each filter, its inputs and its output, with a checksum of each spliced clip's first frame."""
    return [
        (_described(node, 1), [_first_frame_checksum(part) for part in inputs_of(node) if node.node_name == "Splice"])
        for node in _nodes(clip)
    ]


def sources(clip: vs.VideoNode) -> list[object]:
    """A description of each node that has no input, with its first frame. Trims and filters do not change these."""
    leaves = [node for node in _nodes(clip) if not inputs_of(node)]
    return [*sorted({(_described(node, 0), _first_frame_checksum(node)) for node in leaves})]


def _nodes(clip: vs.VideoNode) -> Iterator[vs.VideoNode]:
    """The graph's nodes, level by level.

    There may be millions of paths, and VapourSynth does not tell when two lead to the same node. So nodes of a level
    that have the same description are visited only once.
    """
    level = [clip]
    while level:
        yield from level
        level = list(
            {_described(other, COMPARED_LEVELS): other for node in level for other in inputs_of(node)}.values()
        )


def _described(node: vs.VideoNode, depth: int) -> str:
    inputs = [_described(other, depth - 1) for other in inputs_of(node)] if depth else []
    return f"{node.node_name} {len(node)} {node.width}x{node.height} {node.format.id} {node.fps} ({' '.join(inputs)})"


def _first_frame_checksum(node: vs.VideoNode) -> int:
    with node.get_frame(0) as frame:
        return zlib.crc32(np.asarray(frame[0]).tobytes())
