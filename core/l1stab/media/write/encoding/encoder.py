"""Encoding the output's video.

`set_up_encoder` makes every decision and opens nothing, since a container's stream can be made only once the codec is
known. An `Encoder` is then opened from its result and that stream's codec context.
"""

import logging
from dataclasses import dataclass, replace
from fractions import Fraction

import av
from av.video.frame import PictureType

from ....errors import L1StabError, UsageError, reason, warn
from ....records.settings import Encoding
from ... import pixels
from ...read.rates import PROGRESSIVE
from ...read.source import Source
from ...video import CHROMA_NAMES, Video, pts_of
from . import codecs, hardware
from .colour import colour_notes, output_colour
from .options import options_for

# No encoder here can write these kinds of side data, which describe the source's bitstream or geometry.
NOT_CARRIED = {
    "DOVI_RPU_BUFFER": "Dolby Vision cannot be carried over; the output is its base layer",
    "DYNAMIC_HDR_PLUS": "HDR10+ scene metadata cannot be carried over; the output is plain HDR10",
    "DYNAMIC_HDR_VIVID": "HDR Vivid scene metadata cannot be carried over",
    "SPHERICAL": "360° video is stabilized as a flat picture, and its projection tag is left out",
    "STEREO3D": "stereo video is stabilized as one picture, and its layout tag is left out",
}
# These kinds of side data travel with each frame. Each has its name in messages, and the encoders that write it.
PER_FRAME = {
    "A53_CC": ("closed captions", {codecs.X264, codecs.X265, "mpeg2video"}),
    "ICC_PROFILE": ("ICC profile", {"png", "mjpeg", "tiff"}),
}
TIMES_SHIFT = "The output has a fixed frame rate and the source does not, so times shift. Use .mkv or .mp4."
X265_DELAY_FRAMES = 2  # x265 sets no decoding times in a clip of at most this many frames.

log = logging.getLogger(__name__)


def warped_video(source: Source, upright_size: tuple[int, int], square_pixels: bool, keep_turned: bool) -> Video:
    """The description of the frames that the warp produces.

    `keep_turned` means that the output can store a display matrix. Otherwise the frames are stored upright.
    """
    video = replace(source.video, chroma_lead=(0, 0))
    if square_pixels and video.sample_aspect:
        video = replace(video, sample_aspect=Fraction(1))
    if keep_turned:
        return replace(video, size=video.orientation.swap(upright_size))
    # Turning a format such as 4:2:2 on its side would swap its chroma steps, so it gets full chroma instead.
    lopsided = video.orientation.transpose and video.format.step[0] != video.format.step[1]
    return replace(
        video,
        size=upright_size,
        sample_aspect=video.upright_aspect,
        display_matrix=None,
        format=video.format.planar(full_chroma=lopsided),
    )


@dataclass(frozen=True)
class EncoderSetup:
    """All that is decided about the output's video before the encoder is opened."""

    source: Source
    encoding: Encoding  # What the user asked for.
    choice: codecs.CodecChoice
    warped: Video  # The frames that the warp is to produce.
    encoded: Video  # The frames that the codec is given.
    options: dict[str, str]  # FFmpeg's options for the codec.
    keeps_side_data: bool  # Whether the warped frames must keep the side data of the source's frames.
    notes: tuple[str, ...]  # Messages for the user on what is converted or left out.


