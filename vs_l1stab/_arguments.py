"""The types of the filter's arguments, and the checking of its keywords."""

import functools
import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, TypeAlias, TypedDict, TypeVar, cast

import numpy as np
import numpy.typing as npt
import vapoursynth as vs

import l1stab

from ._frames import ClipError

Function = TypeVar("Function", bound=Callable[..., object])

CacheName: TypeAlias = str | os.PathLike[str] | bool | None
ProjectArgument: TypeAlias = str | os.PathLike[str] | l1stab.Project
BoxTuple: TypeAlias = tuple[float, float, float, float] | tuple[float, float, float, float, int]
SubjectArgument: TypeAlias = (
    vs.VideoNode | str | os.PathLike[str] | l1stab.Subject | BoxTuple | Mapping[int, tuple[float, ...]]
)
SubjectsArgument: TypeAlias = SubjectArgument | Sequence[SubjectArgument]
AnchorArgument: TypeAlias = (
    l1stab.Subject | str | os.PathLike[str] | Mapping[int, tuple[float, ...]] | npt.NDArray[np.bool_]
)
Horizons: TypeAlias = BoxTuple | Mapping[int, Sequence[float]]
FrameRange: TypeAlias = tuple[int | None, int | None] | range
FrameRanges: TypeAlias = FrameRange | Sequence[FrameRange]


class SettingKeywords(TypedDict, total=False):
    """The keywords in `**settings`: `full_frame`, and the fields of `l1stab.Settings`.

    They are listed again here because a type checker cannot derive them from that class.
    """

    full_frame: bool
    crop: float
    strength: float
    lock: bool
    level: bool
    aspect: str | float | None
    size: tuple[int, int] | None
    offset: tuple[float, float] | None
    model: Literal["homography", "affine", "similarity", "translation"]
    dewobble: bool
    deblur: bool
    fill: float
    border: Literal["frames", "mirror", "black"]
    fixed_zoom: bool
    upscale: bool
    interpolation: Literal["bicubic", "bilinear", "lanczos"]
    fidelity_weight: float
    crop_weight: float
    still_weight: float
    pan_weight: float
    ease_weight: float
    distortion_weight: float
    follow_weight: float
    blur_weight: float
    solver: Literal["banded", "osqp"]


def takes_settings(function: Function) -> Function:
    """Replace `**settings` in the signature that `help` shows with each setting and its default."""
    signature = inspect.signature(function)
    own = [parameter for parameter in signature.parameters.values() if parameter.kind != parameter.VAR_KEYWORD]
    declared = dict(inspect.signature(l1stab.Settings).parameters)
    declared["full_frame"] = inspect.Parameter("full_frame", inspect.Parameter.KEYWORD_ONLY, default=False)
    settings = [declared[name].replace(annotation=kind) for name, kind in SettingKeywords.__annotations__.items()]
    function.__signature__ = signature.replace(parameters=[*own, *settings])  # type: ignore[attr-defined]
    return function


def core_settings(given: SettingKeywords, base: l1stab.Settings) -> l1stab.Settings:
    """`base` with these keywords' changes.

    As on the command line, `crop` and `fill` override `full_frame`, and a size or an aspect replaces both of `base`'s.
    """
    values: dict[str, Any] = dict(given)
    preset = l1stab.Settings.FULL_FRAME if values.pop("full_frame", False) else {}
    no_shape: dict[str, Any] = {"size": None, "aspect": None} if values.get("size") or values.get("aspect") else {}
    return replace(base, **no_shape | preset | values)


class KeywordError(ClipError, TypeError):
    """A keyword that the function does not have."""


# These are options of the command line that the filter offers in another way.
REMEDIES = {
    "ignore": "Give stabilize or analyze a mask=, which is a clip that is white on what to ignore",
    "horizon": "Give stabilize or solve horizons={frame: (x1, y1, x2, y2)}",
    "gyro": "Measure with l1stab.analyze(video_path, gyro=log_path), and then use solve and apply",
}


def checks_keywords(function: Function) -> Function:
    """Make the function refuse an unknown keyword with a message that names what to use instead."""
    known = inspect.signature(function).parameters

    @functools.wraps(function)
    def checked(*arguments: object, **keywords: object) -> object:
        for name in sorted(keywords.keys() - known.keys()):
            otherwise = "Give it to stabilize or solve" if name in SettingKeywords.__annotations__ else "See its help()"
            raise KeywordError(f"l1stab: {function.__name__} takes no {name}=. {REMEDIES.get(name, otherwise)}.")
        return function(*arguments, **keywords)

    return cast(Function, checked)
