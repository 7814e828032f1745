"""The project file: saved once, and then used on the same clip, on copies of it, and on other footage."""

import json
import shutil
import time
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import l1stab
from l1stab import Project, Settings, geometry
from l1stab.cli.arguments import parse
from l1stab.cli.commands import _solving_job
from l1stab.demo import Take, town
from l1stab.jobs.project.merging import with_project
from l1stab.jobs.running import JobRunner
from l1stab.preview.card import open_card
from support import corners, ffmpeg, write, write_gyro_log

pytestmark = pytest.mark.filterwarnings("ignore::l1stab.L1StabWarning")
STORED = Path(__file__).parents[1] / "stored"


def job_of(*words):
    return _solving_job(parse(["stabilize", "--dry-run", *map(str, words)]))


def plan_of(*words):
    return JobRunner(job_of(*words)).complete().plan


def windows(plan):
    """(n, 4, 2) where the output's corners lie in the source, as shares of its size."""
    return (geometry.apply(plan.output_to_source, corners(plan.output_size)) + 0.5) / plan.size


def box_on(kite, frame):
    return ",".join(map(str, kite.boxes[frame])) + f"@{frame}"


@pytest.fixture(scope="module")
def marked(kite, tmp_path_factory):
    """A project with every kind of mark but a gyro log, and the flags from which it was saved."""
    folder = tmp_path_factory.mktemp("marked")
    (folder / "strengths.csv").write_text("frame,strength\n0,1\n59,2\n")
    flags = [
        *("--crop", 0.25, "--no-dewobble", "--anchor", "40,150,120,90@30", "--keep", "200,110,50,50@30"),
        *("--follow", f"{box_on(kite, 5)}+{box_on(kite, 40)}", "--ignore", "0,0,90,40"),
        *("--horizon", "40,100,440,108@30", "--lock-range", "15-25", "--strength-file", folder / "strengths.csv"),
    ]
    path = folder / "kite.l1stab.json"
    return SimpleNamespace(path=path, flags=flags, plan=plan_of(kite.path, *flags, "--save-project", path))


def test_a_saved_project_gives_the_plan_of_its_flags(kite, marked):
    plan = plan_of(kite.path, "--project", marked.path, "--no-cache")
    np.testing.assert_allclose(windows(plan), windows(marked.plan), atol=1e-6)
    assert np.abs(windows(plan) - windows(plan_of(kite.path))).max() > 0.02


def test_the_preview_gives_that_plan_and_keeps_its_marks_when_it_is_stopped(kite, marked, tmp_path):
    again = tmp_path / "again.json"
    job = job_of(kite.path, "--project", marked.path, "--save-project", again)
    with pytest.raises(KeyboardInterrupt), open_card(job, [kite.path], 1) as card:
        (workspace := card.open(0)).start()
        deadline = time.monotonic() + 120
        while not workspace.solver.current:
            assert time.monotonic() < deadline and not workspace.solver.describe()["error"]
            time.sleep(0.01)
        np.testing.assert_allclose(windows(workspace.solver.solution.plan), windows(marked.plan), atol=1e-6)
        raise KeyboardInterrupt
    np.testing.assert_allclose(windows(plan_of(kite.path, "--project", again)), windows(marked.plan), atol=1e-6)


def test_python_and_an_export_use_it_too(cli, kite, marked, tmp_path):
    plan = l1stab.export(kite.path, tmp_path / "python.csv", **Project.load(marked.path).on(kite.path), cache=True)
    np.testing.assert_allclose(windows(plan), windows(marked.plan), atol=1e-6)
    assert cli("export", kite.path, "--project", marked.path, "-o", tmp_path / "cli.csv").status == 0
    assert (tmp_path / "cli.csv").read_text() == (tmp_path / "python.csv").read_text()


def test_a_half_size_copy_is_framed_alike(kite, marked, tmp_path):
    half = ffmpeg("-i", kite.path, "-vf", "scale=240:136,setsar=1", "-crf", 14, tmp_path / "half.mkv")
    assert np.abs(windows(plan_of(half, "--project", marked.path)) - windows(marked.plan)).mean() < 0.005


