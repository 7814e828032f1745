"""Boxes in the preview, and the view of the footage as it was shot."""

import bpy
import numpy as np
import pytest

import l1stab
from blender_addon.outputs import transform_output
from blender_addon.stored import record
from blender_addon.timeline import strips
from blender_addon.ui import overlay, panels
from blender_support import (
    ALL_OUTPUTS,
    OUTPUTS,
    add,
    distance,
    edit,
    new_scene,
    panel_text,
    plan_for,
    play,
    render,
    save,
    select,
    set_speed,
)
from support import jitter, read, write

pytestmark = pytest.mark.usefixtures("scene")


def draw(role, box, frame):
    bpy.context.scene.frame_set(frame)
    bpy.ops.l1stab.draw_box(role=role, box=[float(value) for value in box])


def test_drawn_boxes_are_followed_and_kept(kite):
    new_scene(size=(480, 270))
    strip = add(kite.path, start=101)
    draw("FOLLOW", kite.boxes[3] + [90, 0, 0, 0], 111)
    for frame in 10, 30:  # The first replaces the wrong one, and the second corrects the track.
        draw("FOLLOW", kite.boxes[frame], 101 + frame)
    draw("KEEP", kite.boxes[10], 111)
    edit(strip, content_start=1)
    bpy.ops.l1stab.stabilize()

    motion = l1stab.analyze(kite.path)
    subject = l1stab.Subject.from_shapes(dict(enumerate(kite.boxes)), motion)
    plan = plan_for(motion, OUTPUTS[0], l1stab.Direction(keep=[subject], follow=subject))
    assert distance(render(58), read(kite.path)[57], plan.output_to_source[57]) < 2
    bpy.ops.l1stab.go_to_box(index=1)
    assert bpy.context.scene.frame_current == 31
    bpy.ops.l1stab.delete_box(index=1)
    assert "stale" in panel_text(strip)


def test_a_drawn_anchor_stands_still_at_half_speed_and_a_drawn_region_does_not_steer(shaky, tmp_path):
    pictures = np.array(read(shaky, "rgb24"))
    sway = np.round(4 * np.sin(np.arange(len(pictures))[:, None] / [2, 3])).astype(int)
    sign = pictures[0, 20:160, 20:220].copy()
    for picture, (x, y) in zip(pictures, sway, strict=True):
        picture[20 + y : 160 + y, 10 + x : 210 + x] = sign
    strip = add(write(tmp_path / "sign.mp4", pictures))
    draw("IGNORE", (0, 10, 220, 160), 1)
    bpy.ops.l1stab.stabilize(lock=True)
    assert jitter([picture[:, 260:] for picture in play(range(10, 16))]) < 0.15
    bpy.ops.l1stab.delete_box(index=0)
    set_speed(strip, 50)
    draw("ANCHOR", (80, 60, 60, 60), 21)
    bpy.ops.l1stab.update()
    assert jitter([picture[70:110, 80:140] for picture in play(range(10, 22))]) < 0.15
    with pytest.raises(RuntimeError, match="not on the current frame"):
        draw("KEEP", (80, 60, 60, 60), strips.frames(strip).stop)


@pytest.mark.parametrize("output", ALL_OUTPUTS)
def test_a_box_is_shown_where_its_subject_is(shaky, tmp_path, output):
    pictures = np.array(read(shaky, "rgb24")) // 2
    pictures[9, 50:70, 200:230] = 255
    save(tmp_path)
    strip = add(write(tmp_path / "patch.mp4", pictures))
    edit(strip.transform, offset_x=12, offset_y=-9, rotation=0.2, scale_x=0.9, scale_y=0.9, origin=(0.3, 0.6))
    strip.use_flip_x = True
    draw("IGNORE", (200, 50, 30, 20), 10)
    bpy.ops.l1stab.stabilize(output=output, lock=True)
    rows, columns = np.nonzero(render(10) > 200)
    ((role, corners),) = overlay.outlines(strip)
    assert role == "IGNORE"
    np.testing.assert_allclose(corners.mean(axis=0), [columns.mean() + 0.5 - 160, 90 - rows.mean() - 0.5], atol=0.5)


@pytest.mark.parametrize("output", ALL_OUTPUTS)
def test_before_shows_the_footage_and_never_reaches_a_render_or_a_file(addon, shaky, tmp_path, output):
    save(tmp_path)
    strip = add(shaky)
    edit(strip.transform, scale_x=1.25, scale_y=1.25)
    select(strip)
    plain = render(9)
    assert panels.main_operator(bpy.context) == "l1stab.stabilize"
    bpy.ops.l1stab.stabilize(output=output)
    assert panels.main_operator(bpy.context) == "l1stab.update"
    steady = render(9)

    bpy.ops.l1stab.toggle_before()
    assert "as it was shot" in panel_text(strip) and "stale" not in panel_text(strip)
    np.testing.assert_array_equal(render(9), steady)
    bpy.ops.l1stab.toggle_before()
    save(tmp_path)
    assert record.BEFORE not in strip
    bpy.ops.l1stab.toggle_before()
    addon.unregister()  # A render shows what the preview shows only while the add-on is off.
    try:
        np.testing.assert_array_equal(render(9), steady if output == "PERSPECTIVE" else plain)
        assert not any(modifier.show_preview for modifier in strip.modifiers)
    finally:
        addon.register()
    strip.transform.offset_x = 7
    bpy.ops.l1stab.remove()
    assert (transform_output.current(strip), strip.filepath) == ((7, 0, 0, 1.25, 1.25), str(shaky))
