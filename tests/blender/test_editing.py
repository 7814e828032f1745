"""Trimming after Stabilize, and footage as cameras write it."""

import ast
import json
import re

import bpy
import numpy as np
import pytest

from blender_addon.stored import properties, record
from blender_addon.worker.messages import TERMS
from blender_support import (
    ALL_OUTPUTS,
    OUTPUTS,
    add,
    add_as_a_user,
    edit,
    new_scene,
    panel_text,
    play,
    save,
    select,
    set_speed,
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
    bpy.ops.l1stab.stabilize(output=output)
    edit(strip, left_handle=4, right_handle=42)
    assert "stale" not in panel_text(strip)
    pictures = play(range(4, 42))
    assert max(shake(pictures[:14]), shake(pictures[-14:])) < shake(pictures[12:-12]) + 0.1 * before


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
    strip = add(shaky)
    strip.use_proxy = True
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
