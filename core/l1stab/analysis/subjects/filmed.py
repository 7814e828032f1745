"""Finding what the operator is filming: it moves against the scene and is kept in view, or it has a face."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ... import geometry
from ...errors import collecting, warn
from ...records.direction import Subject
from ...records.motion import Motion
from ...records.stretches import notice_at
from ...system.threads import Workers, ordered_map, serial_libraries, thread_count
from ...types import Array, Progress, silent
from ..frames.pictures import Picture, shrink
from . import faces, movers, stirring
from .joining import Reader, shifted, track_subject

LOOK_INTERVAL_SECONDS = 0.1  # In this time a walker moves visibly, and the camera's steps still hold.
FACE_INTERVAL_SECONDS = 0.4  # Faces are the slowest to look for, so that is done only on some of those looks.
LEAST_LOOKS = 3  # A shot with fewer is too short to tell.
FACE_SHARE = 0.5  # A face that is in view for this share of its shot is the subject, whatever else moves.
LEAST_FACE_SHARE = 0.06  # A face that is narrower than this share of the long side is only someone in the scene.
LONGEST_JUMP_SECONDS = 1.0  # A face that is not found for longer was away or turned, and was not moved by a cut.
EDGE_SHARE = 0.12  # A subject that is last seen within this share of a side from the edge has left, and is let go.


@dataclass(frozen=True)
class _Look:
    frame: int
    stirring: Array | None  # It is None on a shot's first frame.
    shift: Array  # (2,) How far the scene has moved since the look before, in the cells of `stirring`.
    finds: faces.Finds | None  # It is None where faces were not looked for.


def find_subject(read: Reader, motion: Motion, progress: Progress) -> Subject:
    """The main subject of each shot. Its points are NaN where there is none, and a warning says so."""
    looks = {look.frame: look for look in _looks(read, motion, progress)}
    finds = {frame: look.finds for frame, look in looks.items() if look.finds is not None}
    boxes, is_face, has_none = np.full((len(motion), 4), np.nan), *np.zeros((2, len(motion)), bool)
    for shot in motion.shots:
        own = [looks[frame] for frame in range(shot.start + 1, shot.stop) if frame in looks]
        person = next(iter(faces.people(finds, shot, motion)), [])
        heads = _heads(person)
        in_view = sum(map(len, heads)) / (shot.stop - shot.start)
        if in_view >= FACE_SHARE:
            seen = {frame: box for run in heads for frame, box in run.items()}
            boxes[shot] = _bridged(seen | _across_jumps(person, read, motion), shot, motion)
            is_face[shot] = True
        elif len(own) >= LEAST_LOOKS:
            likely = [run for person in faces.people(finds, shot, motion, least_neighbours=0) for run in _heads(person)]
            boxes[shot] = _bridged(_with_heads(_moving_boxes(own, heads, motion), likely), shot, motion)
        has_none[shot] = np.isnan(boxes[shot]).all()
    if has_none.any():
        warn(notice_at("no_subject", has_none, motion.times, "subject_box"))
    corners = boxes[:, None, :2] - 0.5 + (geometry.CORNERS + 1) / 2 * boxes[:, None, 2:]
    return Subject(corners, is_face=bool(2 * is_face.sum() > (~has_none).sum()))


def _looks(read: Reader, motion: Motion, progress: Progress) -> Iterator[_Look]:
    size = stirring.picture_size(np.array(motion.size) * [motion.pixel_aspect, 1])
    to_small, middle = geometry.resizing(motion.size, size), np.divide([size], 2)
    is_due, starts = faces.look_frames(motion, LOOK_INTERVAL_SECONDS), set(motion.cuts)
    has_face_look = faces.look_frames(motion, FACE_INTERVAL_SECONDS)
    detector = faces.FaceDetector(motion, LEAST_FACE_SHARE)

    def pairs() -> Iterator[tuple[int, Array, tuple[int, Array] | None, Picture | None]]:
        earlier = None
        for frame, picture in enumerate(read(0, len(motion))):
            progress("Finding the subject", frame + 1, len(motion))
            if frame in starts:
                earlier = None
            if is_due[frame] or has_face_look[frame]:
                image = shrink(picture.luma, picture.white, size)
                yield frame, image, earlier, picture if has_face_look[frame] else None
                earlier = frame, image

    def look(pair: tuple[int, Array, tuple[int, Array] | None, Picture | None]) -> _Look:
        frame, image, earlier, picture = pair
        finds = None if picture is None else detector.finds(picture)
        if earlier is None:
            return _Look(frame, None, np.zeros(2), finds)
        to_earlier = geometry.change_coordinates(reduce(np.matmul, motion.scene_steps[earlier[0] : frame]), to_small)
        shift = np.nan_to_num(middle - geometry.apply(to_earlier, middle))[0] / stirring.CELL_PX
        return _Look(frame, (255 * stirring.stirring(earlier[1], image, to_earlier)).astype(np.uint8), shift, finds)

    with serial_libraries, Workers(threads := thread_count()) as pool:
        yield from ordered_map(pool, look, pairs(), 2 * threads)


def _heads(appearances: list[faces.Face]) -> list[dict[int, Array]]:
    """For each appearance of a face, the head's box on every frame from first to last."""
    runs = []
    for face in appearances:
        found = np.array([faces.head(box) for box in face.boxes.values()])
        frames = np.arange(min(face.boxes), max(face.boxes) + 1)
        between = np.column_stack([np.interp(frames, list(face.boxes), values) for values in found.T])
        runs.append(dict(zip(frames.tolist(), between, strict=True)))
    return runs


