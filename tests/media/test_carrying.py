"""What an output carries of its source: all that stays true, nothing cut away, and on request nothing private."""

import base64
import struct
import warnings
from fractions import Fraction

import av
import cv2
import numpy as np
import pytest

import l1stab
from l1stab.cli.arguments import build, parse
from l1stab.media.stills import exif
from support import ffmpeg

SIZE, FPS, FRAMES = (64, 48), 25, 12
SHADE_STEP = 16  # Each frame of a track is this much brighter than the one before, which tells them apart.
JPEG = cv2.imencode(".jpg", np.random.default_rng(0).integers(0, 255, (16, 16), np.uint8))[1].tobytes()
SAMPLES, BASE64 = JPEG[-80:-2], base64.b64encode(JPEG)
XMP_UUID = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
OWN_FFMPEG = "-c:v libx264 -preset ultrafast"


def box(kind, body):
    return struct.pack(">I4s", 8 + len(body), kind) + body


LOGS = box(b"logs", b"com.apple.rec2020.apple-log")


def movie(path, *tracks, sound=False, tags=None):
    """Write a video track for each pair of a codec and its options. The last one is the default."""
    with av.open(str(path), "w") as container:
        container.metadata.update(tags or {})
        streams = [container.add_stream(codec, FPS, dict(options)) for codec, options in tracks or [("libx264", {})]]
        for stream in streams:
            context = stream.codec_context
            context.width, context.height = SIZE
            context.pix_fmt = {"mjpeg": "yuvj420p", "prores": "yuv422p10le"}.get(stream.name, "yuv420p")
            stream.disposition = av.stream.Disposition(stream is streams[-1])
        if sound:
            audio = container.add_stream("aac", 48000, layout="mono")
            silence = av.AudioFrame.from_ndarray(np.zeros((1, 20000), np.float32), "fltp", "mono")
            silence.sample_rate, silence.pts = 48000, 0
            container.mux(audio.encode(silence) + audio.encode())
        for index in range(FRAMES):
            for stream in streams:
                frame = av.VideoFrame.from_ndarray(np.full((*SIZE[::-1], 3), SHADE_STEP * index, np.uint8), "rgb24")
                frame.pts, frame.time_base = index, Fraction(1, FPS)
                container.mux(stream.encode(frame))
        for stream in streams:
            container.mux(stream.encode())
    return path


def plant(path, kinds, extra):
    """Append bytes to the last box of a kind, which the other `kinds` lead to, in a file whose movie box comes last."""
    data = bytearray(path.read_bytes())
    innermost = data.rindex(kinds[-1]) - 4
    starts = [data.rindex(kind, 0, innermost + 8) - 4 for kind in kinds]
    end = innermost + int.from_bytes(data[innermost:][:4])
    for start in starts:
        data[start : start + 4] = (int.from_bytes(data[start:][:4]) + len(extra)).to_bytes(4)
    path.write_bytes(data[:end] + extra + data[end:])
    return path


