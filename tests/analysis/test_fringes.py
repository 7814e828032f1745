"""A tape's ragged sides and a scan's sliver are filled over, and dark scenery is left alone."""

from dataclasses import replace
from functools import cache

import cv2
import numpy as np
import pytest

import l1stab
from l1stab.demo import town
from support import psnr

WIDTH, HEIGHT, FRAMES, MARGIN = 256, 160, 29, 20
PLACES = np.random.default_rng(1).integers(-6, 7, (FRAMES, 2))
DARKEST = 70  # Nothing in the scene is darker.


@cache
def scene():
    return cv2.GaussianBlur(town(2 * WIDTH, 2 * HEIGHT, 3)[60:, 60:, 1], (0, 0), 1) // 2 + DARKEST


def filmed(stage):
    return [stage[y : y + HEIGHT, x : x + WIDTH].copy() for x, y in PLACES + MARGIN]


def analysed(frames):
    return l1stab.analyze_frames(l1stab.Picture(frame, number / 30) for number, frame in enumerate(frames))


def tape(frame, rng):
    for row, (left, right) in zip(frame, rng.integers(2, 8, (HEIGHT, 2)), strict=True):
        row[:left], row[-right:] = 16, 16
    for row in frame[-6:]:
        row[:] = np.roll(row, rng.integers(15, 30))


def sliver(frame, rng):
    frame[np.arange(HEIGHT)[:, None] < np.linspace(-2, 8, WIDTH) + rng.uniform(-1, 1)] = 5


@pytest.mark.parametrize(("spoil", "sides"), [(tape, [1, 0, 1, 1]), (sliver, [0, 1, 0, 0])])
def test_a_fringe_is_not_dragged_into_the_picture(spoil, sides):
    frames, rng = filmed(scene()), np.random.default_rng(0)
    for frame in frames:
        spoil(frame, rng)
    motion = analysed(frames)
    plan = l1stab.solve(motion, l1stab.Settings(crop=0, fill=0.15, dewobble=False))
    inside = np.s_[8:-8, 8:-8]
    for index in range(2, FRAMES, 6):
        shift = l1stab.geometry.scale_and_shift((1, 1), PLACES[index] + MARGIN)
        flags = cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP
        truth = cv2.warpPerspective(scene(), shift @ plan.output_to_source[index], plan.size, flags=flags)
        for border in "mirror", "frames":
            result, others = np.empty_like(truth), {number: [frames[number]] for number in l1stab.donors(plan, index)}
            l1stab.warp_frame(replace(plan, border=border), index, [l1stab.Plane(frames[index], result)], others)
            assert result[inside].min() > DARKEST - 15
        assert psnr(result[inside], truth[inside]) > 35
    np.testing.assert_array_equal(motion.fringes[0] > 0, sides)
    assert l1stab.solve(motion).fringes is None


def test_dark_scenery_and_a_logo_are_not_fringes():
    stage = scene().copy()
    stage[:, : MARGIN + 9], stage[MARGIN + HEIGHT - 7 :] = 8, 8
    frames = filmed(stage)
    for frame in frames:
        frame[3:9, -60:] = 255
    assert analysed(frames).fringes is None
