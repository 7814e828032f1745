"""Warning where the picture could not be levelled, or a subject does not fit the output's shape."""

import math

import numpy as np

from ...errors import warn
from ...records.direction import lasting, name_times
from ...records.motion import Motion
from ...records.settings import MOST_CROP_SHARE, Settings
from ..composition import level
from ..shot import Shot
from .failures import BRIEF_SECONDS

LEVEL_TOLERANCE_RADIANS = np.radians(0.5)  # A picture that leans by less than this gets no warning.


def warn_of_composition(motion: Motion, shots: list[Shot], settings: Settings) -> None:
    def noticed(flags: list[np.ndarray]) -> np.ndarray:
        marked = np.concatenate(flags)
        return marked if marked.all() else lasting(marked, motion.times, BRIEF_SECONDS)

    unknown = noticed([~shot.is_levelled for shot in shots])
    if settings.level and unknown.any() and motion.tilts is None:
        warn(
            "This motion does not say which way is up, so nothing is levelled. It is from a gyro, or from a release "
            "before 0.3, in which case it must be made again. Analyse the pictures again, or give a horizon."
        )
    elif settings.level and unknown.any():
        warn(
            f"The picture does not show clearly which way is up {name_times(unknown, motion.times)}, so it is not "
            "levelled there. Give a horizon: a line that should be level."
        )

    short = noticed([np.abs(shot.tilt - shot.turn) > LEVEL_TOLERANCE_RADIANS for shot in shots])
    if short.any():
        needed = max(_crop_to_level(shot, settings) for shot in shots)
        remedy = f"A crop of {math.ceil(100 * needed) / 100:g} would" if needed <= MOST_CROP_SHARE else "No crop would"
        warn(f"The crop cannot hold the whole turn to level {name_times(short, motion.times)}. {remedy}.")

    too_large = noticed([shot.is_subject_too_large for shot in shots])
    if too_large.any():
        warn(
            f"The subject is too large for a window of {settings.aspect} {name_times(too_large, motion.times)}, so it "
            "is centred there. Lower the crop, or choose a shape nearer the source's."
        )


def _crop_to_level(shot: Shot, settings: Settings) -> float:
    outer = shot.half_size * (1 + 2 * settings.fill)
    return float(level.crop_for_turn(np.nan_to_num(shot.lasting_tilt), shot.view, outer).max())
