"""Filling a border, compared with the scene that the frames were cut from."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache

import cv2
import numpy as np
import pytest

import l1stab
from l1stab import Plan, Plane
from l1stab.demo import town
from l1stab.jobs.rendering import with_donors
from l1stab.warp.border import cells, choosing
from support import psnr

WIDTH, HEIGHT, MARGIN = 326, 182, 40  # The size is not a multiple of the cells' size.
MIDDLE = 4
# Each frame's top left corner in the scene.
STARTS = np.array([[0, 0], [8, -6], [-4, 2], [12, -10], [20, 16], [-6, -2], [2, -8], [-10, 4], [0, -4]])
HOLE = np.ones((HEIGHT, WIDTH), bool)  # The part of the output that the middle frame does not cover.
HOLE[16:, 20:] = False


@cache
def scene():
    return cv2.GaussianBlur(town(2 * WIDTH, 2 * HEIGHT, 3)[100:, 100:, 1], (0, 0), 0.8) // 2 + 40


def view(start, image=None):
    x, y = np.add(start, MARGIN)
    return (scene() if image is None else image)[y : y + HEIGHT, x : x + WIDTH].copy()


def moves(vectors):
    return np.array([l1stab.geometry.scale_and_shift((1, 1), vector) for vector in vectors])


def locked_plan(starts=STARTS, measured=None, **fields):
    """The plan that holds still at (0, 0). `measured` is where its steps put the frames, if not at `starts`."""
    size, steps = (WIDTH, HEIGHT), np.diff(starts if measured is None else measured, axis=0)
    known = {"to_previous": moves(steps), "times": np.arange(len(starts)) / 30, "filled": np.full(len(starts), 0.1)}
    return Plan(output_to_source=moves(-starts), size=size, output_size=size, **known | fields)


def painted(plan, frames, index=MIDDLE, **options):
    target = np.zeros_like(frames[index])
    others = {number: [frames[number]] for number in l1stab.donors(plan, index)}
    l1stab.warp_frame(plan, index, [Plane(frames[index], target, **options)], others)
    return target


def test_the_border_is_the_scene_and_real_pixels_stay():
    result, expected = painted(locked_plan(), [view(start) for start in STARTS]), view((0, 0))
    assert psnr(result[HOLE], expected[HOLE]) > 45
    np.testing.assert_array_equal(result[19:, 23:], expected[19:, 23:])


def test_donors_are_aligned_locally():
    """Each donor is bent by up to 2 px, as by parallax, and the camera's steps are wrong by as much again."""
    rng, (ys, xs) = np.random.default_rng(0), np.indices(scene().shape, np.float32)
    frames = []
    for index, start in enumerate(STARTS):
        bend = (index != MIDDLE) * rng.uniform(-2, 2)
        frames.append(view(start, cv2.remap(scene(), xs, ys + bend * np.sin(xs / 60), cv2.INTER_CUBIC)))
    measured = STARTS + rng.uniform(-2, 2, STARTS.shape) * (np.arange(len(STARTS)) != MIDDLE)[:, None]
    assert psnr(painted(locked_plan(measured=measured), frames)[HOLE], view((0, 0))[HOLE]) > 37


def test_donors_are_matched_in_exposure():
    gains = [0.7, 1.3, 0.75, 1.25, 1, 1.3, 0.7, 1.2, 0.8]
    frames = [(view(start) * gain).round().astype(np.uint8) for start, gain in zip(STARTS, gains, strict=True)]
    assert psnr(painted(locked_plan(), frames)[HOLE], view((0, 0))[HOLE]) > 42


def test_no_donor_comes_from_across_a_cut_or_from_over_a_second_away():
    assert min(l1stab.donors(locked_plan(cuts=[3]), MIDDLE)) >= 3
    assert max(l1stab.donors(locked_plan(cuts=[6]), MIDDLE)) < 6
    assert set(l1stab.donors(locked_plan(times=np.arange(9) * 0.9), MIDDLE)) == {3, 5}


def test_what_no_frame_saw_is_filled_with_a_blur():
    result = painted(locked_plan(cuts=[MIDDLE, MIDDLE + 1]), [view(start) for start in STARTS]).astype(float)
    assert result[HOLE].min() >= scene().min()
    # There are no edges, so it is neither a mirror image nor streaks.
    assert np.abs(np.diff(result[:8], axis=1)).max() < 12
    assert psnr(cv2.blur(result, (9, 9))[14, 30:], cv2.blur(view((0, 0)), (9, 9))[14, 30:]) > 28


def test_a_subject_that_was_in_the_border_leaves_no_ghost():
    frames = []
    for index, start in enumerate(STARTS):
        stage = scene().copy()
        if index != MIDDLE:
            stage[MARGIN + 2 : MARGIN + 12, 70 + 30 * index : 82 + 30 * index] = 255
        frames.append(view(start, stage))
    assert (painted(locked_plan(), frames).astype(int) - view((0, 0))).max() < 30


