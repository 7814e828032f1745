"""Long clips, which are analysed and rendered in parts. Here the parts are made small instead."""

import json
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack
from types import SimpleNamespace

import av
import numpy as np
import psutil
import pytest

import browser
import l1stab
from l1stab.demo import Take
from l1stab.jobs.parts import encoding, grid
from preview_support import wait_for
from support import ffmpeg, raw, read, seen, write
from systems import OWN_GROUP, needs_signals

PART_FRAMES, OVERLAP_FRAMES, FRAMES = 50, 10, 200
TAKE = Take(size=(160, 96), frames=FRAMES, pan=0)
SMALL_PARTS = (
    f"from l1stab.jobs.parts import grid; grid.PART_FRAMES, grid.OVERLAP_FRAMES = {PART_FRAMES}, {OVERLAP_FRAMES}"
)
COMMAND = [sys.executable, "-c", f"{SMALL_PARTS}; import sys, l1stab.cli; sys.exit(l1stab.cli.run())", "stabilize"]
SLOW = ["--codec", "libx264", "--preset", "veryslow", "--lossless", "--size", "320x192", "--no-cache"]
LOSSLESS = l1stab.Encoding(codec="libx264", lossless=True)


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setattr(grid, "PART_FRAMES", PART_FRAMES)
    monkeypatch.setattr(grid, "OVERLAP_FRAMES", OVERLAP_FRAMES)


@pytest.fixture
def rendered(monkeypatch):
    """The parts that are rendered in this process."""
    parts, make = [], encoding.RenderPart.make
    monkeypatch.setattr(encoding.RenderPart, "make", lambda part, *how: parts.append(make(part, *how)) or parts[-1])
    return parts


@pytest.fixture(scope="module")
def long(tmp_path_factory):
    folder = tmp_path_factory.mktemp("long")
    pictures, sound = write(folder / "pictures.mp4", TAKE.pictures()), f"sine=d={FRAMES / 30}:r=48000"
    return ffmpeg("-i", pictures, "-f", "lavfi", "-i", sound, "-c:v", "copy", folder / "long.mp4")


def packets(path):
    with av.open(str(path)) as container:
        return sorted((p.stream_index, p.pts, p.dts or 0, p.duration) for p in container.demux() if p.size)


SOURCES = {
    "b-frames.mp4": "-bf 3 -g 24 -x264-params open-gop=1",
    "hevc.mov": "-c:v libx265 -preset ultrafast -x265-params log-level=none:keyint=35",
    "variable.mkv": r"-vf select=gt(mod(n*n\,17)\,1) -fps_mode vfr -g 30",
    "broadcast.ts": "-c:v libx264 -g 20",
    "tape.avi": "-vf tinterlace=interleave_top,setfield=prog -r 15 -c:v huffyuv -c:a pcm_s16le",
}


@pytest.mark.filterwarnings("ignore::l1stab.L1StabWarning")
@pytest.mark.parametrize("name", SOURCES)
def test_parts_give_the_frames_the_times_and_the_sound_of_one_piece(long, tmp_path, rendered, name):
    source = ffmpeg("-i", long, *SOURCES[name].split(), tmp_path / name)
    is_plain = name != "b-frames.mp4"
    clip = l1stab.Clip(source, start=None if is_plain else 0.4)
    settings = l1stab.Settings() if is_plain else l1stab.Settings(**l1stab.Settings.FULL_FRAME, deblur=True)
    parts, whole = (tmp_path / f"{kind}{source.suffix}" for kind in ("parts", "whole"))
    plan = l1stab.stabilize(clip, parts, settings, LOSSLESS)
    assert len(rendered) >= 3 and all(rendered)
    l1stab.render(clip, plan, whole, LOSSLESS)
    np.testing.assert_array_equal(read(parts), read(whole))
    assert packets(parts) == packets(whole)
    assert raw(parts, "-vn", "-f", "s16le") == raw(whole, "-vn", "-f", "s16le")
    assert not list(tmp_path.glob(".*"))


