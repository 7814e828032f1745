import threading
import time
from unittest.mock import Mock

import bpy
import numpy as np
import psutil
import pytest

import l1stab
from blender_addon.jobs import job, snapshots
from blender_addon.stored import properties, record
from blender_addon.ui import panels
from blender_addon.ui.status import lines_about
from blender_support import OUTPUTS, add, add_effect, curves, edit, editor, panel_text, render, save
from portraits import two_people
from support import ffmpeg, write

pytestmark = pytest.mark.usefixtures("scene")
each_output = pytest.mark.parametrize("output", OUTPUTS)


def state(strip):
    transform = [
        getattr(strip.transform, name) for name in ("offset_x", "offset_y", "rotation", "scale_x", "scale_y", "filter")
    ]
    keys = [(curve.data_path, [tuple(key.co) for key in curve.keyframe_points]) for curve in curves()]
    return transform, keys, len(strip.modifiers), record.KEY in strip, len(bpy.data.actions), len(bpy.data.node_groups)


@pytest.mark.parametrize("output", [*OUTPUTS, "RENDERED"])
def test_each_output_offers_only_the_settings_that_it_uses(shaky, output):
    strip = editor().active_strip = add(shaky)
    strip.l1stab_output = output
    panel = Mock()
    for kind in panels.L1STAB_PT_main, panels.L1STAB_PT_more:
        kind.draw(panel, bpy.context)
    shown = [name for call in panel.show.call_args_list for name in call.args[1]]
    assert all(hasattr(strip, properties.PREFIX + name) for name in shown)
    expected = ["fill_percent", "deblur", "border"] if output == "RENDERED" else []
    assert [name for name in shown if name.startswith(("fill", "deblur", "border"))] == expected
    assert ("dewobble" in shown) == (output != "TRANSFORM")


def test_the_properties_are_the_cores(shaky):
    values = properties.read(add(shaky))
    assert (values.pop("output"), values["aspect"], values["offset"]) == (OUTPUTS[0], "", "")
    values["aspect"] = values["offset"] = None
    assert all(values[item.name] == getattr(l1stab.Settings(), item.name) for item in properties.CORE_FIELDS)


@each_output
def test_twice_is_once_and_remove_restores_everything(shaky, output):
    strip = add(shaky)
    edit(strip.transform, offset_x=3.5, scale_x=1.3, scale_y=1.3)
    before, picture = state(strip), render(9)
    bpy.ops.l1stab.stabilize(output=output, crop=0.6)
    once = state(strip)
    assert "Shake removed" in lines_about(strip)[0][0]
    for other in OUTPUTS:
        bpy.ops.l1stab.stabilize(output=other)
    bpy.ops.l1stab.stabilize(output=output)
    assert state(strip) == once != before
    bpy.ops.l1stab.remove()
    assert state(strip) == before
    np.testing.assert_array_equal(render(9), picture)


@each_output
def test_removing_one_half_of_a_split_leaves_the_other(shaky, output):
    left = add(shaky)
    bpy.ops.l1stab.stabilize(output=output)
    picture = render(20)
    right = left.split(15, "SOFT")
    left.select, right.select = True, False
    bpy.ops.l1stab.remove()
    np.testing.assert_array_equal(render(20), picture)


@pytest.mark.usefixtures("worker_process")
def test_every_operator_can_be_undone(shaky):
    add(shaky)
    states = []
    for operator, options in [("stabilize", {}), ("update", {"crop": 0.05}), ("remove", {})]:
        states.append(state(editor().strips[0]))
        bpy.ops.ed.undo_push() if len(states) == 1 else None
        getattr(bpy.ops.l1stab, operator)("EXEC_DEFAULT", True, **options)
    for expected in reversed(states):
        bpy.ops.ed.undo()
        assert state(editor().strips[0])[1:] == expected[1:]


def test_the_users_keys_are_never_overwritten(shaky):
    strip = add(shaky)
    strip.transform.keyframe_insert("offset_x", frame=3)
    before = state(strip)
    with pytest.raises(RuntimeError, match="your own keyframes"):
        bpy.ops.l1stab.stabilize(output="TRANSFORM")
    if "PERSPECTIVE" in OUTPUTS:
        bpy.ops.l1stab.stabilize()
        bpy.ops.l1stab.remove()
    assert state(strip) == before


@each_output
def test_edits_to_our_keys_are_not_overwritten_either(shaky, output):
    add(shaky)
    bpy.ops.l1stab.stabilize(output=output)
    curves()[0].keyframe_points[4].co[1] += 0.01
    with pytest.raises(RuntimeError, match="edited"):
        bpy.ops.l1stab.update()


def blend_frames(strip):
    add_effect("SPEED", 2, input1=strip).use_frame_interpolate = True


def retime_an_effect(strip):
    add_effect("SPEED", 3, input1=add_effect("GLOW", 2, input1=strip))


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda strip: edit(strip, filepath="//gone.mp4"), "Cannot read"),
        (blend_frames, "frame interpolation.*Rendered"),
        (retime_an_effect, "speed effect.*Rendered"),
        (lambda strip: edit(strip, lock=True), "locked"),
    ],
)
def test_what_cannot_be_done_is_named_and_the_rest_is_done(shaky, spoil, words):
    bad = add(shaky)
    spoil(bad)
    before = state(bad)
    with pytest.raises(RuntimeError, match=f'"shaky" is unchanged.*{words}'):
        bpy.ops.l1stab.stabilize()
    assert state(bad) == before
    good = add(shaky, channel=5)
    assert bpy.ops.l1stab.stabilize() == {"FINISHED"}
    assert (record.KEY in good, record.KEY in bad) == (True, False)


