"""`Project`, which is made from one clip's marks, and placed on any copy of that clip."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from ...analysis.subjects import Reader
from ...errors import UsageError, check_type, warn
from ...media.read.source import Source
from ...notices import Notice
from ...records.settings import Clip, Gyro, Settings
from ...types import Array, PathLike, Progress, silent
from ..guidance.ignoring import is_mask_file
from ..guidance.marks import Marks, Moment, Sought, TimedBoxes
from ..job import Job
from . import carrying, document
from .footage import Footage, MarkedClip, Pictures
from .placing import FileOfOtherCopy, Placement


@dataclass(frozen=True, kw_only=True)
class Project:
    """The settings and the marks for one clip, in a form that fits any copy of it in any host.

    `Project.of` makes one, and `on` gives the arguments with which to stabilize a clip by it. One that has no marks is
    a preset, and fits every clip.

    Attributes
    ----------
    settings : Settings
        How the camera should move. The other fields are private, and docs/formats.md describes what they hold.
    """

    settings: Settings = field(default_factory=Settings)
    # Places are shares of the picture's width and height, and moments are seconds from the footage's first frame.
    marks: Marks = field(default_factory=Marks)
    anchor: TimedBoxes | Path | None = None
    ignore: tuple[Any, ...] = ()
    gyro: Gyro | None = None
    footage: Footage | None = None

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a project's file.

        Parameters
        ----------
        path : str or path-like
            The file to read.

        Returns
        -------
        Project
            Its settings and marks. A mistake in it raises an `L1StabError` that names the key and the line.
        """
        return cls(**document.read(Path(path)))

    def save(self, path: PathLike) -> None:
        """Write the project to a file, atomically.

        Parameters
        ----------
        path : str or path-like
            The file to write, such as `walk.l1stab.json`. Any file of that name is replaced.
        """
        document.write(Path(path), self)

    @classmethod
    def of(
        cls,
        source: Clip | PathLike,
        settings: Settings | None = None,
        *,
        direction: Marks | None = None,
        anchor: Any = None,
        ignore: Sequence[Any] = (),
        gyro: Gyro | PathLike | None = None,
    ) -> Self:
        """Make the project for a clip, from the arguments that `stabilize` takes.

        Parameters
        ----------
        source : Clip or path
            The clip that the marks were made on. A few of its frames are read, to recognize it later.
        settings : Settings, optional
            How the camera should move.
        direction : Marks, optional
            Subjects, horizons, strengths and ranges to lock. A subject must be boxes, a file or faces.
        anchor : box, mapping or path, optional
            One thing to steady in place of the scene.
        ignore : sequence, optional
            Boxes, polygons and files that the analysis must not use.
        gyro : Gyro or path, optional
            A gyro log from which to take the motion.

        Returns
        -------
        Project
            The same, in terms that do not depend on the clip's size or its trim.
        """
        check_type("direction", direction := direction or Marks(), Marks)
        given = cls(
            settings=settings or Settings(),
            marks=direction,
            anchor=Path(anchor) if isinstance(anchor, str | os.PathLike) else anchor,
            ignore=tuple(Path(item) if isinstance(item, str | os.PathLike) else item for item in ignore),
            gyro=Gyro(gyro) if isinstance(gyro, str | os.PathLike) else gyro,
        )
        return given if given._is_preset else given._in_shares(MarkedClip(Source(source)), is_recognizable=True)

    def _in_shares(self, marked_clip: MarkedClip, is_recognizable: bool) -> Self:
        """The project that these marks make, which are still in the clip's pixels and frames."""
        # A file that came from a project still describes the copy for which it was written.
        named = [self.anchor, *self.marks.subjects, self.marks.strengths]
        for file in (item for item in named if isinstance(item, FileOfOtherCopy)):
            raise UsageError(f"{file.path} is for another size or trim of the clip. Save the project with that one.")
        pictures = marked_clip.pictures

        def from_first(moment: Moment) -> float:
            time = moment.value if moment.is_time else marked_clip.time_of(int(moment.value))
            return round(time - pictures.first, 6)

        made = self._moved(Placement(1 / np.array(pictures.size), from_first, (0.5, 0)))
        marked = [pictures.first + time for time in made._marked_times]
        return replace(made, footage=Footage.of(pictures, *marked_clip.span, marked if is_recognizable else None))

    def on(
        self, source: Clip | PathLike | Reader, times: Array | None = None, *, progress: Progress = silent
    ) -> dict[str, Any]:
        """Place the project on a clip, which may be a scaled or trimmed copy of the one that it was made on.

        Marks that were made on other footage, or on frames that the clip lacks, are left out with a warning.

        Parameters
        ----------
        source : Clip, path or callable
            The clip. A host that decodes its own frames gives a function, as for `track`.
        times : (n,) array, optional
            With such a function, the time of each frame in seconds.
        progress : callable, optional
            It is called with a stage's name, the frames done and the frames expected. It may raise to cancel.

        Returns
        -------
        dict
            The keywords `settings`, `direction`, `anchor`, `ignore` and `gyro`, as `stabilize` takes them. The
            direction is `Marks` in the clip's pixels.
        """
        placed = self if self._is_preset else self._placed(source, times, progress)
        return {
            "settings": self.settings,
            "direction": placed.marks,
            "anchor": placed.anchor,
            "ignore": placed.ignore,
            "gyro": placed.gyro,
        }

    @property
    def _is_preset(self) -> bool:
        """Whether nothing in it belongs to one clip. Faces and a camera's own gyro track are found in each."""
        marks = self.marks
        is_placed = self.anchor is not None or len(self.ignore) or marks.horizons or marks.lock_ranges
        has_subject = not all(isinstance(subject, Sought) for subject in marks.subjects)
        has_log = self.gyro is not None and (self.gyro.path is not None or self.gyro.offset is not None)
        return not (is_placed or has_subject or has_log or marks.strengths is not None)

    @property
    def _marked_times(self) -> list[float]:
        boxes = [item for item in [self.anchor, *self.marks.subjects, self.marks.horizons] if isinstance(item, tuple)]
        return [at.value for timed in boxes for _, at in timed] + [first.value for first, _ in self.marks.lock_ranges]

    def _moved(self, placement: Placement) -> Self:
        regions = tuple(map(placement.region, self.ignore))
        return replace(self, marks=placement.marks(self.marks), anchor=placement.subject(self.anchor), ignore=regions)

    def _placed(self, source: Clip | PathLike | Reader, times: Array | None, progress: Progress) -> "Project":
        opened = None
        if callable(source):
            if times is None or not len(times):
                raise UsageError("A function that reads frames needs their times too. Give times.")
            pictures = Pictures.of_reader(source, np.asarray(times, float))
            span = float(times[0]), float(times[-1])
        else:
            marked_clip = MarkedClip(opened := Source(source))
            pictures, span = marked_clip.pictures, marked_clip.span
        if self.footage is None:
            warn(Notice("footage_unknown"))
        shift = self.footage.shift_in(pictures, progress) if self.footage else pictures.first
        if shift is None:
            warn(Notice("other_footage", remedies=("mark_again",)))
            faces = [subject for subject in self.marks.keep if isinstance(subject, Sought)]
            follow = self.marks.follow if isinstance(self.marks.follow, Sought) else None
            return Project(marks=Marks(keep=faces, follow=follow))
        placed = self._moved(Placement(np.array(pictures.size), lambda at: round(at.value + shift, 6), (0, 0.5)))
        if self.footage:
            placed = placed._with_files_for(self.footage, pictures, shift, span[0])
        within = carrying.Span(*span, pictures, opened, progress)
        return replace(placed, marks=within.marks(placed.marks), anchor=within.subject(placed.anchor, "anchor"))

    def _with_files_for(self, footage: Footage, pictures: Pictures, shift: float, start: float) -> "Project":
        """The project with the files that it names made to fit a copy whose first frame to be used is at `start`."""
        moved_by, scale = shift - footage.first, max(pictures.size) / max(footage.size)
        is_in_step = max(abs(moved_by), abs(start - shift - footage.start)) < 0.5 / pictures.rate
        if is_in_step and pictures.size == footage.size:
            return self

        def refitted(given: Any, holds_strengths: bool = False) -> Any:
            return FileOfOtherCopy(given, footage, shift, holds_strengths) if isinstance(given, Path) else given

        def dropped(path: Path) -> None:
            warn(Notice("file_of_other_copy", details={"name": str(path)}))

        anchor: Any = self.anchor
        if not (isinstance(anchor, Path) and is_mask_file(anchor)):
            anchor = refitted(anchor)
        elif not is_in_step:  # A mask marks the anchor on the first frame.
            dropped(anchor)
            anchor = None
        moving = [item for item in self.ignore if isinstance(item, Path) and not is_mask_file(item)]
        for path in moving:
            dropped(path)
        marks, gyro = self.marks, self.gyro
        return replace(
            self,
            anchor=anchor,
            ignore=tuple(item for item in self.ignore if item not in moving),
            marks=replace(
                marks,
                keep=list(map(refitted, marks.keep)),
                follow=refitted(marks.follow),
                strengths=refitted(marks.strengths, holds_strengths=True),
            ),
            gyro=gyro
            and replace(
                gyro,
                offset=_if_given(gyro.offset, lambda offset: offset - moved_by),
                focal=_if_given(gyro.focal, lambda focal: focal * scale),
            ),
        )


def project_of(job: Job, marked_clip: Callable[[], MarkedClip], is_recognizable: bool = True) -> Project:
    """The project of a job that is already `with_project`.

    One that need not be recognizable is made without reading any frames, and fits only the same file.
    """
    given = Project(settings=job.settings, marks=job.marks, anchor=job.anchor, ignore=tuple(job.ignore), gyro=job.gyro)  # type: ignore[arg-type]
    return given if given._is_preset else given._in_shares(marked_clip(), is_recognizable)


def _if_given(value: float | None, change: Callable[[float], float]) -> float | None:
    return None if value is None else change(value)
