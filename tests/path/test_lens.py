"""Fisheye lenses, a rolling shutter under vibration, and edges that are hard to fill."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

import l1stab
from l1stab import geometry
from l1stab.demo import Take, town
from l1stab.geometry import mesh
from support import analyze

pytestmark = pytest.mark.filterwarnings("ignore::l1stab.L1StabWarning")
SIZE, CENTRE = (480, 270), np.array([239.5, 134.5])
PIXELS = np.dstack(np.meshgrid(np.arange(480.0), np.arange(270.0)))


def filmed(sees, frames):
    scenery = town(720, 480, 0)
    places = (np.float32(sees(frame, PIXELS) + np.array([120, 105])) for frame in range(frames))
    return [cv2.remap(scenery, place, None, cv2.INTER_CUBIC) for place in places]


def in_scene(plan, sees, points):
    """(n, k, 2) the places in the scene that some points of the output show."""
    places = geometry.apply(plan.output_to_source, points)
    if plan.wobble is not None:
        places = places + mesh.at(plan.wobble.astype(float), places, SIZE)
    return np.array([sees(frame, place) for frame, place in enumerate(places)])


def test_a_fisheye_stands_still_under_a_lock_from_its_centre_to_its_rim(tmp_path):
    noise = np.random.default_rng(0).normal(size=(75, 2))
    path = gaussian_filter1d(noise, 1.2, axis=0) * 4 + gaussian_filter1d(noise[::-1], 6, axis=0) * 22
    focal = 480 / np.radians(125)
    turns = Rotation.from_rotvec(np.column_stack([path / focal, np.zeros(75)])).as_matrix()

    def sees(frame, pixels):
        offsets = (pixels - CENTRE) / focal
        angles = np.linalg.norm(offsets, axis=-1, keepdims=True)
        rays = np.concatenate([offsets * np.sinc(angles / np.pi), np.cos(angles)], -1) @ turns[frame].T
        return CENTRE + focal * rays[..., :2] / np.sinc(np.arccos(rays[..., 2:].clip(-1, 1)) / np.pi)

    def stray():
        places = in_scene(
            l1stab.solve(motion, l1stab.Settings(lock=True)), sees, CENTRE + geometry.grid(CENTRE * 0.9, 3)
        )
        return np.linalg.norm(places - places.mean(axis=0), axis=2).mean(axis=1).max()

    motion = analyze(filmed(sees, 75))
    corrected = stray()
    motion.save(tmp_path / "new.npz")
    entries = {name: value for name, value in np.load(tmp_path / "new.npz").items() if name != "lenses"}
    np.savez(tmp_path / "old.npz", **entries | {"version": 3})
    np.testing.assert_array_equal(l1stab.Motion.load(tmp_path / "old.npz").lenses, motion.lenses)
    motion = replace(motion, lenses=None)
    assert corrected < min(0.8, 0.5 * stray())


def test_a_plain_lens_is_not_taken_for_a_fisheye():
    assert not analyze(Take(size=(320, 180), frames=40, readout=0.8).pictures()).lenses.any()


def test_two_waves_in_each_frame_are_taken_out():
    def sees(frame, pixels):
        time = (frame + 0.9 * pixels[..., 1:] / 270) / 30
        return pixels + np.sin(2 * np.pi * time * [71, 79] + [0, 1]) + 2 * np.sin(frame / np.array([3, 4]))

    points = CENTRE + geometry.grid(CENTRE * 0.8, 7)
    plan = l1stab.solve(analyze(filmed(sees, 30)))
    before, after = (
        np.linalg.norm(np.diff(places, 2, axis=0), axis=2)[2:-2].mean()
        for places in ([sees(frame, points) for frame in range(30)], in_scene(plan, sees, points))
    )
    assert after < 0.25 * before


def test_the_path_fills_less_beside_what_moves_and_warns_if_it_must():
    motion = analyze(Take(size=(320, 180), frames=60, shake=2).pictures())
    samples = motion.samples.copy()
    samples[:, :, 1] += 2  # Everything at the edges moves against the camera.
    busy, settings = replace(motion, samples=samples), l1stab.Settings(dewobble=False, **l1stab.Settings.FULL_FRAME)
    assert l1stab.solve(busy, settings).filled.mean() < 0.8 * l1stab.solve(motion, settings).filled.mean()
    with pytest.warns(l1stab.L1StabWarning, match="border is blurred at"):
        l1stab.solve(busy, replace(settings, lock=True))
