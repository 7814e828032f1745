"""Fetching the donors, the other frames that fill a border or deblur a frame, with little seeking in the source."""

from collections.abc import Callable, Mapping
from functools import lru_cache

import vapoursynth as vs

import l1stab

from . import _frames
from ._frames import std

PENDING_FRAMES_PER_THREAD = 2  # A host asks for one frame for each thread, and the frames finish out of order.
CACHE_SHARE = 0.5  # Donors may take this share of `core.max_cache_size`. The rest is for the script's other filters.
MEBIBYTE = 1 << 20
UNUSED_PROP = "L1StabUnused"  # No frame has this prop, so removing it makes a new node that changes nothing.

Render = Callable[[int, vs.VideoFrame, Mapping[int, vs.VideoFrame]], vs.VideoFrame]


def held(core: vs.Core, clip: vs.VideoNode) -> vs.VideoNode:
    """The clip with a cache that keeps each frame for as long as it may be a donor. An automatic cache is too small."""
    # A node of our own leaves the cache of the user's node as they set it.
    own_node = std(clip).RemoveFrameProps(UNUSED_PROP)
    size = min(_frames_to_cache(core), _frames_that_fit(core, clip))
    std(own_node).SetVideoCache(mode=1, fixedsize=True, maxsize=size)
    return own_node


def rendered(core: vs.Core, blank: vs.VideoNode, clip: vs.VideoNode, plan: l1stab.Plan, render: Render) -> vs.VideoNode:
    """The clip rendered to the size of `blank`, with each frame's donors passed to `render`.

    Each frame gets a node of its own, so that frames run in parallel.
    """

    @lru_cache(_frames_to_cache(core))
    def donors(n: int) -> list[int]:
        return l1stab.donors(plan, n)

    def furthest(n: int) -> int:
        return max([n, *donors(n)])

    def skipped_frames(n: int) -> range:
        """The unread frames on the way to this frame's donors. Reading them now saves seeking back for them later."""
        already_read = max(map(furthest, range(max(n - plan.DONOR_REACH_FRAMES, 0), n)), default=n)
        return range(already_read + 1, furthest(n))

    def node_for(n: int) -> vs.VideoNode:
        numbers = sorted({n, *donors(n), *skipped_frames(n)})

        def select(n: int, f: vs.VideoFrame | list[vs.VideoFrame]) -> vs.VideoFrame:
            frames = dict(zip(numbers, [f] if isinstance(f, vs.VideoFrame) else f, strict=True))
            return render(n, frames[n], {number: frames[number] for number in donors(n)})

        return std(blank).ModifyFrame([clip[number] for number in numbers], select)

    return std(blank).FrameEval(node_for, clip_src=[clip])


def _frames_to_cache(core: vs.Core) -> int:
    """How many frames playback can touch between two uses of one frame.

    The two uses can be one reach apart, and their donors lie up to another reach away on each side.
    """
    return 3 * l1stab.Plan.DONOR_REACH_FRAMES + 1 + PENDING_FRAMES_PER_THREAD * core.num_threads


def _frames_that_fit(core: vs.Core, clip: vs.VideoNode) -> int:
    """How many frames the memory allows. VapourSynth does not shrink a cache of fixed size when memory runs out."""
    samples = sum(clip.width * clip.height // (x * y) for x, y in _frames.steps(clip.format))
    budget_bytes = CACHE_SHARE * core.max_cache_size * MEBIBYTE
    return max(int(budget_bytes / (samples * clip.format.bytes_per_sample)), 1)
