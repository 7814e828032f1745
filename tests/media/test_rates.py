from fractions import Fraction

import av
import numpy as np
import pytest

import l1stab
from support import ffmpeg, frame_times, streams

FRAMES = 30
EVEN = np.arange(FRAMES) / 30
JITTERY = EVEN + np.random.default_rng(0).uniform(0, 0.008, FRAMES) * (np.arange(FRAMES) % (FRAMES - 1) > 0)
SLOWING = np.cumsum([0] + [1 / 30] * 15 + [1 / 15] * 14)


def recorded(path, seconds, stated_rate=1000):
    """Write a clip as a browser records one, with times in milliseconds and a wrong rate in its header."""
    with av.open(str(path), "w") as container:
        stream = container.add_stream("libvpx" if path.suffix == ".webm" else "flv", stated_rate)
        context = stream.codec_context
        context.width, context.height, context.time_base = 64, 48, Fraction(1, 1000)
        for time in seconds:
            frame = av.VideoFrame.from_ndarray(np.full((72, 64), 128, np.uint8), "yuv420p")
            frame.pts, frame.time_base = round(1000 * time), context.time_base
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


@pytest.mark.parametrize(
    ("name", "seconds", "stated", "rate"),
    [
        ("a.webm", JITTERY, 1000, 30),
        ("a.webm", EVEN, 60, 30),
        ("a.webm", EVEN / 2, 25, 60),
        ("a.flv", EVEN * 1.001, 600, Fraction(30000, 1001)),
    ],
)
def test_the_rate_is_that_of_the_timestamps(tmp_path, name, seconds, stated, rate):
    assert l1stab.probe(recorded(tmp_path / name, seconds, stated)).rate == rate


@pytest.mark.parametrize("output", ["a.y4m", "a.mxf", "a.avi", "a.mpg"])
@pytest.mark.parametrize("seconds", [JITTERY, SLOWING], ids=["jittery", "slowing"])
def test_a_fixed_rate_output_lasts_as_long_as_its_source(through, tmp_path, output, seconds):
    result, warned = through(recorded(tmp_path / "in.webm", seconds), output, "--crop", 0)
    times = frame_times(result)
    assert len(times) == FRAMES
    assert Fraction(streams(result, "video")[0]["r_frame_rate"]) <= 30
    if output != "a.mpg":  # MPEG program streams give a timestamp to only some of such small frames.
        assert times[-1] - times[0] == pytest.approx(seconds[-1], abs=0.04)
    if seconds is JITTERY:
        assert "times shift" not in warned


def test_the_last_frame_of_a_browser_recording_is_shown_as_long_as_the_rest(through, tmp_path):
    result, warned = through(recorded(tmp_path / "in.webm", JITTERY), "out.mp4", "--crop", 0)
    assert float(streams(result, "video")[0]["duration"]) == pytest.approx(1, abs=0.005)
    assert warned == ""


@pytest.mark.parametrize("output", ["a.mxf", "a.mpg"])
def test_a_rate_that_television_does_not_use_is_not_refused(through, tmp_path, output):
    inputs = ["-f", "lavfi", "-i", "testsrc2=s=64x48:r=100/7", "-f", "lavfi", "-i", "sine=r=48000"]
    result, _ = through(ffmpeg(*inputs, "-t", 0.7, tmp_path / "in.mp4"), output, "--crop", 0)
    assert len(frame_times(result)) == 10
