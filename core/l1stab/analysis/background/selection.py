"""Choosing one layer of each block as the background, so that the choices together explain the shot best.

A layer scores by its extent and by how little it drifts. Switching to a layer that moves differently would jolt the
picture, and so has a cost. The Viterbi algorithm finds the best sequence. A bus may be the largest thing for a second,
but that does not pay for two switches.
"""

from dataclasses import dataclass

import numpy as np

from ...types import Array
from ..fitting import STILL_PX
from ..tracking.trajectories import BLOCK_SECONDS
from . import transitions
from .blocks import Block
from .layers import extent_score

# Scores are for each second, in the units of `extent_score`.
DRIFT_COST = 1.0  # The cost of a layer that crosses the picture. It is bounded, or a pan would lose to what it follows.
DRIFT_PX_PER_SECOND = 7.0  # This speed costs half of that. A hand that holds still wanders at under half of it.
DRIFT_SECONDS = 4.0  # A layer's velocity is averaged over this, before and after.
TRIPOD_GAIN = 1.0  # The bonus for a layer that does not move at all. Only a tripod makes that happen.
HEIGHT_GAIN = 0.3  # The bonus for each half-width by which a layer lies higher in the picture, where far things are.
# These are the least and the most that it costs to call the background hidden. The least applies where every visible
# layer scores poorly against the rest of the shot.
HIDDEN_COSTS = (0.5, 1.5)
RIVAL_MARGIN = 0.3  # Another sequence of layers is a rival if it scores within this much where it differs.
RECENT_BLOCKS = 3  # This many blocks show how large the background was before something began to cover it.


@dataclass(frozen=True)
class LayerChoice:
    """The layer of one block that is taken as its background."""

    block: Block
    layer: int | None  # The layer's index, or None while the background is hidden.
    fixed: Array  # (m,) which trajectories are fixed to the camera.
    rival: int | None  # The layer that a nearly as good sequence would take in its place.


def choose(past: list[LayerChoice], blocks: list[Block]) -> list[LayerChoice]:
    """The choices for some blocks, which go on from those already made."""
    known, first = [*(choice.block for choice in past), *blocks], len(past)
    fixed = _fixed(known)
    outliers = list(map(transitions.outlier_shares_to_next, known, known[1:]))
    weights = list(map(_free_members, known, fixed))
    merits = list(map(_merits, known, weights, _drifts(known, weights, outliers)))
    best_merit = max(merit.max(initial=-np.inf) for merit in merits)
    scores = [block.duration * _scores(merit, best_merit) for block, merit in zip(blocks, merits[first:], strict=True)]

    sizes = [block.members.sum(axis=1).max(initial=0) for block in known]
    costs = [
        transitions.costs(known[at], known[at + 1], outliers[at], max(sizes[max(at - RECENT_BLOCKS, 0) : at + 1]))
        for at in range(max(first - 1, 0), len(outliers))
    ]
    if past:
        costs[0] = costs[0][[-1 if past[-1].layer is None else past[-1].layer]]
    else:
        costs.insert(0, np.zeros((1, len(scores[0]))))
    # A shot may end a few frames into a block. Those are too few to tell layers apart, and must not decide the rest.
    costs[-1] *= min(blocks[-1].duration / BLOCK_SECONDS, 1)
    best = _viterbi(scores, costs)
    # A second sequence is a rival if a small bonus for differing makes it win.
    second = _viterbi(list(map(_with_bonus, scores, blocks, best)), costs)

    def layer(block: Block, state: int) -> int | None:
        return state if state < len(block.layers) else None

    return [
        LayerChoice(block, layer(block, state), is_fixed, layer(block, other) if other != state else None)
        for block, state, is_fixed, other in zip(blocks, best, fixed[first:], second, strict=True)
    ]


