"""Trimming after Stabilize, settings on several strips, and footage as cameras write it."""

import ast
import json
import re
import shutil

import bpy
import numpy as np
import pytest

from blender_addon.stored import properties, record
from blender_addon.ui import sharing
from blender_addon.worker.messages import TERMS
from blender_support import (
    ALL_OUTPUTS,
    OUTPUTS,
    add,
    add_as_a_user,
    build_proxy,
    edit,
    editor,
    new_scene,
    panel_text,
    play,
    save,
    select,
    set_speed,
    source_frame_of,
    warnings_of,
)
from l1stab.demo import Take, town
from l1stab.notices import REMEDIES
from support import ROOT, ffmpeg, jitter, shake, write

pytestmark = pytest.mark.usefixtures("scene")


@pytest.fixture(scope="module")
def three_seconds(tmp_path_factory):
    return write(tmp_path_factory.mktemp("clips") / "long.mp4", Take(size=(320, 180), frames=90).pictures())


@pytest.mark.parametrize(("output", "speed"), [*((output, 100) for output in ALL_OUTPUTS), (OUTPUTS[0], 150)])
def test_frames_added_after_stabilize_are_as_steady_as_the_rest(three_seconds, tmp_path, output, speed):
    save(tmp_path)
    strip = add_as_a_user(three_seconds)
    if speed != 100:
        set_speed(strip, speed)
    edit(strip, left_handle=16, right_handle=30)
    select(strip)
    before = shake(play(range(16, 30)))
    bpy.ops.l1stab.stabilize(output=output, lock=True)  # At 150%, the steps of an even pan would be uneven.
    edit(strip, left_handle=4, right_handle=42)
    assert "stale" not in panel_text(strip)
    pictures = play(range(4, 42))
    assert max(shake(pictures[:14]), shake(pictures[-14:])) < shake(pictures[12:-12]) + 0.1 * before


@pytest.mark.newest_blender_only
def test_footage_that_was_cut_away_costs_no_crop(tmp_path):
    rng, scenery = np.random.default_rng(0), town(640, 360, 0)
    lowered = np.abs(np.arange(120) - 60).clip(min=30) - 30  # The camera is raised, held, and lowered.
    places = np.array([160, 20]) + np.outer(lowered, [0, 5]) + rng.normal(0, 0.6 + 2 * (lowered[:, None] > 0), (120, 2))
    pictures = [np.ascontiguousarray(scenery[y : y + 180, x : x + 320]) for x, y in places.round().astype(int)]
    save(tmp_path)
    strip = add(write(tmp_path / "raised.mp4", pictures))
    edit(strip, left_handle=32, right_handle=90)
    for output in ALL_OUTPUTS:
        assert not warnings_of(bpy.ops.l1stab.stabilize, output=output)
        assert record.load(strip).kept > 0.95


def test_a_render_names_the_stale_strips_and_update_all_mends_them(shaky, capfd):
    first, second = add(shaky), add(shaky, start=40)
    bpy.ops.l1stab.stabilize()
    first.select = second.select = False
    second.l1stab_crop = 0.1
    capfd.readouterr()
    play(range(1, 3))
    assert re.findall(r'"(.*)" may shake: it is stale, as the settings', capfd.readouterr().err) == [second.name]
    assert bpy.ops.l1stab.update_all() == {"FINISHED"}
    play(range(1, 3))
    assert "stale" not in capfd.readouterr().err


@pytest.mark.parametrize("order", ["tff", "bff"])
def test_a_deinterlaced_strip_is_as_steady_as_a_progressive_one(tmp_path, order):
    fields = write(tmp_path / "fields.mp4", Take(size=(320, 180), frames=40, fps=60).pictures(), fps=60)
    woven = ["-vf", f"interlace={order}:lowpass=0", "-flags", "+ildct+ilme", "-crf", 10]
    figures = []
    for name, options in ("progressive.mp4", ["-r", 30, "-crf", 10]), ("woven.mp4", woven):
        new_scene()
        strip = add(ffmpeg("-i", fields, *options, tmp_path / name))
        warned = " ".join(warnings_of(bpy.ops.l1stab.stabilize, lock=True))
        assert ("Tick the strip's Deinterlace" in warned) == (options is woven)
        if options is woven:
            strip.use_deinterlace = True
            assert "Deinterlacing changed" in panel_text(strip)
            assert not warnings_of(bpy.ops.l1stab.update)
        figures.append(jitter(play(range(2, 20))))
    assert figures[1] < figures[0] + 0.03


