import numpy as np
import pytest
import vapoursynth as vs

import vs_l1stab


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
