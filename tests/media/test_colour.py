import re

import cv2
import numpy as np
import pytest

from support import colour_tags, ffmpeg, streams

PAINT = np.array([40, 200, 60])  # Red, green and blue. The matrices differ most for green.
# The weights of red and blue.
LUMA_WEIGHTS = {"bt709": (0.2126, 0.0722), "smpte170m": (0.299, 0.114), "bt2020nc": (0.2627, 0.0593)}
HLG = colour_tags(colorspace="bt2020nc", color_primaries="bt2020", color_trc="arib-std-b67")
BARS = ["-f", "lavfi", "-i", "testsrc2=s=64x48:d=0.08"]


def painted(path, matrix, size, *tags, full=False):
    """A clip of one flat frame, whose samples are calculated here rather than by FFmpeg's scaler."""
    red_weight, blue_weight = LUMA_WEIGHTS[matrix]
    red, _, blue = shares = PAINT / 255
    luma = shares @ [red_weight, 1 - red_weight - blue_weight, blue_weight]
    chroma = np.array([(blue - luma) / (1 - blue_weight), (red - luma) / (1 - red_weight)]) / 2
    samples = [255 * luma, *(128 + 255 * chroma)] if full else [16 + 219 * luma, *(128 + 224 * chroma)]
    area = size[0] * size[1]
    raw = path.with_suffix(".yuv")
    np.repeat(np.rint(samples).astype(np.uint8), [area, area // 4, area // 4]).tofile(raw)
    return ffmpeg("-s", "{}x{}".format(*size), "-i", raw, "-c:v", "ffv1", *tags, path)


def assert_painted(path):
    np.testing.assert_allclose(cv2.imread(str(path))[8, 8, ::-1], PAINT, atol=3)


@pytest.mark.parametrize(
    ("matrix", "levels"), [("bt709", "tv"), ("bt709", "pc"), ("bt2020nc", "tv"), ("smpte170m", "tv")]
)
@pytest.mark.parametrize("extension", ["jpg", "tif"])
def test_images_show_the_colours_of_any_matrix_and_range(through, tmp_path, matrix, levels, extension):
    tags = colour_tags(colorspace=matrix, color_range=levels)
    through(painted(tmp_path / "in.mkv", matrix, (64, 48), *tags, full=levels == "pc"), f"%d.{extension}", "--crop", 0)
    assert_painted(tmp_path / f"1.{extension}")


@pytest.mark.parametrize(("size", "matrix"), [((1280, 32), "bt709"), ((720, 32), "smpte170m")])
@pytest.mark.parametrize("extension", ["png", "jpg"])
def test_untagged_video_has_the_matrix_that_players_assume(through, tmp_path, size, matrix, extension):
    through(painted(tmp_path / "in.mkv", matrix, size), f"%d.{extension}", "--crop", 0)
    assert_painted(tmp_path / f"1.{extension}")


@pytest.mark.parametrize("extension", ["png", "jpg"])
def test_limited_grey_is_stretched_for_images(through, tmp_path, extension):
    raw = tmp_path / "grey.yuv"
    raw.write_bytes(bytes([235]) * 64 * 48)
    grey = ["-s", "64x48", "-pix_fmt", "gray", "-i", raw, *colour_tags(color_range="tv")]
    through(ffmpeg(*grey, "-c:v", "ffv1", tmp_path / "in.mkv"), f"%d.{extension}", "--crop", 0)
    assert cv2.imread(str(tmp_path / f"1.{extension}")).min() >= 254


@pytest.mark.parametrize(
    ("codec", "name", "output", "unknown"),
    [("prores_ks", "a.mov", "b.mov", 2), ("prores_ks", "a.mkv", "b.mp4", 0), ("libx264", "a.mp4", "b.mkv", 2)],
)
def test_tags_held_only_by_the_container_are_kept(through, tmp_path, codec, name, output, unknown):
    untagged = ffmpeg(*BARS, "-c:v", codec, tmp_path / "untagged.mov")
    source = ffmpeg("-i", untagged, "-c", "copy", *HLG[2:], tmp_path / name)
    # In a ProRes frame's header, the three colour tags follow the size and two more bytes.
    prores_header = re.compile(rb"(\0\x40\0\x30..)\x02\x02\x02", re.DOTALL)
    source.write_bytes(prores_header.sub(lambda found: found[1] + bytes([unknown] * 3), source.read_bytes()))
    result, warned = through(source, output, "--crop", 0)
    video = streams(result, "video")[0]
    tags = [video.get(tag) for tag in ("color_space", "color_primaries", "color_transfer")]
    assert tags == HLG[3::2]
    assert all("take only 4:2:0" in line for line in warned.splitlines())


@pytest.mark.parametrize("output", ["a.y4m", "%d.jpg"])
def test_hdr_tags_that_have_no_place_are_named(through, tmp_path, output):
    assert "HLG transfer" in through(ffmpeg(*BARS, *HLG, tmp_path / "in.mp4"), output, "--crop", 0)[1]
