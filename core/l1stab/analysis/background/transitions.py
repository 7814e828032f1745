"""Which layer of a block goes on as which layer of the next, and what it costs to pass from one to another."""

import numpy as np

from ...types import Array
from .blocks import Block

SWITCH_COST = 6.0  # The cost of switching to a layer that moves differently, in a layer's score over one second.
OUTLIER_DISTANCE = 4.0  # A trajectory at this distance from a layer counts as half an outlier to it.
OUTLIER_SHARES = (0.5, 0.9)  # As the share of outliers rises over this range, the cost rises from nothing to all of it.
SOLID_MEMBERS = 10.0  # A layer with this many members is half as costly to leave as a large one.
# A slow layer that dwindles is being covered. Whatever is fast and takes its place is the thing that covers it.
DWINDLED_SHARE = 0.25  # A layer has dwindled if it has less than this share of the features in the blocks before.
SLOW_PX = 2.0  # A layer is slow if it moves less than this in a step, and fast if it moves more than twice this.


def outlier_shares(block: Block) -> Array:
    """(layers, layers) the share of each layer's trajectories that are outliers to each other layer."""
    return _weighted_shares(block.members, _outlier_scores(block))


def outlier_shares_to_next(earlier: Block, later: Block) -> Array:
    """(layers, next layers) from 0 to 1, how surely each layer of a block differs from each layer of the next.

    It is judged by the trajectories that are in both blocks.
    """
    _, there, here = np.intersect1d(earlier.ids, later.ids, assume_unique=True, return_indices=True)
    abandoned = _weighted_shares(earlier.members[:, there], _outlier_scores(later)[:, here])
    adopted = _weighted_shares(later.members[:, here], _outlier_scores(earlier)[:, there]).T
    return np.maximum(abandoned, adopted)


def costs(earlier: Block, later: Block, outliers: Array, usual_size: float) -> Array:
    """The cost of passing from each state of a block to each state of the next.

    The states are the layers, followed by one for a hidden background. `outliers` is the result of
    `outlier_shares_to_next`, and `usual_size` is the weight of the largest layer not long before.
    """
    size = np.maximum.outer(earlier.members.sum(axis=1), later.members.sum(axis=1))
    # A layer that only appears in the course of its block continues nothing.
    appears = np.array([not layer.is_known[0] for layer in later.layers], bool)
    switch = np.maximum(np.interp(outliers, OUTLIER_SHARES, (0, 1)), appears) * size / (size + SOLID_MEMBERS)
    is_covered = [layer.sizes[-1] < DWINDLED_SHARE * usual_size and layer.speed < SLOW_PX for layer in earlier.layers]
    is_fast = [layer.speed > 2 * SLOW_PX for layer in later.layers]
    switch[np.outer(is_covered, is_fast).astype(bool)] = 1
    # Nothing is given up by entering or leaving a block that has no layers.
    result = np.full(np.add(size.shape, 1), SWITCH_COST / 2 * bool(size.size))
    result[:-1, :-1], result[-1, -1] = SWITCH_COST * switch, 0
    if earlier.trajectories.starts_shot[0]:
        result[-1, -1] = SWITCH_COST / 4 * bool(later.layers)  # A shot seldom opens with its background hidden.
    return result


def _outlier_scores(block: Block) -> Array:
    """(layers, m) from 0 to 1, how surely each trajectory is an outlier to each layer. It is NaN where unknown."""
    distances = np.reshape([layer.distances for layer in block.layers], (-1, len(block.ids)))
    return np.where(np.isfinite(distances), 1 - 1 / (1 + (distances / OUTLIER_DISTANCE) ** 4), np.nan)


def _weighted_shares(members: Array, outliers: Array) -> Array:
    """(a, b) the share of each of a layers that is an outlier to each of b, from (a, m) weights and (b, m) scores."""
    return members @ np.nan_to_num(outliers).T / (members @ np.isfinite(outliers).T + 1)
