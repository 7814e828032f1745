"""The guarantee that no frame is cropped by more than the settings allow, and the return of unused crop."""

from dataclasses import replace

import numpy as np
import pytest

import l1stab
from l1stab import Motion, Settings, geometry
from l1stab.demo import Take
from l1stab.geometry import mesh
from support import corners, motion_of, shifts

pytestmark = pytest.mark.filterwarnings("ignore:Much of the shake")  # These motions are meant to exceed the crop.


def assert_crop_guarantee(plan, crop, fill=0):
    """Assert that every frame stays within the source and its fill, and keeps its side lengths and its area."""
    quads = geometry.apply(plan.output_to_source, corners(plan.output_size))
    assert (quads >= -fill * np.array(plan.size) - 0.5 - 1e-6).all()
    assert (quads <= (1 + fill) * np.array(plan.size) - 0.5 + 1e-6).all()
    assert (geometry.quad_sides(quads) >= (1 - crop) * np.tile(plan.size, 2) - 1e-6).all()
    assert (geometry.quad_area(quads) >= (1 - crop) ** 2 * np.prod(plan.size) - 1e-4).all()


@pytest.mark.parametrize("seed", range(90))
def test_the_crop_guarantee_holds_whatever_the_motion(seed):
    rng = np.random.default_rng(seed)
    n, size = int(rng.integers(1, 50)), tuple(rng.integers(40, 4000, 2))
    amplitude = rng.choice([1e-4, 0.01, 0.1, 0.6])
    noise = rng.standard_t(3, (n - 1, 8)).clip(-6, 6) + rng.normal(size=8)
    steps = amplitude * noise * [1, 1, 1, 0.5, 0.1, 0.1, 0.3, 0.3]
    to_previous = geometry.change_coordinates(
        geometry.exp(steps), np.linalg.inv(geometry.pixels_to_unit((0, 0, *size))[0])
    )
    settings = Settings(
        crop=rng.choice([0, 0.002, 0.05, 0.2, 0.6]),
        strength=rng.choice([0.1, 1, 10]),
        model=rng.choice(list(geometry.MODEL_SIZES)),
        **{name: rng.random() < 0.4 for name in ("lock", "fixed_zoom", "upscale")},
    )
    if seed % 3 == 0:  # These settings allow an adaptive zoom.
        settings = replace(settings, lock=False, fixed_zoom=False, upscale=True, crop_weight=rng.choice([0.05, 1, 50]))
    settings = replace(settings, fill=rng.choice([0, 0, 0.01, 0.3]))
    motion = Motion.from_homographies(to_previous, size, rng.choice([5, 30, 120]), cuts=[n // 2] if n > 20 else [])
    assert_crop_guarantee(l1stab.solve(motion, settings), settings.crop, settings.fill)


def test_the_crop_guarantee_holds_through_a_half_turn_and_a_mirroring():
    steps = Take(frames=20).to_previous
    steps[5], steps[12] = np.diag([-1, -1, 1]), np.diag([-1, 1, 1])
    assert_crop_guarantee(l1stab.solve(Motion.from_homographies(steps, (640, 360))), 0.2)


def test_the_crop_guarantee_holds_when_a_wide_crop_lets_the_window_spin():
    spin = geometry.change_coordinates(
        geometry.exp(np.array([0.02, 0, 0.15, 0])), geometry.scale_and_shift((500, 500), (500, 500))
    )
    assert_crop_guarantee(
        l1stab.solve(Motion.from_homographies([spin] * 30, (1000, 1000)), Settings(crop=0.6, lock=True)), 0.6
    )


def test_a_gentle_shot_gives_back_all_the_crop_that_it_does_not_need():
    take = Take(frames=60, shake=0.15)
    plan = l1stab.solve(motion_of(take))
    quads = geometry.apply(plan.output_to_source, corners(take.size))
    assert plan.kept.min() > 0.94
    assert np.ptp(plan.kept) < 1e-3
    assert min((quads + 0.5).min(), (np.array(take.size) - 0.5 - quads).min()) < 1e-6


@pytest.mark.parametrize("speed", [0, 6])
def test_a_tripod_or_an_even_pan_is_left_practically_untouched(speed):
    positions = np.arange(150)[:, None] * [speed, 0] + np.random.default_rng(0).normal(0, 0.05, (150, 2))
    plan = l1stab.solve(shifts(positions))
    assert np.abs(geometry.apply(plan.output_to_source, corners(plan.size)) - corners(plan.size)).max() < 3


def test_each_shot_has_its_own_zoom_unless_it_is_fixed():
    steps = np.concatenate([Take(frames=31, shake=0.05).to_previous, Take(frames=30, shake=0.9).to_previous])
    motion = Motion.from_homographies(steps, (640, 360), cuts=[30])
    kept = l1stab.solve(motion).kept
    assert kept[:30].min() > 0.99 > 0.96 > kept[30:].max()
    np.testing.assert_allclose(l1stab.solve(motion, Settings(fixed_zoom=True)).kept, 0.82, atol=0.005)


def test_without_upscaling_a_pixel_stays_a_pixel():
    plan = l1stab.solve(motion_of(Take(frames=40)), Settings(upscale=False, model="translation"))
    assert 512 <= plan.output_size[0] < 640
    np.testing.assert_allclose(plan.output_to_source[:, :2, :2], np.tile(np.eye(2), (40, 1, 1)), atol=1e-9)


@pytest.mark.parametrize("seed", range(16))
def test_the_crop_guarantee_covers_the_dewobbling(seed):
    rng = np.random.default_rng(seed)
    take, crop = Take(frames=30, seed=seed, shake=rng.choice([0.02, 1, 5])), rng.choice([0, 0.01, 0.2, 0.5])
    motion = motion_of(take, wobble=rng.normal(0, rng.choice([0.3, 6]), (30, 6, 8, 2)))
    fill = 0.1 * (seed % 4 == 0)
    plan = l1stab.solve(motion, Settings(crop=crop, fill=fill, lock=seed % 2 == 1, upscale=seed % 3 > 0))
    outline = np.linspace(corners(plan.output_size), np.roll(corners(plan.output_size), -1, axis=0), 30).reshape(-1, 2)
    for matrix, wobble in zip(plan.output_to_source, plan.wobble, strict=True):
        places = geometry.apply(matrix, outline)
        places += mesh.at(wobble, places, plan.size)
        assert (np.abs(places + 0.5 - np.array(plan.size) / 2) <= np.array(plan.size) * (0.5 + fill) + 1e-6).all()
        assert (geometry.quad_sides(places[:4]) >= (1 - crop) * np.tile(plan.size, 2) - 1e-6).all()