@pytest.mark.newest_blender_only
def test_no_message_of_the_core_names_a_flag_in_blender():
    assert TERMS.keys() <= REMEDIES.keys()
    assert not [clause for clause in (REMEDIES | TERMS).values() if "--" in clause]
    calls = []
    for package in "analysis", "path", "warp", "records", "sidefiles", "media/read", "jobs/guidance":
        for path in (ROOT / "core/l1stab" / package).rglob("*.py"):
            calls += [
                ast.unparse(node) for node in ast.walk(ast.parse(path.read_text("utf-8"))) if type(node) is ast.Call
            ]
    assert len(calls) > 1000
    assert not [call for call in calls if re.search(r"[ (]--[a-z]", call)]


def test_what_would_do_nothing_is_pointed_out(shaky, tmp_path):
    save(tmp_path)
    strip = add(tmp_path / shutil.copy(shaky, tmp_path))
    build_proxy(strip)
    assert "proxies" in " ".join(warnings_of(bpy.ops.l1stab.full_frame))
    assert json.loads(strip["l1stab"])["filled"] > 0
    assert "keys cannot fill" in " ".join(warnings_of(bpy.ops.l1stab.update, output=OUTPUTS[0]))
    assert "Raise Crop" in panel_text(strip)
    assert "Follow has no track" in " ".join(warnings_of(bpy.ops.l1stab.update, crop=0.2, follow=True))


if properties.HAS_PERSPECTIVE:

    def test_the_default_compositor_device_is_warned_of_once(shaky, scene):
        scene.render.compositor_device = "GPU"
        add(shaky)
        assert "Compositor > Device to CPU" in " ".join(warnings_of(bpy.ops.l1stab.stabilize))
        assert not warnings_of(bpy.ops.l1stab.update)


def short_clip(shaky, tmp_path):
    return ffmpeg("-i", shaky, "-frames:v", 8, "-r", 25, "-preset", "ultrafast", tmp_path / "short.mp4")


@pytest.mark.parametrize("active", ["tuned", "new"])
def test_stabilize_leaves_tuned_strips_their_settings_and_says_so(shaky, tmp_path, capfd, active):
    new_scene(fps=25)
    clip = short_clip(shaky, tmp_path)
    made = {name: add(clip, start=20 * place + 1) for place, name in enumerate(["done", "tuned", "keyed", "new"])}
    for name, strip in made.items():
        strip.name = name
    select(made["done"])
    bpy.ops.l1stab.stabilize()
    edit(made["tuned"], l1stab_crop=0.1, l1stab_lock=True)
    made["keyed"].keyframe_insert("l1stab_strength", frame=41)
    expected = {name: properties.read(strip) for name, strip in made.items()}
    expected["new"] = expected[active]
    select(made[active], *made.values())
    said = reports_of(bpy.ops.l1stab.stabilize, capfd)
    assert {name: record.load(strip).settings for name, strip in made.items()} == expected
    assert {name: properties.read(strip) for name, strip in made.items()} == expected
    if active == "new":
        assert '"tuned" kept its own settings' in said and "took" not in said
    else:
        assert '"done", "keyed" kept their own settings, and "new" took the settings of "tuned"' in said


def reports_of(operator, capfd):
    """Run an operator as a button does, with a step to undo, and return what it printed."""
    capfd.readouterr()
    assert operator("EXEC_DEFAULT", True) == {"FINISHED"}
    return capfd.readouterr().out


