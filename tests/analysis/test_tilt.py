"""Reading the tilt of single pictures."""

import cv2
import numpy as np
import pytest

from l1stab.analysis.frames import tilt
from l1stab.demo.synthetic import town

SIZE = (640, 360)


def turned(scene, degrees, size=SIZE):
    """The middle of a larger grey picture, turned clockwise, and squeezed to this size."""
    middle = np.divide(scene.shape[::-1], 2)
    matrix = cv2.getRotationMatrix2D(middle.tolist(), -degrees, 1)
    matrix[:, 2] += np.divide(SIZE, 2) - middle
    return cv2.resize(cv2.warpAffine(scene, matrix, SIZE, flags=cv2.INTER_CUBIC), size, interpolation=cv2.INTER_AREA)


def read(picture, pixel_aspect=1.0):
    return tilt.read(picture, np.ones_like(picture), pixel_aspect)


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
    assert tilt.read(houses, np.zeros_like(houses), 1.0) == tilt.NO_READING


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