def describe(path, extra, codec=b"avc1"):
    return plant(path, [b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd", codec], extra)


def render(source, name, first=0, last=FRAMES, settings=None, **encoding):
    """Render a range of frames without an analysis. Returns the output's path and the warnings."""
    clip = l1stab.Clip(source, start=first / FPS or None, end=last / FPS if last < FRAMES else None)
    motion = l1stab.Motion.from_homographies([np.eye(3)] * (last - first - 1), SIZE, FPS)
    plan = l1stab.solve(motion, l1stab.Settings(strength=0, **settings or {}))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        l1stab.render(clip, plan, source.parent / name, l1stab.Encoding(**encoding), threads=1)
    return source.parent / name, " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("codec", "name", "encoding"),
    [
        ("prores", "out.mov", {}),
        ("prores", "out.mp4", {"codec": "libx264"}),
        ("libx264", "out.mov", {"ffmpeg": f"{OWN_FFMPEG} -metadata title="}),
    ],
)
def test_the_log_curve_stays_in_the_sample_description(tmp_path, codec, name, encoding):
    source = describe(movie(tmp_path / "in.mov", (codec, {})), LOGS, b"apcn" if codec == "prores" else b"avc1")
    result, warned = render(source, name, **encoding)
    data = result.read_bytes()
    assert data.index(b"stsd") < data.index(LOGS) < data.index(b"stts")
    assert "left out" not in warned


def test_a_log_clip_states_its_primaries_although_it_has_no_standard_transfer(tmp_path):
    source = movie(tmp_path / "in.mov", ("libx264", {"color_primaries": "bt2020", "colorspace": "bt2020nc"}))
    assert b"colrnclc" + struct.pack(">3H", 9, 2, 9) in render(source, "out.mov")[0].read_bytes()


def test_every_box_of_the_description_is_kept_or_named(tmp_path):
    unknown = box(b"abcd", b"x" * 5000)
    source = describe(movie(tmp_path / "in.mov"), unknown + LOGS + box(b"hfov", (63400).to_bytes(4)))
    result, warned = render(source, "out.mov", codec="prores")
    data = result.read_bytes()
    assert (unknown + LOGS in data, b"hfov" in data, b"avcC" in data) == (True, False, False)
    assert ("hfov" in warned, "abcd" in warned, "avcC" in warned) == (True, False, False)
    warned = render(source, "out.mkv")[1]
    assert all(kind in warned for kind in ("logs", "abcd", "hfov"))


def test_boxes_follow_the_stabilized_track_to_the_front(tmp_path):
    source = describe(movie(tmp_path / "in.mov", ("mjpeg", {}), ("libx264", {})), LOGS)
    data = render(source, "out.mov")[0].read_bytes()
    assert data.index(LOGS) < data.index(b"stts")


REORDERED = ("libx264", {"x264-params": "keyint=6:scenecut=0:bframes=3:b-adapt=0"})


@pytest.mark.parametrize("suffix", ["mp4", "mkv"])
@pytest.mark.parametrize(
    ("track", "first", "last", "is_kept"),
    [
        (REORDERED, 2, 12, False),
        (REORDERED, 6, 12, True),
        (REORDERED, 0, 3, False),
        (REORDERED, 0, 5, True),
        (("mjpeg", {}), 2, 7, True),
    ],
)
def test_a_second_track_is_cut_exactly_or_named(tmp_path, suffix, track, first, last, is_kept):
    result, warned = render(movie(tmp_path / f"in.{suffix}", track, ("libx264", {})), f"out.{suffix}", first, last)
    with av.open(str(result)) as container:
        assert len(container.streams.video) == 1 + is_kept
        assert ("left out" in warned and "video stream 0" in warned) != is_kept
        if is_kept:
            frames = container.decode(video=1)
            shown = [(round(f.time * FPS), round(f.to_ndarray(format="rgb24").mean() / SHADE_STEP)) for f in frames]
            assert shown == list(enumerate(range(first, last)))


def test_a_second_track_stays_in_step_through_the_users_ffmpeg(tmp_path):
    result, _ = render(movie(tmp_path / "in.mp4", REORDERED, ("libx264", {})), "out.ts", 6, ffmpeg=OWN_FFMPEG)
    with av.open(str(result)) as container:
        first, second = container.streams.video
        assert first.start_time == second.start_time


@pytest.fixture
def covered(tmp_path):
    """A MOV file with the same picture as a cover, in a maker's box, and in XMP."""
    cover = box(b"ilst", box(b"covr", box(b"data", struct.pack(">II", 13, 0) + JPEG)))
    meta = box(b"meta", bytes(4) + box(b"hdlr", bytes(8) + b"mdirappl" + bytes(9)) + cover)
    xmp = box(b"XMP_", b'<a dc:title="Harbour"><any:Preview>%b</any:Preview></a>' % BASE64)
    return plant(movie(tmp_path / "in.mov"), [b"moov", b"udta"], box(b"NCDT", box(b"NCTH", JPEG)) + xmp + meta)


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("out.mov", {"first": 2}),
        ("out.mkv", {"last": 9}),
        ("out.mp4", {"settings": {"aspect": "1:1"}}),
        ("out.mp4", {"settings": {"size": "128x48"}}),
    ],
)
def test_no_picture_outlives_a_cut(covered, name, change):
    result, warned = render(covered, name, **change)
    data = result.read_bytes()
    assert (SAMPLES in data, BASE64 in data, b"Harbour" in data) == (False, False, name != "out.mkv")
    assert (warned.count("cover art"), "NCDT" in warned, "any:Preview" in warned) == (1, True, True)


