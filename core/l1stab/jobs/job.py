"""The description of one file's job, which the Python interface, the command line and a batch all share."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path

from ..errors import UsageError, check_type
from ..media.files import STDOUT
from ..records.motion import Motion
from ..records.settings import Clip, Encoding, Gyro, Settings, check_can_level
from ..sidefiles.boxes.tracks import split_choice
from ..system.atomic import is_same, may_collide
from ..types import PathLike
from .cache.store import Cache
from .exporting import ExportSpec
from .guidance.anchoring import Anchor
from .guidance.ignoring import Region
from .guidance.marks import Marks


@dataclass(frozen=True, kw_only=True)
class Job:
    """All that is to be done with one file.

    The constructor checks whatever can be checked without opening a file. `JobRunner` checks the rest, and does the
    work.
    """

    clip: Clip

    # These say how the motion is obtained.
    ignore: Sequence[Region] = ()
    gyro: Gyro | None = None
    motion: Motion | Path | None = None
    cache: Cache | None = None
    anchor: Anchor | None = None  # The anchor is followed once the scene's motion is known.

    marks: Marks = field(default_factory=Marks)
    settings: Settings = field(default_factory=Settings)

    # A project supplies whatever of the above the job does not give itself.
    project: Path | None = None
    given_settings: frozenset[str] = frozenset()  # These are the names of the `settings` that override the project's.

    # These are the files to write. A job with none of them is a dry run.
    output: PathLike | None = None
    report: Path | None = None
    motion_output: Path | None = None
    subjects_output: Path | None = None
    project_output: Path | None = None
    export: ExportSpec | None = None  # The path is solved with as much of `settings` as its format can carry.

    encoding: Encoding = field(default_factory=Encoding)
    compare: bool = False  # Whether the output shows the source beside the result.
    overwrite: bool = False
    in_parts: bool = True  # Whether a long clip may be divided.

    def __post_init__(self) -> None:
        check_type("settings", self.settings, Settings)
        check_type("encoding", self.encoding, Encoding)
        if isinstance(self.ignore, str | os.PathLike):
            raise UsageError(f"ignore is one path; give a list, as in ignore=[{os.fspath(self.ignore)!r}].")
        if not isinstance(self.motion, Path | None):
            check_type("motion", self.motion, Motion)
        if self.motion is not None and (self.gyro or len(self.ignore)):
            raise UsageError(
                "--gyro and --ignore shape the analysis, which --motion skips. Give them to `l1stab analyze`."
            )
        if self.compare and not self.settings.upscale:
            raise UsageError("--compare shows both pictures at one size. Leave out --no-upscale.")
        if self.marks.horizons:
            check_can_level(self.settings.model)
        if self.export:
            self.export.carried(self.settings)
        outputs = {
            "report": self.report,
            "file of subjects": self.subjects_output,
            "project": self.project_output,
            "video": self.output,
            "export": self.export.path if self.export else None,
        }
        for (first, path), (second, other) in combinations(outputs.items(), 2):
            if path and other and may_collide(path, other):
                raise UsageError(f"The {first} and the {second} have the same name. Give each its own.")
        if self.subjects_output and not self.marks.subjects and not self.project:
            raise UsageError("There is no subject to save. Give --keep or --follow.")
        if self.subjects_output and self.subjects_output.suffix.lower() != ".csv":
            raise UsageError(f"{self.subjects_output} would hold CSV. Give it a name that ends in .csv.")

    @property
    def solved_settings(self) -> Settings:
        return self.export.carried(self.settings) if self.export else self.settings

    @property
    def levels(self) -> bool:
        """Whether the picture is to be levelled. A horizon asks for that too, even in the shots that it is not in."""
        return self.settings.level or bool(self.marks.horizons)

    @property
    def needs_kernels(self) -> bool:
        return self.motion is None or self.output is not None

    @property
    def main_file(self) -> PathLike | None:
        """The video, or else the export or the motion file. It is None if the job writes none of those to a disk."""
        if self.output is not None and os.fspath(self.output) != STDOUT:
            return self.output
        return self.export.path if self.export else self.motion_output

    @property
    def extra_outputs(self) -> list[Path]:
        """Every file that the job writes, except the video and the export."""
        return list(filter(None, [self.report, self.motion_output, self.subjects_output, self.project_output]))

    @property
    def side_files(self) -> list[Path]:
        """Every file that the job reads, except the source."""
        named: list[object] = [self.motion, self.gyro and self.gyro.path, self.anchor, *self.ignore]
        named += [*self.marks.subjects, self.marks.strengths]
        # A project may be saved over itself, but nothing else may replace it.
        is_saved_again = self.project and self.project_output and is_same(self.project, self.project_output)
        named = [getattr(item, "path", item) for item in named] + ([] if is_saved_again else [self.project])
        return [Path(split_choice(item)[0]) for item in named if isinstance(item, str | os.PathLike)]
