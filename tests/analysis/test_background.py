"""The camera, and nothing else, steers the picture."""

import cv2
import numpy as np
import pytest

import l1stab
from l1stab import Settings, geometry
from l1stab.demo import Take, town
from l1stab.geometry import mesh
from support import analyze, corners, seen


def drift(take, pictures=None, start=0):
    """How far a locked output's corners stray from their mark, in pixels."""
    path = seen(l1stab.solve(analyze(pictures or take.pictures()), Settings(lock=True)), take.views)[start:]
    return np.linalg.norm(path - path[0], axis=2).max()


def test_a_tripod_shot_stays_on_its_mark_through_noise_and_a_blackout():
    take, rng = Take(size=(320, 180), frames=600), np.random.default_rng(0)
    noisy = [
        cv2.add(p, rng.integers(0, 14, p.shape, np.uint8)) * (not 300 <= i < 304) for i, p in enumerate(take.pictures())
    ]
    path = seen(l1stab.solve(analyze(noisy), Settings(lock=True)), take.views)
    assert np.linalg.norm(np.delete(path - path[0], range(300, 304), axis=0), axis=2).max() < 0.4


def test_a_large_passer_by_and_a_date_stamp_do_not_steer():
    assert drift(Take(frames=200, passer_by=0.45, caption=True)) < 1.5


def test_a_face_that_fills_the_frame_from_the_start_does_not_steer():
    take, face = Take(frames=40), town(640, 720, 5)[360:]
    oval = cv2.ellipse(np.zeros((360, 640), np.uint8), (320, 200), (240, 200), 0, 0, 360, 1, -1)[..., None]
    assert oval.mean() > 0.6
    # The two cannot be told apart until the camera first moves by a few pixels.
    assert drift(take, [np.where(oval, face, picture) for picture in take.pictures()], start=6) < 1.5


def test_a_still_camera_behind_moving_things_is_left_alone():
    take, rng = Take(frames=60, shake=0, passer_by=0.3), np.random.default_rng(0)
    pictures = list(take.pictures())
    for picture in pictures:  # Add choppy water across the bottom third.
        waves = cv2.resize(rng.normal(0, 2, (5, 20, 2)).astype(np.float32), (640, 120)) + np.indices((120, 640))[
            ::-1
        ].transpose(1, 2, 0)
        picture[240:] = cv2.remap(
            picture[240:], waves.astype(np.float32), None, cv2.INTER_LINEAR, None, cv2.BORDER_REFLECT
        )
    plan = l1stab.solve(analyze(pictures))
    assert np.abs(geometry.apply(plan.output_to_source, corners(take.size)) - corners(take.size)).max() < 0.3
    assert plan.wobble is None or np.abs(plan.wobble).max() < 0.1


@pytest.mark.parametrize("speed", [60, 150])
def test_a_whip_pan_is_no_cut(speed):
    scene = np.hstack([town(1280, 720, seed)[300:660] for seed in range(2)])
    steps = np.concatenate([np.zeros(5), speed * np.sin(np.linspace(0, np.pi, 12)) ** 2, np.zeros(5)]).astype(int)
    motion = analyze(
        cv2.blur(scene[:, x : x + 640], (step // 2 + 1, 1)) for x, step in zip(steps.cumsum(), steps, strict=True)
    )
    assert len(motion.shots) == 1
    assert np.abs(motion.to_previous[:, 0, 2] - steps[1:])[motion.confidence[1:] == 1].max() < 0.1 * speed


@pytest.mark.parametrize("spoil", ["dark", "flickering", "sky"])
def test_hard_light_and_empty_sky_keep_their_accuracy(spoil):
    take, rng = Take(frames=30), np.random.default_rng(0)
    changes = {
        "dark": lambda p: 0.08 * p + 16,
        "flickering": lambda p: p * rng.uniform(0.5, 1.1),
        "sky": lambda p: np.where(np.arange(360)[:, None, None] < 270, 200, p),
    }
    pictures = [(changes[spoil](p) + rng.normal(0, 1, p.shape)).clip(0, 255).astype(np.uint8) for p in take.pictures()]
    motion, points = analyze(pictures), corners(take.size)
    assert np.linalg.norm(
        geometry.apply(motion.to_previous, points) - geometry.apply(take.to_previous, points), axis=2
    ).mean() < (0.5 if spoil == "sky" else 0.25)


def test_dewobbling_undoes_rolling_shutter_and_leaves_a_global_shutter_alone():
    take = Take(frames=40, shake=1.2, readout=0.9)
    motion, points = analyze(take.pictures()), geometry.grid(np.array([320, 180]), 8) + np.array([320, 180])

    def shake(plan):
        """The mean acceleration of what the output shows, by the true view of each source row."""
        path = []
        for index, matrix in enumerate(plan.output_to_source):
            places = geometry.apply(matrix, points)
            places += 0 if plan.wobble is None else mesh.at(plan.wobble[index], places, take.size)
            views = take.to_scene((index + take.readout * (places[:, 1] / 359 - 0.5)) / 30)
            path.append(geometry.apply(views, places[:, None])[:, 0])
        return np.linalg.norm(np.diff(path, 2, axis=0), axis=2).mean()

    bent, flat = (l1stab.solve(motion, Settings(lock=True, dewobble=on)) for on in (True, False))
    assert flat.wobble is None
    assert shake(bent) < 0.5 * shake(flat)
    clean = analyze(Take(frames=20).pictures()).wobble
    assert clean is None or np.abs(clean).max() < 0.15
