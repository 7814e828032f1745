"""Drafts: plans of only the frames around the playhead, which show a change while the whole clip is being solved."""

from dataclasses import replace

import numpy as np

from ..jobs.project.carrying import turned_line
from ..records.direction import Direction, direction_of_frames
from ..records.motion import Motion

# A draft has this many frames before the playhead and after it. It is solved in about a third of a second.
BEHIND_FRAMES = 75
AHEAD_FRAMES = 225
RENEWAL_FRAMES = 75  # The next draft is begun when the playhead is this near to the end, so that it is there in time.
SHORT_CLIP_FRAMES = 900  # A clip of up to this length gets no draft, since all of it is solved within a second.


def frames_around(playhead: int, count: int) -> range:
    playhead = min(playhead, count - 1)
    return range(max(playhead - BEHIND_FRAMES, 0), min(playhead + AHEAD_FRAMES, count))


def serves(frames: range, playhead: int, count: int) -> bool:
    """Whether a draft of these frames will do for some time yet."""
    return min(playhead, count - 1) in frames and min(playhead + RENEWAL_FRAMES, count - 1) in frames


def direction_within(frames: range, direction: Direction, motion: Motion) -> Direction:
    """The direction for only these frames. At each end, the shot's nearest horizon beyond them is carried in."""
    horizons = {frame: line for frame, line in direction.horizons.items() if frame in frames}
    for end in frames[0], frames[-1]:
        shot = motion.shots[int(np.searchsorted(motion.cuts, end, side="right"))]
        if marked := [frame for frame in direction.horizons if shot.start <= frame < shot.stop]:
            nearest = marked[int(np.abs(np.subtract(marked, end)).argmin())]
            if nearest not in frames:
                horizons[end] = turned_line(direction.horizons[nearest], motion, nearest, end)
    locks = [(start, stop) for start, stop in direction.lock_ranges if start < frames.stop]
    return direction_of_frames(replace(direction, horizons=horizons, lock_ranges=locks), np.array(frames))
