"""A chapter's share of its recording's plan and warnings."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ...notices import Notice
from ...records import rows
from ...records.motion import Motion
from ...records.plan import Plan, plan_of_frames
from ...records.stretches import notice_at
from ..chapters import ChapterFrames


def motion_of_chapter(motion: Motion, chapter: ChapterFrames) -> Motion:
    return replace(rows.selected(motion, chapter.numbers), times=chapter.times)


def plan_of_chapter(plan: Plan, chapter: ChapterFrames) -> Plan:
    """The plan of a chapter's frames. The drift and the tilt stay the recording's, as they are not kept by frame."""
    part = plan_of_frames(plan, chapter.numbers)
    assert part.shake is not None  # Only a stored plan can lack it.
    known = part.shake[part.shake.any(axis=1)]  # The frames at the ends of a shot have no figure.
    before, after = (known.sum(axis=0) / max(len(known), 1)).tolist()
    return replace(
        part,
        shake_before=before,
        shake_after=after,
        notices=tuple(notices_of_chapter(plan.notices, chapter)),
    )


def notices_of_chapter(notices: Iterable[Notice], chapter: ChapterFrames) -> list[Notice]:
    """The notices that concern a chapter, with its own frames and times. One that names no frames concerns all."""
    kept = []
    for notice in notices:
        marked = np.zeros(len(chapter.numbers), bool)
        for start, stop in notice.frames:
            marked |= (start <= chapter.numbers) & (chapter.numbers < stop)
        if marked.any():
            kept.append(notice_at(notice.kind, marked, chapter.times, *notice.remedies, **notice.details))
        elif not notice.frames:
            kept.append(notice)
    return kept
