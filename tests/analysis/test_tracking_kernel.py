"""The compiled Lucas-Kanade tracker, against OpenCV's."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from l1stab.analysis import Picture
from l1stab.analysis.frames.pictures import WorkingGrid
from l1stab.analysis.frames.preparation import prepare, reduced
from l1stab.analysis.tracking import kernel, lucas_kanade
from l1stab.analysis.tracking.tracker import replenished
from l1stab.demo import town

NO_SHIFT = np.zeros(2)


def use(monkeypatch, flow):
    """Track with only this function, so that nothing can fall back to another."""
    monkeypatch.setattr(lucas_kanade, "_flow", flow)


@pytest.fixture(autouse=True)
def only_the_kernel(monkeypatch):
    use(monkeypatch, kernel.flow)


def prepared(luma):
    grid = WorkingGrid.of(Picture(luma, 0))
    return prepare(reduced(Picture(luma, 0), grid), grid)


def shifted_views(size, shift):
    scene = cv2.GaussianBlur(np.ascontiguousarray(town(480, 270, 3)[..., 1]), (0, 0), 1)
    centres = (240, 135), np.subtract((240.0, 135.0), shift)
    return [prepared(cv2.getRectSubPix(scene, size, centre)) for centre in centres]


@pytest.mark.parametrize("size", [(320, 180), (161, 91), (49, 48)])
@pytest.mark.parametrize("shift", [(0.7, -1.2), (3.4, 2.1), (-9.5, 6.3)])
def test_it_agrees_with_opencv_up_to_the_edges(monkeypatch, size, shift):
    points = np.random.default_rng(0).uniform(0, np.subtract(size, 1), (600, 2)).astype(np.float32)
    job = *shifted_views(size, shift), points, NO_SHIFT
    ours = lucas_kanade.coarse_to_fine(*job)
    use(monkeypatch, lucas_kanade.opencv_flow)
    expected = lucas_kanade.coarse_to_fine(*job)
    assert np.count_nonzero(expected.quality) > 100
    assert np.mean((ours.quality > 0) == (expected.quality > 0)) > 0.98
    assert np.quantile(np.abs(ours.points - expected.points), 0.98) < 0.01
    assert np.quantile(np.abs(ours.quality - expected.quality), 0.98) < 0.02


def test_the_fine_stage_alone_agrees_with_opencv_and_leaves_the_guess_as_it_was(monkeypatch):
    first, second = shifted_views((320, 180), (0.7, -1.2))
    guess = first.corners.copy()
    points, differences = lucas_kanade.fine_flow(first.fine, second.fine, first.corners, guess)
    assert (guess == first.corners).all()
    use(monkeypatch, lucas_kanade.opencv_flow)
    expected_points, expected_differences = lucas_kanade.fine_flow(first.fine, second.fine, first.corners, guess)
    assert np.quantile(np.abs(points - expected_points), 0.98) < 0.01
    assert np.isclose(differences, expected_differences, atol=0.1).mean() > 0.9


@pytest.mark.parametrize("shift, guess", [((5.3, -3.6), (0, 0)), ((70.4, 20.2), (68, 24))])
def test_it_finds_a_known_shift(shift, guess):
    first, second = shifted_views((320, 180), shift)
    points = cv2.goodFeaturesToTrack(first.small[20:-40, 20:-90], 100, 0.05, 8)[:, 0] + 20
    found = lucas_kanade.coarse_to_fine(first, second, points, np.array(guess, float))
    assert np.quantile(np.abs(found.points - points - shift), 0.9) < 0.1


@pytest.mark.parametrize("absurd", [np.nan, np.inf, -np.inf, 1e30, -1e9, 5000])
def test_after_an_absurd_guess_a_point_is_lost_and_stays_where_it_was(absurd):
    points = np.float32([[30, 20], [0, 0], [63, 47]])
    for guess in (absurd, 0), (0, absurd):
        found = lucas_kanade.coarse_to_fine(*shifted_views((64, 48), (1, 1)), points, np.array(guess, float))
        assert not found.quality.any()
        assert (found.points == points).all()


def test_a_flat_picture_loses_every_point():
    flat, points = prepared(np.full((48, 64), 128, np.uint8)), np.float32([[30, 20], [0, 0]])
    assert not lucas_kanade.coarse_to_fine(flat, flat, points, NO_SHIFT).quality.any()


def test_empty_cells_take_the_empty_slots_and_then_the_youngest_of_a_crowd():
    contrast = np.ones((24, 32), np.uint8)
    contrast[15, 25] = 0
    # Three features crowd the first cell. The fourth lies where nothing may be tracked, and the fifth slot is empty.
    points, ages = np.float32([[10, 10], [14, 10], [22, 12], [50, 30], [0, 0]]), np.array([2, 9, 5, 7, 0])
    # The first corner's cell is held, and the second is too near to a feature.
    corners = np.float32([[12, 20], [26, 12], [46, 12], [14, 34], [50, 34]])
    frame = replace(prepared(np.zeros((48, 64), np.uint8)), contrast=contrast, corners=corners)
    points, ages = replenished(points, ages, frame, WorkingGrid((64, 48), (64, 48), 16))
    assert points.tolist() == [[50, 34], [14, 10], [22, 12], [46, 12], [14, 34]]
    assert ages.tolist() == [1, 9, 5, 1, 1]
