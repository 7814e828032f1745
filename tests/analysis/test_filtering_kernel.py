"""The compiled filters, against OpenCV's."""

import numpy as np
import pytest

from l1stab.analysis import Picture
from l1stab.analysis.frames import filtering, kernel
from l1stab.analysis.frames.pictures import WorkingGrid
from l1stab.demo import town

PICTURES = {
    "town": np.ascontiguousarray(town(640, 640, 1)[::-1, :, 1]),
    "black and white noise": 255 * np.random.default_rng(0).integers(0, 2, (640, 640), np.uint8),
    "flat": np.full((640, 640), 77, np.uint8),
}


@pytest.mark.parametrize("size", [(640, 360), (359, 640), (48, 48), (49, 51), (640, 48)])
@pytest.mark.parametrize("name", PICTURES)
def test_it_agrees_with_opencv_up_to_the_edges(monkeypatch, name, size):
    small = PICTURES[name][: size[1], : size[0]].copy()
    usable = np.ones_like(small)
    usable[: size[1] // 3, : size[0] // 2] = 0
    job = small, usable, WorkingGrid.of(Picture(small, 0))
    ours = kernel.filtered(*job)
    monkeypatch.setattr(filtering._kernel, "attempt", lambda work: None)
    expected = filtering.filtered(*job)
    # The two may round a level in different directions.
    for image in "thumbnail", "fine", "coarse":
        np.testing.assert_allclose(getattr(ours, image).astype(int), getattr(expected, image), atol=1)
    assert np.mean(np.abs(ours.contrast.astype(int) - expected.contrast) <= 1) > 0.995
    np.testing.assert_allclose(ours.structure, expected.structure, atol=0.01 * expected.structure.max())
    np.testing.assert_allclose(ours.sharpness, expected.sharpness, atol=0.02)
    assert ours.detail == pytest.approx(expected.detail, rel=0.05)
    differing = {*map(tuple, ours.corners)} ^ {*map(tuple, expected.corners)}
    assert len(differing) <= 0.05 * len(expected.corners)
    assert (len(ours.corners) == 0) == (name == "flat")
