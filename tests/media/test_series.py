import struct
from pathlib import Path

import av
import cv2
import numpy as np
import pytest

from l1stab.media import counters, stills
from l1stab.media.stills import exif
from l1stab.media.video import side_data

PICTURE = cv2.resize(np.random.default_rng(0).integers(0, 255, (6, 8, 3), np.uint8), (64, 48))
THUMBNAIL = b"\xff\xd8the old picture\xff\xd9"
PROFILE = bytes(12) + b"mntrRGB XYZ " + bytes(range(256)) * 4
XMP = b'<x:xmpmeta><a tiff:Orientation="6" xmp:Rating="4"><xmp:Thumbnails>old</xmp:Thumbnails></a></x:xmpmeta>'
MAKE, EXIF, WIDTH = 0x10F, 0x8769, 0xA002


def segment(marker, contents):
    return struct.pack(">BBH", 0xFF, marker, len(contents) + 2) + contents


def photo(path, make, more=b""):
    """Write a JPEG as a camera on its side does, with big-endian EXIF and a thumbnail."""
    tags = b"MM\0*" + struct.pack(">IH", 8, 3) + struct.pack(">HHI4s", MAKE, 2, 4, make)
    tags += struct.pack(">HHIHH", exif.ORIENTATION, 3, 1, 6, 0) + struct.pack(">HHIII", EXIF, 4, 1, 50, 68)
    tags += struct.pack(">HHHIII", 1, WIDTH, 4, 1, 64, 0)
    tags += struct.pack(">HHHIIHHIII", 2, 0x201, 4, 1, 98, 0x202, 4, 1, len(THUMBNAIL), 0) + THUMBNAIL
    header = segment(0xE1, b"Exif\0\0" + tags) + segment(0xE1, b"http://ns.adobe.com/xap/1.0/\0" + XMP)
    header += segment(0xE2, b"ICC_PROFILE\0\1\1" + PROFILE + make)
    path.write_bytes(b"\xff\xd8" + header + more + cv2.imencode(".jpg", PICTURE)[1].tobytes()[2:])


@pytest.mark.parametrize("source", ["", "DSC%05d_v2.png"])
def test_gaps_keep_their_numbers_and_a_wrapped_counter_its_order(through, tmp_path, source):
    (tmp_path / "in").mkdir()
    shades = {9996: 40, 9999: 80, 1: 120, 3: 160}
    for number, shade in shades.items():
        cv2.imwrite(str(tmp_path / f"in/DSC{number:05}_v2.png"), np.full((48, 64), shade, np.uint8))
    through(tmp_path / "in" / source, "o%04d.png", "--crop", 0, "--fps", 1, "--start", 1)
    written = {int(path.stem[1:]): cv2.imread(str(path))[0, 0, 0] for path in tmp_path.glob("o*.png")}
    assert written == {9999: 80, 1: 120, 3: 160}


@pytest.mark.parametrize("numbers", [range(1, 10000), [1, 5000, 9999], [1, 2, 998, 999], [1, 2, 5000, 5001]])
def test_gaps_do_not_pass_for_a_wrap(numbers):
    assert counters.series_start([f"{number:04}" for number in numbers]) == 0


def test_numbers_that_do_not_give_the_order_are_not_kept():
    assert counters.frame_numbers([Path("0101_235959.jpg"), Path("0102_000001.jpg")]) is None


@pytest.mark.parametrize("extensions", [["jpg"], ["png", "tif", "jpg"]])
def test_each_image_keeps_its_metadata_with_size_and_orientation_corrected(through, tmp_path, extensions):
    makes = {1: b"One\0", 2: b"Two\0"}
    for number, make in makes.items():
        photo(tmp_path / f"in{number}.jpg", make)
    source = tmp_path / "in%d.jpg"
    for extension in extensions:
        source, warned = through(source, f"out%d.{extension}", "--crop", 0)
        assert not any(word in warned for word in ("left out", "ICC"))
        for number, make in makes.items():
            path = tmp_path / f"out{number}.{extension}"
            with av.open(str(path)) as container:
                frame = next(container.decode(video=0))
            assert (frame.width, frame.height, frame.rotation) == (48, 64, 0)
            assert side_data(frame)["ICC_PROFILE"] == PROFILE + make
            tags = exif.parse(stills.read(path).exif)
            assert (tags[MAKE].data, tags[EXIF][WIDTH].data) == (make, struct.pack("<H", 48))
            assert b'<a tiff:Orientation="1" xmp:Rating="4"></a>' in path.read_bytes()
            assert THUMBNAIL not in path.read_bytes()


@pytest.mark.parametrize(
    ("name", "lost"), [("o.mkv", "EXIF, XMP, comments"), ("o%d.bmp", "EXIF, XMP"), ("o%d.png", "comments")]
)
def test_metadata_that_has_no_place_is_named(through, tmp_path, name, lost):
    photo(tmp_path / "in1.jpg", b"One\0", segment(0xFE, b"A comment"))
    assert lost in through(tmp_path / "in%d.jpg", name, "--crop", 0)[1]


def test_damaged_exif_is_named_and_costs_nothing_else():
    image = cv2.imencode(".jpg", PICTURE)[1].tobytes()
    result, lost = stills.embed(stills.ImageMetadata(exif=b"MM\0*\0\0\1\0", xmp=XMP), image, "mjpeg", (64, 48), False)
    assert (lost, b"xmp:Rating" in result) == (["damaged EXIF"], True)
