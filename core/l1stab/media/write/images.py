"""Writing a series of images."""

from collections.abc import Sequence
from pathlib import Path
from typing import cast

import av

from ...errors import UsageError, warn
from ...system import atomic
from .. import counters, files, stills
from ..read.source import Source
from .encoding.encoder import Encoder, set_up_encoder, warped_video
from .sinks import SinkConfig
from .streams.extras import notes_for_images

_SIGNATURE_KEY = "Creator"  # This field names the program that wrote a DPX file.


class ImageSink:
    """Writes numbered images. If the source is images too, each keeps its original's number and metadata."""

    def __init__(self, config: SinkConfig) -> None:
        source, name = config.source, files.IMAGE_ENCODERS[config.output.suffix.lower()]
        if config.encoding.codec not in (None, name) or config.encoding.ffmpeg is not None:
            raise UsageError("The extension decides how images are encoded. Leave out --codec and --ffmpeg.")
        self._config = config
        self._count = 0
        self._originals = _originals(source)
        self._changes = config.changes
        self._lost = _header_fields(source) if self._changes.keeps_metadata else []
        # The encoder could keep a profile only at the source's size, whereas `stills.embed` keeps it at any size.
        embeds_profile = bool(self._originals and stills.holds_metadata(name) and stills.read(self._originals[0]).icc)
        warped = warped_video(source, config.size, config.square_pixels, keep_turned=False)
        setup = set_up_encoder(source, warped, None, (name,), config.encoding, caller_embeds_profile=embeds_profile)
        context = cast(av.VideoCodecContext, av.CodecContext.create(name, "w"))
        self.encoder = Encoder(setup, context, source.video.time_base, config.threads)
        self.notes = [
            *self.encoder.notes,
            *notes_for_images(source, config.original, self._changes),
            *_alpha_notes(source, self.encoder, name),
        ]

    def write(self, frame: av.VideoFrame | None) -> None:
        for packet in self.encoder.encode(frame):
            (self._config.folder / str(self._count)).write_bytes(self._with_metadata(bytes(packet)))
            self._count += 1

    def _with_metadata(self, image: bytes) -> bytes:
        has_original = self._count < len(self._originals)
        metadata = stills.read(self._originals[self._count]) if has_original else stills.ImageMetadata()
        if not self._changes.keeps_metadata:
            metadata = stills.for_display(metadata)
        video = self.encoder.encoded
        is_grey = video.format.name.startswith(("gray", "ya", "mono"))
        image, lost = stills.embed(metadata, image, self.encoder.choice.encoder, video.size, is_grey)
        # Viewers make new thumbnails, so the loss of the old ones is news only if they showed something else.
        if self._changes.hides_part and metadata.has_thumbnail:
            lost.append("thumbnails, which could show what was cut away")
        self._lost += [name for name in dict.fromkeys(lost) if name not in self._lost]
        return image

    def finish(self) -> None:
        self.write(None)

    def publish(self) -> None:
        source = self._config.source
        if self._lost:
            warn(f"{source.name}: left out of the new images: {', '.join(self._lost)}.")
        if len(self._originals) > 1 and counters.frame_numbers(source.decoder.files) is None:
            warn(f"{source.name}: no one number in the images' names gives their order, so they are numbered from 1.")
        targets = [files.numbered(self._config.output, number) for number in image_numbers(source, self._count)]
        moves = [(self._config.folder / str(index), target) for index, target in enumerate(targets)]
        # The first image is published last, so that an interrupted series does not look complete.
        atomic.publish_series(moves[::-1], self._config.overwrite)
        if older := sorted(set(files.matching(self._config.output)) - set(targets)):
            warn(f"{len(older)} older images, from {older[0]} on, are not part of this render. Remove any stale ones.")


def image_numbers(source: Source, count: int) -> Sequence[int]:
    """The numbers of the images that the clip's first `count` frames are written to."""
    own = counters.frame_numbers(source.decoder.files) if _is_series(source) else None
    return own[_skipped(source) :][:count] if own else range(1, count + 1)


def notes_for_video(config: SinkConfig, encoder: Encoder) -> list[str]:
    """Notes on what a video loses of the images that it is made from. Only the first image is examined."""
    source = config.source
    originals, notes = _originals(source), []
    if originals:
        first = stills.read(originals[0])
        lost = first.contents() + _header_fields(source) if config.encoding.metadata else first.lost
        if lost:
            notes.append(f"left out, as a video has no place for each image's own: {', '.join(lost)}")
    return notes + _alpha_notes(source, encoder, "video")


def _alpha_notes(source: Source, encoder: Encoder, output_format: str) -> list[str]:
    """A note if readers of the output will mistake premultiplied alpha for straight alpha, or the reverse.

    The samples are never converted. TIFF can state which kind it has, EXR implies premultiplied, and every other format
    implies straight.
    """
    originals = _originals(source)
    if not originals or not encoder.encoded.format.alpha or output_format == "tiff":
        return []
    is_premultiplied = stills.read(originals[0]).is_premultiplied
    if is_premultiplied == (output_format == "exr"):
        return []
    own, assumed = ("premultiplied", "straight") if is_premultiplied else ("straight", "premultiplied")
    return [f"its alpha stays {own}, but programs take that of {output_format} for {assumed}; tell them, or write TIFF"]


def _is_series(source: Source) -> bool:
    return source.decoder.stream_index is None


def _skipped(source: Source) -> int:
    """The number of images in a series that precede the clip's start."""
    return round(source.first_time * source.video.rate)


def _originals(source: Source) -> list[Path]:
    """The image files that the clip's frames come from. The list is empty for a video."""
    if _is_series(source):
        return source.decoder.files[_skipped(source) :]
    return [source.name] if files.is_image(source.name) else []


def _header_fields(source: Source) -> list[str]:
    """The names of the first image's tags, for a format such as DPX whose header only FFmpeg parses."""
    originals = _originals(source)
    if not originals or stills.holds_metadata(source.video.codec) or source.video.codec == "exr":
        return []
    with files.open_input(originals[0]) as container:
        fields = next(container.decode(video=0)).metadata
    return [key for key, value in fields.items() if value and key != _SIGNATURE_KEY]
