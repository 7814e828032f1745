"""Finding the faces in a clip, with the Haar cascade that OpenCV ships (the Viola-Jones method).

The cascade looks at a few frames a second. Finds that stay in one place from look to look are one face, and the
tracker takes that face through the frames between, and on while the head is turned away.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import cv2
import numpy as np

from ... import geometry
from ...errors import L1StabError, collecting, warn
from ...notices import Notice
from ...records.direction import Subject
from ...records.motion import Motion
from ...system.threads import serial_libraries
from ...types import Array, Progress
from ..frames.pictures import Picture, shrink
from .joining import Reader, track_subject

CASCADE = "haarcascade_frontalface_alt2.xml"
DETECTION_SIDE_PX = 480  # The long side of the picture that it sees. Its smallest face is a 24th of that.
SCALE_STEP = 1.15  # Between the sizes that it tries.
LEAST_NEIGHBOURS = 3  # So many windows must agree on a find.
LOOK_INTERVAL_SECONDS = 0.2
LONGEST_ABSENCE_SECONDS = 3.0  # A face that is found again within this time, near the same place, is the same one.
MOST_MOVE_WIDTHS = 0.6  # How far a face may move from one look to the next, in its own widths.
MOST_SPEED_WIDTHS = 0.7  # How much further it may move for each second that it is not found.
MOST_SIZE_RATIO = 1.6  # Between two finds of one face.
LEAST_FINDS = 3  # A pattern that looks like a face only now and then is dropped.
LEAST_FOUND_SHARE = 0.3  # So is one that is found in fewer than this share of the looks during its time.
LEAST_USUAL_NEIGHBOURS = 6  # So is one on which fewer windows than this usually agree. A true face gets 10 or more.
RESTART_SECONDS = 2.0  # The tracker is put back on a find about this often.
MOST_FACES = 5  # In each shot. Tracking takes time for each, and a crowd cannot all be kept anyway.
HEAD_RATIOS = np.array([1.1, 1.3])  # The cascade's box runs from the brow to the mouth. This adds hair and chin.


@dataclass
class _Face:
    """The finds of one face: (x, y, width, height) in the source's pixels by frame, and how many windows agreed."""

    boxes: dict[int, Array] = field(default_factory=dict)
    neighbours: list[int] = field(default_factory=list)

    @property
    def prominence(self) -> float:
        """It rises with the face's size and with its time in the picture."""
        return float(sum(box[2] for box in self.boxes.values()))


def find_faces(read: Reader, motion: Motion, progress: Progress, only_main: bool = False) -> list[Subject]:
    """The first subject is the main face of each shot, the second the next most prominent, and so on."""
    cascade, ranks = _cascade(), list[Array]()
    for shot in motion.shots:
        with serial_libraries:
            looks = dict(_looks(cascade, read, motion, shot, progress))
        faces = [face for face in _linked(looks, motion) if _persists(face, list(looks))]
        tracks: list[Array] = []
        for face in sorted(faces, key=lambda face: -face.prominence):
            if len(tracks) < (1 if only_main else MOST_FACES) and not any(_lies_on(face, track) for track in tracks):
                tracks.append(_tracked(face, read, motion, progress))
        for rank, track in enumerate(tracks):
            if rank == len(ranks):
                ranks.append(track)
            ranks[rank][shot] = track[shot]
    if not ranks:
        warn(Notice("no_face", remedies=("subject_box",)))
    return [Subject(points, is_face=True) for points in ranks]


def _cascade() -> "cv2.CascadeClassifier":
    """It is read by Python, since OpenCV cannot open every path on Windows."""
    try:
        text = Path(cv2.data.haarcascades, CASCADE).read_text("utf-8")
        storage = cv2.FileStorage(text, cv2.FILE_STORAGE_READ | cv2.FILE_STORAGE_MEMORY)
        cascade = cv2.CascadeClassifier()
    except (OSError, AttributeError):
        raise L1StabError(
            "This OpenCV has no face detector. Uninstall every OpenCV package, and install "
            "opencv-contrib-python-headless."
        ) from None
    cascade.read(storage.getFirstTopLevelNode())
    return cascade


