"""Finding the faces in a clip, with the Haar cascade that OpenCV ships (the Viola-Jones method).

The cascade looks at a few frames a second. Finds that stay in one place from look to look are one face, and the
tracker takes that face through the frames between, and on while the head is turned away.
"""

from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import chain, pairwise
from pathlib import Path

import cv2
import numpy as np

from ... import geometry
from ...errors import L1StabError, collecting, warn
from ...notices import Notice
from ...records.direction import Subject
from ...records.motion import Motion
from ...system.threads import Workers, ordered_map, serial_libraries, thread_count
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

Finds = list[tuple[Array, int]]  # Each is a box in the source's pixels, and how many windows agreed on it.


@dataclass
class Face:
    """The finds of one face: (x, y, width, height) in the source's pixels by frame, and how many windows agreed."""

    boxes: dict[int, Array] = field(default_factory=dict)
    neighbours: list[int] = field(default_factory=list)

    @property
    def prominence(self) -> float:
        """It rises with the face's size and with its time in the picture."""
        return float(sum(box[2] for box in self.boxes.values()))

    def overlaps(self, other: "Face") -> bool:
        return min(self.boxes) <= max(other.boxes) and min(other.boxes) <= max(self.boxes)


def find_faces(read: Reader, motion: Motion, progress: Progress, only_main: bool = False) -> list[Subject]:
    """The first subject is the main face of each shot, the second the next most prominent, and so on."""
    detector, due = FaceDetector(motion), look_frames(motion, LOOK_INTERVAL_SECONDS)

    def pictures() -> Iterator[tuple[int, Picture]]:
        for frame, picture in enumerate(read(0, len(motion))):
            progress("Finding faces", frame + 1, len(motion))
            if due[frame]:
                yield frame, picture

    with serial_libraries, Workers(threads := thread_count()) as pool:
        looks = dict(ordered_map(pool, lambda item: (item[0], detector.finds(item[1])), pictures(), threads))
    ranks: list[dict[int, tuple[float, ...]]] = []
    for shot in motion.shots:
        for rank, appearances in enumerate(people(looks, shot, motion)[: 1 if only_main else MOST_FACES]):
            if rank == len(ranks):
                ranks.append({})
            ranks[rank] |= {frame: head(face.boxes[frame]) for face in appearances for frame in _restarts(face, motion)}
    if not ranks:
        warn(Notice("no_face", remedies=("subject_box",)))
    with collecting():  # People come and go, so a lost face needs no warning.
        return [replace(track_subject(read, motion, heads, progress), is_face=True) for heads in ranks]


def look_frames(motion: Motion, interval: float) -> Array:
    """(n,) Whether each frame is one of those that lie about `interval` seconds apart. A short shot has them closer."""
    is_due = np.zeros(len(motion), bool)
    for shot in motion.shots:
        times = motion.times[shot] - motion.times[shot.start]
        periods = (times + 1e-6) // max(min(interval, times[-1] / (2 * LEAST_FINDS)), 1e-6)
        is_due[shot] = np.diff(periods, prepend=-1) > 0
    return is_due


def people(
    looks: Mapping[int, Finds], shot: slice, motion: Motion, least_neighbours: int = LEAST_USUAL_NEIGHBOURS
) -> list[list[Face]]:
    """The faces of a shot as lists of appearances, with the most prominent list first.

    Appearances that never overlap are taken for one person, who has left and come back or was moved by a jump cut.
    """
    own = {frame: looks[frame] for frame in range(shot.start, shot.stop) if frame in looks}
    faces = [face for face in _linked(own, motion) if _persists(face, list(own), least_neighbours)]
    found: list[list[Face]] = []
    for face in sorted(faces, key=lambda face: -face.prominence):
        free = next((person for person in found if not any(map(face.overlaps, person))), None)
        if free is None:
            found.append(free := [])
        free.append(face)
    return found


def head(box: Array) -> tuple[float, ...]:
    size = box[2:] * HEAD_RATIOS
    return (*(_centre(box) - size / 2).tolist(), *size.tolist())


