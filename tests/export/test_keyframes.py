"""Nuke and After Effects cannot be run in the tests, so their files are parsed back to the plan."""

import re
import shutil
import warnings

import cv2
import numpy as np
import pytest

import l1stab
from l1stab import geometry
from support import corners, ffmpeg, frame_times, rotated
from systems import is_legal_name

SIZE = (320, 180)


@pytest.fixture(scope="module")
def motion(shaky):
    return l1stab.analyze(shaky)


def homographies(start, ends):
    """The (n, 3, 3) maps between corners that were given with the origin on the picture's edge."""
    return np.array([cv2.getPerspectiveTransform(np.float32(start) - 0.5, np.float32(end) - 0.5) for end in ends])


def read_nuke(path):
    text = path.read_text("utf-8")
    assert text.count("{") == text.count("}")
    assert "\nCornerPin2D {\n" in text
    curves = [re.search(rf"to{n} {{{{curve x(\S+) (.*)}} {{curve x\1 (.*)}}}}", text) for n in "1234"]
    ends = np.array([[found[2].split(), found[3].split()] for found in curves], float).transpose(2, 0, 1)
    start = np.array([re.search(rf"from{n} {{(.*)}}", text)[1].split() for n in "1234"], float)
    assert start.tolist() == [[0, 0], [320, 0], [320, 180], [0, 180]]
    downwards = [points * (1, -1) + (0, SIZE[1]) for points in (start, ends)]
    return int(curves[0][1]) + np.arange(len(ends)), homographies(*downwards)


def read_after_effects(path):
    title, header, *blocks, end = path.read_bytes().decode().split("\r\n\r\n")
    assert (title, end) == ("Adobe After Effects 6.0 Keyframe Data", "End of Keyframe Data\r\n")
    assert "\tSource Width\t320\r\n\tSource Height\t180" in header
    assert [block.splitlines()[0][-4:] for block in blocks] == ["0001", "0002", "0003", "0004"]
    keys = np.array([np.loadtxt(block.splitlines()[2:]) for block in blocks])
    return keys[0, :, 0], homographies([[0, 0], [320, 0], [0, 180], [320, 180]], keys[..., 1:].swapaxes(0, 1))


def read_table(path):
    rows = np.genfromtxt(path, delimiter=",", names=True)
    names = "top_left", "top_right", "bottom_left", "bottom_right"
    ends = np.array([[rows[f"{name}_x"], rows[f"{name}_y"]] for name in names]).transpose(2, 0, 1)
    return rows["frame"], homographies([[0, 0], [320, 0], [0, 180], [320, 180]], ends)


READERS = {"nk": read_nuke, "txt": read_after_effects, "csv": read_table}


def assert_same(found, expected):
    np.testing.assert_allclose(*(geometry.apply(one, corners(SIZE)) for one in (found, expected)), atol=0.01)


@pytest.mark.parametrize("extension", READERS)
def test_keys_give_back_the_plan_and_its_inverse(shaky, motion, tmp_path, extension):
    path = tmp_path / f"keys.{extension}"
    plan = l1stab.export(shaky, path, motion=motion)
    frames, matrices = READERS[extension](path)
    assert frames.tolist() == list(range(extension == "nk", 30 + (extension == "nk")))
    assert_same(matrices, geometry.inverse(plan.output_to_source))
    assert plan.wobble is None
    assert plan.shake_after == l1stab.solve(motion, l1stab.Settings(dewobble=False)).shake_after

    l1stab.export(shaky, path, motion=motion, invert=True, first_frame=1001, overwrite=True)
    frames, matrices = READERS[extension](path)
    assert frames[0] == 1001
    assert_same(matrices, plan.output_to_source)


def test_another_shape_lies_in_the_middle_of_a_pinned_frame(shaky, motion, tmp_path):
    with pytest.warns(l1stab.L1StabWarning, match="180x180 pixels in the middle"):
        plan = l1stab.export(shaky, tmp_path / "a.nk", l1stab.Settings(aspect="1:1"), motion=motion)
    centred = geometry.scale_and_shift((1, 1), (70, 0)) @ geometry.inverse(plan.output_to_source)
    assert_same(read_nuke(tmp_path / "a.nk")[1], centred)
    l1stab.export(shaky, tmp_path / "a.csv", l1stab.Settings(aspect="1:1"), motion=motion)
    assert_same(read_table(tmp_path / "a.csv")[1], geometry.inverse(plan.output_to_source))


