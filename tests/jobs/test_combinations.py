"""Features combined at random, from pictures to pictures. The result is compared with the known camera and scene."""

import cv2
import numpy as np
import pytest

import l1stab
from cameras import lean_degrees, quick_shake, tremor, views_along
from l1stab import geometry
from l1stab.demo import town
from support import psnr

pytestmark = pytest.mark.filterwarnings("ignore::l1stab.L1StabWarning")  # The plan's notices are checked instead.

SIZE, COUNT = (384, 216), 48
FEATURES = "anchor", "horizon", "lock", "upright", "fill", "deblur", "subject", "repeats", "ignore", "pan"
SMEARED = [20, 33]
THING = np.array([[364, 200], [404, 240]])  # These are two corners of a part of the scene, near its middle.


def seen(scene, view, size=SIZE):
    return cv2.warpPerspective(scene, view, size, flags=cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP)


def box_on(view, corners):
    first, last = geometry.apply(np.linalg.inv(view), corners)
    return (*first, *(last - first))


def filmed(rng, scene, chosen):
    """The true views of each frame, the pictures, and which picture each frame shows."""
    drift = np.outer(np.linspace(-1, 1, COUNT), [25 * ("pan" in chosen), 0, np.radians(2) * ("horizon" in chosen)])
    views = views_along(tremor(rng, COUNT, 2.5) * [1, 1, 3] + drift + [*SIZE, 0], SIZE)
    pictures = [seen(scene, view) for view in views]
    for index in SMEARED:
        pictures[index] = cv2.blur(pictures[index], (1, 5))
    for picture in pictures if "ignore" in chosen else ():
        picture[:40, :90] = rng.integers(0, 255, (40, 90))
    shown = np.arange(COUNT * 5 // 4) * 4 // 5 if "repeats" in chosen else np.arange(COUNT)
    return views[shown], [pictures[index] for index in shown], shown


def rendered(plan, pictures, index):
    target = np.empty(plan.output_size[::-1], np.uint8)
    donors = {number: [pictures[number]] for number in l1stab.donors(plan, index)}
    l1stab.warp_frame(plan, index, [l1stab.Plane(pictures[index], target)], donors)
    return target


@pytest.mark.parametrize("seed", range(14))
def test_features_hold_together(seed):
    rng = np.random.default_rng(seed)
    chosen = {name for name in FEATURES if rng.random() < 0.45} | ({"anchor", "horizon", "fill"} if seed < 2 else set())
    scene = town(2 * SIZE[0], 4 * SIZE[1], seed)[2 * SIZE[1] :, :, 1].copy()
    views, pictures, shown = filmed(rng, scene, chosen)
    mask = np.pad(np.ones((40, 90)), ((0, SIZE[1] - 40), (0, SIZE[0] - 90))) if "ignore" in chosen else None

    def read(start, stop):
        return (l1stab.Picture(pictures[index], index / 30, ignore=mask) for index in range(start, stop))

    motion = l1stab.analyze_frames(read(0, len(pictures)))
    if "anchor" in chosen:
        motion = l1stab.anchored(read, motion, box_on(views[0], THING + np.array([[8], [-8]])))
    horizon = geometry.apply(np.linalg.inv(views[5]), np.array([[250, 200], [500, 200]])).ravel()
    marks = l1stab.Marks(
        horizons={5: horizon} if "horizon" in chosen else (),
        **{str(rng.choice(["keep", "follow"])): (*box_on(views[9], THING), 9)} if "subject" in chosen else {},
    )
    settings = l1stab.Settings(
        lock="lock" in chosen,
        aspect="9:16" if "upright" in chosen else None,
        deblur="deblur" in chosen,
        **l1stab.Settings.FULL_FRAME if "fill" in chosen else {},
    )
    plan = l1stab.solve(motion, settings, l1stab.resolve(read, motion, marks))
    kinds, to_scene = {notice.kind for notice in plan.notices}, views @ plan.output_to_source
    print(sorted(chosen), kinds)

    distinct = np.unique(shown, return_index=True)[1]
    np.testing.assert_array_equal(plan.output_to_source, plan.output_to_source[distinct][shown])
    centre = geometry.apply(to_scene[distinct], np.divide([plan.output_size], 2))[:, 0]
    before = quick_shake(views[distinct], size=SIZE).mean()
    assert np.linalg.norm(np.diff(centre, 2, axis=0), axis=1).mean() < 0.25 * before
    if "lock" in chosen:
        assert "lock_slips" in kinds or np.ptp(centre, axis=0).max() < 2
    if "horizon" in chosen:
        assert "not_level" not in kinds
        assert np.abs(lean_degrees(views, plan)).max() < 0.6
    if "subject" in chosen:
        corners = geometry.apply(np.linalg.inv(to_scene), THING)
        assert (corners > 0).all()
        assert (corners < plan.output_size).all()
    for index in distinct[[10, 24, 40]] if "ignore" not in chosen else ():
        assert psnr(rendered(plan, pictures, index), seen(scene, to_scene[index], plan.output_size)) > 26
    if "deblur" in chosen:
        assert plan.deblur_donors[distinct[SMEARED]].any(axis=1).all()


def test_a_border_is_filled_by_the_scenes_motion_and_not_by_an_anchors():
    rng, scene = np.random.default_rng(0), town(2 * SIZE[0], 4 * SIZE[1], 0)[2 * SIZE[1] :, :, 1].copy()
    thing, path = town(80, 120, 1)[80:, :40, 1], tremor(rng, COUNT, 4) * [1, 1, 0] + [*SIZE, 0]
    views = views_along(path + np.outer(np.arange(COUNT) - 24, [4, 0, 0]), SIZE)
    pictures = [seen(scene, view) for view in views]
    for picture, (x, y) in zip(pictures, (np.add([170, 90], SIZE) - path[:, :2]).round().astype(int), strict=True):
        picture[y : y + 40, x : x + 40] = thing

    def read(start, stop):
        return (l1stab.Picture(pictures[index], index / 30) for index in range(start, stop))

    first = (*(np.add([170, 90], SIZE) - path[0, :2]), 40, 40)
    motion = l1stab.anchored(read, l1stab.analyze_frames(read(0, COUNT)), first)
    plan = l1stab.solve(motion, l1stab.Settings(lock=True, **l1stab.Settings.FULL_FRAME))
    index = 8 + int(plan.filled[8:40].argmax())
    view, is_border = views[index] @ plan.output_to_source[index], np.ones(SIZE[::-1], bool)
    is_border[12:-12, 12:-12] = False
    assert plan.filled[index] > 0.02
    assert psnr(rendered(plan, pictures, index)[is_border], seen(scene, view)[is_border]) > 25
