"""The boxes and horizons that the user has marked on a strip or a node. Its setting `boxes` holds them as JSON."""

import json
import math
from typing import NamedTuple

from ..timeline.strips import StripError
from ..worker.messages import PixelBox

ANCHOR, KEEP, FOLLOW, IGNORE, HORIZON = "ANCHOR", "KEEP", "FOLLOW", "IGNORE", "HORIZON"
ROLES = {
    ANCHOR: "Steady this thing in place of the scene",
    KEEP: "Keep this subject whole in view",
    FOLLOW: "Draw this subject towards the centre",
    IGNORE: "Let nothing in this part of the picture steer the camera",
    HORIZON: "Turn the picture so that this line is level",
}


class DrawnBox(NamedTuple):
    """One box. The names of the fields are the keys in the stored JSON."""

    role: str
    position: int  # Blender's number for the frame of the footage on which the box was drawn.
    offset: int  # The timeline frames from the start of the strip's content to where that frame was shown.
    place: PixelBox  # For a horizon, this is the x and y of one end of the line, and then of the other.
    subject: int = 0  # Keep boxes that share a number other than 0 mark one subject. Only such a number is stored.


def parse(text: str) -> list[DrawnBox]:
    try:
        found = [
            DrawnBox(
                entry["role"],
                int(entry["position"]),
                int(entry["offset"]),
                _place(entry["role"], entry["place"]),
                int(entry.get("subject", 0)),
            )
            for entry in json.loads(text or "[]")
        ]
        if any(box.role not in ROLES for box in found):
            raise ValueError
        return found
    except (ValueError, TypeError, KeyError):
        raise StripError("its boxes are damaged. Clear its property l1stab_boxes, and draw them again") from None


def _place(role: str, values: list[float]) -> PixelBox:
    x, y, third, fourth = values
    place = x, y, third, fourth
    is_well_shaped = runs_across(place) if role == HORIZON else third > 0 and fourth > 0
    if not (math.isfinite(sum(place)) and is_well_shaped):
        raise ValueError
    return place


def runs_across(line: PixelBox) -> bool:
    """Whether a line (x1, y1, x2, y2) runs more across the picture than up it, as a horizon must."""
    x1, y1, x2, y2 = line
    return abs(x2 - x1) > abs(y2 - y1)


def as_text(boxes: list[DrawnBox]) -> str:
    entries = [{key: value for key, value in box._asdict().items() if key != "subject" or value} for box in boxes]
    return json.dumps(entries) if boxes else ""


def kept_subjects(boxes: list[DrawnBox]) -> list[dict[int, PixelBox]]:
    """The boxes of each subject to keep, by their positions."""
    subjects: dict[object, dict[int, PixelBox]] = {}
    for box in boxes:
        if box.role == KEEP:
            subjects.setdefault(box.subject or box, {})[box.position] = box.place
    return list(subjects.values())


def label(box: DrawnBox) -> str:
    return f"{box.role.title()} {box.subject or ''}".strip()


def with_box(boxes: list[DrawnBox], new: DrawnBox) -> list[DrawnBox]:
    """The boxes with a new one added.

    A strip has one anchor, one subject to follow and one horizon. So such a box replaces one with its role on the same
    frame, while a box on another frame adds to it.
    """
    is_single = new.role in (ANCHOR, FOLLOW, HORIZON)
    return [*(box for box in boxes if not is_single or (box.role, box.position) != (new.role, new.position)), new]
