"""Where the window rests, how it holds subjects, and what it says of those that it cuts."""

from dataclasses import replace

import numpy as np
import pytest

import l1stab
from l1stab import Direction, Settings, Subject, geometry
from l1stab.demo import Take
from support import corners, margins, motion_of, shifts

pytestmark = pytest.mark.filterwarnings("error::l1stab.L1StabWarning")

UPRIGHT = Settings(aspect="9:16")


def shaking(frames, pan=0.0, **fields):
    """A 1080p motion with a quick shake, and a pan of so many pixels a frame."""
    shake = np.diff(np.random.default_rng(0).normal(0, 4, (frames + 1, 2)), axis=0)
    return replace(shifts(shake + np.array([pan, 0])), **fields)


def windows(plan):
    """The (n, 2, 2) top left and bottom right corners of the window in the source."""
    return geometry.apply(plan.output_to_source, corners(plan.output_size))[:, [0, 2]] + 0.5


def offsets(plan):
    """(n, 2) How far the window lies from the middle, in shares of itself."""
    shown = windows(plan)
    return (shown.mean(axis=1) - np.divide(plan.size, 2)) / np.ptp(shown, axis=1)


def subject_of(motion, centres, size, **fields):
    """The (n, 4) boxes of this size around the centres, and their subject."""
    boxes = np.hstack([centres - np.divide(size, 2), np.broadcast_to(size, np.shape(centres))])
    return boxes, replace(Subject.from_shapes(dict(enumerate(boxes)), motion), **fields)


def still(motion, x, y=540):
    return np.tile([float(x), y], (len(motion), 1))


@pytest.mark.parametrize("seen", [0, 10])
def test_without_a_subject_the_window_stays_in_the_middle_through_a_pan(seen):
    motion = shaking(110, pan=5)
    points = subject_of(motion, still(motion, 1400), (200, 300))[1].points.copy()
    points[seen:] = np.nan
    plan = l1stab.solve(motion, UPRIGHT, Direction(follow=Subject(points)))
    assert np.abs(offsets(plan)[seen * 8 :, 0]).max() < 0.1
    assert (offsets(plan)[:seen, 0] > 0.4).all()
    assert plan.shake_after < 0.05 * plan.shake_before


@pytest.mark.parametrize("role", ["keep", "follow"])
def test_the_eyes_and_mouth_of_a_head_wider_than_the_window_stay_in_it_without_a_warning(role):
    motion = shaking(60)
    centres = still(motion, 960)
    centres[:, 0] += 220 * np.sin(np.arange(len(motion)) / 5)
    head = subject_of(motion, centres, (720, 850), is_face=True)[1]
    plan = l1stab.solve(motion, UPRIGHT, Direction(**{role: head}))
    assert margins(plan, subject_of(motion, centres, (360, 300))[0]).min() > 0


def test_the_frames_named_are_those_on_which_a_subject_is_cut():
    motion = shaking(60)
    sizes = np.column_stack([np.linspace(400, 800, len(motion)), np.full(len(motion), 300)])
    boxes, subject = subject_of(motion, still(motion, 600), sizes)
    with pytest.warns(l1stab.L1StabWarning):
        plan = l1stab.solve(motion, UPRIGHT, Direction(keep=subject))
    named = {frame for notice in plan.notices for stretch in notice.frames for frame in range(*stretch)}
    left, right = windows(plan)[..., 0].T
    overshoot = np.maximum(left - boxes[:, 0], boxes[:, 0] + boxes[:, 2] - right)
    assert set(np.flatnonzero(overshoot > 2)) <= named <= set(np.flatnonzero(overshoot > -1))
    assert np.abs((left + right) / 2 - 600).max() < 30


@pytest.mark.parametrize("centre", [(900, 540), (262, 540), (900, 402)])
def test_following_a_noisy_box_adds_no_shake_even_at_the_sources_edge(centre):
    motion = shaking(60)
    noise = np.random.default_rng(1).normal(0, 15, (len(motion), 2))
    subject = subject_of(motion, still(motion, *centre) + noise, (500, 800))[1]
    plan = l1stab.solve(motion, UPRIGHT, Direction(follow=subject))
    assert plan.shake_after < 0.01 * plan.shake_before


