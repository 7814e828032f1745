import os
import subprocess
import sys

import numpy as np
import pytest

from l1stab.demo import Take
from support import L1STAB, ffmpeg, jitter, read, write
from systems import needs_nonblocking_pipes, needs_symlinks


def test_the_output_is_steady_and_the_closing_line_says_so(cli, shaky, tmp_path):
    result = cli("stabilize", shaky, "-o", tmp_path / "out.mp4", "--lock")
    assert (result.status, result.out) == (0, "")
    assert all(words in result.err for words in ("Analysing", "shake", "field of view", "1 shot"))
    assert jitter(read(tmp_path / "out.mp4")) < 0.05 < 0.5 < jitter(read(shaky))
    assert [path.name for path in tmp_path.iterdir()] == ["out.mp4"]


@pytest.mark.parametrize("frames", [1, 2, 3])
def test_the_shortest_clips_come_through(cli, tmp_path, frames):
    source = write(tmp_path / "in.mp4", Take(size=(160, 90), frames=frames).pictures())
    assert cli("stabilize", source, "-o", tmp_path / "out.mp4", "--quiet").err == ""
    assert len(read(tmp_path / "out.mp4")) == frames


def test_no_upscale_writes_a_smaller_picture(cli, shaky, tmp_path):
    cli("stabilize", shaky, "-o", tmp_path / "out.mp4", "--no-upscale", "--fixed-zoom")
    assert read(tmp_path / "out.mp4")[0].shape == (148, 264)


def test_a_stored_analysis_gives_the_same_pictures(cli, shaky, tmp_path):
    cli("analyze", shaky, "-o", tmp_path / "motion")
    cli("stabilize", shaky, "-o", tmp_path / "direct.mkv", "--lossless")
    result = cli("stabilize", shaky, "-o", tmp_path / "stored.mkv", "--lossless", "--motion", tmp_path / "motion")
    assert "Analysing" not in result.err
    np.testing.assert_array_equal(read(tmp_path / "stored.mkv"), read(tmp_path / "direct.mkv"))


@pytest.mark.parametrize(
    "change",
    [
        ["-vf", "hflip"],
        ["-vf", "scale=160:90,hflip"],
        ["-vf", "scale=160:120,setsar=1"],
        ["-frames:v", 20],
        ["-vf", "tpad=stop=3"],
        ["-vf", "hflip=enable='gt(n,25)'"],
    ],
)
def test_another_clips_analysis_is_refused(cli, shaky, tmp_path, change):
    cli("analyze", shaky, "-o", tmp_path / "motion")
    other = ffmpeg("-i", shaky, *change, "-c:v", "ffv1", tmp_path / "other.mkv")
    result = cli("stabilize", other, "-o", tmp_path / "out.mp4", "--motion", tmp_path / "motion", "--quiet")
    assert result.status == 1
    assert "Analyse it again" in result.err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["motion", "other.mkv"]


def test_an_existing_output_needs_overwrite(cli, shaky, tmp_path):
    output = tmp_path / "out.mp4"
    output.write_text("precious")
    result = cli("stabilize", shaky, "-o", output)
    assert (result.status, output.read_text("utf-8")) == (1, "precious")
    assert "--overwrite" in result.err
    assert cli("stabilize", shaky, "-o", output, "--overwrite").status == 0
    assert len(read(output)) == 30


@needs_symlinks
@pytest.mark.parametrize("command", ["stabilize", "analyze"])
def test_the_input_is_never_overwritten_under_any_name(cli, shaky, tmp_path, command):
    before = shaky.read_bytes()
    (tmp_path / "link.mp4").symlink_to(shaky)
    for output in shaky, tmp_path / "link.mp4":
        assert "never overwritten" in cli(command, shaky, "-o", output, "--overwrite").err
    assert shaky.read_bytes() == before


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ("-o missing/out.mp4", 1, "does not exist"),
        ("-o .", 1, "not a regular file"),
        ("-o out.xyz", 2, ".mkv"),
        ("-o out.mp4 --crop 2", 2, "crop"),
        ("-o out.mp4 --crop much", 2, "crop"),
        ("-o out.mp4 --codec none", 2, "no video encoder"),
        ("-o out.webm --codec libx264", 2, "cannot hold"),
        ("-o out.mkv --codec ffvhuff", 2, "write a .nut file"),
        ("-o out.mp4 --preset warp", 2, "preset warp"),
        ("-o out.mkv --codec ffv1 --crf 3", 2, "no crf"),
        ("-o out.mov --codec prores --lossless", 2, "no lossless"),
        ("-o out.mp4 --model translation --horizon 0,0,99,5", 2, "another model"),
        ("-o out.mp4 --motion nowhere", 1, "Cannot read"),
    ],
)
def test_what_would_fail_later_fails_before_the_analysis(cli, shaky, tmp_path, monkeypatch, arguments, status, words):
    monkeypatch.chdir(tmp_path)
    result = cli("stabilize", shaky, *arguments.split())
    assert (result.status, result.err.count("\n")) == (status, 1)
    assert words in result.err
    assert not list(tmp_path.iterdir())


def test_importing_and_asking_for_help_load_nothing_heavy():
    code = "import sys, l1stab.cli; l1stab.Settings(); l1stab.cli.parse(['demo']); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True).stdout.split()
    assert not {"numpy", "scipy", "cv2", "av", "rich", "numba", "osqp", "matplotlib"} & set(loaded)


def test_pipes_raw_files_and_any_number_of_threads_give_the_same_pictures(cli, shaky, tmp_path):
    piped = subprocess.run([*L1STAB, "stabilize", shaky, "-o", "-", "--threads", "1"], capture_output=True, check=True)
    (tmp_path / "piped.y4m").write_bytes(piped.stdout)
    assert cli("stabilize", shaky, "-o", tmp_path / "raw.nut", "--codec", "rawvideo", "--threads", 7).status == 0
    np.testing.assert_array_equal(read(tmp_path / "piped.y4m", "yuv420p"), read(tmp_path / "raw.nut", "yuv420p"))
    assert len(read(tmp_path / "piped.y4m")) == 30


@needs_nonblocking_pipes
def test_a_pipe_that_does_not_block_gets_every_frame(shaky):
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    with subprocess.Popen([*L1STAB, "stabilize", shaky, "-o", "-"], stdout=writing), open(reading, "rb") as pipe:
        os.close(writing)
        _, frames = pipe.readline(), pipe.read()
    assert len(frames) == 30 * (len(b"FRAME\n") + 320 * 180 * 3 // 2)


def test_a_reader_that_goes_away_gets_one_line(shaky):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*L1STAB, "stabilize", shaky, "-o", "-", "--quiet"], **pipes) as process:
        assert process.stdout.read(9) == b"YUV4MPEG2"
        process.stdout.close()
        assert process.stderr.read().count(b"\n") == 1
    assert process.returncode == 1