def test_the_command_reuses_a_motion_and_keys_a_start_where_the_whole_clip_has_it(cli, shaky, tmp_path):
    part = ["--start", 0.5, "--end", 0.8]
    assert cli("analyze", shaky, "-o", tmp_path / "part.motion", *part).status == 0
    common = ["export", shaky, "--motion", tmp_path / "part.motion", "--lock", "-o"]
    result = cli(*common, tmp_path / "keys.NK", *part, "--first-frame", 1001)
    plan = l1stab.solve(l1stab.Motion.load(tmp_path / "part.motion"), l1stab.Settings(lock=True, dewobble=False))
    assert result.status == 0
    assert plan.summary() in result.err
    frames, matrices = read_nuke(tmp_path / "keys.NK")
    assert frames.tolist() == list(range(1016, 1025))
    assert_same(matrices, geometry.inverse(plan.output_to_source))

    assert cli(*common, tmp_path / "keys.csv", *part).status == 0
    table = np.loadtxt(tmp_path / "keys.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(table[:, :2], np.arange(15, 24)[:, None] / [1, 30], atol=1e-5)
    assert "does not match" in cli(*common, tmp_path / "other.csv").err


def test_a_black_border_keeps_the_whole_frame(shaky, motion, tmp_path):
    settings = l1stab.Settings(**l1stab.Settings.FULL_FRAME, border="black")
    plan = l1stab.export(shaky, tmp_path / "keys.nk", settings, motion=motion)
    assert plan.filled.any()
    assert_same(read_nuke(tmp_path / "keys.nk")[1], geometry.inverse(plan.output_to_source))


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("a.mp4", [], ".nk for Nuke"),
        ("a.nk", ["--full-frame"], "cannot fill"),
        ("a.nk", ["--deblur"], "cannot deblur"),
        ("a.nk", ["--dewobble"], "cannot dewobble"),
        ("a.txt", ["--interpolation", "lanczos"], "interpolation there"),
        ("a.mlt", ["--model", "homography"], "Choose similarity"),
        ("a.mlt", ["--model", "affine"], "Choose similarity"),
        ("a.mlt", ["--invert"], "Leave out --invert"),
        ("a.csv", ["--follow", "face", "--save-subjects", "a.csv"], "same name"),
    ],
)
def test_what_cannot_be_carried_is_refused(cli, shaky, tmp_path, monkeypatch, name, options, cause):
    monkeypatch.chdir(tmp_path)
    result = cli("export", shaky, "-o", name, *options)
    assert (result.status, result.err.count("\n")) == (2, 1)
    assert cause in result.err
    assert not list(tmp_path.iterdir())


def test_files_are_protected_and_unfit_sources_refused(cli, shaky, tmp_path):
    boxes = tmp_path / "boxes.csv"
    boxes.write_text(text := "frame,x,y,w,h\n0,50,50,20,20\n")
    assert "--overwrite" in cli("export", shaky, "-o", boxes).err
    assert "is an input" in cli("export", shaky, "-o", boxes, "--keep", boxes, "--overwrite").err
    assert boxes.read_text("utf-8") == text

    images = ffmpeg("-i", shaky, "-frames:v", 3, tmp_path / "f%d.png")
    assert "needs a video" in cli("export", images, "-o", tmp_path / "a.mlt").err
    assert cli("export", images, "-o", tmp_path / "images.nk").status == 0
    woven = ffmpeg("-i", shaky, "-frames:v", 3, "-vf", "setfield=tff", "-flags", "+ildct", tmp_path / "woven.mp4")
    assert "Deinterlace it first" in cli("export", woven, "-o", tmp_path / "a.mlt").err
    if is_legal_name("a\x01.mp4"):
        odd = shutil.copy(shaky, tmp_path / "a\x01.mp4")
        assert "XML cannot hold" in cli("export", odd, "-o", tmp_path / "a.mlt").err
    assert not (tmp_path / "a.mlt").exists()


def test_a_picture_or_a_rate_that_the_program_may_see_differently_is_warned_of(shaky, motion, tmp_path):
    def warned(clip, name, **options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            l1stab.export(clip, tmp_path / name, **options)
        return " ".join(str(warning.message) for warning in caught)

    assert not warned(shaky, "plain.txt", motion=motion)
    filters = "trim=end_frame=12,select=not(eq(n\\,5)),setsar=4/3,pad=320:260:0:40"
    clip = ffmpeg("-i", shaky, "-vf", filters, "-fps_mode", "passthrough", tmp_path / "odd.mp4")
    assert re.search("bars.*variable frame rate", warned(clip, "odd.txt"))
    assert "Source Pixel Aspect Ratio\t1.33333" in (tmp_path / "odd.txt").read_text("utf-8")
    assert "variable" not in warned(clip, "odd.csv")
    times = np.loadtxt(tmp_path / "odd.csv", delimiter=",", skiprows=1)[:, 1]
    np.testing.assert_allclose(times, frame_times(clip), atol=1e-5)
    turned = rotated(ffmpeg("-i", shaky, "-t", 0.2, "-c", "copy", tmp_path / "brief.mp4"), tmp_path / "turned.mp4")
    assert "tagged to be turned" in warned(turned, "turned.txt")
    assert "Source Width\t180" in (tmp_path / "turned.txt").read_text("utf-8")