@pytest.mark.filterwarnings("ignore::l1stab.L1StabWarning")
def test_joined_files_play_through_in_chromium(long, tmp_path, rendered):
    variable = ffmpeg("-i", long, *SOURCES["variable.mkv"].split(), tmp_path / "variable.mp4")
    motion = l1stab.analyze(variable)
    for name, codec in ("h264.mp4", "libx264"), ("hevc.mp4", "libx265"), ("av1.mp4", "av1"), ("prores.mov", "prores"):
        options = l1stab.Encoding(codec=codec)
        plan = l1stab.stabilize(variable, tmp_path / name, encoding=options, motion=motion)
        l1stab.render(variable, plan, whole := tmp_path / f"whole-{name}", options)
        assert [sorted(column) for column in zip(*packets(tmp_path / name), strict=True)] == [
            sorted(column) for column in zip(*packets(whole), strict=True)
        ]
        assert np.abs(np.array(read(tmp_path / name), float) - read(whole)).mean(axis=(1, 2)).max() < 5
    assert len(rendered) == 4 * 3
    (played,) = browser.play(tmp_path, ["h264.mp4"]).values()
    assert played["error"] is None and played["frames"] >= 0.9 * len(motion)


def test_a_lock_holds_across_the_joins(long):
    motion = l1stab.analyze(long)
    assert len(motion.shots) == 1 and len(motion) == FRAMES
    corners = seen(l1stab.solve(motion, l1stab.Settings(lock=True, crop=0.3)), TAKE.views)
    assert np.abs(np.diff(corners, axis=0)).max() < 0.25 and np.ptp(corners, axis=0).max() < 1


def test_what_cannot_be_divided_is_done_in_one_piece(long, cli, tmp_path, rendered):
    reordered = ffmpeg("-i", long, "-c:v", "mpeg4", "-bf", 2, tmp_path / "xvid.avi")
    l1stab.stabilize(reordered, tmp_path / "a.mp4")
    with pytest.warns(l1stab.L1StabWarning):
        l1stab.stabilize(long, tmp_path / "b.y4m")
    assert "Rendering" in cli("stabilize", long, "-o", tmp_path / "c.mp4", "--no-parts").err
    assert not rendered and [len(read(tmp_path / name)) for name in ("a.mp4", "b.y4m", "c.mp4")] == [FRAMES] * 3


def test_a_truncated_file_is_divided_as_far_as_it_goes(long, tmp_path, rendered):
    source = ffmpeg("-i", long, "-c:v", "mjpeg", "-movflags", "faststart", tmp_path / "cut.mov")
    source.write_bytes(source.read_bytes()[: source.stat().st_size * 6 // 10])
    with pytest.warns(l1stab.L1StabWarning, match="truncated"):
        plan = l1stab.stabilize(source, tmp_path / "out.mkv")
    assert 100 < len(plan) == len(read(tmp_path / "out.mkv")) < 130 and len(rendered) == 2


def stopped(source, output, number, **options):
    """Stabilize until the third part is being rendered, and then stop as that signal does."""

    def progress(stage, done, total):
        if stage == "Rendering" and done > 2 * PART_FRAMES:
            raise KeyboardInterrupt(number)

    with pytest.raises(KeyboardInterrupt):
        l1stab.stabilize(source, output, progress=progress, **options)


def test_only_the_same_job_goes_on_from_intact_parts(long, tmp_path, rendered):
    output, source = tmp_path / "out.mp4", shutil.copy(long, tmp_path / "in.mp4")
    stopped(source, output, signal.SIGINT)
    assert [path.name for path in tmp_path.iterdir()] == ["in.mp4"]
    stopped(source, output, signal.SIGTERM)
    (folder,) = tmp_path.glob(".*")
    left = shutil.copytree(folder, tmp_path / "left")

    def parts_rendered(**options):
        shutil.copytree(left, folder, dirs_exist_ok=True)
        rendered.clear()
        l1stab.stabilize(source, output, overwrite=True, **options)
        assert not folder.exists()
        return len(rendered)

    with pytest.warns(l1stab.L1StabWarning, match="An earlier run has"):
        assert parts_rendered() == 2
        assert parts_rendered(settings=l1stab.Settings(crop=0.1)) == 4
        assert parts_rendered(encoding=l1stab.Encoding(crf=30)) == 4
        part = next(left.glob("*.coded"))
        part.write_bytes(part.read_bytes()[:-500] + bytes(500))
        assert parts_rendered() == 3
    ffmpeg("-i", long, "-vf", "negate", source)
    assert parts_rendered() == 4


def test_the_room_for_parts_is_checked_before_the_work(long, cli, tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1000))
    result = cli("stabilize", long, "-o", tmp_path / "out.mp4")
    assert result.status == 1 and "Free some space" in result.err and "Stabilizing" not in result.err
    assert not list(tmp_path.iterdir())
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=300_000))
    with pytest.warns(l1stab.L1StabWarning, match="rendered in one piece"):
        l1stab.stabilize(long, tmp_path / "out.mp4")


