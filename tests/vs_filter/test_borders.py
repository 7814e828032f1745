"""The settings `fill` and `border` in the filter."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import vapoursynth as vs

import l1stab
import vs_l1stab
from l1stab import geometry
from l1stab.demo import Take
from support import motion_of, psnr

core = vs.core
FULL_FRAME = {"crop": 0, "fill": 0.15, "lock": True}


@pytest.fixture(scope="module")
def plan(clip):
    return vs_l1stab.solve(vs_l1stab.analyze(clip), **FULL_FRAME)


@pytest.fixture(scope="module")
def worst(plan):
    """The frame with the widest border."""
    return int(plan.filled.argmax())


@pytest.fixture
def threads():
    before = core.num_threads
    yield
    core.num_threads = before


def arrays(frame):
    return [np.array(plane) for plane in frame]


def counting(clip):
    """The clip without a cache, and a list that collects the number of each frame requested from it."""
    asked = []
    counted = clip.std.ModifyFrame(clip, lambda n, f: asked.append(n) or f)
    counted.std.SetVideoCache(mode=0)
    return counted, asked


def test_the_border_is_the_command_lines(cli, clip, shaky, tmp_path, plan, worst):
    cli("stabilize", shaky, "-o", tmp_path / "command.mkv", "--lossless", "--full-frame", "--lock")
    theirs = core.bs.VideoSource(str(tmp_path / "command.mkv"), cachemode=0).get_frame(worst)
    ours = vs_l1stab.stabilize(clip, **FULL_FRAME).get_frame(worst)
    assert all(psnr(*pair) > 50 for pair in zip(arrays(ours), arrays(theirs), strict=True))
    assert ours.props["L1StabFilled"] == plan.filled[worst] > 0.01
    assert ours.props["_Matrix"] == 6


@pytest.mark.parametrize("border", ["frames", "mirror", "black"])
@pytest.mark.parametrize("name", ["GRAY8", "GRAYH", "YUV410P8", "YUV422P10", "YUV420PS", "RGB24", "RGBH", "RGBS"])
def test_every_format_gets_the_same_border(clip, plan, worst, name, border):
    def luma(node):
        result = vs_l1stab.apply(node, replace(plan, border=border))
        return result.resize.Bicubic(format=vs.GRAY8, matrix=6, range_s="limited").get_frame(worst)[0]

    assert psnr(luma(clip.resize.Bicubic(format=getattr(vs, name))), luma(clip)) > 38


def test_a_small_clips_plan_fills_the_large_one(clip, plan, worst):
    large = vs_l1stab.apply(clip.resize.Spline36(640, 360), plan).resize.Spline36(320, 180).get_frame(worst)[0]
    filled, mirrored = (
        psnr(large, vs_l1stab.apply(clip, replace(plan, border=border)).get_frame(worst)[0])
        for border in ("frames", "mirror")
    )
    assert filled > mirrored + 6


@pytest.mark.parametrize(
    ("format", "props", "black"),
    [
        (vs.YUV420P8, {}, [16, 128, 128]),
        (vs.YUV420P10, {"_Range": vs.RANGE_LIMITED}, [64, 512, 512]),
        (vs.YUV444P16, {"_Range": vs.RANGE_FULL}, [0, 32768, 32768]),
        (vs.YUV444PH, {"_Range": vs.RANGE_LIMITED}, [0, 0, 0]),
        (vs.GRAY8, {}, [16]),
        (vs.GRAY8, {"_Range": vs.RANGE_FULL}, [0]),
        (vs.RGB24, {}, [0, 0, 0]),
        (vs.RGB24, {"_Range": vs.RANGE_LIMITED}, [16, 16, 16]),
    ],
)
def test_black_follows_the_range_and_is_clear(format, props, black):
    flat = core.std.BlankClip(width=160, height=96, format=format, length=1, color=[1] * len(black))
    alpha = flat.std.ShufflePlanes(0, vs.GRAY).std.SetFrameProps(_Range=vs.RANGE_LIMITED)
    shift = geometry.scale_and_shift((1, 1), (-16, 0))
    plan = l1stab.Plan(output_to_source=[shift], size=(160, 96), output_size=(160, 96), filled=[0.1], border="black")
    frame = vs_l1stab.apply(flat.std.SetFrameProps(**props).std.ClipToProp(alpha), plan).get_frame(0)
    planes = arrays(frame) + arrays(frame.props["_Alpha"])
    assert [plane[20, 2] for plane in planes] == [*black, 0]
    assert all(plane[20, -2] == 1 for plane in planes)


def test_alpha_is_filled_with_the_picture_even_where_donors_have_none(clip, plan, worst):
    tagged = clip.std.ClipToProp(clip.std.ShufflePlanes(0, vs.GRAY))
    frame = vs_l1stab.apply(tagged, plan).get_frame(worst)
    assert psnr(frame.props["_Alpha"][0], frame[0]) > 50
    np.testing.assert_array_equal(frame[0], vs_l1stab.apply(clip, plan).get_frame(worst)[0])

    opaque = clip.std.ClipToProp(clip.std.BlankClip(format=vs.GRAY8, color=255))
    alone = core.std.Splice([(opaque if n == worst else clip)[n] for n in range(len(clip))])
    assert np.min(vs_l1stab.apply(alone, plan).get_frame(worst).props["_Alpha"][0]) == 255


def test_order_and_threads_do_not_matter(clip, plan, threads):
    core.num_threads = 1
    expected = [arrays(frame) for frame in vs_l1stab.apply(clip, plan).frames()]
    core.num_threads = 8
    node, order = vs_l1stab.apply(clip, plan), np.random.default_rng(0).permutation(len(clip)).tolist()
    for n, future in [(n, node.get_frame_async(n)) for n in order]:
        for ours, theirs in zip(arrays(future.result()), expected[n], strict=True):
            np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize("count", [1, 8])
def test_playback_reads_each_source_frame_once(monkeypatch, threads, count):
    take = Take(size=(160, 90), frames=240, fps=60, shake=1.5)
    plan = vs_l1stab.solve(motion_of(take), **FULL_FRAME)
    monkeypatch.setattr(l1stab, "warp_frame", lambda *arguments: None)
    core.num_threads = count
    source, asked = counting(core.std.BlankClip(width=160, height=90, length=240))
    node = vs_l1stab.apply(source, plan)
    asked.clear()
    for _ in node.frames():
        pass
    assert Counter(asked) == Counter(range(240))
    assert count > 1 or asked == sorted(asked)


def test_a_jump_reads_little_but_the_donors_and_show_reads_none(clip, plan):
    source, asked = counting(clip)
    filled, shown = vs_l1stab.apply(source, plan), vs_l1stab.apply(source, plan, show=True)
    asked.clear()
    filled.get_frame(20)
    assert set(asked) == {20, *l1stab.donors(plan, 20)}
    asked.clear()
    assert shown.get_frame(20).props["L1StabFilled"] == plan.filled[20]
    assert set(asked) == {20}
