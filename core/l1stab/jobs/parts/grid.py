"""Where a clip is divided. That depends on the clip alone, so the result does not depend on the workers."""

import math

from ...media.read.source import Source

# A part is a minute at 30 fps. Its overlaps then add a sixth to the analysis, and a kill costs little.
PART_FRAMES = 1800
# The analysis sees this much more on each side of a part, so that it has settled on a background at the join.
OVERLAP_FRAMES = 150
LEAST_PARTS = 3  # With fewer, starting the workers takes about as long as they save.


def is_long(source: Source) -> bool:
    return source.expected_frames >= LEAST_PARTS * PART_FRAMES


def joins_in_time(source: Source) -> list[float]:
    """The times at which the parts meet, in seconds from the beginning of the file. No part is under half as long."""
    seconds, first = float(PART_FRAMES / source.video.rate), source.start_seconds
    last = first + float(source.expected_frames / source.video.rate)
    return [number * seconds for number in range(math.ceil(first / seconds + 0.5), math.ceil(last / seconds - 0.5))]


def overlap_seconds(source: Source) -> float:
    return float(OVERLAP_FRAMES / source.video.rate)


def ranges_of_frames(count: int) -> list[range]:
    """The parts of a clip whose frames have been counted. The last is at least half as long as the others."""
    starts = range(0, max(count - PART_FRAMES // 2, 1), PART_FRAMES)
    return [range(start, stop) for start, stop in zip(starts, [*starts[1:], count], strict=True)]
