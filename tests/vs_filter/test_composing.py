"""Levelling, another shape, faces and deblurring in the filter."""

import cv2
import numpy as np
import pytest
import vapoursynth as vs

import l1stab
import vs_l1stab
from l1stab import geometry
from l1stab.demo import Take
from portraits import centres, two_people
from support import psnr, write


@pytest.fixture(scope="module")
def motion(clip):
    return vs_l1stab.analyze(clip, quiet=True)


def luma(clip, n):
    return np.array(clip.get_frame(n)[0])


def test_a_horizon_levels_in_either_form_and_a_cached_plan_follows_it(clip, tmp_path):
    for horizons, line in [
        ({5: np.array([20, 60, 300, 75])}, (20, 60, 300, 75)),
        ((20, 75, 300, 60, 5), (20, 75, 300, 60)),
    ]:
        level = vs_l1stab.stabilize(clip[:10], horizons=horizons, lock=True, cache=tmp_path / "cache", quiet=True)
        matrix = np.reshape(level.get_frame(5).props["L1StabOutputToSource"], (3, 3))
        left, right = geometry.apply(geometry.inverse(matrix), np.reshape(line, (2, 2)))
        assert abs(left[1] - right[1]) < 2
    for horizons in "level", {0: "line"}, {0.5: (0, 0, 9, 0)}, [(0, 0, 9, 0)], {99: (0, 0, 9, 0)}:
        with pytest.raises(l1stab.L1StabError, match="horizon"):
            vs_l1stab.stabilize(clip, horizons=horizons)


def test_level_uses_the_readings_of_the_filters_analysis(motion):
    assert motion.tilts[:, 1].any()
    assert not np.allclose(
        vs_l1stab.solve(motion, level=True).output_to_source, vs_l1stab.solve(motion).output_to_source
    )


@pytest.mark.parametrize("settings", [{}, {"upscale": False}, {"full_frame": True}])
def test_another_shape_is_rendered_also_on_a_scaled_copy_and_shown(clip, motion, settings):
    plan = vs_l1stab.solve(motion, aspect="9:16", **settings)
    result = vs_l1stab.apply(clip, plan)
    assert (result.width, result.height) == plan.output_size
    assert result.width / result.height == pytest.approx(9 / 16, abs=0.02)
    for size in (960, 540), (480, 270):
        larger = vs_l1stab.apply(clip.resize.Bicubic(*size), plan)
        assert larger.width / larger.height == pytest.approx(9 / 16, abs=0.02)
        assert psnr(luma(larger.resize.Bicubic(*plan.output_size), 7), luma(result, 7)) > 30
    drawn = luma(vs_l1stab.apply(clip, plan, show=True), 7) != luma(clip, 7)
    assert np.ptp(np.flatnonzero(drawn.any(axis=0))) == pytest.approx(result.width, abs=12)


def test_faces_are_found_by_name_unless_a_file_has_it(tmp_path, monkeypatch):
    pictures, boxes = two_people()
    clip = vs.core.bs.VideoSource(str(write(tmp_path / "people.mp4", pictures)), cachemode=0)
    motion = vs_l1stab.analyze(clip, quiet=True)
    plan = vs_l1stab.solve(motion, clip=clip, keep="faces", follow="face")
    np.testing.assert_allclose(centres(plan.subjects), centres(boxes), atol=6)
    with pytest.raises(l1stab.L1StabError, match="clip="):
        vs_l1stab.solve(motion, follow="face")
    with pytest.warns(l1stab.L1StabWarning, match="No face"):
        assert vs_l1stab.solve(motion, clip=clip.std.BlankClip(), follow="face").subjects is None

    monkeypatch.chdir(tmp_path)
    (tmp_path / "face").write_text("frame,x,y,w,h\n0,100,60,30,30\n")
    assert vs_l1stab.solve(motion, follow="face").subjects[0, 0].tolist() == [100, 60, 30, 30]


def test_deblurring_fetches_its_donors_although_no_border_is_filled(tmp_path):
    pictures = list(Take(size=(320, 180), frames=9, shake=1).pictures())
    pictures[4] = cv2.blur(pictures[4], (5, 1))
    clip = vs.core.bs.VideoSource(str(write(tmp_path / "pulse.mp4", pictures)), cachemode=0)
    plan = vs_l1stab.solve(vs_l1stab.analyze(clip, quiet=True), deblur=True)
    assert l1stab.donors(plan, 4)
    assert not plan.filled.any()
    alone = np.empty((180, 320), np.uint8)
    l1stab.warp_frame(plan, 4, [l1stab.Plane(luma(clip, 4), alone, peak=255)])
    restored = luma(vs_l1stab.apply(clip, plan), 4)
    assert np.diff(restored.astype(int)).std() > 1.1 * np.diff(alone.astype(int)).std()
