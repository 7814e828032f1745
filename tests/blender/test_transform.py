"""The Transform output shares the strip's transform with the user."""

import bpy
import cv2
import numpy as np
import pytest

from blender_addon.outputs import transform_output
from blender_support import add, distance, edit, in_sequencer, new_scene, panel_text, play, render, select
from l1stab import geometry
from support import jitter, read, write

pytestmark = pytest.mark.usefixtures("scene")


def test_a_strip_that_is_scaled_far_down_does_not_alias(shaky, tmp_path):
    pictures = np.array(read(shaky, "rgb24")[:6])
    pictures[:, :60] = np.random.default_rng(0).integers(0, 256, (6, 60, 320, 1))
    new_scene(size=(64, 36))
    strip = add(write(tmp_path / "grain.mp4", pictures), fit_method="FIT")

    def roughness():
        return render(3)[:6].std()

    bpy.ops.l1stab.stabilize(output="TRANSFORM")
    ours = roughness()
    assert strip.transform.filter == "AUTO"
    strip.transform.filter = "BILINEAR"
    assert ours < 0.5 * roughness()


def test_a_later_fit_to_a_new_scene_size_holds_and_stays_steady(shaky):
    strip = add(shaky)
    bpy.ops.l1stab.stabilize(output="TRANSFORM", lock=True)
    small = render(9)
    edit(bpy.context.scene.render, resolution_x=480, resolution_y=270)
    assert "scene's size changed" in panel_text(strip)
    select(strip)
    with in_sequencer():
        bpy.ops.sequencer.strip_transform_fit(fit_method="FIT")
    pictures = play(range(5, 10))
    assert jitter(pictures) < 0.1
    assert distance(pictures[-1], cv2.resize(small, (480, 270), interpolation=cv2.INTER_CUBIC), np.eye(3)) < 0.3
    bpy.ops.l1stab.update()
    bpy.ops.l1stab.remove()
    assert transform_output.current(strip) == (0, 0, 0, 1.5, 1.5)


def test_a_drag_moves_the_whole_result(shaky):
    strip = add(shaky)
    edit(strip.transform, scale_x=1.3, scale_y=1.3)
    bpy.ops.l1stab.stabilize(output="TRANSFORM")
    before = render(20)
    render(4)
    strip.transform.offset_x += 5
    assert distance(render(20)[:, 5:], before[:, :-5], geometry.scale_and_shift((1, 1))) < 0.05
    assert "stale" not in panel_text(strip)


def test_a_cropped_strip_that_fills_the_frame_still_does(shaky):
    new_scene(size=(240, 140))
    strip = add(shaky)
    edit(strip.crop, min_x=60, max_x=20, min_y=10, max_y=30)
    edit(strip.transform, offset_x=-20, offset_y=10)
    strip.color_multiply = 20  # With this, only a gap is dark.
    assert np.min(render(1)) > 100
    bpy.ops.l1stab.stabilize(output="TRANSFORM", lock=True)
    assert np.min(play(range(1, 31))) > 60
    strip.crop.min_x += 5
    assert "crop changed" in panel_text(strip)
