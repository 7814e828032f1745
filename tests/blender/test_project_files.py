"""Importing and exporting project files, which must mean in Blender what they mean on the command line."""

import json
import shutil
from types import SimpleNamespace
from unittest.mock import Mock

import bpy
import numpy as np
import pytest

import l1stab
from blender_addon.jobs.job import BackgroundJob
from blender_addon.stored import boxes, properties
from blender_addon.ui import node_panels
from blender_support import (
    OUTPUTS,
    add,
    add_images,
    add_node,
    distance,
    edit,
    editor,
    new_scene,
    render,
    save,
    set_speed,
    tree,
    warnings_of,
)
from l1stab import geometry
from l1stab.jobs.running import JobRunner
from support import corners, ffmpeg, read, write_gyro_log

pytestmark = pytest.mark.usefixtures("scene")
each_host = pytest.mark.parametrize("kind", ["strip", "node"])
MOST_ERROR_PX = 0.5


def host(kind, path, size=(320, 180)):
    """A new scene with a strip or a node of this footage, and the operators for that."""
    new_scene(size)
    ops = bpy.ops.l1stab
    if kind == "node":
        owner, operators = add_node("MovieClip", path), (ops.import_node_project, ops.export_node_project)
    else:
        owner, operators = add(path), (ops.import_project, ops.export_project)
        owner.l1stab_output = "PERSPECTIVE" if properties.HAS_PERSPECTIVE else "RENDERED"
        if not properties.HAS_PERSPECTIVE:
            save(path.parent)
    return SimpleNamespace(
        owner=owner,
        load=lambda file: warnings_of(operators[0], filepath=str(file)),
        write=lambda file: warnings_of(operators[1], filepath=str(file)),
        stabilize=ops.stabilize_node if kind == "node" else ops.stabilize,
    )


@pytest.fixture
def blender_plan(monkeypatch):
    """A function that stabilizes in Blender, and gives the matrix of each frame that is shown."""
    jobs, finish = [], BackgroundJob.finish
    monkeypatch.setattr(BackgroundJob, "finish", lambda job: (jobs.append(job), finish(job)))

    def plan(place):
        assert place.stabilize() == {"FINISHED"}
        ((shot, result),) = jobs[-1].outcomes
        return result.at(shot.members[0].positions)

    return plan


@pytest.fixture
def cli_plan(cli, monkeypatch):
    """A function that gives the matrices which the command line solves for a project."""
    outcomes, complete = [], JobRunner.complete
    monkeypatch.setattr(JobRunner, "complete", lambda *given: outcomes.append(complete(*given)) or outcomes[-1])

    def plan(clip, project, *options):
        run = cli("stabilize", clip, "--project", project, "--dry-run", "--no-cache", *options)
        assert run.status == 0, run.err
        return outcomes[-1].plan.output_to_source

    return plan


def error_px(first, second, size=(480, 270)):
    points = corners(np.array(size))
    error = np.linalg.norm(geometry.apply(first, points) - geometry.apply(second, points), axis=-1).max()
    return error


@pytest.fixture(scope="module")
def marked(kite, tmp_path_factory):
    """A project for the kite's clip, with every kind of mark that is made on the pictures."""
    subject = {frame: tuple(kite.boxes[frame].tolist()) for frame in (5, 40)}
    marks = l1stab.Marks(
        keep=[subject, (200, 110, 50, 50, 30)],
        follow=subject,
        horizons={25: (40, 130, 440, 136)},
        lock_ranges=[(22, 34)],
        strengths=np.interp(np.arange(60), [10, 45], [0.4, 2.2]),
    )
    project = l1stab.Project.of(
        kite.path,
        l1stab.Settings(crop=0.25, dewobble=False, pan_weight=40),
        direction=marks,
        anchor={20: (120, 70, 130, 110)},
        ignore=[(0, 0, 90, 50), [(330, 10), (470, 23), (441, 95)]],
    )
    project.save(path := tmp_path_factory.mktemp("projects") / "kite.l1stab.json")
    return path


def state(owner):
    return properties.read(owner), len(bpy.data.masks), len(bpy.data.actions)


