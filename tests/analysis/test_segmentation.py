"""The stages that find the background and the camera, each on made-up trajectories."""

import numpy as np
import pytest

from l1stab import geometry
from l1stab.analysis import fitting
from l1stab.analysis.background import sections
from l1stab.analysis.background.selection import choose
from l1stab.analysis.camera.residuals import measure_residuals
from l1stab.analysis.camera.wobble import Wobble
from l1stab.analysis.confidence import bridged
from trajectories import GRID, LEVEL_EDGE, Group, blocks, estimates, even, hand, own, path_error, tracked

TOP, BOTTOM, MIDDLE = (20, 20, 620, 150), (20, 170, 620, 340), (220, 90, 420, 340)


def test_a_rigid_fit_finds_each_step_and_the_lens():
    camera = hand(30, pixels=8)
    moves = fitting.Moves.of(tracked(camera, [Group(200)], noise=0), GRID)
    steps, keystone_ratio = fitting.fit_rigid(moves, moves.weights)
    np.testing.assert_allclose(steps[:, :2], np.diff(camera[:, :2], axis=0), atol=0.3)
    np.testing.assert_allclose(steps[:, geometry.ROLL], 320 * np.diff(camera[:, 2]), atol=0.01)
    assert moves.errors(steps).mean() < 0.02
    assert keystone_ratio == pytest.approx(0, abs=0.01)  # The made-up camera slides, and so has no keystone.


def test_one_small_thing_gives_a_shift_and_nothing_else():
    moves = fitting.Moves.of(tracked(hand(30), [Group(6, (310, 170, 330, 190))], noise=0.2), GRID)
    steps, _ = fitting.fit_rigid(moves, moves.weights)
    assert np.abs(steps[:, geometry.ROLL : geometry.STRETCH]).max() < 0.05 < np.abs(steps[:, :2]).mean()


def test_layers_that_part_by_a_tenth_of_a_pixel_in_a_step_are_told_apart():
    (block,) = blocks(tracked(hand(31), [Group(120, TOP), Group(100, BOTTOM, even(31, 0.1))]))
    assert len(block.layers) == 2
    members = sorted((layer.members[1:] > 0.5 for layer in block.layers), key=sum, reverse=True)
    np.testing.assert_array_equal(members, [np.arange(220) < 120, np.arange(220) >= 120])


@pytest.mark.parametrize("zoom, roll", [(1.04, 0), (0.96, 0), (1, 0.04), (1.02, -0.05)])
@pytest.mark.parametrize(
    "others",
    [[], [Group(60, MIDDLE, even(17, 3))], [Group(150, BOTTOM, is_fixed=True)]],
    ids=["alone", "with a passer-by", "with a dashboard"],
)
def test_a_scene_is_one_layer_in_a_fast_zoom_or_roll(zoom, roll, others):
    camera = hand(17) + np.outer(np.arange(17), [0, 0, roll])
    (block,) = blocks(tracked(camera, [Group(200), *others], zoom=zoom))
    scene = max((layer.members[1:] > 0.5 for layer in block.layers), key=sum)
    assert scene[:200].mean() > 0.9
    assert not scene[200:].any()


def test_a_rigid_scene_is_one_layer_however_noisy():
    for noise in 0.02, 0.3:
        (block,) = blocks(tracked(hand(31), [Group(300)], noise))
        assert [layer.members[1:].mean() > 0.8 for layer in block.layers] == [True]


def during(first, last, frames=180):
    return (np.arange(frames) >= first) & (np.arange(frames) < last)


SCENES = {
    "a bus that hides all but a sliver": [
        Group(25, (20, 20, 620, 50)),
        Group(250, seen=~during(70, 110)),
        Group(300, (20, 60, 620, 340), even(180, 3) - [270, 0], during(60, 120)),
    ],
    "a bus that hides all": [
        Group(250, seen=~during(75, 105)),
        Group(300, own=even(180, 3) - [270, 0], seen=during(60, 120)),
    ],
    "a river over most of the picture": [
        Group(100, (20, 20, 620, 120)),
        Group(220, (20, 130, 620, 340), even(180, 0.6)),
    ],
    "cloud over most of the picture": [Group(100, (20, 240, 620, 340)), Group(220, (20, 20, 620, 230), even(180, 0.6))],
    "a busy figure that sways": [Group(120), Group(250, MIDDLE, 3 * hand(180, seed=3)[:, :2])],
    "near ground that creeps": [Group(150, TOP), Group(170, BOTTOM, even(180, 0.12))],
    "flakes at many depths": [Group(80), *(Group(6, own=even(180, 0.1 * near, 0.2 * near)) for near in range(2, 30))],
    "a caption": [Group(100, (120, 80, 520, 300)), Group(60, (20, 310, 620, 340), is_fixed=True)],
}


