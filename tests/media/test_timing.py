from fractions import Fraction

import av
import numpy as np
import pytest

from l1stab.media.timecode import advance_timecode
from support import ffmpeg, frame_times, probe, psnr, read, streams

BEEP = ["-f", "lavfi", "-i", "aevalsrc=sin(4000*t)*between(t\\,0.5\\,0.6):d=2:s=48000"]
UNEVEN = [
    "-vf",
    "settb=1/600,setpts=N*20+45*gt(N\\,9)+mod(N\\,3)*4",
    "-fps_mode",
    "passthrough",
    "-enc_time_base:v",
    "1/600",
]
SOURCES = {
    "variable.mp4": lambda v: [*v, *BEEP, *UNEVEN],
    "variable.mkv": lambda v: [*v, *BEEP, *UNEVEN],
    "late-audio.mp4": lambda v: [*v, "-itsoffset", 0.85, *BEEP],
    "late-video.mkv": lambda v: ["-itsoffset", 0.85, *v, *BEEP, "-fps_mode", "passthrough"],
    "offset.ts": lambda v: [*v, *BEEP, "-output_ts_offset", 4000],
}
ENCODERS = {"own": ["--preset", "veryfast"], "ffmpeg": ["--ffmpeg", "-c:v libx264 -preset veryfast"]}


def beep_time(path):
    with av.open(str(path)) as container:
        for frame in container.decode(audio=0):
            samples = frame.to_ndarray()[0]
            if len(loud := np.flatnonzero(np.abs(samples) > (0.5 if samples.dtype.kind == "f" else 16000))):
                return frame.time + loud[0] / frame.sample_rate


def times(path):
    with av.open(str(path)) as container:
        return np.array([frame.time for frame in container.decode(video=0)])


@pytest.fixture(scope="module", params=SOURCES)
def source(request, shaky, tmp_path_factory):
    path = tmp_path_factory.mktemp("timing") / request.param
    return ffmpeg(*SOURCES[request.param](["-i", shaky]), "-preset", "veryfast", "-c:a", "aac", path)


@pytest.mark.parametrize("encoder", ENCODERS)
@pytest.mark.parametrize("output", ["out.mp4", "out.mkv", "out.ts"])
def test_every_frame_keeps_its_time_against_the_sound(through, source, output, encoder):
    result, _ = through(source, output, *ENCODERS[encoder])
    np.testing.assert_allclose(times(result) - beep_time(result), times(source) - beep_time(source), atol=2e-3)
    assert times(result)[0] < 3


@pytest.mark.parametrize("output", ["out.mp4", "out.mkv"])
def test_an_edit_list_hides_the_same_frames(through, shaky, tmp_path, output):
    whole = ffmpeg("-i", shaky, *BEEP, "-c:v", "copy", tmp_path / "whole.mp4")
    source = ffmpeg("-ss", 0.3, "-i", whole, "-c", "copy", tmp_path / "trimmed.mp4")
    result, warned = through(source, output)
    assert (len(frame_times(result)), warned) == (21, "")
    assert times(result)[0] < 0.05
    assert beep_time(result) - times(result)[0] == pytest.approx(0.2, abs=2e-3)


def test_an_avi_with_b_frames_comes_out_in_order_and_evenly(through, shaky, tmp_path):
    source = ffmpeg("-i", shaky, "-c:v", "libx264", "-bf", 3, tmp_path / "in.avi")
    result, _ = through(source, "out.mkv", "--crop", 0, "--lossless")
    np.testing.assert_array_equal(read(result), read(source))
    np.testing.assert_allclose(frame_times(result), np.arange(30) / 30, atol=1e-3)


