"""Warning where the picture could not be levelled or framed as was asked."""

import math

import numpy as np

from ... import geometry
from ...notices import Notice
from ...records.motion import Motion
from ...records.settings import MOST_CROP_SHARE, Settings
from ...records.stretches import lasting, notice_at
from ...types import Array
from ..assembly import SolvedShot, cut_subjects, shown_windows
from ..composition import level
from ..shot import REFERENCE_RATE, Shot
from .failures import BRIEF_SECONDS

LEVEL_TOLERANCE_RADIANS = np.radians(0.5)  # A picture that leans by less than this gets no warning.
VISIBLE_OFFSET_SHARE = 0.01  # A window that moves by less than this share of its side is not seen to have moved.
VISIBLE_SIZE_RATIO = 1.1  # A picture whose size changes by less than this factor looks no softer.


def notices(motion: Motion, solved: list[SolvedShot], settings: Settings) -> list[Notice]:
    def noticed(flags: list[Array]) -> Array:
        marked = np.concatenate(flags)
        return marked if marked.all() else lasting(marked, motion.times, BRIEF_SECONDS)

    found, shots = [], [result.shot for result in solved]
    unknown = noticed([~shot.is_levelled for shot in shots])
    if settings.level and unknown.any() and motion.tilts is None:
        found.append(Notice("no_tilts", remedies=("analyse_again", "horizon")))
    elif settings.level and unknown.any():
        found.append(notice_at("unknown_tilt", unknown, motion.times, "horizon"))

    leaning = noticed([_lean(result) > LEVEL_TOLERANCE_RADIANS for result in solved])
    if leaning.any():
        needed = math.ceil(100 * max(_crop_to_level(shot, settings) for shot in shots)) / 100
        # A crop that would hold the turn alone may still be too small for the turn and the shake together.
        remedies = ["more_crop" if needed <= settings.crop else "enough_crop"] * (needed <= MOST_CROP_SHARE)
        found.append(notice_at("not_level", leaning, motion.times, *remedies, crop=needed))

    return found + _framing_notices(motion, solved, settings)


def _framing_notices(motion: Motion, solved: list[SolvedShot], settings: Settings) -> list[Notice]:
    found, shots = [], [result.shot for result in solved]
    lengths = [len(shot) for shot in shots]
    if settings.offset:
        asked = np.abs(settings.offset)
        least = np.minimum(asked / 2, VISIBLE_OFFSET_SHARE)
        stuck = np.concatenate([(np.abs(shot.offset) < least * 2 * shot.widest).any(axis=1) for shot in shots])
        lacks_crop = any((np.abs(shot.rest) < least * 2 * shot.widest).any() for shot in shots)
        if stuck.any():  # If the crop is not to blame, then the subject fills the window.
            found.append(notice_at("no_room_to_offset", stuck, motion.times, *["more_crop"] * lacks_crop))
    if not settings.aspect:
        return found

    windows = shown_windows(solved, settings)[0]
    too_large = np.concatenate([cut_subjects(*pair)[1] for pair in zip(solved, windows, strict=True)])
    if too_large.any():
        remedies = ["less_crop", "nearer_shape"]
        found.append(notice_at("subject_too_large", too_large, motion.times, *remedies, aspect=str(settings.aspect)))

    heights_px = np.array([shot.view[1] * (shot.half_size / shot.view).min() / shot.pixel_size[1] for shot in shots])
    ratios = heights_px.max() / heights_px
    is_small = np.repeat(ratios > VISIBLE_SIZE_RATIO, lengths)
    if is_small.any():
        kind, remedies = ("shot_enlarged", []) if settings.upscale else ("output_shrunk", ["upscale", "trim"])
        found.append(notice_at(kind, is_small, motion.times, *remedies, ratio=round(float(ratios.max()), 1)))
    return found


def _lean(solved: SolvedShot) -> Array:
    """(n,) The radians by which a level line through the output's centre leans, or NaN where it is not levelled."""
    shot = solved.shot
    if not shot.is_levelled.any():
        return shot.tilt
    left, right = geometry.apply(solved.path.matrices(), np.outer([-1, 1], [shot.view[0], 0])).transpose(1, 2, 0)
    turn = np.arctan2(*(right - left)[::-1])
    return np.abs(shot.moving_average((shot.tilt - turn)[:, None], REFERENCE_RATE)[:, 0])


def _crop_to_level(shot: Shot, settings: Settings) -> float:
    outer = shot.half_size * (1 + 2 * settings.fill)
    return float(level.crop_for_turn(np.nan_to_num(shot.lasting_tilt), shot.view, outer).max())
