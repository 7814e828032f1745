"""Random cameras and random options. The result is compared with the true camera."""

import numpy as np
import pytest

import l1stab
from cameras import SIZE, accelerations, lean_degrees, motion_along, quick_shake, random_path, tremor, views_along
from l1stab import Direction, Settings, Subject
from l1stab.errors import collecting

UNSEEN_PX = 0.3


def solved(views, settings=None, direction=None, **fields):
    with collecting() as notices:
        plan = l1stab.solve(motion_along(views, **fields), settings, direction)
    return plan, {notice.kind: notice for notice in notices}


def boxed(centres, half=60):
    return Subject(centres[:, None] + half * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]))


def horizon(roll, degrees):
    """The line in a frame with this roll, for a horizon that leans by so much in the scene."""
    rise = 400 * np.tan(np.radians(degrees) - roll)
    return 560, 540 - rise, 1360, 540 + rise


@pytest.mark.parametrize("seed", range(8))
def test_a_move_of_any_speed_loses_its_shake_and_the_figures_count_every_frame(seed):
    views = views_along(random_path(np.random.default_rng(seed)))
    plan, notices = solved(views)
    assert ((quick_shake(views, plan) - UNSEEN_PX) / quick_shake(views)).max() < 0.25
    before, after = (np.linalg.norm(accelerations(v, SIZE), axis=2) for v in (views, views @ plan.output_to_source))
    true_share = (after.mean(axis=1) * plan.kept[1:-1]).mean() / before.mean()
    assert plan.shake_after / plan.shake_before == pytest.approx(true_share, abs=0.05)
    assert not notices


@pytest.mark.parametrize("seed", range(12))
def test_no_mix_of_options_makes_a_second_shakier_or_leans_in_silence(seed):
    rng = np.random.default_rng([seed, 1])
    path = random_path(rng)
    views, (lock, upright, fill, level) = views_along(path), (rng.random(4) < 0.5).tolist()
    settings = Settings(crop=rng.choice([0.05, 0.2]), lock=lock, aspect="9:16" * upright, fill=0.15 * fill)
    subject = boxed(rng.uniform([250, 400], [1670, 680]) + 60 * np.sin(np.arange(len(path))[:, None] / [40, 55]))
    marks = {str(rng.choice(["keep", "follow"])): subject, "horizons": {0: horizon(path[0, 2], 2)} if level else {}}
    plan, notices = solved(views, settings, Direction(**marks))
    assert (quick_shake(views, plan) - UNSEEN_PX < quick_shake(views)).all()
    assert not level or "not_level" in notices or np.median(np.abs(lean_degrees(views, plan) - 2)) < 0.5


@pytest.mark.parametrize("lock", [False, True])
@pytest.mark.parametrize("x", [200, 1500])
def test_the_crop_is_guaranteed_without_a_jolt_when_a_subject_is_at_one_side(x, lock):
    views = views_along(tremor(np.random.default_rng(x), 120, 12))
    direction = Direction(follow=boxed(np.tile([x, 540.0], (120, 1))))
    plan, _ = solved(views, Settings(aspect="9:16", crop=0.05, lock=lock), direction)
    jolts = np.linalg.norm(accelerations(views @ plan.output_to_source, plan.output_size), axis=2)
    assert jolts.max() < np.linalg.norm(accelerations(views, SIZE), axis=2).max()
    assert np.abs(plan.output_to_source[:, 0, 2] + 300 - x).max() < 250


def test_a_subject_whose_box_jitters_does_not_shake_a_calm_shot():
    rng = np.random.default_rng(0)
    views, centres = views_along(tremor(rng, 120, 0.5)), np.tile([960.0, 540], (120, 1))
    centres[:, 0] += 300 * (rng.random(120) < 0.5) * (np.arange(120) % 8 < 4) - 300 * (np.arange(120) % 8 >= 4)
    plan, notices = solved(views, Settings(aspect="9:16"), Direction(keep=boxed(centres)))
    assert (quick_shake(views, plan) - UNSEEN_PX < quick_shake(views)).all()
    assert "subject_cut" in notices


@pytest.mark.parametrize("settings", [Settings(lock=True), Settings(**Settings.FULL_FRAME)])
def test_a_horizon_stays_level_on_a_pan_under_a_lock_or_with_a_border(settings):
    path = tremor(np.random.default_rng(0), 120, 4) + np.outer(np.arange(120), [8, 3, 0])
    views = views_along(path)
    plan, notices = solved(views, settings, Direction(horizons={0: horizon(path[0, 2], 4)}))
    assert np.abs(lean_degrees(views, plan) - 4).max() < 0.5
    assert "not_level" not in notices


@pytest.mark.parametrize("keeps_subject", [False, True])
def test_a_lock_that_slides_briefly_is_named_even_with_a_subject(keeps_subject):
    path = tremor(np.random.default_rng(0), 300, 3) + np.outer(np.clip(np.arange(300) - 150, 0, 10), [48, 0, 0])
    direction = Direction(keep=[boxed(np.tile([960.0, 540], (300, 1)))] * keeps_subject)
    _, notices = solved(views_along(path), Settings(lock=True), direction)
    assert any(start < 155 < stop and stop - start < 90 for start, stop in notices["lock_slips"].frames)


def test_frames_that_were_not_measured_are_named_and_nothing_is_claimed_for_them():
    views = views_along(tremor(np.random.default_rng(0), 120, 6))
    plan, notices = solved(views, confidence=np.arange(120) < 60)
    assert plan.shake_after > 0.45 * plan.shake_before
    assert "px (not measured in 60 frames)" in plan.summary()
    assert notices["unmeasured"].frames == ((60, 120),)


def test_no_anchor_is_advised_when_one_was_given():
    views = views_along(tremor(np.random.default_rng(0), 120, 3) + np.outer(np.arange(120), [20, 0, 0]))
    for anchored in False, True:
        _, notices = solved(views, Settings(lock=True), confidence=np.arange(120) < 80, anchored=[anchored] * 120)
        assert notices
        assert not anchored or all("anchor" not in str(notice) for notice in notices.values())
