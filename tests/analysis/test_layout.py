"""A picture between blurred side panels, or inside a still frame."""

import cv2
import numpy as np
import pytest

import l1stab
from l1stab import geometry
from scenes import HEIGHT, SIZE, WIDTH, X, Y, camera, filmed, grainy, houses, in_frame, mottle, moved, over, shoot
from support import jitter, read


def between_panels(picture):
    upright = picture[:, 164:316]
    frame = 0.8 * cv2.resize(cv2.GaussianBlur(upright[92:178], (0, 0), 3), SIZE, interpolation=cv2.INTER_CUBIC)
    frame[:, 164:316] = upright
    return frame


def inset_in(frame):
    def lay_out(picture):
        result = frame.copy()
        result[40:220, 60:380] = picture[40:220, 60:380]
        return result

    return lay_out


@pytest.mark.parametrize(
    ("layout", "area"),
    [
        (lambda: between_panels, (164, 0, 152, HEIGHT)),
        (lambda: inset_in(in_frame(houses(3))), (60, 40, 320, 180)),
        (lambda: inset_in(np.full((HEIGHT, WIDTH), 220, np.float32)), (60, 40, 320, 180)),
    ],
)
def test_the_picture_is_steadied_and_all_round_it_stays_as_it_was(tmp_path, layout, area):
    scene, lay_out = houses(), layout()
    motion = filmed(tmp_path, grainy(lay_out(shoot(scene, view)) for view in camera(shake=0.8).views))
    assert motion.areas.tolist() == [list(area)]
    plan = l1stab.solve(motion, l1stab.Settings(lock=True))
    l1stab.render(tmp_path / "clip.mp4", plan, tmp_path / "out.mkv", l1stab.Encoding(lossless=True))
    before, after = (np.array(read(tmp_path / name)[20:30]) for name in ("clip.mp4", "out.mkv"))
    x, y, width, height = area
    inside = np.s_[:, y : y + height, x : x + width]
    assert jitter(after[inside]) < 0.25 * jitter(before[inside])
    after[inside] = before[inside]
    np.testing.assert_array_equal(after, before)


@pytest.mark.parametrize("shake", [0, 0.05, 0.8])
def test_a_plain_wall_or_sky_with_a_straight_edge_is_part_of_the_picture(tmp_path, shake):
    scene = over(houses(), 210, (X < 120) | (Y < 70))
    views = camera(shake=shake, pan=0).views
    assert filmed(tmp_path, grainy(shoot(scene, view) for view in views)).areas.tolist() == [[0, 0, *SIZE]]


@pytest.mark.parametrize("area", [(110, 60, 260, 150), (0, 70, 300, 160)])
@pytest.mark.parametrize("sways", [(1, 0), (0.3, 0.3)])
def test_an_inset_is_found_whole_and_followed_however_its_camera_moves(tmp_path, area, sways):
    """The layout has more detail than the picture, whose upper part is plain sky."""
    (x, y, width, height), layout, scene = area, in_frame(houses(3)), over(houses(), 200, 110 + 6 * np.sin(X / 20) > Y)
    path = np.random.default_rng(0).normal(0, 2, (40, 2)) * sways + np.outer(np.arange(40), [1, 0])
    pictures = [layout.copy() for _ in path]
    for picture, place in zip(pictures, path, strict=True):
        picture[y : y + height, x : x + width] = in_frame(moved(scene, *place))[y : y + height, x : x + width]
    motion = filmed(tmp_path, pictures, crf=28)
    assert motion.areas.tolist() == [list(area)]
    middle = np.array([[x + width / 2, y + 0.7 * height]])
    steps = (geometry.apply(motion.to_previous, middle) - middle)[:, 0]
    assert np.abs(steps + np.diff(path, axis=0)).mean() < 0.2


def test_a_level_sea_between_bars_before_a_tripod_is_no_inset(tmp_path):
    seas = (over(100 + 25 * moved(mottle(2), 2 * t), 200, Y < 90) for t in range(40))
    pictures = [in_frame(over(sea, 0, (X < 60) | (X >= 420))) for sea in seas]
    assert filmed(tmp_path, pictures).areas.tolist() == [[60, 0, 360, HEIGHT]]
