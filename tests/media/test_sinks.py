"""Checking an output, and what a sink leaves behind and reports when it fails."""

import errno
import os
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest

import l1stab
from l1stab import Encoding
from l1stab.errors import L1StabError, UsageError
from l1stab.media.read.source import Source
from l1stab.media.write.containers import write_rgb
from l1stab.media.write.output import check_output, check_without_source, open_sink
from l1stab.media.write.sinks import VideoSpec
from support import ffmpeg, frame_times, read, streams


@pytest.fixture(scope="module")
def source(shaky):
    return Source(shaky)


def write_all(source, output, encoding):
    with open_sink(VideoSpec(source, Path(output), source.video.size, False, encoding), 1) as sink:
        for frame in source.frames(1):
            sink.write(sink.encoder.finish_frame(frame))
        sink.finish()
        sink.publish()


@pytest.mark.parametrize(("output", "existing"), [("out.mp4", "out.mp4"), ("out%d.png", "out7.png")])
def test_an_existing_output_is_refused_before_the_source_is_opened(tmp_path, output, existing):
    check_without_source(tmp_path / output, Encoding(), False, [])
    (tmp_path / existing).touch()
    with pytest.raises(L1StabError, match=existing):
        check_without_source(tmp_path / output, Encoding(), False, [])
    check_without_source(tmp_path / output, Encoding(), True, [])


def test_an_unknown_extension_is_refused(tmp_path):
    with pytest.raises(UsageError, match="no extension that names a format"):
        check_without_source(tmp_path / "out.video", Encoding(), False, [])


def test_video_is_not_written_to_a_terminal(source, monkeypatch):
    monkeypatch.setattr(os, "isatty", lambda descriptor: False)
    check_output(source, "-", False)
    monkeypatch.setattr(os, "isatty", lambda descriptor: True)
    with pytest.raises(UsageError, match="terminal"):
        check_output(source, "-", False)
    with pytest.raises(UsageError, match="terminal"):
        check_without_source("-", Encoding(), False, [])


@pytest.mark.parametrize("size", ["64x48", "50x34", "51x33"])
@pytest.mark.parametrize("format", ["yuv420p", "yuv444p10le", "gray", "gray16le", "yuv411p"])
def test_stdout_and_a_y4m_file_get_the_frames_that_ffmpeg_would_write(tmp_path, capfdbinary, format, size):
    ffmpeg("-f", "lavfi", "-i", f"testsrc=d=0.12:s={size}", "-pix_fmt", format, "-c:v", "ffv1", tmp_path / "in.mkv")
    source = Source(tmp_path / "in.mkv")
    plan = l1stab.solve(l1stab.Motion.from_homographies(np.tile(np.eye(3), (2, 1, 1)), source.video.size))
    for output in tmp_path / "out.y4m", "-":
        l1stab.render(tmp_path / "in.mkv", plan, output)
    written = (tmp_path / "out.y4m").read_bytes()
    assert capfdbinary.readouterr().out == written
    expected = ffmpeg("-i", tmp_path / "in.mkv", "-strict", -1, tmp_path / "expected.y4m").read_bytes()
    assert written.partition(b"\n")[2] == expected.partition(b"\n")[2]


def test_y4m_states_the_shape_of_the_pixels(cli, tmp_path):
    wide = ffmpeg("-f", "lavfi", "-i", "testsrc=d=0.12:s=64x48", "-vf", "setsar=32/27", tmp_path / "wide.mp4")
    result = cli("stabilize", wide, "-o", tmp_path / "out.y4m")
    assert streams(tmp_path / "out.y4m", "video")[0]["sample_aspect_ratio"] == "32:27"
    assert "pixel shape" not in result.err


def test_stdout_takes_no_codec(source):
    with pytest.raises(UsageError, match="uncompressed Y4M"):
        write_all(source, "-", Encoding(codec="libx264"))


@pytest.mark.parametrize(
    ("output", "error", "words"),
    [
        ("-", av.error.BrokenPipeError(errno.EPIPE, "Broken pipe"), "stdout: Broken pipe. Check the program"),
        ("out.mp4", av.error.PermissionError(errno.EACCES, "Denied"), "out.mp4: Denied"),
        ("out.mp4", av.error.InvalidDataError(1, "Invalid data"), "out.mp4: Invalid data. Choose another --codec"),
    ],
)
def test_an_error_from_ffmpeg_names_the_output_and_leaves_no_file(source, tmp_path, monkeypatch, output, error, words):
    monkeypatch.chdir(tmp_path)
    sink = open_sink(VideoSpec(source, Path(output), source.video.size, False, Encoding()), 1, rehearsal=True)
    with pytest.raises(L1StabError, match=words), sink:
        raise error
    assert not list(tmp_path.iterdir())


@pytest.mark.filterwarnings("ignore:The ffv1 encoder did not use")  # PyAV warns of the unknown option too.
@pytest.mark.parametrize(
    ("name", "encoding", "words"),
    [
        ("out.webm", Encoding(codec="libx264"), "webm cannot hold libx264"),
        ("out.mkv", Encoding(codec="ffv1", crf=20), "ffv1 has no crf setting"),
        ("out%d.png", Encoding(codec="libx264"), "The extension decides"),
        ("out.mkv", Encoding(ffmpeg="-c:v nonesuch"), "ffmpeg failed: .*nonesuch"),
    ],
)
def test_an_impossible_encoding_is_explained_and_leaves_no_file(source, tmp_path, name, encoding, words):
    with pytest.raises(L1StabError, match=words):
        write_all(source, tmp_path / name, encoding)
    assert not list(tmp_path.iterdir())


def test_generated_footage_keeps_its_times_and_colours(tmp_path):
    picture = np.full((48, 64, 3), (40, 200, 60), np.uint8)
    write_rgb(tmp_path / "out.mp4", [(seconds, picture) for seconds in (0, 0.04, 0.1)], Fraction(25))
    np.testing.assert_allclose(frame_times(tmp_path / "out.mp4"), [0, 0.04, 0.1])
    np.testing.assert_allclose(read(tmp_path / "out.mp4", "rgb24")[2], picture, atol=3)