@pytest.mark.parametrize("is_a_new_file", [False, True])
def test_a_trimmed_copy_has_its_marks_on_the_same_things(kite, marked, tmp_path, is_a_new_file):
    source = [kite.path, "--start", 12 / 30]
    if is_a_new_file:
        source = [write(tmp_path / "trimmed.mp4", kite.pictures[12:], crf=16)]
    plan = plan_of(*source, "--project", marked.path)
    assert len(plan) == 48
    assert np.abs(plan.subjects[:, -1, :2] - kite.boxes[12:, :2]).max() < 5
    assert np.abs(windows(plan) - windows(marked.plan)[12:]).mean() < 0.015


def test_a_box_before_the_start_is_carried_into_the_part_that_is_used(kite, tmp_path):
    Project.of(kite.path, direction=l1stab.Marks(follow=(*kite.boxes[0], 0))).save(project := tmp_path / "p.json")
    plan = plan_of(kite.path, "--start", 20 / 30, "--project", project)
    assert np.abs(plan.subjects[:, 0, :2] - kite.boxes[20:, :2]).max() < 6


@pytest.mark.parametrize("other", [{"seed": 1}, {"shake": 2.0, "pan": 15}])
def test_marks_are_not_applied_to_other_footage_of_the_same_size_and_length(cli, marked, tmp_path, other):
    clip = write(tmp_path / "other.mp4", Take(size=(480, 270), frames=60, **other).pictures())
    result = cli("stabilize", clip, "--project", marked.path, "--dry-run")
    assert "made on other footage" in result.err
    assert result.out == cli("stabilize", clip, "--crop", 0.25, "--no-dewobble", "--dry-run").out


def test_another_take_from_the_same_tripod_is_not_taken_for_a_copy(tmp_path):
    def filmed(name, row):
        pictures = np.tile(town(480, 270, 0), (40, 1, 1, 1))
        for frame, picture in enumerate(pictures):
            picture[row : row + 16, 40 + 8 * frame :][:, :12] = 0
        return write(tmp_path / name, pictures)

    project = Project.of(first := filmed("first.mp4", 120), direction=l1stab.Marks(follow=(200, 120, 12, 16, 20)))
    with pytest.warns(l1stab.L1StabWarning, match="not certain|other footage"):
        project.on(filmed("second.mp4", 200))
    copy = ffmpeg("-i", first, "-vf", "trim=start_frame=7,setpts=PTS-STARTPTS,scale=360:-2", tmp_path / "copy.mp4")
    with warnings.catch_warnings(action="error"):
        assert project.on(copy)["direction"].follow[0].at.value == pytest.approx(13 / 30, abs=1e-3)


def test_flags_override_the_project(kite, marked):
    runner = JobRunner(job_of(kite.path, "--project", marked.path, "--crop", 0.2, "--dewobble", "--keep", "faces"))
    job = runner._job
    assert job.settings == Settings(crop=0.2, dewobble=True)
    assert [subject.value for subject in job.marks.keep] == ["faces"] and len(job.marks.follow) == 2


def test_a_preset_fits_any_clip_in_silence(cli, shaky, kite, tmp_path):
    cli("stabilize", kite.path, "--crop", 0.1, "--lock", "--dry-run", "--save-project", preset := tmp_path / "p.json")
    assert json.loads(preset.read_text()).keys() == {"format", "version", "settings"}
    with_flags = cli("stabilize", shaky, "--crop", 0.1, "--lock", "--dry-run", "--quiet")
    assert cli("stabilize", shaky, "--project", preset, "--dry-run", "--quiet") == with_flags
    assert not JobRunner(job_of(shaky, "--project", preset, "--no-lock"))._job.settings.lock


def test_its_files_move_with_it(cli, shaky, take, tmp_path):
    (first := tmp_path / "first/logs").mkdir(parents=True)
    write_gyro_log(first / "gyro.csv", take)
    Project.of(shaky, gyro=l1stab.Gyro(first / "gyro.csv", offset=0.0)).save(first.parent / "p.json")
    assert str(tmp_path) not in (first.parent / "p.json").read_text()
    moved = first.parent.rename(tmp_path / "moved")
    assert Project.load(moved / "p.json").on(shaky)["gyro"] == l1stab.Gyro(moved / "logs/gyro.csv", offset=0.0)