@each_host
def test_a_project_gives_the_command_lines_plan_and_so_does_its_export(
    kite, marked, kind, tmp_path, blender_plan, cli_plan
):
    place, expected = host(kind, kite.path, (480, 270)), cli_plan(kite.path, marked)
    assert place.load(marked) == []
    assert error_px(blender_plan(place), expected) < MOST_ERROR_PX
    assert distance(render(50), read(kite.path)[49], expected[49]) < MOST_ERROR_PX
    assert place.write(tmp_path / "again.l1stab.json") == []
    assert error_px(cli_plan(kite.path, tmp_path / "again.l1stab.json"), expected) < MOST_ERROR_PX
    first, second = (json.loads(path.read_text()) for path in (marked, tmp_path / "again.l1stab.json"))
    assert first.keys() == second.keys()
    for key in "settings", "anchor", "keep", "follow", "horizons", "locks", "strengths":
        assert first[key] == second[key]


@each_host
@pytest.mark.newest_blender_only
def test_a_gyro_log_goes_in_and_out(take, shaky, kind, tmp_path, blender_plan, cli_plan):
    write_gyro_log(tmp_path / "log.csv", take)
    project = l1stab.Project.of(
        shaky, l1stab.Settings(lock=True, strength=2, dewobble=False), gyro=tmp_path / "log.csv"
    )
    project.save(path := tmp_path / "gyro.l1stab.json")
    place = host(kind, shaky)
    save(tmp_path)
    assert place.load(path) == []
    assert place.owner.l1stab_gyro == "//log.csv"
    assert error_px(blender_plan(place), cli_plan(shaky, path), (320, 180)) < MOST_ERROR_PX
    place.write(tmp_path / "again.l1stab.json")
    assert l1stab.Project.load(tmp_path / "again.l1stab.json") == l1stab.Project.load(path)


def test_a_trimmed_and_moved_strip_frames_the_same_things(kite, marked, tmp_path, blender_plan, cli_plan):
    place = host("strip", kite.path, (480, 270))
    edit(place.owner, content_trim_start=12)
    edit(place.owner, content_start=101)
    assert place.load(marked) == []
    followed = [box for box in boxes.parse(place.owner.l1stab_boxes) if box.role == boxes.FOLLOW]
    assert [(box.position, box.offset, box.place) for box in followed] == [(40, 28, tuple(kite.boxes[40]))]
    expected = cli_plan(kite.path, marked, "--start", 0.4)
    # Without perspective keys the strip is rendered. That also solves the frames before the trim, which moves the path.
    assert error_px(blender_plan(place), expected) < (MOST_ERROR_PX if properties.HAS_PERSPECTIVE else 2)
    place.write(tmp_path / "again.l1stab.json")
    assert error_px(cli_plan(kite.path, tmp_path / "again.l1stab.json", "--start", 0.4), expected) < MOST_ERROR_PX


@pytest.mark.newest_blender_only
def test_a_subject_that_is_marked_before_the_strip_begins_is_carried_into_it(kite, tmp_path):
    project = l1stab.Project.of(kite.path, direction=l1stab.Marks(follow=(*kite.boxes[3].tolist(), 3)))
    project.save(tmp_path / "early.l1stab.json")
    place = host("strip", kite.path, (480, 270))
    edit(place.owner, left_handle=21)
    assert place.load(tmp_path / "early.l1stab.json") == []
    (box,) = boxes.parse(place.owner.l1stab_boxes)
    assert box.position == 20
    assert box.place == pytest.approx(kite.boxes[20], abs=3)


@each_host
@pytest.mark.newest_blender_only
def test_a_half_size_copy_frames_the_same_things(kite, marked, kind, tmp_path, blender_plan, cli_plan):
    half = ffmpeg("-i", kite.path, "-vf", "scale=240:136", "-crf", 12, tmp_path / "half.mp4")
    place = host(kind, half, (240, 136))
    assert place.load(marked) == []
    plan = blender_plan(place)
    assert error_px(plan, cli_plan(half, marked), (240, 136)) < MOST_ERROR_PX
    centres = kite.boxes[:, None, :2] + 20
    small = geometry.apply(np.linalg.inv(plan), centres * [0.5, 136 / 270]) / [240, 136]
    large = geometry.apply(np.linalg.inv(cli_plan(kite.path, marked)), centres) / [480, 270]
    assert np.abs(small - large).max() < 0.005


def test_marks_stay_on_their_frames_in_a_fast_strip_and_at_a_variable_rate(shaky, tmp_path, blender_plan):
    uneven = ffmpeg("-i", shaky, "-vf", r"select='not(between(n\,4\,6))'", "-fps_mode", "vfr", tmp_path / "uneven.mp4")
    marks = l1stab.Marks(keep=[(100, 60, 50, 50, 10), (160, 60, 50, 50, 11)])
    l1stab.Project.of(uneven, direction=marks).save(path := tmp_path / "fast.l1stab.json")
    place = host("strip", uneven)
    set_speed(place.owner, 200)
    assert place.load(path) == []
    assert not [text for text in warnings_of(place.stabilize) if "no longer shows" in text]
    place.write(tmp_path / "again.l1stab.json")
    assert json.loads((tmp_path / "again.l1stab.json").read_text())["keep"] == json.loads(path.read_text())["keep"]