def test_another_size_of_the_same_shape_keeps_the_pictures(covered):
    result, warned = render(covered, "out.mp4", settings={"size": "128x96"})
    assert (result.read_bytes().count(JPEG), warned) == (2, "")


def test_matroskas_pictures_are_cut_and_its_fonts_are_not(tmp_path):
    files = {
        "cover.jpg": ("image/jpeg", JPEG),
        "a.webp": ("image/webp", b"webp bytes"),
        "a.ttf": ("font/ttf", b"glyphs"),
    }
    with av.open(str(movie(tmp_path / "plain.mkv"))) as plain, av.open(str(tmp_path / "in.mkv"), "w") as source:
        video = source.add_stream_from_template(plain.streams[0])
        for name, (kind, data) in files.items():
            source.add_attachment(name, kind, data)
        for packet in filter(lambda packet: packet.size, plain.demux()):
            packet.stream = video
            source.mux(packet)
    result, warned = render(tmp_path / "in.mkv", "out.mkv", first=2)
    assert [data in result.read_bytes() for _, data in files.values()] == [False, False, True]
    assert ("cover art" in warned, "a.webp" in warned) == (True, True)


def segment(marker, contents):
    return struct.pack(">BBH", 0xFF, marker, len(contents) + 2) + contents


PROFILE = bytes(12) + b"mntrRGB XYZ " + bytes(range(256))


@pytest.fixture
def photos(tmp_path):
    """Three JPEG files with a picture and a secret in EXIF, in XMP, in extended XMP and in a maker's segment."""
    make, note = exif.TagValue(2, 8, b"SECRET1\0"), exif.TagValue(7, len(JPEG), JPEG)
    header = segment(0xE1, b"Exif\0\0" + exif.serialize({0x10F: make, 0x8769: {exif.MAKER_NOTE: note}}))
    xmp = b'<a dc:source="SECRET2" xmpNote:HasExtendedXMP="0" GImage:Data="%b"/>' % BASE64
    header += segment(0xE1, b"http://ns.adobe.com/xap/1.0/\0" + xmp)
    whole = b'<a GDepth:Data="%b"/>' % BASE64
    for offset, part in (0, whole[:7]), (7, whole[7:]):
        place = b"0" * 32 + struct.pack(">II", len(whole), offset)
        header += segment(0xE1, b"http://ns.adobe.com/xmp/extension/\0" + place + part)
    header += segment(0xE4, JPEG) + segment(0xFE, b"SECRET3") + segment(0xE2, b"ICC_PROFILE\0\1\1" + PROFILE)
    for number in 1, 2, 3:
        picture = cv2.imencode(".jpg", np.full((*SIZE[::-1], 3), 90, np.uint8))[1].tobytes()
        (tmp_path / f"in{number}.jpg").write_bytes(picture[:2] + header + picture[2:])
    return tmp_path / "in%d.jpg"


def test_an_image_keeps_no_picture_of_what_was_cut_away(photos):
    warned = render(photos, "out%d.jpg", last=3, settings={"aspect": "1:1"})[1]
    data = photos.with_name("out1.jpg").read_bytes()
    assert not any(gone in data for gone in (SAMPLES, BASE64[-80:], b"HasExtendedXMP"))
    assert data.count(b"SECRET") == 3
    assert all(words in warned for words in ("thumbnails", "GImage:Data", "extended XMP", "makers' data"))


