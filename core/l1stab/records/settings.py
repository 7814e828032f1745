"""Every setting, with its default, range and help.

The command line, the preview and the Blender add-on build their controls from these fields. The VapourSynth filter
lists the names and types again, for type checkers.
"""

import math
import os
import re
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from numbers import Real
from typing import Any, ClassVar

from ..errors import UsageError

MOST_CROP_SHARE = 0.6  # This crop already enlarges the picture two and a half times.
SIZE_RANGE_PX = (16, 16384)  # The limits of an output's side. The larger is that of a source's too.
MOST_OFFSET_SHARE = 5  # With this offset, even the narrowest window reaches the edge of the picture.
MOST_ASPECT_RATIO = 10  # No screen is nearly so wide or so tall, so such a number is a mistake.
IMAGES_FPS = 25  # Images state no rate. FFmpeg assumes this one too.
SAME_SHAPE_SHARE = 0.01  # An aspect this near to a size's shape agrees with it, as 2.39 does with 1920x800.


def _setting(default: Any, help: str, **limits: Any) -> Any:
    """A field whose metadata holds `help` and, as they apply, `range`, `choices`, `type` and `expert`."""
    return field(default=default, metadata={"help": help, "type": type(default), **limits})


def _weight(default: float, help: str, low: float = 0.0) -> Any:
    """The field for one of the objective's weights."""
    return _setting(default, help, range=(low, 1e5), expert=True)


