"""Made-up trajectories with a known camera, for testing the analysis's stages without any pictures."""

from dataclasses import dataclass, fields

import numpy as np
from scipy.ndimage import gaussian_filter1d

from l1stab import geometry
from l1stab.analysis.background.blocks import block_of
from l1stab.analysis.background.sections import decided_sections
from l1stab.analysis.camera.estimator import estimate
from l1stab.analysis.frames.pictures import WorkingGrid
from l1stab.analysis.tracking.trajectories import LOST, Trajectories

GRID = WorkingGrid((640, 360), (640, 360), 24)
WHOLE = (20, 20, 620, 340)
CORNER, LEVEL_EDGE = (1, 0, 1), (0.001, 0, 1)  # structure tensors
BLANK = np.zeros((360, 640), np.uint8)


@dataclass
class Group:
    """Features that move as one. `own` is their (n, 2) way through the scene, and `seen` says on which frames."""

    count: int
    area: tuple = WHOLE  # left, top, right and bottom
    own: np.ndarray | float = 0.0
    seen: np.ndarray | bool = True
    is_fixed: bool = False  # to the camera
    structure: tuple = CORNER


def hand(frames, pixels=3.0, seed=0):
    """(n, 3) x, y and roll in radians."""
    path = gaussian_filter1d(np.random.default_rng(seed).normal(size=(frames, 3)), 1.5, axis=0)
    return path / path.std(axis=0) * [pixels, pixels, pixels / 700]


def even(frames, x, y=0.0):
    return np.outer(np.arange(frames), [x, y])


def tracked(camera, groups, noise=0.04, zoom=1.0):
    """The trajectories of the groups' features, one to a slot, as a camera on this (n, 3) path sees them.

    `zoom` is the factor by which it magnifies each frame more than the one before.
    """
    rng, frames, places, seen = np.random.default_rng(1), len(camera), [], []
    for group in groups:
        points = rng.uniform(group.area[:2], group.area[2:], (group.count, 2)) - [319.5, 179.5]
        points = (points + np.broadcast_to(group.own, (frames, 2))[:, None]) @ [1, 1j]
        if not group.is_fixed:
            points = (points - (camera[:, :2] @ [1, 1j])[:, None]) * np.exp(-1j * camera[:, 2:])
            points *= zoom ** np.arange(frames)[:, None]
        pixels = np.stack([points.real + 319.5, points.imag + 179.5], axis=2)
        # Nothing holds a feature in its place along an edge.
        pixels += rng.normal(size=pixels.shape) * ([2, noise] if group.structure == LEVEL_EDGE else noise)
        places.append(pixels)
        seen.append(np.broadcast_to(np.reshape(group.seen, (-1, 1)), points.shape))
    places, seen = np.hstack(places).astype(np.float32), np.hstack(seen)
    found = seen[1:] & seen[:-1]
    ids = np.arange(found.shape[1]) + found.shape[1] * (~found).cumsum(axis=0)
    structure = np.float32([group.structure for group in groups for _ in range(group.count)])
    return Trajectories(
        ids=np.where(found, ids, LOST),
        starts=places[:-1],
        ends=np.where(found[..., None], places[1:], places[:-1]),
        quality=np.float32(found),
        contrast=np.float32(found) * 20,
        structure=np.broadcast_to(structure, (*found.shape, 3)),
        intervals=np.full(frames - 1, 1 / 30),
        frames=np.arange(1, frames),
        starts_shot=np.zeros(frames - 1, bool),
    )


def blocks(trajectories):
    for start in range(0, len(trajectories), 30):
        part = Trajectories(*(getattr(trajectories, item.name)[start : start + 30] for item in fields(trajectories)))
        yield block_of(part, [BLANK] * 31, GRID)


def estimates(camera, groups):
    return [estimate(section, GRID) for section in decided_sections(blocks(tracked(camera, groups)))]


def own(found, name):
    """One of the estimates' arrays, for the whole shot."""
    return np.concatenate([getattr(one, name)[one.own] for one in found])


def path_error(found, camera):
    """(n, 3) how far the chained steps are from the camera's path: x, y and roll, all in pixels."""
    pose, errors = np.eye(3), []
    travel = (camera[:, :2] - camera[0, :2]) @ [1, 1j] * np.exp(-1j * camera[0, 2])
    for step, shift, roll in zip(own(found, "steps"), travel[1:], camera[1:, 2] - camera[0, 2], strict=True):
        pose = pose @ step
        x, y = geometry.apply(pose, np.zeros((1, 2)))[0] * 320
        errors.append([x - shift.real, y - shift.imag, 320 * (np.arctan2(pose[1, 0], pose[0, 0]) - roll)])
    return np.abs(errors)
