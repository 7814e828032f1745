"""Warning of where the stabilizing did not work, and of what to try."""

from collections.abc import Callable

import numpy as np

from ...geometry import ROLL
from ...notices import Notice
from ...records.motion import MEASURED_CONFIDENCE, Motion
from ...records.stretches import lasting, notice_at, runs
from ...types import Array
from ..assembly import SolvedShot
from ..shot import REFERENCE_RATE
from ..terms.overhang import hazy_share
from . import guard

BRIEF_SECONDS = 0.5  # A shorter failure, such as at a flash or a whip pan, goes unnoticed and gets no warning.
VISIBLE_HAZE_SHARE = 0.06  # When this much of the picture is hard to fill, about a third of that comes out blurred.
SHAKE_THIRTIETHS = 75.0  # The remaining shake is averaged over this time.
MUCH_SHAKE_SHARE = 0.5  # Much of the shake stays if more than this share of it does, over the whole picture.
MUCH_CALMEST_SHAKE_SHARE = 0.25  # More than this share must also stay where the picture is calmest.
VISIBLE_SHAKE = 1.3e-3  # Shake catches the eye from this many half-widths per frame², which is 1.25 px at 1080p.
# A deliberate move's own acceleration is not shake. It varies over the picture, up to this many times its mean.
MEANT_ACCELERATION_RATIO = 1.5
LIMITED_SHARE = 0.25  # The crop is to blame if more than this share of the shaky frames are at its limit.
MIN_WARNED_STRENGTH = 0.5  # Below this strength, the user wants the shake to stay.
# A locked view moves once it is faster than this, which is 1.5 px/s at 1080p. The solver lets it creep at half of that.
SLIP_HALF_WIDTHS_PER_SECOND = 0.0015
SLIP_THIRTIETHS = 8.0  # That speed is averaged over this time.
VISIBLE_SLIP_HALF_WIDTHS = 0.005  # A view that moves further than this in one go, 5 px at 1080p, is seen to move.
# Two choices of the background that part by less than this, 2% of the long side, give much the same path.
AMBIGUITY_HALF_WIDTHS = 0.04
HOLDING_SIGMA_THIRTIETHS = 15.0  # A Gaussian of this width leaves the part of a correction that is not against shake.
SEEN_CHANGE_SHARE = 0.35  # In a picture that moves anyway, a smaller change than this share of its travel is not seen.
PARTING_RATIO = 1.25  # The near and far things of a walk part by up to the picture's travel. A subject parts by more.
AMBIGUOUS_SECONDS = 1.5  # In a shorter time, a wrong background cannot lead the path astray.


def notices(motion: Motion, solved: list[SolvedShot], limited: Array) -> list[Notice]:
    """At most one notice of each kind of failure. `limited` is as in `Plan`."""
    found = []
    already_given = {"anchor": motion.anchored.any(), "gyro": bool(motion.calibration)}

    def note(kind: str, marked: Array, *remedies: str) -> None:
        if marked.any():
            found.append(notice_at(kind, marked, motion.times, *(r for r in remedies if not already_given.get(r))))

    def joined(flags: Callable[[SolvedShot], Array]) -> Array:
        return np.concatenate([flags(result) for result in solved])

    unmeasured, unstabilized = _unmeasured(motion), joined(lambda result: result.unstabilized)
    note("unmeasured", unmeasured, "gyro", "trim")
    note(
        "ambiguous",
        lasting(joined(lambda result: _ambiguous(result, motion)), motion.times, AMBIGUOUS_SECONDS),
        "anchor",
    )
    note("left_alone", unstabilized, "ignore", "anchor")
    explained = unstabilized | unmeasured
    slipping = joined(_lock_slips) & ~unmeasured
    keeps_subject = joined(lambda result: np.isfinite(result.shot.keep).any(axis=(1, 2)))
    if limited[slipping].any():
        note("lock_slips", slipping, "more_crop", "shorter_lock")
    else:
        note("lock_slips", slipping, "lock_or_keep" if keeps_subject[slipping].any() else "shorter_lock", "anchor")
    drifting = joined(lambda result: guard.adds_drift(result.shot, result.drift))
    note("drift", _lasting(motion, drifting & ~explained & ~slipping), "less_strength", "anchor")
    shaky = _lasting(motion, joined(_stays_shaky) & ~explained)
    if shaky.any() and limited[shaky].mean() > LIMITED_SHARE:
        note("shaky_at_limit", shaky, "more_crop")
    else:
        note("shaky", shaky, "ignore", "gyro", "anchor")
    return found


