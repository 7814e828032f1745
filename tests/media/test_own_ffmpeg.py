import av
import numpy as np
import pytest

from support import ffmpeg, frame_times

CLIP = ["-f", "lavfi", "-i", "testsrc2=s=64x48:d=0.4:r=30000/1001", "-f", "lavfi", "-i", "sine=d=0.4"]


@pytest.fixture(scope="module")
def broadcast(tmp_path_factory):
    return ffmpeg(*CLIP, "-c:v", "libx264", "-c:a", "aac", tmp_path_factory.mktemp("clips") / "in.ts")


@pytest.mark.parametrize(("source", "name"), [("in.mkv", "out.mkv"), ("in.mkv", "out.mp4"), ("in.mov", "out.mov")])
def test_track_titles_come_through(through, tmp_path, source, name):
    tags = ["-metadata:s:v", "title=Wide shot", "-metadata:s:a", "title=Café", "-metadata:s:v", "language=fra"]
    ffmpeg(*CLIP, "-c:a", "aac", *tags, tmp_path / source)
    result, _ = through(tmp_path / source, name, "--crop", 0, "--ffmpeg", "-c:v libx264")
    with av.open(str(result)) as container:
        written = [stream.metadata for stream in container.streams]
    assert [tags.get("title", tags.get("name")) for tags in written] == ["Wide shot", "Café"]
    assert written[0]["language"] in ("fra", "fre")


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("out.avi", "-c:v mpeg4"),
        ("out.mp4", "-vcodec mpeg4"),
        ("out.mov", "-c:v mpeg2video"),
        ("out.ts", ""),
        ("out.mxf", "-c:v mpeg2video"),
    ],
)
def test_mpeg_codecs_keep_time_from_a_90_khz_source(through, broadcast, name, options):
    result, warned = through(broadcast, name, "--crop", 0, "--ffmpeg", options)
    times = frame_times(result)
    assert len(times) == 12
    assert np.nanmedian(np.diff(times)) == pytest.approx(1001 / 30000, abs=1e-4)
    assert np.ptp(frame_times(result, "a:0")) == pytest.approx(0.4, abs=0.05)
    assert "times shift" not in warned


def test_pyav_is_given_no_descriptor(through, broadcast, monkeypatch):
    def watched(file, *arguments, open=av.open, **options):
        assert not str(file).startswith("pipe:")
        return open(file, *arguments, **options)

    monkeypatch.setattr(av, "open", watched)
    through(broadcast, "out.mkv", "--crop", 0, "--ffmpeg", "-c:v ffv1")


def test_a_service_name_that_keeps_its_name_is_not_said_to_be_converted(through, tmp_path):
    source = ffmpeg(*CLIP, "-metadata", "service_name=News", tmp_path / "in.ts")
    assert not through(source, "out.ts", "--crop", 0, "--ffmpeg", "-map_metadata -1 -c:v mpeg2video")[1]
