"""Comparing Blender's own renders with the core's plan."""

import shutil
from dataclasses import replace

import bpy
import cv2
import numpy as np
import pytest

import l1stab
from blender_addon.timeline import strips
from blender_addon.ui.status import lines_about
from blender_support import (
    OUTPUTS,
    add,
    add_as_a_user,
    add_effect,
    add_images,
    as_planned,
    distance,
    edit,
    editor,
    in_sequencer,
    new_scene,
    panel_text,
    plan_for,
    registered,
    render,
    reopened_without,
    save,
    select,
    source_frame_of,
)
from l1stab import geometry
from l1stab.demo import town
from support import ffmpeg, read, rotated, write

pytestmark = [pytest.mark.parametrize("output", OUTPUTS), pytest.mark.usefixtures("scene")]

KNOCK_FRAME = 65  # The tripod is knocked on this frame.


@pytest.fixture(scope="module")
def knocked(tmp_path_factory):
    """Eight seconds on a tripod, which is knocked once. A patch that moves tells the frames apart."""
    pictures = []
    for n in range(80):
        x, y = {KNOCK_FRAME: (9, 6), KNOCK_FRAME + 1: (-6, -4), KNOCK_FRAME + 2: (3, 2)}.get(n, (0, 0))
        pictures.append(town(360, 220, 0)[20 + y : 200 + y, 20 + x : 340 + x].copy())
        pictures[-1][20:28, 30 + 3 * n : 38 + 3 * n] = 0
    return write(tmp_path_factory.mktemp("clips") / "knocked.mp4", pictures, fps=10)


def render_uncached(frame):
    """The frame as Blender decodes it with an empty cache, which might otherwise give a neighbouring frame."""
    for strip in editor().strips_all:
        strip.invalidate_cache("RAW")
    return render(frame)


def check(source, output, frames, pictures=None, reach=slice(0, None)):
    """Stabilize the selection, and compare renders with the plan for the source frames that Blender shows.

    `reach` gives the source frames that the strip could show if its ends were dragged out.
    """
    pictures = pictures or read(source)
    plain = [render_uncached(frame) for frame in frames]
    shown = [source_frame_of(picture, pictures[reach]) for picture in plain]
    assert bpy.ops.l1stab.stabilize(output=output) == {"FINISHED"}
    plan = plan_for(l1stab.analyze(source)[reach], output, l1stab.Direction(in_use=(min(shown), max(shown) + 1)))
    for frame, picture, index in zip(frames, plain, shown, strict=True):
        planned = as_planned(picture, plan.output_to_source[index], None if plan.wobble is None else plan.wobble[index])
        assert distance(render(frame), planned, np.eye(3)) < 0.1, frame


def test_keys_survive_move_trim_split_and_reopening_without_the_addon(addon, shaky, tmp_path, output):
    strip = add(shaky)
    plain = {frame: render(frame) for frame in (5, 14, 15, 26)}
    check(shaky, output, [1, 12, 30])
    edit(strip, content_start=101)
    edit(strip, left_handle=105, right_handle=127)
    strip.split(115, "SOFT")
    assert not any("stale" in text for part in editor().strips for text, _ in lines_about(part))
    with reopened_without(addon, tmp_path):
        plan = plan_for(l1stab.analyze(shaky), output)
        for frame, picture in plain.items():
            assert distance(render(frame + 100), picture, plan.output_to_source[frame - 1]) < 0.1


@pytest.mark.newest_blender_only
def test_keys_carry_a_zoom_that_changes(knocked, output):
    new_scene(fps=10)
    add(knocked)
    kept = plan_for(l1stab.analyze(knocked), output).kept
    assert kept[0] > kept[KNOCK_FRAME] + 0.01  # The difference is over a pixel at each side.
    check(knocked, output, [1, 25, 50, KNOCK_FRAME + 1, KNOCK_FRAME + 3, 80])


def test_keys_ignore_a_fill_that_is_left_over_from_rendered(shaky, output):
    first = add(shaky)
    first.l1stab_fill, first.l1stab_border = 0.15, "black"
    check(shaky, output, [1, 12, 30])
    assert "filled" not in panel_text(first)
    picture = render(20)
    second = first.split(15, "SOFT")
    second.l1stab_fill = 0
    assert "stale" not in panel_text(second)
    select(second)
    bpy.ops.l1stab.update()
    np.testing.assert_array_equal(render(20), picture)  # The two strips are still one shot.


def test_hard_and_soft_trims_inside_a_meta(shaky, output):
    strip = add(shaky, start=11)
    edit(strip, content_trim_start=6)
    edit(strip, left_handle=15, right_handle=30)
    with in_sequencer():
        bpy.ops.sequencer.meta_make()
    # The add-on reads from the fourth frame, and an analysis differs slightly with the frame at which it starts.
    check(l1stab.Clip(shaky, start=2.5 / 30), output, [15, 20, 29], read(shaky)[3:], slice(3, None))


def test_a_reversed_strip(shaky, output):
    add(shaky).use_reverse_frames = True
    check(shaky, output, [1, 9, 30])


@pytest.mark.parametrize(("fps", "by_operator"), [(24, True), (24, False)])
def test_a_scene_of_another_rate(shaky, output, fps, by_operator):
    new_scene(fps=fps)
    add_as_a_user(shaky) if by_operator else add(shaky)
    edit(editor().strips[0], right_handle=fps)
    check(shaky, output, [1, 3, 7, 8, 11, fps - 1])