def test_marks_on_a_strips_first_and_last_frame_stay_there(shaky, tmp_path):
    marks = l1stab.Marks(follow={5: (100, 60, 50, 50), 19: (104, 62, 50, 50)}, lock_ranges=[(15, 20)])
    l1stab.Project.of(shaky, direction=marks).save(path := tmp_path / "ends.l1stab.json")
    place = host("strip", shaky)
    edit(place.owner, left_handle=6, right_handle=21)
    assert place.load(path) == []
    place.write(tmp_path / "again.l1stab.json")
    assert l1stab.Project.load(tmp_path / "again.l1stab.json").marks == l1stab.Project.load(path).marks


def test_an_image_strip_takes_back_what_it_exported(shaky, tmp_path):
    strip = add_images(shaky, tmp_path)
    bpy.context.scene.frame_set(9)
    bpy.ops.l1stab.draw_box(role="FOLLOW", box=(100, 60, 50, 50))
    drawn = boxes.parse(strip.l1stab_boxes)
    bpy.ops.l1stab.export_project(filepath=str(tmp_path / "images"))
    strip.l1stab_boxes = ""
    assert warnings_of(bpy.ops.l1stab.import_project, filepath=str(tmp_path / "images.l1stab.json")) == []
    assert boxes.parse(strip.l1stab_boxes) == drawn


@each_host
def test_an_import_can_be_undone_and_a_bad_file_changes_nothing(kite, marked, kind, tmp_path):
    def owner():
        return editor().strips[0] if kind == "strip" else tree().nodes.active

    place = host(kind, kite.path, (480, 270))
    before = state(owner())
    (tmp_path / "typo.json").write_text(marked.read_text().replace('"crop"', '"corp"'))
    for path, words in [
        (tmp_path / "typo.json", "line 4.*corp"),
        (tmp_path / "none.json", "none.json"),
        ("", "no file"),
    ]:
        with pytest.raises(RuntimeError, match=f"is unchanged.*{words}") as caught:
            place.load(path)
        assert len(str(caught.value).strip().splitlines()) == 1
        assert state(owner()) == before
    bpy.ops.ed.undo_push()
    operator = bpy.ops.l1stab.import_project if kind == "strip" else bpy.ops.l1stab.import_node_project
    operator("EXEC_DEFAULT", True, filepath=str(marked))
    assert state(owner()) != before
    bpy.ops.ed.undo()
    assert state(owner()) == before


@pytest.mark.usefixtures("worker_process")
def test_marks_of_other_footage_are_dropped_with_a_warning_and_the_users_own_stay(shaky, marked, tmp_path):
    place = host("strip", ffmpeg("-i", shaky, "-vf", "vflip", tmp_path / "other.mp4"))
    bpy.ops.l1stab.draw_box(role="KEEP", box=(100, 60, 50, 50))
    drawn = place.owner.l1stab_boxes
    (warning,) = place.load(marked)
    assert "other footage" in warning
    assert (place.owner.l1stab_crop, place.owner.l1stab_boxes, len(bpy.data.masks)) == (0.25, drawn, 0)


def test_what_blender_cannot_carry_is_named(shaky, tmp_path):
    (tmp_path / "cat.csv").write_text("frame,x,y,w,h\n0,100,60,40,40\n")
    (tmp_path / "strong.csv").write_text("frame,strength\n0,0\n29,2\n")
    project = l1stab.Project.of(
        shaky,
        l1stab.Settings(upscale=False, deblur=True, aspect=1.5),
        direction=l1stab.Marks(keep=[tmp_path / "cat.csv", "faces"], follow="face", strengths=tmp_path / "strong.csv"),
        anchor=tmp_path / "sign.png",
        ignore=[tmp_path / "logo.png"],
        gyro=l1stab.Gyro(tmp_path / "log.csv", offset=2.0),
    )
    project.save(tmp_path / "much.l1stab.json")
    place = host("strip", shaky)
    place.owner.l1stab_output = OUTPUTS[0]
    warnings = place.load(tmp_path / "much.l1stab.json")
    names = ["upscale", "deblur", "cat.csv", "keeping of faces", "sign.png", "logo.png", "gyro offset"]
    assert [sum(name in text for text in warnings) for name in names] == [1] * len(warnings)
    bpy.context.scene.frame_set(30)
    assert (place.owner.l1stab_strength, place.owner.l1stab_faces, place.owner.l1stab_aspect) == (2, "FOLLOW", "1.5")


