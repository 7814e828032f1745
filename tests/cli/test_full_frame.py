import json

import cv2
import numpy as np
import pytest

import l1stab
from l1stab import geometry
from l1stab.cli.arguments import parse
from l1stab.demo import Take, town
from support import ffmpeg, jitter, psnr, read, streams, write

TAKE = Take(size=(320, 180), frames=36, shake=1.2, readout=0.5)


@pytest.fixture(scope="module")
def clip(tmp_path_factory):
    return write(tmp_path_factory.mktemp("clips") / "shaky.mp4", TAKE.pictures())


def test_a_full_frame_shows_the_scene_in_its_border_on_any_number_of_threads(clip, cli, tmp_path):
    results = [
        cli("stabilize", clip, "-o", tmp_path / f"{n}.mkv", "--full-frame", "--lossless", "--threads", n)
        for n in (1, 3)
    ]
    assert "100% kept" in results[0].err and "% filled" in results[0].err
    pictures = read(tmp_path / "1.mkv", "rgb24")
    np.testing.assert_array_equal(pictures, read(tmp_path / "3.mkv", "rgb24"))
    assert jitter(read(tmp_path / "1.mkv")) < 0.3 * jitter(read(clip))

    plan = l1stab.solve(l1stab.analyze(clip), l1stab.Settings(crop=0, fill=0.15))
    assert plan.wobble.any()
    index = 6 + int(plan.filled[6:-6].argmax())
    to_scene = TAKE.views[index] @ plan.output_to_source[index]
    truth = cv2.warpPerspective(town(640, 360, 0), to_scene, TAKE.size, flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP)
    places = geometry.apply(plan.output_to_source[index], np.dstack(np.meshgrid(range(320), range(180))))
    is_border = ((places < 0) | (places > TAKE.size)).any(axis=2)
    assert is_border.mean() > 0.03
    assert psnr(pictures[index][is_border], truth[is_border]) > psnr(pictures[index][~is_border], truth[~is_border]) - 4


@pytest.mark.parametrize("format", ["yuv410p", "yuv422p10le", "yuva420p", "gray16le", "bgra"])
def test_every_format_is_filled_and_has_a_true_black(clip, cli, tmp_path, format):
    source = ffmpeg(
        "-i", clip, "-frames:v", 12, "-vf", f"scale=161:91,format={format}", "-c:v", "ffv1", tmp_path / "in.mkv"
    )
    for border in "frames", "black":
        assert not cli("stabilize", source, "-o", tmp_path / f"{border}.mkv", "--full-frame", "--border", border).status
        assert streams(tmp_path / f"{border}.mkv", "video")[0]["pix_fmt"] == format
    filled, black = (np.array(read(tmp_path / f"{border}.mkv", "rgba")) for border in ("frames", "black"))
    is_black = black[..., :3].max(axis=3) <= 3
    assert is_black.mean() > 0.002
    assert filled[is_black][:, :3].mean() > 60
    assert filled[..., 3].min() > 250
    assert black[is_black][:, 3].mean() < 5 if "a4" in format or format == "bgra" else black[..., 3].all()


def test_a_batch_fills_and_reports_it(clip, cli, tmp_path):
    result = cli("batch", clip, "-o", tmp_path, "--full-frame", "--report", "--json", "--jobs", 1, "--end", 0.6)
    (outcome,) = json.loads(result.out)
    assert outcome["kept"] > 0.999 and outcome["filled"] > 0.005
    page = next(tmp_path.glob("*.html")).read_text("utf-8")
    assert "kept (%)" in page and "filled (%)" in page


def test_a_crop_or_a_fill_that_is_given_wins():
    arguments = parse(["stabilize", "in.mp4", "--crop", "0.05", "--full-frame"])
    assert (arguments.crop, arguments.fill) == (0.05, 0.15)