def test_only_the_part_in_use_with_its_spare_seconds_is_analysed_and_only_once(shaky, tmp_path):
    def analyses():
        return [l1stab.Cache().path(name) for name in l1stab.Cache().names("*.motion")]

    strip = add(ffmpeg("-stream_loop", 6, "-i", shaky, "-c", "copy", tmp_path / "own.mp4"))
    edit(strip, left_handle=101, right_handle=111)
    bpy.ops.l1stab.stabilize()
    strip.l1stab_crop = 0.1
    assert "settings changed" in lines_about(strip)[-1][0]
    edit(strip, left_handle=103)
    bpy.ops.l1stab.update()
    assert len(analyses()) == 1
    assert len(l1stab.Motion.load(*analyses())) <= 13 + 2 * 60
    (tmp_path / "own.mp4").touch()
    bpy.ops.l1stab.update()
    assert len(analyses()) == 1
    ffmpeg("-y", "-stream_loop", 6, "-i", shaky, "-vf", "hflip", "-preset", "ultrafast", tmp_path / "own.mp4")
    bpy.ops.l1stab.update()
    assert len(analyses()) == 2


@pytest.mark.parametrize("output", [OUTPUTS[0], "RENDERED"])
@pytest.mark.newest_blender_only
def test_an_update_does_not_seek_faces_or_follow_boxes_again(tmp_path, monkeypatch, output):
    pictures, heads = two_people()
    save(tmp_path)
    add(write(tmp_path / "people.mp4", pictures))
    bpy.ops.l1stab.draw_box(role="FOLLOW", box=heads[0, 0].tolist())
    bpy.ops.l1stab.draw_box(role="ANCHOR", box=(110, 60, 80, 80))
    bpy.ops.l1stab.stabilize(faces="KEEP", output=output)
    for slow in "guidance.resolving.find_faces", "guidance.resolving.track_subject", "guidance.anchoring.follow_anchor":
        monkeypatch.setattr(f"l1stab.jobs.{slow}", Mock(side_effect=AssertionError(slow)))
    monkeypatch.setattr("l1stab.jobs.reading.analyze_pictures", Mock(side_effect=AssertionError))
    assert bpy.ops.l1stab.update(crop=0.1) == {"FINISHED"}


@pytest.mark.usefixtures("worker_process")
def test_the_work_is_a_process_that_reports_progress_and_leaves_nothing_when_cancelled(shaky, tmp_path):
    (tmp_path / "project").mkdir()
    save(tmp_path / "project")
    strip = add(ffmpeg("-stream_loop", 4, "-i", shaky, "-c", "copy", tmp_path / "long.mp4"))
    threads, children = threading.active_count(), psutil.Process().children()
    snapshot = snapshots.read(strip, properties.read(strip) | {"output": "RENDERED"})
    work = job.BackgroundJob(bpy.context.scene, [snapshot], [])
    while not work.status.startswith("Rendering long"):
        assert not work.advance()
        time.sleep(0.005)
    assert threading.active_count() == threads
    assert len(psutil.Process().children()) == len(children) + 1
    work.close()
    assert psutil.Process().children() == children
    assert work.outcomes == []
    assert [path.name for path in (tmp_path / "project").iterdir()] == ["edit.blend"]


def test_the_panel_never_advises_an_update_that_would_be_refused(shaky):
    strip = add(shaky)
    bpy.ops.l1stab.stabilize()
    strip.l1stab_crop = 0.1
    assert "press Update" in panel_text(strip)
    obstacles = [
        ("locked", "lock", True),
        ("missing", "filepath", "//gone.mp4"),
        ("no track", "l1stab_track", "gone"),
        ("no mask", "l1stab_ignore", "gone"),
        ("missing", "l1stab_gyro", "//gone.gcsv"),
        ("Save the project", "l1stab_output", "RENDERED"),
    ]
    for words, name, value in obstacles:
        before = getattr(strip, name)
        setattr(strip, name, value)
        assert words in panel_text(strip) and "press Update" not in panel_text(strip)
        with pytest.raises(RuntimeError, match=words):
            bpy.ops.l1stab.update()
        setattr(strip, name, before)


def test_the_crop_is_shown_in_percent(shaky):
    strip = add(shaky)
    assert strip.l1stab_crop_percent == pytest.approx(20)
    strip.l1stab_crop_percent = 5
    assert strip.l1stab_crop == pytest.approx(0.05)


def test_a_record_from_a_newer_release_is_left_alone(shaky):
    add(shaky)[record.KEY] = '{"version": 99}'
    with pytest.raises(RuntimeError, match="newer"):
        bpy.ops.l1stab.remove()


def test_a_record_of_version_1_still_restores_its_strip(shaky):
    strip = add(shaky)
    strip[record.KEY] = """{"version": 1, "settings": {"output": "TRANSFORM", "crop": 0.2}, "source": "shaky.mp4",
        "timing": {"start": 1.0, "length": 30, "trim": 0, "rate": 1.0, "reverse": false, "strobe": 0.0, "left": 1,
        "right": 31}, "adapts_rate": false, "checksum": 1, "placement": [4, 5, 0, 2, 2], "filter": "BOX",
        "shake_before": 2.0, "shake_after": 0.5, "kept": 0.9}"""
    assert lines_about(strip)[0][0] == "Shake removed: 75%"
    bpy.ops.l1stab.remove()
    assert state(strip)[0] == [4, 5, 0, 2, 2, "BOX"]
