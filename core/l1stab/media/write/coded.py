"""Encoding a video in parts, which are kept as files of packets, and joining those without encoding again.

Every part has an encoder of its own, set up exactly as the output's is. So each begins with a keyframe, and fits the
output's header. The files are scratch, and only the release that wrote one reads it.
"""

import heapq
import math
import struct
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import av

from ...errors import L1StabError, reason, warn
from ...system import atomic
from .. import files
from .containers import FIXED_RATE, create_container, muxer_for
from .encoding import codecs
from .encoding.encoder import TIMES_SHIFT, Encoder
from .encoding.hardware import family_of
from .sinks import FrameSink, VideoSpec
from .streams.video_stream import GAPLESS, add_video, without_exif

# A packet's head has its two times, its duration, whether it is a keyframe, its size and its checksum.
HEAD = struct.Struct("<qqq?II")
# These predict one frame from another, but begin afresh with a new encoder. Codecs with only keyframes also do.
JOINABLE = {codecs.X264, codecs.X264_RGB, codecs.X265, codecs.VP9, codecs.AV1, "ffv1", "png"}
# These estimate the size of handheld footage, which is seldom more than this.
LOSSY_BITS_PER_PIXEL = 0.6
INTRA_SHARE = 0.25  # A codec such as ProRes leaves this share of the raw size.
LOSSLESS_SHARE = 0.5


def can_be_joined(spec: VideoSpec, encoder: Encoder) -> bool:
    """Whether the output can be made of parts. Only a container that we write ourselves can."""
    if spec.encoding.ffmpeg is not None or files.is_pattern(spec.output) or muxer_for(spec.output) in GAPLESS:
        return False
    name = encoder.choice.encoder
    has_alpha_beside_packets = name == codecs.VP9 and encoder.choice.format.alpha
    is_joinable = name in JOINABLE or (av.Codec(name, "w").intra_only and not family_of(name))
    return is_joinable and not has_alpha_beside_packets


def likely_bytes(encoder: Encoder, frames: int) -> float:
    codec, bits = av.Codec(encoder.choice.encoder, "w"), LOSSY_BITS_PER_PIXEL
    if encoder.choice.lossless or not codec.lossy:
        bits = LOSSLESS_SHARE * encoder.choice.format.bits_per_pixel
    elif codec.intra_only:
        bits = INTRA_SHARE * encoder.choice.format.bits_per_pixel
    return frames * math.prod(encoder.encoded.size) * bits / 8


class _PartSink:
    def __init__(self, encoder: Encoder, file: BinaryIO) -> None:
        self.encoder, self._file = encoder, file

    def write(self, frame: av.VideoFrame | None) -> None:
        for encoded in self.encoder.encode(frame):
            packet = without_exif(encoded, self.encoder)
            times = packet.pts, packet.pts if packet.dts is None else packet.dts, packet.duration or 0
            self._file.write(HEAD.pack(*times, packet.is_keyframe, packet.size, zlib.crc32(memoryview(packet))))
            self._file.write(memoryview(packet))


@contextmanager
def open_part(spec: VideoSpec, path: Path, threads: int) -> Iterator[FrameSink]:
    """A sink for some of the output's frames. Their file appears if the block ends without an exception."""
    with atomic.writing(path) as unfinished, ExitStack() as stack:
        try:
            # The container is never written, but it decides how the encoder is set up.
            container = create_container(files.url(unfinished.with_name("unused")), spec.output, "", stack)
            _, encoder = add_video(container, spec.encoder_setup(), muxer_for(spec.output), threads)
            sink = _PartSink(encoder, file := stack.enter_context(open(unfinished, "wb")))
            yield sink
            sink.write(None)
            file.write(bytes(HEAD.size))
        except av.FFmpegError as error:
            raise L1StabError(f"Cannot write {spec.output}: {reason(error)}.", "other_codec") from None


def _records(path: Path) -> Iterator[tuple[int, int, int, bool, bytes]]:
    """A part's packets. It raises a ValueError or a `struct.error` where the file is damaged or cut short."""
    with open(path, "rb") as file:
        while (head := file.read(HEAD.size)) != bytes(HEAD.size):
            pts, dts, duration, is_keyframe, size, checksum = HEAD.unpack(head)
            if zlib.crc32(data := file.read(size)) != checksum:
                raise ValueError
            yield pts, dts, duration, is_keyframe, data
        if file.read(1):
            raise ValueError


def is_whole(path: Path) -> bool:
    """Whether a part is there and intact. After a power cut, a disk may not hold what it said that it had written."""
    with suppress(OSError, ValueError, struct.error):
        return sum(1 for _ in _records(path)) > 0
    return False


def joined_packets(paths: Sequence[Path], spec: VideoSpec, encoder: Encoder) -> Iterator[av.Packet]:
    """The parts' packets, with the decoding times that one encoder would have given them.

    Those are the presentation times in order, a few frames late. Each part's encoder had to invent its first few.
    """
    unused: list[int] = []  # This is a heap of the presentation times that have not served as decoding times yet.
    first, latest, counts_frames = None, -1, muxer_for(spec.output) in FIXED_RATE
    for path in paths:
        try:
            for pts, dts, duration, is_keyframe, data in _records(path):
                if counts_frames and pts <= latest:  # The part before has run over. Such a file has no B-frames.
                    warn(TIMES_SHIFT)
                    pts = dts = latest + 1
                first, latest = pts if first is None else first, max(latest, pts)
                heapq.heappush(unused, pts)
                packet = av.Packet(data)
                packet.pts, packet.dts = pts, dts if dts < first else heapq.heappop(unused)
                packet.duration, packet.is_keyframe, packet.time_base = duration, is_keyframe, encoder.time_base
                yield packet
        except (OSError, ValueError, struct.error):
            raise L1StabError(f"The part {path} was damaged after it was written. Check the disk.") from None
