import bpy
import numpy as np
import pytest

import l1stab
from blender_addon.ui.status import lines_about
from blender_support import ALL_OUTPUTS, OUTPUTS, add, distance, new_scene, plan_for, play, render, save
from support import jitter, read, write, write_gyro_log

pytestmark = pytest.mark.usefixtures("scene")


def test_animated_strength_and_lock_direct_the_path(shaky):
    strip = add(shaky)
    for frame, strength, lock in (1, 0, True), (12, 0, False):
        strip.l1stab_strength, strip.l1stab_lock = strength, lock
        for name in "l1stab_strength", "l1stab_lock":
            strip.keyframe_insert(name, frame=frame)
    bpy.ops.l1stab.stabilize()
    assert (
        jitter([render(frame) for frame in range(2, 6)])
        < 0.1
        < 0.5
        < jitter([render(frame) for frame in range(20, 26)])
    )
    assert "stale" not in str(lines_about(strip))
    strip.l1stab_strength = 1
    strip.keyframe_insert("l1stab_strength", frame=13)
    assert "stale" in str(lines_about(strip))
    bpy.ops.l1stab.update()
    assert jitter([render(frame) for frame in range(20, 26)]) < 0.3


def test_a_motion_tracking_track_is_kept_in_view(kite):
    new_scene(size=(480, 270))
    add(kite.path)
    clip = bpy.data.movieclips.load(str(kite.path))
    track = clip.tracking.tracks.new(name="kite", frame=1)
    for frame, (x, y, width, height) in enumerate(kite.boxes, 1):
        marker = track.markers.insert_frame(frame, co=((x + width / 2) / 480, 1 - (y + height / 2) / 270))
        marker.pattern_corners = [(sx * 20 / 480, sy * 20 / 270) for sx, sy in [(-1, -1), (1, -1), (1, 1), (-1, 1)]]
    with pytest.raises(RuntimeError, match='no track "other"'):
        bpy.ops.l1stab.stabilize(clip=clip.name, track="other")
    bpy.ops.l1stab.stabilize(clip=clip.name, track="kite")

    motion = l1stab.analyze(kite.path)
    subject = l1stab.Subject.from_shapes(dict(enumerate(kite.boxes)), motion)
    plan = plan_for(motion, OUTPUTS[0], l1stab.Direction(keep=[subject]))
    assert distance(render(58), read(kite.path)[57], plan.output_to_source[57]) < 0.3


def test_what_a_mask_surrounds_does_not_steer(shaky, tmp_path):
    pictures = np.array(read(shaky, "rgb24"))
    pictures[:, 45:, :230] = pictures[0, 45:, :230]  # This inset is fixed to the frame.
    add(write(tmp_path / "inset.mp4", pictures))
    spline = bpy.data.masks.new("inset").layers.new().splines.new()
    spline.points.add(3)
    spline.use_cyclic = True
    for point, (x, y) in zip(spline.points, [(0, 40), (235, 40), (235, 180), (0, 180)], strict=True):
        point.co = point.handle_left = point.handle_right = (x / 320, 0.5 + (90 - y) / 320)
        point.handle_type = "VECTOR"
    bpy.ops.l1stab.stabilize(ignore="inset", lock=True)
    assert jitter([picture[:, 275:] for picture in play(range(10, 20))]) < 0.15


def test_a_gyro_log_gives_the_motion(take, shaky, tmp_path):
    save(tmp_path)
    strip = add(shaky)
    write_gyro_log(tmp_path / "log.csv", take)
    write_gyro_log(tmp_path / "wrong.csv", take, lambda rates: rates[::-1] ** 3)
    with pytest.raises(RuntimeError, match=r"wrong\.csv does not match"):
        bpy.ops.l1stab.stabilize(gyro="//wrong.csv")
    strip.l1stab_gyro = "//log.csv"
    bpy.ops.l1stab.stabilize(lock=True)
    plan = plan_for(l1stab.analyze(shaky, gyro=l1stab.Gyro(tmp_path / "log.csv")), OUTPUTS[0], lock=True)
    assert distance(render(20), read(shaky)[19], plan.output_to_source[19]) < 0.1


@pytest.mark.newest_blender_only
def test_a_single_marker_is_tracked_for_the_user(kite):
    new_scene(size=(480, 270))
    add(kite.path)
    clip = bpy.data.movieclips.load(str(kite.path))
    marker = clip.tracking.tracks.new(name="kite", frame=11).markers[0]
    x, y, width, height = kite.boxes[10]
    marker.co = (x + width / 2) / 480, 1 - (y + height / 2) / 270
    marker.pattern_corners = [(sx * 20 / 480, sy * 20 / 270) for sx, sy in [(-1, -1), (1, -1), (1, 1), (-1, 1)]]
    bpy.ops.l1stab.stabilize(clip=clip.name, track="kite", follow=True)

    motion = l1stab.analyze(kite.path)
    subject = l1stab.Subject.from_shapes(dict(enumerate(kite.boxes)), motion)
    plan = plan_for(motion, OUTPUTS[0], l1stab.Direction(keep=[subject], follow=subject))
    assert distance(render(58), read(kite.path)[57], plan.output_to_source[57]) < 2


@pytest.mark.parametrize("output", ALL_OUTPUTS)
def test_an_anchored_track_stands_still(shaky, tmp_path, output):
    pictures = np.array(read(shaky, "rgb24"))
    sway = np.round(4 * np.sin(np.arange(len(pictures))[:, None] / [2, 3])).astype(int)
    sign = pictures[0, 110:170, 20:80].copy()
    for picture, (x, y) in zip(pictures, sway, strict=True):
        picture[60 + y : 120 + y, 130 + x : 190 + x] = sign
    save(tmp_path)
    strip = add(write(tmp_path / "sign.mp4", pictures))
    with pytest.raises(RuntimeError, match="Anchor has no track"):
        bpy.ops.l1stab.stabilize(anchor=True)
    clip = bpy.data.movieclips.load(strip.filepath)
    marker = clip.tracking.tracks.new(name="sign", frame=1).markers[0]
    marker.co = 0.5, 0.5
    marker.pattern_corners = [(sx * 28 / 320, sy * 28 / 180) for sx, sy in [(-1, -1), (1, -1), (1, 1), (-1, 1)]]
    bpy.ops.l1stab.stabilize(clip=clip.name, track="sign", anchor=True, lock=True, output=output)
    assert jitter([picture[70:110, 140:180] for picture in play(range(10, 16))]) < 0.15
    strip.l1stab_anchor = False
    assert "stale" in str(lines_about(strip))
