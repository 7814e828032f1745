"""Every ordinary pixel format into every container, with the default codec. Each case writes one small frame."""

from pathlib import Path

import av
import numpy as np
import pytest

from l1stab.media import pixels
from l1stab.media.read.source import Source
from l1stab.media.write.output import open_sink
from l1stab.media.write.sinks import VideoSpec
from l1stab.records.settings import Encoding
from support import ffmpeg

CONTAINERS = ["mp4", "mov", "mkv", "webm", "avi", "ts", "mpg", "mxf", "flv", "nut", "y4m"]
IMAGES = ["png", "jpg", "tif", "exr", "dpx", "bmp", "tga"]
SOURCES = {
    "nut": "yuv420p yuv422p10le yuv444p16le yuv440p yuva420p yuva444p10le uyvy422 gray ya8",
    "png": "rgb24 rgba rgba64be gray16be",
    "jpg": "yuvj420p",
    "gif": "pal8",
    "dpx": "gbrp10le",
    "exr": "gbrapf32le grayf32le",
    "half.exr": "gbrpf32le",
}
OPTIONS = {
    "nut": ["-c:v", "rawvideo"],
    "half.exr": ["-format", "half"],
    "gif": ["-vf", "split[a][b];[a]palettegen[p];[b][p]paletteuse"],
}


def first_colour(source):
    frame = next(source.frames(1))
    if source.video.format.floating and source.video.format.grey:
        return np.full(3, 255.0 * pixels.planes(frame)[0][4, 4])
    return pixels.convert(frame, "rgb24").to_ndarray()[4, 4].astype(float)


def write_one_frame(source, output):
    with open_sink(VideoSpec(source, Path(output), source.video.size, False, Encoding()), 1) as sink:
        warped = sink.encoder.warped
        decoded = next(source.frames(1))
        if not source.video.format.same_samples(warped.format):
            decoded = pixels.convert(decoded, warped.format.name)
        frame = av.VideoFrame(*warped.size, warped.format.name)
        frame.pts = 0
        for target, plane in zip(pixels.planes(frame), pixels.planes(decoded), strict=True):
            target[:] = plane
        sink.write(sink.encoder.finish_frame(frame))
        sink.finish()
        sink.publish()
    return " ".join(sink.notes)


@pytest.mark.parametrize(
    ("kind", "format", "size"),
    [
        *((kind, format, "64x48") for kind, formats in SOURCES.items() for format in formats.split()),
        ("png", "rgba", "33x17"),
        ("nut", "yuv420p10le", "9x9"),
    ],
)
def test_nothing_is_refused_the_colour_stays_and_each_loss_is_named(tmp_path, kind, format, size):
    flat = ["-f", "lavfi", "-i", f"color=0xe0b040:s={size}:r=10:d=0.1,format=rgb24"]
    source = Source(ffmpeg(*flat, *OPTIONS.get(kind, []), "-pix_fmt", format, tmp_path / f"in.{kind}"))
    colour = first_colour(source)
    for name in [*(f"1.{extension}" for extension in CONTAINERS), *(f"%d.{extension}" for extension in IMAGES)]:
        notes = write_one_frame(source, tmp_path / name)
        result = Source(tmp_path / name.replace("%d", "1"))
        assert result.video.size == source.video.size, name
        assert np.abs(first_colour(result) - colour).max() <= 4, name
        for lost in source.stored_format.losses(result.stored_format):
            assert lost in notes, name
        if name in ("1.mov", "1.mkv", "1.webm", "%d.png"):
            assert result.stored_format.alpha == source.stored_format.alpha, name
