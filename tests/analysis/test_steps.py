from dataclasses import fields

import cv2
import numpy as np
import pytest

import l1stab
from l1stab import geometry
from l1stab.analysis.camera import residuals
from l1stab.demo import Take
from support import analyze, corners


def errors(motion, true_steps):
    """The worst corner's error in each step, in pixels."""
    points = corners(motion.size)
    return np.linalg.norm(geometry.apply(motion.to_previous, points) - geometry.apply(true_steps, points), axis=2).max(
        axis=1
    )


@pytest.mark.parametrize("size", [(640, 360), (1920, 1080), (405, 721)])
def test_steps_are_found_to_a_fraction_of_a_pixel(size):
    take = Take(size=size, frames=8)
    motion = analyze(take.pictures())
    assert errors(motion, take.to_previous).max() < 0.15 * max(size) / 640
    assert motion.confidence.min() == 1
    assert motion.areas.tolist() == [[0, 0, *size]]


def test_depth_and_memory_order_do_not_matter(take):
    pictures = [picture[..., 1] for picture in take.pictures()][:6]
    for convert, white in [
        (lambda p: p * np.uint16(4), 1023),
        (lambda p: np.float16(p / 255), 1.0),
        (np.asfortranarray, 255),
    ]:
        motion = l1stab.analyze_frames(l1stab.Picture(convert(p), i / 30, white) for i, p in enumerate(pictures))
        assert errors(motion, take.to_previous[:5]).max() < 0.25


def test_the_number_of_threads_does_not_matter_even_over_several_sections():
    pictures = list(Take(size=(160, 90), frames=700, passer_by=0.3).pictures())
    one, many = (analyze(pictures, threads=threads) for threads in (1, 5))
    for item in fields(one):
        np.testing.assert_array_equal(getattr(one, item.name), getattr(many, item.name))


def test_frames_that_are_measured_together_do_not_affect_each_other(monkeypatch):
    pictures = list(Take(size=(320, 180), frames=30, readout=0.8).pictures())
    pictures[7][:, :200] = pictures[20][:] = 90  # One frame gets fewer features, and another gets none.
    together = analyze(pictures)
    monkeypatch.setattr(residuals, "GROUP_FRAMES", 1)
    alone = analyze(pictures)
    assert np.abs(together.wobble).max() > 0.1
    np.testing.assert_allclose(together.wobble, alone.wobble, atol=2e-3)
    np.testing.assert_array_equal(together.samples, alone.samples)


SPOILERS = {
    "black": np.zeros_like,
    "flat": lambda picture: np.full_like(picture, 140),
    "noise": lambda picture: np.random.default_rng(int(picture.sum())).integers(0, 255, picture.shape, np.uint8),
    "blurred": lambda picture: cv2.blur(picture, (31, 31)),
    "flash": lambda picture: cv2.convertScaleAbs(picture, alpha=2.5, beta=90),
}


@pytest.mark.parametrize("count", [1, 4])
@pytest.mark.parametrize("kind", SPOILERS)
def test_spoiled_frames_are_no_cut_and_do_not_throw_the_picture(kind, count):
    take = Take(frames=24, shake=0.2, pan=6)
    motion = analyze(SPOILERS[kind](p) if 10 <= i < 10 + count else p for i, p in enumerate(take.pictures()))
    assert len(motion.shots) == 1
    assert errors(motion, take.to_previous).max() < 4
    if kind in ("black", "flat", "noise"):
        assert motion.confidence[10] < 0.5


@pytest.mark.parametrize("between", [0, 3])
def test_cuts_are_found_also_through_black_and_under_a_caption(between):
    shots = [list(Take(frames=frames, seed=seed, caption=True).pictures()) for seed, frames in enumerate([8, 6, 1])]
    motion = analyze([*shots[0], *[0 * shots[0][0]] * between, *shots[1], *shots[2]])
    assert motion.cuts.tolist() == [8 + between, 14 + between]


@pytest.mark.parametrize("frames", [1, 2, 3])
def test_the_shortest_clips_work(frames):
    assert len(l1stab.solve(analyze(Take(frames=frames).pictures()))) == frames


def test_a_clip_with_nothing_to_track_is_left_alone():
    plan = l1stab.solve(analyze([np.zeros((90, 160, 3), np.uint8)] * 10))
    np.testing.assert_allclose(plan.output_to_source, np.tile(np.eye(3), (10, 1, 1)), atol=1e-9)
