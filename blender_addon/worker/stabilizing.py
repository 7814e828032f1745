"""One task, from its footage to its result."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

import l1stab

from . import stand_in
from .footage import Footage, Progress
from .messages import Result, Task, Track

UNTRACKED = 2.0  # seconds. A marker alone, or markers all further apart than this, are boxes for the core to track
HANDLE = 1.0  # seconds rendered beyond each end of the part in use: room for a trim or a dissolve


def stabilize(task: Task, cache_folder: Path, progress: Progress) -> Result:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", l1stab.L1StabWarning)
        result = (_rendered if task.renders else _keyed)(task, Footage(task), cache_folder, progress)
    notes = dict.fromkeys(str(warning.message) for warning in caught if warning.category is l1stab.L1StabWarning)
    return replace(result, warnings=tuple(notes))


def _keyed(task: Task, footage: Footage, cache_folder: Path, progress: Progress) -> Result:
    clip, motion = footage.analysed(task.positions.min(), task.positions.max(), cache_folder, progress)
    shown = footage.frames(motion, task.positions)
    motion = _anchored(task, footage, clip, motion[shown.min() : shown.max() + 1], progress)
    settings = replace(l1stab.Settings(**task.settings), dewobble=False)  # a key holds one homography
    if task.aspect:
        motion = replace(motion, pixel_aspect=task.aspect, areas=_within_crop(motion, task.crop))
        settings = replace(settings, model="translation" if settings.model == "translation" else "similarity")
    plan = l1stab.solve(motion, settings, _direction(task, footage, clip, motion, progress), progress=progress)
    return _result(plan, footage.frames(motion, task.positions))


def _rendered(task: Task, footage: Footage, cache_folder: Path, progress: Progress) -> Result:
    handle = round(HANDLE * task.fps)
    first = max(int(task.positions.min()) - handle, 0)
    last = min(int(task.positions.max()) + handle, task.length - 1)
    clip, motion = footage.analysed(first, last, cache_folder, progress)
    motion = _anchored(task, footage, clip, motion, progress)
    path, plan = stand_in.render(
        task, footage, clip, motion, _direction(task, footage, clip, motion, progress), progress
    )
    result = _result(plan, footage.frames(motion, task.positions))
    return replace(result, rendered=str(path), covers=(first, last), is_whole=last - first + 1 == task.length)


def _result(plan: l1stab.Plan, shown: np.ndarray) -> Result:
    return Result(
        output_to_source=plan.output_to_source[shown],
        size=plan.size,
        shake_before=plan.shake_before,
        shake_after=plan.shake_after,
        kept=float(plan.kept[shown].mean()),
        filled=float(plan.filled[shown].mean()),
        warnings=(),
    )


def _within_crop(motion: l1stab.Motion, crop: tuple[int, ...]) -> np.ndarray:
    """Each shot's picture, less what the strip's crop takes before its transform can show it."""
    top_left = np.maximum(motion.areas[:, :2], crop[:2])
    bottom_right = np.minimum(motion.areas[:, :2] + motion.areas[:, 2:], np.subtract(motion.size, crop[2:]))
    if (bottom_right <= top_left).any():
        raise l1stab.L1StabError("its crop leaves none of the picture. Crop it less")
    return np.hstack([top_left, bottom_right - top_left])


def _box(outline: list[tuple[float, float]]) -> tuple[float, ...]:
    return (*(np.min(outline, axis=0) + 0.5).tolist(), *np.ptp(outline, axis=0).tolist())


def _shapes(track: Track, footage: Footage, motion: l1stab.Motion) -> dict[int, list[tuple[float, float]]]:
    """A track's outlines in pixels, by the motion's frames."""
    width, height = motion.size
    marked = footage.frames(motion, np.array(list(track))).tolist()
    outlines = [[(x * width - 0.5, (1 - y) * height - 0.5) for x, y in outline] for outline in track.values()]
    return dict(zip(marked, outlines, strict=True))


def _anchored(
    task: Task, footage: Footage, clip: l1stab.Clip, motion: l1stab.Motion, progress: Progress
) -> l1stab.Motion:
    if not task.anchor:
        return motion
    return l1stab.anchored(clip, motion, _shapes(task.anchor, footage, motion), progress=progress)


def _direction(
    task: Task, footage: Footage, clip: l1stab.Clip, motion: l1stab.Motion, progress: Progress
) -> l1stab.Direction:
    """The strips' guidance, moved from the timeline's frames to the source frames that they show."""
    frames, first_showing = np.unique(footage.frames(motion, task.positions), return_index=True)

    def resampled(values: np.ndarray) -> np.ndarray:
        return np.interp(np.arange(len(motion)), frames, values[first_showing])

    def subject(track: Track) -> l1stab.Subject:
        shapes = _shapes(track, footage, motion)
        if (np.diff(motion.times[sorted(shapes)]) <= UNTRACKED).any():
            return l1stab.Subject.from_shapes(shapes, motion)
        return l1stab.track(
            clip, motion, {frame: _box(outline) for frame, outline in shapes.items()}, progress=progress
        )

    kept = [subject(track) for track in task.keep]
    followed = None
    if task.follow:  # a subject that is also kept is tracked once
        followed = kept[task.keep.index(task.follow)] if task.follow in task.keep else subject(task.follow)
    edges = np.flatnonzero(np.diff(resampled(task.locked) > 0.5, prepend=False, append=False))
    return l1stab.Direction(
        keep=kept,
        follow=followed,
        strengths=resampled(task.strengths).clip(0, 10),
        lock_ranges=list(zip(edges[::2], edges[1::2], strict=True)),
    )
