"""Which track, which part of its picture and which eye are taken as the video."""

import struct

import numpy as np
import pytest

import l1stab
from support import ffmpeg, raw, streams

MOVING = ["-f", "lavfi", "-i", "testsrc2=s=64x48:d=0.2"]


def box(kind, *content):
    body = b"".join(content)
    return struct.pack(">I4s", 8 + len(body), kind) + body


def add_to_sample_entry(path, boxes):
    """Append boxes to the sample description. The movie box must follow the samples, so that they do not move."""
    data = bytearray(path.read_bytes())
    at = data.rindex(b"moov")
    starts = []
    for kind in b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd":
        at = data.index(kind, at)
        starts.append(at - 4)
    entry = starts[-1] + 16
    end = entry + int.from_bytes(data[entry : entry + 4])
    for start in [*starts, entry]:
        data[start : start + 4] = (int.from_bytes(data[start : start + 4]) + len(boxes)).to_bytes(4)
    data[end:end] = boxes
    path.write_bytes(data)
    return path


def with_aperture(path, left, top, width, height):
    across, down = 2 * left + width - 64, 2 * top + height - 48  # This is the centre's offset, in half pixels.
    return add_to_sample_entry(path, box(b"clap", struct.pack(">8i", width, 1, height, 1, across, 2, down, 2)))


def luma(path, width, height):
    samples = raw(path, "-vf", "extractplanes=y", "-f", "rawvideo")
    return np.frombuffer(samples, np.uint8).reshape(-1, height, width)


@pytest.mark.parametrize("name", ["in.mp4", "in.mkv"])
@pytest.mark.parametrize("moving_is_default", ["default", "0"])
def test_of_a_motion_photos_tracks_the_moving_one_is_taken(tmp_path, name, moving_is_default):
    still = ["-f", "lavfi", "-i", "testsrc2=s=128x96:d=0.04"]
    flags = ["-disposition:v:0", "default", "-disposition:v:1", moving_is_default]
    assert l1stab.probe(ffmpeg(*still, *MOVING, "-map", 0, "-map", 1, *flags, tmp_path / name)).size == (64, 48)


@pytest.mark.parametrize(("left", "top"), [(2, 12), (5, 3)])
def test_the_output_is_the_clean_aperture(through, tmp_path, left, top):
    source = ffmpeg(*MOVING, "-vf", "setsar=4/3", tmp_path / "in.mov")
    whole = luma(source, 64, 48)
    result, warned = through(with_aperture(source, left, top, 48, 32), "out.mov", "--crop", 0, "--lossless")
    np.testing.assert_array_equal(luma(result, 48, 32), whole[:, top : top + 32, left : left + 48])
    assert streams(result, "video")[0]["sample_aspect_ratio"] == "4:3"
    assert "48x32" in warned


def test_a_pixel_shape_that_ffv1_would_leave_out_is_kept_or_named(through, tmp_path):
    source = ffmpeg(*MOVING, "-vf", "setsar=4/3", "-c:v", "ffv1", tmp_path / "in.mkv")
    result, warned = through(source, "kept.mkv", "--crop", 0)
    assert (streams(result, "video")[0]["sample_aspect_ratio"], warned) == ("4:3", "")
    np.testing.assert_array_equal(luma(result, 64, 48), luma(source, 64, 48))
    assert "pixel shape" in through(source, "out.mkv", "--crop", 0, "--codec", "ffv1")[1]


def test_colour_stays_in_place_when_an_aperture_begins_between_chroma_samples(through, tmp_path):
    ramps = "nullsrc=s=64x48:d=0.08,geq=lum=128:cb=16+6*X:cr=16+8*Y"
    source = with_aperture(ffmpeg("-f", "lavfi", "-i", ramps, "-qp", 0, tmp_path / "in.mov"), 5, 3, 48, 32)
    result, _ = through(source, "out.mkv", "--crop", 0, "--lossless")
    blue, red = np.frombuffer(raw(result, "-frames:v", "1", "-f", "rawvideo"), np.uint8)[48 * 32 :].reshape(2, 16, 24)
    assert (blue[8, 8], red[8, 8]) == (16 + 6 * (8 + 5 / 2), 16 + 8 * (8 + 3 / 2))


def test_the_output_is_what_matroskas_crop_leaves(through, tmp_path):
    """The crop overwrites the display size and colour elements, so that no element's length changes."""
    source = ffmpeg(*MOVING, "-color_range", "tv", "-write_crc32", 0, tmp_path / "in.mkv")
    whole = luma(source, 64, 48)
    data = bytearray(source.read_bytes())
    size = data.index(b"\xb0\x81\x40\xba\x81\x30")
    room = int.from_bytes(data[size - 7 : size]) if data[size - 8] == 1 else data[size - 1] - 0x80
    crop = b"\x54\xcc\x81\x10" + b"\x54\xbb\x81\x08"  # This crops 16 pixels at the left and 8 at the top.
    spare = room - 6 - len(crop) - 2
    data[size + 6 : size + room] = crop + bytes([0xEC, 0x80 + spare]) + bytes(spare)
    source.write_bytes(data)
    result, _ = through(source, "out.mov", "--crop", 0, "--lossless")
    np.testing.assert_array_equal(luma(result, 48, 40), whole[:, 8:, 16:])
    assert streams(result, "video")[0].get("sample_aspect_ratio", "1:1") == "1:1"


def test_spatial_video_is_said_to_lose_an_eye_and_nothing_else(through, tmp_path):
    """The source has only the boxes by which an iPhone marks MV-HEVC, since no encoder here writes a second layer."""
    source = ffmpeg(*MOVING, "-c:v", "libx265", "-x265-params", "log-level=none", "-tag:v", "hvc1", tmp_path / "in.mov")
    filler = bytes([0x4C, 0x09, 0xFF, 0xFF, 0x80])  # This is a NAL unit of the second layer.
    layers = box(b"lhvC", bytes([1, 0xF0, 0, 0xFC, 0xCF, 1, 0xA6, 0, 1, 0, len(filler)]), filler)
    both_eyes = box(b"eyes", box(b"stri", bytes(4), b"\3"))
    flat = box(b"proj", box(b"prji", bytes(4), b"rect"))
    _, warned = through(add_to_sample_entry(source, layers + box(b"vexu", both_eyes, flat)), "out.mov", "--crop", 0)
    assert "one eye" in warned
    assert "360" not in warned
    assert "one picture" not in warned


def test_a_motion_of_the_whole_picture_still_renders(through, cli, tmp_path):
    source = with_aperture(ffmpeg(*MOVING, tmp_path / "in.mov"), 8, 8, 48, 32)
    assert not cli("analyze", source, "-o", tmp_path / "motion", "--no-aperture").status
    result, warned = through(source, "out.mkv", "--motion", tmp_path / "motion")
    assert streams(result, "video")[0]["width"] == 64
    assert "margins" in warned
