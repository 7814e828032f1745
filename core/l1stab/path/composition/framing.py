"""Framing: the size and the window of an output of another shape."""

import numpy as np

from ...records.motion import Motion
from ...records.plan import SIZE_STEP_PX
from ...records.settings import Settings, aspect_ratio
from ...types import Array

# The solver needs this much room along both axes to move along one. It is two pixels at 1080p.
LEAST_CROP_SHARE = 2e-3
# A shape that leaves over less than this share of a side is the picture's own, but for rounding.
LEAST_SPARE_SHARE = 0.02


def output_size(motion: Motion, settings: Settings) -> Array | None:
    """(2,) the pixels of the largest window of the asked shape, or None if none is asked for.

    Shots with bars have less room than others, and are enlarged. Without upscaling, the window has to fit every shot.
    """
    ratio = aspect_ratio(settings.aspect)
    if ratio is None:
        return None
    ratio /= motion.pixel_aspect
    pictures = motion.areas[:, 2:]
    roomiest = np.minimum(pictures[:, 0] / ratio, pictures[:, 1]).argmax()
    picture = pictures[roomiest] if settings.upscale else pictures.min(axis=0)
    exact = np.minimum(picture, [picture[1] * ratio, picture[0] / ratio])
    size = motion.size - np.round((motion.size - exact) / SIZE_STEP_PX).astype(int) * SIZE_STEP_PX
    size -= SIZE_STEP_PX * (size > picture)
    return np.where(size < 2 * SIZE_STEP_PX, np.minimum(picture, 2 * SIZE_STEP_PX + size % SIZE_STEP_PX), size)


def can_only_slide(settings: Settings) -> bool:
    """Whether a window of another shape has no room but the length that is left over."""
    return bool(settings.aspect) and not settings.fill and settings.crop < LEAST_CROP_SHARE


def view(half_size: Array, pixel_size: Array, size: Array | None, upscale: bool) -> Array:
    """(2,) half of the uncropped window, in a shot whose picture has this `half_size`."""
    if size is None:
        return half_size
    own = size * pixel_size / 2
    return own * (half_size / own).min() if upscale else own


def narrowed(view: Array, half_size: Array) -> Array:
    """(2,) whether each axis is the one along which a window of this `view` has length to spare."""
    shares = view / half_size
    return (np.arange(2) == shares.argmin()) & (shares < 1 - LEAST_SPARE_SHARE)
