from dataclasses import replace

import numpy as np
import pytest
import vapoursynth as vs

import l1stab
import vs_l1stab
from l1stab import geometry
from l1stab.jobs import running
from support import corners

SIZE = 480, 270
SETTINGS = l1stab.Settings(crop=0.3)
REGIONS = [(10, 10, 90, 60), [(330, 10), (470, 20), (400, 90)]]
HORIZON = 100, 130, 380, 138
ANCHOR = 120, 150, 110, 80

# The marks ask for more than the crop allows in places, which is no concern of these tests.
pytestmark = pytest.mark.filterwarnings("ignore::l1stab.L1StabWarning")


@pytest.fixture(scope="module")
def source(kite):
    return vs.core.bs.VideoSource(str(kite.path), cachemode=0)


@pytest.fixture(scope="module")
def project(kite, tmp_path_factory):
    """A file with every kind of mark."""
    boxes = {n: tuple(kite.boxes[n].tolist()) for n in (20, 40)}
    marks = l1stab.Marks(
        keep=[boxes],
        follow=boxes,
        horizons={25: HORIZON},
        lock_ranges=[(22, 32)],
        strengths=np.linspace(0.5, 2, 60),
    )
    path = tmp_path_factory.mktemp("project") / "kite.l1stab.json"
    l1stab.Project.of(kite.path, SETTINGS, direction=marks, anchor={24: ANCHOR}, ignore=REGIONS).save(path)
    return path


@pytest.fixture(scope="module")
def whole(source, project):
    return planned(source, project)


def planned(clip, project):
    return vs_l1stab.solve(vs_l1stab.analyze(clip, project=project, quiet=True), clip=clip, project=project)


def matrices(clip):
    return np.array([frame.props["L1StabOutputToSource"] for frame in clip.frames()]).reshape(-1, 3, 3)


def apart(first, second):
    """The largest distance between the corners that two paths show, in pixels."""
    shown = [geometry.apply(path, corners(SIZE)) for path in (first, second)]
    return np.linalg.norm(shown[0] - shown[1], axis=2).max()


def command_lines_plan(cli, monkeypatch, *arguments):
    plans = []
    monkeypatch.setattr(running, "solve", lambda *given, **_: plans.append(l1stab.solve(*given)) or plans[-1])
    result = cli("stabilize", *arguments, "--dry-run")
    assert result.status == 0, result.err
    return plans[-1]


def test_every_kind_of_mark_gives_the_command_lines_plan(cli, monkeypatch, kite, source, project, whole):
    theirs = command_lines_plan(cli, monkeypatch, kite.path, "--project", project).output_to_source
    assert apart(whole.output_to_source, theirs) < 0.5
    assert apart(matrices(vs_l1stab.stabilize(source, project=l1stab.Project.load(project), quiet=True)), theirs) < 0.5
    assert apart(matrices(vs_l1stab.stabilize(source, crop=0.3, quiet=True)), theirs) > 5


def test_a_half_size_clip_frames_the_same(kite, source, project, whole):
    half = planned(source.resize.Bicubic(240, 136), project).resized(SIZE)
    np.testing.assert_allclose(half.subjects[:, 0], kite.boxes, atol=6)
    assert apart(half.output_to_source, whole.output_to_source) < 0.5


@pytest.mark.parametrize("format", [vs.YUV420P8, vs.RGBS])
def test_a_trimmed_clip_has_its_marks_on_the_same_pictures(kite, source, project, format):
    part = source[13:50].resize.Bicubic(format=format, matrix_in_s="170m")
    plan = planned(part, project)
    np.testing.assert_allclose(plan.subjects[:, 0], kite.boxes[13:50], atol=6)
    boxes = {n - 13: tuple(kite.boxes[n].tolist()) for n in (20, 40)}
    by_hand = vs_l1stab.stabilize(
        part,
        project=l1stab.Project.of(kite.path, ignore=REGIONS),
        crop=0.3,
        anchor={11: ANCHOR},
        keep=boxes,
        follow=boxes,
        horizons={12: HORIZON},
        lock_ranges=(9, 19),
        strengths=np.linspace(0.5, 2, 60)[13:50],
        quiet=True,
    )
    assert apart(plan.output_to_source, matrices(by_hand)) < 0.5


def test_the_ignored_regions_are_the_cores_mask_unless_a_mask_is_given(kite, source):
    project = l1stab.Project.of(kite.path, ignore=REGIONS)
    ours, theirs = vs_l1stab.analyze(source, project=project), l1stab.analyze(kite.path, ignore=REGIONS)
    np.testing.assert_array_equal(ours.fingerprints, theirs.fingerprints)
    mask = source.std.BlankClip(format=vs.GRAY8)
    overridden, plain = (vs_l1stab.analyze(source[:12], project=given, mask=mask) for given in (project, None))
    np.testing.assert_array_equal(overridden.fingerprints, plain.fingerprints)


