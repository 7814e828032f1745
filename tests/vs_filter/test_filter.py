import inspect
import warnings
from dataclasses import asdict, fields
from typing import Literal, get_args

import cv2
import numpy as np
import pytest
import vapoursynth as vs

import l1stab
import vs_l1stab
from support import jitter, margins, psnr, shift_between

core = vs.core


def plane(clip, n, number=0):
    return np.array(clip.get_frame(n)[number])


def lumas(clip):
    return [np.array(frame[0]) for frame in clip.frames()]


@pytest.fixture(scope="module")
def plan(clip):
    return vs_l1stab.solve(vs_l1stab.analyze(clip), lock=True)


def test_settings_have_the_cores_names_and_defaults(clip):
    for function in vs_l1stab.stabilize, vs_l1stab.solve:
        parameters = inspect.signature(function).parameters
        assert {name: parameters[name].default for name in asdict(l1stab.Settings())} == asdict(l1stab.Settings())
    with pytest.raises(ValueError, match="crop"):
        vs_l1stab.stabilize(clip, crop=3)


@pytest.mark.parametrize("function", [vs_l1stab.stabilize, vs_l1stab.solve])
def test_settings_have_the_cores_types_for_help_and_for_type_checkers(function):
    expected = {
        item.name: Literal[item.metadata["choices"]] if "choices" in item.metadata else item.type
        for item in fields(l1stab.Settings)
    }
    expected["full_frame"] = bool
    (unpacked,) = get_args(function.__annotations__["settings"])
    assert unpacked.__annotations__ == expected
    signature = inspect.signature(function)
    assert {name: signature.parameters[name].annotation for name in expected} == expected
    assert "Any" not in str(signature)


@pytest.mark.parametrize(
    "name",
    [
        "GRAY8",
        "GRAY16",
        "GRAYS",
        "YUV410P8",
        "YUV411P8",
        "YUV440P8",
        "YUV420P10",
        "YUV422P12",
        "YUV444PH",
        "RGB24",
        "RGB48",
        "RGBH",
        "RGBS",
    ],
)
def test_every_format_is_stabilized_as_it_is(clip, name):
    def back(node):
        return node.resize.Bicubic(format=vs.GRAY8, matrix=6, range_s="limited")

    result = vs_l1stab.stabilize(clip[:8].resize.Bicubic(format=getattr(vs, name)), lock=True)
    assert result.format.id == getattr(vs, name)
    assert psnr(lumas(back(result)), lumas(vs_l1stab.stabilize(clip[:8], lock=True))) > 36


@pytest.mark.parametrize("location", range(6))
@pytest.mark.parametrize("subsampling", [(1, 1), (1, 0), (2, 0)])
def test_luma_and_chroma_stay_aligned(clip, plan, subsampling, location):
    """One smooth picture goes in every plane. VapourSynth's own resizer, which knows the sitings, is the judge."""
    smooth = clip.std.ShufflePlanes([0, 0, 0], vs.YUV).resize.Point(format=vs.YUV444P16)
    smooth = smooth.std.BoxBlur(hradius=3, vradius=3, hpasses=3, vpasses=3)
    format = core.query_video_format(vs.YUV, vs.INTEGER, 16, *subsampling)
    result = vs_l1stab.apply(smooth.resize.Spline36(format=format.id, chromaloc=location), plan)
    full = result.resize.Spline36(format=vs.YUV444P16)
    assert np.abs(shift_between(*(plane(full, 7, number)[12:-12, 16:-16] for number in (0, 1)))).max() < 0.05


def test_props_pass_through_and_alpha_moves_with_the_picture(clip, plan):
    tagged = clip.std.ClipToProp(clip.std.ShufflePlanes(0, vs.GRAY)).std.SetFrameProps(
        Mine=[1.5, 2.0], Raw=b"\xff", _SARNum=4, _SARDen=3
    )
    frame = vs_l1stab.apply(tagged, plan).get_frame(5)
    for key, value in tagged.get_frame(5).props.items():
        assert key == "_Alpha" or frame.props[key] == value
    np.testing.assert_array_equal(frame.props["_Alpha"][0], frame[0])
    assert frame.props["L1StabOutputToSource"] == plan.output_to_source[5].ravel().tolist()
    assert frame.props["L1StabConfidence"] == 1
    assert "_Alpha" not in vs_l1stab.apply(clip, plan).get_frame(5).props


def test_order_and_threads_do_not_matter(clip, plan):
    expected = [plane(vs_l1stab.apply(clip, plan), n) for n in range(len(clip))]
    node, order = vs_l1stab.apply(clip, plan), np.random.default_rng(0).permutation(len(clip)).tolist()
    threads, core.num_threads = core.num_threads, 8
    try:
        for n, future in [(n, node.get_frame_async(n)) for n in order]:
            np.testing.assert_array_equal(future.result()[0], expected[n])
    finally:
        core.num_threads = threads


def test_durations_aspect_and_scene_marks_reach_the_analysis(clip):
    marked = clip.std.SetFrameProps(_SARNum=4, _SARDen=3, _SceneChangePrev=0)
    slow = marked[10].std.SetFrameProps(_DurationNum=1, _DurationDen=10, _SceneChangePrev=1)
    motion = vs_l1stab.analyze(marked[:10] + slow + marked[11:20] + marked[20:].std.FlipVertical())
    assert motion.cuts.tolist() == [10]
    assert motion.pixel_aspect == 4 / 3
    np.testing.assert_allclose(np.diff(motion.times)[9:12], [1 / 30, 1 / 10, 1 / 30])
    assert vs_l1stab.analyze(clip[:20] + clip[20:].std.FlipVertical()).cuts.tolist() == [20]


