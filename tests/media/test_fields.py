"""Fields that a file does not declare, and progressive pictures that could be taken for them."""

import av
import numpy as np
import pytest

import l1stab
from l1stab.demo import Take
from support import ffmpeg, read

SIZE = (256, 144)


def save(path, frames, codec="huffyuv", fps=25, **options):
    with av.open(str(path), "w") as container:
        stream = container.add_stream(codec, fps, options)
        stream.codec_context.height, stream.codec_context.width = frames[0].shape
        stream.codec_context.pix_fmt = "yuv422p" if codec == "huffyuv" else "yuv420p"
        for frame in frames:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(np.uint8(np.clip(frame, 0, 255)), "gray")))
        container.mux(stream.encode())
    return path


@pytest.fixture(scope="module")
def moments():
    return [picture[..., 1] for picture in Take(size=SIZE, frames=48, fps=50, shake=2.0).pictures()]


def woven(moments, first="top"):
    is_later = np.arange(SIZE[1])[:, None] % 2 == (first == "top")
    return [np.where(is_later, later, earlier) for earlier, later in zip(moments[::2], moments[1::2], strict=True)]


def roughness(frames):
    return np.mean([np.abs(np.diff(frame.astype(float), 2, axis=0)).mean() for frame in frames])


@pytest.mark.parametrize(
    ("name", "codec", "first"), [("tape.avi", "huffyuv", "bottom"), ("stick.mp4", "libx264", "top")]
)
def test_fields_without_a_flag_become_frames_in_their_order(through, tmp_path, moments, name, codec, first):
    source = save(tmp_path / name, woven(moments, first), codec)
    output, warnings = through(source, "out.mkv", "--lossless", "--strength", 0, "--crop", 0)
    assert f"the {first} field first" in warnings
    nearest = [np.argmin([np.abs(frame.astype(int) - one).mean() for one in moments]) for frame in read(output)]
    assert nearest == list(range(48))
    assert roughness(read(output)) < 1.2 * roughness(moments)


def test_a_leader_and_noise_do_not_hide_the_fields(tmp_path, moments):
    rng = np.random.default_rng(0)
    frames = [frame + rng.normal(0, 4, frame.shape) for frame in [moments[0]] * 40 + woven(moments)]
    assert l1stab.probe(save(tmp_path / "tape.avi", frames)).is_interlaced


def test_telecine_is_found(tmp_path, moments):
    film = [moments[number] for cycle in range(0, 48, 4) for number in cycle + np.array([0, 0, 1, 1, 1, 2, 2, 3, 3, 3])]
    assert l1stab.probe(save(tmp_path / "film.avi", woven(film))).is_interlaced


def test_a_capture_at_the_field_rate_keeps_its_rate(through, tmp_path, moments):
    source = save(tmp_path / "stick.avi", [frame for frame in woven(moments) for _ in range(2)], fps=50)
    frames = read(through(source, "out.mkv", "--lossless", "--strength", 0, "--crop", 0)[0])
    assert len(frames) == 48 and roughness(frames) < 1.2 * roughness(moments)


def test_fields_can_be_stated(cli, through, tmp_path, moments):
    source = save(tmp_path / "still.avi", moments[:1] * 5)
    output, warnings = through(source, "out.mkv", "--fields", "bottom")
    assert len(read(output)) == 10 and not warnings
    assert cli("stabilize", source, "--dry-run", "--fields", "top", "--no-deinterlace").status == 2


def stripes(period, speed):
    y, x = np.mgrid[: SIZE[1], : SIZE[0]]
    return lambda moments: [
        moments[0] / 2 + 60 + 60 * np.cos(2 * np.pi * (y + x / 40 + speed * t) / period) for t in range(30)
    ]


PROGRESSIVE = {
    "plain": lambda moments: moments,
    "doubled lines": lambda moments: [frame[::2].repeat(2, axis=0) for frame in moments],
    "a tilt with doubled lines": lambda moments: [np.roll(moments[0], t, 0)[::2].repeat(2, axis=0) for t in range(30)],
    "scan lines": lambda moments: [frame * (1 - np.arange(SIZE[1])[:, None] % 2 / 2) for frame in moments],
    **{f"stripes {period} {speed}": stripes(period, speed) for period in (2, 2.2, 3, 4) for speed in (0.3, 0.5, 1)},
}


@pytest.mark.parametrize("kind", PROGRESSIVE)
def test_progressive_pictures_are_not_taken_for_fields(tmp_path, moments, kind):
    assert not l1stab.probe(save(tmp_path / "in.avi", PROGRESSIVE[kind](moments))).is_interlaced


def test_graphics_that_mislead_idet_are_not_taken_for_fields(tmp_path):
    source = ffmpeg("-f", "lavfi", "-i", "testsrc2=320x180:d=1:r=30", "-c:v", "huffyuv", tmp_path / "in.avi")
    assert not l1stab.probe(source).is_interlaced
