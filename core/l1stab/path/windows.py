"""Solving a shot: overlapping windows (section 3), each re-linearized until its model is true."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from .. import geometry
from ..errors import L1StabError
from ..records.settings import Settings
from ..types import Array
from .shot import Shot
from .solver.banded import solve_banded
from .solver.osqp_solver import solve_with_osqp
from .solver.problem import SolverError
from .terms import objective
from .terms.constraints import Crop, Path, element_bounds
from .terms.linearization import Linearization

WINDOW, STRIDE = 1800, 1500  # frames, as in the paper: the last ten seconds of a window only look ahead
PINNED = 3  # frames taken over from the window before, which is what the third derivative spans
MAX_PASSES = 4  # linearizations of a window. One nearly always holds, and `Crop.enforce` covers what the last leaves
TOLERANCE = 5e-6  # relative, of the objective: enough for a tripod that creeps under 0.02 px a frame


def solve_shot(
    shot: Shot,
    crop: Crop,
    settings: Settings,
    done: Callable[[int], None] = lambda frames: None,
    window: int = WINDOW,
    stride: int = STRIDE,
    price: Array | None = None,
) -> Path:
    """A path whose exact matrices keep the crop's promise. `done` hears of each window's last frame.

    Given the crop's (n,) `price`, the window grows wherever the path does not need the room.
    """
    d = geometry.MODEL_SIZES[settings.model]
    path = Path(np.zeros((len(shot), d)), np.ones(len(shot)))
    ratio = objective.keystone_ratio(shot.steps)
    start, pinned = 0, np.zeros((0, d + (price is not None)))
    while True:
        stop = min(start + window, len(shot))
        part = shot.part(start, stop)
        model = partial(Linearization, part, crop, settings, ratio, pinned)
        found, unknowns = _solve_window(partial(model, price=None if price is None else price[start:stop]), settings)
        path.p[start:stop], path.scale[start:stop] = found.p, found.scale
        done(shot.frames.start + stop)
        if stop == len(shot):
            return path
        start, pinned = start + stride - PINNED, unknowns[stride - PINNED : stride]


def _solve_window(linearize: Callable[[bool], Linearization], settings: Settings) -> tuple[Path, Array]:
    """The path, and the unknowns that stand for it, a row to a frame."""
    rows, limits = element_bounds(settings)
    for bounded in False, True:  # the bounds seldom bind, and a solution that respects them unasked is the same one
        model = linearize(bounded)
        x = np.zeros_like(model.base.linear)
        for _ in range(MAX_PASSES):
            x = _solve(model, x, settings.solver)
            within = bounded or (rows @ x[: model.d] <= limits[:, None]).all()
            if not within or model.holds_at(x):
                break
        if within:
            break
    path = model.crop.enforce(model.path(x), model.shot.reach)
    return path, np.hstack([path.p, x[model.d :].T])


def _solve(model: Linearization, about: Array, solver: str) -> Array:
    if solver == "banded":
        # Offsets that move while it runs can keep the method from settling, so it gets a second try with fixed ones.
        for relinearize in model.at, None:
            with suppress(SolverError):
                return solve_banded(model.at(about), TOLERANCE, relinearize)
    try:
        return solve_with_osqp(model.at(about))
    except SolverError as error:
        raise L1StabError(f"No camera path was found ({error}). Use weights nearer the defaults.") from None