@pytest.mark.parametrize("extension", ["mp4", "mkv", "ts"])
def test_a_start_and_an_end_cut_picture_and_sound_alike(through, shaky, tmp_path, extension):
    beep = [*BEEP[:-1], "aevalsrc=sin(4000*t)*between(t\\,4.5\\,4.6):d=6:s=48000"]
    source = ffmpeg(
        "-stream_loop",
        5,
        "-i",
        shaky,
        *beep,
        "-g",
        20,
        "-c:v",
        "libx264",
        "-preset",
        "veryfast",
        "-c:a",
        "aac",
        tmp_path / f"in.{extension}",
    )
    result, _ = through(source, "out.mov", "--start", "0:04.19", "--end", 4.79, "--crop", 0, "--lossless")
    with av.open(str(source)) as container:
        kept = np.flatnonzero(np.abs(times(source) - container.start_time / 1e6 - 4.49) < 0.3)
    assert psnr(read(result), np.array(read(source))[kept]) > 100
    assert times(result)[0] == 0
    assert beep_time(result) == pytest.approx(beep_time(source) - times(source)[kept[0]], abs=2e-3)
    assert float(probe(result)["format"]["duration"]) < 0.66


@pytest.mark.parametrize(
    "encode",
    [
        ["-c:v", "libx264", "-flags", "+ildct", "in.mts"],
        ["-s", "720x480", "-pix_fmt", "yuv411p", "-r", "30000/1001", "in.dv"],
    ],
)
def test_fields_become_frames_with_a_notice(through, shaky, tmp_path, encode):
    weave = "setpts=N/59.94/TB,scale=720:480,tinterlace=interleave_bottom,setfield=bff"
    source = ffmpeg("-i", shaky, "-frames:v", 5, "-vf", weave, "-r", "30000/1001", *encode[:-1], tmp_path / encode[-1])
    result, warned = through(source, "out.mp4", "--preset", "ultrafast")
    assert warned.count("deinterlaced") == 1
    np.testing.assert_allclose(np.diff(frame_times(result)), np.full(9, 1001 / 60000), atol=1e-4)
    assert streams(result, "video")[0]["field_order"] == "progressive"
    assert len(frame_times(through(source, "woven.mp4", "--no-deinterlace", "--preset", "ultrafast")[0])) == 5


@pytest.mark.parametrize(
    ("code", "frames", "rate", "expected"),
    [
        ("01:00:00:00", 26, Fraction(25), "01:00:01:01"),
        ("00:00:59;29", 1, Fraction(30000, 1001), "00:01:00;02"),
        ("00:09:59;29", 1, Fraction(30000, 1001), "00:10:00;00"),
        ("23:59:59:24", 1, Fraction(25), "00:00:00:00"),
    ],
)
def test_timecode_advances_with_a_start(code, frames, rate, expected):
    assert advance_timecode(code, frames / rate, rate, doubled=False) == expected


@pytest.mark.parametrize(("codec", "name"), [("libvorbis", "in.mkv"), ("aac", "in.avi")])
def test_sound_in_an_avi_lasts_as_long_as_it_did(through, tmp_path, codec, name):
    inputs = ["-f", "lavfi", "-i", "testsrc2=s=64x48:d=1", "-f", "lavfi", "-i", "sine=d=1"]
    result, _ = through(ffmpeg(*inputs, "-c:a", codec, tmp_path / name), "out.avi", "--crop", 0)
    assert 0.9 < frame_times(result, "a:0")[-1] < 1.1


@pytest.mark.parametrize("name", ["out.mov", "out.mp4", "out.mkv"])
def test_the_last_frame_ends_with_the_edit_list_as_in_a_live_photo(through, tmp_path, name):
    source = tmp_path / "live.mov"
    with av.open(str(source), "w") as container:
        stream = container.add_stream("libx264", 10, {"bf": "0"}, width=64, height=48)
        frames = [av.VideoFrame.from_ndarray(np.full((48, 64, 3), 9 * n, np.uint8), "rgb24") for n in range(12)]
        packets = [packet for frame in [*frames, None] for packet in stream.encode(frame)]
        packets[-1].duration = 10
        container.mux(packets)
    data = bytearray(source.read_bytes())
    for kind, offset in (b"elst", 12), (b"mvhd", 20), (b"tkhd", 24):  # Each states the length in milliseconds.
        place = data.index(kind) + offset
        assert int.from_bytes(data[place : place + 4]) == 2100
        data[place : place + 4] = (1200).to_bytes(4)
    source.write_bytes(data)
    result, _ = through(source, name, "--crop", 0)
    assert len(frame_times(result)) == 12
    assert float(probe(result)["format"]["duration"]) == pytest.approx(1.2, abs=0.01)
