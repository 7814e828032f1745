"""Quality options. The tests may have no hardware encoder, so those options are checked against FFmpeg's tables."""

import re
from dataclasses import replace
from fractions import Fraction

import av
import pytest

from l1stab import Encoding
from l1stab.errors import UsageError
from l1stab.media import pixels
from l1stab.media.read.source import Source
from l1stab.media.write.encoding import codecs, hardware
from l1stab.media.write.encoding.options import options_for
from support import streams

ENCODERS = sorted(
    name for name in av.codecs_available if hardware.family_of(name) and name.startswith(("h264", "hevc", "av1"))
)


@pytest.fixture(scope="module")
def video(shaky):
    return Source(shaky).video


def chosen(video, codec, format="yuv420p", **encoding):
    stored, encoding = pixels.describe(format), Encoding(codec=codec, **encoding)
    video = replace(video, format=stored.planar())
    choice = codecs.choose(video, stored, "mp4", codecs.USUAL["mp4"], encoding)
    return choice.format, options_for(choice, video, encoding)


@pytest.mark.parametrize(
    ("options", "stated"),
    [([], "crf=13.5 subme=2"), (["--crf", 20], "crf=20.0 subme=6"), (["--preset", "medium"], "crf=16.0 subme=7")],
)
def test_the_quick_preset_is_not_mixed_with_a_users_crf_nor_its_crf_with_a_users_preset(
    through, shaky, options, stated
):
    settings = through(shaky, "out.mp4", "--end", 0.1, *options)[0].read_bytes().split()
    assert {word.encode() for word in stated.split()} <= set(settings)


@pytest.mark.parametrize("encoder", ENCODERS)
def test_every_option_is_one_that_the_encoder_declares(video, encoder):
    supported = av.CodecContext.create(encoder, "w").supported_options
    declared = {option.name: option for option in (*supported.generic, *supported.private)}
    presets = hardware.PRESETS if hardware.family_of(encoder).presets else []
    requests = [{}, {"crf": 0}, {"crf": 51}, {"format": "yuv420p10le"}, *({"preset": name} for name in presets)]
    for request in requests + [{"lossless": True}] * (encoder in hardware.WITH_LOSSLESS_MODE):
        for name, value in chosen(video, encoder, **request)[1].items():
            option = declared[name]
            if re.fullmatch(r"[\d.]+", value):
                assert option.min <= float(value) <= option.max
            else:
                assert value in [choice.name for choice in option.choices]


@pytest.mark.parametrize(
    ("encoder", "option", "values"),
    [
        ("h264_nvenc", "cq", [1, 20, 26]),
        ("hevc_qsv", "global_quality", [1, 20, 26]),
        ("h264_amf", "qp_p", [0, 20, 26]),
        ("av1_amf", "qp_i", [0, 100, 130]),
        ("hevc_videotoolbox", "global_quality", [100 * 118, 61 * 118, 49 * 118]),
    ],
)
def test_a_crf_becomes_the_makers_own_quality(video, monkeypatch, encoder, option, values):
    monkeypatch.setattr(hardware.platform, "machine", lambda: "arm64")
    found = [hardware.options(encoder, video.format, video, Encoding(crf=crf))[option] for crf in (0, 20, 26)]
    assert found == [str(value) for value in values]


def test_without_a_quality_a_crf_becomes_a_bit_rate(video, monkeypatch):
    monkeypatch.setattr(hardware.platform, "machine", lambda: "x86_64")
    rates = [hardware.options("h264_videotoolbox", video.format, video, Encoding(crf=crf)) for crf in (16, 22)]
    assert rates == [{"b": "691200"}, {"b": "345600"}]


@pytest.mark.parametrize("encoder", sorted({"hevc_nvenc", "hevc_qsv", "hevc_amf", "hevc_videotoolbox"} & {*ENCODERS}))
def test_a_device_gets_no_format_that_it_would_change_unseen(video, encoder):
    assert chosen(video, encoder, "yuv420p10le")[0].depth == 10
    assert chosen(video, encoder, "yuv420p12le")[0].depth == 10
    assert not chosen(video, encoder, "rgb24")[0].rgb


def test_what_a_device_cannot_do_is_refused(video):
    for encoder, request, words in [
        ("h264_nvenc", {"crf": 60}, "0 to 51"),
        (next(name for name in ENCODERS if not hardware.family_of(name).presets), {"preset": "slow"}, "no preset"),
        ("h264_qsv", {"lossless": True}, "no lossless"),
    ]:
        with pytest.raises(UsageError, match=words):
            chosen(video, encoder, **request)
    with pytest.raises(UsageError, match="even sides"):
        chosen(replace(video, size=(321, 180)), "h264_qsv")


def can_be_opened(encoder, size):
    """Whether PyAV itself can open an encoder on this machine. This uses none of l1stab's code."""
    try:
        context = av.CodecContext.create(encoder, "w")
        context.width, context.height = size
        context.pix_fmt = "nv12"
        context.time_base, context.framerate = Fraction(1, 30), Fraction(30)
        context.open()
    except (av.FFmpegError, av.codec.codec.UnknownCodecError):
        return False
    return True


@pytest.mark.parametrize(
    ("encoder", "needs"),
    [
        ("h264_nvenc", "an NVIDIA card"),
        ("hevc_qsv", "Intel graphics"),
        ("h264_amf", "AMD graphics"),
        ("hevc_videotoolbox", "a Mac"),
    ],
)
def test_it_encodes_or_says_at_once_what_it_needs(cli, shaky, take, tmp_path, encoder, needs):
    has_device = can_be_opened(encoder, take.size)
    output = tmp_path / "out.mp4"
    result = cli("stabilize", shaky, "-o", output, "--codec", encoder, "--crf", 20)
    if has_device:
        assert result.status == 0, result.err
        (stream,) = streams(output, "video")
        assert (stream["codec_name"], int(stream["nb_frames"])) == (encoder.partition("_")[0], take.frames)
    else:
        assert result.status == (1 if encoder in av.codecs_available else 2)
        assert result.err.count("\n") == 1  # The error comes before any progress is shown.
        assert f"needs {needs}" in result.err
        assert not output.exists()


@pytest.mark.parametrize("encoder", [name for name in ENCODERS if name.endswith("nvenc")])
def test_nvenc_gets_a_format_that_most_cards_take(video, encoder):
    for format in "yuv422p", "yuv422p10le", "rgb24":
        assert chosen(video, encoder, format)[0].step == (2, 2) or (format, encoder[0]) == ("rgb24", "h")
    assert (chosen(video, encoder, "yuv444p")[0].step == (2, 2)) == encoder.startswith("av1")
