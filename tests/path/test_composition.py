"""Levelling, and framing in another shape."""

import re
from dataclasses import dataclass, replace

import cv2
import numpy as np
import pytest

import l1stab
from l1stab import Direction, Settings, Subject, geometry
from l1stab.demo import Take
from support import ROOT, analyze, corners, margins, motion_of, shifts

pytestmark = pytest.mark.filterwarnings("error::l1stab.L1StabWarning")


@dataclass(frozen=True, kw_only=True)
class LeaningTake(Take):
    size: tuple[int, int] = (480, 270)
    frames: int = 26
    shake: float = 0.3
    lean: float = 0.0  # In degrees.

    def to_scene(self, times):
        return super().to_scene(times) @ self.rotation_homographies(np.radians([[0, 0, self.lean]]))


def tilts(plan, views):
    """(n,) the degrees by which the output's middle column leans in the scene."""
    column = np.divide(plan.output_size, 2) + np.array([[0, -20], [0, 20]])
    x, y = np.diff(geometry.apply(views @ plan.output_to_source, column), axis=1)[:, 0].T
    return np.degrees(np.arctan2(x, y))


def assert_inside(plan, area=None):
    x, y, width, height = area or (0, 0, *plan.size)
    shown = geometry.apply(plan.output_to_source, corners(plan.output_size)) + 0.5
    assert (shown > np.array([x, y]) - 0.01).all()
    assert (shown < np.array([x + width, y + height]) + 0.01).all()


@pytest.fixture(scope="module")
def leaning():
    take = LeaningTake(lean=4)
    return take, analyze(take.pictures())


def test_a_leaning_town_is_levelled_only_when_asked_and_from_a_stored_motion(leaning, tmp_path):
    take, motion = leaning
    assert np.abs(tilts(l1stab.solve(motion), take.views)).min() > 3
    motion.save(tmp_path / "motion")
    for settings in {}, {"lock": True}, {"model": "similarity"}, {"aspect": "1:1"}, {"upscale": False}:
        plan = l1stab.solve(l1stab.Motion.load(tmp_path / "motion"), Settings(level=True, **settings))
        assert np.abs(tilts(plan, take.views)).max() < 0.6, settings
        assert_inside(plan)


@pytest.mark.parametrize("size", [(480, 270), (270, 480)])
@pytest.mark.parametrize("lean", [-4, 2, 5])
def test_both_the_horizon_and_the_verticals_come_out_true_although_a_shear_would_save_crop(size, lean):
    take = LeaningTake(size=size, lean=lean)
    middle = geometry.apply(take.views[9], np.divide([size], 2))
    line = geometry.apply(geometry.inverse(take.views[9]), middle + np.array([[-100, 0], [100, 0]]))
    plan = l1stab.solve(motion_of(take), direction=Direction(horizons={9: line.ravel()}))
    row = np.divide(size, 2) + np.array([[-20, 0], [20, 0]])
    x, y = np.diff(geometry.apply(take.views @ plan.output_to_source, row), axis=1)[:, 0].T
    assert np.abs(np.degrees(np.arctan2(y, x))).max() < 0.3
    assert np.abs(tilts(plan, take.views)).max() < 0.3


def test_a_pan_that_leans_the_other_way_with_repeated_frames():
    take = LeaningTake(lean=-3, pan=5, seed=1, frames=20)
    motion = analyze(picture for picture in take.pictures() for _ in range(2))
    assert motion.repeats.sum() == take.frames
    plan = l1stab.solve(motion, Settings(level=True))
    assert np.abs(tilts(plan, take.views.repeat(2, axis=0))).max() < 0.6


def test_wide_pixels_are_levelled_as_they_are_shown():
    take, stored = LeaningTake(lean=4), (320, 270)
    squeezed = (cv2.resize(picture, stored, interpolation=cv2.INTER_AREA) for picture in take.pictures())
    motion, views = analyze(squeezed, pixel_aspect=1.5), take.views @ geometry.resizing(stored, take.size)
    assert np.abs(tilts(l1stab.solve(motion, Settings(level=True)), views)).max() < 0.6
    line = geometry.apply(geometry.inverse(views[9]), np.array([[300.0, 270], [650, 270]]))
    assert np.abs(tilts(l1stab.solve(motion, direction=Direction(horizons={9: line.ravel()})), views)).max() < 0.6


def filmed(scene, take):
    flags = cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP
    return [cv2.warpPerspective(scene, view, take.size, flags=flags)[..., None].repeat(3, 2) for view in take.views]


