"""Pixel formats, conversions between them, and a frame's planes as arrays."""

import re
from dataclasses import dataclass
from functools import cache, cached_property

import av
import numpy as np
from av.video.plane import VideoPlane
from av.video.reformatter import Interpolation

from ..types import Array

_PLANAR = re.compile(r"(yuv[aj]?4\d\dp|gbra?p|gray)((9|1\d|f16|f32)le)?")
_SUBSAMPLING = {(1, 1): "444", (2, 1): "422", (2, 2): "420", (4, 1): "411", (4, 4): "410", (1, 2): "440"}

_PLANAR_DEPTH_BITS = (8, 10, 12, 16)  # Formats are widened to one of these depths when they are made planar.
_PROBE_SIDE_PX = 64  # FFmpeg is asked about a picture of this size. Any size that every chroma step divides would do.

# The colour matrices are numbered as in H.273 and FFmpeg.
RGB_MATRIX, BT709, UNSPECIFIED, BT601 = 0, 1, 2, 6
FCC, BT470BG, SMPTE240M, BT2020, BT2020_CONSTANT = 4, 5, 7, 9, 10
BT2020_PRIMARIES = 9
LINEAR, SRGB, PQ, HLG = 8, 13, 16, 18  # These are transfer functions, in the same numbering.
HDR_TRANSFERS = (PQ, HLG)
# Players assume HD, and so BT.709, for an untagged picture whose long side reaches the first size or whose short side
# exceeds the second.
_MIN_HD_LONG_SIDE_PX = 1280
_MAX_SD_SHORT_SIDE_PX = 576
LIMITED_RANGE, FULL_RANGE = 1, 2
_LIMITED_BLACK = 16  # This is the luma of black in 8 bits at limited range.
_NEUTRAL_CHROMA = 128  # This is the chroma of grey in 8 bits.

_SCALER_MATRICES = {BT709: "itu709", FCC: "fcc", SMPTE240M: "smpte240m", BT2020: "bt2020", BT2020_CONSTANT: "bt2020"}
# These flags make FFmpeg's scaler round accurately, and use the full chroma resolution of its input and output.
_ACCURATE_ROUNDING, _FULL_CHROMA_INPUT, _FULL_CHROMA_OUTPUT = 0x40000, 0x4000, 0x2000
_EXACT_BICUBIC = Interpolation.BICUBIC | _ACCURATE_ROUNDING | _FULL_CHROMA_INPUT | _FULL_CHROMA_OUTPUT


@dataclass(frozen=True)
class Format:
    """A pixel format, by its name in FFmpeg and the properties of its samples."""

    name: str
    depth: int  # Bits in each component, and at least 8.
    step: tuple[int, int]  # The chroma subsampling, as luma pixels for each chroma sample across and down.
    rgb: bool
    grey: bool
    alpha: bool
    floating: bool
    bits_per_pixel: int

    @property
    def white(self) -> float:
        """The largest value of a sample, or 1.0 for floating point."""
        return 1.0 if self.floating else 2**self.depth - 1

    @cached_property
    def dtype(self) -> np.dtype:
        if self.floating:
            return np.dtype(f"f{self.depth // 8}")
        return np.dtype("u1" if self.depth == 8 else "u2")

    def effective_range(self, stated: int) -> int:
        """The colour range of a frame in this format, given its range tag. A tag of 0 means unspecified."""
        if self.name.startswith("yuvj"):
            return FULL_RANGE
        return stated or (FULL_RANGE if self.rgb or self.grey else LIMITED_RANGE)

    def blacks(self, colour_range: int) -> list[float]:
        """The value of black in each plane of a planar frame with this range tag. The alpha is transparent."""
        is_full = self.effective_range(colour_range) == FULL_RANGE
        if self.rgb or self.floating:
            return [0.0] * 4
        depth_scale = 2.0 ** (self.depth - 8)
        return [0.0 if is_full else _LIMITED_BLACK * depth_scale, *[_NEUTRAL_CHROMA * depth_scale] * 2, 0.0]

    def planar(self, full_chroma: bool = False) -> "Format":
        """The planar format that holds this one without loss. With `full_chroma`, it has no chroma subsampling."""
        if _PLANAR.fullmatch(self.name) and not full_chroma:
            return self
        family = self._planar_family(full_chroma)
        if self.floating:
            names = [f"{family}f32le"]
        else:
            needed = min(self.depth, max(_PLANAR_DEPTH_BITS))
            names = [family if depth == 8 else f"{family}{depth}le" for depth in _PLANAR_DEPTH_BITS if depth >= needed]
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
        """The names of what a conversion to `other` would lose."""
        is_coarser = other.step[0] > self.step[0] or other.step[1] > self.step[1]
        lost = {
            "alpha": self.alpha and not other.alpha,
            "colour": other.grey and not self.grey,
            "values beyond black and white": self.floating and not other.floating,
            "bit depth": other.depth < self.depth,
            "chroma resolution": not self.grey and is_coarser,
        }
        return [what for what, gone in lost.items() if gone]

    def divides(self, size: tuple[int, int]) -> bool:
        """Whether a picture of this size has a whole number of chroma samples across and down."""
        return size[0] % self.step[0] == 0 and size[1] % self.step[1] == 0

    def same_samples(self, other: "Format") -> bool:
        """Whether the two formats differ only in their layout in memory."""
        traits = ("depth", "step", "rgb", "grey", "alpha", "floating")
        return all(getattr(self, trait) == getattr(other, trait) for trait in traits)