def _across_jumps(appearances: list[faces.Face], read: Reader, motion: Motion) -> dict[int, Array]:
    """The head's boxes between two finds that lie far apart. Only tracking tells on which frame a jump cut falls."""
    finds = {frame: box for face in appearances for frame, box in face.boxes.items()}
    boxes: dict[int, Array] = {}
    for start, end in faces.jumps(finds):
        if motion.times[end] - motion.times[start] <= LONGEST_JUMP_SECONDS:
            ends = {frame - start: faces.head(finds[frame]) for frame in (start, end)}
            with collecting():
                track = track_subject(shifted(read, start), motion[start : end + 1], ends, silent).points
            found = np.hstack([track.min(axis=1) + 0.5, np.ptp(track, axis=1)])
            boxes |= {frame: box for frame, box in enumerate(found, start) if np.isfinite(box).all()}
    return boxes


def _moving_boxes(looks: list[_Look], heads: list[dict[int, Array]], motion: Motion) -> dict[int, Array]:
    """The main mover's box on the frames where it is seen to move. There are none if nothing is a subject."""
    maps = np.array([look.stirring for look in looks])
    cell = np.divide(motion.size, maps.shape[:0:-1])
    by_frame = {frame: (box[:2] + box[2:] / 2) / cell for run in heads for frame, box in run.items()}
    favoured = np.array([by_frame.get(look.frame, (np.nan, np.nan)) for look in looks])
    found = movers.main_mover(maps, np.array([look.shift for look in looks]), favoured)
    return {looks[look].frame: box * np.tile(cell, 2) for look, box in found.items()}


def _with_heads(moving: dict[int, Array], heads: list[dict[int, Array]]) -> dict[int, Array]:
    """The boxes, each extended by a head that adjoins it. Of a seated person, often only the hands move.

    A face that is too doubtful to be followed by itself will do, since the motion next to it bears it out.
    """
    extended = dict(moving)
    for run in heads:
        for frame in run.keys() & moving.keys():
            both = np.array([moving[frame], run[frame]])
            first, stop = both[:, :2].min(axis=0), (both[:, :2] + both[:, 2:]).max(axis=0)
            if (stop - first - both[:, 2:].sum(axis=0) < run[frame][2:] / 2).all():
                extended[frame] = np.concatenate([first, stop - first])
    return extended


def _bridged(seen: dict[int, Array], shot: slice, motion: Motion) -> Array:
    """A shot's (n, 4) boxes, from those on some frames. Elsewhere the subject waits in the scene, or has left."""
    boxes = np.full((shot.stop - shot.start, 4), np.nan)
    if not seen:
        return boxes
    frames, every = sorted(seen), np.arange(shot.start, shot.stop)
    known = np.array([seen[frame] for frame in frames])
    sizes = np.column_stack([np.interp(every, frames, side) for side in known[:, 2:].T])
    places = dict(zip(frames, known[:, :2] + known[:, 2:] / 2, strict=True))
    forwards = _carried(places, every, motion.size, geometry.inverse(motion.scene_steps[shot.start : shot.stop - 1]))
    backwards = _carried(places, every[::-1], motion.size, motion.scene_steps[shot.start : shot.stop - 1][::-1])[::-1]
    share = (np.interp(every, frames, np.arange(len(frames))) % 1)[:, None]
    blended = (1 - share) * forwards + share * backwards
    centres = np.where(np.isnan(blended), np.fmin(forwards, backwards), blended)
    return np.where(np.isnan(centres[:, :1]), boxes, np.hstack([centres - sizes / 2, sizes]))


def _carried(places: dict[int, Array], frames: Array, size: tuple[int, int], steps: Array) -> Array:
    """(n, 2) the last known place on each of these frames, as the scene carries it. It is NaN once near the edge."""
    carried = np.full((len(frames), 2), np.nan)
    for index, frame in enumerate(frames.tolist()):
        if frame in places:
            carried[index] = places[frame]
        elif index and (np.abs(carried[index - 1] / size - 0.5) < 0.5 - EDGE_SHARE).all():
            carried[index] = geometry.apply(steps[index - 1], carried[None, index - 1])[0]
    return carried
