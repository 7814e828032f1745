"""A sky shows little of the camera. A logo on it is no tripod, and stars that wheel in it are not the land."""

import cv2
import numpy as np
import pytest

import l1stab
from l1stab import Settings
from l1stab.analysis import fitting
from scenes import HEIGHT, WIDTH, X, Y, camera, disc, filmed, grainy, houses, mottle, over, places, shake, shoot, stray
from trajectories import GRID, Group, estimates, hand, own, path_error

FRAMES = 60
CLEAR_SKY = 170 + Y / 20
AIRCRAFT = np.maximum.reduce([disc(240 + x, 110 + y, 9) for x, y in [(-24, 0), (0, 0), (24, 0), (0, -14), (8, 16)]])
LOGO = [("AIRSHOW TV", (340, 255), 0.6)]
STAMPS = [("2021-05-04 12:33", (12, 24), 0.6), ("A caption along the bottom", (90, 250), 0.7)]


def ink(lines):
    mask = np.zeros((HEIGHT, WIDTH), np.uint8)
    for text, place, size in lines:
        cv2.putText(mask, text, place, 0, size, 255, 2, cv2.LINE_AA)
    return mask / np.float32(255)


def flight(folder, sky, sky_views, views, lines):
    """The motion that is found where an aircraft is seen by `views`, under some writing."""
    paint, writing = 60 + 10 * mottle(3), ink(lines)
    pictures = (
        over(over(shoot(sky, behind), shoot(paint, view), shoot(AIRCRAFT, view)), 255, writing)
        for behind, view in zip(sky_views, views, strict=True)
    )
    return filmed(folder, grainy(pictures))


@pytest.mark.parametrize("lines", [LOGO, STAMPS], ids=["a logo", "a date and a caption"])
def test_an_aircraft_is_steadied_whatever_is_written_on_the_sky(tmp_path, lines):
    views = camera(FRAMES).views
    motion = flight(tmp_path, CLEAR_SKY, views, views, lines)
    aircraft = (0.39, 0.43), (0.48, 0.52)
    assert shake(places(l1stab.solve(motion), views, *aircraft)) < 0.4 * shake(places(None, views, *aircraft))
    shares = motion.samples[:, :, 0].reshape(-1, 2).astype(float)
    x, y = (shares[shares[:, 0] >= 0] * [WIDTH, HEIGHT]).astype(int).T
    assert cv2.dilate(ink(lines), np.ones((9, 9)))[y, x].sum() < 0.02 * len(x)


@pytest.mark.parametrize("scene", ["a strip of land", "soft cloud"])
def test_a_tripod_with_a_logo_does_not_follow_a_kite(tmp_path, scene):
    sky = CLEAR_SKY + 10 * mottle(25) if scene == "soft cloud" else over(CLEAR_SKY, houses(), Y > HEIGHT - 25)
    motion = flight(tmp_path, sky, camera(FRAMES, shake=0).views, camera(FRAMES).views, STAMPS[:1])
    assert np.abs(motion.to_previous[:, :2, 2]).max() < 0.1


def night(folder, land, degrees):
    """The views of a tripod in the wind, and the motion that is found as stars turn by some degrees in each frame."""
    rng, views = np.random.default_rng(0), camera(FRAMES, shake=0.1).views
    stars = 18 + cv2.GaussianBlur(np.float32(rng.random(X.shape) < 0.004) * 700, (0, 0), 0.9)
    ground, pictures = np.clip(Y - 0.75 * HEIGHT + 6 * np.sin(X / 50), 0, 1), []
    for index, view in enumerate(views):
        turn = np.vstack([cv2.getRotationMatrix2D((WIDTH, HEIGHT - 30), degrees * index, 1), [0, 0, 1]])
        pictures.append(over(shoot(stars, turn @ view), shoot(land, view), shoot(ground, view)))
    return views, filmed(folder, grainy(pictures))


@pytest.mark.parametrize("degrees", [0.05, -0.2])
def test_a_lock_holds_dim_land_under_stars_that_wheel(tmp_path, degrees):
    views, motion = night(tmp_path, 10 + 0.15 * houses(), degrees)
    assert stray(places(l1stab.solve(motion, Settings(lock=True)), views, rows=(0.85, 0.95))) < 1
    assert not motion.ambiguity.any()


def test_stars_that_wheel_over_black_land_are_ambiguous(tmp_path):
    _, motion = night(tmp_path, 0 * X + 8, 0.2)
    radius = np.hypot(WIDTH, HEIGHT) / np.sqrt(12)
    assert np.median(motion.ambiguity) == pytest.approx(np.radians(0.2) * radius, rel=0.2)


def test_a_camera_that_rolls_evenly_is_believed():
    path = hand(120) + np.outer(np.arange(120), [0, 0, 0.003])
    found = estimates(path, [Group(300)])
    assert path_error(found, path).max() < 1
    assert not own(found, "ambiguity").any()


def test_a_roll_and_a_zoom_count_by_how_far_they_move_the_picture():
    steps = np.eye(8)[:4]
    x, y = np.meshgrid(np.arange(640) - 319.5, np.arange(360) - 179.5)
    radius = np.sqrt(np.mean(x**2 + y**2)) / 320
    np.testing.assert_allclose(fitting.rms_moves(steps, GRID), [1, 1, radius, radius], rtol=0.01)
