"""Solving a shot in overlapping segments of time, which the paper calls windows (section 3).

Each segment is linearized again about its solution until the linear model agrees with the exact matrices.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from .. import geometry
from ..errors import L1StabError
from ..records.settings import Settings
from ..types import Array
from .shot import Shot
from .solver.banded import solve_banded
from .solver.problem import Problem, SolverError
from .terms import objective
from .terms.constraints import CameraPath, Crop, element_bounds
from .terms.linearization import Linearization

SEGMENT_FRAMES = 1800  # This is the paper's length, in frames.
STRIDE_FRAMES = 1500  # This is the paper's stride. The rest of a segment, ten seconds at 30 fps, only looks ahead.
PINNED_FRAMES = 3  # The third derivative links a frame to this many before it.
# A segment is solved at most this many times. Once is nearly always enough. `Crop.enforce` corrects any constraint that
# the last pass still breaks.
MAX_PASSES = 4
# The solver stops at this relative error in the objective. So the derivatives are only nearly zero, and a locked camera
# may creep by up to 0.02 px a frame.
TOLERANCE = 5e-6
# A segment's earlier solution still serves if the frames before it have moved by less than this. That is a fiftieth of
# a pixel at 1080p, which is as exact as the solver is.
SAME_PINS_HALF_WIDTHS = 2e-5


class SolvedSegment(NamedTuple):
    part: Shot
    pinned: Array
    path: CameraPath
    next_pinned: Array

    def serves(self, part: Shot, pinned: Array) -> bool:
        pairs = zip(vars(self.part).values(), vars(part).values(), strict=True)
        is_same = all(
            old is new or np.array_equal(old, new, equal_nan=isinstance(old, np.ndarray)) for old, new in pairs
        )
        return is_same and np.abs(pinned - self.pinned).max(initial=0) < SAME_PINS_HALF_WIDTHS


def solve_shot(
    shot: Shot,
    crop: Crop,
    settings: Settings,
    done: Callable[[int], None] = lambda frames: None,
    segment: int = SEGMENT_FRAMES,
    stride: int = STRIDE_FRAMES,
    price: Array | None = None,
    earlier: dict[int, SolvedSegment] | None = None,
) -> CameraPath:
    """A path whose exact matrices meet the crop's constraints, found segment by segment (section 3).

    `done` is called after each segment, with the number of the clip's frames up to its end. `segment` and `stride` are
    in frames. If the crop's (n,) `price` is given, the zoom is adaptive: the crop window grows wherever the path does
    not need the room. `earlier` has the segments of a call that differed only in the shot, by their first frames. Those
    that have not changed are taken from there, and the others are put there.
    """
    earlier = {} if earlier is None else earlier
    d = geometry.MODEL_SIZES[settings.model]
    path = CameraPath(np.zeros((len(shot), d)), np.ones(len(shot)))
    ratio = objective.keystone_ratio(shot.steps)
    start, pinned = 0, np.zeros((0, d + (price is not None)))
    while True:
        stop = min(start + segment, len(shot))
        part = shot.part(start, stop)
        if start not in earlier or not earlier[start].serves(part, pinned):
            model = partial(Linearization, part, crop, settings, ratio, pinned)
            found, unknowns = _solve_segment(
                partial(model, price=None if price is None else price[start:stop]), settings
            )
            earlier[start] = SolvedSegment(part, pinned, found, pinned_frames(unknowns, stride).copy())
        found = earlier[start].path
        path.p[start:stop], path.scale[start:stop] = found.p, found.scale
        done(shot.frames.start + stop)
        if stop == len(shot):
            return path
        start, pinned = start + stride - PINNED_FRAMES, earlier[start].next_pinned


def pinned_frames(unknowns: Array, stride: int) -> Array:
    """The values to which the next segment's first three frames are fixed (section 3).

    They are those of the last three frames that this segment keeps. `unknowns` has a row for each of its frames.
    """
    return unknowns[stride - PINNED_FRAMES : stride]


def _solve_segment(linearize: Callable[[bool], Linearization], settings: Settings) -> tuple[CameraPath, Array]:
    """One segment's path, and the solver's unknowns for it, with a row for each frame."""
    rows, limits = element_bounds(settings)
    # The element bounds are seldom reached, so they are left out at first. A solution within them is optimal with them.
    for bounded in False, True:
        model = linearize(bounded)
        x = np.zeros_like(model.base.linear)
        for number in range(MAX_PASSES):
            # In a fast pan, the steps and the path keep changing each other, and the constraints then cannot settle.
            # So each later pass keeps the steps that the pass before it found.
            x = _solve(model, x, model.with_constraints_at if number else model.at, settings.solver)
            within = bounded or (rows @ x[: model.d] <= limits[:, None]).all()
            if not within or model.is_exact_at(x):
                break
        if within:
            break
    path = model.crop.enforce(model.path(x), model.shot.wobble_bounds)
    return path, np.hstack([path.p, x[model.d :].T])


def _solve(model: Linearization, about: Array, relinearize: Callable[[Array], Problem], solver: str) -> Array:
    """Solve the problem as linearized `about` these unknowns. If the banded solver fails, OSQP is tried.

    The banded solver calls `relinearize` as it converges.
    """
    if solver == "banded":
        # Linearizing again while the method runs can keep it from converging, so a second try does without that.
        for while_running in relinearize, None:
            with suppress(SolverError):
                return solve_banded(model.at(about), TOLERANCE, while_running)
    from .solver.sparse_form import solve_with_osqp  # SciPy's sparse matrices are slow to import.

    try:
        return solve_with_osqp(model.at(about))
    except SolverError as error:
        raise L1StabError(f"No camera path was found ({error}). Use weights nearer the defaults.") from None
