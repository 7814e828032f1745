"""Random cameras whose true path is known, and what a plan makes of them. Lengths are pixels of a 1080p picture."""

import numpy as np
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

import l1stab
from l1stab import geometry

SIZE = (1920, 1080)


def views_along(path, size=SIZE):
    """The matrices from each frame's pixels to the scene, for (n, 3) x, y and roll."""
    turn = np.exp(1j * path[:, 2])
    shift = path[:, :2] @ [1, 1j] - turn * complex(*size) / 2
    rows = [[turn.real, -turn.imag, shift.real], [turn.imag, turn.real, shift.imag], np.outer([0, 0, 1], 0 * shift + 1)]
    return np.moveaxis(np.real(rows), 2, 0)


def tremor(rng, frames, pixels):
    noise = gaussian_filter1d(rng.normal(size=(frames, 3)), rng.uniform(0.6, 1.5), axis=0)
    return noise / noise.std(axis=0) * pixels * [1, 1, 1 / 2000]


def random_path(rng, frames=180):
    """A shaking hand that holds still, and makes pans and turns of any speed in between."""
    speeds = np.zeros((frames, 3))
    for start in range(int(rng.integers(40)), frames - 20, 90):
        length, peak = int(rng.integers(20, 70)), rng.choice([-1, 1]) * rng.choice([5, 30, 110, 150])
        speeds[start : start + length] = np.outer(np.hanning(length), [peak, peak * rng.normal(0, 0.2), 0])[
            : frames - start
        ]
    return gaussian_filter1d(speeds, 4, axis=0).cumsum(axis=0) + tremor(rng, frames, rng.uniform(3, 14))


def motion_along(views, size=SIZE, **fields):
    return l1stab.Motion.from_homographies(np.linalg.inv(views[:-1]) @ views[1:], size, **fields)


def accelerations(views, size):
    """(n-2, k, 2) how the scene accelerates at a few points of the picture."""
    points = (geometry.grid(np.full(2, 0.25), 3) + 0.5) * size
    before, after = (geometry.apply(np.linalg.inv(other) @ views[1:-1], points) for other in (views[:-2], views[2:]))
    return before + after - 2 * points


def quick_shake(views, plan=None, size=SIZE):
    """The acceleration above 3 Hz, which no operator means, averaged over each second."""
    if plan:
        moves = accelerations(views @ plan.output_to_source, plan.output_size) * plan.kept[1:-1, None, None]
    else:
        moves = accelerations(views, size)
    quick = moves - gaussian_filter1d(moves, 2, axis=0, mode="nearest")
    return uniform_filter1d(np.linalg.norm(quick, axis=2).mean(axis=1), 30)


def lean_degrees(views, plan):
    """(n,) the slope in the scene of a level line through the output's centre."""
    ends = np.divide(plan.output_size, 2) + np.array([[-50, 0], [50, 0]])
    left, right = geometry.apply(views @ plan.output_to_source, ends).transpose(1, 2, 0)
    return np.degrees(np.arctan2(*(right - left)[::-1]))
