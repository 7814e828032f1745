import os
import signal
import subprocess

import numpy as np
import pytest

from support import L1STAB, ffmpeg, probe, read, run
from systems import feed_named_pipe, file_size_limit, needs_file_size_limit, needs_signals, needs_terminal


@pytest.fixture(scope="module")
def with_sound(shaky, tmp_path_factory):
    """An MP4 with its index at the end, which no program can play from a pipe."""
    path = tmp_path_factory.mktemp("clips") / "sound.mp4"
    return ffmpeg("-i", shaky, "-f", "lavfi", "-i", "sine=d=1", "-c:v", "copy", "-metadata", "title=Piped", path)


def piped(data, *arguments, **options):
    result = subprocess.run([*L1STAB, *map(str, arguments)], input=data, capture_output=True, **options)
    result.stderr = result.stderr.decode()
    assert "Traceback" not in result.stderr
    return result


def test_a_piped_file_comes_out_as_the_file_does(cli, with_sound, tmp_path):
    assert piped(with_sound.read_bytes(), "stabilize", "-", "-o", tmp_path / "piped.mp4").returncode == 0
    assert [path.name for path in tmp_path.iterdir()] == ["piped.mp4"]
    cli("stabilize", with_sound, "-o", tmp_path / "named.mp4")
    np.testing.assert_array_equal(read(tmp_path / "piped.mp4"), read(tmp_path / "named.mp4"))
    found = probe(tmp_path / "piped.mp4")
    assert [stream["codec_type"] for stream in found["streams"]] == ["video", "audio"]
    assert found["format"]["tags"]["title"] == "Piped"


def test_from_a_pipe_to_a_pipe_by_way_of_the_temporary_folder(shaky, tmp_path):
    frames = ffmpeg("-i", shaky, tmp_path / "in.y4m").read_bytes()
    (temporary := tmp_path / "temporary").mkdir()
    result = piped(frames, "stabilize", "-", "-o", "-", env=os.environ | {"TMPDIR": str(temporary)})
    assert result.stdout.count(b"FRAME\n") == 30
    assert not list(temporary.iterdir())


def test_a_named_pipe_is_analysed_and_then_rendered(cli, shaky, tmp_path):
    for command, *options in (
        ["analyze", "-o", tmp_path / "motion"],
        ["stabilize", "--motion", tmp_path / "motion", "-o", tmp_path / "out.mkv"],
    ):
        assert cli(command, feed_named_pipe(tmp_path / command, shaky.read_bytes()), *options).status == 0
    assert len(read(tmp_path / "out.mkv")) == 30


@pytest.mark.parametrize(
    ("data", "message"), [(b"", "Nothing came through stdin. "), (b"words\n" * 900, "stdin is not a video")], ids=[0, 1]
)
def test_messages_call_it_stdin(tmp_path, data, message):
    result = piped(data, "stabilize", "-", "-o", tmp_path / "out.mp4", "--quiet")
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert result.stderr.startswith(f"l1stab: {message}")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("-o in.mp4 --overwrite", "never overwritten"),
        ("-o out.xyz", "no extension"),
        ("-o out.mp4 --codec none", "no video encoder"),
        ("-o out.mp4 --report missing/report.html", "does not exist"),
    ],
)
def test_what_can_be_foreseen_is_refused_before_a_byte_is_taken(shaky, tmp_path, options, words):
    (tmp_path / "in.mp4").write_bytes(shaky.read_bytes())
    with open(tmp_path / "in.mp4", "rb") as file:
        assert words in run("stabilize", "-", *options.split(), stdin=file, cwd=tmp_path).stderr
        assert file.read() == shaky.read_bytes()


@needs_terminal
def test_a_terminal_is_not_waited_for(tmp_path):
    keyboard, terminal = os.openpty()
    with open(keyboard, "wb"), open(terminal, "rb"):
        assert "is a terminal" in run("stabilize", "-", "-o", tmp_path / "out.mp4", stdin=terminal).stderr


def test_a_file_called_dash_is_reached_by_its_folder(cli, shaky, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "-").write_bytes(shaky.read_bytes())
    assert "30 frames" in cli("stabilize", "./-", "--dry-run").out


@needs_file_size_limit
def test_a_full_disk_leaves_no_copy(shaky, tmp_path):
    result = piped(shaky.read_bytes(), "stabilize", "-", "-o", tmp_path / "out.mp4", "--quiet", **file_size_limit(9000))
    assert result.stderr.startswith(f"l1stab: Cannot keep a copy of stdin in {tmp_path}: ")
    assert not list(tmp_path.iterdir())


@needs_signals
def test_a_signal_while_the_pipe_is_open_leaves_no_copy(tmp_path):
    command = [*L1STAB, "stabilize", "-", "-o", tmp_path / "out.mp4"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE, bufsize=0) as process:
        process.stdin.write(b"so far")
        assert b"Reading" in process.stderr.readline()
        process.terminate()
        assert process.wait() == 128 + signal.SIGTERM
    assert not list(tmp_path.iterdir())
