"""Pixel formats, and frames' planes as arrays."""

import re
from dataclasses import dataclass
from functools import cache
from typing import Any

import av
import numpy as np
from av.video.reformatter import Interpolation

from ..hints import Array

_PLANAR = re.compile(r"(yuv[aj]?4\d\dp|gbra?p|gray)((9|1\d|f16|f32)le)?")
_SUBSAMPLING = {(1, 1): "444", (2, 1): "422", (2, 2): "420", (4, 1): "411", (4, 4): "410", (1, 2): "440"}

_PLANAR_DEPTHS = (8, 10, 12, 16)  # bits
_PROBE_SIDE = 64  # pixels; any size that every subsampling divides would do

# Colour matrices, as H.273 and FFmpeg number them.
RGB_MATRIX, BT709, UNSPECIFIED, BT601 = 0, 1, 2, 6
FCC, BT470BG, SMPTE240M, BT2020, BT2020_CONSTANT = 4, 5, 7, 9, 10
BT2020_PRIMARIES = 9
LIMITED_RANGE, FULL_RANGE = 1, 2
_LIMITED_BLACK, _NO_COLOUR = 16, 128  # in 8 bits

_SCALER_MATRICES = {BT709: "itu709", FCC: "fcc", SMPTE240M: "smpte240m", BT2020: "bt2020", BT2020_CONSTANT: "bt2020"}
# The scaler's flags for exact rounding, and for using all of the chroma on the way in and out.
_ACCURATE_ROUNDING, _FULL_CHROMA_INPUT, _FULL_CHROMA_OUTPUT = 0x40000, 0x4000, 0x2000
_EXACT_BICUBIC = Interpolation.BICUBIC | _ACCURATE_ROUNDING | _FULL_CHROMA_INPUT | _FULL_CHROMA_OUTPUT


@dataclass(frozen=True)
class Format:
    name: str
    depth: int
    step: tuple[int, int]  # chroma subsampling
    rgb: bool
    grey: bool
    alpha: bool
    floating: bool
    bits_per_pixel: int

    @property
    def white(self) -> float:
        return 1.0 if self.floating else 2**self.depth - 1

    @property
    def dtype(self) -> np.dtype:
        if self.floating:
            return np.dtype(f"f{self.depth // 8}")
        return np.dtype("u1" if self.depth == 8 else "u2")

    def blacks(self, levels: int) -> list[float]:
        """Each plane's value for black in a planar frame of this colour range. Alpha's is clear."""
        is_full = levels == FULL_RANGE or self.name.startswith("yuvj") or (self.grey and levels != LIMITED_RANGE)
        if self.rgb or self.floating:
            return [0.0] * 4
        eighth_bit = 2.0 ** (self.depth - 8)
        return [0.0 if is_full else _LIMITED_BLACK * eighth_bit, *[_NO_COLOUR * eighth_bit] * 2, 0.0]

    def planar(self, full_chroma: bool = False) -> "Format":
        """The format with one plane per component that holds this one without loss."""
        if _PLANAR.fullmatch(self.name) and not full_chroma:
            return self
        family = self._planar_family(full_chroma)
        if self.floating:
            names = [f"{family}f32le"]
        else:
            needed = min(self.depth, max(_PLANAR_DEPTHS))
            names = [family if depth == 8 else f"{family}{depth}le" for depth in _PLANAR_DEPTHS if depth >= needed]
        return describe(next(name for name in names if name in av.video.format.names))

    def _planar_family(self, full_chroma: bool) -> str:
        """The planar format's name, without its depth."""
        if self.grey and not self.alpha:
            return "gray"
        if self.rgb or self.floating:
            return "gbrap" if self.alpha else "gbrp"
        subsampling = "444" if full_chroma else _SUBSAMPLING[self.step]
        return f"yuva{subsampling}p" if self.alpha else f"yuv{subsampling}p"

    def losses(self, other: "Format") -> list[str]:
        """What a conversion to `other` throws away."""
        is_coarser = other.step[0] > self.step[0] or other.step[1] > self.step[1]
        lost = {
            "alpha": self.alpha and not other.alpha,
            "colour": other.grey and not self.grey,
            "bit depth": other.depth < self.depth,
            "chroma resolution": not self.grey and is_coarser,
        }
        return [what for what, gone in lost.items() if gone]

    def same_samples(self, other: "Format") -> bool:
        """Whether the two differ only in how they are laid out in memory."""
        traits = ("depth", "step", "rgb", "grey", "alpha", "floating")
        return all(getattr(self, trait) == getattr(other, trait) for trait in traits)


@cache
def describe(name: str) -> Format:
    known = av.VideoFormat(name, _PROBE_SIDE, _PROBE_SIDE)
    rgb = known.is_rgb or known.has_palette or known.is_bayer or name.startswith("xyz")
    count = len(known.components)
    widest = max([8, *(component.bits for component in known.components)])
    return Format(
        name=name,
        depth=16 if known.is_bayer else widest,
        step=(_PROBE_SIDE // known.chroma_width(_PROBE_SIDE), _PROBE_SIDE // known.chroma_height(_PROBE_SIDE)),
        rgb=rgb,
        grey=count < 3 and not rgb,
        alpha=count in (2, 4) or known.has_palette,
        floating=bool(re.search(r"f(16|32)", name)),
        bits_per_pixel=known.bits_per_pixel,
    )


def planes(frame: av.VideoFrame) -> list[Array]:
    """Views of a planar frame's planes, without their padding."""
    dtype = describe(frame.format.name).dtype
    arrays = []
    for plane in frame.planes:
        rows = np.frombuffer(plane, dtype).reshape(plane.height, -1)[:, : plane.width]
        arrays.append(rows if plane.line_size > 0 else rows[::-1])
    return arrays


def convert(frame: av.VideoFrame, name: str, matrix: int | None = None, levels: int | None = None) -> av.VideoFrame:
    """The frame in another format, with its matrix and range unless others are given."""
    if frame.format.name == name:
        return frame
    source, target = describe(frame.format.name), describe(name)
    options: dict[str, Any] = {"interpolation": _EXACT_BICUBIC}
    if source.rgb != target.rgb:
        if matrix is None or target.rgb:
            matrix = frame.colorspace
        options["src_colorspace"] = options["dst_colorspace"] = _SCALER_MATRICES.get(matrix, "itu601")
    have = frame.color_range or (FULL_RANGE if source.rgb or source.grey else LIMITED_RANGE)
    want = FULL_RANGE if target.rgb else levels or have
    has_grey = source.grey or target.grey
    has_rgb = source.rgb or target.rgb
    if has_grey and not has_rgb:  # FFmpeg takes all grey for full range
        have = want = FULL_RANGE
    result = frame.reformat(format=name, src_color_range=have, dst_color_range=want, threads=1, **options)
    if want == have:
        result.color_range = frame.color_range
    return result
