import av
import numpy as np
import pytest

import l1stab
from l1stab.demo import Take
from support import colour_tags, ffmpeg, jitter, psnr, raw, read, streams, write

TAGS = (
    "pix_fmt",
    "width",
    "height",
    "color_range",
    "color_space",
    "color_transfer",
    "color_primaries",
    "chroma_location",
    "sample_aspect_ratio",
)
HLG = ["-colorspace", "bt2020nc", "-color_primaries", "bt2020", "-color_trc", "arib-std-b67", "-color_range", "tv"]
# Older versions of ffprobe show only the tags in each ProRes frame's own header.
PRORES_HLG = colour_tags(colorspace="bt2020nc", color_primaries="bt2020", color_trc="arib-std-b67", color_range="tv")
PRORES_HLG += ["-bsf:v", "prores_metadata=color_primaries=bt2020:color_trc=arib-std-b67:colorspace=bt2020nc"]


def tags(path):
    video = streams(path, "video")[0]
    return {tag: video.get(tag) for tag in TAGS}


@pytest.mark.parametrize(
    "format",
    [
        "yuv420p",
        "yuv411p",
        "yuv410p",
        "yuv422p10le",
        "yuv444p16le",
        "yuva420p",
        "gray",
        "gray16le",
        "ya8",
        "bgra",
        "gbrp12le",
    ],
)
def test_with_nothing_to_do_not_a_sample_changes(through, shaky, tmp_path, format):
    source = ffmpeg(
        "-i", shaky, "-frames:v", 3, "-vf", f"scale=161:91,format={format}", "-c:v", "ffv1", tmp_path / "in.mkv"
    )
    result, warned = through(source, "out.mkv", "--crop", 0)
    assert (tags(result), warned) == (tags(source), "")
    assert raw(result, "-f", "rawvideo") == raw(source, "-f", "rawvideo")


@pytest.mark.parametrize(
    ("encode", "name", "codec"),
    [
        (["-pix_fmt", "yuv420p10le", "-c:v", "libx265", *HLG, "-chroma_sample_location", "topleft"], "a.mp4", "hevc"),
        (["-pix_fmt", "yuvj420p", "-colorspace", "bt470bg"], "a.mp4", "h264"),
        (["-vf", "setsar=32/27", "-pix_fmt", "yuv422p"], "a.mkv", "h264"),
        (["-c:v", "prores_ks", "-profile:v", 1, *PRORES_HLG], "a.mov", "prores"),
        (["-c:v", "prores_ks", "-pix_fmt", "yuva444p10le", *PRORES_HLG], "a.mov", "prores"),
        (["-c:v", "libvpx-vp9", "-deadline", "realtime", "-vf", "scale=161:91,setsar=1"], "a.webm", "vp9"),
        (["-c:v", "png", "-pix_fmt", "rgba"], "a.mov", "png"),
    ],
)
def test_the_default_codec_is_the_sources_kind_and_keeps_every_tag(through, shaky, tmp_path, encode, name, codec):
    source = ffmpeg("-i", shaky, "-frames:v", 4, *encode, tmp_path / name)
    result, _ = through(source, f"out-{name}", "--crop", 0)
    assert streams(result, "video")[0]["codec_name"] == codec
    assert tags(result) == tags(source)
    assert psnr(read(result), read(source)) > 36


def test_tags_reach_the_users_ffmpeg(through, shaky, tmp_path):
    source = ffmpeg(
        "-i", shaky, "-frames:v", 4, "-pix_fmt", "yuv420p10le", "-vf", "setsar=4/3", *HLG, tmp_path / "in.mp4"
    )
    assert tags(through(source, "out.mp4", "--ffmpeg", "-c:v libx264")[0]) == tags(source)


@pytest.mark.parametrize(
    ("name", "codec"),
    [("a.mp4", "libx265"), ("a.mkv", "libx264"), ("a.mkv", "ffv1"), ("a.mov", "prores"), ("a.webm", "vp9")],
)
def test_hdr10_metadata_is_kept(through, shaky, tmp_path, name, codec):
    def light(path):
        with av.open(str(path)) as container:
            video = l1stab.media.video.describe_video(container.streams[0], next(container.decode(video=0)), 1, 1)
        return [*video.mastering_display, *video.light_level]

    hdr10 = "master-display=G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(10000000,50):max-cll=900,350"
    source = ffmpeg(
        "-i",
        shaky,
        "-frames:v",
        3,
        "-pix_fmt",
        "yuv420p10le",
        "-c:v",
        "libx265",
        "-x265-params",
        hdr10,
        tmp_path / "in.mp4",
    )
    result, warned = through(source, name, "--codec", codec)
    assert "HDR10" not in warned
    np.testing.assert_allclose(
        light(result), [0.68, 0.32, 0.265, 0.69, 0.15, 0.06, 0.3127, 0.329, 0.005, 1000, 900, 350], rtol=1e-4
    )


def test_dolby_vision_falls_back_with_a_notice(through, shaky, tmp_path):
    """A NAL unit of type 62 after each picture is what marks a stream as Dolby Vision."""
    plain = ffmpeg(
        "-i",
        shaky,
        "-frames:v",
        3,
        "-pix_fmt",
        "yuv420p10le",
        *HLG,
        "-c:v",
        "libx265",
        "-bf",
        0,
        tmp_path / "plain.hevc",
    )
    with av.open(str(plain)) as container:
        units = [
            bytes(packet) + b"\0\0\0\1\x7c\x01\x19\x04\x09\x08\x40\x61\x36\x50\x80"
            for packet in container.demux()
            if packet.size
        ]
    (tmp_path / "dovi.hevc").write_bytes(b"".join(units))
    result, warned = through(tmp_path / "dovi.hevc", "out.mp4")
    assert "base layer" in warned
    assert tags(result) == tags(plain)


