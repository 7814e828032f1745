"""The compiled fit and the compiled errors of a layer, against NumPy's."""

import numpy as np
import pytest

from l1stab.analysis import fitting, kernel
from l1stab.analysis.background import kernel as layers_kernel
from l1stab.analysis.background import layers
from l1stab.analysis.frames.pictures import WorkingGrid
from l1stab.analysis.tracking.trajectories import LOST, Trajectories

GRID = WorkingGrid((640, 360), (640, 360), 24)
STEPS, SLOTS = 9, 203
EXTENTS = {"whole picture": (600, 320), "one small thing": (20, 20), "one line": (600, 0)}


def random_trajectories(rng, extent):
    starts = rng.uniform(20, np.add(extent, 20), (STEPS, SLOTS, 2))
    ends = starts + rng.normal(0, 5, (STEPS, 1, 2)) + rng.normal(0, 0.5, starts.shape)
    ids = np.where(rng.random((STEPS, SLOTS)) < 0.2, LOST, np.arange(SLOTS))
    ids[4] = LOST
    dx, dy = rng.normal(size=(2, 3, STEPS, SLOTS))
    structure = np.stack([(dx * dx).sum(axis=0), (dx * dy).sum(axis=0), (dy * dy).sum(axis=0)], axis=-1)
    quality, contrast = rng.random(ids.shape) * (ids != LOST), rng.uniform(2, 30, ids.shape)
    arrays = (values.astype(np.float32) for values in (starts, ends, quality, contrast, structure))
    return Trajectories(ids, *arrays, np.full(STEPS, 1 / 30), np.arange(STEPS), np.zeros(STEPS, bool))


@pytest.mark.parametrize("lens", [fitting.USUAL_LENS, 0.0, -1.9])
@pytest.mark.parametrize("extent", EXTENTS)
def test_the_fit_agrees(monkeypatch, extent, lens):
    moves = fitting.Moves.of(random_trajectories(np.random.default_rng(0), EXTENTS[extent]), GRID)
    steps, refined = kernel.fit_rigid(moves, moves.weights, lens)
    monkeypatch.setattr(fitting._kernel, "attempt", lambda work: None)
    expected_steps, expected_lens = fitting.fit_rigid(moves, moves.weights, lens)
    np.testing.assert_allclose(steps, expected_steps, atol=1e-3 * np.abs(expected_steps).max())
    assert refined == pytest.approx(expected_lens, abs=1e-3)


def test_the_errors_agree(monkeypatch):
    rng = np.random.default_rng(0)
    trajectories = random_trajectories(rng, EXTENTS["whole picture"])
    moves = fitting.Moves.of(trajectories, GRID)
    steps, tolerances = fitting.fit_rigid(moves, moves.weights)[0], rng.uniform(0.1, 0.5, STEPS).astype(np.float32)
    job = steps, np.arange(STEPS) != 2, trajectories, moves, tolerances
    sums, errors = layers_kernel.errors_along(*job)
    monkeypatch.setattr(layers._kernel, "attempt", lambda work: None)
    expected_sums, expected_errors = layers.errors_along(*job)
    assert 0.05 < np.mean(expected_errors > layers.OUTLIER_TOLERANCES) < 0.5
    np.testing.assert_allclose(sums, expected_sums, atol=1e-3)
    np.testing.assert_allclose(errors, expected_errors, atol=1e-3)
