"""Restoring blurred frames from their neighbours."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

import l1stab
from l1stab.demo import town
from support import analyze, psnr, read, shifts, write

FRAMES, JOLTED = 24, [6, 15]
PLACES = np.cumsum([[6, 2] if frame - 1 in JOLTED or frame in JOLTED else [0.5, 0] for frame in range(FRAMES)], axis=0)
UNMOVED = l1stab.Settings(deblur=True, crop=0)


def shot(size=(320, 180), bird=False):
    """The blurred pictures, and the same without blur. Each jolt smears one frame along its move."""
    scenery, scale = town(size[0] * 5 // 4, size[1] * 5 // 4, 0).astype(np.float32), size[0] / 320

    def seen(place):
        return cv2.warpAffine(scenery, np.column_stack([np.eye(2), -scale * place]), size)

    sharp = [seen(place) for place in PLACES]
    blurred = [picture.copy() for picture in sharp]
    for frame in JOLTED:
        blurred[frame] = np.mean([seen(PLACES[frame] + np.array([6, 2]) * t) for t in np.linspace(-0.4, 0.4, 13)], 0)
    for frame, pair in enumerate(zip(blurred, sharp, strict=True)):
        for picture in pair if bird else ():
            picture[:50] = 180
            cv2.circle(picture, (20 + 31 * frame % 280, 25), 3, (30, 30, 30), -1)
    return np.uint8(np.round(blurred)), np.uint8(np.round(sharp))


def restored(plan, sources, index, **plane):
    target = np.empty_like(sources[index])
    others = {number: [sources[number]] for number in l1stab.donors(plan, index)}
    l1stab.warp_frame(plan, index, [l1stab.Plane(sources[index], target, **plane)], others)
    return target


@pytest.fixture(scope="module")
def jolted():
    blurred, sharp = shot()
    return blurred, sharp, analyze(blurred)


@pytest.mark.parametrize(("kind", "white"), [(np.uint8, 255), (np.uint16, 1023), (np.float16, 1), (np.float32, 1)])
def test_a_blurred_frame_gets_its_detail_back_and_a_sharp_one_is_untouched(jolted, kind, white):
    blurred, sharp, motion = jolted
    plan, sources = l1stab.solve(motion, UNMOVED), (blurred[..., 1] * (white / 255)).astype(kind)
    for frame in JOLTED:
        result = restored(plan, sources, frame, peak=white if white > 1 else None).astype(float) * (255 / white)
        assert psnr(result, sharp[frame, ..., 1]) > psnr(blurred[frame, ..., 1], sharp[frame, ..., 1].astype(float)) + 6
    for frame in 0, 2, 11, 20:
        assert l1stab.donors(plan, frame) == []
        np.testing.assert_array_equal(restored(plan, sources, frame), sources[frame])


def test_what_moves_leaves_no_ghost():
    blurred, sharp = shot(bird=True)
    plan = l1stab.solve(analyze(blurred), UNMOVED)
    for frame in JOLTED:
        assert l1stab.donors(plan, frame)
        assert np.abs(restored(plan, blurred[..., 1], frame)[:40].astype(int) - sharp[frame, :40, :, 1]).max() < 8


def test_no_detail_comes_from_across_a_cut_and_an_old_motion_says_what_it_lacks(jolted):
    motion = jolted[2]
    plan = l1stab.solve(replace(motion, cuts=[6, 7, 16], areas=None, lenses=None), UNMOVED)
    assert (l1stab.donors(plan, 6), max(l1stab.donors(plan, 15))) == ([], 14)
    with pytest.warns(l1stab.L1StabWarning, match="which frames are sharp"):
        assert l1stab.solve(replace(motion, sharpness=None), UNMOVED).deblur_donors is None


def test_the_closing_line_suggests_it_and_a_large_file_gains_in_every_plane(cli, tmp_path):
    blurred, sharp = shot((960, 540))
    source, truth = write(tmp_path / "in.mp4", blurred[:12]), write(tmp_path / "truth.mp4", sharp[:12])
    assert "try --deblur" in cli("stabilize", source, "--dry-run").out
    result = cli("stabilize", source, "-o", tmp_path / "out.mkv", "--deblur", "--crop", 0, "--lossless")
    assert "try --deblur" not in result.err
    before, after, wanted = (read(path, "yuv420p")[6].astype(float) for path in (source, tmp_path / "out.mkv", truth))
    for rows, least_gain in (slice(540), 5), (slice(540, None), 2):
        assert psnr(after[rows], wanted[rows]) > psnr(before[rows], wanted[rows]) + least_gain


def test_blur_is_rated_by_its_length_and_holds_the_path_back_unless_it_is_restored(jolted):
    motion = jolted[2]
    assert motion.blur[JOLTED].min() > 0.4 > 0.1 > np.median(motion.blur)

    def correction(**settings):
        plan = l1stab.solve(motion, l1stab.Settings(fixed_zoom=True, **settings))
        return np.abs(plan.output_to_source[JOLTED] @ [159.5, 89.5, 1] - [159.5, 89.5, 1]).sum()

    assert correction(blur_weight=3000) < 0.7 * correction(blur_weight=0)
    assert correction(blur_weight=3000, deblur=True) > 0.85 * correction(blur_weight=0)


def test_the_default_blur_weight_changes_the_path_around_badly_blurred_frames():
    is_jolted = np.isin(np.arange(120) % 20, [11, 12, 13])
    motion = replace(shifts(np.outer(is_jolted, [25, 0])), blur=0.6 * is_jolted)
    weighted, unweighted = (l1stab.solve(motion, l1stab.Settings(**given)) for given in ({}, {"blur_weight": 0}))
    centre = np.array([959.5, 539.5, 1])
    corrections = [np.abs(plan.output_to_source[is_jolted] @ centre - centre) for plan in (weighted, unweighted)]
    assert corrections[0].mean() < 0.7 * corrections[1].mean()


def from_neighbours(frames):
    """The middle one of three frames, restored from the others. The camera stands still."""
    size, still = frames[0].shape[::-1], np.tile(np.eye(3), (3, 1, 1))
    steps = {"to_previous": still[1:], "times": np.arange(3) / 30, "deblur_donors": [[0, 0], [-1, 1], [0, 0]]}
    return restored(l1stab.Plan(output_to_source=still, size=size, output_size=size, **steps), frames, 1).astype(float)


def smeared_in_the_middle(stages, length):
    return [np.uint8(cv2.blur(stage, (1, length if number == 1 else 1))) for number, stage in enumerate(stages)]


@pytest.mark.parametrize(("width", "radius", "contrast"), [(640, 2, 30), (1280, 2, 90)])
def test_a_small_moving_thing_keeps_its_contrast(width, radius, contrast):
    scenery = cv2.resize(town(480, 270, 0)[120:220, :, 1] // 2 + 30, None, fx=width / 480, fy=width / 480)
    stages = [scenery.copy() for _ in range(3)]
    for number, stage in enumerate(stages):
        for x in range(60, width - 60, width // 8):
            stage += cv2.circle(np.zeros_like(stage), (x + 14 * number, 50), radius, contrast, -1)
    frames, bare = smeared_in_the_middle(stages, 11), smeared_in_the_middle([scenery] * 3, 11)
    thing = frames[1].astype(float) - bare[1]
    assert ((from_neighbours(frames) - from_neighbours(bare)) * thing).sum() > 0.9 * np.square(thing).sum()


def test_a_walking_subject_gets_no_outline():
    scenery, coat = town(480, 270, 0)[70:, :, 1], town(480, 270, 1)[70:, :, 1] // 3 + 60
    masks = [cv2.ellipse(np.zeros_like(coat), (200 + 12 * n, 100), (45, 70), 0, 0, 360, 1, -1) for n in range(3)]
    stages = [np.where(mask, np.roll(coat, 12 * n, axis=1), scenery) for n, mask in enumerate(masks)]
    frames = smeared_in_the_middle(stages, 5)
    result, square = from_neighbours(frames), np.ones((3, 3), np.uint8)
    darkest, brightest = (
        cv2.erode(np.minimum(frames[1], stages[1]), square),
        cv2.dilate(np.maximum(frames[1], stages[1]), square),
    )
    invented = np.abs(result - result.clip(darkest, brightest))
    assert (invented > 8).sum() < 10


def test_dark_and_noisy_frames_are_restored(jolted):
    blurred, sharp = (0.25 * cv2.GaussianBlur(np.hstack(one[:12, ..., 1]), (0, 0), 1.2) + 20 for one in jolted[:2])
    noisy = np.hsplit(np.uint8((blurred + np.random.default_rng(0).normal(0, 6, blurred.shape)).clip(0)), 12)
    plan = l1stab.solve(analyze(np.stack([noisy] * 3, axis=3)), UNMOVED)
    assert [frame for frame in range(12) if l1stab.donors(plan, frame)] == [6]
    results = noisy[6], restored(plan, noisy, 6), np.hsplit(sharp, 12)[6]
    before, after, wanted = (cv2.GaussianBlur(np.float32(one), (0, 0), 1.5) for one in results)
    assert psnr(after, wanted) > psnr(before, wanted)
