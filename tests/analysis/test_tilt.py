"""Reading the tilt of single pictures."""

import cv2
import numpy as np
import pytest

import l1stab
from l1stab.analysis.frames import tilt
from l1stab.demo import town

SIZE = (640, 360)


def turned(scene, degrees, size=SIZE):
    """The middle of a larger grey picture, turned clockwise, and squeezed to this size."""
    middle = np.divide(scene.shape[::-1], 2)
    matrix = cv2.getRotationMatrix2D(middle.tolist(), -degrees, 1)
    matrix[:, 2] += np.divide(SIZE, 2) - middle
    return cv2.resize(cv2.warpAffine(scene, matrix, SIZE, flags=cv2.INTER_CUBIC), size, interpolation=cv2.INTER_AREA)


def read(picture, pixel_aspect=1.0):
    return tilt.read_outline(tilt.outline(picture, np.ones_like(picture), pixel_aspect))


def noise(sigma):
    blurred = cv2.GaussianBlur(np.random.default_rng(0).normal(size=(720, 1280)), (0, 0), sigma)
    return (100 + 25 * blurred / blurred.std()).clip(0, 255).astype(np.uint8)


def coast(shore):
    """A plain sky above a rough sea. `shore` gives the row at which they meet, for each column."""
    return np.where(np.arange(720)[:, None] < shore, 200, noise(2) // 3 + 50).astype(np.uint8)


@pytest.mark.parametrize("degrees", [-11, -3, 0, 1, 6])
def test_houses_and_a_sea_horizon_give_the_tilt(degrees):
    for scene in town(1280, 720, 0)[..., 1], coast(330):
        for size, pixel_aspect in (SIZE, 1), ((480, 360), 4 / 3):
            reading = read(turned(scene, degrees, size), pixel_aspect)
            assert reading.score > 1
            assert np.degrees(reading.radians) == pytest.approx(degrees, abs=0.45)


def test_noise_hills_a_blank_and_what_is_ignored_give_no_reading():
    hills = coast(330 + 12 * np.sin(np.arange(1280) / 45))
    for scene in noise(1.5), noise(4), hills, np.full((720, 1280), 90, np.uint8):
        assert read(turned(scene, 4)) == tilt.NO_READING
    houses = turned(town(1280, 720, 0)[..., 1], 4)
    assert tilt.read_outline(tilt.outline(houses, np.zeros_like(houses), 1.0)) == tilt.NO_READING


def test_the_edges_do_not_depend_on_where_the_arrays_lie_in_memory():
    y, x = np.indices((64, 96))
    rng, fillers = np.random.default_rng(0), []
    for _ in range(10):
        stripes = np.float32(128 + 80 * np.sin(0.9 * x + 0.05 * y) + rng.normal(0, 3, x.shape))
        weights = set()
        for size in rng.integers(2000, 20_000, 30):
            fillers.append(np.empty(size, np.uint8))  # This moves the arrays that are made next.
            weights.add(tilt._vertical_edges(stripes, np.ones(x.shape, np.uint8))[1].weights.tobytes())
        assert len(weights) == 1


def lettered(picture, slant, opacity=1.0):
    """The picture with two lines of a caption burned in, whose letters lean by so many degrees."""
    letters, shear = np.zeros_like(picture), np.tan(np.radians(slant))
    for row in 305, 340:
        cv2.putText(letters, "HILL FILM, Illinois, 11:14 till 11:41", (20, row), cv2.FONT_HERSHEY_DUPLEX, 1, 255, 2)
    alpha = cv2.warpAffine(letters, np.float32([[1, -shear, 320 * shear], [0, 1, 0]]), SIZE) / 255 * opacity
    return (picture + (255.0 - picture) * alpha).astype(np.uint8)


def clip_tilts(scene, shake_px, slant, opacity=1.0):
    """The degrees that are read in a captioned clip of a scene that is turned by 4 degrees."""
    shifts = np.random.default_rng(0).normal(0, shake_px, (33, 2)).cumsum(axis=0).round().astype(int)
    pictures = (lettered(turned(np.roll(scene, shift, (0, 1)), 4), slant, opacity) for shift in shifts)
    tilts = l1stab.analyze_frames((l1stab.Picture(luma, t / 25) for t, luma in enumerate(pictures)), threads=1).tilts
    return np.degrees(tilts[tilts[:, 1] > 0, 0])


@pytest.mark.parametrize(("shake_px", "opacity"), [(0, 1.0), (4, 1.0), (4, 0.4)])
def test_slanted_letters_over_clouds_give_no_reading(shake_px, opacity):
    assert not len(clip_tilts(noise(14), shake_px, 8, opacity))


@pytest.mark.parametrize("shake_px", [0, 4])
def test_an_upright_caption_does_not_outvote_a_few_posts_or_the_sea(shake_px):
    posts = np.where(np.arange(1280) % 170 < 12, 30, noise(6)).astype(np.uint8)
    for scene in posts, coast(330):
        tilts = clip_tilts(scene, shake_px, 0)
        assert len(tilts) >= 4
        assert np.median(tilts) == pytest.approx(4, abs=0.5)


def test_the_sea_is_found_behind_a_banner():
    picture = turned(coast(330), 4)
    picture[20:60], picture[270:] = 0, 255
    assert np.degrees(read(lettered(picture, 0)).radians) == pytest.approx(4, abs=0.3)