@pytest.mark.parametrize(
    ("name", "codec"),
    [("out%d.jpg", None), ("out%d.png", None), ("out%d.tif", None), ("out.mov", "png"), ("out.mov", "mjpeg")],
)
def test_without_metadata_images_keep_only_their_profile(photos, name, codec):
    warned = render(photos, name, last=3, metadata=False, codec=codec)[1]
    result = photos.with_name(name.replace("%d", "1"))
    assert b"SECRET" not in result.read_bytes()
    assert b"ICC_PROFILE" in result.read_bytes() or b"iCCP" in result.read_bytes() or PROFILE in result.read_bytes()
    assert "EXIF" not in warned


@pytest.fixture(scope="module")
def private(tmp_path_factory):
    """A drone's clip with a secret in every place, a log curve, sound, and a data track made from a sound track."""
    folder = tmp_path_factory.mktemp("private")
    (folder / "a.srt").write_text("1\n00:00:00,000 --> 00:00:00,400\n[latitude: SECRET]\n")
    (folder / "a.raw").write_bytes(b"SECRET" * 100)
    (folder / "meta").write_text(";FFMETADATA1\n[CHAPTER]\nTIMEBASE=1/10\nSTART=0\nEND=4\ntitle=SECRET\n")
    inputs = [
        "-i",
        movie(folder / "plain.mov", sound=True),
        "-i",
        folder / "a.srt",
        "-f",
        "s16le",
        "-i",
        folder / "a.raw",
    ]
    options = (
        "-map 0 -map 1 -map 2 -map_chapters 3 -c copy -c:s mov_text -timecode 13:14:15:00 -metadata location=SECRET "
        "-metadata creation_time=2020-02-03T04:05:06Z -metadata:s handler_name=SECRET -metadata:s title=SECRET"
    )
    path = ffmpeg(*inputs, "-i", folder / "meta", *options.split(), folder / "in.mov")
    data = bytearray(path.read_bytes().replace(b"sowt", b"gpmd"))
    handler = data.rindex(b"soun")
    data[handler : handler + 4] = b"meta"
    path.write_bytes(data + box(b"uuid", XMP_UUID + b"<a>SECRET</a>"))
    return describe(path, LOGS + box(b"abcd", b"SECRET"))


@pytest.mark.parametrize(
    ("name", "options"), [("out.mov", None), ("out.mkv", None), ("out.ts", None), ("own.mp4", OWN_FFMPEG)]
)
def test_without_metadata_only_the_picture_and_the_sound_remain(private, name, options):
    result, warned = render(private, name, metadata=False, ffmpeg=options)
    data = result.read_bytes()
    created = 3663547506  # The creation time, in seconds since 1904.
    assert (b"SECRET" in data, created.to_bytes(4) in data) == (False, False)
    assert (LOGS in data) == (result.suffix in (".mov", ".mp4")) != ("logs" in warned)
    assert "subtitle stream 2" in warned
    with av.open(str(result)) as container:
        assert [stream.type for stream in container.streams] == ["video", "audio"]
        assert not {"creation_time", "timecode"} & {key.lower() for key in container.metadata}
        assert not container.chapters()


@pytest.mark.parametrize("command", ["stabilize", "batch", "preview"])
def test_each_command_that_renders_takes_the_flag(command):
    assert not build(l1stab.Encoding, parse([command, "in.mov", "-o", "out", "--no-metadata"])).metadata


def test_a_remedy_names_only_a_container_that_holds_the_stream(private, tmp_path):
    source = movie(tmp_path / "in.mov", sound=True)
    source.write_bytes(source.read_bytes().replace(b"mp4a", b"apac").replace(b"esds", b"dapa"))
    warned = render(source, "out.mp4")[1]
    assert ("audio stream 1" in warned, ".mkv" in warned) == (True, False)
    assert "; .mkv holds stream 2; .mov holds stream 3" in render(private, "all.ts")[1]
    with av.open(str(render(private, "all.mov")[0])) as container:
        assert b"SECRET" in b"".join(map(bytes, container.demux(3)))
