"""Exporting a plan to another program: what each format can carry, and how its frames are counted."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from numbers import Integral
from pathlib import Path

import numpy as np

from ..errors import L1StabError, UsageError, warn
from ..exporters import corners, mlt, st_maps
from ..exporters.clip_path import ClipPath
from ..media import files, pixels
from ..media.read.source import CLIP_EDGE_SECONDS, Source
from ..media.write.images import image_numbers
from ..path.composition import sizing
from ..records import rows
from ..records.plan import Plan
from ..records.settings import Settings
from ..system import atomic
from ..system.threads import Workers, ordered_map, serial_libraries
from ..types import Array, Progress
from .chapters import chapter_frames

WRITERS: dict[str, Callable[[ClipPath], str]] = {
    ".mlt": mlt.text,
    ".nk": corners.nuke_text,
    ".txt": corners.after_effects_text,
    ".csv": corners.csv_text,
}
MAPS = ".exr"
CORNER_PINS = (".nk", ".txt")
NUKE_FIRST_FRAME = 1  # Nuke numbers a video's frames from 1. The other programs count from 0.
MLT_MODELS = ("similarity", "translation")  # MLT's own corner pin is bilinear, so it cannot carry a homography.


@dataclass(frozen=True)
class ExportSpec:
    """A file of keyframes to write, or a pattern for maps. Its extension chooses the format."""

    path: Path
    first_frame: int | None = None  # The other program's number for the first frame of the source's file.
    invert: bool = False

    def __post_init__(self) -> None:
        if self.format == MAPS and not files.is_pattern(self.path):
            raise UsageError(f"{self.path} names one image, and each frame has a map. Give a pattern such as %04d.exr.")
        if self.format not in (*WRITERS, MAPS):
            raise UsageError(
                f"{self.path} is of no format that can be exported. End its name in .mlt for Shotcut and Kdenlive, "
                ".nk for Nuke, .txt for After Effects, %04d.exr for ST maps, or .csv."
            )
        if not isinstance(self.first_frame, Integral | None):
            raise UsageError(f"first_frame is {self.first_frame!r}; give a whole number, such as 1001.")
        if self.format == MAPS and (self.first_frame or 0) < 0:
            raise UsageError(f"first_frame is {self.first_frame}, and it numbers a file. Give 0 or more.")
        if self.format == ".mlt" and (self.invert or self.first_frame is not None):
            raise UsageError("An .mlt project holds the clip itself. Leave out --invert and --first-frame.")

    @property
    def format(self) -> str:
        return self.path.suffix.lower()

    def check_model(self, model: str) -> None:
        if self.format == ".mlt" and model not in MLT_MODELS:
            raise UsageError(f"An .mlt project cannot carry the {model} model. Choose similarity or translation.")

    def carried(self, settings: Settings) -> Settings:
        """The settings to solve with. A default that the format cannot carry is changed, and a choice is refused."""
        if settings.deblur:
            raise UsageError("An export only moves the picture, so it cannot deblur. Leave that out, or stabilize.")
        if settings.fill and settings.border != "black":
            raise UsageError(
                "An export only moves the picture, so it cannot fill the border. Leave out the fill, or give "
                "--border black to leave the border empty."
            )
        if settings.interpolation != Settings.interpolation:
            raise UsageError("The program that reads an export resamples the picture. Choose the interpolation there.")
        model = MLT_MODELS[0] if self.format == ".mlt" and settings.model == Settings.model else settings.model
        self.check_model(model)
        return replace(settings, model=model, dewobble=settings.dewobble and self.format == MAPS)


def check_target(spec: ExportSpec, overwrite: bool, inputs: Iterable[Path]) -> None:
    """Raise if the export may not or cannot be written. A folder for maps need not exist yet."""
    if spec.format != MAPS:
        atomic.check_target(spec.path, overwrite, inputs)
    elif spec.path.parent.exists():
        atomic.check_targets(files.matching(spec.path) or [spec.path], overwrite, inputs)
    else:
        atomic.check_target(spec.path.parent, False)


def check_source(spec: ExportSpec, source: Source) -> None:
    """Raise if the other program would not have the frames that the plan is for."""
    if spec.format == ".mlt":
        if source.decoder.stream_index is None:
            raise UsageError("An .mlt project needs a video, and this is images. Make a video of them, or stabilize.")
        for file in source.decoder.files:
            mlt.check_source(file, source.decoder.stream_index)
    if source.interlaced and spec.format != ".csv":
        raise L1StabError(
            f"{source.name} is interlaced, and one key cannot steady both fields of a frame. Deinterlace it first, or "
            "give --no-deinterlace if it is really progressive."
        )


def write(
    spec: ExportSpec, source: Source, plan: Plan, times: Array, threads: int, overwrite: bool, progress: Progress
) -> str:
    """Write the export, and warn of whatever its user must see to. `times` are those of the plan's frames.

    The result says how much room maps take, and is empty for any other format.
    """
    if plan.needs_donors or (plan.wobble is not None and spec.format != MAPS):
        raise UsageError("These settings bend or repaint the picture, which an export cannot. Stabilize instead.")
    listed = source.listed_times()
    if listed and len(listed) == len(plan):  # A stored motion may have been timed by another program.
        times = np.array(listed)
    whole = Source(replace(source.clip, start=None), source.decoder) if source.clip.start else source
    video_start = whole.start_seconds
    is_trimmed = source.clip.start and times[0] > video_start + CLIP_EDGE_SECONDS
    skipped_frames = len(whole.part(None, times[0]).frame_times(threads)) if is_trimmed else 0
    usual_first_frame = {".nk": NUKE_FIRST_FRAME, MAPS: image_numbers(whole, 1)[0]}.get(spec.format, 0)
    pixel_aspect = source.video.upright_aspect or Fraction(1)
    path = ClipPath(
        # A corner pin cannot change the frame's size, nor its pixels' shape.
        plan=sizing.within_source(plan, float(pixel_aspect)) if spec.format in CORNER_PINS else plan,
        source=source.name,
        stream_index=source.decoder.stream_index,
        zero=source.decoder.zero,
        rate=source.video.rate,
        pixel_aspect=pixel_aspect,
        is_bt709=source.video.matrix == pixels.BT709,
        times=times,
        first_key=skipped_frames + (usual_first_frame if spec.first_frame is None else spec.first_frame),
        invert=spec.invert,
    )
    note = ""
    if spec.format == MAPS:
        note = _write_maps(spec.path, path, threads, overwrite, progress)
    else:
        plays_chapters = spec.format == ".mlt" and source.chapters
        text = mlt.text(*_chapter_paths(path, source, threads)) if plays_chapters else WRITERS[spec.format](path)
        with atomic.writing(spec.path) as unfinished:
            unfinished.write_bytes(text.encode("utf-8"))
    _warn_of_picture(spec, source, plan)
    if spec.format in CORNER_PINS:
        _warn_of_size(path.plan, plan.output_size)
    if (np.round((times - video_start) * float(path.rate)) != skipped_frames + np.arange(len(times))).any():
        _warn_of_variable_rate(spec, source)
    return note


def _chapter_paths(path: ClipPath, source: Source, threads: int) -> list[ClipPath]:
    """The path of each chapter that has frames in the clip, on the clock of the chapter's own file."""
    paths = []
    for chapter in chapter_frames(source, path.times, threads):
        if chapter.is_matched.any():
            decoder, plan = chapter.source.decoder, rows.selected(path.plan, chapter.numbers[chapter.is_matched])
            times = chapter.times[chapter.is_matched]
            paths.append(replace(path, plan=plan, source=decoder.name, zero=decoder.zero, times=times))
    if not paths:
        raise L1StabError(f"This part of {source.title} is in no chapter by itself. Export a longer part.")
    if (lost := len(path.plan) - sum(len(one.plan) for one in paths)) > 0:
        warn(f"The project lacks the frames that need two chapters, {lost} in all. Stabilize to keep them.")
    return paths


