"""The output's pictures: what they will be, and the encoder that takes them."""

import logging
from dataclasses import replace
from fractions import Fraction

import av
from av.video.frame import PictureType

from ....errors import L1StabError, UsageError, reason, warn
from ....records.settings import Encoding
from ... import pixels
from ...files import IMAGE_ENCODERS
from ...read.source import Source
from ...video import CHROMA_NAMES, Video, pts_of
from . import codecs, hardware
from .colour import lost_tags, output_colour
from .options import options_for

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
PROGRESSIVE = 1  # FFmpeg's field order
X265_DELAY = 2  # frames; x265 leaves the decoding times of a clip no longer than this unset

log = logging.getLogger(__name__)


def warped_video(source: Source, upright_size: tuple[int, int], keep_turned: bool) -> Video:
    """What the warp produces. Where the output cannot say how to turn its pictures, they are stored upright."""
    video = replace(source.video, chroma_lead=(0, 0))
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
        self.encoded = replace(warped, format=choice.format, colour=output_colour(warped, choice))
        # yuvj formats are the plain ones at full range, so the warp can write either.
        same = choice.format == choice.format.planar() and choice.format.same_samples(warped.format)
        needs_no_conversion = same and self.encoded.colour == warped.colour
        self.warped = replace(warped, format=choice.format) if needs_no_conversion else warped
        self._options = options_for(choice, warped, encoding)
        self._given = {"crf": encoding.crf, "preset": encoding.preset}
        self._durations: dict[int, int] = {}
        self._last: int | None = None
        self._count = 0
        self.has_timestamps = True
        self._origin = source.origin
        self.mean_rate = source.mean_rate

        self.notes = _not_carried(source)
        self.keeps_side_data = False
        self._settle_side_data(source)
        if choice.encoder in IMAGE_ENCODERS.values() and len(usual) == 1:
            self.note_lost_colour(None)
        if choice.is_for_players and choice.format.step != (2, 2):
            self.notes.append(
                f"{choice.encoder} has no 4:2:0 at an odd size, and few players take the {choice.format.name} that "
                "it writes; leave out --codec and --preset for a file that browsers play"
            )
        elif not stored.same_samples(choice.format):
            self._note_conversion(stored, encoding)

    def note_lost_colour(self, muxer: str | None) -> None:
        name = self.choice.encoder
        if lost := lost_tags(self.encoded, name, muxer):
            where = muxer or name
            self.notes.append(f"{where} has no tag for its {' and '.join(lost)}, so colours may look wrong; .mkv has")

    def _settle_side_data(self, source: Source) -> None:
        """Keep what travels with each frame where the encoder writes it, and note it where not."""
        name = self.choice.encoder
        for kind, (what, writers) in PER_FRAME.items():
            if kind not in source.side_data:
                continue
            if name in writers and self.warped.size == source.video.size:
                self.keeps_side_data = True
            else:
                self.notes.append(f"its {what} cannot be written with {name}")

    def _note_conversion(self, stored: pixels.Format, encoding: Encoding) -> None:
        name, chosen = self.choice.encoder, self.choice.format
        lost = " and ".join(stored.losses(chosen))
        keeper = "a series of EXR images" if stored.floating else "FFV1 in .mkv"
        if lost and encoding.lossless:
            raise UsageError(f"{name} would lose the {lost}. Write {keeper} instead.")
        if encoding.pix_fmt:
            return
        if self.choice.is_for_players:
            self.notes.append(_note_for_players(stored, chosen, lost))
            return
        condition = "" if stored.divides(self.encoded.size) else " at this size"
        note = f"{name} cannot hold {stored.name}{condition}, so the output is {chosen.name}"
        if lost:
            note += f" and loses {lost}; {keeper} keeps all"
        self.notes.append(note)

    def open(
        self, context: av.VideoCodecContext, time_base: Fraction, threads: int, options: dict[str, str] | None = None
    ) -> None:
        self.context = context
        self._time_base = time_base
        video = self.encoded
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
        siting = CHROMA_NAMES[video.chroma_location]
        context.options = {**self._options, "chroma_sample_location": siting, **(options or {})}
        log.info("encoding %dx%d %s with %s: %s", *video.size, video.format.name, self.choice.encoder, context.options)
        asked = ", ".join(f"{name} {value}" for name, value in self._given.items() if value is not None)
        try:
            context.open()
        except av.FFmpegError as error:
            hardware.check_device(self.choice.encoder)
            raise L1StabError(
                f"{self.choice.encoder} cannot encode {video.size[0]}x{video.size[1]} {video.format.name}"
                f"{asked and ' with ' + asked}: {reason(error)}. Check the options, or choose another --codec."
            ) from None
        # Opening takes away the options that the encoder knows.
        for name in self._given.keys() & context.options.keys():
            raise UsageError(
                f"{self.choice.encoder} has no {name} setting. Leave out --{name}, or choose another --codec."
            )

    def finish_frame(self, frame: av.VideoFrame) -> av.VideoFrame:
        """Convert a warped frame to the encoder's format and tag it. Thread-safe."""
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
        """Packets that are ready, with times counted from the output's zero. None flushes."""
        if frame is not None:
            self._retime(frame)
            self._count += 1
            frame.pict_type = PictureType.NONE  # the encoder picks the type
        packets = self.context.encode(frame)
        lacks_decoding_times = frame is None and self._count <= X265_DELAY
        for packet in packets:
            if lacks_decoding_times:
                packet.dts = packet.pts
            if packet.pts is not None:
                packet.duration = self._durations.pop(packet.pts, packet.duration)
        return packets

    def _retime(self, frame: av.VideoFrame) -> None:
        """Move a frame to the output's clock, and remember its duration for its packet."""
        tick = self.warped.time_base / self._time_base
        pts = round(pts_of(frame) * tick - self._origin / self._time_base)
        if self._last is not None:
            collides = pts <= self._last
            leaves_gap = pts > self._last + 1 and not self.has_timestamps
            if collides or leaves_gap:
                warn("The output has a fixed frame rate and the source does not, so times shift. Use .mkv or .mp4.")
                pts = self._last + 1
        self._durations[pts] = max(round(frame.duration * tick), 1)
        frame.pts = self._last = pts
        frame.time_base = self._time_base


def _note_for_players(stored: pixels.Format, chosen: pixels.Format, lost: str) -> str:
    note = f"{stored.name} becomes {chosen.name}, since phones and most players take only 4:2:0 from an MP4"
    return note + (f". That loses {lost}; --pix-fmt, or an .mkv file, keeps more" if lost else "")


def _not_carried(source: Source) -> list[str]:
    """What is lost of the picture with any encoder."""
    notes = {kind: note for kind, note in NOT_CARRIED.items() if kind in source.side_data}
    if source.has_second_eye:
        notes["STEREO3D"] = "only one eye of this spatial (MV-HEVC) video is kept, so the output is not stereo"
    if source.video.size != source.stored_size:
        sizes = (*source.video.size, *source.stored_size)
        notes["aperture"] = "the output is the {}x{} that it displays, without the rest of its {}x{}".format(*sizes)
    return list(notes.values())
