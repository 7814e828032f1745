"""Other rates, slow motion and splits, rendered in order with Blender's own caches."""

from itertools import pairwise

import bpy
import numpy as np
import pytest

from blender_addon.timeline import strips
from blender_support import (
    ALL_OUTPUTS,
    OUTPUTS,
    add,
    add_as_a_user,
    add_effect,
    add_images,
    curves,
    edit,
    editor,
    in_sequencer,
    new_scene,
    panel_text,
    play,
    save,
    select,
    set_speed,
)
from l1stab.demo import Take
from support import shift_between, write

pytestmark = pytest.mark.usefixtures("scene")

STILL_PX = 0.15  # A locked shot may move by this much between frames. Its source moves by up to 2 pixels.


def steps(frames):
    return np.array([np.hypot(*shift_between(*pair)) for pair in pairwise(play(frames))])


@pytest.mark.parametrize(("fps", "output"), [(60, OUTPUTS[0]), (36, "TRANSFORM")])
def test_a_slower_clip_is_as_steady_as_any(shaky, fps, output):
    new_scene(fps=fps)
    strip = add_as_a_user(shaky)
    bpy.ops.l1stab.stabilize(output=output, lock=True)
    assert steps(range(1, 25)).max() < STILL_PX
    assert editor().use_cache_raw == (bpy.app.version < (5, 0)) == ("raw cache" not in panel_text(strip))
    editor().use_cache_raw = True
    assert ("stale" in panel_text(strip)) == (bpy.app.version >= (5, 0))


@pytest.mark.parametrize("output", ALL_OUTPUTS)
def test_half_speed_after_stabilizing_is_mended_by_the_update_that_the_panel_advises(shaky, tmp_path, output):
    save(tmp_path)
    strip = add_as_a_user(shaky)
    bpy.ops.l1stab.stabilize(output=output, lock=True)
    set_speed(strip, 50)
    assert len(strips.frames(strip)) >= 59
    assert ("press Update" in panel_text(strip)) == (output != "RENDERED")
    bpy.ops.l1stab.update()
    assert "stale" not in panel_text(strip)
    assert steps(range(30, 59)).max() < STILL_PX


def ramp(strip):
    """Retime the strip with slow motion, a freeze frame, and a smooth change to fast motion."""
    set_speed(strip, 50)
    strip.retiming_keys.add(timeline_frame=21)
    strip.retiming_keys[-1].timeline_frame = 36
    bpy.context.scene.frame_set(8)
    with in_sequencer():
        bpy.ops.sequencer.retiming_freeze_frame_add(duration=3)
        strip.show_retiming_keys = True
        bpy.ops.sequencer.select_all(action="SELECT")
        bpy.ops.sequencer.retiming_transition_add(duration=8)
    assert len(strip.retiming_keys) >= 6
    select(strip)


def speed_effect(strip):
    edit(add_effect("SPEED", 3, input1=strip), speed_control="MULTIPLY", speed_factor=0.4)


def slow_meta(strip):
    edit(strip, left_handle=4)
    with in_sequencer():
        bpy.ops.sequencer.meta_make()
    set_speed(strip.parent_meta(), 70)


@pytest.mark.parametrize(("retime", "images"), [(ramp, False), (speed_effect, True), (slow_meta, False)])
def test_keys_follow_any_retiming_and_move_with_it(shaky, tmp_path, retime, images):
    strip = add_images(shaky, tmp_path) if images else add(shaky)
    strip.keyframe_insert("blend_alpha", frame=1)
    retime(strip)
    plain = steps(range(5, 29))
    assert plain.max() > 4 * STILL_PX and (plain < 0.01).sum() > 3  # Some frames repeat.
    bpy.ops.l1stab.stabilize(lock=True)
    outermost = strip.parent_meta() or strip
    edit(outermost, content_start=strips.get(outermost, "content_start") + 100)
    assert "stale" not in panel_text(strip)
    assert steps(range(105, 129)).max() < STILL_PX


@pytest.fixture(scope="module")
def pan(tmp_path_factory):
    """A pan whose halves would be framed very differently if they were solved separately."""
    take = Take(size=(320, 180), frames=40, pan=5)
    return write(tmp_path_factory.mktemp("pan") / "pan.mp4", take.pictures())


@pytest.mark.parametrize("output", ALL_OUTPUTS)
def test_a_through_cut_stays_invisible_after_update(pan, tmp_path, monkeypatch, output):
    monkeypatch.setattr(strips, "SPARE_SECONDS", 0.1)  # Two seconds would cover all of this clip.
    save(tmp_path)
    first = add(pan)
    bpy.ops.l1stab.stabilize(output=output)
    second = first.split(14, "SOFT")
    third = second.split(27, "HARD")
    assert ("Update prunes" in panel_text(second)) == (output != "RENDERED")
    edit(third, right_handle=36)
    select(third)  # Its neighbours must be updated although they are not selected.
    bpy.ops.l1stab.update()
    moves = steps(range(10, 31))
    for cut in 3, 16:
        assert moves[cut] < max(moves[cut - 1], moves[cut + 1]) + 0.05
    assert not any("Update" in panel_text(strip) for strip in (first, second, third))
    assert {len(curve.keyframe_points) for curve in curves()} <= {13 + 3, 9 + 3}  # Each has spare keys at one end.


def test_strips_with_other_settings_are_solved_apart_and_the_cut_is_named(pan, capfd):
    first = add(pan)
    second = first.split(20, "SOFT")
    select(first, second)
    bpy.ops.l1stab.stabilize()
    keys = [key.co[:] for key in curves()[0].keyframe_points if first.name + '"' in curves()[0].data_path]
    select(second)
    capfd.readouterr()
    bpy.ops.l1stab.update(crop=0.1)
    assert "may jump" in capfd.readouterr().out
    assert keys and keys == [key.co[:] for key in curves()[0].keyframe_points]
