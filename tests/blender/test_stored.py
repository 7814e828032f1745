"""Projects that earlier releases saved. The files in tests/stored are never rewritten; a new version adds its own."""

import shutil

import bpy
import pytest

from blender_addon.outputs import transform_output
from blender_addon.stored import properties, record
from blender_support import curves, editor, panel_text, play
from support import ROOT, jitter

PROJECTS = [
    "strip-1-blender-4.5",
    "strip-2-blender-4.5",
    "strip-3-blender-4.5",
    "strip-4-blender-4.5",
    "strip-5-blender-4.5",
    *["strip-1-blender-5.2", "strip-5-blender-5.2"] * properties.HAS_PERSPECTIVE,
]


@pytest.mark.parametrize("name", PROJECTS)
def test_a_stored_project_updates_and_removes(addon, shaky, tmp_path, name):
    """Each has a locked strip of `shaky` for each output, scaled by 1.25. A render's file is not stored with it."""
    shutil.copy(shaky, tmp_path)
    bpy.ops.wm.open_mainfile(filepath=str(shutil.copy(ROOT / f"tests/stored/{name}.blend", tmp_path)))
    for strip in editor().strips:
        assert ("stale" in panel_text(strip)) == (strip.name == "RENDERED")
    assert jitter(play(range(11, 16))) < 0.1

    assert bpy.ops.l1stab.update() == {"FINISHED"}
    for number, strip in enumerate(editor().strips):
        assert "stale" not in panel_text(strip)
        assert (record.load(strip).output, strip.transform.filter) == (strip.name, "AUTO")
        assert jitter(play(range(40 * number + 11, 40 * number + 16))) < 0.1

    assert bpy.ops.l1stab.remove() == {"FINISHED"}
    assert curves() == []
    for strip in editor().strips:
        assert (transform_output.current(strip), strip.filepath, len(strip.modifiers)) == (
            (0, 0, 0, 1.25, 1.25),
            "//shaky.mp4",
            0,
        )
