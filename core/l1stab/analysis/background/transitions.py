"""Which layer of a block goes on as which layer of the next, and what it costs to pass from one to another."""

import numpy as np

from ...types import Array
from .blocks import Block

LURCH_COST = 6.0  # Of passing to a layer that moves otherwise, in the units of a layer's score over one second.
FOREIGN_DISTANCE = 4.0  # A trajectory at this distance from a layer is half foreign to it.
FOREIGN_SHARES = (0.5, 0.9)  # Of a layer's trajectories. Over this range the cost rises from nothing to all of it.
SOLID_MEMBERS = 10.0  # A layer with this many members is half as costly to leave as a large one.
# A slow layer that dwindles is being covered. Whatever is fast and takes its place is the thing that covers it.
DWINDLED_SHARE = 0.25  # Of the features that the blocks before had.
SLOW_PX = 2.0  # In a step. From twice this, a layer is fast.


def foreign_shares(block: Block) -> Array:
    """(layers, layers) the share of each layer's trajectories that move otherwise than each other layer."""
    return _share_foreign(block.members, _foreign(block))


def foreign_to_next(earlier: Block, later: Block) -> Array:
    """From 0 to 1, how surely each layer of a block is another than each of the next, by the trajectories of both."""
    _, there, here = np.intersect1d(earlier.ids, later.ids, assume_unique=True, return_indices=True)
    abandoned = _share_foreign(earlier.members[:, there], _foreign(later)[:, here])
    adopted = _share_foreign(later.members[:, here], _foreign(earlier)[:, there]).T
    return np.maximum(abandoned, adopted)


def costs(earlier: Block, later: Block, foreign: Array, usual_size: float) -> Array:
    """Of passing from each state of a block to each of the next. The last state is that the background is hidden.

    `foreign` is as `foreign_to_next` gives it, and `usual_size` is the weight of the largest layer not long before.
    """
    size = np.maximum.outer(earlier.members.sum(axis=1), later.members.sum(axis=1))
    # A layer that only appears in the course of its block continues nothing.
    appears = np.array([not layer.is_known[0] for layer in later.layers], bool)
    lurch = np.maximum(np.interp(foreign, FOREIGN_SHARES, (0, 1)), appears) * size / (size + SOLID_MEMBERS)
    is_covered = [layer.sizes[-1] < DWINDLED_SHARE * usual_size and layer.speed < SLOW_PX for layer in earlier.layers]
    is_fast = [layer.speed > 2 * SLOW_PX for layer in later.layers]
    lurch[np.outer(is_covered, is_fast).astype(bool)] = 1
    # Nothing is given up by entering or leaving a block that has no layers.
    result = np.full(np.add(size.shape, 1), LURCH_COST / 2 * bool(size.size))
    result[:-1, :-1], result[-1, -1] = LURCH_COST * lurch, 0
    if earlier.trajectories.starts_shot[0]:
        result[-1, -1] = LURCH_COST / 4 * bool(later.layers)  # A shot seldom opens with its background hidden.
    return result


def _foreign(block: Block) -> Array:
    """(layers, m) from 0 to 1: how surely each trajectory moves otherwise than each layer. NaN where unknown."""
    distances = np.reshape([layer.distances for layer in block.layers], (-1, len(block.ids)))
    return np.where(np.isfinite(distances), 1 - 1 / (1 + (distances / FOREIGN_DISTANCE) ** 4), np.nan)


def _share_foreign(members: Array, foreign: Array) -> Array:
    """(a, m) weights and (b, m) as from `_foreign` to (a, b): the share of each layer that is foreign to each other."""
    return members @ np.nan_to_num(foreign).T / (members @ np.isfinite(foreign).T + 1)
