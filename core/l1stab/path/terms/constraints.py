"""The constraints on each frame's correction: the element bounds (section 2.2) and the crop constraints (section 2.3).

Each crop constraint has a function for its exact excess, which must not be above zero, and one for the Jacobian of the
constrained quantity at zero correction. `quads` are the (n, 4, 2) corners of the corrected crop window.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ... import geometry
from ...geometry import CORNERS, KEYSTONE_X, KEYSTONE_Y, SHEAR, STRETCH, ZOOM
from ...records.settings import Settings
from ...types import Array

# These coordinates of p may be at most this large. The crop constraints already bound the others.
ELEMENT_BOUNDS = {STRETCH: 0.06, SHEAR: 0.06, KEYSTONE_X: 0.25, KEYSTONE_Y: 0.25}
FIXED_ZOOM_BOUND = 0.03  # This bounds a correction's zoom too, where every shot is to be zoomed alike.
NEGLIGIBLE_SHARE = 1e-4  # A crop of this share of a side is a fifth of a pixel at 1080p.
BISECTIONS = 24  # This many find the share of a correction that fits to a ten-thousandth of a pixel.
EASE_FRAMES = 6  # What has to be reduced on one frame fades over this many frames on each side.
EASING_ATTEMPTS = 3  # Easing a frame's neighbours can break their constraints in turn, though seldom twice.
SAFE_ROOM_SHARE = 0.8  # A shift within this share of its room leaves enough for a part of the rest of a correction.
NO_WOBBLE = np.zeros((1, 2, 2))  # These are the `Shot.wobble_bounds` of frames that are not dewobbled.
# A window of another shape has room to roll much further than the crop would let a whole one, and would then lean.
RESHAPED_ROLL_BOUND_RADIANS = 0.08
# It would also be stretched and sheared as far as it may, to hold a lock or a subject a little longer.
RESHAPED_BOUNDS = {STRETCH: 0.025, SHEAR: 0.025}


def valid_pixels(quads: Array, outer: Array, wobble_bounds: Array = NO_WOBBLE) -> Array:
    """The valid-pixel constraints (section 2.3): (n, 8) how far each corner lies beyond `outer`, along x and along y.

    `outer` has a limit for each of those eight. Both sides are tested, since a large roll can carry a corner out
    through the opposite side.
    """
    return np.maximum(quads + wobble_bounds[:, 1:], -quads - wobble_bounds[:, :1]).reshape(-1, 8) - outer


def valid_pixels_jacobian(window: Array) -> Array:
    """The (8, 8) Jacobian of the corners' outward positions, for a window of this half-size."""
    return (geometry.point_jacobian(CORNERS * window) * CORNERS[:, :, None]).reshape(8, 8)


def side_lengths(quads: Array, least_size: Array) -> Array:
    """The side-length constraints (section 2.3): (n, 4) how far each side falls short of the (n, 2) `least_size`."""
    return np.tile(least_size, 2) - geometry.quad_sides(quads)


def side_lengths_jacobian(window: Array) -> Array:
    """The (4, 8) Jacobian of the sides' lengths, for a window of this half-size."""
    corners = geometry.point_jacobian(CORNERS * window)
    along = (np.roll(CORNERS, -1, axis=0) - CORNERS) / 2
    return np.einsum("ki,kij->kj", along, np.roll(corners, -1, axis=0) - corners)


def area(quads: Array, least_size: Array) -> Array:
    """The area constraint (section 2.3): (n, 1) how far the area falls short of that of the (n, 2) `least_size`."""
    return (least_size.prod(axis=1) - geometry.quad_area(quads))[:, None]


def area_jacobian(window: Array) -> Array:
    """The (1, 8) Jacobian of the area, for a window of this half-size."""
    # A corner that moves outwards along one axis sweeps a triangle whose base is the side along the other.
    return np.einsum("ki,kij->j", CORNERS * window[::-1], geometry.point_jacobian(CORNERS * window))[None]


def element_bounds(settings: Settings) -> tuple[Array, Array]:
    """The bounds lb <= p <= ub (section 2.2), as the (r, d) rows and (r,) limits of `rows @ p <= limits`."""
    d, zoom_is_fixed = geometry.MODEL_SIZES[settings.model], settings.fixed_zoom or not settings.upscale
    bounds = ELEMENT_BOUNDS | (RESHAPED_BOUNDS if settings.aspect else {})
    bounds |= {ZOOM: FIXED_ZOOM_BOUND} if zoom_is_fixed else {}
    if settings.aspect and not settings.level:
        bounds[geometry.ROLL] = RESHAPED_ROLL_BOUND_RADIANS
    elements = [element for element in bounds if element < d]
    rows = np.eye(d)[elements]
    return np.vstack([rows, -rows]), np.tile([bounds[element] for element in elements], 2)


