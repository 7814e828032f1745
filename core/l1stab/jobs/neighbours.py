"""Holding decoded frames for as long as a border needs them."""

from collections.abc import Iterable, Iterator
from typing import TypeVar

from ..records.plan import Plan
from ..warp import donors
from ..warp.border.choosing import REACH

Frame = TypeVar("Frame")


def with_donors(plan: Plan, frames: Iterable[Frame]) -> Iterator[tuple[int, Frame, dict[int, Frame]]]:
    """Each frame's number, the frame, and its donors. No more than `2 * REACH + 1` frames are ever held."""
    coming = enumerate(frames)
    held: dict[int, Frame] = {}
    reach = 0 if plan.times is None else REACH
    wanted: dict[int, list[int]] = {}  # the donors of this frame and of those that could still want an earlier one
    for index in range(len(plan)):
        ahead = range(index, min(index + reach + 1, len(plan)))
        wanted = {later: wanted[later] if later in wanted else donors(plan, later) for later in ahead}
        while max([index, *wanted[index]]) not in held:
            number, frame = next(coming)
            held[number] = frame
        yield index, held[index], {number: held[number] for number in wanted[index]}
        still_wanted = {number for later, numbers in wanted.items() if later > index for number in numbers}
        held = {number: frame for number, frame in held.items() if number > index or number in still_wanted}
    next(coming, None)  # the source has its say about a frame too many