def test_a_sea_horizon_is_levelled_and_noise_is_left_alone():
    take = LeaningTake(lean=-4, size=(320, 180))
    waves = cv2.GaussianBlur(np.random.default_rng(0).normal(size=(360, 640)), (0, 0), 2)
    waves = (90 + 14 * waves / waves.std()).clip(0, 255).astype(np.uint8)
    sea = np.vstack([np.full((160, 640), 210, np.uint8), waves[160:]])
    assert np.abs(tilts(l1stab.solve(analyze(filmed(sea, take)), Settings(level=True)), take.views)).mean() < 0.6

    motion = analyze(filmed(waves, take))
    with pytest.warns(l1stab.L1StabWarning, match="does not show clearly which way is up at 0.0-0.8 s"):
        plan = l1stab.solve(motion, Settings(level=True))
    np.testing.assert_allclose(tilts(plan, take.views), tilts(l1stab.solve(motion), take.views), atol=0.01)


def test_the_crop_that_the_warning_advises_holds_the_whole_turn(leaning):
    take, motion = leaning
    with pytest.warns(l1stab.L1StabWarning) as caught:
        partly = l1stab.solve(motion, Settings(level=True, crop=0.07))
    assert 1 < np.abs(tilts(partly, take.views)).mean() < 3
    assert_inside(partly)
    advised = float(re.search(r"Allow a crop of ([\d.]+\d)", " ".join(str(one.message) for one in caught))[1])
    assert advised < 0.17
    assert np.abs(tilts(l1stab.solve(motion, Settings(level=True, crop=advised)), take.views)).max() < 0.6


def test_an_old_motion_file_must_be_made_again():
    motion = l1stab.Motion.load(ROOT / "tests/stored/motion-2.npz")
    with pytest.warns(l1stab.L1StabWarning, match="must be made again"):
        l1stab.solve(motion, Settings(level=True))


def test_a_horizon_overrides_the_readings_in_either_direction_and_is_checked(leaning):
    motion = leaning[1]
    rise = 400 * np.tan(np.radians(2))
    for line in (40, 100, 440, 100 + rise), (440, 100 + rise, 40, 100):
        plan = l1stab.solve(motion, Settings(lock=True), Direction(horizons={12: line}))
        left, right = geometry.apply(geometry.inverse(plan.output_to_source[12]), np.reshape(line, (2, 2)))
        assert abs(left[1] - right[1]) < 2
    for horizons in {26: (0, 0, 9, 0)}, {0: (5, 5, 5, 90)}, {0: (1, 2, 3)}:
        with pytest.raises(l1stab.L1StabError, match="horizon"):
            l1stab.solve(motion, direction=Direction(horizons=horizons))


def window_shape(plan, pixel_aspect=1.0):
    """(n,) the width over the height of the region shown, as it looks on a screen."""
    quads = geometry.apply(plan.output_to_source, corners(plan.output_size)) * (pixel_aspect, 1)
    sides = np.linalg.norm(quads - np.roll(quads, -1, axis=1), axis=2)
    return (sides[:, 0] + sides[:, 2]) / (sides[:, 1] + sides[:, 3])


@pytest.mark.parametrize(
    ("size", "pixel_aspect", "aspect", "expected"),
    [
        ((1920, 1080), 1, "9:16", (608, 1080)),
        ((1920, 1080), 1, "1:1", (1080, 1080)),
        ((1920, 1440), 1, 16 / 9, (1920, 1080)),
        ((1440, 1080), 4 / 3, "1:1", (808, 1080)),
    ],
)
def test_the_output_is_the_largest_window_of_its_shape(size, pixel_aspect, aspect, expected):
    motion = motion_of(Take(size=size, frames=40), pixel_aspect=pixel_aspect)
    plan = l1stab.solve(motion, Settings(aspect=aspect))
    assert plan.output_size == expected
    assert_inside(plan)
    np.testing.assert_allclose(window_shape(plan, pixel_aspect), expected[0] * pixel_aspect / expected[1], rtol=0.01)
    middles = geometry.apply(plan.output_to_source, np.divide([expected], 2))[:, 0]
    assert np.abs(middles / size - 0.5).max() < 0.06
    assert plan.kept.min() >= 0.8
    assert plan.shake_after < 0.2 * plan.shake_before


def test_the_window_lies_within_bars():
    area = (0, 140, 1920, 800)
    plan = l1stab.solve(motion_of(Take(size=(1920, 1080), frames=30), areas=[area]), Settings(aspect="1:1"))
    assert plan.output_size == (800, 800)
    assert_inside(plan, area)