@dataclass(frozen=True)
class CameraPath:
    """A solution for n frames. On each frame the crop window is first scaled, and then corrected."""

    p: Array  # (n, d) The logarithms of the corrections.
    scale: Array  # (n,) The factors by which the adaptive zoom scales the crop window.

    def matrices(self, frames: slice = slice(None)) -> Array:
        """The (k, 3, 3) homographies that scale and correct the crop window on these frames."""
        matrices = geometry.exp(self.p[frames])
        matrices[:, :, :2] *= self.scale[frames, None, None]
        return matrices


@dataclass(frozen=True)
class Crop:
    """The crop window, and the bounds on it once it is corrected. Each is the (2,) half-size of a centred rectangle."""

    window: Array  # The crop window before correction.
    outer: Array  # What the window must stay within: the picture, and any border that may be filled.
    inner: Array  # The least size to which the window may shrink.

    def quads(self, corrections: Array) -> Array:
        """The (n, 4, 2) corners of the window under (n, 3, 3) corrections."""
        return geometry.apply(corrections, CORNERS * self.window)

    def excess(self, corrections: Array, wobble_bounds: Array = NO_WOBBLE) -> Array:
        """The (n, 13) exact excesses of `valid_pixels`, `side_lengths` and `area`. A frame fits if none is above zero.

        `wobble_bounds` is as in `Shot`.
        """
        quads = self.quads(corrections)
        # Dewobbling can bring two points closer together by no more than the range of its shifts.
        least_size = 2 * self.inner + np.linalg.norm(wobble_bounds[:, 1] - wobble_bounds[:, 0], axis=1, keepdims=True)
        corners = valid_pixels(quads, np.tile(self.outer, 4), wobble_bounds)
        return np.hstack([corners, side_lengths(quads, least_size), area(quads, least_size)])

    @cached_property
    def jacobian(self) -> Array:
        """The (13, 8) Jacobian of `excess` at zero correction."""
        window = self.window
        return np.vstack([valid_pixels_jacobian(window), -side_lengths_jacobian(window), -area_jacobian(window)])

    def scales(self, wobble_bounds: Array) -> tuple[Array, Array]:
        """The (n,) least and (n,) largest scale at which the uncorrected window meets the constraints."""
        least = self.inner + np.linalg.norm(wobble_bounds[:, 1] - wobble_bounds[:, 0], axis=1, keepdims=True) / 2
        most = self.outer - np.abs(wobble_bounds).max(axis=1)
        return (least / self.window).max(axis=1), (most / self.window).min(axis=1)

    def enforce(self, path: CameraPath, wobble_bounds: Array) -> CameraPath:
        """The path, changed a little and smoothly around each frame that breaks the exact constraints.

        Each correction is moved towards a plain shift that keeps its framing. That shift meets the constraints, so this
        always succeeds.
        """
        scale = path.scale.clip(*self.scales(wobble_bounds)) if (path.scale != 1).any() else path.scale
        room = SAFE_ROOM_SHARE * (self.outer - self.window * scale[:, None] - np.abs(wobble_bounds).max(axis=1)).clip(0)
        safe = np.zeros_like(path.p)
        safe[:, :2] = path.p[:, :2].clip(-room, room)
        # The sides and the area gain their room from a zoom, which takes some of what the corners have left.
        if path.p.shape[1] > ZOOM:
            safe[:, ZOOM] = np.log1p((room / self.window).min(axis=1) * (1 - SAFE_ROOM_SHARE) / 2 / scale)

        def with_shares(shares: Array, which: Array | slice = slice(None)) -> CameraPath:
            return CameraPath(safe[which] + shares[:, None] * (path.p - safe)[which], scale[which])

        def fits(shares: Array, which: Array | slice = slice(None)) -> Array:
            return (self.excess(with_shares(shares, which).matrices(), wobble_bounds[which]) <= 1e-12).all(axis=1)

        shares = np.ones(len(scale))
        for attempt in range(EASING_ATTEMPTS + 1):
            broken = np.flatnonzero(~fits(shares))
            if not len(broken):
                break
            fitting, most = np.zeros(len(broken)), shares.copy()
            for halving in range(1, BISECTIONS + 1):
                trial = fitting + shares[broken] * 0.5**halving
                fitting = np.where(fits(trial, broken), trial, fitting)
            most[broken] = fitting
            shares = eased(most) if attempt < EASING_ATTEMPTS else most
        return with_shares(shares) if (shares < 1).any() else CameraPath(path.p, scale)


def eased(shares: Array) -> Array:
    """(n,) shares that change smoothly, and nowhere exceed these. They are a moving average of a moving minimum."""
    lowest = sliding_window_view(np.pad(shares, 2 * EASE_FRAMES, mode="edge"), 2 * EASE_FRAMES + 1).min(axis=1)
    bell = np.hanning(2 * EASE_FRAMES + 3)[1:-1]
    return np.minimum(1 - np.convolve(1 - lowest, bell / bell.sum(), "valid"), shares)