def test_arguments_override_the_project(kite, source):
    marks = l1stab.Marks(keep=tuple(kite.boxes[0].tolist()), horizons={5: HORIZON}, lock_ranges=[(0, 30)])
    project = l1stab.Project.of(kite.path, l1stab.Settings(crop=0.3, strength=2), direction=marks)
    motion, given = vs_l1stab.analyze(source[:20], quiet=True), {"crop": 0.1, "lock_ranges": (10, 20)}
    plan = vs_l1stab.solve(motion, clip=source[:20], project=project, keep=[], **given)
    expected = vs_l1stab.solve(motion, strength=2, horizons={5: HORIZON}, **given)
    assert plan.subjects is None
    assert apart(plan.output_to_source, expected.output_to_source) < 0.01


@pytest.mark.parametrize(
    ("saved", "given"), [({"size": (108, 192)}, {"aspect": "1:1"}), ({"aspect": "9:16"}, {"size": (200, 200)})]
)
def test_a_size_or_an_aspect_replaces_the_shape_of_the_project(saved, given):
    motion = l1stab.Motion.from_homographies([np.eye(3)] * 9, SIZE)
    plan = vs_l1stab.solve(motion, project=l1stab.Project(settings=l1stab.Settings(**saved)), **given)
    assert plan.output_size == vs_l1stab.solve(motion, **given).output_size


def test_marks_from_other_footage_are_dropped_with_a_warning(source, project):
    other = source[:20].std.FlipVertical()
    with pytest.warns(l1stab.L1StabWarning, match="other footage") as caught:
        result = vs_l1stab.stabilize(other, project=project, quiet=True)
    assert {warning.filename for warning in caught} == {__file__}
    np.testing.assert_array_equal(matrices(result), matrices(vs_l1stab.stabilize(other, crop=0.3, quiet=True)))


def test_a_mark_that_was_trimmed_away_is_named(source, project):
    with pytest.warns(l1stab.L1StabWarning, match="anchor is marked only outside"):
        vs_l1stab.analyze(source[30:], project=project, quiet=True)


def test_what_cannot_be_used_is_named(kite, source):
    project = l1stab.Project.of(kite.path, anchor=ANCHOR, ignore=REGIONS, gyro="kite.gcsv")
    clip = source[:12]
    with pytest.warns(l1stab.L1StabWarning, match="VapourSynth cannot use the project's gyro log"):
        motion = vs_l1stab.analyze(clip, project=project, quiet=True)
    for given, names in [
        (vs_l1stab.analyze(clip, quiet=True), ["anchor", "regions to ignore", "gyro log"]),
        (motion, ["gyro log"]),
        (replace(motion, calibration="from a log"), []),
    ]:
        with pytest.warns(l1stab.L1StabWarning) as caught:
            vs_l1stab.solve(given, clip=clip, project=project, lock=True, crop=0.001)
        texts = [str(warning.message).partition("cannot use the project's ")[2] for warning in caught]
        assert [text.partition(",")[0] for text in texts if text] == names


def test_solve_needs_the_clip_for_marks_and_not_for_a_preset(source, project):
    motion = vs_l1stab.analyze(source[:12], quiet=True)
    plan = vs_l1stab.solve(motion, project=l1stab.Project(settings=SETTINGS))
    np.testing.assert_array_equal(plan.output_to_source, vs_l1stab.solve(motion, crop=0.3).output_to_source)
    with pytest.raises(vs.Error, match="clip="):
        vs_l1stab.solve(motion, project=project)


def test_a_mistake_is_one_message_before_the_analysis(source, tmp_path, capfd):
    path = tmp_path / "wrong.json"
    path.write_text('{"format": "l1stab project", "version": 1,\n"settings": {"crop": 7}}')
    for given, message in (path, "line 2.*crop"), (tmp_path / "absent.json", "absent.json"), (3, "l1stab.Project"):
        with pytest.raises(vs.Error, match=f"^l1stab: .*{message}"):
            vs_l1stab.stabilize(source, project=given)
    assert capfd.readouterr().err == ""


def test_a_cached_reload_reads_few_frames_and_sees_changed_regions(kite, source, project, tmp_path, capfd):
    def reload(project):
        asked.clear()
        watched = source.std.ModifyFrame(source, lambda n, f: asked.add(n) or f)
        vs_l1stab.stabilize(watched, project=project, cache=tmp_path / "cache")
        return capfd.readouterr().err

    asked = set()
    assert "Analysing" in reload(project)
    assert reload(project) == ""
    assert len(asked) <= 8
    assert "Analysing" in reload(l1stab.Project.of(kite.path, ignore=REGIONS[:1]))


def test_files_of_boxes_that_the_command_line_saved_are_used(cli, monkeypatch, kite, source, tmp_path):
    boxes, project = tmp_path / "boxes.csv", tmp_path / "kite.l1stab.json"
    rows = [",".join(map(str, [n, *box])) for n, box in enumerate(kite.boxes)]
    boxes.write_text("\n".join(["frame,x,y,width,height", *rows]))
    theirs = command_lines_plan(
        cli, monkeypatch, kite.path, "--keep", boxes, "--ignore", boxes, "--save-project", project
    )
    assert apart(planned(source, project).output_to_source, theirs.output_to_source) < 0.5
    with pytest.warns(l1stab.L1StabWarning, match="boxes.csv is for another size or trim"):
        plan = planned(source[13:40].resize.Bicubic(240, 136), project)
    np.testing.assert_allclose(plan.resized(SIZE).subjects[:, 0], kite.boxes[13:40], atol=0.5)