def hazy_border(motion: Motion, solved: list[SolvedShot]) -> list[Notice]:
    """A notice, if a border that is filled from other frames will be visibly blurred."""
    shares = [hazy_share(result.shot, result.crop.quads(result.path.matrices())) for result in solved]
    hazy = _lasting(motion, np.concatenate(shares) > VISIBLE_HAZE_SHARE)
    return [notice_at("hazy_border", hazy, motion.times, "less_fill", "some_crop")] if hazy.any() else []


def _stays_shaky(solved: SolvedShot) -> Array:
    """(n,) Whether much of a visible shake stays, and not only on a subject that moves by itself."""
    shot, shake = solved.shot, solved.shake
    hidden = MEANT_ACCELERATION_RATIO * shake.meant[:, None]
    before, after = shot.moving_average((shake.mean - hidden).clip(0), SHAKE_THIRTIETHS).T
    calm_before, calm_after = shot.moving_average((shake.calmest - hidden).clip(0), SHAKE_THIRTIETHS).T
    visible = VISIBLE_SHAKE / shot.durations.clip(max=1) ** 2
    is_much = (after > MUCH_SHAKE_SHARE * before) & (calm_after > MUCH_CALMEST_SHAKE_SHARE * calm_before)
    return is_much & (np.minimum(after, calm_before / 2) > visible) & (shot.strength >= MIN_WARNED_STRENGTH)


def _lock_slips(solved: SolvedShot) -> Array:
    """(n,) Whether the view is seen to move on each frame that was to be locked, however briefly or slowly."""
    shot, slips = solved.shot, np.zeros(len(solved.shot), bool)
    steps = solved.drift.view_steps * (solved.asked_to_lock[1:] & solved.asked_to_lock[:-1])[:, None]
    speeds = np.append(0, np.linalg.norm(steps, axis=1) / shot.intervals) * REFERENCE_RATE
    is_moving = shot.moving_average(speeds[:, None], SLIP_THIRTIETHS)[:, 0] > SLIP_HALF_WIDTHS_PER_SECOND
    places = np.pad(steps, ((1, 0), (0, 0))).cumsum(axis=0)
    for start, stop in runs(is_moving):
        slips[start:stop] = np.linalg.norm(np.ptp(places[start:stop], axis=0)) > VISIBLE_SLIP_HALF_WIDTHS
    return slips & solved.asked_to_lock


def _ambiguous(solved: SolvedShot, motion: Motion) -> Array:
    """(n,) Whether each frame is in a stretch where a viewer would see it if the wrong background had been chosen.

    That is so under a lock, and where the path holds the chosen one back: by much of the picture's own travel, or while
    the two part faster than the picture moves. If the path only smooths a camera that is on the move, any background
    gives the same picture.
    """
    shot, ambiguous = solved.shot, np.zeros(len(solved.shot), bool)
    ambiguity = (motion.ambiguity * ~motion.shows_anchor)[shot.frames] * shot.pixel_size[1]
    for start, stop in runs(ambiguity > 0):
        if (parting := ambiguity[start:stop].sum()) > AMBIGUITY_HALF_WIDTHS:
            slow = shot.part(start, stop).smoothed(solved.path.p[start:stop, : ROLL + 1], HOLDING_SIGMA_THIRTIETHS)
            held_back = np.linalg.norm(np.ptp(slow, axis=0))
            travel = solved.shake.speed[start:stop] @ shot.durations[start:stop]
            stands_out = held_back > SEEN_CHANGE_SHARE * travel or parting > PARTING_RATIO * travel
            is_seen = stands_out and held_back > AMBIGUITY_HALF_WIDTHS
            ambiguous[start:stop] = is_seen | shot.locked[start:stop]
    return ambiguous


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