@pytest.mark.parametrize("extension", ["mp4", "mkv"])
def test_a_variable_rate_that_starts_after_its_sound(shaky, tmp_path, output, extension):
    times = "settb=1/600,setpts=200+N*20+20*gt(N\\,9)+60*gt(N\\,15)+mod(N\\,3)*3"
    arguments = ["-vf", times, "-fps_mode", "passthrough", "-enc_time_base", "1/600", "-crf", 10]
    source = ffmpeg("-i", shaky, "-f", "lavfi", "-i", "sine=d=2", *arguments, tmp_path / f"vfr.{extension}")
    strip = add_as_a_user(source)
    last = render_uncached(strips.frames(strip)[-1])
    edit(strip, left_handle=3, right_handle=28)
    reach = slice(0, source_frame_of(last, read(source)) + 1)  # Blender ends the MP4 before its last frame.
    check(source, output, [3, 4, 5, 11, 12, 18, 19, 20, 21, 27], reach=reach)


@pytest.mark.parametrize("codec", ["mpeg4", "libx264"])
def test_an_avi_with_b_frames_that_blender_shows_late(shaky, tmp_path, output, codec):
    source = ffmpeg("-i", shaky, "-c:v", codec, "-bf", 2, "-b:v", "2M", tmp_path / "late.avi")
    add(source)
    last = source_frame_of(render_uncached(30), read(source))
    assert last < 29
    check(l1stab.Clip(source, end=(last + 0.5) / 30), output, [1, 12, 30], read(source))


def test_a_rotated_phone_clip_at_a_relative_path(shaky, tmp_path, output):
    source = rotated(shaky, tmp_path / "phone.mp4")
    new_scene(size=(180, 320))
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "edit.blend"))
    add(source).filepath = "//phone.mp4"
    check(source, output, [1, 17, 30])


def test_an_image_sequence(shaky, tmp_path, output):
    strip = add_images(shaky, tmp_path)
    edit(strip, content_trim_start=4, content_start=1)
    check(l1stab.Clip(tmp_path, fps=30, start=3.5 / 30), output, [1, 12, 26], read(shaky)[4:])


@pytest.mark.parametrize("is_movie", [True, False])
def test_a_movie_clip_strip(shaky, tmp_path, output, is_movie):
    path = shaky
    if not is_movie:
        ffmpeg("-i", shaky, tmp_path / "%02d.png")
        path = tmp_path / "01.png"
    new_scene(fps=24)
    clip = bpy.data.movieclips.load(str(path))
    clip.frame_start, clip.frame_offset = 50, 3
    strip = editor().strips.new_clip("clip", clip, 1, 11)
    edit(strip, right_handle=35)
    if not is_movie:  # The frame probe must find the frames that the effect shows.
        add_effect("SPEED", 2, input1=strip).speed_control = "MULTIPLY"
        editor().strips["speed"].speed_factor = 0.5
    select(strip)
    source = shaky if is_movie else l1stab.Clip(tmp_path, fps=24, start=2.5 / 24)
    pictures = read(shaky)[0 if is_movie else 3 :]
    reach = slice(3, None) if is_movie else slice(0, source_frame_of(render_uncached(34), pictures) + 1)
    check(source, output, [11, 20, 34], pictures, reach)
    assert "stale" not in panel_text(strip)
    clip.frame_offset = 4
    assert "stale" in panel_text(strip)
    save(tmp_path)
    with pytest.raises(RuntimeError, match="add the footage as a movie strip"):
        bpy.ops.l1stab.update(output="RENDERED")
    bpy.ops.l1stab.remove()
    assert (len(strip.modifiers), strip.transform.scale_x) == (0, 1)


@pytest.mark.parametrize("flip", [False, True])
def test_the_strips_own_fit_and_transform_are_kept(shaky, output, flip):
    new_scene(size=(401, 240))
    strip = add(shaky, fit_method="FILL")
    edit(
        strip.transform,
        offset_x=9,
        offset_y=-4,
        rotation=0.03,
        origin=(0.45, 0.55),
        scale_x=1.7,
        scale_y=1.55,
        filter="BILINEAR",
    )
    plain, source = render(12), read(shaky)[11]
    guess = geometry.scale_and_shift((1 / 1.7, 1 / 1.55), (33, 11))
    to_source = registered(plain, cv2.GaussianBlur(source, (0, 0), 3), guess)
    to_source = registered(plain, source, to_source)
    strip.use_flip_x = flip
    bpy.ops.l1stab.stabilize(output=output)
    motion = l1stab.analyze(shaky)
    plan = plan_for(replace(motion, pixel_aspect=1.7 / 1.55) if output == "TRANSFORM" else motion, output)
    assert distance(render(12)[:, :: -1 if flip else 1], source, plan.output_to_source[11] @ to_source) < 0.1


def test_a_slip_is_stale_until_it_is_updated(shaky, tmp_path, output):
    strip = add(shutil.copy(shaky, tmp_path / "slip.mp4"))
    edit(strip, left_handle=6, right_handle=21)
    plain = render(17)
    bpy.ops.l1stab.stabilize(output=output)
    with in_sequencer():
        bpy.ops.sequencer.slip(offset=-5)
    assert any("stale" in text for text, _ in lines_about(strip))
    bpy.ops.l1stab.update()
    assert not any("stale" in text for text, _ in lines_about(strip))
    plan = plan_for(l1stab.analyze(shaky), output, l1stab.Direction(in_use=(10, 25)))
    assert distance(render(12), plain, plan.output_to_source[16]) < 0.1