class FaceDetector:
    """Several threads may use it at once."""

    def __init__(self, motion: Motion, least_share: float = 0.0) -> None:
        """Faces that are narrower than this share of the long side are not looked for. The smallest take longest."""
        shown = np.array(motion.size) * [motion.pixel_aspect, 1]
        self._size = tuple(
            np.maximum(np.round(shown * min(DETECTION_SIDE_PX / shown.max(), 1)), 1).astype(int).tolist()
        )
        self._least_size = (round(least_share * max(self._size)),) * 2
        self._to_source = np.tile(np.divide(motion.size, self._size), 2)
        self._spare = deque([_cascade()])  # A cascade keeps the state of its search, so each thread needs its own.

    def finds(self, picture: Picture) -> Finds:
        try:
            cascade = self._spare.pop()
        except IndexError:
            cascade = _cascade()
        image = shrink(picture.luma, picture.white, self._size)
        boxes, neighbours = cascade.detectMultiScale2(image, SCALE_STEP, LEAST_NEIGHBOURS, minSize=self._least_size)
        self._spare.append(cascade)
        return [(box * self._to_source, int(count)) for box, count in zip(boxes, neighbours, strict=True)]


def _cascade() -> "cv2.CascadeClassifier":
    """It is read by Python, since OpenCV cannot open every path on Windows."""
    try:
        text = Path(cv2.data.haarcascades, CASCADE).read_text("utf-8")
        storage = cv2.FileStorage(text, cv2.FILE_STORAGE_READ | cv2.FILE_STORAGE_MEMORY)
        cascade = cv2.CascadeClassifier()
    except (OSError, AttributeError):
        raise L1StabError(
            f"OpenCV {cv2.__version__} as installed has no face detector. Uninstall every OpenCV package, and install "
            '"opencv-contrib-python-headless!=5.0.0.93", since that one release lacks it.'
        ) from None
    cascade.read(storage.getFirstTopLevelNode())
    return cascade


def _centre(box: Array) -> Array:
    return box[:2] + box[2:] / 2


def _linked(looks: Mapping[int, Finds], motion: Motion) -> list[Face]:
    faces: list[Face] = []
    recent: list[Face] = []
    for frame, finds in looks.items():
        earliest = motion.times[frame] - LONGEST_ABSENCE_SECONDS
        recent = [face for face in recent if motion.times[next(reversed(face.boxes))] >= earliest]
        for box, neighbours in sorted(finds, key=lambda find: -find[1]):
            fitting = [face for face in recent if frame not in face.boxes and _may_be(face, box, frame, motion)]
            if not fitting:
                fitting = [Face()]
                faces += fitting
                recent += fitting
            face = max(fitting, key=lambda face: len(face.boxes))
            face.boxes[frame] = box
            face.neighbours.append(neighbours)
    return faces


def _may_be(face: Face, box: Array, frame: int, motion: Motion) -> bool:
    """A face may have stayed in the picture, as in a selfie, or stayed in the scene while the camera moved."""
    last_frame, last = next(reversed(face.boxes.items()))
    in_scene = _centre(box)[None]
    for step in motion.scene_steps[last_frame:frame][::-1]:
        in_scene = geometry.apply(step, in_scene)
    move = min(np.linalg.norm(place - _centre(last)) for place in (_centre(box), in_scene[0])) / last[2]
    reach = MOST_MOVE_WIDTHS + MOST_SPEED_WIDTHS * (motion.times[frame] - motion.times[last_frame])
    return bool(move < reach and 1 / MOST_SIZE_RATIO < box[2] / last[2] < MOST_SIZE_RATIO)


def _persists(face: Face, looked_at: list[int], least_neighbours: int) -> bool:
    during = np.searchsorted(looked_at, max(face.boxes)) - np.searchsorted(looked_at, min(face.boxes)) + 1
    is_frequent = len(face.boxes) >= max(LEAST_FINDS, LEAST_FOUND_SHARE * during)
    return bool(is_frequent and np.median(face.neighbours) >= least_neighbours)


def _restarts(face: Face, motion: Motion) -> set[int]:
    """The frames from which to track: the surest find in each stretch of time, both ends, and both sides of a jump."""
    surest: dict[int, tuple[int, int]] = {}
    for frame, neighbours in zip(face.boxes, face.neighbours, strict=True):
        stretch = int(motion.times[frame] // RESTART_SECONDS)
        surest[stretch] = max(surest.get(stretch, (0, 0)), (neighbours, frame))
    return {min(face.boxes), max(face.boxes), *(frame for _, frame in surest.values()), *chain(*jumps(face.boxes))}


def jumps(boxes: Mapping[int, Array]) -> Iterator[tuple[int, int]]:
    """Each two frames in a row of these, between which the face moves further than it does from look to look."""
    for earlier, later in pairwise(sorted(boxes)):
        if np.linalg.norm(_centre(boxes[later]) - _centre(boxes[earlier])) > MOST_MOVE_WIDTHS * boxes[earlier][2]:
            yield earlier, later
