"""Whatever the add-on does not own stays as it is."""

import bpy
import pytest

from blender_addon.stored import properties, record
from blender_addon.timeline import strips
from blender_support import (
    ALL_OUTPUTS,
    OUTPUTS,
    add_as_a_user,
    add_effect,
    curves,
    edit,
    editor,
    in_sequencer,
    new_scene,
    save,
    select,
    set_speed,
)
from support import ffmpeg

pytestmark = pytest.mark.usefixtures("scene")

# These are the properties of a strip that each output may change.
OWNED = {
    "PERSPECTIVE": ("modifiers",),
    "TRANSFORM": ("transform.offset", "transform.rotation", "transform.scale"),
    "RENDERED": ("filepath", "elements"),
}


def describe(thing, path, found, depth=0):
    """Put every RNA value under `thing` into `found`, by its path."""
    for item in thing.bl_rna.properties:
        name = item.identifier
        repeats_another = name in ("strips_all", "sequences", "sequences_all") or getattr(item, "is_deprecated", False)
        if repeats_another or name.startswith(("rna_type", "l1stab_", "cache_")):
            continue
        value = getattr(thing, name)
        if item.type == "COLLECTION":
            for index, member in enumerate(value):
                key = getattr(member, "name", index)
                if depth < 5 and name != "connections":
                    describe(member, f"{path}.{name}[{key}]", found, depth + 1)
                found[f"{path}.{name}[{key}]"] = index
        elif item.type != "POINTER":
            found[f"{path}.{name}"] = str(value[:] if getattr(item, "is_array", False) else value)
        elif value is None or isinstance(value, bpy.types.ID | bpy.types.Strip):
            found[f"{path}.{name}"] = value and value.name
        elif depth < 5:
            describe(value, f"{path}.{name}", found, depth + 1)


def project():
    scene, found = bpy.context.scene, {}
    for name in "sequence_editor", "render", "view_settings":
        describe(getattr(scene, name), name, found)
    for marker in scene.timeline_markers:
        describe(marker, marker.name, found)
    for curve in curves():
        found[f"sequence_editor.{curve.data_path}[{curve.array_index}]"] = [key.co[:] for key in curve.keyframe_points]
    for kind in "scenes", "sounds", "actions", "node_groups", "images", "movieclips", "libraries":
        found[kind] = [block.name for block in getattr(bpy.data, kind)]
    found["own properties"] = list(scene.keys())
    found["frames"] = scene.frame_start, scene.frame_end, scene.frame_current, scene.frame_subframe
    return found


def changes(before):
    after = project()
    return {path for path in before.keys() | after.keys() if before.get(path) != after.get(path)}


@pytest.fixture(scope="module")
def talking(shaky, tmp_path_factory):
    path = tmp_path_factory.mktemp("talking") / "talking.mp4"
    return ffmpeg("-stream_loop", 1, "-i", shaky, "-f", "lavfi", "-i", "sine=d=2", "-c:v", "copy", path)


def build(talking, folder):
    """Build a scene, and return its footage strips.

    It has a split clip with its sound, slow motion in a meta strip, music, effects, a marker and keys.
    """
    scene = new_scene(fps=25)
    inner = add_as_a_user(talking, start=101)
    set_speed(inner, 50)
    for strip in editor().strips:
        strip.select = True
    with in_sequencer():
        bpy.ops.sequencer.meta_make()
    add_as_a_user(talking, start=3)
    with in_sequencer():
        for frame, kind in (14, "SOFT"), (27, "HARD"), (41, "SOFT"):
            bpy.ops.sequencer.select_all(action="SELECT")
            bpy.ops.sequencer.split(frame=frame, type=kind, side="BOTH")
    music = editor().strips.new_sound("music", str(ffmpeg("-f", "lavfi", "-i", "sine=d=9", folder / "m.wav")), 6, 7)
    music.split(53, "HARD").split(111, "HARD")
    music.keyframe_insert("volume", frame=20)
    footage = [strip for strip in editor().strips_all if strip.type == "MOVIE"]
    first = min(footage, key=lambda strip: strips.frames(strip).start)
    first.keyframe_insert("blend_alpha", frame=5)
    first.modifiers.new("Grade", "COLOR_BALANCE")
    add_effect("GLOW", 4, input1=first)
    title = add_effect("TEXT", 5, start=9)
    scene.timeline_markers.new("beat", frame=33)
    select(title, *(strip for strip in editor().strips if strip.type != "SOUND" or strip.channel < 6))
    save(folder)
    scene.frame_set(17, subframe=0.25)
    return footage


@pytest.mark.parametrize("output", ALL_OUTPUTS)
def test_all_that_we_do_not_own_is_identical_after_each_operator(talking, tmp_path, output):
    footage = build(talking, tmp_path)
    before = project()
    assert len(footage) == 5 and len(before) > 1000
    for operator in bpy.ops.l1stab.stabilize, bpy.ops.l1stab.update:
        assert operator(output=output) == {"FINISHED"}
        assert all(record.KEY in strip for strip in footage)
        owners = [name for strip in footage for name in (f"[{strip.name}].", f'["{strip.name}"].')]
        ours = [owner + part for owner in owners for part in OWNED[output]]
        held = {"movieclips", "own properties"}
        shared = {"node_groups", "own properties", "sequence_editor.use_cache_raw"} if output in OUTPUTS else held
        shared |= {"images"} if output == "PERSPECTIVE" else set()
        assert {path for path in changes(before) if not any(part in path for part in ours)} <= shared
    bpy.ops.l1stab.remove()
    assert changes(before) == set()


def test_a_failure_changes_nothing(talking, tmp_path):
    footage = build(talking, tmp_path)
    (tmp_path / "notes.gcsv").write_text("not a log")
    before = project()
    # The first fault is found at once, and the second by the worker.
    for settings in {"track": "none"}, {"gyro": "//notes.gcsv"}:
        with pytest.raises(RuntimeError, match="unchanged"):
            bpy.ops.l1stab.stabilize(**settings)
        assert changes(before) == set()
        assert not any(strip.l1stab_gyro or strip.l1stab_track for strip in footage)


if properties.HAS_PERSPECTIVE:

    def test_a_mask_stays_still_over_a_perspective_correction(shaky):
        from blender_support import add, panel_text, render

        strip, matte = add(shaky), add_effect("COLOR", 3, length=30)
        edit(matte, color=(1, 1, 1), mute=True)
        matte.crop.min_x = 150
        strip.modifiers.new("Mask", "MASK").input_mask_strip = matte
        select(matte, strip)

        def edges():
            return {int((render(frame)[20] > 0).argmax()) for frame in (3, 11, 19, 27)}

        plain = edges()
        bpy.ops.l1stab.stabilize(output="PERSPECTIVE")
        assert edges() == plain == {150}
        assert (editor().active_strip, strip.modifiers.active.name) == (matte, "Mask")
        select(strip)
        bpy.ops.sequencer.strip_modifier_move_to_index(modifier="Mask", index=0)
        assert "press Update" in panel_text(strip)
