"""The Rendered output."""

import os
import shutil
from pathlib import Path

import bpy
import numpy as np
import pytest

import l1stab
from blender_addon.stored import record
from blender_support import (
    add,
    add_as_a_user,
    add_effect,
    add_images,
    edit,
    editor,
    new_scene,
    panel_text,
    play,
    render,
    save,
    select,
    source_frame_of,
)
from l1stab.demo import Take
from support import ffmpeg, jitter, psnr, read, write

pytestmark = pytest.mark.usefixtures("scene")


def test_it_shows_the_command_lines_picture_without_the_addon(addon, cli, tmp_path):
    source = write(tmp_path / "jelly.mp4", Take(size=(320, 180), frames=20, readout=0.8).pictures())
    cli("stabilize", source, "-o", tmp_path / "command.mp4")
    reference = add(tmp_path / "command.mp4")
    expected = play(range(1, 21))
    editor().strips.remove(reference)
    save(tmp_path)
    add(source)
    bpy.ops.l1stab.stabilize(output="RENDERED")
    save(tmp_path)
    addon.unregister()
    try:
        bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "edit.blend"))
        assert psnr(play(range(1, 21)), expected) > 50
    finally:
        addon.register()


@pytest.mark.newest_blender_only
def test_a_range_and_its_handles_are_filled_from_other_frames(tmp_path):
    source = write(tmp_path / "in.mp4", Take(size=(320, 180), frames=40, fps=10, shake=1).pictures(), fps=10)
    new_scene(fps=10)
    save(tmp_path)
    strip = add(source)
    edit(strip, left_handle=16, right_handle=26)
    strip.l1stab_output, strip.l1stab_lock = "RENDERED", True
    strip.l1stab_crop_percent, strip.l1stab_fill_percent = 0, 15
    bpy.ops.l1stab.stabilize()
    assert record.load(strip).kept > 0.99
    assert "Border filled" in panel_text(strip) and "stale" not in panel_text(strip)

    edit(strip, left_handle=6, right_handle=36)
    filled = np.array(play(range(6, 36)))
    edit(strip, left_handle=16, right_handle=26)
    strip.l1stab_border = "mirror"
    assert "the settings changed" in panel_text(strip).lower()
    bpy.ops.l1stab.update()
    edit(strip, left_handle=6, right_handle=36)
    mirrored = np.array(play(range(6, 36)))
    # The camera is locked on a still scene, so a true border is the same in every frame.
    for part in slice(0, 10), slice(10, 20), slice(20, 30):
        assert filled[part].std(axis=0).mean() < 0.8 * mirrored[part].std(axis=0).mean()


@pytest.mark.parametrize(
    "kind", ["variable rate", pytest.param("reversed ProRes at 59.94", marks=pytest.mark.newest_blender_only)]
)
def test_only_the_range_and_its_handles_are_rendered_and_every_frame_keeps_its_time(tmp_path, kind):
    numbered = ["-f", "lavfi", "-i", "testsrc2=s=160x90:r=60000/1001:d=14", "-pix_fmt", "yuv420p"]
    if kind == "variable rate":
        times = "settb=1/600,setpts=200+N*10+30*gt(N\\,140)+mod(N\\,3)*4"
        options = ["-vf", times, "-fps_mode", "passthrough", "-enc_time_base", "1/600", tmp_path / "in.mp4"]
    else:
        options = ["-c:v", "prores", "-pix_fmt", "yuv422p10le", tmp_path / "in.mov"]
    new_scene(size=(160, 90), fps=60)
    save(tmp_path)
    strip = add_as_a_user(ffmpeg(*numbered, *options))
    edit(strip, left_handle=130, right_handle=150, use_reverse_frames=kind != "variable rate")

    def shown():
        pictures = []
        for frame in range(130, 150):
            strip.invalidate_cache("RAW")
            pictures.append(render(frame))
        return [source_frame_of(picture, sources) for picture in pictures]

    sources = read(options[-1])[slice(100, 200) if kind == "variable rate" else slice(650, 750)]
    before = shown()
    bpy.ops.l1stab.stabilize(output="RENDERED", crop=0)
    assert shown() == before and len(set(before)) > 12
    assert 700 < len(read(bpy.path.abspath(strip.filepath))) < 800
    edit(strip, right_handle=700)
    assert "stale" not in panel_text(strip)
    edit(strip, right_handle=800)
    assert "press Update" in panel_text(strip)


def test_remove_finds_the_original_after_the_project_is_saved_elsewhere_and_moved(shaky, tmp_path):
    (tmp_path / "a/cut").mkdir(parents=True)
    save(tmp_path / "a")
    add(shutil.copy(shaky, tmp_path / "a/it's 100% #1.mp4")).filepath = "//it's 100% #1.mp4"
    bpy.ops.l1stab.stabilize(output="RENDERED")
    save(tmp_path / "a/cut")
    (tmp_path / "a").rename(tmp_path / "b")
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "b/cut/edit.blend"))
    strip = editor().strips[0]
    assert "stale" not in panel_text(strip)
    shutil.rmtree(tmp_path / "b/l1stab_renders")
    assert "file is missing" in panel_text(strip)
    bpy.ops.l1stab.update()
    assert os.path.exists(bpy.path.abspath(strip.filepath))
    bpy.ops.l1stab.remove()
    assert strip.filepath == "//../it's 100% #1.mp4"


def test_images_under_a_blending_speed_effect(shaky, tmp_path):
    save(tmp_path)
    strip = add_images(shaky, tmp_path)
    directory = strip.directory
    edit(add_effect("SPEED", 2, input1=strip), speed_control="MULTIPLY", speed_factor=0.5, use_frame_interpolate=True)
    select(strip)
    bpy.ops.l1stab.stabilize(output="RENDERED", lock=True)
    first = Path(bpy.path.abspath(strip.directory))
    assert jitter(play(range(1, 12))) < 0.1
    bpy.ops.l1stab.update(crop=0.1)
    # An undo would need the first render.
    assert first.exists() and Path(bpy.path.abspath(strip.directory)) != first
    bpy.ops.l1stab.remove()
    assert strip.directory == directory
    assert l1stab.probe(first).size == (320, 180)
