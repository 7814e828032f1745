"""A plan for the frames that an edit uses, with spare frames around them."""

import numpy as np
import pytest

import l1stab
from support import seen, shifts, views_of

pytestmark = pytest.mark.filterwarnings("error::l1stab.L1StabWarning")
IN_USE = l1stab.Direction(in_use=(60, 150))


@pytest.mark.parametrize("settings", [{}, {"lock": True}, {"crop_weight": 0}])
def test_wild_spare_frames_cost_little_crop_and_no_warning(settings):
    outside = np.abs(np.arange(210) - 105).clip(min=45) - 45
    noise = np.random.default_rng(0).normal(0, 2 + 30 * (outside[:, None] > 0), (210, 2))
    motion, settings = shifts(np.outer(outside, [0, 20]) + noise), l1stab.Settings(**settings)
    alone, plan = l1stab.solve(motion[60:150], settings), l1stab.solve(motion, settings, IN_USE)
    assert plan.kept[60:150].mean() > alone.kept.mean() - 0.025
    assert plan.shake_before == pytest.approx(alone.shake_before, rel=0.4)
    assert plan.shake_after < 0.1 * plan.shake_before


def test_spare_frames_like_the_rest_are_as_steady():
    motion = shifts(np.random.default_rng(0).normal(0, 6, (210, 2)))
    path = seen(l1stab.solve(motion, None, IN_USE), views_of(motion))
    assert np.abs(np.diff(path, 2, axis=0)).max() < 0.1
    with pytest.raises(l1stab.L1StabError, match="in_use"):
        l1stab.solve(motion[:100], None, IN_USE)
