"""Layers that slide, and things that are fixed to the camera."""

import cv2
import numpy as np
import pytest

import l1stab
from l1stab import L1StabWarning, Settings, geometry
from scenes import (
    HEIGHT,
    WIDTH,
    X,
    Y,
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
    stray,
)

pytestmark = pytest.mark.filterwarnings("error::l1stab.L1StabWarning")

LAND = (0.8, 0.95)  # The land lies between these shares of the height.


def cloud(speed):
    sky, land = 170 + 14 * mottle(12) + 7 * mottle(4) + 3 * mottle(1.5), 0.6 * houses()
    return lambda t: over(moved(sky, speed * t), land, Y > 0.7 * HEIGHT)


def river():
    first, second, land = mottle(2, 1), mottle(2, 2), houses()

    def scene(t):
        ripples = moved(np.cos(t / 9) * first + np.sin(t / 9) * second, 1.5 * t, 4 * np.sin(t / 5))
        return over(110 + 25 * ripples, land, Y > 0.65 * HEIGHT)

    return scene


def snow():
    rng, land = np.random.default_rng(0), 0.5 * houses()
    starts, speeds = rng.random((260, 2)) * [WIDTH, HEIGHT], rng.normal([1, 3], 0.3, (260, 2))

    def scene(t):
        picture = land.copy()
        for place in ((starts + t * speeds) % [WIDTH, HEIGHT] + [WIDTH / 2, HEIGHT / 2]).astype(int):
            cv2.circle(picture, place.tolist(), 2, 250, -1)
        return picture

    return scene


def dancer():
    """It shakes as a hand does, and only being in front tells it from a road behind a windscreen."""
    body, coat, land = np.maximum(disc(240, 90, 60), disc(240, 280, 150)), houses(3), houses()
    sway = places(None, camera(shake=0.8, seed=5).views)[:, 0]
    return lambda t: over(land, *(moved(layer, *(sway[t] - sway[0])) for layer in (coat, body)))


@pytest.mark.parametrize("scene", [lambda: cloud(2), lambda: cloud(0.3), river, snow, dancer])
def test_a_tripod_shot_is_untouched_whatever_moves_in_it(tmp_path, scene):
    plan = l1stab.solve(filmed(tmp_path, grainy(map(in_frame, map(scene(), range(60))))))
    assert stray(places(plan, np.eye(3))) < 0.3
    assert plan.kept.min() > 0.995


@pytest.mark.parametrize("scene", [lambda: cloud(1.5), river])
def test_a_locked_shot_holds_the_land(tmp_path, scene):
    views, scene = camera().views, scene()
    motion = filmed(tmp_path, grainy(shoot(scene(t), view) for t, view in enumerate(views)))
    assert stray(places(l1stab.solve(motion, Settings(lock=True)), views, LAND)) < 1


def test_slow_parallax_does_not_add_up_to_a_shear(tmp_path):
    views, far, near = camera(frames=150, shake=0.3).views, houses(), houses(2)
    creeping = np.clip((Y / HEIGHT - 0.45) / 0.55, 0, 1) * 0.08  # The ground moves faster as it comes nearer.
    scenes = (
        cv2.remap(over(far, near, creeping > 0), X + WIDTH / 2 + creeping * t, Y + HEIGHT / 2, cv2.INTER_CUBIC)
        for t in range(150)
    )
    motion = filmed(tmp_path, grainy(map(shoot, scenes, views)))
    error = np.linalg.inv(views[-1]) @ views[0] @ np.linalg.multi_dot(motion.to_previous)
    assert np.degrees(abs(geometry.log(error)[geometry.SHEAR])) < 0.5


def test_a_hand_that_covers_a_still_lens_is_not_followed(tmp_path):
    land, skin = houses(), 70 + 12 * mottle(10) + 3 * mottle(3)
    reach = np.clip(np.arange(80) - 35, 0, 22) * 22
    scenes = (
        over(land, moved(skin, -x, 5 * np.sin(t / 2)), disc(WIDTH + 400 - x, 135, 400 + x / 4, soft=30))
        for t, x in enumerate(reach)
    )
    motion = filmed(tmp_path, grainy(map(in_frame, scenes)))
    with pytest.warns(L1StabWarning, match=r"could not be measured at 1\.\d-2\.6 s"):
        assert l1stab.solve(motion).kept.min() > 0.99


def cabin():
    return 1.0, 0.45 * houses(4), (Y > 0.67 * HEIGHT) | (Y < 25) | (abs(X - WIDTH / 2) > 175 + Y / 5)


def captions():
    text = np.zeros(X.shape, np.uint8)
    for y in 30, 55, 235, 260:
        cv2.putText(text, "REC 12:44:01 N 51.2 E 7.44 88 km/h", (WIDTH // 2 + 8, HEIGHT // 2 + y), 0, 0.75, 255, 2)
    return 0.25, 255, text / np.float32(255)


def dirt():
    return 0.4, 20, 0.8 * np.clip(3 * (mottle(2.5) - 1.9), 0, 1)


@pytest.mark.parametrize("fixed", [cabin, captions, dirt])
def test_what_is_fixed_to_the_camera_does_not_win_over_the_scene(tmp_path, fixed):
    (contrast, front, alpha), views = fixed(), camera(shake=0.8).views
    scene, front = 110 + contrast * (houses() - 110), in_frame(front + 0 * X)
    motion = filmed(tmp_path, grainy(over(shoot(scene, view), front, in_frame(alpha)) for view in views))
    rows, columns = (0.3, 0.55), (0.35, 0.65)
    assert shake(places(l1stab.solve(motion), views, rows, columns)) < 0.35 * shake(places(None, views, rows, columns))


def test_one_small_disc_is_enough(tmp_path):
    views, sky = camera(shake=1).views, over(3, 180, disc(240, 135, 7, soft=2))
    plan = l1stab.solve(filmed(tmp_path, grainy(shoot(sky, view) for view in views)))
    middle = [(0.5,), (0.5,)]
    assert shake(places(plan, views, *middle)) < 0.2 * shake(places(None, views, *middle))
