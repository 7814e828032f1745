"""The compiled Lucas-Kanade tracker, against OpenCV's."""

import cv2
import numpy as np
import pytest

from l1stab.analysis.tracking import kernel, lucas_kanade
from l1stab.demo.synthetic import town


def compiled_and_opencv(monkeypatch, *job):
    compiled = kernel.flow(*job, lucas_kanade.ITERATIONS, lucas_kanade.LEAST_EIGENVALUE)
    monkeypatch.setattr(lucas_kanade._kernel, "attempt", lambda work: None)
    return compiled, lucas_kanade.flow(*job)


def shifted_views(size, shift):
    scene = cv2.GaussianBlur(np.ascontiguousarray(town(480, 270, 3)[..., 1]), (0, 0), 1)
    return [cv2.getRectSubPix(scene, size, centre) for centre in ((240, 135), np.subtract((240.0, 135.0), shift))]


@pytest.mark.parametrize("size", [(320, 180), (161, 91), (33, 17)])
@pytest.mark.parametrize("window, levels, shift", [(16, 0, (0.7, -1.2)), (8, 2, (3.4, 2.1)), (16, 2, (-2.5, 3.3))])
def test_it_agrees_with_opencv_up_to_the_edges(monkeypatch, size, window, levels, shift):
    points = np.random.default_rng(0).uniform(-12, np.add(size, 12), (600, 2)).astype(np.float32)
    job = *shifted_views(size, shift), points, points, window, levels, 0.01
    (found, differences), (expected, expected_differences) = compiled_and_opencv(monkeypatch, *job)
    assert np.mean(np.isfinite(differences) == np.isfinite(expected_differences)) > 0.99
    both = np.isfinite(differences + expected_differences) & ((points >= 0) & (points < size)).all(axis=1)
    assert both.sum() > 50
    assert np.quantile(np.abs(found - expected)[both], 0.98) < 0.01
    # The kernel takes the difference before its last step, so it only agrees for a window that has settled.
    assert np.median(np.abs(differences[both] - expected_differences[both])) < 0.02


def test_it_finds_a_known_shift():
    first, second = shifted_views((320, 180), (5.3, -3.6))
    points = cv2.goodFeaturesToTrack(first[20:-20, 20:-20], 100, 0.05, 8)[:, 0] + 20
    found, _ = kernel.flow(first, second, points, points, 16, 2, 0.01, 12, 1e-5)
    assert np.quantile(np.abs(found - points - (5.3, -3.6)), 0.9) < 0.1


@pytest.mark.parametrize("absurd", [np.nan, np.inf, -np.inf, 1e30, -1e9, 5000])
def test_absurd_points_and_guesses_are_lost(absurd):
    first, second = shifted_views((64, 48), (1, 1))
    sound, wild = np.float32([[30, 20]] * 2), np.float32([[absurd, 20], [30, absurd]])
    for points, guess in (sound, wild), (wild, sound):
        assert np.isinf(kernel.flow(first, second, points, guess, 8, 2, 0.01, 12, 1e-5)[1]).all()


def test_a_flat_picture_loses_every_point():
    flat, points = np.full((48, 64), 128, np.uint8), np.float32([[30, 20], [0, 0]])
    found, differences = kernel.flow(flat, flat, points, points, 16, 1, 0.01, 12, 0)
    assert np.isinf(differences).all()
    assert (found == points).all()
