"""How the stabilized camera moves: locks, pans and strengths, at any frame rate and size."""

import numpy as np
import pytest

import l1stab
from l1stab import Motion, Settings, geometry
from l1stab.demo import Take
from support import motion_of, seen, shifts, views_of


@pytest.mark.parametrize(("frames", "shake"), [(150, 0.7), (150, 1.0), (2000, 0.6)])
def test_a_locked_camera_creeps_by_under_a_fiftieth_of_a_pixel_a_frame(frames, shake):
    take = Take(size=(1920, 1080), frames=frames, shake=shake)
    path = seen(l1stab.solve(motion_of(take), Settings(lock=True)), take.views)
    assert np.linalg.norm(np.diff(path, axis=0), axis=2).max() < 0.02


def test_lock_holds_before_and_after_a_pan_too_wide_for_the_crop():
    positions = np.clip(np.arange(240) - 100, 0, 40)[:, None] * [30, 0] + np.random.default_rng(0).normal(
        0, 4, (240, 2)
    )
    motion = shifts(positions)
    speed = np.abs(np.diff(seen(l1stab.solve(motion, Settings(lock=True)), views_of(motion)), axis=0)).max(axis=(1, 2))
    assert max(speed[:60].max(), speed[-60:].max()) < 0.02


def test_a_jolt_is_cancelled_on_its_own_frame():
    positions = np.zeros((61, 2))
    positions[30] = 25, -14
    motion = shifts(positions)
    assert np.ptp(seen(l1stab.solve(motion), views_of(motion)), axis=0).max() < 0.02


def test_a_repeated_frame_causes_no_jerk():
    positions = np.arange(90)[:, None] * [9.0, 0]
    positions[45] = positions[44]
    motion = shifts(positions)
    jerks = np.abs(np.diff(seen(l1stab.solve(motion), views_of(motion)), 3, axis=0))
    assert jerks[40:48].max() < 0.5  # The source's jerk is 18 px.


def centre_path(size, fps):
    """The path of the output's centre, in picture widths, sampled six times a second."""
    take = Take(size=size, fps=fps, frames=8 * fps, pan=20, shake=0.8)
    return (seen(l1stab.solve(motion_of(take)), take.views).mean(axis=1)[:: fps // 6] + 0.5) / size[0]


@pytest.mark.parametrize(("size", "fps"), [((1280, 720), 24), ((1280, 720), 60), ((3840, 2160), 30), ((320, 180), 30)])
def test_rate_and_resolution_do_not_change_the_look(size, fps):
    assert np.abs(centre_path(size, fps) - centre_path((1280, 720), 30)).max() < 0.003


def test_a_variable_rate_gives_a_pan_that_is_even_in_time():
    rng = np.random.default_rng(0)
    times = np.cumsum(rng.choice([1 / 60, 1 / 30, 1 / 15], 200))
    motion = shifts(times[:, None] * [400, 0] + rng.normal(0, 4, (200, 2)), times=times)
    speed = np.diff(seen(l1stab.solve(motion), views_of(motion)).mean(axis=1)[:, 0]) / np.diff(times)
    assert np.abs(np.diff(speed[60:140])).max() < 5


def test_times_rounded_to_milliseconds_change_nothing():
    take = Take(frames=61, pan=20)
    exact, rounded = (l1stab.solve(motion_of(take, times=np.round(np.arange(61) / 30, places))) for places in (12, 3))
    np.testing.assert_allclose(seen(rounded, take.views), seen(exact, take.views), atol=1e-3)


def test_strength_runs_from_untouched_to_steady():
    motion = motion_of(Take(frames=90, pan=10))
    plans = [l1stab.solve(motion, Settings(strength=strength)) for strength in (0, 0.05, 0.2, 1)]
    np.testing.assert_allclose(plans[0].output_to_source, np.tile(np.eye(3), (90, 1, 1)), atol=1e-9)
    assert (np.diff([plan.shake_after for plan in plans]) < 0).all()


@pytest.mark.parametrize("model", ["affine", "similarity", "translation"])
def test_a_smaller_model_stays_within_its_family(model):
    plan = l1stab.solve(motion_of(Take(frames=40)), Settings(model=model))
    (a, b, _), (c, d, _), (kx, ky, _) = plan.output_to_source.transpose(1, 2, 0)
    zeros = {"affine": [kx, ky], "similarity": [kx, ky, a - d, b + c], "translation": [kx, ky, a - a[0], b, c]}
    assert np.abs(zeros[model]).max() < 1e-12
    assert plan.shake_after < 0.5 * plan.shake_before


def test_shots_are_solved_alone():
    first, second = Take(frames=30), Take(frames=40, seed=1, pan=10)
    steps = np.concatenate([first.to_previous, [geometry.scale_and_shift((1, 1), (200, 0))], second.to_previous])
    both = l1stab.solve(Motion.from_homographies(steps, first.size, cuts=[30]))
    np.testing.assert_allclose(both.output_to_source[30:], l1stab.solve(motion_of(second)).output_to_source, atol=1e-6)


def test_a_forward_walk_advances_evenly():
    take, stride = Take(frames=240, shake=0.4), 1 + 0.6 * np.sin(np.arange(239) * 2 * np.pi / 16)
    to_pixels = np.linalg.inv(geometry.pixels_to_unit((0, 0, *take.size))[0])
    advance = geometry.change_coordinates(geometry.exp(np.outer(-0.003 * stride, [0, 0, 0, 1])), to_pixels)
    motion = Motion.from_homographies(take.to_previous @ advance, take.size)
    matrices = l1stab.solve(motion).output_to_source
    steps = geometry.inverse(matrices[:-1]) @ motion.to_previous @ matrices[1:]
    speeds = geometry.log(geometry.change_coordinates(steps, np.linalg.inv(to_pixels)))[:, geometry.ZOOM]
    np.testing.assert_allclose(speeds, -0.003, rtol=0.15)
