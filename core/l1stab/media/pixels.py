"""Pixel formats, and frames' planes as arrays."""

import re
from dataclasses import dataclass
from functools import cache
from typing import Any

import av
import numpy as np

from ..hints import Array

_PLANAR = re.compile(r"(yuv[aj]?4\d\dp|gbra?p|gray)((9|1\d|f16|f32)le)?")
_SUBSAMPLING = {(1, 1): "444", (2, 1): "422", (2, 2): "420", (4, 1): "411", (4, 4): "410", (1, 2): "440"}

# FFmpeg's chroma locations: 0 is the first luma sample that a chroma sample covers, and 1 is the last.
LEFT, CENTRE, TOP_LEFT = 1, 2, 3
SITING = {LEFT: (0, 0.5), CENTRE: (0.5, 0.5), TOP_LEFT: (0, 0), 4: (0.5, 0), 5: (0, 1), 6: (0.5, 1)}
RGB_MATRIX, BT709, UNSPECIFIED, BT601 = 0, 1, 2, 6
LIMITED_RANGE, FULL_RANGE = 1, 2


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
    def dtype(self) -> Any:
        return np.dtype(f"f{self.depth // 8}" if self.floating else "u1" if self.depth == 8 else "u2")

    def planar(self, full_chroma: bool = False) -> "Format":
        """The format with one plane per component that holds this one without loss."""
        if _PLANAR.fullmatch(self.name) and not full_chroma:
            return self
        if self.grey and not self.alpha:
            family = "gray"
        elif self.rgb or self.floating:
            family = "gbrap" if self.alpha else "gbrp"
        else:
            family = f"yuv{'a' * self.alpha}{'444' if full_chroma else _SUBSAMPLING[self.step]}p"
        depths = (
            ["f32le"]
            if self.floating
            else [f"{d}le" if d > 8 else "" for d in (8, 10, 12, 16) if d >= min(self.depth, 16)]
        )
        return describe(next(family + depth for depth in depths if family + depth in av.video.format.names))

    def losses(self, other: "Format") -> list[str]:
        """What a conversion to `other` throws away."""
        lost = {
            "alpha": self.alpha and not other.alpha,
            "colour": other.grey and not self.grey,
            "bit depth": other.depth < self.depth,
            "chroma resolution": not self.grey and bool((np.array(other.step) > self.step).any()),
        }
        return [what for what, gone in lost.items() if gone]

    def same_samples(self, other: "Format") -> bool:
        """Whether the two differ only in how they are laid out in memory."""
        traits = ("depth", "step", "rgb", "grey", "alpha", "floating")
        return all(getattr(self, trait) == getattr(other, trait) for trait in traits)


@cache
def describe(name: str) -> Format:
    known = av.VideoFormat(name, 64, 64)
    rgb = known.is_rgb or known.has_palette or known.is_bayer or name.startswith("xyz")
    count = len(known.components)
    return Format(
        name=name,
        depth=max([8, *(component.bits for component in known.components)]) if not known.is_bayer else 16,
        step=(64 // known.chroma_width(64), 64 // known.chroma_height(64)),
        rgb=rgb,
        grey=count < 3 and not rgb,
        alpha=count in (2, 4) or known.has_palette,
        floating=bool(re.search(r"f(16|32)", name)),
        bits_per_pixel=known.bits_per_pixel,
    )


def planes(frame: Any) -> list[Array]:
    """Views of a planar frame's planes, without their padding."""
    dtype = describe(frame.format.name).dtype
    arrays = []
    for plane in frame.planes:
        rows = np.frombuffer(plane, dtype).reshape(plane.height, -1)[:, : plane.width]
        arrays.append(rows if plane.line_size > 0 else rows[::-1])
    return arrays


def convert(frame: Any, name: str, matrix: int | None = None, levels: int | None = None) -> Any:
    """The frame in another format, with its matrix and range unless others are given."""
    if frame.format.name == name:
        return frame
    matrices = {BT709: "itu709", 4: "fcc", 7: "smpte240m", 9: "bt2020", 10: "bt2020"}
    source, target = describe(frame.format.name), describe(name)
    options: dict[str, Any] = {
        "interpolation": av.video.reformatter.Interpolation.BICUBIC | 0x46000
    }  # exact, full chroma
    if source.rgb != target.rgb:
        space = matrices.get(frame.colorspace if matrix is None or target.rgb else matrix, "itu601")
        options |= {"src_colorspace": space, "dst_colorspace": space}
    have = frame.color_range or (FULL_RANGE if source.rgb or source.grey else LIMITED_RANGE)
    want = FULL_RANGE if target.rgb else levels or have
    if (source.grey or target.grey) and not (source.rgb or target.rgb):  # FFmpeg takes all grey for full range
        have = want = FULL_RANGE
    result = frame.reformat(format=name, src_color_range=have, dst_color_range=want, threads=1, **options)
    if want == have:
        result.color_range = frame.color_range
    return result
