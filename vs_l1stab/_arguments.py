"""The types of the filter's arguments, for editors, type checkers and `help`."""

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Literal, TypeAlias, TypedDict, TypeVar

import numpy as np
import numpy.typing as npt
import vapoursynth as vs

import l1stab

Function = TypeVar("Function", bound=Callable[..., object])

CacheName: TypeAlias = str | os.PathLike[str] | bool | None
Box: TypeAlias = tuple[float, float, float, float] | tuple[float, float, float, float, int]
Subject: TypeAlias = vs.VideoNode | str | os.PathLike[str] | l1stab.Subject | Box | Mapping[int, tuple[float, ...]]
Subjects: TypeAlias = Subject | Sequence[Subject]
Anchor: TypeAlias = l1stab.Subject | str | os.PathLike[str] | Mapping[int, tuple[float, ...]] | npt.NDArray[np.bool_]
FrameRange: TypeAlias = tuple[int | None, int | None] | range
FrameRanges: TypeAlias = FrameRange | Sequence[FrameRange]


class Settings(TypedDict, total=False):
    """The fields of `l1stab.Settings`, which holds their defaults. A type checker cannot derive one from the other."""

    crop: float
    strength: float
    lock: bool
    model: Literal["homography", "affine", "similarity", "translation"]
    dewobble: bool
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
    """Spell `**settings` out in the signature that `help` shows, with the core's defaults."""
    signature = inspect.signature(function)
    own = [parameter for parameter in signature.parameters.values() if parameter.kind != parameter.VAR_KEYWORD]
    declared = inspect.signature(l1stab.Settings).parameters
    settings = [declared[name].replace(annotation=kind) for name, kind in Settings.__annotations__.items()]
    function.__signature__ = signature.replace(parameters=[*own, *settings])  # type: ignore[attr-defined]
    return function