def test_black_and_mirrored_borders():
    frames = [view(start) for start in STARTS]
    black = painted(locked_plan(border="black"), frames, black=16)
    assert (black[HOLE] == 16).all()
    np.testing.assert_array_equal(black[~HOLE], view((0, 0))[~HOLE])
    mirrored = np.pad(frames[MIDDLE], ((16, 0), (20, 0)), mode="symmetric")[:HEIGHT, :WIDTH]
    np.testing.assert_array_equal(painted(locked_plan(border="mirror"), frames), mirrored)


@pytest.mark.parametrize(("dtype", "white"), [(np.uint16, 1023), (np.float32, 1), (np.float16, 1)])
def test_every_depth_and_a_turned_frame(dtype, white):
    frames = [np.rot90(np.rot90(view(start) * (white / 255), -1).astype(dtype, order="C")) for start in STARTS]
    result = painted(locked_plan(), frames, peak=white if white > 1 else None) * (255 / white)
    assert psnr(result[HOLE], view((0, 0))[HOLE]) > 45


def test_chroma_is_filled_from_where_it_is_sited():
    def planes(start):
        return [view(start), 255 - view(start)[::2, ::2]]

    frames, targets = [planes(start) for start in STARTS], [np.zeros_like(plane) for plane in planes((0, 0))]
    both = [
        Plane(source, target, (step, step))
        for source, target, step in zip(frames[MIDDLE], targets, (1, 2), strict=True)
    ]
    l1stab.warp_frame(locked_plan(), MIDDLE, both, dict(enumerate(frames)))
    assert psnr(targets[1][HOLE[::2, ::2]], planes((0, 0))[1][HOLE[::2, ::2]]) > 40


def test_black_bars_stay_and_never_fill_a_border():
    frames = [np.pad(view(start), ((20, 20), (0, 0))) for start in STARTS]
    size = WIDTH, HEIGHT + 40
    result = painted(replace(locked_plan(), size=size, output_size=size, areas=[[0, 20, WIDTH, HEIGHT]]), frames)
    assert not result[:20].any() and not result[-20:].any()
    assert psnr(result[20:-20][HOLE], view((0, 0))[HOLE]) > 45


def test_a_plan_without_a_fill_repeats_the_edge_as_it_always_did():
    frames = [view(start) for start in STARTS]
    repeated = np.pad(frames[MIDDLE], ((16, 0), (20, 0)), mode="edge")[:HEIGHT, :WIDTH]
    np.testing.assert_array_equal(painted(locked_plan(filled=None, to_previous=None, times=None), frames), repeated)


def test_threads_paint_the_same_borders_as_one():
    plan, frames = locked_plan(), [view(start) for start in STARTS]
    alone = [painted(plan, frames, index) for index in range(len(frames))]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda index: painted(plan, frames, index), range(len(frames))))
    np.testing.assert_array_equal(together, alone)


def test_the_lock_is_free_while_a_donor_is_tracked(monkeypatch):
    track, was_locked = cv2.calcOpticalFlowPyrLK, []

    def watched(*arguments, **options):
        was_locked.append(cells.cell_lock.locked())
        return track(*arguments, **options)

    monkeypatch.setattr(cv2, "calcOpticalFlowPyrLK", watched)
    painted(locked_plan(), [view(start) for start in STARTS])
    assert was_locked and not any(was_locked)


def test_values_without_any_weight_extend_to_zero():
    assert not cells.push_pull(np.ones((9, 12, 2), np.float32), np.zeros((9, 12), np.float32), 0.1).any()


def test_a_bounded_number_of_frames_is_held():
    class Frame:
        alive = most = 0

        def __init__(self):
            Frame.alive += 1
            Frame.most = max(Frame.most, Frame.alive)

        def __del__(self):
            Frame.alive -= 1

    plan = locked_plan(np.sin(np.arange(200) / 9)[:, None] * [20, 10])
    for index, _, others in with_donors(plan, (Frame() for _ in range(200))):
        assert list(others) == l1stab.donors(plan, index)
    assert choosing.MAX_DONORS < Frame.most <= 2 * Plan.DONOR_REACH_FRAMES + 2


@pytest.mark.parametrize("border", ["frames", "mirror"])
def test_a_cell_may_have_more_samples_than_opencv_takes_in_a_row(monkeypatch, border):
    """The cells of a frame over 8,700 px wide are as large as these."""
    monkeypatch.setattr(cells, "LONG_SIDE_CELLS", 1.7)
    monkeypatch.setattr(cells, "LEAST_CELLS", 1, raising=False)
    result = painted(locked_plan(border=border), [view(start) for start in STARTS])
    assert result.min() >= scene().min() - 10
    np.testing.assert_array_equal(result[60:-30, 60:-30], view((0, 0))[60:-30, 60:-30])


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_a_very_wide_or_tall_frame_is_filled_with_the_scene(turn):
    strip = np.tile(scene()[100:180, :400], 23)
    starts = STARTS[3:6] // 2 - STARTS[5] // 2
    frames = [turn(strip[y : y + 48, x : x + 8800]).copy() for x, y in starts + 10]
    starts, size = starts[:, ::-1] if turn is np.transpose else starts, frames[0].shape[::-1]
    plan = replace(locked_plan(starts), size=size, output_size=size, areas=None)
    assert psnr(painted(plan, frames, 1), frames[2]) > 40
