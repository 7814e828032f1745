"""Steadying one thing in place of the scene."""

import cv2
import numpy as np
import pytest

import l1stab
from l1stab import L1StabWarning, Settings, geometry
from scenes import HEIGHT, WIDTH, X, Y, camera, disc, grainy, houses, in_frame, mottle, moved, over, shoot
from support import analyze, jitter, read, run, write

pytestmark = pytest.mark.filterwarnings("error::l1stab.L1StabWarning")

FRAMES, CENTRE = 60, np.array([240.0, 130])
SWAY = 6 * np.sin(np.arange(FRAMES)[:, None] / [2.3, 3.1]) * [1, 0.6]  # The face's path through the picture.
BOX = (190, 80, 100, 100)


def selfie(radius=55, scene_of=lambda t: 0, is_hidden=lambda t: False):
    """A face that sways in one way, before a street that shakes in another."""
    skin, figure, streets = houses(3), disc(*CENTRE, radius), {}
    for t, view in enumerate(camera(frames=FRAMES, shake=0.8).views):
        street = shoot(streets.setdefault(scene_of(t), houses(scene_of(t))), view)
        face, alpha = (in_frame(moved(layer, *SWAY[t])) for layer in (skin, figure))
        yield over(street, face, alpha * (not is_hidden(t)))


def coloured(pictures):
    return [cv2.cvtColor(picture.clip(0, 255).astype(np.uint8), cv2.COLOR_GRAY2RGB) for picture in grainy(pictures)]


@pytest.fixture(scope="module")
def clip(tmp_path_factory):
    return write(tmp_path_factory.mktemp("anchor") / "selfie.mp4", coloured(selfie()), crf=20)


@pytest.fixture(scope="module")
def scene_motion(clip):
    return l1stab.analyze(clip)


def anchored(pictures, anchor):
    pictures = coloured(pictures)

    def reader(start, stop):
        return [l1stab.Picture(picture[..., 1], 0) for picture in pictures[start:stop]]

    return l1stab.anchored(reader, analyze(pictures), anchor)


def slip(motion, frames=slice(None), sway=SWAY):
    """How far the face strays in a locked output, in pixels."""
    plan = l1stab.solve(motion, Settings(lock=True))
    shown = geometry.apply(geometry.inverse(plan.output_to_source), (CENTRE + sway)[:, None])[frames, 0]
    return np.linalg.norm(shown - shown.mean(axis=0), axis=1).max()


def box_on(frame):
    return (*(BOX[:2] + SWAY[frame]), *BOX[2:])


@pytest.mark.parametrize(
    "anchor",
    [
        lambda motion: BOX,
        lambda motion: {40: box_on(40)},
        lambda motion: {0: BOX, 30: box_on(30)},
        lambda motion: l1stab.Subject.from_shapes({t: np.add(box_on(t), t % 3) for t in range(FRAMES)}, motion),
        lambda motion: cv2.resize(in_frame(disc(*CENTRE, 50)), None, fx=0.5, fy=0.5) > 0.5,
    ],
)
def test_it_stands_still_however_it_is_named(clip, scene_motion, anchor):
    motion = l1stab.anchored(clip, scene_motion, anchor(scene_motion))
    assert motion.anchored[1:].all()
    assert slip(motion) < 0.25 < 3 < slip(scene_motion)


def test_a_small_one_gives_only_a_shift():
    motion = anchored(selfie(radius=12), (228, 118, 24, 24))
    np.testing.assert_allclose(motion.to_previous[:, :, :2], np.tile(np.eye(3)[:, :2], (FRAMES - 1, 1, 1)), atol=1e-12)
    assert slip(motion) < 0.4


def test_a_large_one_gives_its_roll_but_no_perspective():
    take, scene = camera(frames=40, shake=1), houses()
    motion = anchored((shoot(scene, view) for view in take.views), (140, 50, 200, 170))
    points = geometry.grid(np.array([100, 85]), 4) + np.array([240, 135])
    moved_to = (geometry.apply(steps, points) @ [1, 1j] for steps in (motion.to_previous, take.to_previous))
    rolls = [np.angle(places @ ((points - points.mean(axis=0)) @ [1, -1j])) for places in moved_to]
    assert np.abs(rolls[0] - rolls[1]).mean() < 0.2 * np.abs(rolls[1]).mean()
    assert not motion.to_previous[:, 2, :2].any()


def test_it_does_not_drift_as_its_light_changes():
    sway = np.tile(SWAY, (6, 1))
    moon = over(3, 170 + 18 * mottle(6) + 6 * mottle(2), disc(*CENTRE, 20, soft=2))
    pictures = (in_frame(moved(moon, *shift)) * (1 - 0.5 * t / len(sway)) for t, shift in enumerate(sway))
    assert slip(anchored(pictures, (215, 105, 50, 50)), sway=sway) < 0.15


def test_it_is_carried_across_a_cut():
    motion = anchored(selfie(scene_of=lambda t: 5 * (t >= 32), radius=40), (205, 95, 70, 70))
    assert l1stab.solve(motion).cuts.tolist() == [32]
    assert slip(motion) < 0.25


def test_where_it_is_lost_is_said_and_it_comes_back_to_its_place():
    with pytest.warns(L1StabWarning, match=r"anchor was lost at 0\.7-1\.1 s"):
        motion = anchored(selfie(is_hidden=lambda t: 20 <= t < 35), BOX)
    assert slip(motion, np.r_[:20, 35:FRAMES]) < 0.4