def set_up_encoder(
    source: Source,
    warped: Video,
    muxer: str | None,
    usual: tuple[str, ...],
    encoding: Encoding,
    caller_embeds_profile: bool = False,
) -> EncoderSetup:
    """Choose the codec, pixel format, colour tags and options for the frames that `warped` describes.

    `muxer` is None for images. `usual` holds the encoders to choose from if the user names none.
    `caller_embeds_profile` means that the caller writes the ICC profile, so it is neither kept nor reported here.
    """
    stored = source.stored_format if warped.format == source.video.format else warped.format
    choice = codecs.choose(warped, stored, muxer, usual, encoding)
    encoded = replace(warped, format=choice.format, colour=output_colour(warped, choice))
    options = options_for(choice, warped, encoding)

    notes, keeps_side_data = _not_carried(source), False
    for kind, (what, writers) in PER_FRAME.items():
        if kind not in source.side_data or (kind == "ICC_PROFILE" and caller_embeds_profile):
            continue
        if choice.encoder in writers and warped.size == source.video.size:
            keeps_side_data = True
        else:
            obstacle = "at another size" if choice.encoder in writers else f"with {choice.encoder}"
            notes.append(f"its {what} cannot be written {obstacle}")
    if muxer is None:  # For a container, `add_video` reports the lost colour tags.
        notes += colour_notes(encoded, choice.encoder, None)
    notes += _conversion_notes(choice, stored, encoded.size, encoding)

    # The yuvj formats are the plain ones at full range, so the warp can write either without a conversion.
    has_same_planes = choice.format == choice.format.planar() and choice.format.same_samples(warped.format)
    if has_same_planes and encoded.colour == warped.colour:
        warped = replace(warped, format=choice.format)
    return EncoderSetup(source, encoding, choice, warped, encoded, options, keeps_side_data, tuple(notes))


class Encoder:
    """An open encoder, which takes frames of `warped` and gives packets of `encoded`.

    `context` is an unopened context of the chosen codec, and `time_base` is the unit of the packets' times.
    `allows_gaps` is False for a container that cannot skip a timestamp.
    """

    def __init__(
        self,
        setup: EncoderSetup,
        context: av.VideoCodecContext,
        time_base: Fraction,
        threads: int,
        allows_gaps: bool = True,
    ) -> None:
        _open(context, setup, time_base, threads)
        self.choice, self.warped, self.encoded = setup.choice, setup.warped, setup.encoded
        self.keeps_side_data, self.notes = setup.keeps_side_data, setup.notes
        self._context, self.time_base, self._allows_gaps = context, time_base, allows_gaps
        # These are the source's unit of time, and its time that becomes zero, both in the output's unit.
        self._tick, self._origin = self.warped.time_base / time_base, setup.source.origin / time_base
        self._durations: dict[int, int] = {}  # The durations of the frames in the codec, by their timestamps.
        self._last: int | None = None
        self._count = 0

    def finish_frame(self, frame: av.VideoFrame) -> av.VideoFrame:
        """Convert a warped frame to the codec's format, and give it its colour tags. This is thread-safe."""
        for tag, value in self.warped.colour.items():
            setattr(frame, tag, value)
        if not self.warped.format.rgb:
            frame.colorspace = self.warped.matrix
        colour = self.encoded.colour
        frame = pixels.convert(frame, self.encoded.format.name, self.encoded.matrix, colour["color_range"])
        for tag, value in colour.items():
            setattr(frame, tag, value)
        return frame

    def encode(self, frame: av.VideoFrame | None) -> list[av.Packet]:
        """Encode a frame, and return the packets that are ready, timed on the output's clock. None flushes."""
        if frame is not None:
            self._durations[self.retime(frame)] = max(round(frame.duration * self._tick), 1)
            self._count += 1
            frame.pict_type = PictureType.NONE  # The encoder picks the type, whatever the source's frame had.
        packets = self._context.encode(frame)
        lacks_decoding_times = frame is None and self._count <= X265_DELAY_FRAMES
        for packet in packets:
            if lacks_decoding_times:
                packet.dts = packet.pts
            if packet.pts is not None:
                packet.duration = self._durations.pop(packet.pts, packet.duration)
        return packets

    def retime(self, frame: av.VideoFrame) -> int:
        """Move the next frame to the output's clock, and return its new timestamp."""
        pts = round(pts_of(frame) * self._tick - self._origin)
        if self._last is not None:
            collides = pts <= self._last
            leaves_gap = pts > self._last + 1 and not self._allows_gaps
            if collides or leaves_gap:
                warn(TIMES_SHIFT)
                pts = self._last + 1
        frame.pts = self._last = pts
        frame.time_base = self.time_base
        return pts


