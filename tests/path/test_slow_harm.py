"""Drift and tilt, which the measure of shake does not show, and moves that the operator meant."""

from dataclasses import replace

import numpy as np
import pytest

import l1stab
from l1stab import L1StabWarning, Settings, geometry
from l1stab.demo import Take
from support import analyze, shifts, views_of
from trajectories import hand

pytestmark = pytest.mark.filterwarnings("error::l1stab.L1StabWarning")

SIZE, MIDDLE = (640, 360), np.array([[319.5, 179.5]])


def poses(path, zoom=1.0):
    """Views of the scene from (n, 3) x, y and roll."""
    turn = (np.cos(path[:, 2]) + 1j * np.sin(path[:, 2])) / zoom
    shift = path[:, :2] @ [1, 1j] - turn * complex(*MIDDLE[0])
    return np.array(
        [[[t.real, -t.imag, s.real], [t.imag, t.real, s.imag], [0, 0, 1]] for t, s in zip(turn, shift, strict=True)]
    )


def solved(views, **settings):
    motion = l1stab.Motion.from_homographies(np.linalg.inv(views[:-1]) @ views[1:], SIZE)
    return l1stab.solve(motion, Settings(**settings))


def smooth_step(length, frames=240):
    """A value for each frame that eases from 0 to 1 over `length` frames, starting at frame 110."""
    return (1 - np.cos(np.pi * np.clip((np.arange(frames) - 110) / length, 0, 1))) / 2


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(
    ("move", "zoom", "length"),
    [
        ((960, 10, 0), 1, 10),
        ((0, -400, 0), 1, 14),
        ((500, 0, 0), 1, 40),
        ((0, 0, 2 * np.pi), 1, 18),
        ((0, 0, -np.pi / 2), 1, 45),
        ((0, 0, 0), 3, 8),
    ],
)
def test_the_holds_round_a_deliberate_move_stay_as_they_were_framed(move, zoom, length, seed):
    views = poses(hand(240, 2, seed) + np.outer(smooth_step(length), move), zoom ** smooth_step(length))
    plan = solved(views)
    offsets = geometry.apply(plan.output_to_source, MIDDLE)[:, 0] - MIDDLE
    rolls = np.degrees(np.arctan2(plan.output_to_source[:, 1, 0], plan.output_to_source[:, 0, 0]))
    for hold in slice(0, 105), slice(115 + length, None):
        assert np.linalg.norm(offsets[hold].mean(axis=0)) < 5 * zoom  # A zoom magnifies the hand's wander too.
        assert abs(rolls[hold].mean()) < 0.5
        shown = geometry.apply(views @ plan.output_to_source, MIDDLE)[hold, 0]
        assert np.abs(np.diff(shown, 2, axis=0)).mean() < 0.05
    assert plan.kept.mean() > 0.9


def test_a_jerky_pan_and_heavy_shake_are_still_smoothed():
    jerks = np.outer(np.cumsum(8 + 8 * np.sin(np.arange(240) / 3)), [1, 0, 0])
    for path in jerks, hand(240, 12) * [1, 0.5, 0.3]:
        plan = solved(poses(path), crop=0.3)
        assert plan.shake_after < 0.1 * plan.shake_before


def test_drift_and_tilt_are_stated():
    path = hand(240, 2) + np.outer(np.arange(240), [0.1, 0, 0])
    free, locked = solved(poses(path), strength=0), solved(poses(path), lock=True)
    assert (free.drift_before, free.drift_after) == pytest.approx((3, 3), abs=0.5)
    assert locked.drift_after < 0.05
    assert "px/s, tilt added 0.0 deg" in free.summary()


def test_a_slow_roll_does_not_tilt_the_holds_beside_it():
    plan = solved(poses(hand(240, 2) + np.outer(smooth_step(20), [0, 0, 0.35])), crop=0.3, crop_weight=0)
    rolls = np.degrees(np.arctan2(plan.output_to_source[:, 1, 0], plan.output_to_source[:, 0, 0]))
    assert max(abs(rolls[:70].mean()), abs(rolls[170:].mean()), plan.added_tilt) < 2


def test_steps_that_drift_away_from_the_features_are_not_followed():
    """The steps are wrong as a gyro's would be if its bias changed."""
    take = Take(size=(320, 180), frames=150, shake=0.3)
    motion = analyze(take.pictures())
    wrong = replace(motion, to_previous=geometry.scale_and_shift((1, 1), (0.3, 0)) @ motion.to_previous)
    with pytest.warns(L1StabWarning, match=r"lock did not hold at 0\.0-5\.0 s.*anchor"):
        plan = l1stab.solve(wrong, Settings(lock=True))
    before, after = (geometry.apply(take.views @ one, MIDDLE / 2)[:, 0] for one in (np.eye(3), plan.output_to_source))
    assert np.ptp(after, axis=0).max() < np.ptp(before, axis=0).max() + 3
    assert plan.shake_after < 0.5 * plan.shake_before


def test_a_lock_that_runs_out_of_crop_is_warned_of_with_its_times():
    positions = np.outer(np.clip(np.arange(300) - 150, 0, 60), [8, 0])
    with pytest.warns(L1StabWarning, match=r"lock did not hold at [3-5]\.\d-[7-8]\.\d s.*crop"):
        l1stab.solve(shifts(positions), Settings(lock=True, crop=0.1))


def test_an_ambiguous_background_is_named_only_where_a_viewer_would_see_the_choice():
    tremor, stretch = 3 * hand(180)[:, :2], (np.arange(180) >= 30) & (np.arange(180) < 150)
    creep, pan = (shifts(tremor + np.outer(np.arange(180), [speed, 0])) for speed in (1, 12))
    for motion, lock in (creep, False), (shifts(tremor), True):
        with pytest.warns(L1StabWarning, match=r"differently at 1\.0-5\.0 s.*anchor"):
            l1stab.solve(replace(motion, ambiguity=1.0 * stretch), Settings(lock=lock))
    for motion, ambiguity in (creep, 0.05), (pan, 4.0), (shifts(tremor), 4.0):
        assert len(l1stab.solve(replace(motion, ambiguity=ambiguity * stretch))) == 180


@pytest.mark.parametrize("garbage", [[0, -43, -8, 16, 30, 31, 17, -9, -36, 19], [24, 0, 0, 0, 0, 0, 0, 0, 0, 24]])
def test_a_whip_that_was_too_blurred_to_measure_leaves_the_holds_as_they_were_framed(garbage):
    steps = np.tile(np.eye(3), (119, 1, 1))
    steps[55:65, 0, 2] = garbage
    confidence = np.ones(120)
    confidence[[57, 58, 59, 63, 64]] = 0
    plan = l1stab.solve(replace(l1stab.Motion.from_homographies(steps, SIZE), confidence=confidence))
    assert np.abs(geometry.apply(plan.output_to_source, MIDDLE) - MIDDLE).max() < 1


@pytest.mark.parametrize("speed", [3, 5, 6, 6.5, 7, 10, 25, 35, 45, 60])
def test_an_even_pan_is_evened_out_at_any_speed(speed):
    path = 2 * np.random.default_rng(0).normal(size=(150, 2)).cumsum(axis=0) / 4 + np.outer(np.arange(150), [speed, 0])
    motion = shifts(path, SIZE)
    shown = geometry.apply(views_of(motion) @ l1stab.solve(motion).output_to_source, MIDDLE)[:, 0]
    assert np.abs(np.diff(shown, 2, axis=0)).max() < np.abs(np.diff(path, 2, axis=0)).max() / 20
