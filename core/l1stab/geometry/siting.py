"""Where chroma samples lie among the luma samples. Locations are numbered as in H.273."""

LEFT, CENTRE, TOP_LEFT, TOP, BOTTOM_LEFT, BOTTOM = range(6)

# These are the places along x and y. The first luma sample that a chroma sample covers is at 0, and the last at 1.
_PLACES = {
    LEFT: (0.0, 0.5),
    CENTRE: (0.5, 0.5),
    TOP_LEFT: (0.0, 0.0),
    TOP: (0.5, 0.0),
    BOTTOM_LEFT: (0.0, 1.0),
    BOTTOM: (0.5, 1.0),
}


def offset(location: int, step: tuple[int, int]) -> tuple[float, float]:
    """The first sample's (x, y) in luma pixels, in a plane whose samples are `step` luma pixels apart.

    A location that H.273 does not define is treated as left, which is the usual one.
    """
    x, y = _PLACES.get(location, _PLACES[LEFT])
    return x * (step[0] - 1), y * (step[1] - 1)