def _fixed(blocks: list[Block]) -> list[Array]:
    """Which of each block's trajectories are fixed to the camera, by the evidence of their whole lives."""
    _, index = np.unique(np.concatenate([block.ids for block in blocks]), return_inverse=True)
    evidence = np.bincount(index, np.concatenate([block.fixed_evidence * block.duration for block in blocks]))
    return np.split(evidence[index] > 0, np.cumsum([len(block.ids) for block in blocks[:-1]], dtype=int))


def _free_members(block: Block, fixed: Array) -> Array:
    """(layers, m) weights without what is fixed to the camera. A mostly fixed layer loses most of the rest too."""
    free = block.members * ~fixed
    return free * np.square(free.sum(axis=1) / (block.members.sum(axis=1) + 1e-9))[:, None]


def _drifts(blocks: list[Block], weights: list[Array], outliers: list[Array]) -> list[Array]:
    """How fast each layer crosses the picture, in pixels a second, on average over the blocks that it lasts."""
    durations = [np.full(len(members), block.duration) for block, members in zip(blocks, weights, strict=True)]
    travels = [
        block.duration * (members @ block.travel) / (members @ block.seconds + 1e-9)
        for block, members in zip(blocks, weights, strict=True)
    ]
    links = [(shares < transitions.OUTLIER_SHARES[0]).astype(float) for shares in outliers]
    fadings = [np.exp(-block.duration / DRIFT_SECONDS) for block in blocks]

    def with_other_blocks(own: list[Array]) -> list[Array]:
        before = _carried(own, links, fadings)
        after = _carried(own[::-1], [link.T for link in links[::-1]], fadings[::-1])[::-1]
        return [earlier + here + later for earlier, here, later in zip(before, own, after, strict=True)]

    totals = zip(with_other_blocks(travels), with_other_blocks(durations), strict=True)
    return [np.abs(travel) / (seconds + 1e-9) for travel, seconds in totals]


def _carried(values: list[Array], links: list[Array], fadings: list[float]) -> list[Array]:
    """For each block's layers, the fading sum of the values of the earlier layers that go on as them.

    A link is (layers, next layers), and is 1 where one goes on as the other. Where several do, their mean is taken.
    """
    carried = [np.zeros_like(values[0])]
    for value, link, fading in zip(values[:-1], links, fadings[1:], strict=True):
        predecessors = link.sum(axis=0).clip(1)
        carried.append(fading * ((carried[-1] + value) @ link) / predecessors)
    return carried


def _merits(block: Block, weights: Array, speeds: Array) -> Array:
    """How much each layer looks like a background."""
    extents = np.array([extent_score(row, block.positions) for row in weights])
    heights = -weights @ block.positions.imag / (weights.sum(axis=1) + 1e-9)
    drifts = speeds**2 / (speeds**2 + DRIFT_PX_PER_SECOND**2)
    is_still = np.array([layer.speed < STILL_PX / 2 for layer in block.layers])
    return extents + HEIGHT_GAIN * heights - DRIFT_COST * drifts + TRIPOD_GAIN * is_still


def _scores(merits: Array, best_in_shot: float) -> Array:
    """The score of each layer, followed by that of a hidden background."""
    if not len(merits):
        return np.zeros(1)
    least, most = HIDDEN_COSTS
    hidden_cost = max(most - (best_in_shot - merits.max()), least) + RIVAL_MARGIN / 2
    return np.append((merits - merits.max()).clip(-most), -hidden_cost)


def _with_bonus(scores: Array, block: Block, state: int) -> Array:
    if state == len(block.layers):
        return scores
    return scores + RIVAL_MARGIN * block.duration * np.append(transitions.outlier_shares(block)[:, state], 0)


def _viterbi(scores: list[Array], costs: list[Array]) -> list[int]:
    """The states with the greatest sum of scores, less the costs of the transitions into them."""
    totals, origins = np.zeros(1), []
    for score, cost in zip(scores, costs, strict=True):
        arrivals = totals[:, None] - cost
        origins.append(arrivals.argmax(axis=0))
        totals = arrivals.max(axis=0) + score
    states = [int(totals.argmax())]
    for origin in origins[:0:-1]:
        states.append(int(origin[states[-1]]))
    return states[::-1]
