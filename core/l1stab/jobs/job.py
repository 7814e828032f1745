"""The description of one file's job, whoever asks for it."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ..errors import UsageError
from ..hints import PathLike
from ..records.direction import Direction
from ..records.motion import Motion
from ..records.settings import Clip, Encoding, Gyro, Settings
from ..sidefiles.tracks import split_choice
from ..system import names
from .ignoring import Region
from .wishes import Wishes


@dataclass(frozen=True, kw_only=True)
class Job:
    """Making one checks all that can be without opening a file. `running` checks the rest, and does it."""

    clip: Clip

    # The analysis, or what stands in for it.
    ignore: Sequence[Region] = ()
    gyro: Gyro | None = None
    motion: Motion | Path | None = None

    direction: Direction | Wishes | None = None
    settings: Settings = field(default_factory=Settings)

    # What is written. With none of these it is a dry run.
    output: PathLike | None = None
    report: Path | None = None
    motion_output: Path | None = None

    encoding: Encoding = field(default_factory=Encoding)
    compare: bool = False  # the output shows the source beside the result
    overwrite: bool = False

    def __post_init__(self) -> None:
        if self.motion is not None and (self.gyro or len(self.ignore)):
            raise UsageError(
                "--gyro and --ignore shape the analysis, which --motion skips. Give them to `l1stab analyze`."
            )
        if self.compare and not self.settings.upscale:
            raise UsageError("--compare shows both pictures at one size. Leave out --no-upscale.")
        if self.report and self.output and names.may_collide(self.report, self.output):
            raise UsageError("The report and the video have the same name. Give each its own.")

    @property
    def side_files(self) -> list[Path]:
        """Every file that it reads, but for the source."""
        named: list[object] = [self.motion, self.gyro and self.gyro.path, *self.ignore]
        if isinstance(self.direction, Wishes):
            named += [*self.direction.keep, self.direction.follow, self.direction.strengths]
        return [Path(split_choice(item)[0]) for item in named if isinstance(item, str | os.PathLike)]
