"""Fetching the other frames that fill a border, in a way that is easy on the source."""

from collections.abc import Callable, Mapping
from functools import lru_cache

import vapoursynth as vs

import l1stab

from . import _frames
from ._std import std

REACH = 30  # frames each way within which `l1stab.donors` chooses. Only the speed depends on this being right
AHEAD_PER_THREAD = 2  # output frames in the making: a host asks for one a thread, and they finish out of order
CACHE_SHARE = 0.5  # of `core.max_cache_size`; the rest is for the script's other filters
MEBIBYTE = 1 << 20
UNUSED_PROP = "L1StabUnused"

Render = Callable[[int, vs.VideoFrame, Mapping[int, vs.VideoFrame]], vs.VideoFrame]


def held(core: vs.Core, clip: vs.VideoNode) -> vs.VideoNode:
    """The clip, keeping its frames for as long as they may be donors. An automatic cache would be too small."""
    own_node = std(clip).RemoveFrameProps(UNUSED_PROP)  # so that the cache of the user's node stays as they set it
    std(own_node).SetVideoCache(mode=1, fixedsize=True, maxsize=min(_span(core), _affordable(core, clip)))
    return own_node


def rendered(core: vs.Core, blank: vs.VideoNode, clip: vs.VideoNode, plan: l1stab.Plan, render: Render) -> vs.VideoNode:
    """The clip, rendered to the size of `blank` with each frame's donors. Frames run in parallel, a node for each."""

    @lru_cache(_span(core))
    def donors(n: int) -> list[int]:
        return l1stab.donors(plan, n)

    def furthest(n: int) -> int:
        return max([n, *donors(n)])

    def leapt_over(n: int) -> range:
        """Frames that playback would leave unread on its way to this one's donors, and then have to seek back for."""
        already_read = max(map(furthest, range(max(n - REACH, 0), n)), default=n)
        return range(already_read + 1, furthest(n))

    def node_for(n: int) -> vs.VideoNode:
        numbers = sorted({n, *donors(n), *leapt_over(n)})

        def select(n: int, f: vs.VideoFrame | list[vs.VideoFrame]) -> vs.VideoFrame:
            frames = dict(zip(numbers, [f] if isinstance(f, vs.VideoFrame) else f, strict=True))
            return render(n, frames[n], {number: frames[number] for number in donors(n)})

        return std(blank).ModifyFrame([clip[number] for number in numbers], select)

    return std(blank).FrameEval(node_for, clip_src=[clip])


def _span(core: vs.Core) -> int:
    """Frames that playback can touch between two uses of one: a reach lies between those, and one on each side."""
    return 3 * REACH + 1 + AHEAD_PER_THREAD * core.num_threads


def _affordable(core: vs.Core, clip: vs.VideoNode) -> int:
    """How many frames may be held. VapourSynth does not shrink a cache of fixed size when its memory runs out."""
    samples = sum(clip.width * clip.height // (x * y) for x, y in _frames.steps(clip.format))
    room = CACHE_SHARE * core.max_cache_size * MEBIBYTE
    return max(int(room / (samples * clip.format.bytes_per_sample)), 1)
