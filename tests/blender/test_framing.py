"""Level, another shape, and faces."""

import bpy
import cv2
import numpy as np
import pytest

import l1stab
from blender_addon.stored import record
from blender_addon.ui import overlay
from blender_support import (
    ALL_OUTPUTS,
    OUTPUTS,
    add,
    distance,
    edit,
    new_scene,
    panel_text,
    plan_for,
    registered,
    render,
    save,
    warnings_of,
)
from l1stab import geometry
from support import read, write

pytestmark = pytest.mark.usefixtures("scene")


@pytest.mark.parametrize("output", ALL_OUTPUTS)
def test_a_scene_of_the_aspects_shape_shows_exactly_the_window(shaky, tmp_path, output):
    new_scene(size=(162, 288))
    save(tmp_path)
    strip = add(shaky, fit_method="FILL")
    strip.transform.filter = "BILINEAR"
    bpy.context.scene.frame_set(12)
    bpy.ops.l1stab.draw_box(role="HORIZON", box=(140, 90, 180, 91))
    assert not warnings_of(bpy.ops.l1stab.stabilize, output=output, aspect="9:16", dewobble=False)

    motion, direction = l1stab.analyze(shaky), l1stab.Direction(horizons={11: (140, 90, 180, 91)})
    plan = plan_for(motion, "TRANSFORM" if output == "TRANSFORM" else "PERSPECTIVE", direction, aspect="9:16")
    scene_to_window = np.diag([1 / 1.6, 1 / 1.6, 1])
    scene_to_window[:2, 2] = (np.array(plan.output_size) - 1) / 2 - np.array([161, 287]) / 2 / 1.6
    scene_to_source = plan.output_to_source[11] @ scene_to_window
    assert distance(render(12), read(shaky)[11], scene_to_source) < 0.15
    ((_, ends),) = overlay.outlines(strip)
    expected = geometry.apply(np.linalg.inv(scene_to_source), np.array([[139.5, 89.5], [179.5, 90.5]]))
    np.testing.assert_allclose(ends * [1, -1] + [80.5, 143.5], expected, atol=0.1)

    bpy.context.scene.render.resolution_x = 288
    if output == "RENDERED":
        strip.crop.min_x = 10
        with pytest.raises(RuntimeError, match="would move a render of another Aspect"):
            bpy.ops.l1stab.update()
    else:
        (warning,) = warnings_of(bpy.ops.l1stab.update)
        assert "shows more than its 9:16 window" in warning


def test_bad_framing_gets_one_message_and_changes_nothing(shaky):
    strip = add(shaky)
    with pytest.raises(RuntimeError, match=r"unchanged: aspect is 'tall'; give a width and a height, such as 9:16"):
        bpy.ops.l1stab.stabilize(aspect="tall")
    with pytest.raises(RuntimeError, match="Choose another model"):
        bpy.ops.l1stab.stabilize(level=True, model="translation")
    with pytest.raises(RuntimeError, match="too steep"):
        bpy.ops.l1stab.draw_box(role="HORIZON", box=(100, 20, 110, 150))
    assert ("l1stab" in strip, strip.l1stab_boxes, strip.l1stab_aspect) == (False, "", "")


def test_a_drawn_horizon_comes_out_level_in_a_trimmed_strip(shaky):
    strip, line = add(shaky, start=101), np.array([[260.0, 98], [60, 88]])
    edit(strip, content_trim_start=5, content_start=101)
    bpy.context.scene.frame_set(110)
    bpy.ops.l1stab.draw_box(role="HORIZON", box=(60, 98, 260, 88))
    bpy.ops.l1stab.draw_box(role="HORIZON", box=line.ravel().tolist())  # This replaces the first.
    bpy.ops.l1stab.stabilize(lock=True, crop=0.3)
    guess = np.array(record.load(strip).corrections["14"])
    ends = geometry.apply(np.linalg.inv(registered(render(110), read(shaky)[14], guess)), line)
    assert abs(ends[0, 1] - ends[1, 1]) < 2
    strip.l1stab_level = True
    assert "stale" in panel_text(strip)


def drawn_face():
    """A face of 64 by 80 pixels, with the light and the shade that the detector looks for."""
    face = np.full((160, 128), 60, np.uint8)
    cv2.ellipse(face, (64, 86), (52, 68), 0, 0, 360, 190, -1)
    for x in 42, 86:
        cv2.ellipse(face, (x, 70), (16, 11), 0, 0, 360, 140, -1)
        cv2.ellipse(face, (x, 72), (10, 4), 0, 0, 360, 40, -1)
        cv2.ellipse(face, (x, 58), (14, 3), 0, 0, 360, 70, -1)
    cv2.ellipse(face, (64, 86), (5, 18), 0, 0, 360, 220, -1)
    cv2.ellipse(face, (64, 104), (12, 4), 0, 0, 360, 110, -1)
    cv2.ellipse(face, (64, 124), (19, 4), 0, 0, 360, 80, -1)
    return cv2.resize(cv2.GaussianBlur(face, (0, 0), 2), (64, 80), interpolation=cv2.INTER_AREA)


@pytest.mark.newest_blender_only
def test_faces_steer_the_window_and_their_absence_is_reported(shaky, tmp_path):
    pictures = np.array(read(shaky, "rgb24"))
    pictures[:, 40:120, 236:300] = drawn_face()[..., None]
    new_scene(size=(180, 180))
    strip = add(write(tmp_path / "face.mp4", pictures))
    edit(strip, left_handle=9, right_handle=19)
    for faces in "NONE", "KEEP", "FOLLOW":
        bpy.ops.l1stab.stabilize(aspect="1:1", crop=0.1, faces=faces)
        sizes = [(round(64 * zoom), round(80 * zoom)) for zoom in (1, 1.05, 1.1)]
        picture, templates = render(14), (cv2.resize(drawn_face(), size) for size in sizes)
        match = max(cv2.matchTemplate(picture, face[8:-8, 6:-6], cv2.TM_CCOEFF_NORMED).max() for face in templates)
        assert (match > 0.9) == (faces != "NONE")
    strip.filepath = str(shaky)
    assert "No face was found" in " ".join(warnings_of(bpy.ops.l1stab.update, output=OUTPUTS[0]))
