"""Saying where the stabilizing did not work, and what to try."""

import numpy as np

from ...errors import warn
from ...records.direction import lasting, name_times, runs
from ...records.motion import SURE, Motion
from ...types import Array
from ..assembly import Solved
from . import guard

BRIEF = 0.5  # seconds. A shorter gap in the measuring, such as a flash or a whip pan, is bridged unseen
SPAN = 75.0  # thirtieths of a second over which the shake that stays is judged
MUCH, MUCH_OF_CALMEST = 0.5, 0.25  # of the shake before: over the whole picture, and where it is calmest
VISIBLE = 1.3e-3  # half-widths per frame² from which shake catches the eye: 1.25 px at 1080p
LIMITED = 0.25  # the share of a stretch's frames at the crop's limit from which the crop is to blame
ASKED = 0.5  # the strength below which the user wants the shake to stay
SLIPPING_LOCK = 0.005  # Half-widths a second. It is 5 px at 1080p, and a few times what the features' noise gives.
PARTING_SHARE = 0.02  # Of the long side. Two readings of a scene that part by less lead to much the same path.

NAME_AN_ANCHOR = "give an anchor on what should stand still"


def tell(motion: Motion, solved: list[Solved], limited: Array) -> None:
    """Warn of each kind of failure once. `limited` says for each frame whether the crop stops the correction."""
    unmeasured = _unmeasured(motion)
    if unmeasured.any():
        warn(
            f"The camera's motion could not be measured {_when(motion, unmeasured)}, so the shake stays there. "
            "Use a gyro log, or trim that part."
        )
    ambiguous = _ambiguous(motion) & np.concatenate([one.shot.strength > 0 for one in solved])
    if ambiguous.any():
        warn(
            f"Two parts of the picture move differently {_when(motion, ambiguous)}, and either could be the "
            f"background. If the wrong one is steady, {NAME_AN_ANCHOR}."
        )
    eased = np.concatenate([one.eased for one in solved])
    if eased.any():
        warn(
            f"Stabilizing would have added shake {_when(motion, eased)}, so that is left as it was. "
            f"If something there moves on its own, have it ignored, or {NAME_AN_ANCHOR}."
        )
    explained = eased | unmeasured
    slipping = _lasting(motion, np.concatenate([_lock_slips(one) for one in solved]) & ~explained)
    if slipping.any():
        first = "Allow more crop" if limited[slipping].any() else "Lock only where the camera holds"
        warn(f"The lock did not hold {_when(motion, slipping)}, and the view moves. {first}, or {NAME_AN_ANCHOR}.")
    drifting = np.concatenate([guard.adds_drift(one.shot, one.drift) for one in solved])
    drifting = _lasting(motion, drifting & ~explained & ~slipping)
    if drifting.any():
        warn(f"Stabilizing adds drift or tilt {_when(motion, drifting)}. Lower the strength, or {NAME_AN_ANCHOR}.")
    shaky = _lasting(motion, np.concatenate([_stays_shaky(one, motion) for one in solved]) & ~explained)
    if shaky.any():
        remedy = f"Have any large subject ignored, use a gyro log, or {NAME_AN_ANCHOR}. Parallax and blur stay."
        if limited[shaky].mean() > LIMITED:
            remedy = "It is too large for the crop; allow more."
        warn(f"Much of the shake stays {_when(motion, shaky)}. {remedy}")


def _stays_shaky(solved: Solved, motion: Motion) -> Array:
    """(n,) where much of a visible shake stays, and not just on a subject that moves by itself."""
    shot, shake = solved.shot, solved.shake
    measured = np.where(motion.confidence[shot.frames, None] >= SURE, 1, np.nan)
    before, after = shot.smoothed(shake.mean * measured, SPAN).T
    calm_before, calm_after = shot.smoothed(shake.calmest * measured, SPAN).T
    visible = VISIBLE / shot.durations.clip(max=1) ** 2
    is_much = (after > MUCH * before) & (calm_after > MUCH_OF_CALMEST * calm_before)
    return is_much & (np.minimum(after, calm_before / 2) > visible) & (shot.strength >= ASKED)


def _lock_slips(solved: Solved) -> Array:
    return solved.unlocked | ((solved.drift.locked_speed > SLIPPING_LOCK) & ~solved.shot.has_subject)


def _ambiguous(motion: Motion) -> Array:
    """The stretches in which another likely background parts visibly from the chosen one."""
    ambiguous = np.zeros(len(motion), bool)
    for start, stop in runs(motion.ambiguity > 0):
        ambiguous[start:stop] = motion.ambiguity[start:stop].sum() > PARTING_SHARE * max(motion.size)
    return _lasting(motion, ambiguous)


def _unmeasured(motion: Motion) -> Array:
    """A gyro's gaps have had their warning. A shot may fade from or to a picture with nothing in it, and no harm."""
    doubtful = (motion.confidence < SURE) & (not motion.calibration)
    if motion.features is not None:
        for shot in motion.shots:
            has_features = np.flatnonzero(motion.features[shot].any(axis=(1, 2)))
            if len(has_features):
                doubtful[shot][: has_features[0]] = doubtful[shot][has_features[-1] + 1 :] = False
    return _lasting(motion, doubtful)


def _lasting(motion: Motion, marked: Array) -> Array:
    return lasting(marked, motion.times, BRIEF)


def _when(motion: Motion, marked: Array) -> str:
    return name_times(marked, motion.times)
