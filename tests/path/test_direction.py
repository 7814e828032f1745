"""Subjects to keep and to follow, locked ranges, and strengths for single frames."""

from dataclasses import replace

import numpy as np
import pytest

import l1stab
from l1stab import Direction, L1StabWarning, Settings, Subject, geometry
from l1stab.demo import Take
from support import margins, motion_of, seen

TAKE = Take(size=(1280, 720), frames=120)


def boxes_of(places, size=(90, 140)):
    """The boxes of something at these places in the scene."""
    corner = geometry.apply(geometry.inverse(TAKE.views), (places + np.array(TAKE.size) / 2)[:, None])[:, 0]
    return np.hstack([corner, np.tile(size, (len(corner), 1))])


def subject_of(boxes):
    return Subject.from_shapes(dict(enumerate(boxes)), motion_of(TAKE))


@pytest.mark.parametrize("seed", range(8))
def test_subjects_anywhere_in_the_source_are_kept(seed):
    rng = np.random.default_rng(seed)
    ends = rng.choice([0, 1], (2, 2, 2)) * [1080, 490] + [55, 45]
    both = [boxes_of(np.linspace(start, end, 120)) for start, end in ends]
    settings = Settings(lock=seed % 2 == 1, model=["homography", "similarity"][seed % 4 // 2])
    plan = l1stab.solve(motion_of(TAKE), settings, Direction(keep=[subject_of(boxes) for boxes in both]))
    assert min(margins(plan, boxes).min() for boxes in both) >= 0
    assert not plan.missed.any()
    assert plan.shake_after < 0.5 * plan.shake_before


def test_every_point_of_a_polygon_is_kept():
    angles = np.linspace(0, 2 * np.pi, 40)
    ring = np.column_stack([640 + 590 * np.cos(angles), 360 + 200 * np.sin(angles)])
    plan = l1stab.solve(motion_of(TAKE), direction=Direction(keep=Subject(np.tile(ring, (120, 1, 1)))))
    assert np.abs(geometry.apply(geometry.inverse(plan.output_to_source), ring)[..., 0] - 639.5).max() <= 640


def test_frames_where_the_crop_makes_it_impossible_are_named():
    boxes = np.tile([500.0, 300, 200, 100], (120, 1))
    boxes[40:50] = 20, 300, 1240, 100
    with pytest.warns(L1StabWarning, match="frames 40-49"):
        plan = l1stab.solve(motion_of(TAKE), Settings(fixed_zoom=True), Direction(keep=subject_of(boxes)))
    np.testing.assert_array_equal(plan.missed, margins(plan, boxes) < 0)


def test_a_side_that_the_source_cuts_off_passes_no_shake_through():
    plan = l1stab.solve(motion_of(TAKE), direction=Direction(keep=subject_of(np.tile([500, 300, 200, 420], (120, 1)))))
    assert plan.shake_after < 0.02 * plan.shake_before


def test_follow_halves_the_distance_from_the_centre_and_noise_does_not_shake_it():
    boxes = boxes_of(np.array([595, 290]) + np.sin(np.linspace(0, 5, 120))[:, None] * [130, 30])
    noisy = boxes + np.random.default_rng(0).normal(0, 8, boxes.shape)
    noisy[::25, :2] = 0
    plain, following = (l1stab.solve(motion_of(TAKE), direction=Direction(follow=s)) for s in (None, subject_of(noisy)))

    def distance(plan):
        middles = geometry.apply(geometry.inverse(plan.output_to_source), (boxes[:, :2] + boxes[:, 2:] / 2)[:, None])
        return np.linalg.norm(middles - [640, 360], axis=2).mean()

    assert distance(following) < 0.5 * distance(plain)
    assert np.abs(np.diff(seen(following, TAKE.views), 3, axis=0)).mean() < 0.02


def test_short_gaps_follow_the_camera_and_long_ones_stay_empty():
    boxes = boxes_of(np.linspace([300, 200], [500, 300], 120))
    points = Subject.from_shapes({frame: boxes[frame] for frame in (0, 30, 119)}, motion_of(TAKE)).points
    assert np.abs(points[:31, 0] + 0.5 - boxes[:31, :2]).max() < 1
    assert np.isnan(points[31:119]).all()


def test_a_range_is_locked_and_strength_varies_by_frame():
    take = replace(TAKE, pan=14)
    direction = Direction(strengths=np.repeat([1, 0], [90, 30]), lock_ranges=[(30, 55)])
    plan = l1stab.solve(motion_of(take), direction=direction)
    speed = np.abs(np.diff(seen(plan, take.views), axis=0)).max(axis=(1, 2))
    assert speed[30:54].max() < 0.02 < 1 < speed[60:85].mean()
    assert np.ptp(plan.output_to_source[92:, :2, 2], axis=0).max() < 0.1


def test_blurred_frames_keep_more_of_their_motion():
    motion = motion_of(TAKE, blur=np.where(np.abs(np.arange(120) - 60) < 12, 0.7, 0))
    plans = [l1stab.solve(motion, Settings(blur_weight=w, fixed_zoom=True)) for w in (300, Settings.blur_weight, 0)]
    centre = np.array([[639.5, 359.5]])
    strong, default, plain = (np.abs(geometry.apply(p.output_to_source[50:70], centre) - centre).mean() for p in plans)
    assert strong < 0.8 * plain and strong < default < 0.95 * plain


@pytest.mark.parametrize(
    "bad", [{"strengths": [1]}, {"lock_ranges": [(500, 600)]}, {"follow": Subject(np.zeros((3, 1, 2)))}]
)
def test_directions_that_do_not_fit_the_clip_are_refused(bad):
    with pytest.raises(ValueError, match="120"):
        l1stab.solve(motion_of(TAKE), direction=Direction(**bad))
