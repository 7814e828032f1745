"""The path solver beside Clarabel, and its time and memory as clips grow: python benchmarks/solver.py"""

import time
import tracemalloc

import clarabel
import numpy as np

import l1stab
from l1stab import geometry
from l1stab.path.constraints import Crop
from l1stab.path.shot import Shot
from l1stab.path.windows import WINDOW, Linearization, solve_shot
from l1stab.synthetic import Take


def wandering(frames: int) -> l1stab.Motion:
    """A handheld 1080p camera that holds and pans by turns, so that the crop binds in every window."""
    take, spells = Take(size=(1920, 1080), frames=frames), frames // 120 + 1
    speeds = np.random.default_rng(0).normal(0, 0.004, (spells, 3)) * [0.3, 1, 0.05] * (np.arange(spells) % 2)[:, None]
    lens = geometry.scale_and_shift((take.focal_length,) * 2, (959.5, 539.5))
    pans = geometry.change_coordinates(geometry.rotation(np.repeat(speeds, 120, axis=0)[: frames - 1]), lens)
    return l1stab.Motion.from_homographies(take.to_previous @ pans, take.size)


def shot_and_crop(frames: int) -> tuple[Shot, Crop]:
    shot = Shot.of(wandering(frames), 0, np.ones(frames), np.zeros(frames, bool))
    return shot, Crop(0.82 * shot.half_size, shot.half_size, 0.8 * shot.half_size)


def clarabel_rate() -> float:
    """Frames a second for one window, solved once, with no re-linearization."""
    model = Linearization(*shot_and_crop(WINDOW), l1stab.Settings(), -0.39, np.zeros((0, 8)))
    p, q, a, b = model.at(np.zeros((8, WINDOW))).as_sparse_qp()
    options = clarabel.DefaultSettings()
    options.verbose = False
    began = time.perf_counter()
    clarabel.DefaultSolver(p, q, a, b, [clarabel.NonnegativeConeT(len(b))], options).solve()
    return WINDOW / (time.perf_counter() - began)


def working_memory(frames: int) -> float:
    """The solver's peak in MB, less the corrections that it returns."""
    shot, crop = shot_and_crop(frames)
    tracemalloc.start()
    path = solve_shot(shot, crop, l1stab.Settings())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return (peak - path.nbytes) / 1e6


def main() -> None:
    peer = clarabel_rate()
    print(f"Clarabel, one pass: {peer:.0f} frames/s")
    for frames in 10_800, 108_000:
        motion = wandering(frames)
        began = time.perf_counter()
        l1stab.solve(motion)
        rate = frames / (time.perf_counter() - began)
        print(f"{frames:7} frames: {rate:.0f} frames/s, {rate / peer:.1f}x Clarabel, {working_memory(frames):.0f} MB")


if __name__ == "__main__":
    main()
