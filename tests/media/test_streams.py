import av
import pytest

from support import ffmpeg, probe, raw, streams

CHAPTERS = ";FFMETADATA1\ntitle=Été, 100%\n" + "".join(
    f"[CHAPTER]\nTIMEBASE=1/1000\nSTART={start}\nEND={start + 500}\ntitle={name}\n"
    for start, name in [(0, "One"), (500, "二")]
)


@pytest.fixture(scope="module")
def rich(shaky, tmp_path_factory):
    """A clip with two audio and two subtitle tracks, chapters, cover art, a timecode and a creation time."""
    folder = tmp_path_factory.mktemp("rich")
    (folder / "meta").write_text(CHAPTERS, encoding="utf-8")
    (folder / "a.srt").write_text("1\n00:00:00,200 --> 00:00:00,700\nHello <i>there</i>\n", encoding="utf-8")
    inputs = ["-i", shaky, "-f", "lavfi", "-i", "sine=d=1:r=48000", "-i", folder / "a.srt"]
    inputs += ["-i", ffmpeg("-i", shaky, "-frames:v", 1, folder / "cover.jpg"), "-i", folder / "meta"]
    options = (
        "-map 1 -map 0 -map 1 -map 2 -map 2 -map 3 -map_metadata 4 -c:v copy -c:s mov_text "
        "-disposition:v:1 attached_pic "
        "-metadata:s:a:0 language=eng -metadata:s:a:1 language=deu -disposition:a:0 0 -disposition:a:1 default "
        "-metadata:s:s:0 language=fra -metadata:s:s:1 language=jpn -metadata:s:v:0 timecode=01:02:03:04 "
        "-metadata creation_time=2020-02-03T04:05:06Z"
    )
    return ffmpeg(*inputs, *options.split(), folder / "rich.mp4")


def summary(path):
    found = probe(path)
    tags = [{k.lower(): v for k, v in part.get("tags", {}).items()} for part in [found["format"], *found["streams"]]]
    return {
        "tracks": [
            (s["tags"]["language"], s["disposition"]["default"])
            for k in ("audio", "subtitle")
            for s in found["streams"]
            if s["codec_type"] == k
        ],
        "chapters": [(float(c["start_time"]), c["tags"]["title"]) for c in found["chapters"]],
        "covers": sum(stream["disposition"]["attached_pic"] for stream in found["streams"]),
        "title": tags[0].get("title"),
        "created": tags[0].get("creation_time"),
        "timecode": {part["timecode"] for part in tags if "timecode" in part},
    }


@pytest.mark.parametrize("options", [[], ["--ffmpeg", "-c:v libx264 -vf hue=s=0"]])
@pytest.mark.parametrize("name", ["out.mp4", "out.mkv"])
def test_all_else_comes_through(through, rich, name, options):
    result, warned = through(rich, name, *options)
    assert summary(result) == summary(rich)
    assert ("converted" in warned) == (name == "out.mkv")
    assert "left out" not in warned
    assert raw(result, "-map", "0:a:1", "-c", "copy", "-f", "data") == raw(
        rich, "-map", "0:a:1", "-c", "copy", "-f", "data"
    )
    assert b"Hello <i>there</i>" in raw(result, "-map", "0:s:1", "-f", "srt")


def test_a_round_trip_through_matroska_keeps_the_other_streams(through, rich):
    result, _ = through(through(rich, "there.mkv")[0], "back.mp4")
    assert summary(result) | {"chapters": 0} == summary(rich) | {"chapters": 0}
    assert b"Hello <i>there</i>" in raw(result, "-map", "0:s:0", "-f", "srt")


@pytest.mark.parametrize("name", ["out.ts", "out.avi"])
def test_what_a_container_cannot_hold_is_named(through, rich, name):
    result, warned = through(rich, name)
    assert all(words in warned for words in ("subtitle stream 3", "jpn", "cover art", "chapters", "creation_time"))
    assert ("timecode" in warned) == (name == "out.ts")
    assert len(streams(result, "audio")) == 2


def test_a_start_moves_chapters_cues_and_timecode(through, rich):
    result, _ = through(rich, "out.mp4", "--start", 0.6)
    assert (summary(result)["chapters"], summary(result)["timecode"]) == ([(0, "二")], {"01:02:03:22"})
    assert b"00:00:00,000 --> 00:00:00,100" in raw(result, "-map", "0:s:0", "-f", "srt")


@pytest.mark.parametrize("codec", ["pcm_s16le", "pcm_s24le"])
def test_pcm_goes_into_mp4_without_loss(through, shaky, tmp_path, codec):
    source = ffmpeg(
        "-i", shaky, "-f", "lavfi", "-i", "anoisesrc=d=1", "-ac", 2, "-c:v", "copy", "-c:a", codec, tmp_path / "in.mkv"
    )
    result, warned = through(source, "out.mp4")
    assert "flac" in warned
    assert raw(result, "-vn", "-f", "s32le") == raw(source, "-vn", "-f", "s32le")


def test_surround_sound_is_converted_for_webm_with_a_warning(through, shaky, tmp_path):
    source = ffmpeg("-i", shaky, "-f", "lavfi", "-i", "sine", "-t", 0.3, "-ac", 6, "-c:a", "ac3", tmp_path / "in.mkv")
    result, warned = through(source, "out.webm")
    assert "lossy" in warned
    assert streams(result, "audio")[0]["channels"] == 6


def test_fonts_and_a_phones_tags_are_kept(through, shaky, tmp_path):
    (tmp_path / "font.ttf").write_bytes(b"glyphs")
    source = ffmpeg(
        "-i",
        shaky,
        "-c",
        "copy",
        "-attach",
        tmp_path / "font.ttf",
        "-metadata:s:t",
        "mimetype=font/ttf",
        "-metadata:s:t",
        "filename=font.ttf",
        tmp_path / "in.mkv",
    )
    assert streams(through(source, "out.mkv")[0], "attachment")[0]["tags"]["filename"] == "font.ttf"
    tag = "com.apple.quicktime.model"
    source = ffmpeg(
        "-i", shaky, "-c", "copy", "-movflags", "use_metadata_tags", "-metadata", f"{tag}=Phone", tmp_path / "in.mov"
    )
    assert probe(through(source, "out.mov")[0])["format"]["tags"][tag] == "Phone"


def test_closed_captions_stay_with_their_frames(through, shaky, tmp_path):
    def captions(path):
        with av.open(str(path)) as container:
            return [bytes(frame.side_data["A53_CC"]) for frame in container.decode(video=0)]

    plain = ffmpeg("-i", shaky, "-frames:v", 5, "-bf", 0, "-g", 99, tmp_path / "plain.h264")
    with av.open(str(plain)) as container:
        pictures = [bytes(packet) for packet in container.demux() if packet.size]
    messages = (
        b"\0\0\0\1\x06\x04\x0e\xb5\0\x31GA94\x03\x41\xff\xfc" + bytes([0xC1 + i, 0xC2]) + b"\xff\x80" for i in range(5)
    )
    (tmp_path / "in.h264").write_bytes(b"".join(sei + picture for sei, picture in zip(messages, pictures, strict=True)))
    assert captions(through(tmp_path / "in.h264", "out.mp4")[0]) == captions(tmp_path / "in.h264")
    assert "closed captions" in through(tmp_path / "in.h264", "out.mkv", "--lossless")[1]
