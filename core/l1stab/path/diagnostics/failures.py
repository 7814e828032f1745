"""Warning of where the stabilizing did not work, and of what to try."""

import numpy as np

from ...errors import warn
from ...records.direction import lasting, name_times, runs
from ...records.motion import MEASURED_CONFIDENCE, Motion
from ...types import Array
from ..assembly import SolvedShot
from ..terms.overhang import hazy_share
from . import guard

BRIEF_SECONDS = 0.5  # A shorter failure, such as at a flash or a whip pan, goes unnoticed and gets no warning.
VISIBLE_HAZE_SHARE = 0.06  # When this much of the picture is hard to fill, about a third of that comes out blurred.
SHAKE_THIRTIETHS = 75.0  # The remaining shake is averaged over this time.
MUCH_SHAKE_SHARE = 0.5  # Much of the shake stays if more than this share of it does, over the whole picture.
MUCH_CALMEST_SHAKE_SHARE = 0.25  # More than this share must also stay where the picture is calmest.
VISIBLE_SHAKE = 1.3e-3  # Shake catches the eye from this many half-widths per frame², which is 1.25 px at 1080p.
LIMITED_SHARE = 0.25  # The crop is to blame if more than this share of the shaky frames are at its limit.
MIN_WARNED_STRENGTH = 0.5  # Below this strength, the user wants the shake to stay.
SLIP_HALF_WIDTHS_PER_SECOND = 0.005  # This is 5 px/s at 1080p, and a few times what the features' noise gives.
# Two choices of the background that differ by less than this share of the long side give much the same path.
AMBIGUITY_SHARE = 0.02

NAME_AN_ANCHOR = "give an anchor on what should stand still"


def warn_of_failures(motion: Motion, solved: list[SolvedShot], limited: Array) -> None:
    """Warn once of each kind of failure. `limited` is as in `Plan`."""
    unmeasured = _unmeasured(motion)
    if unmeasured.any():
        warn(
            f"The camera's motion could not be measured {_when(motion, unmeasured)}, so the shake stays there. "
            "Use a gyro log, or trim that part."
        )
    ambiguous = _ambiguous(motion) & np.concatenate([result.shot.strength > 0 for result in solved])
    if ambiguous.any():
        warn(
            f"Two parts of the picture move differently {_when(motion, ambiguous)}, and either could be the "
            f"background. If the wrong one is steady, {NAME_AN_ANCHOR}."
        )
    unstabilized = np.concatenate([result.unstabilized for result in solved])
    if unstabilized.any():
        warn(
            f"Stabilizing would have added shake {_when(motion, unstabilized)}, so that is left as it was. "
            f"If something there moves on its own, have it ignored, or {NAME_AN_ANCHOR}."
        )
    explained = unstabilized | unmeasured
    slipping = _lasting(motion, np.concatenate([_lock_slips(result) for result in solved]) & ~explained)
    if slipping.any():
        first = "Allow more crop" if limited[slipping].any() else "Lock only where the camera holds"
        warn(f"The lock did not hold {_when(motion, slipping)}, and the view moves. {first}, or {NAME_AN_ANCHOR}.")
    drifting = np.concatenate([guard.adds_drift(result.shot, result.drift) for result in solved])
    drifting = _lasting(motion, drifting & ~explained & ~slipping)
    if drifting.any():
        warn(f"Stabilizing adds drift or tilt {_when(motion, drifting)}. Lower the strength, or {NAME_AN_ANCHOR}.")
    shaky = _lasting(motion, np.concatenate([_stays_shaky(result, motion) for result in solved]) & ~explained)
    if shaky.any():
        remedy = f"Have any large subject ignored, use a gyro log, or {NAME_AN_ANCHOR}. Parallax and blur stay."
        if limited[shaky].mean() > LIMITED_SHARE:
            remedy = "It is too large for the crop; allow more."
        warn(f"Much of the shake stays {_when(motion, shaky)}. {remedy}")


def warn_of_haze(motion: Motion, solved: list[SolvedShot]) -> None:
    """Warn where a border that is filled from other frames will be visibly blurred."""
    shares = [hazy_share(result.shot, result.crop.quads(result.path.matrices())) for result in solved]
    hazy = lasting(np.concatenate(shares) > VISIBLE_HAZE_SHARE, motion.times, BRIEF_SECONDS)
    if hazy.any():
        warn(
            f"The filled border is blurred {name_times(hazy, motion.times)}, where no other frame shows what lies "
            "beyond the edge. Lower the fill, or allow some crop."
        )


def _stays_shaky(solved: SolvedShot, motion: Motion) -> Array:
    """(n,) Whether much of a visible shake stays, and not only on a subject that moves by itself."""
    shot, shake = solved.shot, solved.shake
    measured = np.where(motion.confidence[shot.frames, None] >= MEASURED_CONFIDENCE, 1, np.nan)
    before, after = shot.moving_average(shake.mean * measured, SHAKE_THIRTIETHS).T
    calm_before, calm_after = shot.moving_average(shake.calmest * measured, SHAKE_THIRTIETHS).T
    visible = VISIBLE_SHAKE / shot.durations.clip(max=1) ** 2
    is_much = (after > MUCH_SHAKE_SHARE * before) & (calm_after > MUCH_CALMEST_SHAKE_SHARE * calm_before)
    return is_much & (np.minimum(after, calm_before / 2) > visible) & (shot.strength >= MIN_WARNED_STRENGTH)


def _lock_slips(solved: SolvedShot) -> Array:
    """(n,) Whether the view moves on each frame that was to be locked."""
    return solved.unlocked | ((solved.drift.locked_speed > SLIP_HALF_WIDTHS_PER_SECOND) & ~solved.shot.has_subject)


def _ambiguous(motion: Motion) -> Array:
    """(n,) Whether each frame is in a stretch where another likely background would give a visibly different path."""
    ambiguous = np.zeros(len(motion), bool)
    for start, stop in runs(motion.ambiguity > 0):
        ambiguous[start:stop] = motion.ambiguity[start:stop].sum() > AMBIGUITY_SHARE * max(motion.size)
    return _lasting(motion, ambiguous)


def _unmeasured(motion: Motion) -> Array:
    """(n,) Whether each frame is in a stretch whose motion could not be measured.

    Gaps in a gyro log do not count, since they have their own warning. Nor do featureless frames at the ends of a shot,
    since a fade does no harm.
    """
    doubtful = (motion.confidence < MEASURED_CONFIDENCE) & (not motion.calibration)
    if motion.features is not None:
        for shot in motion.shots:
            has_features = np.flatnonzero(motion.features[shot].any(axis=(1, 2)))
            if len(has_features):
                doubtful[shot][: has_features[0]] = doubtful[shot][has_features[-1] + 1 :] = False
    return _lasting(motion, doubtful)


def _lasting(motion: Motion, marked: Array) -> Array:
    return lasting(marked, motion.times, BRIEF_SECONDS)


def _when(motion: Motion, marked: Array) -> str:
    return name_times(marked, motion.times)
