import struct
from pathlib import Path

import av
import cv2
import numpy as np
import pytest

from l1stab.errors import L1StabError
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


PHOTOSHOP = b"Photoshop 3.0\0"


def resource(number, data, name=b""):
    """One of Photoshop's image resources. Its name and its data are each padded to an even size."""
    padded_name = bytes([len(name)]) + name + bytes((len(name) + 1) % 2)
    return b"8BIM" + struct.pack(">H", number) + padded_name + len(data).to_bytes(4) + data + bytes(len(data) % 2)


def photoshop_segments(resources):
    """Resources that do not fit in one APP13 segment continue in the next, wherever the cut falls."""
    room = 65533 - len(PHOTOSHOP)
    return b"".join(segment(0xED, PHOTOSHOP + resources[at : at + room]) for at in range(0, len(resources), room))


IPTC = resource(0x404, b"\x1c\x02\x78\x00\x08Harbours", name=b"IPTC")  # This is a caption, with an odd size.


@pytest.mark.parametrize(
    ("other_bytes", "thumbnail_bytes"),
    [(3, 1), (3, 70_000), (65_500, 1), (70_000, 1)],
    ids=["one segment", "cut in the thumbnail", "cut in its header", "cut before it"],
)
def test_a_jpeg_keeps_its_iptc_and_loses_photoshops_thumbnail(through, tmp_path, other_bytes, thumbnail_bytes):
    other, thumbnail = resource(0x7D0, b"p" * other_bytes), resource(0x40C, b"t" * thumbnail_bytes + THUMBNAIL)
    photo(tmp_path / "in1.jpg", b"One\0", photoshop_segments(other + thumbnail + IPTC))
    _, warned = through(tmp_path / "in%d.jpg", "out%d.jpg", "--crop", 0)
    data = (tmp_path / "out1.jpg").read_bytes()
    assert photoshop_segments(other + IPTC) in data
    assert THUMBNAIL not in data
    assert "left out" not in warned
    assert cv2.imread(str(tmp_path / "out1.jpg")).shape == (64, 48, 3)


@pytest.mark.parametrize("name", ["out%d.png", "out.mkv"])
def test_iptc_is_named_where_it_has_no_place(through, tmp_path, name):
    photo(tmp_path / "in1.jpg", b"One\0", photoshop_segments(IPTC))
    assert "IPTC" in through(tmp_path / "in%d.jpg", name, "--crop", 0)[1]


def test_a_damaged_or_missing_images_metadata_is_named(tmp_path):
    path = tmp_path / "in.jpg"
    with pytest.raises(L1StabError, match="Cannot read"):
        stills.read(path)
    assert stills.page_count(path) == 1
    path.write_bytes(b"\xff\xd8" + segment(0xFE, b"The file ends before its picture."))
    assert stills.read(path).lost == ["damaged metadata"]


def test_a_colour_profile_is_not_put_into_a_grey_image():
    image = cv2.imencode(".jpg", PICTURE[..., 0])[1].tobytes()
    result, lost = stills.embed(stills.ImageMetadata(icc=PROFILE), image, "mjpeg", (64, 48), grey=True)
    assert (result, lost) == (image, ["an ICC profile for another colour model"])


def test_a_profile_is_kept_without_a_warning_at_another_size(through, tmp_path):
    photo(tmp_path / "in1.jpg", b"One\0")
    _, warned = through(tmp_path / "in%d.jpg", "out%d.jpg", "--crop", 0, "--compare")
    assert stills.read(tmp_path / "out1.jpg").icc == PROFILE + b"One\0"
    assert "ICC" not in warned
