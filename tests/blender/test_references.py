"""The data and the files that a stabilized strip depends on, through saves, renames and moves."""

import os
import shutil
from pathlib import Path

import bpy
import pytest

from blender_support import OUTPUTS, add, add_images, editor, panel_text, save

pytestmark = pytest.mark.usefixtures("scene")


def reopen(folder):
    save(folder)
    bpy.ops.wm.open_mainfile(filepath=str(folder / "edit.blend"))
    return editor().strips[0]


def test_a_track_and_a_mask_survive_three_saves_and_a_rename(shaky, tmp_path):
    add(shaky).split(15, "SOFT")
    clip, mask = bpy.data.movieclips.load(str(shaky)), bpy.data.masks.new("corner")
    clip.tracking.tracks.new(name="subject", frame=3).markers[0].co = 0.5, 0.5
    spline = mask.layers.new().splines.new()
    spline.points.add(2)
    for point, place in zip(spline.points, [(0, 0.3), (0.1, 0.3), (0, 0.4)], strict=True):
        point.co = point.handle_left = point.handle_right = place
    for strip in editor().strips:
        strip.select, strip.l1stab_clip, strip.l1stab_track = True, clip.name, "subject"
    bpy.ops.l1stab.stabilize(ignore="corner")
    clip.name, mask.name, mask.use_fake_user = "Renamed clip", "Renamed mask", False
    clip.user_clear()  # Loading gave it a user, as an editor that shows it does.
    for _ in range(3):
        strip = reopen(tmp_path)
    assert "subject" in bpy.data.movieclips["Renamed clip"].tracking.tracks
    assert (strip.l1stab_clip, strip.l1stab_ignore) == ("Renamed clip", "Renamed mask")
    assert "stale" not in panel_text(strip)
    bpy.data.masks[0].name = "Renamed again"
    assert bpy.ops.l1stab.update() == {"FINISHED"}


@pytest.mark.parametrize("kind", ["movie", "images"])
def test_find_missing_files_relinks_a_renders_original(shaky, tmp_path, kind):
    (tmp_path / "card").mkdir()
    save(tmp_path)
    add(Path(shutil.copy(shaky, tmp_path / "card"))) if kind == "movie" else add_images(shaky, tmp_path / "card")
    bpy.ops.l1stab.stabilize(output="RENDERED")
    assert any(Path(path).parent.name == "card" for path in bpy.utils.blend_paths(absolute=True))
    (tmp_path / "archive").mkdir()
    (tmp_path / "card").rename(tmp_path / "archive/day 1")
    strip = reopen(tmp_path)
    with pytest.raises(RuntimeError, match="Find Missing Files"):
        bpy.ops.l1stab.update()
    bpy.ops.file.find_missing_files(directory=str(tmp_path / "archive"))
    assert bpy.ops.l1stab.update(crop=0.1) == {"FINISHED"}
    bpy.ops.l1stab.remove()
    assert "day 1" in (strip.filepath if kind == "movie" else strip.directory)
    assert not bpy.data.movieclips


def test_only_renders_that_no_project_in_the_folder_shows_are_deleted(shaky, tmp_path):
    save(tmp_path)
    strip, names = add(shaky), []
    for crop in 0.1, 0.15, 0.2:
        bpy.ops.l1stab.stabilize(output="RENDERED", crop=crop)
        names.append(bpy.path.basename(strip.filepath))
        if crop == 0.1:
            bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "other cut.blend"), copy=True, compress=True)
    (tmp_path / "l1stab_renders/notes.mkv").write_text("mine")
    bpy.ops.l1stab.toggle_before()
    assert bpy.ops.l1stab.delete_unused_renders() == {"FINISHED"}
    assert sorted(os.listdir(tmp_path / "l1stab_renders")) == sorted([names[0], names[2], "notes.mkv"])

    bpy.ops.l1stab.update(output=OUTPUTS[0])
    (tmp_path / "damaged.blend").write_text("not a project")
    with pytest.raises(RuntimeError, match=r"damaged\.blend cannot be read"):
        bpy.ops.l1stab.delete_unused_renders()
    assert (tmp_path / "l1stab_renders" / names[2]).exists()
