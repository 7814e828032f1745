"""Holding decoded frames for as long as a border needs them."""

from collections.abc import Iterable, Iterator
from typing import TypeVar

from ..records.plan import Plan
from ..warp import donors

Frame = TypeVar("Frame")


def with_donors(plan: Plan, frames: Iterable[Frame]) -> Iterator[tuple[int, Frame, dict[int, Frame]]]:
    """Yield each frame's number, the frame, and its donors by number.

    No more than `2 * Plan.DONOR_REACH_FRAMES + 1` frames are held at once.
    """
    unread = enumerate(frames)
    held: dict[int, Frame] = {}
    reach_frames = Plan.DONOR_REACH_FRAMES if plan.needs_donors else 0
    # This lists the donors of the current frame, and of the later frames that are near enough to need an earlier one.
    donors_of: dict[int, list[int]] = {}
    for index in range(len(plan)):
        ahead = range(index, min(index + reach_frames + 1, len(plan)))
        donors_of = {later: donors_of[later] if later in donors_of else donors(plan, later) for later in ahead}
        while max([index, *donors_of[index]]) not in held:
            number, frame = next(unread)
            held[number] = frame
        yield index, held[index], {number: held[number] for number in donors_of[index]}
        still_needed = {number for later, numbers in donors_of.items() if later > index for number in numbers}
        held = {number: frame for number, frame in held.items() if number > index or number in still_needed}
    next(unread, None)  # Reading past the end lets the source report that it has more frames than the plan.