@pytest.mark.parametrize("output", ["out.mov", "out.mkv"])
@pytest.mark.parametrize(("degrees", "mirrored"), [(90, False), (180, False), (270, True), (0, True)])
def test_turned_and_mirrored_clips_are_shown_the_same_way(through, shaky, tmp_path, degrees, mirrored, output):
    def shown(path):
        """The frames as FFmpeg itself turns them by the display matrix."""
        return np.frombuffer(raw(path, "-frames:v", "9", "-pix_fmt", "yuv444p", "-f", "rawvideo"), np.uint8).reshape(
            9, 3, *shape
        )

    shape = (320, 180) if degrees % 180 else (180, 320)
    with av.open(str(shaky)) as original, av.open(str(tmp_path / "in.mp4"), "w") as turned:
        stream = turned.add_stream_from_template(original.streams[0])
        stream.set_display_rotation(degrees, hflip=mirrored)
        for packet in original.demux():
            if packet.size:
                packet.stream = stream
                turned.mux(packet)
    upright = ffmpeg("-i", tmp_path / "in.mp4", "-c:v", "ffv1", "-pix_fmt", "yuv444p", tmp_path / "upright.mkv")
    ours, expected = (
        shown(through(s, name, "--lossless", "--lock")[0])
        for s, name in [(tmp_path / "in.mp4", output), (upright, "expected.mkv")]
    )
    assert psnr(ours, expected) > 36
    assert l1stab.probe(tmp_path / "in.mp4").size == shape[::-1]


def test_black_bars_stay_put_and_do_not_count_as_picture(through, shaky, tmp_path):
    source = ffmpeg("-i", shaky, "-vf", "pad=360:240:20:30", "-crf", 20, tmp_path / "bars.mp4")
    left, top, width, height = l1stab.analyze(source).areas[0]
    assert (left, top, width, height) == (20, 30, 320, 180)
    before, after = np.array(read(source)), np.array(read(through(source, "out.mkv", "--lossless", "--lock")[0]))
    inside = np.zeros((240, 360), bool)
    inside[30:210, 20:340] = True
    np.testing.assert_array_equal(after[:, ~inside], before[:, ~inside])
    assert min(after[:, [30, 209], 20:340].mean(axis=2).min(), after[:, 30:210, [20, 339]].mean(axis=1).min()) > 60
    assert jitter(after[:, 30:210, 20:340]) < 0.05


def test_a_dark_scene_has_no_bars(tmp_path):
    night = [np.where(p[..., :1] > 205, p, 0) for p in Take(size=(320, 180), frames=20).pictures()]
    assert l1stab.analyze(write(tmp_path / "night.mp4", night)).areas.tolist() == [[0, 0, 320, 180]]


@pytest.mark.parametrize(
    ("extension", "format"),
    [("png", "rgba64be"), ("tif", "rgb24"), ("dpx", "gbrp10le"), ("exr", "gbrpf32le"), ("png", "gray")],
)
def test_images_in_and_out_keep_their_numbers_and_samples(through, shaky, tmp_path, extension, format):
    (tmp_path / "in").mkdir()
    ffmpeg("-i", shaky, "-frames:v", 3, "-pix_fmt", format, "-start_number", 99, tmp_path / f"in/a%d.{extension}")
    through(tmp_path / "in", f"b%04d.{extension}", "--crop", 0)
    for number in 99, 100, 101:
        first, second = tmp_path / f"in/a{number}.{extension}", tmp_path / f"b{number:04}.{extension}"
        assert tags(second)["pix_fmt"] == format
        assert raw(second, "-f", "rawvideo") == raw(first, "-f", "rawvideo")


def test_video_to_images_and_back_keeps_its_colours(through, shaky, tmp_path):
    source = ffmpeg(
        "-i",
        shaky,
        "-frames:v",
        5,
        "-vf",
        "scale=out_color_matrix=bt709",
        "-colorspace",
        "bt709",
        "-crf",
        5,
        tmp_path / "in.mp4",
    )
    through(source, "f%02d.png", "--crop", 0)
    through(source, "f%02d.jpg", "--crop", 0)
    video, _ = through(tmp_path / "f%02d.png", "out.mp4", "--crop", 0, "--fps", 29.97, "--codec", "libx264")
    assert streams(video, "video")[0]["avg_frame_rate"] == "30000/1001"

    def first_frame(path):
        options = "-frames:v 1 -sws_flags accurate_rnd+full_chroma_int -pix_fmt rgb24 -f rawvideo"
        return np.frombuffer(raw(path, *options.split()), np.uint8)

    expected = first_frame(source)
    for path in tmp_path / "f01.png", tmp_path / "f01.jpg", video:
        assert psnr(first_frame(path), expected) > 35, path


def test_what_a_forced_codec_cannot_hold_is_named(through, shaky, tmp_path):
    source = ffmpeg("-i", shaky, "-frames:v", 3, "-pix_fmt", "yuva444p16le", "-c:v", "ffv1", tmp_path / "in.mkv")
    assert "loses alpha and bit depth" in through(source, "out.mp4", "--codec", "libx264")[1]


@pytest.mark.parametrize("name", ["a.avi", "a.mpg", "a.mxf", "a.flv", "a.nut", "a.y4m", "a.m2ts", "a.webm"])
def test_every_other_container_works(through, shaky, tmp_path, name):
    source = ffmpeg("-i", shaky, "-f", "lavfi", "-i", "sine=r=48000", "-t", 0.4, tmp_path / "in.mp4")
    result, _ = through(source, name, "--crop", 0)
    assert psnr(read(result), read(source)) > 35
    assert len(streams(result, "audio")) == (name != "a.y4m")
