import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest

from l1stab.jobs.batch import finding, naming
from l1stab.jobs.batch.ledger import Ledger
from support import L1STAB, ffmpeg, read, write_gyro_log
from systems import INTERRUPTIBLE, OWN_GROUP, interrupt, is_hidden, needs_signals

SLOW = ["--codec", "libx265", "--preset", "slow", "--lossless"]


def place(shaky, *paths):
    for path in paths:
        path.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(shaky, path)


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def writer(processes):
    """The process that has an unfinished output open."""
    return next((p for p in processes if any(f".part{os.sep}" in file.path for file in p.open_files())), None)


def test_it_goes_past_a_failure_and_skips_what_is_done(cli, shaky, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    place(shaky, Path("in/a.mp4"), Path("in/day 2/b.MOV"), Path("other/a.mp4"))
    Path("in/broken.mp4").write_text("no")
    Path("in/notes.txt").write_text("no")
    command = ["batch", "in", "other/a.mp4", "in/a.mp4", "-o", "in/out", "--end", 0.2]
    first = cli(*command)
    assert first.status == 1
    assert first.out.endswith("3 done, 0 skipped, 1 failed\n")
    assert [len(read(Path("in/out", name))) for name in ("a.mp4", "day 2/b.MOV", "a-2.mp4")] == [6, 6, 6]
    place(shaky, Path("in/broken.mp4"))
    second = cli(*command, "--json")
    assert second.status == 0
    assert [row["status"] for row in json.loads(second.out)] == ["skipped", "done", "skipped", "skipped"]


def test_no_two_inputs_share_an_output_even_across_runs(tmp_path):
    def assign(*names):
        inputs = finding.find_inputs([tmp_path / name for name in names], tmp_path / "out")
        outputs = list(naming.assign_outputs(inputs, Ledger(tmp_path / "out"), None, False).values())
        for output in outputs:
            output.write_text("finished")
        return [output.name for output in outputs]

    for name in "a/clip.mkv", "a/clip.dv", "b/CLIP.mkv", "c/clip.mkv":
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(name)
    assert assign("a", "b") == ["clip.mkv", "clip-2.mkv", "CLIP-3.mkv"]
    assert assign("c", "b") == ["clip-4.mkv", "CLIP-3.mkv"]
    (tmp_path / "c").rename(tmp_path / "d")
    assert assign("d") == ["clip-4.mkv"]
    (tmp_path / "d/clip.mkv").write_text("the next memory card")
    assert assign("d") == ["clip-5.mkv"]


def test_outputs_may_not_go_among_the_inputs(cli, shaky, tmp_path):
    place(shaky, tmp_path / "a.mp4")
    assert "another output folder" in cli("batch", tmp_path, "-o", tmp_path, "--overwrite").err


@needs_signals
def test_a_crash_costs_one_file_and_sigterm_leaves_nothing_unfinished(shaky, tmp_path):
    place(shaky, *(tmp_path / f"in/{name}.mp4" for name in "abc"))
    with subprocess.Popen([*L1STAB, "batch", "in", "-o", "out", "--jobs", "1", *SLOW], cwd=tmp_path) as batch:
        children = psutil.Process(batch.pid).children
        victim = wait_for(lambda: writer(children()))
        victim.kill()
        wait_for((tmp_path / "out/b.mp4").exists)
        time.sleep(0.1)
        batch.send_signal(signal.SIGTERM)
    assert batch.returncode == 143
    assert [path.name for path in (tmp_path / "out").glob("[!.]*")] == ["b.mp4"]
    assert len(list((tmp_path / "out").glob(".*.part"))) == 1  # The killed worker leaves this one.


def test_a_cluster_finishes_although_a_worker_is_killed(shaky, tmp_path):
    place(shaky, *(tmp_path / f"in/{name}.mp4" for name in "abc"))
    address_file, common = tmp_path / "scheduler.json", ["--host", "127.0.0.1", "--no-dashboard"]
    with ExitStack() as stack:

        def start(*command, **options):
            process = stack.enter_context(psutil.Popen(list(map(str, command)), cwd=tmp_path, **options))
            stack.callback(lambda: process.is_running() and process.kill())
            return process

        dask, common = [sys.executable, "-m", "dask"], [*common, "--dashboard-address", "127.0.0.1:0"]
        start(*dask, "scheduler", "--port", 0, "--scheduler-file", address_file, *common)
        address = json.loads(wait_for(lambda: address_file.exists() and address_file.read_text("utf-8")))["address"]
        workers = [start(*dask, "worker", address, "--nthreads", 1, "--no-nanny", *common) for _ in range(2)]
        batch = start(
            *L1STAB, "batch", "in", "-o", "out", "--scheduler", address, "--json", *SLOW, stdout=subprocess.PIPE
        )
        wait_for(lambda: writer(workers)).kill()
        rows = json.loads(batch.communicate(timeout=240)[0])
    assert [row["status"] for row in rows] == ["done"] * 3
    assert [len(read(path)) for path in (tmp_path / "out").glob("*.mp4")] == [30] * 3
    assert not list((tmp_path / "out").glob(".*.part"))


def test_a_dry_run_writes_nothing_and_ignores_what_it_is_told_to(cli, shaky, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    place(shaky, Path("in/a.mp4"))
    (row,) = json.loads(cli("batch", "in", "--dry-run", "--json").out)
    assert (row["status"], row["output"], row["frames"]) == ("done", "", 30)
    assert "whole picture is ignored" in cli("batch", "in", "-o", "out", "--dry-run", "--ignore", "0,0,320,180").out
    assert cli("batch", "in").status == cli("batch", "in", "--dry-run", "--report").status == 2
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["a.mp4", "in"]


def test_comparisons_and_reports_never_pass_for_the_finished_clip(cli, shaky, tmp_path):
    place(shaky, tmp_path / "in/a.mp4")
    command, video = ["batch", tmp_path / "in", "-o", tmp_path / "out", "--end", 0.2], tmp_path / "out/a.mp4"
    cli(*command, "--compare")
    assert cli(*command).out.endswith("1 done, 0 skipped, 0 failed\n")
    assert [read(path)[0].shape for path in (video, video.with_stem("a-compare"))] == [(180, 320), (180, 640)]
    written = video.stat().st_mtime_ns
    cli(*command, "--report")
    assert "<h1>a.mp4</h1>" in (tmp_path / "out/a.mp4.html").read_text("utf-8")
    assert video.stat().st_mtime_ns == written


def test_each_clip_takes_the_gyro_log_with_its_name(cli, take, shaky, tmp_path):
    place(shaky, tmp_path / "in/a.mp4", tmp_path / "in/b.mp4")
    write_gyro_log(tmp_path / "in/a.CSV", take)
    result = cli("batch", tmp_path / "in", "-o", tmp_path / "out", "--gyro", "--dry-run", "--report", "--json")
    with_log, without = json.loads(result.out)
    assert "focal length" in Path(with_log["output"]).read_text("utf-8")
    assert (without["status"], "no GoPro gyro track" in without["message"]) == ("failed", True)


@pytest.mark.parametrize("no_video", [["--codec", "nonesuch"], ["--dry-run", "--report"]])
def test_the_next_card_is_not_done_until_its_video_is_written(cli, shaky, tmp_path, no_video):
    place(shaky, tmp_path / "card/a.mp4")
    command = ["batch", tmp_path / "card", "-o", tmp_path / "out", "--end", 0.2, "--json"]
    cli(*command)
    first = (tmp_path / "out/a.mp4").read_bytes()
    ffmpeg("-i", shaky, "-vf", "hflip", tmp_path / "card/a.mp4")
    cli(*command, "--overwrite", *no_video)
    (row,) = json.loads(cli(*command).out)
    assert row["status"] == "done"
    assert (tmp_path / "out/a.mp4").read_bytes() == first != Path(row["output"]).read_bytes()


def test_ctrl_c_leaves_no_scratch_folder_and_until_then_it_is_hidden(shaky, tmp_path):
    place(shaky, tmp_path / "in/a.mp4")
    command = [*INTERRUPTIBLE, "batch", "in", "-o", "out", *SLOW]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, **OWN_GROUP) as batch:
        wait_for(lambda: any(tmp_path.glob("out/.*.part/lock")))
        wait_for(lambda: all(map(is_hidden, (tmp_path / "out").iterdir())))
        status = interrupt(batch)
        assert b"Traceback" not in batch.stderr.read()
    assert batch.returncode == status
    assert [path.name for path in (tmp_path / "out").iterdir() if path.suffix != ".json"] == []
