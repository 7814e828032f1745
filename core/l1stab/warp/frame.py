"""Warping one frame of a plan: first its own pixels, and then its border."""

from collections.abc import Iterable, Mapping, Sequence

from ..records.plan import Plan
from ..types import Array
from .border.painting import fill_border
from .planes import Plane, warp_planes


def warp_frame(
    plan: Plan, index: int, planes: Iterable[Plane], others: Mapping[int, Sequence[Array]] | None = None
) -> None:
    """Fill each plane's target with one frame of the plan, in a single resampling.

    Frames may be warped in any order, and from several threads at once.

    Parameters
    ----------
    plan : Plan
        The corrections, for a source of the planes' size.
    index : int
        The frame's number in the plan.
    planes : iterable of Plane
        The frame's planes. Donors are aligned by the first, so it should be the luma or one like it.
    others : mapping of int to sequence of arrays, optional
        The frames that `donors` names, by number. Each is given as its planes' source arrays, in the order of `planes`.
        A border is filled from them, and with a blur where they are missing.
    """
    planes = list(planes)
    warp_planes(plan, index, planes)
    if plan.filled[index] and planes:
        fill_border(plan, index, planes, others or {})
