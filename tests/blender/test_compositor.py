"""Steadying Movie Clip and Image nodes, and restoring their motion."""

import shutil

import bpy
import cv2
import numpy as np
import pytest

import l1stab
from blender_addon.ui.node_operators import active_chain
from blender_addon.ui.status import lines_about_chain
from blender_support import (
    add_node,
    distance,
    edit,
    local_distance,
    new_scene,
    plan_for,
    play,
    render,
    reopened_without,
    source_frame_of,
    tree,
)
from support import ROOT, ffmpeg, psnr, read

pytestmark = pytest.mark.usefixtures("scene")


@pytest.fixture(scope="module")
def motion(shaky):
    return l1stab.analyze(shaky)


def panel_text():
    return " ".join(text for text, _ in lines_about_chain(active_chain(bpy.context), bpy.context.scene))


def state():
    links = sorted((link.from_node.name, link.to_node.name, link.to_socket.name) for link in tree().links)
    return (
        links,
        len(tree().nodes),
        len(bpy.data.node_groups),
        len(bpy.data.actions),
        ".l1stab" in str(bpy.data.images.keys()),
    )


def put_before_restore(kind):
    """Add one of the user's nodes between our two."""
    chain, node = active_chain(bpy.context), tree().nodes.new(kind)
    tree().links.new(chain.steady.outputs[0], next(socket for socket in node.inputs if socket.type == "RGBA"))
    tree().links.new(node.outputs[0], chain.restore.inputs[0])
    tree().nodes.active = chain.source
    return node


@pytest.mark.parametrize("kind", ["MovieClip", "Image"])
@pytest.mark.parametrize("is_movie", [True, False])
def test_a_render_is_the_plan_whatever_the_start_and_offset(shaky, motion, tmp_path, kind, is_movie):
    if not is_movie:
        ffmpeg("-i", shaky, "-start_number", 3, tmp_path / "take2_%03d.png")
    node = add_node(kind, shaky if is_movie else tmp_path / "take2_004.png")
    edit_timing = node.clip if kind == "MovieClip" else node
    edit(edit_timing, frame_start=11, frame_offset=4)
    edit(bpy.context.scene, frame_start=11, frame_end=30)
    plain = {frame: render(frame) for frame in (11, 19, 30)}
    shown = [source_frame_of(picture, read(shaky)) for picture in plain.values()]
    assert bpy.ops.l1stab.stabilize_node() == {"FINISHED"}

    first = shown[0] - 1 if kind == "Image" else 0  # Before its start, an Image node holds the previous picture.
    # The add-on reads no earlier image, and an analysis differs slightly with the frame at which it starts.
    images = sorted(tmp_path.glob("take2_*.png"))[first:]
    motion = motion[first:] if is_movie else l1stab.analyze(l1stab.Clip(images, fps=30))
    plan = plan_for(motion, "PERSPECTIVE", l1stab.Direction(in_use=(shown[0] - first, shown[-1] + 1 - first)))
    for (frame, picture), index in zip(plain.items(), shown, strict=True):
        assert distance(render(frame), picture, plan.output_to_source[index - first]) < 0.1
    assert "stale" not in panel_text()
    edit_timing.frame_offset = 5
    assert "The node shows other frames" in panel_text()


def test_a_cyclic_image_node_repeats_its_keys(shaky):
    edit(add_node("Image", shaky), frame_start=5, frame_duration=12, use_cyclic=True)
    edit(bpy.context.scene, frame_end=30)
    plain = render(16)
    bpy.ops.l1stab.stabilize_node()
    assert psnr(render(16), plain) < 30
    for frame in 4, 28:
        np.testing.assert_array_equal(render(frame), render(16))


def test_restoring_returns_all_of_the_source_with_the_users_changes(addon, shaky, tmp_path):
    add_node("MovieClip", shaky)
    frames = range(8, 12)
    plain = play(frames)
    edit(bpy.context.scene, frame_start=1, frame_end=30)
    bpy.ops.l1stab.stabilize_node(restore=True, lock=True)
    assert "kept: 100%" in panel_text()
    assert min(map(psnr, play(frames), plain)) > 50

    # Blanking the picture reaches every pixel, so all of the frame went through the steady picture.
    blank = put_before_restore("CompositorNodeSetAlpha")
    blank.inputs["Alpha"].default_value = 0
    bpy.context.scene.render.image_settings.color_mode = "RGBA"
    bpy.context.scene.render.filepath = str(tmp_path / "blank.png")
    bpy.ops.render.render(write_still=True)
    assert not cv2.imread(str(tmp_path / "blank.png"), cv2.IMREAD_UNCHANGED).any()

    # A slight change to every pixel makes all of them take the two resamplings, which must cancel.
    put_before_restore("CompositorNodeExposure").inputs["Exposure"].default_value = 0.02
    edit(bpy.context.scene, frame_start=1, frame_end=30)
    bpy.ops.l1stab.update_node(strength=2)
    with reopened_without(addon, tmp_path):
        for restored, picture in zip(play(frames), plain, strict=True):
            assert 32 < psnr(restored, picture) < 50
            assert distance(restored, picture, np.eye(3)) < 0.1

    chain = active_chain(bpy.context)
    tree().links.new(chain.steady.outputs[0], chain.restore.outputs[0].links[0].to_socket)
    first, *others = (picture[30:-30, 30:-30] for picture in play(frames))
    assert all(distance(other, first, np.eye(3)) < 0.5 for other in others)


