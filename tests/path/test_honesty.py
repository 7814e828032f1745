"""The plan's own figures and warnings, and the guard against making a shot worse."""

from dataclasses import replace

import numpy as np
import pytest

import l1stab
from l1stab import L1StabWarning, Settings, geometry
from l1stab.demo import Take
from scenes import camera, places, shake
from support import analyze, motion_of

pytestmark = pytest.mark.filterwarnings("error::l1stab.L1StabWarning")


@pytest.mark.parametrize("fps", [15, 30, 120])
def test_the_shake_is_stated_in_one_unit_at_any_rate(fps):
    take = camera(frames=60, fps=fps, shake=0.8)
    expected = shake(places(None, take.views)) * (fps / 30) ** 2
    for motion in motion_of(take), analyze(take.pictures(), fps):
        assert l1stab.solve(motion).shake_before == pytest.approx(expected, rel=0.15)


@pytest.mark.filterwarnings("ignore:Much of the shake")
def test_the_shake_left_is_what_the_picture_shows_and_not_the_path():
    take = Take(frames=40, shake=1.2, readout=0.9)
    motion, points = analyze(take.pictures()), geometry.grid(np.array([300, 170]), 6) + np.array([320, 180])
    rigid, dewobbled = (
        l1stab.solve(motion, Settings(model=model, lock=True)) for model in ("similarity", "homography")
    )
    in_source = geometry.apply(rigid.output_to_source, points)
    times = (np.arange(40)[:, None] + take.readout * (in_source[..., 1] / 359 - 0.5)) / 30
    seen = geometry.apply(take.to_scene(times.ravel()), in_source.reshape(-1, 1, 2)).reshape(in_source.shape)
    assert rigid.shake_after == pytest.approx(shake(seen), rel=0.3)
    assert dewobbled.shake_after < 0.5 * rigid.shake_after


@pytest.fixture(scope="module")
def long_take():
    take = Take(size=(320, 180), frames=150, shake=0.5)
    return take, list(take.pictures())


def test_a_stretch_that_would_get_shakier_is_left_as_it_was(long_take):
    """The stretch's steps are wrong, as they would be from a gyro that came loose."""
    take, pictures = long_take
    motion = analyze(pictures)
    steps = motion.to_previous.copy()
    steps[60:90, :2, 2] += np.random.default_rng(0).normal(0, 2, (30, 2))
    with pytest.warns(L1StabWarning, match=r"would have added shake at [12]\.\d-3\.\d s"):
        plan = l1stab.solve(replace(motion, to_previous=steps))
    before, after = (places(one, take.views, (0.3,), (0.3,)) for one in (None, plan))
    assert shake(after[55:95]) < 1.1 * shake(before[55:95])
    assert max(shake(after[:30]), shake(after[120:])) < 0.3 * shake(before)


def test_a_stretch_that_cannot_be_measured_is_named_and_a_fade_is_not(long_take):
    _, pictures = long_take
    fog = np.full_like(pictures[0], 150)
    with pytest.warns(L1StabWarning, match=r"could not be measured at 1\.0-2\.0 s.*gyro"):
        l1stab.solve(analyze([*pictures[:30], *[fog] * 30, *pictures[60:80]]))
    assert len(l1stab.solve(analyze([*[0 * fog] * 30, *pictures[:30]]))) == 60


def test_shake_that_is_too_large_for_the_crop_is_named():
    motion = motion_of(Take(frames=90, shake=3))
    with pytest.warns(L1StabWarning, match=r"Much of the shake stays at 0\.0-3\.0 s.*crop"):
        l1stab.solve(motion, Settings(crop=0.01))
    # The user asked for the shake to stay, so there is no warning.
    assert l1stab.solve(motion, Settings(strength=0)).kept.min() == 1
