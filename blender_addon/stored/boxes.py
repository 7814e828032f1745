"""The boxes that the user has drawn on a strip. The strip's setting `boxes` holds them as JSON."""

import json
import math
from typing import NamedTuple

from ..timeline.strips import StripError
from ..worker.messages import PixelBox

ANCHOR, KEEP, FOLLOW, IGNORE = "ANCHOR", "KEEP", "FOLLOW", "IGNORE"
ROLES = {
    ANCHOR: "Steady this thing in place of the scene",
    KEEP: "Keep this subject whole in view",
    FOLLOW: "Draw this subject towards the centre",
    IGNORE: "Let nothing in this part of the picture steer the camera",
}


class DrawnBox(NamedTuple):
    """One box. The names of the fields are the keys in the stored JSON."""

    role: str
    position: int  # Blender's number for the frame of the footage on which the box was drawn.
    offset: int  # The timeline frames from the start of the strip's content to where that frame was shown.
    place: PixelBox


def parse(text: str) -> list[DrawnBox]:
    try:
        found = [
            DrawnBox(entry["role"], int(entry["position"]), int(entry["offset"]), _place(*entry["place"]))
            for entry in json.loads(text or "[]")
        ]
        if any(box.role not in ROLES for box in found):
            raise ValueError
        return found
    except (ValueError, TypeError, KeyError):
        raise StripError("its boxes are damaged. Clear its property l1stab_boxes, and draw them again") from None


def _place(x: float, y: float, width: float, height: float) -> PixelBox:
    if not (math.isfinite(x + y + width + height) and width > 0 and height > 0):
        raise ValueError
    return x, y, width, height


def as_text(boxes: list[DrawnBox]) -> str:
    return json.dumps([box._asdict() for box in boxes]) if boxes else ""


def with_box(boxes: list[DrawnBox], new: DrawnBox) -> list[DrawnBox]:
    """The boxes with a new one added.

    A strip has one anchor and one subject to follow. So such a box replaces one with its role on the same frame, while
    a box on another frame corrects the track.
    """
    is_single = new.role in (ANCHOR, FOLLOW)
    return [*(box for box in boxes if not is_single or (box.role, box.position) != (new.role, new.position)), new]