def test_without_upscaling_the_window_keeps_the_sources_scale():
    plan = l1stab.solve(motion_of(Take(size=(1920, 1080), frames=30)), Settings(aspect="9:16", upscale=False))
    width, height = plan.output_size
    assert 0.8 * 1080 <= height < 1080
    assert width / height == pytest.approx(9 / 16, rel=0.01)
    shown = geometry.quad_area(geometry.apply(plan.output_to_source, corners(plan.output_size)))
    np.testing.assert_allclose(shown, width * height, rtol=0.02)
    assert_inside(plan)


def test_the_spare_width_is_free_room_and_no_crop_gives_the_plain_middle():
    motion = shifts(np.random.default_rng(0).normal(0, 8, (40, 1)) * [1, 0])
    plan = l1stab.solve(motion, Settings(aspect="9:16"))
    assert plan.kept.min() > 0.995
    assert plan.shake_after < 0.1 * plan.shake_before
    uncropped = l1stab.solve(motion, Settings(aspect="9:16", crop=0))
    assert uncropped.kept.min() > 1 - 1e-6
    assert_inside(uncropped)
    assert uncropped.shake_after < 0.1 * uncropped.shake_before


def test_with_no_crop_a_subject_still_steers_the_window():
    motion, boxes, subject = crossing(200, travel=700)
    plan = l1stab.solve(motion, Settings(aspect="9:16", crop=0), Direction(keep=subject))
    assert plan.kept.min() > 1 - 1e-6
    assert margins(plan, boxes).min() > -0.5
    assert_inside(plan)


@pytest.mark.parametrize(("level", "horizons"), [(True, {}), (False, {0: (0, 0, 400, 20)})])
def test_with_no_crop_another_shape_is_not_levelled_and_says_so(leaning, level, horizons):
    with pytest.warns(l1stab.L1StabWarning, match="no room to turn"):
        plan = l1stab.solve(leaning[1], Settings(aspect="1:1", crop=0, level=level), Direction(horizons=horizons))
    assert plan.kept.min() > 1 - 1e-6
    assert_inside(plan)


def crossing(width, travel=1000):
    """A handheld motion, and the boxes of a subject of this width that crosses the picture."""
    motion = motion_of(Take(size=(1920, 1080), frames=90, shake=0.3))
    centres = 960 - travel / 2 * np.cos(np.linspace(0, np.pi, 90))
    boxes = np.array([[x - width / 2, 350, width, 400] for x in centres])
    return motion, boxes, Subject.from_shapes(dict(enumerate(boxes)), motion)


@pytest.mark.parametrize("role", ["keep", "follow"])
def test_a_subject_is_held_whole_across_the_width(role):
    motion, boxes, subject = crossing(260)
    plan = l1stab.solve(motion, Settings(aspect="9:16"), Direction(**{role: subject}))
    assert margins(plan, boxes).min() > -0.5
    assert_inside(plan)


def test_a_subject_too_large_for_the_window_is_centred_with_a_warning():
    motion, boxes, _ = crossing(800, travel=200)
    boxes[:, 0] -= 400
    subject = Subject.from_shapes(dict(enumerate(boxes)), motion)
    with pytest.warns(l1stab.L1StabWarning, match="too large for a window of 9:16"):
        plan = l1stab.solve(motion, Settings(aspect="9:16"), Direction(keep=subject))
    shown = geometry.apply(geometry.inverse(plan.output_to_source), boxes[:, None, :2] + boxes[:, None, 2:] / 2)
    assert np.abs(shown[:, 0, 0] / 608 - 0.5).max() < 0.1


def test_a_followed_face_gets_headroom():
    motion = shifts(np.zeros((20, 2)))
    head = Subject.from_shapes(dict.fromkeys(range(20), (860, 420, 200, 240)), motion)
    for subject, height_share in (head, 0.5), (replace(head, is_face=True), 0.4):
        plan = l1stab.solve(motion, Settings(crop=0.3), Direction(follow=subject))
        shown = geometry.apply(geometry.inverse(plan.output_to_source), np.array([[960.0, 540]]))
        np.testing.assert_allclose(shown[:, 0, 1] / 1080, height_share, atol=0.03)


@pytest.mark.parametrize("aspect", ["wide", "9:0", "1:100", -1, "nan"])
def test_a_shape_that_is_no_ratio_is_refused(aspect):
    with pytest.raises(ValueError, match="such as 9:16"):
        Settings(aspect=aspect)