def test_a_motion_track_is_exported_as_boxes(shaky, tmp_path):
    place = host("strip", shaky)
    clip = bpy.data.movieclips.load(str(shaky))
    track = clip.tracking.tracks.new(name="sign", frame=4)
    track.markers[0].co = 0.5, 0.5
    track.markers.insert_frame(5, co=(0.5, 0.5))
    properties.write(place.owner, {"clip": clip.name, "track": "sign", "anchor": True})
    (warning,) = place.write(tmp_path / "track.l1stab.json")
    assert "upright boxes" in warning
    written = json.loads((tmp_path / "track.l1stab.json").read_text())
    assert [round(30 * box["time"]) for box in written["anchor"]["boxes"]] == [3, 4]
    assert written["keep"] == [written["anchor"]]


def test_an_export_never_replaces_the_footage_or_the_blend_file(shaky, tmp_path):
    place = host("strip", shutil.copy(shaky, tmp_path / "own.mp4"))
    save(tmp_path)
    for name in "own.mp4", "edit.blend":
        before = (tmp_path / name).read_bytes()
        place.write(f"//{name}")
        assert l1stab.Project.load(tmp_path / f"{name}.l1stab.json") == l1stab.Project()
        (tmp_path / f"to-{name}.l1stab.json").symlink_to(tmp_path / name)
        with pytest.raises(RuntimeError, match="Choose another name"):
            place.write(tmp_path / f"to-{name}.l1stab.json")
        assert (tmp_path / name).read_bytes() == before
    with pytest.raises(RuntimeError, match=r"was not exported.*missing"):
        place.write(tmp_path / "missing" / "a.l1stab.json")


def test_a_horizon_that_is_too_steep_is_refused(kite, marked, tmp_path):
    document = json.loads(marked.read_text())
    document["horizons"][0]["line"] = [0.5, 0.1, 0.52, 0.9]
    (tmp_path / "steep.json").write_text(json.dumps(document))
    place = host("strip", kite.path)
    before = state(place.owner)
    with pytest.raises(RuntimeError, match=r"is unchanged.*horizon"):
        place.load(tmp_path / "steep.json")
    assert state(place.owner) == before


def test_a_nodes_boxes_are_listed_and_can_be_deleted(kite, marked):
    place = host("node", kite.path)
    place.load(marked)
    before = boxes.parse(place.owner.l1stab_boxes)
    node_panels.L1STAB_PT_node_subject.draw(panel := Mock(), bpy.context)
    assert "Keep 1, clip frame 41" in str(panel.mock_calls)
    bpy.ops.l1stab.delete_node_box(index=0)
    assert boxes.parse(place.owner.l1stab_boxes) == before[1:]


@pytest.mark.parametrize(("kind", "role"), [("strip", "follow"), ("node", "keep")])
def test_the_subject_the_offset_and_the_shape_of_a_size_are_carried(kind, role, shaky, tmp_path, monkeypatch):
    clip, given, written = shutil.copy(shaky, tmp_path), tmp_path / "a.l1stab.json", tmp_path / "b.l1stab.json"
    settings = l1stab.Settings(size="1080x1920", offset=(0.2, -0.1))
    l1stab.Project.of(clip, settings, direction=l1stab.Marks(**{role: "subject"})).save(given)
    place = host(kind, tmp_path / shaky.name)
    assert "resolution to 1080x1920" in str(place.load(given))
    assert (place.owner.l1stab_faces, place.owner.l1stab_offset) == (f"{role.upper()}_SUBJECT", "0.2,-0.1")

    place.write(written)
    before, after = (json.loads(file.read_text("utf-8")) for file in (given, written))
    assert (after[role], after["settings"]) == (before[role], {"aspect": "1080:1920", "offset": [0.2, -0.1]})

    monkeypatch.setattr(l1stab, "resolve", resolve := Mock(return_value=l1stab.Direction()))
    monkeypatch.setattr(l1stab, "solve", solve := Mock(wraps=l1stab.solve))
    monkeypatch.setattr(l1stab, "stabilize", stabilize := Mock(wraps=l1stab.stabilize))
    assert place.stabilize() == {"FINISHED"}
    assert [one.value for one in resolve.call_args.args[2].subjects] == ["subject"]
    assert (solve.call_args.args[1] if solve.called else stabilize.call_args.args[2]).offset == (0.2, -0.1)