def test_the_reference_frame_stays_where_it_is_through_any_update(shaky):
    node, scene = add_node("MovieClip", shaky), bpy.context.scene
    edit(scene, frame_end=8)
    plain = render(5)
    bpy.ops.l1stab.stabilize_node(restore=True, lock=True)
    chain = active_chain(bpy.context)
    tree().links.new(chain.steady.outputs[0], chain.restore.outputs[0].links[0].to_socket)
    painted_on = render(5)

    edit(scene, frame_end=30, frame_current=20)
    bpy.ops.l1stab.update_node()
    assert local_distance(render(5), painted_on) < 0.01
    assert node.l1stab_reference == 5 and psnr(painted_on[1:-1, 1:-1], plain[1:-1, 1:-1]) > 50

    node.clip.frame_start, node.l1stab_reference = 3, 25
    assert "stale" in panel_text()
    bpy.ops.l1stab.update_node(lock=False)
    steady, chain.steady.mute = render(27), True
    assert psnr(steady[1:-1, 1:-1], render(27)[1:-1, 1:-1]) > 50
    with pytest.raises(RuntimeError, match="Reference Frame lies beyond the footage's 30 frames"):
        bpy.ops.l1stab.update_node(reference=31)


def test_an_aspect_gives_the_plans_smaller_picture(shaky, motion):
    plan = plan_for(motion, "PERSPECTIVE", aspect="1:1")
    new_scene(size=plan.output_size)
    add_node("MovieClip", shaky)
    bpy.ops.l1stab.stabilize_node(aspect="1:1")
    assert distance(render(12), read(shaky)[11], plan.output_to_source[11]) < 0.1


def test_update_and_remove_leave_nothing_behind_and_can_be_undone(shaky, capfd):
    add_node("MovieClip", shaky)
    bpy.ops.ed.undo_push()
    states = [state()]
    steps = [("stabilize_node", {}), ("update_node", {"restore": True}), ("update_node", {"restore": False})]
    for operator, settings in [*steps, steps[1], ("remove_node", {})]:
        assert getattr(bpy.ops.l1stab, operator)("EXEC_DEFAULT", True, **settings) == {"FINISHED"}
        states.append(state())
    assert states[0] == states[5] != states[1] == states[3] != states[2] == states[4]
    for expected in reversed(states[1:-1]):
        bpy.ops.ed.undo()
        assert state() == expected

    chain = active_chain(bpy.context)
    chain.source.name, chain.source.l1stab_crop = "Plate", 0.1
    tree().nodes.active = chain.steady
    render(3)
    assert 'The node "Plate" may shake: it is stale, as the settings changed' in capfd.readouterr().err
    action = chain.steady.node_tree.animation_data.action
    action.layers[0].strips[0].channelbags[0].fcurves[0].keyframe_points[4].co[1] += 0.01
    with pytest.raises(RuntimeError, match="keys were edited"):
        bpy.ops.l1stab.update_node()


def test_what_cannot_be_done_is_named_and_changes_nothing(shaky, tmp_path):
    clip = add_node("MovieClip", shaky).clip
    before = state()
    (tmp_path / "text.mp4").write_text("This is no movie.")
    faults = [
        ("filepath", "//gone.mp4", "which is missing"),
        ("filepath", str(tmp_path / "text.mp4"), "cannot read"),
        ("frame_start", 900, "shows nothing in the scene's frame range"),
    ]
    for name, value, words in faults:
        old = getattr(clip, name)
        setattr(clip, name, value)
        with pytest.raises(RuntimeError, match=f'"Movie Clip" is unchanged: .*{words}'):
            bpy.ops.l1stab.stabilize_node()
        setattr(clip, name, old)
    assert state() == before


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_stored_project_renders_updates_and_removes(shaky, tmp_path, version):
    """It has a Movie Clip node of `shaky`, locked and with Restore Motion."""
    shutil.copy(shaky, tmp_path)
    bpy.ops.wm.open_mainfile(
        filepath=str(shutil.copy(ROOT / f"tests/stored/node-{version}-blender-4.5.blend", tmp_path))
    )
    assert "Shake removed" in panel_text() and "stale" not in panel_text()
    stored = render(9)
    bpy.ops.l1stab.update_node()
    updated = render(9)
    bpy.ops.l1stab.remove_node()
    assert len(tree().nodes) == 2
    assert min(psnr(stored, render(9)), psnr(updated, render(9))) > 50
