"""What the filter graph says of a clip, at the cost of a few frames.

A clip has no identity that outlives its process, and only reading every frame proves that it is unchanged. But an edit
that touches only some frames has to splice them in, and that shows in the graph.
"""

import zlib
from collections.abc import Iterator

import numpy as np
import vapoursynth as vs

TELLING_DEPTH = 2  # Nodes that are alike to this many levels of inputs are taken for one. More would be slow on QTGMC.


def signature(clip: vs.VideoNode) -> list[object]:
    """Each filter with its inputs and its output's shape, and the first frame of every piece that is spliced."""
    return [
        (_described(node, 1), [_first_frame_checksum(piece) for piece in _inputs(node) if node.node_name == "Splice"])
        for node in _nodes(clip)
    ]


def sources(clip: vs.VideoNode) -> list[object]:
    """The nodes that have no input, each with its first frame. Trimming and filtering leave these as they are."""
    leaves = [node for node in _nodes(clip) if not _inputs(node)]
    return [*sorted({(_described(node, 0), _first_frame_checksum(node)) for node in leaves})]


def _nodes(clip: vs.VideoNode) -> Iterator[vs.VideoNode]:
    """Level by level. VapourSynth does not say when two paths lead to the same node, and there may be millions."""
    level = [clip]
    while level:
        yield from level
        level = list({_described(other, TELLING_DEPTH): other for node in level for other in _inputs(node)}.values())


def _described(node: vs.VideoNode, depth: int) -> str:
    inputs = [_described(other, depth - 1) for other in _inputs(node)] if depth else []
    return f"{node.node_name} {len(node)} {node.width}x{node.height} {node.format.id} {node.fps} ({' '.join(inputs)})"


def _inputs(node: vs.VideoNode) -> list[vs.VideoNode]:
    return [other for other in node.dependencies if isinstance(other, vs.VideoNode)]


def _first_frame_checksum(node: vs.VideoNode) -> int:
    with node.get_frame(0) as frame:
        return zlib.crc32(np.asarray(frame[0]).tobytes())
