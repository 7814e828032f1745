"""Taking samples to 8-bit levels, in which the thresholds of the analysis, the border and the deblurring are given.

Integers have a white. Floats do not: they may be linear light at any exposure. So their curve is measured from the
picture, and the same picture gives the same levels at any gain.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np

from ..types import Array

WHITE_LEVELS = 255.0
PROBE_COUNT = 48  # A picture is measured at about this many places along each side.
BRIGHT_QUANTILE = 0.99  # Only lamps and glints are brighter than this share of a picture.
BRIGHT_LEVELS = 230.0  # That quantile gets this level, and the median gets half of it, as in well exposed video.
# The median is taken to be at least this many times the usual difference between neighbours. Otherwise the noise of a
# night sky would be raised until it passed for detail.
LEAST_MIDDLE_NOISES = 16.0
LEAST_MIDDLE_SHARE = 1 / 256  # It is also at least this share of the bright quantile, which is eight stops.
LEAST_BEND = 0.01  # A curve that bends so little up to the bright quantile is as good as straight.
SHOULDER_LEVELS = 32.0  # Levels above white are compressed on this scale, so that a lamp cannot outweigh the rest.


class Tone(NamedTuple):
    """The curve `levels = gain * log(1 + samples / knee)`, mirrored below 0, with a shoulder above white.

    Without a knee it is a plain `gain`.
    """

    gain: float
    knee: float | None = None

    @staticmethod
    def of(picture: Array, white: float) -> "Tone":
        """The curve for a picture. It is measured if the picture has floats, and their `white` is the nominal 1."""
        if picture.dtype.kind != "f" or white != 1:
            return Tone(WHITE_LEVELS / white)
        rows, step = picture[:: max(len(picture) // PROBE_COUNT, 1)], max(picture.shape[1] // PROBE_COUNT, 1)
        samples, neighbours = _finite(rows[:, :-1:step]), _finite(rows[:, 1::step])
        is_lit = samples > 0  # Bars and empty parts say nothing of the exposure.
        if not is_lit.any():
            return Tone(WHITE_LEVELS)
        lit, noises = np.sort(samples[is_lit]), np.sort(np.abs(samples - neighbours)[is_lit])
        bright, half = float(lit[int(BRIGHT_QUANTILE * len(lit))]), len(lit) // 2
        middle = max(float(lit[half]), LEAST_MIDDLE_NOISES * float(noises[half]), LEAST_MIDDLE_SHARE * bright)
        bright = max(bright, (2 + LEAST_BEND) * middle)
        bend = bright / middle * (bright / middle - 2)  # This is `bright / knee`, if the median gets half the level.
        return Tone(BRIGHT_LEVELS / math.log1p(bend), bright / bend)

    def value(self, level: float) -> float:
        """The sample value that has this level, from 0 to white."""
        return level / self.gain if self.knee is None else self.knee * math.expm1(level / self.gain)

    def levels(self, samples: Array) -> Array:
        """The levels as new floats, which are not clipped. NaN and infinity count as 0."""
        if samples.dtype.kind == "f":
            samples = _finite(samples)
        if self.knee is None:
            return np.multiply(samples, np.float32(self.gain), dtype=np.float32)
        levels = np.log1p(np.abs(samples) / np.float32(self.knee)) * np.float32(self.gain)
        above = levels > WHITE_LEVELS
        levels[above] = WHITE_LEVELS + SHOULDER_LEVELS * np.log1p((levels[above] - WHITE_LEVELS) / SHOULDER_LEVELS)
        return np.copysign(levels, samples, out=levels)

    def bytes(self, samples: Array) -> Array:
        """The levels of a 2-D array, rounded and clipped to 8 bits."""
        if samples.dtype not in (np.uint8, np.uint16):
            return cv2.convertScaleAbs(self.levels(samples).clip(0, WHITE_LEVELS))
        return (
            samples if samples.dtype == np.uint8 and self.gain == 1 else cv2.convertScaleAbs(samples, alpha=self.gain)
        )

    def samples(self, levels: Array) -> Array:
        """The inverse of `levels`."""
        if self.knee is None:
            return levels / np.float32(self.gain)
        sizes = np.abs(levels)
        above = sizes > WHITE_LEVELS
        sizes[above] = WHITE_LEVELS + SHOULDER_LEVELS * np.expm1((sizes[above] - WHITE_LEVELS) / SHOULDER_LEVELS)
        return np.copysign(np.expm1(sizes / np.float32(self.gain)) * np.float32(self.knee), levels)


def _finite(samples: Array) -> Array:
    return np.where(np.isfinite(samples), samples, 0).astype(np.float32, copy=False)