def test_a_boxed_shot_is_enlarged_or_shrinks_the_output_only_without_upscaling():
    areas = [(0, 0, 1920, 1080), (480, 270, 960, 540)]
    motion = motion_of(Take(size=(1920, 1080), frames=24, shake=0.2), cuts=[16], areas=areas)
    with pytest.warns(l1stab.L1StabWarning, match="within bars at 0.5-0.8 s, so it is enlarged up to 2 times"):
        plan = l1stab.solve(motion, UPRIGHT)
    assert plan.output_size == (608, 1080)
    assert np.abs(windows(plan)[16:, :, 1] - 540).max() < 270.01
    with pytest.warns(l1stab.L1StabWarning, match="the whole output is 2 times smaller"):
        assert l1stab.solve(motion, replace(UPRIGHT, upscale=False)).output_size[1] <= 540


@pytest.mark.parametrize(
    "settings",
    [
        {"aspect": "9:16", "offset": (-0.6, 0)},
        {"aspect": "9:16", "offset": (0.6, 0), "crop": 0},
        {"aspect": "9:16", "offset": (0.3, 0.05)},
        {"aspect": "9:16", "offset": (0.3, 0), "lock": True},
        {"offset": (0.05, -0.05)},
        {"offset": (0.05, 0), "lock": True},
        {"offset": (0.05, 0), "fixed_zoom": True},
        {"offset": (0.05, 0), "upscale": False},
        {"offset": (0.05, 0), "model": "translation"},
        {"offset": (0.05, 0), "strength": 0},
        {"offset": (0.1, 0), "crop": 0, "fill": 0.15, "border": "mirror"},
    ],
)
def test_the_window_rests_at_its_offset(settings):
    plan = l1stab.solve(shaking(30), Settings(**settings))
    np.testing.assert_allclose(offsets(plan).mean(axis=0), settings["offset"], rtol=0.04, atol=0.012)
    if settings.keys().isdisjoint({"crop", "strength"}):
        assert plan.shake_after < 0.05 * plan.shake_before


def test_an_offset_goes_as_far_as_leaves_room_to_steady_and_warns_if_that_is_nowhere():
    motion = shaking(30)
    for settings, least in (Settings(offset=(2, 0)), 0.09), (replace(UPRIGHT, offset=(2, 0)), 1):
        plan = l1stab.solve(motion, settings)
        assert offsets(plan)[:, 0].min() > least
        assert windows(plan)[..., 0].max() < 1920.01
        assert plan.shake_after < 0.05 * plan.shake_before
    with pytest.warns(l1stab.L1StabWarning, match="no room to move the window"):
        l1stab.solve(motion, Settings(offset=(0.1, 0), crop=0))


def test_an_offset_leaves_looking_room_and_gives_way_to_a_subject_and_to_levelling():
    motion = shaking(30)
    boxes, subject = subject_of(motion, still(motion, 700), (150, 300))
    plan = l1stab.solve(motion, replace(UPRIGHT, offset=(0.2, 0)), Direction(follow=subject))
    left, right = windows(plan)[..., 0].T
    np.testing.assert_allclose((700 - left) / (right - left), 0.3, atol=0.04)
    for role in "keep", "follow":
        plan = l1stab.solve(motion, replace(UPRIGHT, offset=(1, 0)), Direction(**{role: subject}))
        assert -0.5 < margins(plan, boxes).min() < 70
    wide = subject_of(motion, still(motion, 700), (520, 300))[1]
    with pytest.warns(l1stab.L1StabWarning, match="no room to move the window"):
        l1stab.solve(motion, replace(UPRIGHT, offset=(0.2, 0)), Direction(follow=wide))
    plan = l1stab.solve(motion, Settings(offset=(0.2, 0)), Direction(horizons={0: (0, 0, 1000, 35)}))
    assert offsets(plan)[:, 0].min() > 0.05