def _write_maps(pattern: Path, path: ClipPath, threads: int, overwrite: bool, progress: Progress) -> str:
    count = len(path.plan)
    targets = [files.numbered(pattern, path.first_key + index) for index in range(count)]
    # The scratch folder lies beside a folder that is still to be made, so that a failure leaves no empty one.
    beside = pattern if pattern.parent.exists() else pattern.parent
    with atomic.scratch_folder(beside) as folder, atomic.blaming(pattern):
        made = [folder / str(index) for index in range(count)]
        with serial_libraries, Workers(threads) as pool:
            written = ordered_map(pool, lambda index: st_maps.write(path, index, made[index]), range(count), threads)
            for done, _ in enumerate(written, 1):
                progress("Writing", done, count)
        megabytes = sum(file.stat().st_size for file in made) / 1e6
        pattern.parent.mkdir(exist_ok=True)
        atomic.publish_series(list(zip(made, targets, strict=True))[::-1], overwrite)
    if older := sorted(set(files.matching(pattern)) - set(targets)):
        warn(f"{len(older)} older images, from {older[0]} on, are not part of this export. Remove any stale ones.")
    hourly_gigabytes = megabytes / count * float(path.rate) * 3600 / 1000
    return f"{targets[0].name} to {targets[-1].name} take {megabytes:.1f} MB, or {hourly_gigabytes:.1f} GB an hour."


