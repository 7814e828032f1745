"""Groups of trails that move as one rigid picture, found over a second and not pair by pair.

One homography can explain land and cloud roughly, as a roll or a shear. Averaged over a second, the noise falls far
below their drift, and no such compromise survives. Speeds are in pixels a thirtieth of a second.
"""

from dataclasses import dataclass

import numpy as np

from ..hints import Array
from .trails import Trails, clipped

DRIFT = 0.04  # mean velocity by which a member may leave its layer: about a pixel a second
JITTER = 0.2  # its mean speed against the layer, which is mostly tracking noise
DRIFT_SHARE, JITTER_SHARE = 0.015, 0.04  # of the picture's own speed, added for lens distortion and rolling shutter
OUTLIER = 4.0  # times the allowed jitter, to which single misses are clipped
HYPOTHESES, VOTERS = 24, 120  # pairs of trails that are tried, and trails that judge each
LEVER = 30.0  # pixels between two trails below which they say little of roll and zoom
WHOLENESS = 8  # the power of its share of moves by which a trail is picked, since a gap in either spoils that move
REFITS = 2  # after which the members hardly change
RIDGE = np.array([1e-6, 1e-2, 1.0, 1.0, 1.0])  # in trails: holds a narrow layer's stretch, shear and keystone at none
MOST_LAYERS = 3  # ground, sky and a subject
TAKEN = 2.0  # the distance from a layer within which a trail is not free to start another
LEAST_SHARE = 0.1  # of all trails, for a layer
_DRAWS = np.random.default_rng(0).random((2, HYPOTHESES))  # fixed, so that results repeat


@dataclass(frozen=True)
class Layer:
    distances: Array  # (k,) each trail's from the layer, where 1 is as far as a member may be
    members: Array  # (k,) from 0 to 1
    moves: Array  # (t, 2) at the middle of the picture, and their change from pixel to pixel

    @property
    def share(self) -> float:
        return float(self.members.mean())


class LayerFinder:
    def __init__(self, trails: Trails, eligible: Array) -> None:
        self._trails, self._eligible = trails, eligible.astype(np.float32)
        drift, speed = (np.median(np.abs(trails.mean(moves))[eligible]) for moves in (trails.moves, abs(trails.moves)))
        self._drift = float(DRIFT + DRIFT_SHARE * drift)
        self._jitter = float(JITTER + JITTER_SHARE * speed)
        self._radius = float(np.abs(trails.homes).max() + LEVER)
        z = trails.places / np.float32(self._radius)
        # Shift; roll and zoom; stretch and shear; and the two terms that make up a keystone.
        self._terms = np.stack([np.ones_like(z), z, z.conj(), z * z, z * z.conj()], axis=1)

    def layers(self) -> list[Layer]:
        """The largest first. The first is given however small it is."""
        found: list[Layer] = []
        free = self._eligible
        while len(found) < MOST_LAYERS and (not found or free.mean() >= LEAST_SHARE):
            layer = self.fitted(self._best_guess(free), free)
            if found and layer.share < LEAST_SHARE:
                break
            found.append(layer)
            free = free * (layer.distances > TAKEN)
        return found

    def fitted(self, members: Array, free: Array) -> Layer:
        """The layer that least squares find, move by move, from a guess at its members."""
        trails, terms = self._trails, self._terms
        counts = trails.seen.astype(np.float32)
        for _ in range(REFITS):
            weighted = terms.conj() * (counts * members)[:, None].astype(np.float32)
            normal = weighted @ terms.transpose(0, 2, 1) + np.diag(RIDGE)
            amounts = np.linalg.solve(normal, weighted @ trails.moves[..., None]).astype(np.complex64)
            misses = trails.moves - (amounts.transpose(0, 2, 1) @ terms)[:, 0]
            distances = self._distances(misses, slice(None))
            members = free * _membership(distances)
            counts = trails.seen / (1 + (np.abs(misses) / (OUTLIER * self._jitter)) ** 2)
        return Layer(distances, members, amounts[:, :2, 0] / [1, self._radius])

    def _best_guess(self, free: Array) -> Array:
        """RANSAC: the members of the best of the similarities that two trails give."""
        trails = self._trails
        chances = np.cumsum(free * trails.seen.mean(axis=0) ** WHOLENESS)
        first, second = np.searchsorted(chances, _DRAWS * chances[-1])
        span = trails.places[:, first] - trails.places[:, second]
        gradient = (trails.moves[:, first] - trails.moves[:, second]) * span.conj() / (np.abs(span) ** 2 + LEVER**2)
        shift = trails.moves[:, first] - gradient * trails.places[:, first]

        def members(which: Array | slice, voters: Array | slice) -> Array:
            expected = shift.T[which, :, None] + gradient.T[which, :, None] * trails.places[:, voters]
            # Two trails carry their own noise, so they are allowed twice as much.
            return free[voters] * _membership(self._distances(trails.moves[:, voters] - expected, voters) / 2)

        voters = np.flatnonzero(free)
        best = int(members(slice(None), voters[:: 1 + len(voters) // VOTERS]).sum(axis=1).argmax())
        return members(slice(best, best + 1), slice(None))[0]

    def _distances(self, misses: Array, which: Array | slice) -> Array:
        """(..., t, k) misses of some trails to (..., k)."""
        seen = self._trails.seen[:, which]
        misses = clipped(misses, OUTLIER * self._jitter) * seen
        drift, jitter = np.abs(misses.sum(axis=-2)), np.abs(misses).sum(axis=-2)
        return np.hypot(drift / self._drift, jitter / self._jitter) / seen.sum(axis=0)


def _membership(distances: Array) -> Array:
    return 1 / (1 + distances**4)