def _check(record: Any) -> None:
    """Raise a `UsageError` if any field breaks the rules in its metadata."""
    for item in fields(record):
        value, rules = getattr(record, item.name), item.metadata
        if not rules or (value is None and item.default is None):
            continue
        if "range" in rules:
            low, high = rules["range"]
            if not isinstance(value, Real) or not low <= value <= high:
                raise UsageError(f"{item.name} is {value!r}; give a number from {low:g} to {high:g}.")
        elif "choices" in rules and value not in rules["choices"]:
            raise UsageError(f"{item.name} is {value!r}; choose one of {', '.join(rules['choices'])}.")
        elif rules["type"] is bool and value not in (True, False):
            raise UsageError(f"{item.name} is {value!r}; give True or False.")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How the camera should move, for `solve` and `stabilize`.

    Each field's help, and its range or choices, are in the field's metadata, which `dataclasses.fields(Settings)`
    gives. `l1stab stabilize --help-all` and docs/settings.md describe the fields too. The weights are stated for
    30 fps, and mean the same at any frame rate and picture size.

    Attributes
    ----------
    FULL_FRAME : dict
        A class attribute with the keywords for no crop at all: `Settings(**Settings.FULL_FRAME)`.
    """

    # This fill gives the corrections 1.5 times the room that the default crop does.
    FULL_FRAME: ClassVar[dict[str, Any]] = {"crop": 0.0, "fill": 0.15}

    crop: float = _setting(
        0.2, "Largest share of the width and of the height that may be lost", range=(0.0, MOST_CROP_SHARE)
    )
    strength: float = _setting(
        1.0, "How hard to smooth: 0 leaves the motion alone, 2 smooths over twice as long as 1", range=(0.0, 10.0)
    )
    lock: bool = _setting(False, "Hold the camera still, as on a tripod, wherever the crop allows")
    level: bool = _setting(False, "Turn the picture level, by its vertical edges or a sea horizon")
    aspect: str | float | None = _setting(None, "Another shape for the output, such as 9:16 or 1:1", type=str)
    size: tuple[int, int] | None = _setting(
        None, "The output's size in pixels, and with it the shape, such as 1080x1920", type=str
    )
    offset: tuple[float, float] | None = _setting(
        None, "Move the window right and down by these shares of itself, from the middle or from its subject", type=str
    )
    model: str = _setting(
        "homography",
        "What a correction may do: all of perspective, or less",
        choices=("homography", "affine", "similarity", "translation"),
    )
    dewobble: bool = _setting(True, "Also bend the picture slightly, against rolling shutter and parallax shake")
    deblur: bool = _setting(False, "Give blurred frames back their detail, from the sharper frames around them")
    fill: float = _setting(
        0.0, "How far the picture may look beyond the source's frame, as a share of each side", range=(0.0, 0.3)
    )
    border: str = _setting(
        "frames",
        "What fills the picture beyond the source's frame: the frames around it, a mirror image, or black",
        choices=("frames", "mirror", "black"),
    )
    fixed_zoom: bool = _setting(False, "Zoom every shot alike, even one that needs less than the crop")
    upscale: bool = _setting(True, "Scale the crop up to the source's size; without it the output is smaller")
    interpolation: str = _setting("bicubic", "How pixels are resampled", choices=("bicubic", "bilinear", "lanczos"))

    fidelity_weight: float = _weight(1.0, "Cost of leaving the original path", low=1e-3)
    crop_weight: float = _weight(0.65, "Cost of cropping; at 0 a shot has one zoom and may spend the whole crop")
    still_weight: float = _weight(20.0, "Cost of moving at all: favours tripod segments")
    pan_weight: float = _weight(60.0, "Cost of changing speed: favours even pans")
    ease_weight: float = _weight(400.0, "Cost of changing acceleration: favours gentle starts and stops")
    distortion_weight: float = _weight(60.0, "Cost of stretch, shear and keystone that no turning camera produces")
    follow_weight: float = _weight(60.0, "Cost of a followed subject's distance from the centre")
    blur_weight: float = _weight(
        50.0, "Added cost of leaving the original path where a frame is smeared by 1% of its width"
    )
    solver: str = _setting(
        "banded", "The path's solver; osqp is slower and less exact", choices=("banded", "osqp"), expert=True
    )

    def __post_init__(self) -> None:
        _check(self)
        ratio = aspect_ratio(self.aspect)
        object.__setattr__(self, "size", _size(self.size))
        object.__setattr__(self, "offset", _offset(self.offset))
        if self.size:
            width, height = self.size
            if ratio and not math.isclose(ratio, width / height, rel_tol=SAME_SHAPE_SHARE):
                raise UsageError(f"size {width}x{height} has another shape than aspect {self.aspect}; give only one.")
            if not self.upscale:
                raise UsageError(f"size scales the crop to {width}x{height}, but upscale is off; give only one.")
        if self.level:
            check_can_level(self.model)


def _pair(given: Any) -> tuple[float, float]:
    """Two numbers from a sequence, or from a text with an x or a comma between them. They are NaN otherwise."""
    try:
        first, second = map(float, re.split("[xX\u00d7,]", given) if isinstance(given, str) else given)
    except (TypeError, ValueError):
        return math.nan, math.nan
    return first, second


def _size(given: Any) -> tuple[int, int] | None:
    if given is None or (isinstance(given, str) and not given):
        return None
    width, height = _pair(given)
    low, high = SIZE_RANGE_PX
    if not all(low <= side <= high and side.is_integer() for side in (width, height)):
        raise UsageError(f"size is {given!r}; give a width and a height from {low} to {high}, such as 1080x1920.")
    if max(width / height, height / width) > MOST_ASPECT_RATIO:
        raise UsageError(f"size is {given!r}; give one with a shape from 1:10 to 10:1, such as 1080x1920.")
    return int(width), int(height)


def _offset(given: Any) -> tuple[float, float] | None:
    if given is None or (isinstance(given, str) and not given):
        return None
    offset = _pair(given)
    if not all(abs(share) <= MOST_OFFSET_SHARE for share in offset):
        most = MOST_OFFSET_SHARE
        raise UsageError(f"offset is {given!r}; give two shares of the window from -{most} to {most}, such as 0.2,0.")
    return offset if any(offset) else None


def check_can_level(model: str) -> None:
    if model == "translation":
        raise UsageError("Levelling turns the picture, which the translation model cannot do. Choose another model.")


def aspect_ratio(aspect: str | float | None) -> float | None:
    """The width over the height, from a text such as "9:16" or from a number."""
    if aspect is None or aspect == "":
        return None
    try:
        width, _, height = str(aspect).replace("/", ":").replace("x", ":").partition(":")
        ratio = float(width) / float(height or 1)
    except (ValueError, ZeroDivisionError):
        ratio = math.nan
    if not 1 / MOST_ASPECT_RATIO <= ratio <= MOST_ASPECT_RATIO:
        raise UsageError(f"aspect is {aspect!r}; give a width and a height, such as 9:16, from 1:10 to 10:1.")
    return ratio


@dataclass(frozen=True, kw_only=True)
class Encoding:
    """How the output's video is compressed, and whether it keeps the source's metadata.

    A field that is left at None follows from the output's extension and from the source. Each field's help is in its
    metadata, which `dataclasses.fields(Encoding)` gives. `l1stab stabilize --help-all` shows it too.
    """

    codec: str | None = _setting(None, "FFmpeg video encoder, such as libx265, prores, ffv1 or h264_nvenc", type=str)
    crf: float | None = _setting(None, "Constant quality; lower is better and larger", type=float, range=(0, 63))
    preset: str | None = _setting(None, "The encoder's speed preset, such as ultrafast or slow", type=str)
    pix_fmt: str | None = _setting(None, "FFmpeg pixel format of the output, such as yuv420p or yuv422p10le", type=str)
    lossless: bool = _setting(False, "Compress without any loss")
    ffmpeg: str | None = _setting(None, "Have your own ffmpeg encode, with these output options", type=str)
    metadata: bool = _setting(True, "Keep the location, dates, device, telemetry, subtitles, covers and other tags")

    def __post_init__(self) -> None:
        _check(self)
        if self.lossless and self.crf is not None:
            raise UsageError("lossless and crf contradict each other; give only one.")
        if self.ffmpeg is not None and (self.lossless or {self.codec, self.crf, self.preset, self.pix_fmt} != {None}):
            raise UsageError("With ffmpeg, the codec, quality and pixel format go in its options; leave out ours.")


@dataclass(frozen=True)
class Clip:
    """A source, and how to read it. Any function that takes a Clip also takes a bare path.

    The fields that are not listed below have their help in their metadata, which `dataclasses.fields(Clip)` gives.
    `l1stab stabilize --help-all` shows it too.

    Attributes
    ----------
    path : str, path-like, or a sequence of those
        A video file, a folder of images, a pattern such as `frame%04d.png`, or a list of images. A list of videos
        stands for the chapters of one recording, which are read one after another.
    top_field : bool
        Whether to rebuild each frame from its top field, however the frame is flagged. Blender deinterlaces this way.
    """

    path: str | os.PathLike[str] | Sequence[str | os.PathLike[str]]
    _: KW_ONLY
    start: float | None = _setting(None, "Begin this many seconds into the source", type=float, range=(0, 1e7))
    end: float | None = _setting(None, "Stop this many seconds into the source", type=float, range=(0, 1e7))
    fps: float | None = _setting(
        None, f"Frame rate of an image sequence (default: {IMAGES_FPS})", type=float, range=(0.01, 1000)
    )
    deinterlace: bool = _setting(True, "Turn each field of an interlaced source into a frame")
    fields: str | None = _setting(
        None, "The source is interlaced, and this field is the earlier one", type=str, choices=("top", "bottom")
    )
    aperture: bool = _setting(True, "Take only the part of the picture that the file says to display")
    top_field: bool = False

    def __post_init__(self) -> None:
        _check(self)
        if self.end is not None and self.end <= (self.start or 0):
            raise UsageError(f"end ({self.end:g} s) must come after start ({self.start or 0:g} s).")
        if self.fields and not self.deinterlace:
            raise UsageError("fields says how to deinterlace, but deinterlace is off; give only one.")


def is_axes(text: object) -> bool:
    """Whether this is a text that names x, y and z once each, in any order and in either case."""
    return isinstance(text, str) and sorted(text.lower()) == ["x", "y", "z"]


@dataclass(frozen=True)
class Gyro:
    """A gyro log from which to take the camera's motion, and what is known of its calibration.

    The fields that are not listed below are estimated if they are left at None. Their help is in their metadata, which
    `dataclasses.fields(Gyro)` gives. docs/gyro.md describes them too.

    Attributes
    ----------
    path : str, path-like or None
        A .gcsv or CSV log. None stands for the source's own GoPro track.
    """

    path: str | os.PathLike[str] | None = None
    _: KW_ONLY
    offset: float | None = _setting(
        None, "The log's time, in seconds, at the video's start", type=float, range=(-1e10, 1e10)
    )
    axes: str | None = _setting(None, "The sensor's axes in Gyroflow's notation, such as YxZ", type=str)
    bias: tuple[float, ...] | None = _setting(None, "What the sensor reads at rest, in rad/s: X,Y,Z", type=tuple)
    focal: float | None = _setting(None, "The focal length in pixels", type=float, range=(10, 1e6))

    def __post_init__(self) -> None:
        _check(self)
        if self.axes is not None and not is_axes(self.axes):
            raise UsageError(f"axes is {self.axes!r}; give x, y and z once each, in lower case to negate, as in YxZ.")
        if self.bias is not None and (len(self.bias) != 3 or not all(map(math.isfinite, self.bias))):
            raise UsageError(f"bias is {self.bias!r}; give three numbers.")
