"""A picture between blurred side panels, or inside a still frame."""

import cv2
import numpy as np
import pytest

import l1stab
from scenes import HEIGHT, SIZE, WIDTH, X, Y, camera, filmed, grainy, houses, in_frame, over, shoot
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