def test_a_mask_decides_which_part_steers(clip):
    both = core.std.StackHorizontal([clip.std.Reverse().std.Crop(right=100), clip.std.Crop(left=220)])
    mask = core.std.BlankClip(width=110, height=90, format=vs.GRAYS, color=1, length=1).std.AddBorders(right=50)
    masked, plain = (
        jitter([luma[:, 270:] for luma in lumas(vs_l1stab.stabilize(both, mask=m, lock=True))]) for m in (mask, None)
    )
    assert masked < 0.2 * plain


def test_a_small_clips_plan_steadies_the_large_one(clip):
    large = clip.resize.Spline36(640, 360)
    for upscale in True, False:
        result = vs_l1stab.apply(large, vs_l1stab.solve(vs_l1stab.analyze(clip), lock=True, upscale=upscale))
        assert (result.width == 640) == upscale
        assert jitter(lumas(result[:10])) < 0.1


def test_show_draws_the_window_and_the_features_on_the_source(clip):
    rgb = clip.resize.Bicubic(format=vs.RGB24)
    frame = vs_l1stab.stabilize(rgb, show=True, fixed_zoom=True).get_frame(9)
    shown = np.dstack(frame)
    corner = cv2.perspectiveTransform(np.zeros((1, 1, 2)), np.reshape(frame.props["L1StabOutputToSource"], (3, 3)))
    assert shown[tuple(corner.round().astype(int).ravel()[::-1])][0] == 255
    assert (shown == [0, 255, 0]).all(axis=2).sum() > 1000
    assert (shown == np.dstack(rgb.get_frame(9))).all(axis=2).mean() > 0.8


def test_unusable_clips_are_refused_with_a_remedy(clip, plan):
    cases = {
        "Deinterlace": clip.std.SetFieldBased(2),
        "separated fields": clip.std.SeparateFields(tff=True).std.Invert(),
        "format=": core.std.Splice([clip, clip.resize.Bicubic(format=vs.YUV444P8)], mismatch=True),
        "Scale it": core.std.Splice([clip, clip.resize.Bicubic(160, 90)], mismatch=True),
    }
    for words, bad in cases.items():
        with pytest.raises(vs.Error, match=words):
            vs_l1stab.stabilize(bad)
    with pytest.raises(vs.Error, match="Trim"):
        vs_l1stab.apply(clip[1:], plan)


@pytest.mark.parametrize("form", ["mask", "box"])
def test_a_subject_is_kept(kite, form):
    source = core.bs.VideoSource(str(kite.path), cachemode=0)
    red, green, blue = source.resize.Bicubic(format=vs.RGB24, matrix_in=6).std.SplitPlanes()
    keep = (
        core.std.Expr([red, green, blue], "x z min y - 150 > 255 0 ?")
        if form == "mask"
        else (*kite.boxes[30].tolist(), 30)
    )
    motion = vs_l1stab.analyze(source)
    assert margins(vs_l1stab.solve(motion, fixed_zoom=True), kite.boxes).min() < -5
    assert margins(vs_l1stab.solve(motion, clip=source, keep=keep), kite.boxes).min() > -1


def test_strengths_and_ranges_reach_the_solver(clip):
    result = lumas(vs_l1stab.stabilize(clip, strengths=[0] * 30, lock_ranges=[(0, 10)]))
    assert jitter(result[:10]) < 0.05 < 0.5 < jitter(result[15:])


def test_a_bobbed_clip_is_stabilized(clip):
    woven = clip.std.SeparateFields(tff=True).std.SelectEvery(4, [0, 3]).std.DoubleWeave()[::2]
    bobbed = woven.resize.Bob(tff=True)[:12]
    assert "_Field" in bobbed.get_frame(0).props
    assert jitter(lumas(vs_l1stab.stabilize(bobbed, lock=True))) < 0.2 * jitter(lumas(bobbed))


def test_a_range_to_lock_may_be_bare_or_open(clip):
    motion = vs_l1stab.analyze(clip[:12])
    forms = {
        (3, 8): [(3, 8), [3, 8], range(3, 8), [range(3, 8)], np.array([[3, 8]])],
        (3, 12): [(3, None), [(3, None)], (3, 99)],
        (0, 8): [(None, 8)],
    }
    for closed, alike in forms.items():
        expected = l1stab.solve(motion, direction=l1stab.Direction(lock_ranges=[closed])).output_to_source
        for form in alike:
            np.testing.assert_array_equal(vs_l1stab.solve(motion, lock_ranges=form).output_to_source, expected)


@pytest.mark.parametrize("given", [5, "1-5", (5,), (1, 2, 3), (8, 3), (-5, None), (30, None), (1.5, 4), range(0, 9, 2)])
def test_nonsense_to_lock_is_refused_before_the_analysis(clip, capfd, given):
    with pytest.raises(vs.Error, match=r"lock_ranges has .* Give \(start, stop\)"):
        vs_l1stab.stabilize(clip, lock_ranges=given)
    assert capfd.readouterr().err == ""


def test_apply_warns_of_another_aspect_ratio_but_not_of_rounding(clip, plan):
    with pytest.warns(l1stab.L1StabWarning, match="320x180 and the clip is 320x172") as caught:
        vs_l1stab.apply(clip.std.Crop(bottom=8), plan)
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        for size in (854, 480), (108, 60), (1920, 1088):
            vs_l1stab.apply(clip.resize.Point(*size), plan)
