"""Tags and metadata boxes, tested on files whose boxes are assembled here byte by byte."""

import re
import struct
from pathlib import Path

import av
import numpy as np
import pytest

from l1stab.errors import L1StabWarning
from l1stab.media.mp4 import carrying, markup, reading, rewriting
from support import ffmpeg, probe, raw

PICTURES = ["-f", "lavfi", "-i", "testsrc2=s=64x48:d=0.24"]
SOUND = ["-f", "lavfi", "-i", "sine=d=0.24"]
XMP_UUID = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
XMP = b"""<x:xmpmeta xmlns:x="adobe:ns:meta/" xmlns:dm="dm"><dm:about dm:videoFrameRate="25" dm:scene="Harbour">
<dm:duration dm:value="6"/><dm:videoFrameSize dm:w="64"/><dm:startTimecode dm:timeValue="01:00:00:00"/>
</dm:about></x:xmpmeta>"""


def box(kind, *parts):
    body = b"".join(parts)
    return struct.pack(">I4s", 8 + len(body), kind) + body


def text(kind, words):
    return box(kind, struct.pack(">HH", len(words), 0x15C7), words)


def item(kind, data_type, value):
    return box(kind, box(b"data", struct.pack(">II", data_type, 0), value))


def keyed(*entries):
    keys = box(b"keys", struct.pack(">II", 0, len(entries)), *(box(b"mdta", key) for key, _, _ in entries))
    items = (item(number.to_bytes(4), *entry[1:]) for number, entry in enumerate(entries, 1))
    return box(b"meta", box(b"hdlr", bytes(8), b"mdta", bytes(14)), keys, box(b"ilst", *items))


def samsung_trailer():
    marks = b"\0\0\x90\x08\x0f\0\0\0SlowMotion_Data40:200:4"
    directory = b"SEFH" + struct.pack("<II4sII", 106, 1, marks[:4], len(marks), len(marks))
    return marks + directory + struct.pack("<I", len(directory)) + b"SEFT"


LOCATION = text(b"\xa9xyz", b"+48.8577+002.2950/")
TITLE, MOVEMENT = item(b"\xa9nam", 1, b"Harbour"), item(b"\xa9mvi", 21, b"\0\2")
ITUNES = box(b"meta", bytes(4), box(b"hdlr", bytes(8), b"mdirappl", bytes(9)), box(b"ilst", TITLE, MOVEMENT))
KEYS = keyed((b"com.apple.quicktime.make", 1, b"Phone"), (b"com.android.capture.fps", 23, struct.pack(">f", 240)))
LENS = keyed((b"com.apple.quicktime.camera.lens_model", 1, b"Wide 4mm"))
HILIGHTS = box(b"HMMT", struct.pack(">II", 1, 120))
AMBIENT = box(b"amve", b"\0\x2f\xe9\xa0\x3d\x13\x40\x42")
USER_DATA = [LOCATION, HILIGHTS, box(b"FIRM", b"HD9.01"), text(b"\xa9TIM", b"01:00:00:00"), text(b"\xa9swr", b"17.1")]


def append(data, path, extra):
    """Append bytes to the body of the box at a path of kinds, in a file whose movie box comes last."""
    data, position, starts = bytearray(data), data.rindex(b"moov") - 4, []
    for kind in path:
        position = data.index(kind, position) - 4
        starts.append(position)
    end = position + int.from_bytes(data[position : position + 4])
    for start in starts:
        data[start : start + 4] = (int.from_bytes(data[start : start + 4]) + len(extra)).to_bytes(4)
    return bytes(data[:end] + extra + data[end:])


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    """The bytes of a MOV file with sound, a timecode and a reel name, and without `udta`."""
    tags = ["-timecode", "01:00:00:00", "-metadata:s:v", "reel_name=A001"]
    tags += ["-metadata", "creation_time=2020-02-03T04:05:06Z"]
    data = Path(ffmpeg(*PICTURES, *SOUND, *tags, tmp_path_factory.mktemp("tags") / "plain.mov")).read_bytes()
    return re.sub(
        rb"udta.{4}\xa9swr.{4}Lavf[\d.]+", lambda found: b"free".ljust(len(found[0]), b"\0"), data, flags=re.S
    )


