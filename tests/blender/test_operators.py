import shutil

import bpy
import numpy as np
import pytest

import l1stab
from blender_addon import job, keying, properties, record
from blender_addon.panels import status
from blender_support import OUTPUTS, add, edit, editor, in_sequencer, render

pytestmark = pytest.mark.usefixtures("scene")
each_output = pytest.mark.parametrize("output", OUTPUTS)


def curves():
    data = bpy.context.scene.animation_data
    return list(data.action.layers[0].strips[0].channelbag(data.action_slot).fcurves) if data and data.action else []


def state(strip):
    transform = [
        getattr(strip.transform, name) for name in ("offset_x", "offset_y", "rotation", "scale_x", "scale_y", "filter")
    ]
    keys = [(curve.data_path, [tuple(key.co) for key in curve.keyframe_points]) for curve in curves()]
    return transform, keys, len(strip.modifiers), record.KEY in strip, len(bpy.data.actions), len(bpy.data.node_groups)


def test_the_properties_are_the_cores(shaky):
    values = properties.read(add(shaky))
    assert values.pop("output") == OUTPUTS[0]
    assert all(values[item.name] == getattr(l1stab.Settings(), item.name) for item in properties.CORE)


@each_output
def test_twice_is_once_and_remove_restores_everything(shaky, output):
    strip = add(shaky)
    edit(strip.transform, offset_x=3.5, scale_x=1.3, scale_y=1.3)
    before, picture = state(strip), render(9)
    bpy.ops.l1stab.stabilize(output=output, crop=0.6)
    once = state(strip)
    assert "Shake removed" in status(strip)[0][0]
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


def retime(strip):
    editor().active_strip = strip
    with in_sequencer():
        bpy.ops.sequencer.retiming_segment_speed_set(speed=200)


def speed_up(strip):
    length = {"length": 10} if bpy.app.version >= (5, 0) else {"frame_end": 11}
    editor().strips.new_effect("fast", "SPEED", 2, 1, input1=strip, **length)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda strip: edit(strip, filepath="//gone.mp4"), "Cannot read"),
        (retime, "retiming"),
        (speed_up, "speed effect"),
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


def test_only_the_part_in_use_is_analysed_and_only_once(shaky, tmp_path, monkeypatch):
    lengths, analyze = [], l1stab.analyze

    def counting(*arguments, **options):
        lengths.append(len(motion := analyze(*arguments, **options)))
        return motion

    monkeypatch.setattr(l1stab, "analyze", counting)
    strip = add(shutil.copy(shaky, tmp_path / "own.mp4"))
    edit(strip, left_handle=11, right_handle=21)
    bpy.ops.l1stab.stabilize()
    strip.l1stab_crop = 0.1
    assert "settings changed" in status(strip)[-1][0]
    edit(strip, left_handle=13)
    bpy.ops.l1stab.update()
    assert len(lengths) == 1
    assert lengths[0] <= 13
    (tmp_path / "own.mp4").touch()
    bpy.ops.l1stab.update()
    assert len(lengths) == 2


def test_a_cancelled_job_gives_nothing(shaky, tmp_path):
    strip = add(shaky)
    work = job.Job([keying.request(strip, properties.read(strip))], tmp_path)
    work.cancelled = True
    work.start()
    work.join()
    assert work.outcomes == list(tmp_path.iterdir()) == []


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
    assert status(strip)[0][0] == "Shake removed: 75%"
    bpy.ops.l1stab.remove()
    assert state(strip)[0] == [4, 5, 0, 2, 2, "BOX"]
