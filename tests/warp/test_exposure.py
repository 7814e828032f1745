"""Linear light gives one picture at any gain, from the analysis to the border and the deblurring."""

import av
import cv2
import numpy as np
import pytest

import l1stab
from l1stab.demo import town
from l1stab.geometry.tone import Tone
from l1stab.media import pixels

WIDTH, HEIGHT, SMEARED = 224, 128, 4
PLACES = np.array([[0, 0], [5, -3], [-3, 2], [4, 5], [12, 9], [-5, -1], [2, -6], [-6, 3], [0, -2]]) + 40


def shown(gain):
    light = np.float32(town(2 * WIDTH, 2 * HEIGHT, 3)[..., 1] / 300 + 0.1) ** 2.2
    light[100:103, 150:153] = 300  # This is a lamp.
    stages = [cv2.blur(light, (7, 1)) if number == SMEARED else light for number in range(len(PLACES))]
    frames = [gain * stage[y : y + HEIGHT, x : x + WIDTH] for stage, (x, y) in zip(stages, PLACES, strict=True)]
    motion = l1stab.analyze_frames(l1stab.Picture(frame, number / 30, 1.0) for number, frame in enumerate(frames))
    plan = l1stab.solve(motion, l1stab.Settings(crop=0, fill=0.15, lock=True, deblur=True, interpolation="bilinear"))
    assert plan.filled[SMEARED] > 0.03 and plan.deblur_donors[SMEARED].any()
    result = np.empty_like(frames[SMEARED])
    others = {number: [frames[number]] for number in l1stab.donors(plan, SMEARED)}
    l1stab.warp_frame(plan, SMEARED, [l1stab.Plane(frames[SMEARED], result)], others)
    return 255 * (result / gain).clip(0, 1) ** (1 / 2.2)


def test_a_bright_clip_and_a_dim_one_give_one_picture_with_no_black_around_a_lamp():
    bright, dim = shown(37), shown(0.013)
    assert np.percentile(np.abs(bright - dim), 99.5) < 2
    assert dim.min() > 10


@pytest.mark.parametrize("family", ["gbrp", "gbrap", "gray"])
def test_half_floats_keep_their_light_on_the_way_to_an_exr(family):
    frame, light = av.VideoFrame(16, 16, f"{family}f16le"), np.geomspace(1e-6, 6e4, 16).astype(np.float16)
    for plane in pixels.planes(frame):
        plane[:] = light
    assert all((plane == light).all() for plane in pixels.planes(pixels.convert(frame, f"{family}f32le")))


@pytest.mark.parametrize("value", [0, -1, np.nan, np.inf, 0.5, 6e4])
def test_a_picture_of_one_value_has_finite_levels(value):
    picture = np.full((8, 8), value, np.float16)
    assert np.isfinite(Tone.of(picture, 1).levels(picture)).all()