def _warn_of_variable_rate(spec: ExportSpec, source: Source) -> None:
    if spec.format in (*CORNER_PINS, MAPS):
        warn(
            f"{source.name} has a variable frame rate, and the keys are one to a frame. They slip in a program that "
            "repeats or drops frames to even the rate. Convert the clip to images, and export from those."
        )
    elif spec.format == ".mlt":
        first = "{}.{}".format(*mlt.GUESSING_RELEASE)
        releases = f"from {first} on" if mlt.release_in_use() >= mlt.GUESSING_RELEASE else f"before {first}, as here,"
        warn(
            f"{source.name} has a variable frame rate, so the keys are for the frames that MLT {releases} shows. "
            "If the picture jerks in your editor, convert the clip to a constant rate, and export from that."
        )


def _warn_of_picture(spec: ExportSpec, source: Source, plan: Plan) -> None:
    """Warn where the other program's picture may not be the one that the plan is for."""
    orientation = source.video.orientation
    is_mirrored = orientation.flip_x ^ orientation.flip_y ^ orientation.transpose
    is_turned = orientation.flip_x or orientation.flip_y
    if is_mirrored or (is_turned and spec.format != ".mlt"):  # MLT turns a picture as its tag says.
        warn(
            f"{source.name} is tagged to be turned or mirrored, and the keys are for the picture as players show it. "
            "If your program ignores the tag, turn the picture before the keys apply."
        )
    if source.stored_size != source.video.size:
        warn(
            f"{source.name} hides its margins, and the keys are for the picture without them. If your program shows "
            "them, export again with --no-aperture."
        )
    if spec.format == ".mlt" and source.video.colour["color_trc"] in pixels.HDR_TRANSFERS:
        warn(f"{source.name} is HDR, and melt renders it as SDR, with wrong colours. Stabilize it to keep the HDR.")
    if spec.format == ".mlt" and (source.video.upright_aspect or 1) != 1:
        warn(
            f"{source.name} has pixels that are not square, which takes keys that Shotcut does not move with a trim. A "
            "clip that is trimmed there then wobbles slightly, so trim with --start."
        )
    if (plan.areas != (0, 0, *plan.size)).any() and spec.format != MAPS:
        warn("The picture has bars or a frame around it, which the keys move too. Mask them again after the keys.")


def _warn_of_size(pinned: Plan, size: tuple[int, int]) -> None:
    """Say how to make an output of this size from the frame that a corner pin gives."""
    steps = []
    if pinned.output_size != pinned.size:
        steps.append(
            "The output is the {}x{} pixels in the middle of the pinned frame. Crop to that, or centre the layer in a "
            "composition of that size.".format(*pinned.output_size)
        )
    if size != pinned.output_size:
        steps.append("A corner pin cannot resize, so scale its result to {}x{} square pixels.".format(*size))
    if steps:
        warn(" ".join(steps))
