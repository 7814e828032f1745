import numpy as np

import l1stab
from l1stab.report import charts, paths
from support import shifts


def test_holds_pans_and_the_ramps_between_them_are_told_apart():
    speeds = np.interp(np.arange(200), [40, 80, 130, 170], [0, 8, 8, 0])
    motion = shifts(np.cumsum(speeds)[:, None] * [1, 0])
    traced = paths.trace(motion, l1stab.solve(motion, l1stab.Settings(strength=0)))
    assert traced.kinds[[20, 60, 100, 150, 190]].tolist() == [
        paths.STILL,
        paths.ACCELERATING,
        paths.PAN,
        paths.ACCELERATING,
        paths.STILL,
    ]
    np.testing.assert_allclose(traced.before[:, 0], np.cumsum(speeds), atol=1e-6)


def test_an_hour_of_frames_makes_a_small_chart():
    motion = shifts(np.random.default_rng(0).normal(0, 3, (108_000, 2)))
    plan = l1stab.solve(motion, l1stab.Settings(strength=0))
    assert len(charts.path_chart(motion, plan, paths.trace(motion, plan))) < 1e6
