"""Jobs on the chapters of one recording: in a batch, on the command line and in the preview."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import l1stab
from l1stab.demo import Take
from l1stab.jobs.batch.camera_names import links
from l1stab.jobs.batch.planning import planned_items
from l1stab.jobs.batch.running import outcomes_of
from l1stab.jobs.job import Job
from l1stab.jobs.workers.tasks import unwatched
from l1stab.preview.card import open_card
from support import ffmpeg, psnr, read, streams, write

TAKE = Take(size=(192, 108), frames=36, pan=4)
LOSSLESS = l1stab.Encoding(lossless=True)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    silent = write(folder / "silent.mp4", TAKE.pictures())
    options = "-g", 12, "-crf", 10, "-preset", "veryfast", "-sc_threshold", 0
    whole = ffmpeg("-i", silent, "-f", "lavfi", "-i", "sine=d=1.2", *options, folder / "whole.mp4")
    segments = "-f", "segment", "-segment_frames", "12,24", "-reset_timestamps", 1, "-segment_start_number", 1
    ffmpeg("-i", whole, "-c", "copy", *segments, "-segment_format", "mp4", folder / "GX%02d0042.MP4")
    return whole


@pytest.fixture
def chapters(whole, tmp_path):
    (tmp_path / "card").mkdir()
    return [Path(shutil.copy(path, tmp_path / "card")) for path in sorted(whole.parent.glob("GX*"))]


def batch(paths, folder, reports=False, **fields):
    def in_this_process(tasks, watch):
        yield from ((index, task.run(1, lambda frames: None)) for index, task in enumerate(tasks))

    template = replace(Job(clip=l1stab.Clip(paths[0]), encoding=LOSSLESS), **fields)
    with planned_items(template, paths, folder, None, videos=bool(folder), reports=reports) as items:
        return sorted(outcomes_of(items, in_this_process, unwatched), key=lambda outcome: outcome.input)


@pytest.mark.parametrize(
    ("earlier", "later", "is_certain"),
    [
        ("GOPR0042.MP4", "GP010042.MP4", [True]),
        ("gh090042.mp4", "gh100042.mp4", [True]),
        ("DJI_0042_001.MP4", "DJI_0042_002.MP4", [True]),
        ("DJI_0042.MOV", "DJI_0043.MOV", [False]),
        ("DJI_20240101120000_0007_D.MP4", "DJI_20240101120531_0008_D.MP4", [False]),
        ("00009.MTS", "00010.MTS", [False]),
        ("GX010042.MP4", "GX010043.MP4", []),
        ("GX010042.MP4", "GX030042.MP4", []),
        ("a/GX010042.MP4", "b/GX020042.MP4", []),
    ],
)
def test_cameras_names(earlier, later, is_certain):
    assert list(links([Path(later), Path(earlier)])) == [(Path(earlier), Path(later), one) for one in is_certain]


def test_a_batch_gives_each_chapter_its_part_of_the_whole(whole, chapters, tmp_path):
    settings = l1stab.Settings(deblur=True)
    l1stab.stabilize(whole, tmp_path / "whole.mp4", settings, LOSSLESS, threads=1)
    outcomes = batch(chapters, tmp_path / "out", settings=settings)
    assert [(one.status, one.frames, one.chapters) for one in outcomes] == [("done", 12, list(map(str, chapters)))] * 3
    assert len({one.shake_before for one in outcomes}) == 3
    assert all(streams(one.output, "audio") for one in outcomes[1:2])
    parts = [read(one.output) for one in outcomes]
    assert psnr(np.concatenate(parts), read(tmp_path / "whole.mp4")) > 45

    Path(outcomes[1].output).unlink()
    assert [one.status for one in batch(chapters, tmp_path / "out", settings=settings)] == [
        "skipped",
        "done",
        "skipped",
    ]
    assert np.array_equal(read(outcomes[1].output), parts[1])


def test_another_take_of_the_same_scene_stays_apart(tmp_path):
    pictures = list(Take(size=(192, 108), frames=90, shake=0.3, pan=10).pictures())
    paths = [write(tmp_path / f"DJI_000{n}.MP4", pictures[at : at + 10]) for n, at in enumerate([0, 10, 60])]
    outcomes = batch(paths, None)
    assert [len(one.chapters) for one in outcomes] == [2, 2, 0]
    assert not any("apart" in warning for one in outcomes for warning in one.warnings)


def test_a_batch_says_why_chapters_stay_apart(chapters):
    l1stab.Project(settings=l1stab.Settings(crop=0.3)).save(chapters[0].with_suffix(".l1stab.json"))
    ffmpeg("-i", chapters[1], "-s", "96x54", chapters[2])
    first, second, third = batch(chapters, None)
    assert first.project and not first.chapters and third.status == "done"
    assert "GX010042.MP4 has a project of its own" in second.warnings[0]
    assert "differ in size" in third.warnings[0]


def test_a_stored_motion_serves_a_part_across_a_join(cli, chapters, tmp_path):
    assert cli("analyze", *chapters, "-o", tmp_path / "all.motion").status == 0
    trim = "--start", 0.3, "--end", 0.9, "--motion", tmp_path / "all.motion"
    result = cli("stabilize", *chapters, *trim, "-o", tmp_path / "out.mp4")
    assert "1 shot, 18 frames" in result.err
    assert float(streams(tmp_path / "out.mp4", "audio")[0]["duration"]) == pytest.approx(0.6, abs=0.05)
    assert "pipe cannot be joined" in cli("stabilize", chapters[0], "-", "--dry-run").err


def test_the_preview_keeps_and_saves_the_work_on_a_recording(chapters):
    job = Job(clip=l1stab.Clip(chapters))
    with open_card(job, chapters, 1, join=True) as card:
        card.open(0).edit({"settings": {"crop": 0.3}})
        assert card.open(0).save_project(False)
        assert " ".join(map(str, chapters)) in card.open(0).describe()["commands"]["sh"].replace("'", "")
    with open_card(job, chapters, 1, join=True) as card:
        assert card.work(0).job.settings.crop == 0.3 and "left off" in card.work(0).origin
    assert {Path(one.project).name for one in batch(chapters, None)} == {"GX010042+GX030042.l1stab.json"}
