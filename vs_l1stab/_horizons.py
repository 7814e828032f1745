"""The ways in which a script can give lines that should be level."""

from collections.abc import Mapping
from contextlib import suppress
from numbers import Integral

from ._frames import ClipError


def by_frame(given: object) -> dict[int, tuple[float, ...]]:
    """Each line as plain numbers in the order of the frames, so that equal lines give a plan the same cache key."""
    if given is None:
        return {}
    if isinstance(given, tuple | list) and len(given) in (4, 5):
        given = {given[4] if len(given) == 5 else 0: given[:4]}
    if isinstance(given, Mapping) and all(isinstance(frame, Integral) for frame in given):
        with suppress(TypeError, ValueError):
            return {int(frame): tuple(map(float, given[frame])) for frame in sorted(given)}
    raise ClipError("l1stab: give horizons as (x1, y1, x2, y2, frame) or {frame: (x1, y1, x2, y2)}.")
