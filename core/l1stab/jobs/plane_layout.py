"""Describing the planes of a decoded frame and of its output to the warp."""

import av

from ..media import pixels
from ..media.video import Video
from ..types import Array
from ..warp import Plane

MOST_PLANES = 4  # There are at most three colours and alpha.


class PlaneLayout:
    """How the planes of the source's `video` relate to those of the `warped` one. It is the same for every frame."""

    def __init__(self, video: Video, warped: Video) -> None:
        self._warped = warped
        self._peak = None if warped.format.floating else int(warped.format.white)
        self._sitings = []
        for number in range(MOST_PLANES):
            step, target_offset = warped.sampling(number)
            # Chroma that was scaled to full size for the output no longer has the source's siting.
            offset = video.sampling(number)[1] if step != (1, 1) else target_offset
            self._sitings.append((step, offset, target_offset))

    def planes(self, sources: list[Array], result: av.VideoFrame, colour_range: int) -> list[Plane]:
        """Each of a frame's upright `sources`, paired with the plane of `result` that it is to fill."""
        blacks = self._warped.format.blacks(colour_range)
        planes = []
        for number, (source, target) in enumerate(zip(sources, pixels.planes(result), strict=True)):
            step, offset, target_offset = self._sitings[number]
            upright = self._warped.orientation.upright(target)
            planes.append(Plane(source, upright, step, offset, self._peak, target_offset, blacks[number]))
        return planes
