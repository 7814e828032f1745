"""A video of before and after, side by side."""

from collections.abc import Iterator

import cv2
import numpy as np

from .hints import Array, PathLike, Progress, silent
from .media.simple import read_rgb, write_rgb
from .media.source import Source
from .plan import Plan
from .rendering import check_size, counted
from .settings import Clip
from .threads import thread_count
from .warp import Plane, warp_frame

HALF_SIDE = 1280  # each half's long side, at most


def write_comparison(source: Clip | PathLike, plan: Plan, output: PathLike, progress: Progress = silent) -> None:
    """A preview: 8-bit H.264 with square pixels and no sound."""
    opened = Source(source)
    check_size(opened, plan.size)
    shown = np.array(plan.size) * [float(opened.video.upright_aspect or 1), 1]
    size = tuple(2 * round(side / 2) for side in shown * min(1, HALF_SIDE / shown.max()))

    def pictures() -> Iterator[tuple[float, Array]]:
        for index, (seconds, before) in counted(opened, read_rgb(opened, thread_count()), len(plan)):
            channels = cv2.split(np.ascontiguousarray(before))
            after = np.empty((3, *plan.output_size[::-1]), np.uint8)
            warp_frame(plan, index, map(Plane, channels, after))
            halves = [
                cv2.resize(cv2.merge(list(half)), size, interpolation=cv2.INTER_AREA) for half in (channels, after)
            ]
            yield (
                seconds,
                np.hstack([_label(half, text) for half, text in zip(halves, ("before", "after"), strict=True)]),
            )
            progress("Comparing", index + 1, len(plan))

    write_rgb(output, pictures(), opened.video.rate)


def _label(picture: Array, text: str) -> Array:
    scale = max(picture.shape) / 900
    (width, height), _ = cv2.getTextSize(text, cv2.FONT_HERSHEY_SIMPLEX, scale, 1)
    picture[: 2 * height, : width + height] //= 3
    cv2.putText(
        picture, text, (height // 2, height * 3 // 2), cv2.FONT_HERSHEY_SIMPLEX, scale, (255,) * 3, 1, cv2.LINE_AA
    )
    return picture