@cache
def describe(name: str) -> Format:
    """The pixel format that has this name in FFmpeg."""
    known = av.VideoFormat(name, _PROBE_SIDE_PX, _PROBE_SIDE_PX)
    rgb = known.is_rgb or known.has_palette or known.is_bayer or name.startswith("xyz")
    count = len(known.components)
    widest = max([8, *(component.bits for component in known.components)])
    return Format(
        name=name,
        depth=16 if known.is_bayer else widest,
        step=(
            _PROBE_SIDE_PX // known.chroma_width(_PROBE_SIDE_PX),
            _PROBE_SIDE_PX // known.chroma_height(_PROBE_SIDE_PX),
        ),
        rgb=rgb,
        grey=count < 3 and not rgb,
        alpha=count in (2, 4) or known.has_palette,
        floating=bool(re.search(r"f(16|32)", name)),
        bits_per_pixel=known.bits_per_pixel,
    )


def planes(frame: av.VideoFrame) -> list[Array]:
    """Views of a planar frame's planes, without their padding."""
    dtype = describe(frame.format.name).dtype
    return [_samples(plane, dtype) for plane in frame.planes]


def first_plane(frame: av.VideoFrame) -> Array:
    """The first of `planes`, without the time that the others take."""
    return _samples(VideoPlane(frame, 0), describe(frame.format.name).dtype)


def _samples(plane: VideoPlane, dtype: np.dtype) -> Array:
    rows = np.ndarray((plane.height, plane.width), dtype, plane, strides=(abs(plane.line_size), dtype.itemsize))
    return rows if plane.line_size > 0 else rows[::-1]


def usual_matrix(size: tuple[int, int]) -> int:
    """The matrix that players assume for a picture that states none."""
    is_hd = max(size) >= _MIN_HD_LONG_SIDE_PX or min(size) > _MAX_SD_SHORT_SIDE_PX
    return BT709 if is_hd else BT601


def convert(
    frame: av.VideoFrame, name: str, matrix: int | None = None, colour_range: int | None = None
) -> av.VideoFrame:
    """The frame in the pixel format `name`. It keeps its colour matrix and range unless others are given."""
    source, target = describe(frame.format.name), describe(name)
    old_range = source.effective_range(frame.color_range)
    new_range = FULL_RANGE if target.rgb else colour_range or old_range
    old_matrix = _scaler_matrix(frame.colorspace, frame)
    new_matrix = old_matrix if matrix is None or target.rgb else _scaler_matrix(matrix, frame)
    changes_matrix = new_matrix != old_matrix and not (source.rgb or source.grey or target.grey)
    if source == target and old_range == new_range and not changes_matrix:
        return frame
    if source.floating and source.grey and not source.alpha and not target.floating:
        return convert(_as_integers(frame), name, matrix, new_range)
    # FFmpeg's scaler would change the matrix in 8 bits or not at all, so the frame goes through 16-bit RGB.
    if changes_matrix:
        return convert(convert(frame, "gbrap16le" if target.alpha else "gbrp16le"), name, matrix, new_range)
    if source.grey and old_range == LIMITED_RANGE and new_range == FULL_RANGE:
        return convert(_as_colour(frame), name, matrix, new_range)
    if (source.grey or target.grey) and old_range == new_range:  # FFmpeg takes all grey to be full range.
        old_range = new_range = FULL_RANGE
    result = frame.reformat(
        format=name,
        src_colorspace=new_matrix,
        dst_colorspace=new_matrix,
        src_color_range=old_range,
        dst_color_range=new_range,
        interpolation=_EXACT_BICUBIC,
        threads=1,
    )
    if result is frame:
        return frame
    if source.floating and source.name.replace("f16", "f32") == name and _PLANAR.fullmatch(name):
        for half, full in zip(planes(frame), planes(result), strict=True):
            full[:] = half  # FFmpeg's scaler goes through 16-bit integers, which clips the light and bands the shadows.
    if new_range == old_range:
        result.color_range = frame.color_range
    if source.grey and not target.grey:  # Without a tag, the new format's default range would apply.
        result.color_range = FULL_RANGE if target.rgb else colour_range or source.effective_range(frame.color_range)
    if source.rgb == target.rgb:
        result.colorspace = frame.colorspace
    return result


def _as_colour(grey: av.VideoFrame) -> av.VideoFrame:
    """A grey frame as YUV. FFmpeg respects the range tag of YUV, but not that of grey."""
    return convert(grey, "yuva444p16le" if describe(grey.format.name).alpha else "yuv444p16le")


def _as_integers(grey: av.VideoFrame) -> av.VideoFrame:
    """Floating-point grey as 16-bit grey. FFmpeg's scaler would treat it as limited range, whatever its tag."""
    result = av.VideoFrame(grey.width, grey.height, "gray16le")
    shares = np.nan_to_num(planes(grey)[0].astype(np.float32)).clip(0, 1)
    planes(result)[0][:] = np.rint(shares * describe("gray16le").white)
    result.pts, result.duration = grey.pts, grey.duration
    return result


def _scaler_matrix(matrix: int, frame: av.VideoFrame) -> str:
    if matrix == UNSPECIFIED:
        matrix = usual_matrix((frame.width, frame.height))
    return _SCALER_MATRICES.get(matrix, "itu601")