def _open(context: av.VideoCodecContext, setup: EncoderSetup, time_base: Fraction, threads: int) -> None:
    """Configure and open a codec context. Raises if the codec refuses, or lacks an option that the user gave."""
    name, video = setup.choice.encoder, setup.encoded
    context.width, context.height = video.size
    context.pix_fmt = video.format.name
    context.time_base = time_base
    context.framerate = video.rate
    context.thread_type = "AUTO"
    context.thread_count = threads
    context.field_order = PROGRESSIVE
    if video.sample_aspect:
        context.sample_aspect_ratio = video.sample_aspect
    for tag, value in video.colour.items():
        setattr(context, tag, value)
    context.options = {**setup.options, "chroma_sample_location": CHROMA_NAMES[video.chroma_location]}
    log.info("encoding %dx%d %s with %s: %s", *video.size, video.format.name, name, context.options)
    user_options = {"crf": setup.encoding.crf, "preset": setup.encoding.preset}
    asked = ", ".join(f"{option} {value}" for option, value in user_options.items() if value is not None)
    try:
        context.open()
    except av.FFmpegError as error:
        hardware.check_device(name)
        raise L1StabError(
            f"{name} cannot encode {video.size[0]}x{video.size[1]} {video.format.name}"
            f"{asked and ' with ' + asked}: {reason(error)}.",
            "check_options",
            "other_codec",
        ) from None
    # Opening removes the options that the codec knows, so any that remain are unknown to it.
    for option in user_options.keys() & context.options.keys():
        raise UsageError(f"{name} has no {option} setting. Leave out --{option}, or choose another --codec.")


def _conversion_notes(
    choice: codecs.CodecChoice, stored: pixels.Format, size: tuple[int, int], encoding: Encoding
) -> list[str]:
    """A note if the output's pixel format differs from the source's. Raises if a lossless output would lose by it."""
    name, chosen = choice.encoder, choice.format
    if choice.is_for_players and chosen.step != (2, 2):
        return [
            f"{name} has no 4:2:0 at an odd size, and few players take the {chosen.name} that "
            "it writes; leave out --codec and --preset for a file that browsers play"
        ]
    if stored.same_samples(chosen):
        return []
    lost = " and ".join(stored.losses(chosen))
    lossless_output = "a series of EXR images" if stored.floating else "FFV1 in .mkv"
    if lost and encoding.lossless:
        raise UsageError(f"{name} would lose the {lost}. Write {lossless_output} instead.")
    if encoding.pix_fmt:
        return []
    if choice.is_for_players:
        return [_note_for_players(stored, chosen, lost)]
    condition = "" if stored.divides(size) else " at this size"
    note = f"{name} cannot hold {stored.name}{condition}, so the output is {chosen.name}"
    if lost:
        note += f" and loses {lost}; {lossless_output} keeps all"
    return [note]


def _note_for_players(stored: pixels.Format, chosen: pixels.Format, lost: str) -> str:
    note = f"{stored.name} becomes {chosen.name}, since phones and most players take only 4:2:0 from an MP4"
    return note + (f". That loses {lost}; --pix-fmt, or an .mkv file, keeps more" if lost else "")


def _not_carried(source: Source) -> list[str]:
    """Notes on what the picture loses with any encoder."""
    notes = {kind: note for kind, note in NOT_CARRIED.items() if kind in source.side_data}
    if source.has_second_eye:
        notes["STEREO3D"] = "only one eye of this spatial (MV-HEVC) video is kept, so the output is not stereo"
    if source.video.size != source.stored_size:
        sizes = (*source.video.size, *source.stored_size)
        notes["aperture"] = "the output is the {}x{} that it displays, without the rest of its {}x{}".format(*sizes)
    return list(notes.values())
