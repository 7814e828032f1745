"""A file that is split without loss must read as the whole did, and files that differ must be refused."""

import pickle
import struct
from contextlib import closing
from fractions import Fraction

import av
import numpy as np
import pytest

import l1stab
from l1stab.jobs.reading import gyro_log
from l1stab.media.read.source import Source
from support import ffmpeg, frame_times, raw

PICTURE = ("-f", "lavfi", "-i", "testsrc2=s=64x48:r=12000/1001:d=6")
SOUND = ("-f", "lavfi", "-i", "sine=r=48000:d=6")
H264 = ("-c:v", "libx264", "-preset", "veryfast", "-g", 6, "-bf", 2)
OPEN_HEVC = ("-c:v", "libx265", "-preset", "ultrafast", "-x265-params", "keyint=6:open-gop=1:log-level=none")


def split(whole, *options):
    """Three chapters. A transport stream is cut at any byte."""
    names = [whole.with_stem(f"part{number}") for number in range(3)]
    if whole.suffix == ".ts":
        for name, piece in zip(names, np.array_split(np.fromfile(whole, np.uint8), 3), strict=True):
            piece.tofile(name)
    else:
        segments = "-f", "segment", "-segment_times", "1.9,3.9", *options
        ffmpeg("-i", whole, "-map", 0, "-c", "copy", *segments, whole.with_stem("part%d"))
    return names


def pictures(source):
    with closing(source.frames(1)) as frames:
        return [(source.seconds(frame), source.luma(frame).tobytes()) for frame in frames]


def sound_times(path):
    with av.open(path) as container:
        return np.array([float(packet.pts * packet.time_base) for packet in container.demux(audio=0) if packet.size])


def copy(source, output, **encoding):
    size, count = Source(source).video.size, len(l1stab.frame_times(source))
    plan = l1stab.Plan(output_to_source=np.tile(np.eye(3), (count, 1, 1)), size=size, output_size=size)
    l1stab.render(
        source, plan, output, l1stab.Encoding(**(encoding or {"codec": "libx264", "preset": "ultrafast"})), threads=1
    )
    return output


@pytest.mark.parametrize(
    ("extension", "codec", "resets"), [("mp4", H264, 1), ("mp4", OPEN_HEVC, 1), ("mkv", H264, 1), ("ts", H264, 0)]
)
def test_a_split_file_reads_as_the_whole(tmp_path, extension, codec, resets):
    whole = ffmpeg(*PICTURE, *SOUND, *codec, "-c:a", "aac", tmp_path / f"whole.{extension}")
    parts = split(whole, "-reset_timestamps", resets)
    joined = pickle.loads(pickle.dumps(Source(parts)))
    (times, frames), (joined_times, joined_frames) = (
        zip(*pictures(one), strict=True) for one in (Source(whole), joined)
    )
    assert joined_frames == frames
    assert np.diff(joined_times) == pytest.approx(np.diff(times), abs=1.1e-3)
    assert joined.decoder.can_seek()
    for first in 22, 46, 62, 66:
        part = pictures(joined.part(joined_times[first], joined_times[first + 4]))
        assert part == list(zip(joined_times, frames, strict=True))[first : first + 4]

    one, other = whole, copy(parts, tmp_path / f"out.{extension}")
    assert raw(other, "-map", "a", "-c", "copy", "-f", "data") == raw(one, "-map", "a", "-c", "copy", "-f", "data")
    lags = [sound_times(path) - frame_times(path)[0] for path in (one, other)]
    assert lags[1] == pytest.approx(lags[0], abs=2e-3)


def test_a_gopro_track_runs_through_the_chapters(first, tmp_path):
    def entry(key, kind, size, value):
        return struct.pack(">4scBH", key, kind, size, len(value) // size) + value

    chapters = [tmp_path / "0.mov", tmp_path / "1.mov"]
    for number, chapter in enumerate(chapters):
        with av.open(first) as original, av.open(tmp_path / "gopro.ts", "w") as gopro:
            video, track = gopro.add_stream_from_template(original.streams[0]), gopro.add_data_stream("bin_data")
            for packet in filter(lambda packet: packet.size, original.demux(video=0)):
                packet.stream = video
                gopro.mux(packet)
            for payload in range(2):
                rates = np.full((10, 3), 2 * number + payload, ">i2").tobytes()
                packet = av.Packet(entry(b"DEVC", b"\0", 4, entry(b"GYRO", b"s", 6, rates)))
                packet.stream, packet.pts, packet.dts, packet.duration = track, payload, payload, 1
                packet.time_base = Fraction(1001, 4000)
                gopro.mux(packet)
        # PyAV cannot add such a track to a MOV file, but ffmpeg can copy one into it.
        ffmpeg("-i", tmp_path / "gopro.ts", "-map", 0, "-c", "copy", "-tag:d", "gpmd", chapter)
    log = gyro_log(Source(chapters), l1stab.Gyro())
    assert log.rates[:, 0].tolist() == np.repeat(range(4), 10).tolist()
    assert np.diff(log.times) == pytest.approx(0.025025, abs=1e-3)


def clip(path, *options):
    return ffmpeg(*PICTURE, *SOUND, "-t", 0.5, *H264, *options, path)


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    return clip(tmp_path_factory.mktemp("chapters") / "first.mp4", "-timecode", "01:00:00:00")


def test_the_sound_of_separate_encodings_neither_overlaps_nor_drifts(first, tmp_path):
    chapters = [tmp_path / f"{number}.mp4" for number in range(8)]
    for chapter in chapters:
        chapter.write_bytes(first.read_bytes())
    times = sound_times(copy(chapters, tmp_path / "out.mp4", ffmpeg="-c:v mpeg4"))
    assert np.diff(times) == pytest.approx(1024 / 48000, abs=1e-4)
    assert times[-1] + 1024 / 48000 == pytest.approx(8 * 0.5005, abs=0.05)


@pytest.mark.parametrize(
    ("name", "options", "difference"),
    [
        ("b.mp4", ("-s", "80x48"), r"size \(64x48 and 80x48\)"),
        ("b.mp4", ("-c:v", "mpeg4"), r"codec \(h264 and mpeg4\)"),
        ("b.mp4", ("-pix_fmt", "yuv444p"), "pixel format"),
        ("b.mp4", ("-r", 25), r"frame rate \(11.99 and 25 fps\)"),
        ("b.mp4", ("-coder", 0), "codec parameters of video"),
        ("b.mp4", ("-an",), "tracks"),
        ("b.mkv", (), "container"),
        ("b.png", ("-c:v", "png", "-frames:v", 1), "b.png is an image"),
    ],
)
def test_files_that_differ_are_refused(first, tmp_path, name, options, difference):
    with pytest.raises(l1stab.L1StabError, match=difference):
        l1stab.probe([first, clip(tmp_path / name, "-timecode", "01:00:00:06", *options)])


def test_a_chapter_is_neither_repeated_nor_replaced(first, tmp_path):
    with pytest.raises(l1stab.L1StabError, match="the same file"):
        l1stab.probe([first, first.parent / "." / first.name])
    (second := tmp_path / "second.mp4").write_bytes(first.read_bytes())
    with pytest.raises(l1stab.L1StabError, match="input"):
        l1stab.stabilize([first, second], second, overwrite=True)