@pytest.mark.parametrize("scene", SCENES)
def test_the_camera_is_measured_against_the_background(scene):
    camera = hand(180)
    allowed = 12 if scene.endswith("hides all") else 1  # A hand's slow wander cannot be seen behind a bus.
    assert path_error(estimates(camera, SCENES[scene]), camera).max() < allowed


@pytest.mark.parametrize("extra_frames", [1, 2, 4])
def test_the_last_few_frames_do_not_decide_the_whole_shot(extra_frames):
    # The figure comes to rest at the very end, where it and the scene are one layer that is mostly the figure.
    frames = 61 + extra_frames
    camera, sway = hand(frames), 2 * hand(frames, seed=3)[np.minimum(np.arange(frames), 60), :2]
    assert path_error(estimates(camera, [Group(40), Group(250, (170, 50, 470, 340), sway)]), camera).max() < 1


def test_the_shake_is_measured_on_whatever_hides_the_background():
    camera = hand(180)
    errors = path_error(estimates(camera, SCENES["a bus that hides all"]), camera)[78:102, :2]
    assert np.abs(np.diff(errors, 2, axis=0)).mean() < 0.3 * np.abs(np.diff(camera[:, :2], 2, axis=0)).mean()


def test_a_pan_is_not_taken_for_a_hold_on_the_subject_that_it_follows():
    camera = hand(120) + np.outer(np.arange(120), [1, 0, 0])
    assert path_error(estimates(camera, [Group(200), Group(140, MIDDLE, even(120, 1))]), camera).max() < 1


def test_a_bare_line_holds_the_roll_and_the_height():
    camera = hand(120) + np.outer(np.sin(np.arange(120) / 14), [0, 0, 0.01])
    errors = path_error(estimates(camera, [Group(25, (20, 180, 620, 180.1), structure=LEVEL_EDGE)]), camera)
    assert errors[:, 1:].max() < 1


def test_a_tripod_has_no_steps_at_all():
    found = estimates(np.zeros((90, 3)), [Group(100, TOP), Group(200, BOTTOM, even(90, 1.2))])
    np.testing.assert_array_equal(own(found, "steps"), np.tile(np.eye(3), (89, 1, 1)))


def test_two_halves_that_slide_past_each_other_are_rivals_and_a_figure_is_none():
    left, right = Group(150, (20, 20, 310, 340), even(120, 0, 0.3)), Group(150, (330, 20, 620, 340), even(120, 0, -0.3))
    np.testing.assert_allclose(own(estimates(hand(120), [left, right]), "ambiguity"), 0.6, atol=0.1)
    assert not own(estimates(hand(180), SCENES["a busy figure that sways"]), "ambiguity").any()


def test_sections_cover_a_long_shot_once_and_wait_for_a_bounded_part_of_it():
    camera, read, decided = hand(1500), [], []
    scene = [Group(40), Group(30, MIDDLE, 3 * hand(1500, seed=3)[:, :2])]
    for section in sections.decided_sections(read.append(block) or block for block in blocks(tracked(camera, scene))):
        assert 30 * (len(read) - len(decided)) <= sections.DECIDED_STEPS + sections.HORIZON_STEPS + 30
        decided += section.choices[section.own]
    assert [id(choice.block) for choice in decided] == list(map(id, read))
    assert [choice.layer for choice in decided] == [choice.layer for choice in choose([], read)]


def test_a_gap_is_bridged_at_the_speed_around_it():
    steps, confidence = np.full((30, 2), 5.0), np.ones(30)
    steps[14:17], confidence[14:17] = -40, 0
    np.testing.assert_allclose(bridged(steps, confidence, np.full(30, 1 / 30)), 5, atol=0.05)


def test_samples_say_which_are_background_and_even_motion_is_no_wobble():
    (found,) = estimates(hand(60), [Group(200, TOP), Group(100, (200, 250, 400, 340), even(60, 1.5))])
    residuals = measure_residuals(found, Wobble(GRID), GRID)
    heights = residuals.samples[:, :, 0, 1]
    np.testing.assert_array_equal(residuals.background[heights >= 0], heights[heights >= 0] < 0.55)
    assert max(np.abs(residuals.broad).mean(), np.abs(residuals.local).mean()) < 0.05
