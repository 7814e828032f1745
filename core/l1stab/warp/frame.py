"""One frame of a plan: its own pixels, and then its border."""

from collections.abc import Iterable, Mapping, Sequence

from ..records.plan import Plan
from ..types import Array
from .border.painting import fill_border
from .planes import Plane, warp_planes


def warp_frame(
    plan: Plan, index: int, planes: Iterable[Plane], others: Mapping[int, Sequence[Array]] | None = None
) -> None:
    """Fill each plane's target with frame `index` of the plan, in one resampling. Thread-safe.

    `others` holds the frames that `donors` names, each as its planes' `source` arrays. A border is filled from those,
    aligned by the first plane, and with a blur where they are missing.
    """
    planes = list(planes)
    warp_planes(plan, index, planes)
    if plan.filled[index] and planes:
        fill_border(plan, index, planes, others or {})
