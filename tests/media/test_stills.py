"""What TIFF and EXR files hold besides one picture is kept or named in a warning, or else the file is refused."""

import struct

import cv2
import numpy as np
import pytest

from l1stab.media.stills import exif
from support import ffmpeg

WIDTH, HEIGHT = 64, 48
PICTURES = ["-f", "lavfi", "-i", f"testsrc2=s={WIDTH}x{HEIGHT}:d=0.08"]
EXTRA_SAMPLES, IPTC = 0x152, 0x83BB
CAPTION = b"\x1c\x02\x78\x00\x07Harbour"


def big_endian_tiff(path):
    """Write premultiplied RGBA with an IPTC caption, whose bytes are declared to be LONGs as Photoshop does."""
    samples = np.full((HEIGHT, WIDTH, 4), (40, 60, 80, 128), np.uint8).tobytes()
    depths = struct.pack(">4H", 8, 8, 8, 8)
    caption_start, samples_start = 8 + len(depths), 8 + len(depths) + len(CAPTION)
    shorts = {0x100: WIDTH, 0x101: HEIGHT, 0x103: 1, 0x106: 2, 0x115: 4, 0x116: HEIGHT, EXTRA_SAMPLES: 1}
    entries = [(tag, 3, 1, value << 16) for tag, value in shorts.items()]
    entries += [(0x102, 3, 4, 8), (0x111, 4, 1, samples_start), (0x117, 4, 1, len(samples))]
    entries += [(IPTC, 4, len(CAPTION) // 4, caption_start)]
    directory = struct.pack(">H", len(entries)) + b"".join(struct.pack(">HHII", *entry) for entry in sorted(entries))
    header = b"MM\0*" + struct.pack(">I", samples_start + len(samples))
    path.write_bytes(header + depths + CAPTION + samples + directory + bytes(4))


def exr(path, channels, **more):
    """Write an uncompressed file of half floats. Each further attribute is a pair of a type and a value."""
    window = ("box2i", struct.pack("<4i", 0, 0, WIDTH - 1, HEIGHT - 1))
    listed = b"".join(name.encode() + b"\0" + struct.pack("<4i", 1, 0, 1, 1) for name in sorted(channels)) + b"\0"
    attributes = {"channels": ("chlist", listed), "compression": ("compression", b"\0"), "dataWindow": window}
    attributes |= {"displayWindow": window, "lineOrder": ("lineOrder", b"\0"), **more}
    header = b"v/1\x01\2\0\0\0"
    for name, (kind, value) in attributes.items():
        header += f"{name}\0{kind}\0".encode() + struct.pack("<I", len(value)) + value
    row = np.full(WIDTH * len(channels), 0.5, "<f2").tobytes()
    starts = len(header) + 1 + 8 * HEIGHT + (8 + len(row)) * np.arange(HEIGHT)
    rows = b"".join(struct.pack("<2i", y, len(row)) + row for y in range(HEIGHT))
    path.write_bytes(header + b"\0" + starts.astype("<u8").tobytes() + rows)


@pytest.mark.parametrize("source", ["stack1.tif", "stack%d.tif"])
def test_a_tiff_with_several_pages_is_refused(cli, tmp_path, source):
    for number in 1, 2:
        cv2.imwritemulti(str(tmp_path / f"stack{number}.tif"), [np.full((HEIGHT, WIDTH), 90, np.uint8)] * 6)
    result = cli("stabilize", tmp_path / source, "-o", tmp_path / "out.mkv")
    assert (result.status, result.err.count("\n")) == (1, 1)
    assert "has 6 pages" in result.err


def test_an_animation_in_a_series_is_refused(cli, tmp_path):
    ffmpeg(*PICTURES, tmp_path / "in%d.png")
    ffmpeg(*PICTURES, "-f", "apng", tmp_path / "in3.png")
    assert "in3.png is an animation" in cli("stabilize", tmp_path / "in%d.png", "-o", tmp_path / "out.mkv").err


def test_a_tiff_keeps_its_kind_of_alpha_and_its_caption(through, tmp_path):
    big_endian_tiff(tmp_path / "in1.tif")
    _, warned = through(tmp_path / "in%d.tif", "out%d.tif", "--crop", 0)
    tags = exif.parse((tmp_path / "out1.tif").read_bytes())
    assert tags[EXTRA_SAMPLES].data == b"\1\0"
    assert CAPTION in (tmp_path / "out1.tif").read_bytes()
    assert "alpha" not in warned


@pytest.mark.parametrize("name", ["out%d.png", "out.mkv"])
def test_premultiplied_alpha_is_named_where_it_cannot_be_labelled(through, tmp_path, name):
    big_endian_tiff(tmp_path / "in1.tif")
    assert "alpha stays premultiplied" in through(tmp_path / "in%d.tif", name, "--crop", 0)[1]


@pytest.mark.parametrize("name", ["out%d.exr", "out.mkv"])
def test_what_an_exr_loses_is_named(through, tmp_path, name):
    aces = struct.pack("<8f", 0.7347, 0.2653, 0, 1, 0.0001, -0.077, 0.32168, 0.33767)
    exr(tmp_path / "in1.exr", "RGBZ", chromaticities=("chromaticities", aces))
    warned = through(tmp_path / "in%d.exr", name, "--crop", 0)[1]
    assert "chromaticities" in warned
    assert "the channels Z" in warned


def test_a_plain_exr_loses_nothing(through, tmp_path):
    exr(tmp_path / "in1.exr", "RGBA")
    assert "left out" not in through(tmp_path / "in%d.exr", "out%d.exr", "--crop", 0)[1]