@pytest.fixture(scope="module")
def reference(long):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(grid, "PART_FRAMES", PART_FRAMES)
        patch.setattr(grid, "OVERLAP_FRAMES", OVERLAP_FRAMES)
        l1stab.stabilize(long, output := long.with_name("reference.mkv"), l1stab.Settings(size=(320, 192)), LOSSLESS)
    return read(output)


def encoding_a_part(processes):
    """A process that has an unfinished part open. Only a render writes its parts in the workers."""
    return next((p for p in processes if any("-parts" in file.path for file in p.open_files())), None)


def start(stack, *command, **options):
    process = stack.enter_context(psutil.Popen(list(map(str, command)), **options))
    stack.callback(lambda: process.is_running() and process.kill())
    return process


@needs_signals
def test_a_worker_that_dies_costs_a_part_and_a_kill_the_unfinished_ones(long, tmp_path, reference):
    command = [*COMMAND, long, "-o", tmp_path / "out.mkv", *SLOW, "--jobs", 2]
    with ExitStack() as stack:
        first = start(stack, *command, **OWN_GROUP)
        wait_for(lambda: encoding_a_part(first.children())).kill()
        wait_for(lambda: len(list(tmp_path.glob(".*/*.coded"))) >= 2)
        workers = first.children()
        first.kill()
        assert not psutil.wait_procs(workers, 60)[1] or all(p.status() == psutil.STATUS_ZOMBIE for p in workers)
    said = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=True).stderr
    assert "analysed 4 of the 4 parts" in said and "has rendered" in said
    assert said.count("...") == 1  # One measure of progress covers the whole job.
    np.testing.assert_array_equal(read(tmp_path / "out.mkv"), reference)
    assert [path.name for path in tmp_path.iterdir()] == ["out.mkv"]


def test_a_cluster_finishes_the_parts_although_a_worker_is_killed(long, tmp_path, reference):
    dask, address_file = [sys.executable, "-m", "dask"], tmp_path / "scheduler.json"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:
        start(stack, *dask, "scheduler", "--port", 0, "--scheduler-file", address_file, *local)
        address = json.loads(wait_for(lambda: address_file.exists() and address_file.read_text("utf-8")))["address"]
        workers = [start(stack, *dask, "worker", address, "--nthreads", 1, "--no-nanny", *local) for _ in range(2)]
        job = start(
            stack, *COMMAND, long.name, "-o", tmp_path / "out.mkv", *SLOW, "--scheduler", address, cwd=long.parent
        )
        wait_for(lambda: encoding_a_part(workers)).kill()
        assert job.wait(240) == 0
    np.testing.assert_array_equal(read(tmp_path / "out.mkv"), reference)
    assert not list(tmp_path.glob(".*"))


def test_chapters_and_images_are_divided_like_any_clip(long, tmp_path, rendered):
    keyed = ffmpeg("-i", long, "-g", 40, "-an", tmp_path / "whole.mp4")
    ffmpeg(
        "-i", keyed, "-c", "copy", "-f", "segment", "-segment_frames", 120, "-reset_timestamps", 1, tmp_path / "%d.mp4"
    )
    ffmpeg("-i", keyed, tmp_path / "%03d.bmp")
    for source in [tmp_path / "0.mp4", tmp_path / "1.mp4"], tmp_path / "%03d.bmp":
        plan = l1stab.stabilize(source, tmp_path / "parts.mkv", overwrite=True, encoding=l1stab.Encoding(lossless=True))
        l1stab.render(source, plan, tmp_path / "whole.mkv", l1stab.Encoding(lossless=True), overwrite=True)
        np.testing.assert_array_equal(read(tmp_path / "parts.mkv"), read(tmp_path / "whole.mkv"))
    assert rendered == [True] * 8
