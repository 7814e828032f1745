"""The path solver beside Clarabel, and its time and memory as clips grow: python benchmarks/solver.py"""

import time
import tracemalloc

import clarabel
import numpy as np

import l1stab
from l1stab.demo import wandering
from l1stab.path.segments import SEGMENT_FRAMES, solve_shot
from l1stab.path.shot import Shot
from l1stab.path.solver.sparse_form import as_sparse_qp
from l1stab.path.terms.adaptive_zoom import prices
from l1stab.path.terms.constraints import Crop
from l1stab.path.terms.linearization import Linearization


def shot_and_crop(frames: int) -> tuple[Shot, Crop]:
    shot = Shot.of(wandering(frames), 0, l1stab.Settings(), l1stab.Direction())
    return shot, Crop(0.82 * shot.half_size, shot.half_size, 0.8 * shot.half_size)


def clarabel_rate() -> float:
    """Frames a second for one window, solved once, with no re-linearization."""
    model = Linearization(*shot_and_crop(SEGMENT_FRAMES), l1stab.Settings(), -0.39, np.zeros((0, 8)))
    p, q, a, b = as_sparse_qp(model.at(np.zeros((8, SEGMENT_FRAMES))))
    options = clarabel.DefaultSettings()
    options.verbose = False
    began = time.perf_counter()
    clarabel.DefaultSolver(p, q, a, b, [clarabel.NonnegativeConeT(len(b))], options).solve()
    return SEGMENT_FRAMES / (time.perf_counter() - began)


def working_memory(frames: int) -> float:
    """The solver's peak in MB, less the corrections that it returns."""
    shot, crop = shot_and_crop(frames)
    tracemalloc.start()
    path = solve_shot(shot, crop, l1stab.Settings(), price=prices(shot, l1stab.Settings()))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return (peak - path.p.nbytes - path.scale.nbytes) / 1e6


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
