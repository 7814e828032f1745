"""Dewobbling from keys and a packed image, on strips and in the compositor."""

import bpy
import cv2
import numpy as np
import pytest

import l1stab
from blender_addon.outputs import perspective_output
from blender_addon.stored import properties
from blender_addon.ui.node_operators import active_chain
from blender_addon.worker.messages import TaskResult
from blender_support import (
    add,
    add_node,
    as_planned,
    curves,
    edit,
    editor,
    in_sequencer,
    local_distance,
    panel_text,
    plan_for,
    render,
    reopened_without,
    save,
    select,
    tree,
)
from l1stab.demo import Take, town
from support import write

pytestmark = [
    pytest.mark.skipif(not properties.HAS_PERSPECTIVE, reason="Dewobbling needs Blender 5.2."),
    pytest.mark.usefixtures("scene"),
]


@pytest.fixture(scope="module")
def rolling(tmp_path_factory):
    take = Take(size=(320, 180), frames=24, shake=1.2, readout=1.0)
    return write(tmp_path_factory.mktemp("clips") / "rolling.mp4", take.pictures())


@pytest.fixture(scope="module")
def plan(rolling):
    return plan_for(l1stab.analyze(rolling), "PERSPECTIVE")


@pytest.fixture(scope="module")
def worst(plan):
    """The number, from 1, of the frame that wobbles most."""
    return int(np.abs(plan.wobble).mean(axis=(1, 2, 3)).argmax()) + 1


def assert_is_the_plan(picture, plain, matrix, wobble):
    assert local_distance(picture, as_planned(plain, matrix, wobble)) < 0.1
    assert local_distance(picture, as_planned(plain, matrix)) > 0.3  # The wobble is large enough to tell.


def held():
    """The numbers of node groups and of packed images."""
    return len(bpy.data.node_groups), sum(bool(image.packed_file) for image in bpy.data.images)


def test_a_strip_and_its_copies_are_the_plan_and_leave_nothing_behind(addon, rolling, plan, worst, tmp_path):
    strip = add(rolling)
    expected = render(worst), plan.output_to_source[worst - 1], plan.wobble[worst - 1]
    bpy.ops.l1stab.stabilize()
    with in_sequencer():
        bpy.ops.sequencer.duplicate()
    copy = next(other for other in editor().strips if other != strip)
    edit(copy, content_start=50_001 - worst, name="copy")
    edit(copy.split(50_000, "SOFT"), name="half")
    assert held() == (1, 1)

    select(strip)
    bpy.ops.l1stab.update(dewobble=False)
    assert held() == (2, 1) and "CORNERPIN" in {node.type for node in strip.modifiers[0].node_group.nodes}
    matrix = plan_for(l1stab.analyze(rolling), "PERSPECTIVE", dewobble=False).output_to_source[worst - 1]
    assert local_distance(render(worst), as_planned(expected[0], matrix)) < 0.1
    strip.l1stab_dewobble = True
    assert "The settings changed" in panel_text(strip)
    for _ in range(2):
        bpy.ops.l1stab.update()
        assert held() == (2, 2)
    select(copy)
    bpy.ops.l1stab.remove()
    with reopened_without(addon, tmp_path):
        for frame in worst, 50_000:
            assert_is_the_plan(render(frame), *expected)

    editor().strips.remove(editor().strips["half"])
    save(tmp_path)
    assert held() == (1, 1)
    select(editor().strips["rolling"])
    bpy.ops.l1stab.remove()
    assert held() == (0, 0) and not curves()


def test_the_tile_of_frame_50000_loses_no_precision(tmp_path):
    count, size = 50_000, (320, 180)
    cv2.imwrite(str(tmp_path / "town.png"), town(*size, 0))
    strip = editor().strips.new_image("town", str(tmp_path / "town.png"), 1, 1)
    edit(strip, right_handle=count + 1)
    plain, matrix = render(count), np.array([[0.9, 0.02, 12], [-0.02, 0.9, 12], [1e-5, 2e-5, 1]])
    wobble = np.random.default_rng(0).uniform(-3, 3, (count, 5, 7, 2)).astype(np.float16)
    result = TaskResult(np.tile(matrix, (count, 1, 1)), wobble, (0, count - 1), size, size, 0, 0, 1, 0, ())
    perspective_output.put(strip, result, range(1, count + 1), np.arange(count))
    width, height = next(image for image in bpy.data.images if image.packed_file).size
    assert max(width, height) < 1.05 * np.sqrt(wobble[..., 0].size)  # So 16,384 px hold 700,000 tiles of 21 by 17.
    assert_is_the_plan(render(count), plain, matrix, wobble[-1])


def test_a_node_is_the_plan_and_restore_motion_undoes_the_wobble(addon, rolling, plan, worst, tmp_path):
    add_node("MovieClip", rolling)
    plain = render(worst)
    bpy.ops.l1stab.stabilize_node()
    with reopened_without(addon, tmp_path):
        assert_is_the_plan(render(worst), plain, plan.output_to_source[worst - 1], plan.wobble[worst - 1])

    bpy.ops.l1stab.update_node(restore=True, reference=1)
    assert held() == (3, 1)
    chain = active_chain(bpy.context)
    # A slight change to every pixel makes Restore Motion take all of them from the steady picture.
    change = tree().nodes.new("CompositorNodeExposure")
    change.inputs["Exposure"].default_value = 0.005
    tree().links.new(chain.steady.outputs[0], change.inputs[0])
    tree().links.new(change.outputs[0], chain.restore.inputs[0])
    restored = render(worst)
    assert (restored != plain).mean() > 0.3 and local_distance(restored[2:-2, 2:-2], plain[2:-2, 2:-2]) < 0.1
