import numpy as np
import pytest
import vapoursynth as vs

import vs_l1stab
from l1stab import geometry


@pytest.mark.parametrize("format", [vs.RGB24, vs.YUV420P10, vs.YUV444PS, vs.GRAY8])
def test_boxes_are_tracked_in_any_format_and_shown(kite, format):
    clip = vs.core.bs.VideoSource(str(kite.path), cachemode=0)[:12].resize.Bicubic(format=format, matrix_in_s="170m")
    plan = vs_l1stab.solve(
        vs_l1stab.analyze(clip, quiet=True), clip=clip, keep={n: tuple(kite.boxes[n]) for n in (0, 9)}
    )
    np.testing.assert_allclose(plan.subjects[:, 0], kite.boxes[:12], atol=6)
    x, y, width, _ = plan.subjects[5, 0].round().astype(int)
    top_edge = np.asarray(vs_l1stab.apply(clip, plan, show=True).get_frame(5)[0])[y, x : x + width]
    assert np.ptp(top_edge) == 0
    assert top_edge[0] != np.asarray(clip.get_frame(5)[0])[y, x + width // 2]


def kite_slip(kite, plan):
    """How far the kite strays in the output, in pixels."""
    centres = kite.boxes[: len(plan), None, :2] + kite.boxes[: len(plan), None, 2:] / 2
    shown = geometry.apply(geometry.inverse(plan.output_to_source), centres)
    return np.ptp(shown, axis=0).max()


def test_an_anchor_is_a_box_or_a_mask_and_is_cached_beside_the_scenes_motion(kite, tmp_path, capfd):
    clip, box = vs.core.bs.VideoSource(str(kite.path), cachemode=0)[:12], tuple(kite.boxes[0])
    x, y, width, height = np.round(box).astype(int)
    white = vs.core.std.BlankClip(format=vs.GRAY8, width=width, height=height, color=255, length=1)
    mask = white.std.AddBorders(x, clip.width - x - width, y, clip.height - y - height)
    for anchor, is_new in (box, True), (mask, True), ({0: box}, False):
        motion = vs_l1stab.analyze(clip, anchor=anchor, cache=tmp_path / "cache")
        assert ("Anchoring" in capfd.readouterr().err) == is_new
        assert kite_slip(kite, vs_l1stab.solve(motion, lock=True, crop=0.3)) < 1.5
    scene = vs_l1stab.analyze(clip, cache=tmp_path / "cache")
    assert kite_slip(kite, vs_l1stab.solve(scene, lock=True, crop=0.3)) > 3
    shown = vs_l1stab.stabilize(clip, anchor=box, lock=True, crop=0.3, quiet=True).get_frame(7)
    expected = vs_l1stab.solve(motion, lock=True, crop=0.3).output_to_source[7]
    np.testing.assert_allclose(shown.props["L1StabOutputToSource"], expected.ravel())


def test_a_track_is_cached_unless_it_is_from_other_pictures(kite, tmp_path):
    clip, box = vs.core.bs.VideoSource(str(kite.path), cachemode=0)[:12], tuple(kite.boxes[0])
    motion = vs_l1stab.analyze(clip, cache=tmp_path / "cache", quiet=True)
    vs_l1stab.solve(motion, clip=clip[0] * 12, keep=box)
    np.testing.assert_allclose(vs_l1stab.solve(motion, clip=clip, keep=box).subjects[:, 0], kite.boxes[:12], atol=6)
    asked = set()
    watched = clip.std.ModifyFrame(clip, lambda n, f: asked.add(n) or f)
    plan = vs_l1stab.solve(motion, clip=watched, keep=box, crop=0.3)
    np.testing.assert_allclose(plan.subjects[:, 0], kite.boxes[:12], atol=6)
    assert len(asked) <= 5
