"""An MP4 has to play on phones and in browsers, whatever it was made from."""

import av
import numpy as np
import pytest

import browser
from support import ffmpeg, raw, streams

PICTURES = ["-f", "lavfi", "-i", "testsrc2=s=96x64:d=0.2"]
SOURCES = {
    "jpeg%d.jpg": ["-pix_fmt", "yuvj444p"],
    "png%d.png": [],
    "animation.gif": [],
    "mjpeg.avi": ["-c:v", "mjpeg", "-pix_fmt", "yuvj422p"],
    "camcorder.dv": ["-s", "720x480", "-r", "30000/1001", "-pix_fmt", "yuv411p"],
    "prores.mov": ["-c:v", "prores", "-pix_fmt", "yuv422p10le"],
}


def written(path):
    (stream,) = streams(path, "video")
    return stream["codec_name"], stream["pix_fmt"].replace("yuvj", "yuv")


@pytest.mark.parametrize("options", [[], ["--codec", "libx264"]])
@pytest.mark.parametrize("name", SOURCES)
def test_an_mp4_is_420_and_says_so(through, tmp_path, name, options):
    source = ffmpeg(*PICTURES, *SOURCES[name], tmp_path / name)
    result, warned = through(source, "out.mp4", "--crop", 0, *options)
    assert written(result) == ("h264", "yuv420p")
    assert "take only 4:2:0" in warned


def test_more_chroma_stays_where_the_user_has_it_or_asks_for_it(through, tmp_path):
    camera = ffmpeg(*PICTURES, "-pix_fmt", "yuv422p", tmp_path / "camera.mp4")
    master = ffmpeg(*PICTURES, *SOURCES["prores.mov"], tmp_path / "master.mov")
    for name, source, options, expected in [
        ("a.mp4", camera, [], "yuv422p"),
        ("b.mp4", camera, ["--pix-fmt", "yuv420p"], "yuv420p"),
        ("c.mp4", master, ["--lossless"], "yuv422p10le"),
        ("d.mp4", master, ["--pix-fmt", "yuv444p"], "yuv444p"),
        ("e.mkv", master, [], "yuv422p10le"),
    ]:
        result, warned = through(source, name, "--crop", 0, *options)
        assert written(result)[1] == expected
        assert "4:2:0" not in warned


@pytest.mark.parametrize(
    ("options", "words"),
    [("--pix-fmt yuv421p", "There is no pixel format"), ("--pix-fmt rgba --codec libx264", "cannot encode rgba")],
)
def test_an_impossible_pixel_format_is_refused_before_the_analysis(cli, shaky, tmp_path, options, words):
    result = cli("stabilize", shaky, "-o", tmp_path / "out.mp4", *options.split())
    assert (result.status, result.err.count("\n")) == (2, 1)
    assert words in result.err


def test_chromium_plays_picture_and_sound(through, tmp_path):
    clip = ["-f", "lavfi", "-i", "testsrc2=s=96x64:d=2", "-f", "lavfi", "-i", "sine=d=2:r=48000"]
    sources = {
        "prores.mov": ffmpeg(*clip, "-c:v", "prores", "-c:a", "pcm_s24le", tmp_path / "prores.mov"),
        "mjpeg.avi": ffmpeg(*clip, "-c:v", "mjpeg", "-c:a", "pcm_s16le", tmp_path / "mjpeg.avi"),
        # Sony's cameras write QuickTime's kind of PCM into an MP4.
        "sony.mp4": ffmpeg(*clip, "-c:a", "pcm_s16be", "-f", "mov", "-brand", "XAVC", tmp_path / "sony.mp4"),
    }
    results = {name: through(source, f"from-{name}.mp4", "--crop", 0)[0] for name, source in sources.items()}
    for name, played in zip(sources, browser.play(tmp_path, [r.name for r in results.values()]).values(), strict=True):
        assert played["error"] is None, name
        assert played["frames"] >= 45, name
        assert played["peak"] == pytest.approx(1 / 8, rel=0.2), name
        assert raw(results[name], "-vn", "-f", "s32le") == raw(sources[name], "-vn", "-f", "s32le")


def test_the_bit_rate_stays_within_the_declared_level(through, tmp_path):
    noise = "nullsrc=s=640x360:d=1:r=30,geq=random(1)*255:128:128"
    source = ffmpeg("-f", "lavfi", "-i", noise, "-c:v", "mjpeg", "-q:v", 2, tmp_path / "noise.avi")
    result, _ = through(source, "out.mp4", "--crop", 0)
    # These are the High profile's bit rates and buffer sizes, in megabits, from Table A-1 of H.264.
    limits = {30: (12.5, 12.5), 31: (17.5, 17.5), 32: (25, 25), 40: (25, 31.25), 41: (62.5, 78.125), 42: (62.5, 78.125)}
    rate, buffer = limits[streams(result, "video")[0]["level"]]
    with av.open(str(result)) as container:
        megabits = np.array([packet.size for packet in container.demux()]) * 8e-6
    assert megabits.sum() > 25  # That is too much for the level that this size would have.
    assert (np.cumsum(megabits) <= buffer + rate * np.arange(len(megabits)) / 30).all()