def _looks(
    cascade: "cv2.CascadeClassifier", read: Reader, motion: Motion, shot: slice, progress: Progress
) -> Iterator[tuple[int, list[tuple[Array, int]]]]:
    """Each frame that is looked at, with its finds. A short shot is looked at more often."""
    duration = motion.times[shot.stop - 1] - motion.times[shot.start]
    interval, due = min(LOOK_INTERVAL_SECONDS, duration / (2 * LEAST_FINDS)), -np.inf
    for frame, picture in enumerate(read(shot.start, shot.stop), shot.start):
        progress("Finding faces", frame + 1, len(motion))
        if motion.times[frame] >= due:
            due = motion.times[frame] + interval - 1e-6
            yield frame, _detect(cascade, picture, motion)


def _detect(cascade: "cv2.CascadeClassifier", picture: Picture, motion: Motion) -> list[tuple[Array, int]]:
    shown = np.array(motion.size) * [motion.pixel_aspect, 1]
    width, height = np.maximum(np.round(shown * min(DETECTION_SIDE_PX / shown.max(), 1)), 1).astype(int).tolist()
    image = shrink(picture.luma, picture.white, (width, height))
    boxes, neighbours = cascade.detectMultiScale2(image, SCALE_STEP, LEAST_NEIGHBOURS)
    to_source = np.tile(np.divide(motion.size, (width, height)), 2)
    return [(box * to_source, int(count)) for box, count in zip(boxes, neighbours, strict=True)]


def _centre(box: Array) -> Array:
    return box[:2] + box[2:] / 2


def _linked(looks: dict[int, list[tuple[Array, int]]], motion: Motion) -> list[_Face]:
    faces: list[_Face] = []
    recent: list[_Face] = []
    for frame, finds in looks.items():
        earliest = motion.times[frame] - LONGEST_ABSENCE_SECONDS
        recent = [face for face in recent if motion.times[next(reversed(face.boxes))] >= earliest]
        for box, neighbours in sorted(finds, key=lambda find: -find[1]):
            fitting = [face for face in recent if frame not in face.boxes and _may_be(face, box, frame, motion)]
            if not fitting:
                fitting = [_Face()]
                faces += fitting
                recent += fitting
            face = max(fitting, key=lambda face: len(face.boxes))
            face.boxes[frame] = box
            face.neighbours.append(neighbours)
    return faces


def _may_be(face: _Face, box: Array, frame: int, motion: Motion) -> bool:
    """A face may have stayed in the picture, as in a selfie, or stayed in the scene while the camera moved."""
    last_frame, last = next(reversed(face.boxes.items()))
    in_scene = _centre(box)[None]
    for step in motion.scene_steps[last_frame:frame][::-1]:
        in_scene = geometry.apply(step, in_scene)
    move = min(np.linalg.norm(place - _centre(last)) for place in (_centre(box), in_scene[0])) / last[2]
    reach = MOST_MOVE_WIDTHS + MOST_SPEED_WIDTHS * (motion.times[frame] - motion.times[last_frame])
    return bool(move < reach and 1 / MOST_SIZE_RATIO < box[2] / last[2] < MOST_SIZE_RATIO)


def _persists(face: _Face, looked_at: list[int]) -> bool:
    during = np.searchsorted(looked_at, max(face.boxes)) - np.searchsorted(looked_at, min(face.boxes)) + 1
    is_frequent = len(face.boxes) >= max(LEAST_FINDS, LEAST_FOUND_SHARE * during)
    return bool(is_frequent and np.median(face.neighbours) >= LEAST_USUAL_NEIGHBOURS)


def _lies_on(face: _Face, track: Array) -> bool:
    """Whether the tracker has already taken another part of the same face's finds through these."""
    corners, centres = track[list(face.boxes)], np.array([_centre(box) for box in face.boxes.values()])
    return bool(((corners.min(axis=1) < centres) & (centres < corners.max(axis=1))).all(axis=1).mean() > 0.5)


def _tracked(face: _Face, read: Reader, motion: Motion, progress: Progress) -> Array:
    """(n, 4, 2) the head's corners. The tracker starts from the surest find in each stretch of time."""
    surest: dict[int, tuple[int, int]] = {}
    for frame, neighbours in zip(face.boxes, face.neighbours, strict=True):
        stretch = int(motion.times[frame] // RESTART_SECONDS)
        surest[stretch] = max(surest.get(stretch, (0, 0)), (neighbours, frame))
    heads = {}
    for _, frame in surest.values():
        size = face.boxes[frame][2:] * HEAD_RATIOS
        heads[frame] = (*(_centre(face.boxes[frame]) - size / 2).tolist(), *size.tolist())
    with collecting():  # People come and go, so a lost face needs no warning.
        return np.array(track_subject(read, motion, heads, progress).points)