@pytest.fixture
def camera(plain, tmp_path):
    data = append(plain, [b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd", b"avc1"], AMBIENT)
    data = append(data, [b"moov", b"trak"], LENS)
    data = append(data, [b"moov"], box(b"udta", *USER_DATA, ITUNES, bytes(4)) + KEYS)
    path = tmp_path / "camera.mov"
    path.write_bytes(data + box(b"uuid", XMP_UUID, XMP) + samsung_trailer())
    return path


@pytest.fixture
def copy(through):
    return lambda source, name, *options: through(source, name, "--crop", 0, *options)


def with_user_data(plain, folder, *boxes, after=b""):
    path = folder / "in.mov"
    path.write_bytes(append(plain, [b"moov"], box(b"udta", *boxes)) + after)
    return path


def all_tags(path):
    found = probe(path, "-show_format", "-show_streams", "-show_programs")
    parts = [found["format"], *found["streams"], *found["programs"]]
    return {key.lower(): value for part in parts for key, value in part.get("tags", {}).items()}


def sound(path):
    return raw(path, "-map", "0:a", "-c", "copy", "-f", "data")


@pytest.mark.parametrize("name", ["out.mov", "out.mp4"])
def test_boxes_come_through_as_they_are(copy, camera, name):
    result, warned = copy(camera, name)
    data = result.read_bytes()
    for kept in [*USER_DATA, TITLE, MOVEMENT, KEYS, LENS, AMBIENT, box(b"uuid", XMP_UUID, XMP)]:
        assert data.count(kept) == 1
    assert data.endswith(samsung_trailer())
    assert b"loci" not in data
    assert data.index(LENS) < data.index(b"soun") < data.index(KEYS) < data.index(b"mdat")
    assert not warned
    found = all_tags(result)
    assert (found["reel_name"], found["creation_time"]) == ("A001", "2020-02-03T04:05:06.000000Z")
    assert sound(result) == sound(camera)
    assert len(raw(result, "-ss", "0.08", "-pix_fmt", "gray", "-f", "rawvideo")) == 4 * 64 * 48


def test_a_start_moves_timecodes_and_names_the_marks_that_it_spoils(copy, camera):
    result, warned = copy(camera, "out.mov", "--start", 0.08)
    data = result.read_bytes()
    assert text(b"\xa9TIM", b"01:00:00:02") in data
    assert all(kept in data for kept in (b'timeValue="01:00:00:02"', b'scene="Harbour"', b"videoFrameSize", KEYS))
    assert not any(gone in data for gone in (b"HMMT", b"SlowMotion", b"dm:duration"))
    assert all(words in warned for words in ("HiLights", "slow-motion", "dm:duration in XMP"))


def test_another_size_leaves_the_stated_size_out(copy, camera):
    result, warned = copy(camera, "out.mov", "--compare")
    assert b"videoFrameSize" not in result.read_bytes()
    assert "videoFrameSize" in warned


def test_deinterlacing_leaves_the_stated_rate_out(copy, tmp_path):
    source = ffmpeg(*PICTURES, "-vf", "setfield=tff", "-flags", "+ildct", tmp_path / "in.mp4")
    source.write_bytes(source.read_bytes() + box(b"uuid", XMP_UUID, XMP))
    result, warned = copy(source, "out.mp4")
    assert b"videoFrameRate" not in result.read_bytes()
    assert "videoFrameRate" in warned


def test_what_a_new_encoding_makes_stale_is_not_kept(copy, plain, tmp_path):
    layers = keyed((b"com.android.video.temporal_layers_count", 67, bytes(4)), (b"com.android.version", 1, b"14"))
    signature = box(b"uuid", bytes.fromhex("d8fec3d61b0e483c92975828877ec481"), b"signed")
    gopro = box(b"GPMF", b"DEVC\0\1\0\x0cEISEc\1\0\1N\0\0\0")
    source = with_user_data(plain, tmp_path, gopro, text(b"\xa9swr", b"Lavf1.2"), layers, after=signature)
    result, warned = copy(source, "out.mov")
    data = result.read_bytes()
    assert not any(gone in data for gone in (b"temporal_layers", b"signed", b"Lavf1.2"))
    assert b"EISEc\1\0\1Y" in data
    assert keyed((b"com.android.version", 1, b"14")) in data
    assert all(words in warned for words in ("temporal_layers_count", "C2PA", "EISE"))


@pytest.mark.parametrize("damage", [b"\0\0\0\3abcd", b"\x7f\0\0\0abcd", box(b"meta", b"\0\0\0\x40keys")])
def test_damage_is_named_and_the_rest_is_kept(copy, plain, tmp_path, damage):
    source = with_user_data(plain, tmp_path, LOCATION, damage, after=b"some recorder's trailer")
    result, warned = copy(source, "out.mov")
    assert LOCATION in result.read_bytes()
    assert warned.count("end of the") == 2
    assert sound(result) == sound(source)


def test_a_huge_box_is_not_loaded(plain, tmp_path):
    path = tmp_path / "in.mov"
    path.write_bytes(plain + struct.pack(">I4s", 100 << 20, b"blob"))
    with path.open("r+b") as file:
        file.truncate(len(plain) + (100 << 20))
    assert reading.read_metadata(path).unread == ["box blob of 99 MiB"]


def test_offsets_that_pass_4_gib_grow_wider():
    def movie(kind, width, offsets):
        table = box(kind, struct.pack(">II", 0, len(offsets)), np.array(offsets, width).tobytes())
        return box(b"trak", box(b"mdia", box(b"minf", box(b"stbl", table))))

    shifted = rewriting.shift_offsets(movie(b"stco", ">u4", [40, 900, 2**32 - 10]), 500, 100)
    assert shifted == movie(b"co64", ">u8", [40, 1000, 2**32 + 90])


def test_matroska_gets_plain_tags_and_the_rest_is_named(copy, camera):
    result, warned = copy(camera, "out.mkv")
    found = all_tags(result)
    assert (found["com.apple.quicktime.camera.lens_model"], found["reel_name"]) == ("Wide 4mm", "A001")
    assert all(words in warned for words in ("XMP", "amve", "slow-motion", "HiLights", "©mvi"))
    assert not any(words in warned for words in ("©xyz", "©nam", "lens"))


def test_an_unusual_tag_does_not_displace_the_usual_ones(copy, tmp_path):
    tags = ["title=Harbour", "location=+48.8577+002.2950/", "com.apple.quicktime.make=Phone"]
    source = ffmpeg(*PICTURES, *(word for tag in tags for word in ("-metadata", tag)), tmp_path / "in.mkv")
    result, warned = copy(source, "out.mp4")
    assert all(kept in result.read_bytes() for kept in (TITLE, LOCATION))
    assert probe(result)["format"]["tags"]["com.apple.quicktime.make"] == "Phone"
    assert not warned


@pytest.mark.parametrize("suffix", ["mov", "mkv", "avi", "ts", "mpg", "mxf", "flv", "nut"])
def test_every_tag_is_kept_or_named(copy, tmp_path, suffix):
    tags = {"title": "Harbour", "artist": "Ann", "mood": "calm"}
    options = [word for key, value in tags.items() for word in ("-metadata", f"{key}={value}")]
    source = ffmpeg(*PICTURES, *options, "-metadata:s:v", "title=Wide", tmp_path / "in.mkv")
    result, warned = copy(source, f"out.{suffix}")
    left_out = warned.partition("left out")[2]
    data = result.read_bytes()
    for key, value in [*tags.items(), ("title of stream 0", "Wide")]:
        is_kept = any(value.encode(encoding) in data for encoding in ("utf-8", "utf-16-be", "utf-16-le"))
        assert is_kept != (f" {key}," in left_out or f" {key}." in left_out)


@pytest.mark.parametrize(("options", "expected"), [([], "10:00:00:00"), (["--start", 0.08], "10:00:00:02")])
def test_mpeg_2s_timecode_reaches_the_container(copy, tmp_path, options, expected):
    source = ffmpeg(*PICTURES, "-c:v", "mpeg2video", "-timecode", "10:00:00:00", tmp_path / "in.ts")
    assert all_tags(copy(source, "out.mov", *options)[0])["timecode"] == expected


def test_a_count_from_zero_is_no_timecode(copy, tmp_path):
    assert not copy(ffmpeg(*PICTURES, "-c:v", "mpeg2video", tmp_path / "in.ts"), "out.ts")[1]


def test_hevcs_timecode_reaches_the_container_or_is_named(copy, tmp_path):
    plain = ffmpeg(*PICTURES, "-x265-params", "bframes=0:log-level=none", tmp_path / "plain.hevc")
    # The message is one full timecode: its flags, frame 7, second 56, minute 34, hour 12, no offset, and a stop bit.
    bits = f"01 1 0 00000 1 0 0 {7:09b} {56:06b} {34:06b} {12:05b} 00000 1 0000".replace(" ", "")
    message = b"\0\0\1\x4e\1\x88\6" + int(bits, 2).to_bytes(6) + b"\x80"
    with av.open(str(plain)) as container:
        pictures = [bytes(packet) for packet in container.demux() if packet.size]
    source = tmp_path / "in.hevc"
    starts = [picture.rindex(b"\0\0\1") for picture in pictures]
    source.write_bytes(b"".join(p[:at] + message + p[at:] for p, at in zip(pictures, starts, strict=True)))
    assert all_tags(copy(source, "out.mov", "--codec", "libx264")[0])["timecode"] == "12:34:56:07"
    assert "timecode" in copy(source, "out.ts", "--codec", "libx264")[1]


def test_an_mxf_files_name_and_date_become_plain_tags(copy, tmp_path):
    tags = ["-metadata", "material_package_name=Harbour", "-metadata", "creation_time=2020-02-03T04:05:06Z"]
    found = all_tags(copy(ffmpeg(*PICTURES, *tags, tmp_path / "in.mxf"), "out.mov")[0])
    assert (found["title"], found["creation_time"]) == ("Harbour", "2020-02-03T04:05:06.000000Z")
    assert not any("uid" in key or "umid" in key for key in found)


def test_a_camcorders_date_becomes_the_creation_time(copy, tmp_path):
    # The entries are a date in the zone one hour east of Greenwich, and an exposure.
    entries = bytes.fromhex("03 1802202002 1903040506 70c0ffffff")
    payload = bytes.fromhex("17ee8c60f84d11d98cd60800200c9a66") + b"MDPM" + entries
    source = ffmpeg(*PICTURES, tmp_path / "in.h264")
    source.write_bytes(b"\0\0\0\1\6\5" + bytes([len(payload)]) + payload + b"\x80" + source.read_bytes())
    result, warned = copy(source, "out.mp4")
    assert all_tags(result)["creation_time"] == "2020-02-03T03:05:06.000000Z"
    assert "camera's data" in warned


def test_a_data_track_that_refers_to_the_timecode_is_kept(copy, tmp_path):
    """The sound track is relabelled as GoPro's telemetry."""
    options = ["-map", 0, "-map", 1, "-timecode", "01:00:00:00"]
    source = ffmpeg(*SOUND, *PICTURES, *options, tmp_path / "in.mov")
    data = append(source.read_bytes(), [b"moov", b"trak"], box(b"tref", box(b"tmcd", (3).to_bytes(4))))
    source.write_bytes(data.replace(b"soun", b"meta").replace(b"mp4a", b"gpmd").replace(b"esds", b"free"))
    result, _ = copy(source, "out.mov")
    assert "gpmd" in [stream["codec_tag_string"] for stream in probe(result)["streams"]]


def test_the_users_ffmpeg_keeps_the_location_unless_it_is_told_to_remove_tags(through, tmp_path):
    source = ffmpeg(
        *PICTURES, "-metadata", "location=+48.8577+002.2950/", "-metadata", "artist=Owner", tmp_path / "in.mov"
    )
    kept, _ = through(source, "kept.mp4", "--crop", 0, "--ffmpeg", "-c:v libx264")
    assert b"\xa9xyz" in kept.read_bytes()
    bare, _ = through(source, "bare.mp4", "--crop", 0, "--ffmpeg", "-c:v libx264 -map_metadata -1")
    assert not {"location", "artist"} & probe(bare)["format"]["tags"].keys()


def test_a_gps_log_in_a_free_box_is_named_and_padding_is_not(copy, plain, tmp_path):
    log = box(b"free", b"GPS ", b"$GPRMC,123519,A,4807.038,N,01131.000,E" * 9)
    assert "GPS log" in copy(with_user_data(plain, tmp_path, after=log), "a.mp4")[1]
    assert "GPS log" not in copy(with_user_data(plain, tmp_path, after=box(b"free", bytes(500))), "b.mp4")[1]


def gpmf(key, kind, *parts):
    """One entry of GoPro's metadata format. An entry whose type is a zero byte holds other entries."""
    value = b"".join(parts)
    return struct.pack(">4scBH", key, kind, 1, len(value)) + value + bytes(-len(value) % 4)


def gopro_device(name, *entries):
    return gpmf(b"DEVC", b"\0", gpmf(b"DVNM", b"c", name), *entries)


SETTINGS = gopro_device(b"Global Settings", gpmf(b"MINF", b"c", b"HERO9 Black"))
FIELD_OF_VIEW = gopro_device(b"Large FOV", gpmf(b"ZFOV", b"f", struct.pack(">f", 133)))
ONE_HILIGHT = gopro_device(b"Highlights", gpmf(b"STRM", b"\0", gpmf(b"HLMT", b"?", (120).to_bytes(4), b"MANL")))
NO_HILIGHT = gopro_device(b"Highlights", gpmf(b"STRM", b"\0", gpmf(b"HLMT", b"?")))


@pytest.mark.parametrize(
    ("hilights", "options", "is_kept"),
    [
        pytest.param(ONE_HILIGHT, [], True, id="whole"),
        pytest.param(ONE_HILIGHT, ["--start", 0.08], False, id="start"),
        pytest.param(ONE_HILIGHT, ["--end", 0.16], False, id="end"),
        pytest.param(NO_HILIGHT, ["--start", 0.08], True, id="empty list"),
    ],
)
def test_a_cut_removes_gopros_hilights_and_no_other_setting(copy, plain, tmp_path, hilights, options, is_kept):
    padding = bytes(16)
    source = with_user_data(plain, tmp_path, box(b"GPMF", SETTINGS, hilights, FIELD_OF_VIEW, padding))
    result, warned = copy(source, "out.mp4", *options)
    assert box(b"GPMF", SETTINGS, hilights if is_kept else b"", FIELD_OF_VIEW, padding) in result.read_bytes()
    assert ("HiLights" in warned) != is_kept


IN_FILE, IN_IDAT = 0, 1  # These construction methods of `iloc` say what an item's offset counts from.
ITEM_HANDLER, ITEM_DATA = box(b"hdlr", bytes(8), b"meta", bytes(14)), box(b"idat", b"lens data")
CAMERA_XML = box(b"xml ", bytes(4), b"<Device model='A7'/>")


def item_locations(version, methods):
    """An `iloc` box with an item for each construction method. FFmpeg opens only files with one extent an item."""
    id_bytes = 4 if version == 2 else 2
    items = [
        number.to_bytes(id_bytes)
        + (method.to_bytes(2) if version else b"")
        + struct.pack(">HIHII", 0, 0, 1, 0, 9)  # The data reference, base offset, extent count, offset and length.
        for number, method in enumerate(methods, 1)
    ]
    return box(b"iloc", bytes([version, 0, 0, 0, 0x44, 0x40]), len(items).to_bytes(id_bytes), *items)


def meta_box(*boxes):
    return box(b"meta", bytes(4), ITEM_HANDLER, *boxes, CAMERA_XML)


@pytest.mark.parametrize(
    "boxes",
    [
        pytest.param([item_locations(0, [IN_FILE]), box(b"iinf", bytes(6))], id="in the file"),
        pytest.param([item_locations(0, [IN_FILE]), ITEM_DATA], id="version 0 beside idat"),
        pytest.param([item_locations(1, [IN_IDAT, IN_FILE]), ITEM_DATA], id="in both"),
        pytest.param([box(b"iloc", item_locations(1, [IN_IDAT, IN_IDAT])[8:-4]), ITEM_DATA], id="truncated"),
    ],
)
def test_items_at_offsets_in_the_old_file_are_left_out_and_named(copy, plain, tmp_path, boxes):
    result, warned = copy(with_user_data(plain, tmp_path, meta_box(*boxes)), "out.mov")
    assert meta_box() in result.read_bytes()
    assert "the items that its box iloc points to" in warned


@pytest.mark.parametrize("version", [1, 2])
def test_items_inside_their_own_box_are_kept(copy, plain, tmp_path, version):
    meta = meta_box(item_locations(version, [IN_IDAT, IN_IDAT]), ITEM_DATA)
    result, warned = copy(with_user_data(plain, tmp_path, meta), "out.mov")
    assert meta in result.read_bytes()
    assert not warned


def test_matroska_is_not_recommended_for_a_data_track_alone(copy, tmp_path):
    source = ffmpeg(*PICTURES, *SOUND, tmp_path / "in.mov")
    source.write_bytes(
        source.read_bytes().replace(b"soun", b"meta").replace(b"mp4a", b"gpmd").replace(b"esds", b"free")
    )
    warned = copy(source, "out.ts")[1]
    assert "data stream 1" in warned
    assert ".mkv holds the most" not in warned


def test_a_fragmented_file_is_left_as_it_is_with_a_warning(tmp_path):
    path = ffmpeg(*PICTURES, "-movflags", "frag_keyframe", tmp_path / "fragmented.mp4")
    before = path.read_bytes()
    with pytest.warns(L1StabWarning, match="not a plain MP4"):
        carrying.write_into(path, carrying.from_tags({"mood": "calm"}, None), Path("in.mov"))
    assert path.read_bytes() == before


def test_a_reel_name_without_a_timecode_track_is_named(camera, tmp_path):
    path = ffmpeg(*PICTURES, tmp_path / "bare.mov")
    with pytest.warns(L1StabWarning, match="reel name"):
        carrying.write_into(path, reading.read_metadata(camera), camera)
    assert KEYS in path.read_bytes()


def test_a_box_with_a_64_bit_size_or_with_none_is_read(plain, tmp_path):
    path = tmp_path / "in.mov"
    path.write_bytes(plain + struct.pack(">I4sQ", 1, b"long", 19) + b"one" + struct.pack(">I4s", 0, b"last") + b"two")
    assert reading.read_metadata(path).file == [(b"long", b"one"), (b"last", b"two")]


@pytest.mark.parametrize(
    ("document", "expected"),
    [
        (b"<a><timeValue>old</timeValue><duration/></a>", (b"<a><timeValue>new</timeValue></a>", ["duration"])),
        (b"<a  note='duration' />\0", (b"<a  note='duration' />\0", [])),
        (b"<a><duration></a>", None),
        (b"<!DOCTYPE a><a><duration/></a>", None),
    ],
    ids=["revised", "needs no change", "malformed", "has a doctype"],
)
def test_xml_is_revised_or_kept_exactly_or_refused(document, expected):
    assert markup.revise(document, ["duration"], lambda timecode: "new") == expected