def test_a_batch_uses_each_clips_own_project_and_says_so(cli, kite, shaky, marked, tmp_path):
    for path in kite.path, shaky, marked.path, marked.path.with_name("strengths.csv"):
        shutil.copy(path, tmp_path)
    result = cli("batch", tmp_path, "--dry-run", "--json", "--jobs", 1)
    own, plain = json.loads(result.out)
    assert "uses its own project, kite.l1stab.json" in result.err
    assert (Path(own["project"]).name, plain["project"]) == ("kite.l1stab.json", None)
    assert own["shake_after"] == pytest.approx(marked.plan.shake_after, rel=1e-3)


def test_saving_replaces_no_file_unasked_and_never_an_input(cli, shaky, tmp_path):
    clip, existing = Path(shutil.copy(shaky, tmp_path)), tmp_path / "p.json"
    existing.write_text("mine")
    assert "exists" in cli("stabilize", clip, "--dry-run", "--save-project", existing).err
    assert "is an input" in cli("stabilize", clip, "--dry-run", "--save-project", clip, "--overwrite").err
    assert (existing.read_text(), clip.read_bytes()) == ("mine", shaky.read_bytes())


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('"settings": {"corp": 0.1}', "line 3: settings.corp is not a known key. Write crop"),
        ('"settings": {"crop": "0.1"}', "line 3: settings.crop must be a number"),
        ('"settings": {"crop": 3}', "line 3, in settings.crop: "),
        ('"settings": {"lock": "yes"}', "line 3, in settings.lock: "),
        ('"keep": [{"boxes": [{"time": 0, "box": [120, 80, 40, 40]}]}]', "line 3: keep[0].boxes[0].box[0] is 120"),
        ('"locks": [{"from": 2, "to": 1}]', "line 3: locks[0].to must not come before from"),
        ('"ignore": [{"file": "/masks/a.png"}]', "line 3: ignore[0].file must be a path from the project's folder"),
        ('"\\u001b[2J": 1', "line 3: \\x1b[2J is not a known key"),
        ('"output": "out.mp4"', "line 3: output is not a known key"),
        ('"settings": {"crop" 0.1}', "line 3: this is not JSON"),
    ],
)
def test_a_mistake_is_named_with_its_key_and_line(cli, shaky, tmp_path, line, message):
    (path := tmp_path / "p.json").write_text(f'{{"format": "l1stab project",\n"version": 1,\n{line}\n}}')
    result = cli("stabilize", shaky, "--project", path, "--dry-run")
    assert (result.status, result.err.count("\n")) == (1, 1)
    assert message in result.err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_project_that_notepad_saved_again_is_the_same(marked, encoding):
    (path := marked.path.with_name(f"{encoding}.json")).write_text(marked.path.read_text(), encoding, newline="\r\n")
    assert Project.load(path) == Project.load(marked.path)


def test_a_newer_format_and_a_video_are_refused(shaky, tmp_path):
    (path := tmp_path / "p.json").write_text('{"format": "l1stab project", "version": 99, "new": 1}')
    for given, message in (path, "from a newer l1stab"), (shaky, "is not"):
        with pytest.raises(l1stab.L1StabError, match=message):
            Project.load(given)


@pytest.mark.parametrize(("version", "added"), [(1, {}), (2, {"size": "1080x1920", "offset": "0.2,0"})])
def test_the_stored_sample_opens_whole(kite, tmp_path, version, added):
    """The files in tests/stored are never rewritten. A new version adds its own."""
    stored = STORED / f"project-{version}.l1stab.json"
    Project.load(shutil.copy(stored, tmp_path)).save(again := tmp_path / "again.json")
    assert json.loads(again.read_text()) == json.loads(stored.read_text()) | {"version": 2}
    placed = Project.load(stored).on(kite.path)
    assert placed["settings"] == Settings(crop=0.25, level=True, **added)
    assert placed["anchor"][0].box == (40, 150, 120, 90)
    assert placed["gyro"].path == STORED / "kite.gcsv"


def test_a_size_or_an_aspect_replaces_the_projects_shape(kite, tmp_path):
    Project(settings=Settings(aspect="1:1", size=(64, 64))).save(preset := tmp_path / "p.json")
    for flag, value in ("size", "90x160"), ("aspect", "2:1"):
        job = with_project(job_of(kite.path, "--project", preset, f"--{flag}", value), lambda *_: None)
        assert job.settings == Settings(**{flag: value})
