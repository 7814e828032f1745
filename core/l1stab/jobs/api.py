"""The public functions that work on files."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np

from ..analysis import subjects
from ..analysis.subjects import Boxes, Reader, track_subject
from ..errors import UsageError, check_type
from ..media.read.source import Source
from ..records.direction import Direction, Subject
from ..records.motion import Motion
from ..records.plan import Plan
from ..records.settings import Clip, Encoding, Gyro, Settings
from ..system.threads import thread_count
from ..types import Array, PathLike, Progress, silent
from . import reading
from .cache.results import Results
from .cache.store import Cache, cache_for
from .exporting import ExportSpec
from .guidance import anchoring, resolving
from .guidance.anchoring import Anchor
from .guidance.ignoring import Region
from .guidance.marks import Marks
from .job import Job
from .running import JobRunner

SourceArgument = Clip | PathLike | Sequence[PathLike]


@dataclass(frozen=True)
class Probe:
    """The size and timing of a source's video stream, as `probe` returns them.

    Attributes
    ----------
    size : (int, int)
        The width and height of the upright picture, in pixels.
    rate : Fraction
        The nominal rate, in frames a second.
    start : Fraction
        The video's first timestamp, in seconds from the beginning of the file.
    tick : Fraction
        The unit of the timestamps, in seconds.
    is_interlaced : bool
        Whether the first frames are flagged as interlaced, or the pictures show fields.
    """

    size: tuple[int, int]
    rate: Fraction
    start: Fraction
    tick: Fraction
    is_interlaced: bool = False


def probe(source: SourceArgument) -> Probe:
    """Read a source's size and timing. A host with its own decoder needs them to match its frames to `Motion.times`.

    Parameters
    ----------
    source : Clip or path
        A video, a list of its chapters, a folder of images, or a pattern for images.

    Returns
    -------
    Probe
        The size and timing of its video stream.
    """
    opened = Source(source)
    return Probe(
        opened.video.upright_size,
        opened.video.rate,
        opened.decoder.begins - opened.decoder.zero,
        opened.video.time_base,
        opened.has_fields,
    )


def frame_times(source: SourceArgument) -> Array:
    """Read the time of each frame, with no analysis. The frames are decoded only if the container does not list them.

    Parameters
    ----------
    source : Clip or path
        A video, a list of its chapters, a folder of images, or a pattern for images. A `Clip` can also give a
        start and an end.

    Returns
    -------
    (n,) array
        The seconds from the beginning of the file, as `Motion.times` would have them.
    """
    return np.array(Source(source).frame_times(thread_count()))


def analyze(
    source: SourceArgument,
    *,
    anchor: Anchor | None = None,
    ignore: Sequence[Region] = (),
    gyro: Gyro | PathLike | None = None,
    threads: int | None = None,
    cache: Cache | bool = False,
    progress: Progress = silent,
) -> Motion:
    """Measure the camera's motion in a video.

    Parameters
    ----------
    source : Clip or path
        A video, a list of its chapters, a folder of images, or a pattern for images. A `Clip` can also give a
        start and an end.
    anchor : shape, mask, mapping, Subject or path, optional
        One thing whose motion is measured in place of the scene's. `anchored` lists the forms that it may take.
    ignore : sequence, optional
        The regions that the analysis must not use. Each is a box (x, y, width, height), a polygon, a mask array, or
        the path of a mask image or of a file of per-frame boxes. In a mask, white is ignored.
    gyro : Gyro or path, optional
        A gyro log from which to take the motion. Only a few seconds of the pictures are then analysed, to calibrate
        the log. `Gyro()` uses the video's own GoPro track.
    threads : int, optional
        The number of cores to use. The default is all of them, up to 16. It does not change the result.
    cache : bool or Cache, optional
        Whether to use and keep results in the user's cache, or another `Cache` for that. The default is not to.
    progress : callable, optional
        It is called with a stage's name, the frames done and the frames expected. It may raise to cancel the job.

    Returns
    -------
    Motion
        The motion between each pair of frames. Its `times` count from the beginning of the file.
    """
    job = Job(clip=_clip(source), anchor=anchor, ignore=ignore, gyro=_gyro(gyro), cache=cache_for(cache))
    return JobRunner(job, threads, progress).analyze()


def anchored(
    source: SourceArgument | Reader,
    motion: Motion,
    anchor: Anchor,
    *,
    cache: Cache | bool = False,
    progress: Progress = silent,
) -> Motion:
    """Replace the scene's motion by that of one thing in the picture, wherever that thing can be seen.

    Parameters
    ----------
    source : Clip, path or callable
        The video that `motion` was measured on. A host that decodes its own frames gives a function that takes
        (start, stop) and returns the `Picture`s of frames `start` to `stop - 1`.
    motion : Motion
        The scene's motion. It is kept on the frames where the anchor is not seen.
    anchor : shape, mask, mapping, Subject or path
        A box (x, y, width, height), a polygon or a mask array marks the thing on frame 0. A mapping such as
        `{frame: box}` marks it on other frames. It may also be a `Subject`, or the path of a mask image or of a file of
        boxes. A mask is white on the thing.
    cache : bool or Cache, optional
        Whether to use and keep results in the user's cache, or another `Cache` for that. The default is not to.
    progress : callable, optional
        It is called with a stage's name, the frames done and the frames expected. It may raise to cancel the job.

    Returns
    -------
    Motion
        A new motion, whose `anchored` flags the frames that follow the anchor.
    """
    if callable(source):
        return anchoring.anchored(source, motion, anchor, Results(cache_for(cache), None, progress), progress)
    job = Job(clip=_clip(source), motion=motion, anchor=anchor, cache=cache_for(cache))
    return JobRunner(job, progress=progress).analyze()


def track(
    source: SourceArgument | Reader,
    motion: Motion,
    box: tuple[float, ...] | Boxes,
    frame: int = 0,
    *,
    progress: Progress = silent,
) -> Subject:
    """Follow a subject forwards and backwards through its shot, for as long as it can be seen.

    Parameters
    ----------
    source : Clip, path or callable
        The video that `motion` was measured on. A host that decodes its own frames gives a function that takes
        (start, stop) and returns the `Picture`s of frames `start` to `stop - 1`.
    motion : Motion
        The camera's motion, which gives the shots and helps to find a lost subject again.
    box : (x, y, width, height) or mapping
        The subject's box in pixels, or its boxes on several frames as `{frame: box}`. Each box restarts the track, and
        the boxes may lie in different shots.
    frame : int, optional
        The frame that a single box is on. It is not used if `box` is a mapping.
    progress : callable, optional
        It is called with a stage's name, the frames done and the frames expected. It may raise to cancel the job.

    Returns
    -------
    Subject
        The corners of the box on each frame, for a `Direction`. A warning names the frames on which it was lost.
    """
    boxes = box if isinstance(box, Mapping) else {frame: box}
    return track_subject(_reader(source, motion), motion, boxes, progress)


def find_faces(source: SourceArgument | Reader, motion: Motion, *, progress: Progress = silent) -> list[Subject]:
    """Find the faces in a clip, and track them through their shots.

    Parameters
    ----------
    source : Clip, path or callable
        The clip that was analysed, as for `track`.
    motion : Motion
        Its motion.
    progress : callable, optional
        It is called with a stage's name, the frames done and the frames expected. It may raise to cancel.

    Returns
    -------
    list of Subject
        Up to five subjects. The first is the main face of each shot. With no face it is empty, and there is a warning.
    """
    return subjects.find_faces(_reader(source, motion), motion, progress)


def find_subject(source: SourceArgument | Reader, motion: Motion, *, progress: Progress = silent) -> Subject:
    """Find what the operator is filming in each shot: it moves against the scene and is kept in view, or it has a face.

    Parameters
    ----------
    source : Clip, path or callable
        The clip that was analysed, as for `track`.
    motion : Motion
        The clip's motion.
    progress : callable, optional
        As for `analyze`.

    Returns
    -------
    Subject
        The corners of a box on each frame. They are NaN where there is no subject.

    Warns
    -----
    L1StabWarning
        For the shots that have none, such as a landscape.
    """
    return subjects.find_subject(_reader(source, motion, in_colour=False), motion, progress)


def resolve(
    source: SourceArgument | Reader | None,
    motion: Motion,
    marks: Marks,
    *,
    cache: Cache | bool = False,
    progress: Progress = silent,
) -> Direction:
    """Make a `Direction` of what the user has marked: track the boxes, find the faces and read the files.

    Parameters
    ----------
    source : Clip, path, callable or None
        The clip that was analysed, as for `track`. It may be None if nothing has to be tracked or found.
    motion : Motion
        Its motion.
    marks : Marks
        The subjects, horizons, strengths and ranges to lock.
    cache : bool or Cache, optional
        Whether to use and keep results in the user's cache, or another `Cache` for that. The default is not to.
    progress : callable, optional
        It is called with a stage's name, the frames done and the frames expected. It may raise to cancel.

    Returns
    -------
    Direction
        The same for `solve`, with each subject's place on every frame.
    """
    if source is None or callable(source):
        return resolving.resolve(source, motion, marks, Results(cache_for(cache), None, progress), progress)
    opened = Source(source)
    read = reading.reader(opened, motion, thread_count(), in_colour=True)
    return resolving.resolve(read, motion, marks, Results(cache_for(cache), opened, progress), progress)


def render(
    source: SourceArgument,
    plan: Plan,
    output: PathLike,
    encoding: Encoding | None = None,
    *,
    overwrite: bool = False,
    compare: bool = False,
    motion: Motion | None = None,
    threads: int | None = None,
    progress: Progress = silent,
) -> None:
    """Write the source with the plan applied. The output appears whole or not at all.

    The video is encoded again. The source's other streams and its metadata are carried over, and a warning names
    whatever has to be converted or left out.

    Parameters
    ----------
    source : Clip or path
        The video to stabilize. It must have the plan's size and number of frames.
    plan : Plan
        The correction for each frame, from `solve`.
    output : path
        A video, a pattern for images, or "-" for Y4M on stdout.
    encoding : Encoding, optional
        The codec, quality and pixel format. The default is `Encoding()`.
    overwrite : bool, optional
        Whether to replace an output that exists. An input is never replaced.
    compare : bool, optional
        Whether to show the source beside the result.
    motion : Motion, optional
        The motion that the plan was solved from. If it is given, each frame must be the picture that was analysed.
    threads, progress : optional
        As for `analyze`.
    """
    check_type("plan", plan, Plan)
    job = Job(
        clip=_clip(source),
        motion=motion,
        output=output,
        encoding=encoding or Encoding(),
        compare=compare,
        overwrite=overwrite,
    )
    JobRunner(job, threads, progress).render(plan)


def stabilize(
    source: SourceArgument,
    output: PathLike,
    settings: Settings | None = None,
    encoding: Encoding | None = None,
    *,
    direction: Direction | Marks | None = None,
    anchor: Anchor | None = None,
    ignore: Sequence[Region] = (),
    gyro: Gyro | PathLike | None = None,
    overwrite: bool = False,
    motion: Motion | None = None,
    threads: int | None = None,
    cache: Cache | bool = False,
    progress: Progress = silent,
) -> Plan:
    """Analyse a video, solve its camera path, and render the result.

    Whatever would stop the render is looked for before the analysis. The output appears whole or not at all.

    Parameters
    ----------
    source : Clip or path
        A video, a list of its chapters, a folder of images, or a pattern for images. A `Clip` can also give a
        start and an end.
    output : path
        A video, a pattern for images, or "-" for Y4M on stdout.
    settings : Settings, optional
        The crop and the other settings of the camera path. The default is `Settings()`.
    encoding : Encoding, optional
        The codec, quality and pixel format. The default is `Encoding()`.
    direction : Direction or Marks, optional
        Subjects to keep or follow, per-frame strengths, and ranges to lock.
    anchor, ignore, gyro, threads, cache, progress : optional
        As for `analyze`.
    overwrite : bool, optional
        Whether to replace an output that exists. An input is never replaced.
    motion : Motion, optional
        An earlier analysis of this source, to use in place of a new one. It cannot be combined with `ignore` or `gyro`.

    Returns
    -------
    Plan
        The plan that was rendered. Its `summary()` says how much shake was removed.
    """
    job = Job(
        clip=_clip(source),
        anchor=anchor,
        ignore=ignore,
        gyro=_gyro(gyro),
        cache=cache_for(cache),
        motion=motion,
        marks=_marks(direction),
        settings=settings or Settings(),
        output=output,
        encoding=encoding or Encoding(),
        overwrite=overwrite,
    )
    return JobRunner(job, threads, progress).complete().plan


def export(
    source: SourceArgument,
    output: PathLike,
    settings: Settings | None = None,
    *,
    first_frame: int | None = None,
    invert: bool = False,
    direction: Direction | Marks | None = None,
    anchor: Anchor | None = None,
    ignore: Sequence[Region] = (),
    gyro: Gyro | PathLike | None = None,
    overwrite: bool = False,
    motion: Motion | None = None,
    threads: int | None = None,
    cache: Cache | bool = False,
    progress: Progress = silent,
) -> Plan:
    """Analyse a video, solve its camera path, and write that as keyframes or ST maps for another program.

    Keyframes only move the picture. So for them the path is solved without `dewobble`, and for an .mlt project the
    homography model gives way to the similarity model. Any other setting that the format cannot carry is refused.

    Parameters
    ----------
    source : Clip or path
        A video, a list of its chapters, a folder of images, or a pattern for images. A `Clip` can also give a
        start and an end.
    output : path
        Its extension chooses the format: .mlt for Shotcut and Kdenlive, .nk for Nuke, .txt for After Effects, or .csv.
        A pattern such as `maps/%04d.exr` gives an ST map for each frame.
    settings : Settings, optional
        The crop and the other settings of the camera path. The default is `Settings()`.
    first_frame : int, optional
        The other program's number for the first frame of the source's file. The default is 1 for Nuke and for maps,
        and otherwise 0. The maps of a series of images take its own numbers. An .mlt project takes none.
    invert : bool, optional
        Whether to write the match-move, which puts the motion back. An .mlt project cannot be inverted.
    direction, anchor, ignore, gyro, overwrite, motion, threads, cache, progress : optional
        As for `stabilize`.

    Returns
    -------
    Plan
        The plan that was written. Its `summary()` says how much shake the export leaves.
    """
    job = Job(
        clip=_clip(source),
        anchor=anchor,
        ignore=ignore,
        gyro=_gyro(gyro),
        cache=cache_for(cache),
        motion=motion,
        marks=_marks(direction),
        settings=settings or Settings(),
        export=ExportSpec(Path(output), first_frame, invert),
        overwrite=overwrite,
    )
    return JobRunner(job, threads, progress).complete().plan


def _reader(source: SourceArgument | Reader, motion: Motion, in_colour: bool = True) -> Reader:
    return source if callable(source) else reading.reader(Source(source), motion, thread_count(), in_colour)


def _marks(direction: Direction | Marks | None) -> Marks:
    if isinstance(direction, Marks | None):
        return direction or Marks()
    check_type("direction", direction, Direction)
    return Marks(**vars(direction))


def _clip(source: SourceArgument) -> Clip:
    return source if isinstance(source, Clip) else Clip(source)


def _gyro(gyro: Gyro | PathLike | None) -> Gyro | None:
    if isinstance(gyro, str | os.PathLike):
        return Gyro(gyro)
    if gyro is not None and not isinstance(gyro, Gyro):
        raise UsageError(f"gyro is {gyro!r}; give a log's path, or Gyro() for the video's own GoPro track.")
    return gyro