@pytest.mark.parametrize("gaps", [(85, 20), (-18, -70), (60, -60)], ids=["deepens", "clears", "passes"])
def test_an_eclipsed_sun_is_held_by_its_limb(gaps):
    sun = 200 * disc(*CENTRE, 45, soft=1.5)
    skies = (6 + sun * (1 - disc(*CENTRE + np.array([gap, -12]), 46, soft=1.5)) for gap in np.linspace(*gaps, FRAMES))
    pictures = (in_frame(moved(sky, *shift)) for sky, shift in zip(skies, SWAY, strict=True))
    assert slip(anchored(pictures, (187, 77, 106, 106))) < 1.5


def test_a_moon_is_not_dragged_by_cloud():
    moon, cloud = over(10, 180 + 15 * mottle(5), disc(*CENTRE, 40)), np.clip(0.4 + 0.45 * mottle(18, 3), 0, 0.95)
    pictures = (in_frame(moved(over(moon, 45, moved(cloud, 3 * t)), *SWAY[t])) for t in range(FRAMES))
    assert slip(anchored(pictures, BOX)) < 0.5


def behind_a_post(post, half_width, speed, middle, pan=3):
    """A thing that the camera pans with. The post is before its centre on the `middle` frame."""
    street, skin, figure = houses(), houses(3), disc(*CENTRE, 55)
    for t in range(FRAMES):
        left = speed * (t - middle)
        stage = over(moved(street, pan * t), skin, figure)
        stage = over(stage, moved(post, left), np.abs(X - CENTRE[0] - left) < half_width)
        yield in_frame(moved(stage, *SWAY[t]))


@pytest.mark.parametrize(("tone", "roughness", "half_width", "speed"), [(40, 15, 60, 9), (230, 0, 55, -5)])
def test_one_that_passes_behind_a_post_stays_in_its_place(tone, roughness, half_width, speed):
    with pytest.warns(L1StabWarning, match="anchor was lost"):
        motion = anchored(behind_a_post(tone + roughness * mottle(3), half_width, speed, 30), BOX)
    assert motion.shows_anchor[[0, 30, -1]].tolist() == [True, False, True]
    assert slip(motion) < 1


@pytest.mark.parametrize(("middle", "marked"), [(58, 0), (2, 50)])
def test_the_pan_goes_on_where_it_is_hidden_at_an_end(middle, marked):
    with pytest.warns(L1StabWarning, match="anchor was lost"):
        motion = anchored(behind_a_post(40 + 15 * mottle(3), 90, 5, middle), {marked: box_on(marked)})
    steps = geometry.apply(motion.to_previous, (CENTRE + SWAY)[1:, None])[:, 0] - (CENTRE + SWAY)[:-1]
    assert np.abs(steps).max() < 1


def test_a_later_mark_on_something_else_takes_over_without_a_jolt():
    with pytest.warns(L1StabWarning, match="lost"):
        alone = anchored(selfie(is_hidden=lambda t: t >= 30), BOX)
    both = anchored(selfie(is_hidden=lambda t: t >= 30), {0: BOX, 45: (30, 130, 100, 100)})
    assert not alone.anchored[30:].any()
    assert both.anchored[31:].all()
    assert np.abs(both.to_previous[:, :2, 2]).max() < 15


@pytest.mark.parametrize(
    ("anchor", "words"),
    [
        ((900, 10, 40, 40), "outside the 480x270"),
        ({99: BOX}, "frames 0 to 59"),
        ({}, "no box"),
        ((1, 2, 3), "not a shape"),
        (np.zeros((HEIGHT, WIDTH), bool), "black throughout"),
        (l1stab.Subject(np.zeros((5, 4, 2))), "5 frames"),
    ],
)
def test_a_wrong_one_is_named(clip, scene_motion, anchor, words):
    with pytest.raises(ValueError, match=words):
        l1stab.anchored(clip, scene_motion, anchor)


def test_one_on_a_blank_wall_is_refused():
    scene = over(houses(), 200, (X < 150) & (Y < 150))
    with pytest.raises(ValueError, match="blank part"):
        anchored((shoot(scene, view) for view in camera(frames=5).views), (30, 30, 60, 60))


def face_jitter(path):
    return jitter([picture[100:160, 210:270] for picture in read(path)[10:30]])


def test_stabilize_takes_it_with_what_to_ignore(clip, tmp_path):
    l1stab.stabilize(clip, tmp_path / "face.mp4", Settings(lock=True), anchor=BOX, ignore=[(0, 0, 40, 40)])
    assert face_jitter(tmp_path / "face.mp4") < 0.1 < 1 < face_jitter(clip)


def test_the_command_line_takes_a_box_at_a_time_a_mask_and_a_stored_motion(clip, tmp_path):
    cv2.imwrite(str(tmp_path / "mask.png"), np.uint8(255 * in_frame(disc(*CENTRE, 50))))
    box = ",".join(map(str, box_on(30)))
    assert run("analyze", clip, "-o", "face.motion", "--anchor", f"{box}@1s", cwd=tmp_path).returncode == 0
    assert run("stabilize", clip, "-o", "a.mp4", "--motion", "face.motion", "--lock", cwd=tmp_path).returncode == 0
    assert run("batch", clip, "-o", "out", "--anchor", "mask.png", "--lock", cwd=tmp_path).returncode == 0
    assert max(face_jitter(tmp_path / name) for name in ("a.mp4", "out/selfie.mp4")) < 0.1
    refused = run("stabilize", clip, "-o", "b.mp4", "--anchor", "missing.csv", cwd=tmp_path)
    assert (refused.returncode > 0, "missing.csv" in refused.stderr, "Analysing" in refused.stderr) == (
        True,
        True,
        False,
    )
