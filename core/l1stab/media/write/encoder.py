"""The output's pictures: what they will be, and the encoder that takes them."""

from dataclasses import replace
from fractions import Fraction
from typing import Any

import av

from ...errors import L1StabError, UsageError, reason, warn
from ...records.settings import Encoding
from .. import pixels
from ..files import IMAGE_ENCODERS
from ..read.source import Source
from ..video import CHROMA_NAMES, Video
from . import codecs

# Side data that describes the source's bitstream or geometry in ways that an encoder here cannot write again.
NOT_CARRIED = {
    "DOVI_RPU_BUFFER": "Dolby Vision cannot be carried over; the output is its base layer",
    "DYNAMIC_HDR_PLUS": "HDR10+ scene metadata cannot be carried over; the output is plain HDR10",
    "DYNAMIC_HDR_VIVID": "HDR Vivid scene metadata cannot be carried over",
    "SPHERICAL": "360° video is stabilized as a flat picture, and its projection tag is left out",
    "STEREO3D": "stereo video is stabilized as one picture, and its layout tag is left out",
}
# Side data that travels with each frame, and the encoders that write it.
PER_FRAME = {
    "A53_CC": ("closed captions", {codecs.X264, codecs.X265, "mpeg2video"}),
    "ICC_PROFILE": ("ICC profile", {"png", "mjpeg", "tiff"}),
}


def warped_video(source: Source, upright_size: tuple[int, int], keep_turned: bool) -> Video:
    """What the warp produces. Where the output cannot say how to turn its pictures, they are stored upright."""
    video = source.video
    if keep_turned:
        return replace(video, size=video.orientation.swap(upright_size))
    lopsided = video.orientation.transpose and video.format.step[0] != video.format.step[1]
    return replace(
        video,
        size=upright_size,
        sample_aspect=video.upright_aspect,
        display_matrix=None,
        format=video.format.planar(full_chroma=lopsided),
    )


class Encoder:
    """Takes frames of `warped`, and gives packets of `encoded`."""

    def __init__(self, source: Source, warped: Video, usual: tuple[str, ...], encoding: Encoding) -> None:
        stored = source.stored_format if warped.format == source.video.format else warped.format
        self.choice = choice = codecs.choose(warped, stored, usual, encoding)
        self.encoded = replace(warped, format=choice.format, colour=_colour(warped, choice))
        # yuvj formats are the plain ones at full range, so the warp can write either.
        same = choice.format == choice.format.planar() and choice.format.same_samples(warped.format)
        self.warped = replace(warped, format=choice.format) if same and self.encoded.colour == warped.colour else warped
        self._given = {"crf": encoding.crf, "preset": encoding.preset}
        self._durations: dict[int, int] = {}
        self._last: int | None = None
        self._count, self.has_timestamps = 0, True
        self._origin = source.origin
        self.context: Any = None

        self.notes = [note for kind, note in NOT_CARRIED.items() if kind in source.side_data]
        self.keeps_side_data = False
        for kind, (what, writers) in PER_FRAME.items():
            if kind in source.side_data and choice.encoder in writers and warped.size == source.video.size:
                self.keeps_side_data = True
            elif kind in source.side_data:
                self.notes.append(f"its {what} cannot be written with {choice.encoder}")
        if not stored.same_samples(choice.format):
            lost = stored.losses(choice.format)
            if lost and encoding.lossless:
                raise UsageError(
                    f"{choice.encoder} would lose the {' and '.join(lost)}. Write FFV1 to an .mkv file instead."
                )
            self.notes.append(
                f"{choice.encoder} cannot hold {stored.name} at this size, so the output is {choice.format.name}"
                + (f" and loses {' and '.join(lost)}; FFV1 in .mkv keeps all" if lost else "")
            )

    def open(self, context: Any, time_base: Fraction, threads: int, options: dict[str, str] | None = None) -> None:
        video, self.context, self._time_base = self.encoded, context, time_base
        context.width, context.height = video.size
        context.pix_fmt, context.time_base, context.framerate = video.format.name, time_base, video.rate
        context.thread_type, context.thread_count = "AUTO", threads
        context.field_order = 1  # progressive
        if video.sample_aspect:
            context.sample_aspect_ratio = video.sample_aspect
        for tag, value in video.colour.items():
            setattr(context, tag, value)
        siting = CHROMA_NAMES[video.chroma_location]
        context.options = self.choice.options | {"chroma_sample_location": siting} | (options or {})
        asked = ", ".join(f"{name} {value}" for name, value in self._given.items() if value is not None)
        try:
            context.open()
        except av.FFmpegError as error:
            raise L1StabError(
                f"{self.choice.encoder} cannot encode {video.size[0]}x{video.size[1]} {video.format.name}"
                f"{asked and ' with ' + asked}: {reason(error)}. Check the options, or choose another --codec."
            ) from None
        for name in self._given.keys() & context.options.keys():
            raise UsageError(
                f"{self.choice.encoder} has no {name} setting. Leave out --{name}, or choose another --codec."
            )

    def finish_frame(self, frame: Any) -> Any:
        """Convert a warped frame to the encoder's format and tag it. Thread-safe."""
        for tag, value in self.warped.colour.items():
            setattr(frame, tag, value)
        colour = self.encoded.colour
        frame = pixels.convert(frame, self.encoded.format.name, colour["colorspace"], colour["color_range"])
        for tag, value in colour.items():
            setattr(frame, tag, value)
        return frame

    def encode(self, frame: Any) -> list[Any]:
        """Packets that are ready, with times counted from the output's zero. None flushes."""
        if frame is not None:
            tick = self.warped.time_base / self._time_base
            pts = round(frame.pts * tick - self._origin / self._time_base)
            if self._last is not None and (pts <= self._last or (pts > self._last + 1 and not self.has_timestamps)):
                warn("The output has a fixed frame rate and the source does not, so times shift. Use .mkv or .mp4.")
                pts = self._last + 1
            self._last, self._durations[pts] = pts, max(round(frame.duration * tick), 1)
            self._count += 1
            frame.pts, frame.time_base, frame.pict_type = pts, self._time_base, 0  # 0: the encoder picks the type
        packets = self.context.encode(frame)
        for packet in packets:
            if frame is None and self._count <= 2:  # x265 leaves the decoding times of so short a clip unset
                packet.dts = packet.pts
            packet.duration = self._durations.pop(packet.pts, packet.duration)
        return packets


def _colour(video: Video, choice: codecs.Choice) -> dict[str, int]:
    """The output's tags: the source's, unless the encoder forces another colour model."""
    if choice.format.rgb:
        return video.colour | {"colorspace": pixels.RGB_MATRIX, "color_range": pixels.FULL_RANGE}
    if choice.encoder == "mjpeg":
        return video.colour | {"color_range": pixels.FULL_RANGE} | ({"colorspace": 5} if video.format.rgb else {})
    if video.format.rgb:
        matrix = 9 if video.colour["color_primaries"] == 9 else pixels.BT709
        return video.colour | {"colorspace": matrix, "color_range": pixels.LIMITED_RANGE}
    if (
        video.colour["colorspace"] == pixels.RGB_MATRIX and choice.encoder not in IMAGE_ENCODERS.values()
    ):  # grey images are tagged so
        return video.colour | {"colorspace": pixels.UNSPECIFIED}
    return video.colour
