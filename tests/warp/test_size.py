"""An output of an exact size: its geometry, its freedom from aliasing, and the files that carry it."""

from dataclasses import replace
from xml.etree import ElementTree

import cv2
import numpy as np
import pytest

import l1stab
from l1stab import Motion, Plan, Plane, Settings, geometry
from l1stab.path.composition import sizing
from support import ffmpeg, probe, psnr, read, rotated, shifts

SOURCE = 640, 360


def still_plan(size, source=SOURCE):
    return sizing.sized(Plan(output_to_source=np.eye(3)[None], size=source, output_size=source), size, 1.0)


def warped(plan, picture, index=0, others=None):
    target = np.empty(plan.output_size[::-1], picture.dtype)
    l1stab.warp_frame(plan, index, [Plane(picture, target)], others)
    return target


def stripes(period, shift=0.0):
    return np.tile(0.5 + 0.4 * np.sin(2 * np.pi * (np.arange(SOURCE[0]) + shift) / period), (SOURCE[1], 1))


@pytest.fixture(scope="module")
def motion():
    return shifts(np.random.default_rng(1).normal(0, 4, (12, 2)), SOURCE)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"size": "1080x1920", "aspect": "16:9"}, "another shape"),
        ({"size": "1080x1920", "upscale": False}, "upscale is off"),
        ({"size": "16x1920"}, "1:10"),
    ],
)
def test_a_contradiction_is_named(given, words):
    with pytest.raises(ValueError, match=words):
        Settings(**given)


@pytest.mark.parametrize(("kind", "white"), [(np.uint8, 255), (np.uint16, 1023), (np.float16, 1), (np.float32, 1)])
@pytest.mark.parametrize("reduction", [2, 8])
def test_stripes_that_are_too_fine_vanish_and_coarse_ones_stay(kind, white, reduction):
    plan = still_plan((SOURCE[0] // reduction, SOURCE[1] // reduction))

    def contrast(plan, period):
        picture = (stripes(period * reduction) * white).astype(kind)
        return warped(plan, picture)[:, 4:-4].astype(float).std() / picture.astype(float).std()

    assert contrast(replace(plan, is_sized=False), 1.3) > 0.5
    assert contrast(plan, 1.3) < 0.02
    assert contrast(plan, 5.1) > 0.93


@pytest.mark.parametrize("size", [(80, 45), (200, 200), (321, 181), (1280, 720)])
@pytest.mark.parametrize("is_turned", [False, True])
def test_luma_and_chroma_land_where_the_plan_says(size, is_turned):
    plan = replace(still_plan(size), wobble=np.full((1, 4, 4, 2), 1.5))
    for step, offset in ((1, 1), (0, 0)), ((2, 2), (0, 0.5)):
        places, outputs = (
            np.mgrid[: -(-h // step[1]), : -(-w // step[0])][::-1].T * step + offset for w, h in (SOURCE, size)
        )
        expected = geometry.apply(plan.output_to_source[0], outputs.reshape(-1, 2)).reshape(outputs.shape) + 1.5
        for axis in 0, 1:
            ramp = np.ascontiguousarray(places[..., axis].T, np.float32)
            target = np.empty(outputs.shape[1::-1], np.float32)
            source = np.rot90(np.rot90(ramp).copy(), -1) if is_turned else ramp
            l1stab.warp_frame(plan, 0, [Plane(source, target, step, offset)])
            assert np.abs(target - expected[..., axis].T)[7:-7, 7:-7].max() < 0.2


@pytest.mark.parametrize("border", ["frames", "mirror"])
def test_a_filled_border_does_not_alias_either(border):
    positions = np.array([[0, 0], [30, 0], [-30, 0], [0, 0]])
    settings = Settings(size=(320, 180), crop=0, fill=0.2, lock=True, border=border)
    plan = l1stab.solve(shifts(positions, SOURCE), settings)
    pictures = [(255 * stripes(2.6, x)).astype(np.uint8) for x, _ in positions]
    assert plan.filled[1] > 0.02
    result = warped(plan, pictures[1], 1, {number: [one] for number, one in enumerate(pictures)})
    assert np.median(np.abs(np.diff(result[90].astype(int)))[np.r_[2:10, -10:-2]]) <= 3


@pytest.mark.parametrize("pixel_aspect", [1, 4 / 3])
def test_the_path_is_that_of_the_shape_and_nothing_is_stretched(motion, pixel_aspect):
    motion = replace(motion, pixel_aspect=pixel_aspect)
    plan, shaped = (
        l1stab.solve(motion, Settings(model="translation", **one))
        for one in [{"size": "1080x1920"}, {"aspect": "9:16"}]
    )
    centres = [geometry.apply(one.output_to_source, np.subtract([one.output_size], 1) / 2) for one in (plan, shaped)]
    np.testing.assert_allclose(*centres, atol=1e-6)
    np.testing.assert_allclose(plan.output_to_source[:, 0, 0] * pixel_aspect, plan.output_to_source[:, 1, 1])
    assert plan.output_size == plan.resized((1280, 720)).output_size == (1080, 1920)


def test_the_pictures_own_shape_needs_no_aspect_unless_there_are_bars(motion):
    assert sizing.aspect(motion, Settings(size="854x480")) is None
    plan = l1stab.solve(replace(motion, areas=[[0, 40, 640, 280]]), Settings(size="320x180"))
    rows = geometry.apply(plan.output_to_source, (geometry.CORNERS + 1) / 2 * (319, 179))[..., 1]
    assert 39.5 <= rows.min() < rows.max() <= 319.5


def test_a_saved_plan_renders_a_turned_anamorphic_clip_in_square_pixels(shaky, tmp_path):
    ffmpeg("-i", shaky, "-frames:v", 3, "-vf", "setsar=3/2", "-pix_fmt", "yuv420p10le", tmp_path / "wide.mp4")
    rotated(tmp_path / "wide.mp4", tmp_path / "in.mp4")
    source = read(tmp_path / "in.mp4")[0]
    height, width = source.shape
    still = Motion.from_homographies(np.tile(np.eye(3), (2, 1, 1)), (width, height), pixel_aspect=2 / 3)
    size = width * 3 // 4, height * 9 // 8  # The width is odd.
    l1stab.solve(still, Settings(size=size, crop=0)).save(tmp_path / "plan.npz")
    l1stab.render(tmp_path / "in.mp4", Plan.load(tmp_path / "plan.npz"), tmp_path / "out.mp4")
    assert probe(tmp_path / "out.mp4")["streams"][0]["sample_aspect_ratio"] == "1:1"
    assert psnr(read(tmp_path / "out.mp4")[0], cv2.resize(source, size, interpolation=cv2.INTER_CUBIC)) > 30


def test_a_comparison_and_a_corner_pin_keep_the_sources_frame_and_mlt_takes_the_size(cli, shaky, tmp_path):
    height, width = read(shaky)[0].shape
    options = "--size", "1080x1920", "--end", 0.2
    assert cli("stabilize", shaky, "-o", tmp_path / "both.mp4", "--compare", *options).status == 0
    assert read(tmp_path / "both.mp4")[0].shape == (height, 2 * width)
    assert "scale its result to 1080x1920" in " ".join(
        cli("export", shaky, "-o", tmp_path / "a.nk", *options).err.split()
    )
    assert cli("export", shaky, "-o", tmp_path / "a.mlt", *options).status == 0
    profile = ElementTree.parse(tmp_path / "a.mlt").find("profile")
    assert (profile.get("width"), profile.get("height")) == ("1080", "1920")
