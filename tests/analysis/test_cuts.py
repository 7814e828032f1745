"""Cuts, changes of light, and repeated frames."""

import cv2
import numpy as np
import pytest

import l1stab
from l1stab import Settings
from scenes import (
    HEIGHT,
    WIDTH,
    X,
    camera,
    disc,
    filmed,
    grainy,
    houses,
    in_frame,
    mottle,
    moved,
    over,
    places,
    shake,
    shoot,
)

pytestmark = pytest.mark.filterwarnings("error::l1stab.L1StabWarning")


def flash_bands(t):
    """On a rolling shutter, a flash lights the bottom of one frame and the top of the next."""
    rows = np.arange(HEIGHT)[:, None] > 60 + 4 * (t // 7 * 7)
    return np.where((t % 7 == 3) & rows | (t % 7 == 4) & ~rows, 4.0, 0.5)


def spotlights(t):
    x, y = np.random.default_rng(t // 5).random(2) * [WIDTH, HEIGHT]
    return 0.08 + 1.5 * in_frame(disc(x, y, 160, soft=45))


@pytest.mark.parametrize("light", [flash_bands, spotlights])
def test_a_change_of_light_is_no_cut(tmp_path, light):
    views = camera(frames=40).views
    motion = filmed(tmp_path, grainy(shoot(houses(), view) * light(t) for t, view in enumerate(views)))
    assert len(motion.shots) == 1


def test_the_lit_frames_of_a_strobe_line_up(tmp_path):
    views, lit = camera(frames=40).views, np.arange(40) % 5 < 2
    motion = filmed(tmp_path, grainy(4 + shoot(houses(), view) * on for view, on in zip(views, lit, strict=True)))
    assert len(motion.shots) == 1
    assert np.abs(np.diff(places(l1stab.solve(motion, Settings(lock=True)), views)[lit], axis=0)).max() < 0.4


def test_cuts_are_found_inside_a_frame_that_stays_and_after_a_flash(tmp_path):
    """A scanned film is like this, since its edge shows in every frame."""
    cuts, edge = [10, 13, 26], in_frame(X < 0.15 * WIDTH)
    scenes = [houses(np.searchsorted(cuts, t, side="right")) for t in range(36)]
    pictures = [over(picture, in_frame(houses(9)), edge) for picture in map(shoot, scenes, camera(36).views)]
    pictures[25] = 8 * pictures[25] + 200
    assert filmed(tmp_path, grainy(pictures)).cuts.tolist() == cuts


def riding(rate, fps, frames):
    """A pan that follows a rider, stored at another rate: the pictures, the rider's views and the instants."""
    shown = np.arange(frames) * rate // fps
    views, rider = camera(frames, shake=0.25, fps=rate).views, disc(240, 135, 50)
    pictures = grainy(shoot(over(moved(houses(), -6 * t), houses(1), rider), views[t]) for t in range(shown[-1] + 1))
    return [pictures[t] for t in shown], views[shown], shown


@pytest.mark.parametrize(("rate", "fps", "crf"), [(24, 30, 28), (10, 25, 20)])
def test_a_repeat_is_the_same_instant(tmp_path, rate, fps, crf):
    pictures, views, shown = riding(rate, fps, 50)
    motion = filmed(tmp_path, pictures, fps, crf)
    repeats = np.diff(shown, prepend=-1) == 0
    assert motion.repeats.tolist() == repeats.tolist()
    plan = l1stab.solve(motion)
    assert len(plan.cuts) == 0
    np.testing.assert_array_equal(plan.output_to_source[repeats], plan.output_to_source[np.roll(repeats, -1)])
    middle = [(0.45, 0.55), (0.45, 0.55)]
    assert shake(places(plan, views, *middle)[~repeats]) < 0.5 * shake(places(None, views, *middle)[~repeats])


def test_a_dropped_frame_keeps_its_time(tmp_path):
    """The picture before it is shown twice, and the next is where it would have been."""
    shown = np.arange(45) - (np.arange(45) % 9 == 4)
    views = camera(45, shake=0.2, pan=12).views
    pictures = grainy(shoot(houses(), view) for view in views)
    path = places(l1stab.solve(filmed(tmp_path, [pictures[t] for t in shown])), views[shown])
    speeds = np.diff(path[np.unique(shown), :, 0], axis=0) / np.diff(np.unique(shown))[:, None]
    assert np.abs(np.diff(speeds, axis=0)).max() < 0.5


def test_a_camera_that_stands_still_and_then_pans_has_no_repeats(tmp_path):
    path = np.cumsum(np.clip(np.arange(40) - 20, 0, 5))
    assert not filmed(tmp_path, [in_frame(moved(houses(), -x)) for x in path], crf=28).repeats.any()


def violent_take(seed):
    """Twelve pictures from a camera that rolls so far between them that no shift aligns any two."""
    scene = 128 + 20 * mottle(2, seed) + 30 * mottle(14, seed)
    for degrees in np.cumsum(np.resize([14, -14, 14, -22, 14, -14, 14, -14, 22, -14], 12)).tolist():
        yield in_frame(cv2.warpAffine(scene, cv2.getRotationMatrix2D((WIDTH, HEIGHT), degrees, 1), X.shape[::-1]))


def test_violent_takes_at_ten_pictures_a_second_are_cut_only_where_they_are_joined(tmp_path):
    pictures = grainy([*violent_take(0), *violent_take(1)])
    assert filmed(tmp_path, [pictures[t * 10 // 25] for t in range(60)], fps=25).cuts.tolist() == [30]
