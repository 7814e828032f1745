"""The crop constraints of section 2.3. Each is a pair: its exact value, and its Jacobian at zero correction."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ... import geometry
from ...geometry import CORNERS, KEYSTONE_X, KEYSTONE_Y, SHEAR, STRETCH, ZOOM
from ...records.settings import Settings
from ...types import Array

# The other elements are already bounded by the corners and the sides.
ELEMENT_BOUNDS = {STRETCH: 0.06, SHEAR: 0.06, KEYSTONE_X: 0.25, KEYSTONE_Y: 0.25}
FIXED_ZOOM_BOUND = 0.03  # of a correction's zoom, where every shot is to be zoomed alike
HALVINGS = 24  # of the search for the share of a correction that fits: to a ten-thousandth of a pixel
NO_REACH = np.zeros((1, 2, 2))


def valid_pixels(quads: Array, reach: Array) -> Array:
    """(n, 8): how far out each corner may land, along x and along y. A large roll can carry it out at the far side."""
    return np.maximum(quads + reach[:, 1:], -quads - reach[:, :1]).reshape(-1, 8)


def valid_pixels_jacobian(window: Array) -> Array:
    return (geometry.point_jacobian(CORNERS * window) * CORNERS[:, :, None]).reshape(8, 8)


def side_lengths_jacobian(window: Array) -> Array:
    corners = geometry.point_jacobian(CORNERS * window)
    along = (np.roll(CORNERS, -1, axis=0) - CORNERS) / 2
    return np.einsum("ki,kij->kj", along, np.roll(corners, -1, axis=0) - corners)


def area_jacobian(window: Array) -> Array:
    # A corner that moves outwards along one axis sweeps a triangle whose base is the side along the other.
    return np.einsum("ki,kij->j", CORNERS * window[::-1], geometry.point_jacobian(CORNERS * window))[None]


def element_bounds(settings: Settings) -> tuple[Array, Array]:
    """Rows and limits of lb <= p <= ub."""
    d, zoom_is_fixed = geometry.MODEL_SIZES[settings.model], settings.fixed_zoom or not settings.upscale
    bounds = ELEMENT_BOUNDS | ({ZOOM: FIXED_ZOOM_BOUND} if zoom_is_fixed else {})
    elements = [element for element in bounds if element < d]
    rows = np.eye(d)[elements]
    return np.vstack([rows, -rows]), np.tile([bounds[element] for element in elements], 2)


@dataclass(frozen=True)
class Path:
    """A solution: how the window is scaled on each frame, and then corrected."""

    p: Array  # (n, d)
    scale: Array  # (n,)

    def matrices(self, frames: slice = slice(None)) -> Array:
        matrices = geometry.exp(self.p[frames])
        matrices[:, :, :2] *= self.scale[frames, None, None]
        return matrices


@dataclass(frozen=True)
class Crop:
    """What the corrected window must stay within and must cover. All are half-sizes, in unit coordinates."""

    window: Array  # before correction
    outer: Array  # the picture, and any border that may be filled
    inner: Array  # the least that may be kept

    def quads(self, corrections: Array) -> Array:
        """(n, 4, 2): the window's corners under (n, 3, 3) corrections."""
        return geometry.apply(corrections, CORNERS * self.window)

    def excess(self, corrections: Array, reach: Array = NO_REACH) -> Array:
        """(n, 13), exact: valid pixels, side lengths, area. A frame keeps the promise if none is above zero.

        `reach` is `Shot.reach`. The warp can bring two points closer by no more than its range.
        """
        quads = self.quads(corrections)
        least = 2 * self.inner + np.linalg.norm(reach[:, 1] - reach[:, 0], axis=1, keepdims=True)
        return np.hstack(
            [
                valid_pixels(quads, reach) - np.tile(self.outer, 4),
                np.tile(least, 2) - geometry.quad_sides(quads),
                (least.prod(axis=1) - geometry.quad_area(quads))[:, None],
            ]
        )

    @cached_property
    def jacobian(self) -> Array:
        """(13, 8): of `excess`."""
        window = self.window
        return np.vstack([valid_pixels_jacobian(window), -side_lengths_jacobian(window), -area_jacobian(window)])

    def scales(self, reach: Array) -> tuple[Array, Array]:
        """(n,) the least and the most that the window can be scaled by, and keep the promise with no correction."""
        least = self.inner + np.linalg.norm(reach[:, 1] - reach[:, 0], axis=1, keepdims=True) / 2
        most = self.outer - np.abs(reach).max(axis=1)
        return (least / self.window).max(axis=1), (most / self.window).min(axis=1)

    def enforce(self, path: Path, reach: Array) -> Path:
        """The path with each correction shrunk towards zero, which always fits, until its exact matrix fits."""
        p, scale = path.p, path.scale
        if (scale != 1).any():
            scale = scale.clip(*self.scales(reach))

        def fits(candidates: Array, which: Array | slice) -> Array:
            return (self.excess(Path(candidates, scale[which]).matrices(), reach[which]) <= 1e-12).all(axis=1)

        broken = ~fits(p, slice(None))
        if not broken.any():
            return Path(p, scale)
        p, share = p.copy(), np.zeros((int(broken.sum()), 1))
        for halving in range(1, HALVINGS + 1):
            trial = share + 0.5**halving
            share = np.where(fits(trial * p[broken], broken)[:, None], trial, share)
        p[broken] *= share
        return Path(p, scale)
