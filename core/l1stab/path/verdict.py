"""Saying where the stabilizing did not work, and what to try."""

import numpy as np

from ..errors import warn
from ..hints import Array
from ..records.direction import runs
from ..records.motion import Motion
from .measures import SURE, Shake, smoothed
from .shot import Shot

BRIEF = 0.5  # seconds. A shorter gap in the measuring, such as a flash or a whip pan, is bridged unseen
SPAN = 75.0  # thirtieths of a second over which the shake that stays is judged
MUCH, MUCH_OF_CALMEST = 0.5, 0.25  # of the shake before: over the whole picture, and where it is calmest
VISIBLE = 1.3e-3  # half-widths per frame² from which shake catches the eye: 1.25 px at 1080p
LIMITED = 0.25  # the share of a stretch's frames at the crop's limit from which the crop is to blame
ASKED = 0.5  # the strength below which the user wants the shake to stay
MOST_NAMED = 5  # stretches in one message


def stays_shaky(shot: Shot, shake: Shake, confidence: Array) -> Array:
    """(n,) where much of a visible shake stays, and not just on a subject that moves by itself."""
    measured = np.where(confidence[:, None] >= SURE, 1, np.nan)
    before, after = smoothed(shake.mean * measured, shot, SPAN).T
    calm_before, calm_after = smoothed(shake.calmest * measured, shot, SPAN).T
    visible = VISIBLE / shot.durations.clip(max=1) ** 2
    is_much = (after > MUCH * before) & (calm_after > MUCH_OF_CALMEST * calm_before)
    return is_much & (np.minimum(after, calm_before / 2) > visible) & (shot.strength >= ASKED)


def tell(motion: Motion, eased: Array, shaky: Array, limited: Array) -> None:
    """Warn of each kind of failure once. The arrays have a flag for each frame."""
    unmeasured = _unmeasured(motion)
    if unmeasured.any():
        warn(
            f"The camera's motion could not be measured {_when(motion, unmeasured)}, so the shake stays there. "
            "Use a gyro log, or trim that part."
        )
    if eased.any():
        warn(
            f"Stabilizing would have added shake {_when(motion, eased)}, so that is left as it was. "
            "If something there moves on its own, have it ignored."
        )
    shaky = _lasting(motion, shaky & ~eased & ~unmeasured)
    if shaky.any():
        remedy = "Have any large subject ignored, or use a gyro log; parallax and blur cannot be undone."
        if limited[shaky].mean() > LIMITED:
            remedy = "It is too large for the crop; allow more."
        warn(f"Much of the shake stays {_when(motion, shaky)}. {remedy}")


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
    lasting = np.zeros_like(marked)
    for start, stop in runs(marked):
        lasting[start:stop] = motion.times[stop - 1] - motion.times[max(start - 1, 0)] >= BRIEF
    return lasting


def _when(motion: Motion, marked: Array) -> str:
    """Such as "at 1.0-2.5 s, 61.2-64.0 s"."""
    spans = [f"{motion.times[start]:.1f}-{motion.times[stop - 1]:.1f} s" for start, stop in runs(marked)]
    more = f" and in {len(spans) - MOST_NAMED} more stretches" if len(spans) > MOST_NAMED else ""
    return f"at {', '.join(spans[:MOST_NAMED])}{more}"