def test_an_untouched_part_of_the_same_footage_takes_the_mask_and_the_gyro_log(shaky, tmp_path):
    source, same, other = add(shaky), add(shaky, start=41), add(short_clip(shaky, tmp_path), start=81)
    edit(source, l1stab_ignore="mask", l1stab_gyro="//a.gcsv", l1stab_track="track")
    same.l1stab_ignore = "own"
    assert not sharing.is_tuned(same)
    assert sharing.inherited(source, same) == properties.read(same) | {"gyro": "//a.gcsv"}
    assert sharing.inherited(source, other) == properties.read(other)


def test_copy_settings_copies_no_marks_and_can_be_undone(shaky, capfd):
    source, plain, marked, locked = (add(shaky, start=40 * place + 1) for place in range(4))
    select(source)
    assert not bpy.ops.l1stab.copy_settings.poll()
    bpy.ops.l1stab.draw_box(role="KEEP", box=(110, 60, 80, 80))
    shared = {"aspect": "9:16", "output": "RENDERED", "faces": "FOLLOW", "crop": 0.1}
    marks = {"clip": "clip", "track": "track", "follow": True, "anchor": True, "ignore": "mask", "gyro": "//a.gcsv"}
    properties.write(source, shared | marks | {"strength": 0.5, "lock": True})
    source.keyframe_insert("l1stab_lock", frame=1)
    marked.keyframe_insert("l1stab_strength", frame=81)
    marked.l1stab_gyro, locked.lock = "//b.gcsv", True
    select(source, plain, marked, locked)

    def settings():
        return [properties.read(strip) for strip in editor().strips]

    before = settings()
    bpy.ops.ed.undo_push()
    said = reports_of(bpy.ops.l1stab.copy_settings, capfd)
    assert settings() == [before[0], before[1] | shared | {"strength": 0.5}, before[2] | shared, before[3]]
    assert all(words in said for words in ["Press Stabilize", "Lock is animated", "Strength is animated", "is locked"])
    bpy.ops.ed.undo()
    assert settings() == before


@pytest.fixture
def deinterlaced(shaky, tmp_path):
    """A Rendered strip that had Deinterlace ticked, and whose picture is left where it was."""
    new_scene(fps=25)
    save(tmp_path)
    strip = add(short_clip(shaky, tmp_path))
    strip.use_deinterlace = True
    bpy.ops.l1stab.stabilize(output="RENDERED", crop=0)
    return strip


def test_a_deinterlaced_render_shows_every_frame_on_time(deinterlaced):
    shown = play(range(1, 6))
    bpy.ops.l1stab.remove()
    assert deinterlaced.use_deinterlace
    deinterlaced.use_deinterlace = False
    sources = play(range(1, 7))
    assert [source_frame_of(picture, sources) for picture in shown] == [0, 1, 2, 3, 4]


def test_the_tick_of_deinterlace_stays_with_the_footage(deinterlaced, tmp_path):
    def state():
        (strip,) = editor().strips
        return strip.use_deinterlace, record.load(strip).deinterlaces, "stale" in panel_text(strip)

    ops, render = bpy.ops.l1stab, deinterlaced.filepath
    assert state() == (False, True, False) and "is deinterlaced" in panel_text(deinterlaced)
    ops.toggle_before()
    assert state() == (True, True, False)
    save(tmp_path)
    bpy.ops.wm.open_mainfile(filepath=bpy.data.filepath)
    assert state() == (False, True, False)
    (strip,) = editor().strips
    ops.update()
    assert state() == (False, True, False) and strip.filepath == render
    ops.update(output="TRANSFORM")
    assert state() == (True, True, False)
    ops.update(output="RENDERED")
    assert state() == (False, True, False)

    # Before version 5, the record did not hold the tick, which stayed on the strip.
    old = json.loads(strip[record.KEY]) | {"version": 4}
    del old["rendered"]["deinterlace"]
    strip[record.KEY], strip.use_deinterlace = json.dumps(old), True
    assert state() == (True, True, True)
    ops.update()
    assert state() == (False, True, False) and strip.filepath == render

    ops.toggle_before()
    strip.use_deinterlace = False
    ops.toggle_before()
    assert state() == (False, True, True)
    ops.update()
    assert state() == (False, False, False) and strip.filepath != render
    ops.remove()
    assert not strip.use_deinterlace
