import os
import shutil
import signal
import subprocess

import numpy as np
import pytest

from support import ffmpeg, read, run
from systems import (
    INTERRUPTIBLE,
    IS_WINDOWS,
    OWN_GROUP,
    file_size_limit,
    interrupt,
    is_legal_name,
    needs_file_size_limit,
    needs_signals,
)

NAMES = [
    "a b,c'd\"e;[f]",
    "100%d %s",
    "-y",
    "pipe:1",
    "concat:a|b",
    "名前 é",
    "$(touch x)",
    b"\xff\xfe".decode(errors="surrogateescape"),
    "n" * 240,
    "a b,c'd;[f] %PATH% & ^",
]
NAMES = list(filter(is_legal_name, NAMES))


@pytest.mark.parametrize("options", [[], ["--ffmpeg", "-an"]])
@pytest.mark.parametrize("name", NAMES, ids=range(len(NAMES)))
def test_a_name_is_only_a_name(cli, shaky, tmp_path, monkeypatch, name, options):
    monkeypatch.chdir(tmp_path)
    shutil.copy(shaky, f"{name}.mp4")
    result = cli("stabilize", f"{name}.mp4", "-o", f"{name}.mkv", "--end", 0.1, "--quiet", *options)
    assert result.status == 0, result.err
    assert sorted(os.listdir()) == [f"{name}.mkv", f"{name}.mp4"]
    assert len(read(shutil.move(f"{name}.mkv", tmp_path / "plain.mkv"))) == 3


BAD = {
    "missing.mp4": (lambda path, shaky: None, "Cannot read"),
    "empty.mp4": (lambda path, shaky: path.touch(), "is empty"),
    "notes.txt": (lambda path, shaky: path.write_text("words\n" * 900), "not a video"),
    "noise.mp4": (lambda path, shaky: path.write_bytes(np.random.default_rng(0).bytes(9000)), "not a video"),
    "headless.mp4": (lambda path, shaky: path.write_bytes(shaky.read_bytes()[:9000]), "too damaged"),
    "sound.m4a": (lambda path, shaky: ffmpeg("-f", "lavfi", "-i", "sine=d=1", path), "no video stream"),
    "wide.mkv": (
        lambda path, shaky: ffmpeg("-f", "lavfi", "-i", "color=s=17000x16:d=0.04", "-c:v", "ffv1", path),
        "16384",
    ),
    "none%03d.png": (lambda path, shaky: None, "No images"),
}
if not IS_WINDOWS:
    BAD["pipe.mp4"] = (lambda path, shaky: os.mkfifo(path), "not a regular file")


@pytest.mark.parametrize("name", BAD)
def test_a_bad_input_gets_one_line_and_harms_nothing(cli, shaky, tmp_path, name):
    make, words = BAD[name]
    make(tmp_path / name, shaky)
    (tmp_path / "out.mp4").write_text("precious")
    result = cli("stabilize", tmp_path / name, "-o", tmp_path / "out.mp4", "--overwrite")
    assert (result.status, result.err.count("\n")) == (1, 1)
    assert words in result.err
    assert (tmp_path / "out.mp4").read_text("utf-8") == "precious"


@pytest.mark.parametrize("harm", ["cut", "overwritten"])
@pytest.mark.parametrize("extension", ["mp4", "mkv", "ts"])
def test_a_damaged_source_gives_what_is_decodable(cli, shaky, tmp_path, extension, harm):
    source = ffmpeg("-i", shaky, "-c:v", "libx264", "-g", 5, "-movflags", "faststart", tmp_path / f"in.{extension}")
    data = source.read_bytes()
    middle = len(data) * 52 // 100
    source.write_bytes(data[:middle] if harm == "cut" else data[:middle] + bytes(4000) + data[middle + 4000 :])
    result = cli("stabilize", source, "-o", tmp_path / "out.mp4", "--quiet")
    assert (result.status, result.err.count("damaged or truncated")) == (0, 1)
    assert len(read(tmp_path / "out.mp4")) >= (12 if harm == "cut" else 24)


def test_a_change_of_size_in_a_raw_stream_is_scaled(cli, shaky, tmp_path):
    parts = [ffmpeg("-i", shaky, "-s", size, tmp_path / f"{size}.h264").read_bytes() for size in ("160x90", "320x180")]
    (tmp_path / "both.h264").write_bytes(b"".join(parts))
    result = cli("stabilize", tmp_path / "both.h264", "-o", tmp_path / "out.mp4")
    assert "scaled to 320x180" in result.err and len(read(tmp_path / "out.mp4")) == 60


def test_ffmpegs_failure_is_ours_and_comes_first(cli, shaky, tmp_path, monkeypatch):
    result = cli("stabilize", shaky, "-o", tmp_path / "out.mp4", "--ffmpeg", "-c:v nonesuch")
    assert (result.status, result.err.count("\n")) == (1, 1)
    assert "Unknown encoder 'nonesuch'" in result.err
    monkeypatch.setenv("PATH", "")
    assert "on the PATH" in cli("stabilize", shaky, "-o", tmp_path / "out.mp4", "--ffmpeg", "").err
    assert not list(tmp_path.iterdir())


@needs_file_size_limit
@pytest.mark.parametrize("options", [["--lossless"], ["--ffmpeg", "-c:v ffv1"]])
def test_running_out_of_room_leaves_the_old_output(shaky, tmp_path, options):
    (tmp_path / "out.mkv").write_text("precious")
    result = run(
        "stabilize", shaky, "-o", tmp_path / "out.mkv", "--overwrite", "--quiet", *options, **file_size_limit(500_000)
    )
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert "Free some space" in result.stderr
    assert [path.read_text("utf-8") for path in tmp_path.iterdir()] == ["precious"]


@pytest.mark.parametrize("how", ["interrupt", pytest.param("terminate", marks=needs_signals), "kill"])
def test_a_signal_in_mid_render_leaves_the_old_output(cli, shaky, tmp_path, how):
    output = tmp_path / "out.mp4"
    output.write_text("precious")
    slow = ["--codec", "libx265", "--preset", "slower", "--lossless"]
    with subprocess.Popen(
        [*INTERRUPTIBLE, "stabilize", shaky, "-o", output, "--overwrite", *slow],
        stderr=subprocess.PIPE,
        text=True,
        **OWN_GROUP,
    ) as process:
        assert any("Rendering" in line for line in process.stderr)
        if how == "interrupt":
            status = interrupt(process)
        else:
            getattr(process, how)()
            status = 128 + signal.SIGTERM
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == status or how == "kill"
    assert output.read_text("utf-8") == "precious"
    assert [path.name for path in tmp_path.iterdir() if how != "kill" or path.name[0] != "."] == ["out.mp4"]
    assert cli("stabilize", shaky, "-o", output, "--overwrite", "--end", 0.1).status == 0
    assert list(tmp_path.iterdir()) == [output]


def test_redirected_output_keeps_a_name_that_is_not_latin(shaky, tmp_path):
    assert "名前.mp4" in run("stabilize", shaky, "-o", tmp_path / "名前.mp4", "--end", 0.1).stderr
    assert "無い.mp4" in run("stabilize", tmp_path / "無い.mp4", "--dry-run").stderr
