"""The price of the crop, the adaptive zoom, and the cost of a border."""

import numpy as np
import pytest

import l1stab
from l1stab import Direction, Settings, geometry
from l1stab.demo import Take
from support import corners, motion_of, seen, shifts, views_of


def knocked(seconds=20, at=(10,), fps=30):
    """A steady camera that is knocked at these times, by up to 7% of the height."""
    times = np.arange(seconds * fps) / fps
    positions = np.random.default_rng(0).normal(0, 0.3, (len(times), 2))
    for since in times - np.array(at)[:, None]:
        positions += ((since > 0) * np.exp(-7 * np.abs(since)) * np.sin(39 * since))[:, None] * [30, 100]
    return shifts(positions, fps=fps)


def zoom_rates(plan, fps=30):
    """The zoom's speed, in shares of the side a second."""
    return np.diff(np.log(plan.kept.astype(float))) * fps


@pytest.mark.parametrize("fps", [24, 60])
def test_one_knock_zooms_only_the_seconds_around_it_and_too_slowly_to_notice(fps):
    motion = knocked(seconds=30, at=(15,), fps=fps)
    plan = l1stab.solve(motion)
    assert plan.shake_after < 0.05 * plan.shake_before
    assert min(plan.kept[: 3 * fps].min(), plan.kept[-3 * fps :].min()) > 0.98 > 0.92 > plan.kept.min()
    rates = zoom_rates(plan, fps)
    assert np.abs(rates).max() < 0.02
    assert np.abs(np.diff(rates)).max() * fps < 0.04  # The zoom takes at least half a second to reach its full speed.


def test_the_zoom_does_not_pump_between_knocks():
    plan = l1stab.solve(knocked(at=(5, 8, 11, 14)))
    assert np.ptp(plan.kept[5 * 30 + 10 : 14 * 30]) < 0.003


def test_the_zoom_runs_on_across_the_solvers_windows():
    plan = l1stab.solve(knocked(seconds=64, at=(52,)))
    assert plan.shake_after < 0.02 * plan.shake_before
    assert np.abs(zoom_rates(plan)).max() < 0.02


def test_the_zoom_is_constant_wherever_locked():
    motion = knocked()
    plan = l1stab.solve(motion, direction=Direction(lock_ranges=[(200, 400)]))
    assert np.ptp(seen(plan, views_of(motion))[200:400], axis=0).max() < 0.1
    assert plan.kept[0] > plan.kept[300] + 0.03


@pytest.mark.parametrize(
    "settings", [{"crop_weight": 0}, {"lock": True}, {"fixed_zoom": True}, {"upscale": False}, {"model": "translation"}]
)
def test_some_settings_give_a_shot_a_constant_zoom(settings):
    plan = l1stab.solve(knocked(seconds=8, at=(2,)), Settings(**settings))
    assert np.ptp(plan.kept) < 2e-3
    assert plan.shake_after < 0.1 * plan.shake_before


@pytest.mark.parametrize("settings", [{}, {"upscale": False}, {"model": "translation"}])
def test_a_mild_pan_keeps_far_more_of_the_frame_for_the_same_steadiness(settings):
    motion = motion_of(Take(frames=180, shake=0.3, pan=10))
    priced, free = (l1stab.solve(motion, Settings(**settings, **price)) for price in ({}, {"crop_weight": 0}))
    assert priced.kept.mean() > 0.93 > 0.85 > free.kept.mean()
    assert priced.shake_after < free.shake_after + 0.03 * free.shake_before


def test_a_high_price_of_the_crop_does_not_stretch_the_picture():
    motion = shifts(np.random.default_rng(0).normal(0, 1, (120, 2)) * [1, 25])
    matrices = l1stab.solve(motion, Settings(crop_weight=5)).output_to_source
    np.testing.assert_allclose(matrices[:, 0, 0], matrices[:, 1, 1], atol=1e-3)


def test_a_full_frame_loses_nothing_and_reports_how_much_is_filled():
    take = Take(frames=90, shake=1)
    plan = l1stab.solve(motion_of(take), Settings(crop=0, fill=0.15))
    assert plan.kept.min() > 0.9999
    assert plan.shake_after < 0.05 * plan.shake_before
    pixels = np.indices(take.size).reshape(2, -1).T[::7].astype(float)
    places = geometry.apply(plan.output_to_source, pixels)
    beyond = ((places < -0.5) | (places > corners(take.size)[2])).any(axis=2).mean(axis=1)
    np.testing.assert_allclose(plan.filled, beyond, atol=6e-3)
    assert f"{plan.filled.mean():.1%} filled" in plan.summary()


def test_the_path_prefers_places_that_were_seen():
    """The camera bobs slowly, so holding it still would need donors from more than a second away."""
    times = np.arange(300) / 30
    motion = shifts(np.sin(times * 2 * np.pi / 7)[:, None] * [0, 90] + np.random.default_rng(0).normal(0, 2, (300, 2)))
    from_frames, mirrored = (l1stab.solve(motion, Settings(crop=0, fill=0.2, border=b)) for b in ("frames", "mirror"))
    assert from_frames.filled[30:-30].max() < 0.8 * mirrored.filled[30:-30].max()


def test_a_border_without_a_fill_is_pointed_out():
    with pytest.warns(l1stab.L1StabWarning, match="fill is 0"):
        l1stab.solve(knocked(seconds=1), Settings(border="black"))
