"""Writing a series of images."""

from pathlib import Path
from typing import cast

import av

from ...errors import UsageError, warn
from ...system import atomic
from ...types import PathLike
from .. import counters, files, stills
from ..read.source import Source
from .encoding.encoder import Encoder, warped_video
from .sinks import SinkConfig

_SIGNATURE_KEY = "Creator"  # It names the program that wrote a DPX file.


class ImageSink:
    """Numbered images, each with the number and the metadata of the image that it is made from, if any."""

    def __init__(self, config: SinkConfig) -> None:
        source, name = config.source, files.IMAGE_ENCODERS[config.output.suffix.lower()]
        if config.encoding.codec not in (None, name) or config.encoding.ffmpeg is not None:
            raise UsageError("The extension decides how images are encoded. Leave out --codec and --ffmpeg.")
        self._config = config
        self._count = 0
        self._originals = _originals(source)
        self._lost = _header_fields(source)
        self.encoder = Encoder(source, warped_video(source, config.size, keep_turned=False), (name,), config.encoding)
        context = cast(av.VideoCodecContext, av.CodecContext.create(name, "w"))
        self.encoder.open(context, source.video.time_base, config.threads)
        config.extras.leave_all("images")
        self.notes = self.encoder.notes + config.extras.notes
        self.notes += _alpha_notes(source, self.encoder, name)
        if self._originals and stills.holds_metadata(name) and stills.read(self._originals[0]).icc:
            self.encoder.keeps_side_data = False  # each image gets its own profile here, at any size
            self.notes = [note for note in self.notes if "ICC profile" not in note]

    def write(self, frame: av.VideoFrame | None) -> None:
        for packet in self.encoder.encode(frame):
            (self._config.folder / str(self._count)).write_bytes(self._with_metadata(bytes(packet)))
            self._count += 1

    def _with_metadata(self, image: bytes) -> bytes:
        has_original = self._count < len(self._originals)
        metadata = stills.read(self._originals[self._count]) if has_original else stills.Metadata()
        video = self.encoder.encoded
        is_grey = video.format.name.startswith(("gray", "ya", "mono"))
        image, lost = stills.embed(metadata, image, self.encoder.choice.encoder, video.size, is_grey)
        self._lost += [name for name in dict.fromkeys(lost) if name not in self._lost]
        return image

    def finish(self) -> None:
        self.write(None)

    def publish(self) -> None:
        source = self._config.source
        if self._lost:
            warn(f"{source.name}: left out of the new images: {', '.join(self._lost)}.")
        if len(self._originals) > 1 and counters.own_numbers(source.decoder.files) is None:
            warn(f"{source.name}: no one number in the images' names gives their order, so they are numbered from 1.")
        targets = image_targets(source, self._config.output, self._count)
        moves = [(self._config.folder / str(index), target) for index, target in enumerate(targets)]
        atomic.publish_series(moves[::-1])  # a series that lacks its first image does not look complete
        if older := sorted(set(files.matching(self._config.output)) - set(targets)):
            warn(f"{len(older)} older images, from {older[0]} on, are not part of this render. Remove any stale ones.")


def image_targets(source: Source, pattern: PathLike, count: int) -> list[Path]:
    """The files that the clip's first `count` frames become."""
    own = counters.own_numbers(source.decoder.files) if _is_series(source) else None
    numbers = own[_skipped(source) :][:count] if own else range(1, count + 1)
    return [files.numbered(pattern, number) for number in numbers]


def note_lost_metadata(source: Source, encoder: Encoder, notes: list[str]) -> None:
    """Add to a video's notes what it loses of the images that it is made from, going by the first."""
    originals = _originals(source)
    if originals and (lost := stills.read(originals[0]).contents() + _header_fields(source)):
        notes.append(f"left out, as a video has no place for each image's own: {', '.join(lost)}")
    notes += _alpha_notes(source, encoder, "video")


def _alpha_notes(source: Source, encoder: Encoder, output_format: str) -> list[str]:
    """The samples are never converted. TIFF can say which kind they are, and the other formats imply one."""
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
    """How many images of a series precede the clip's start."""
    return round(source.first_time * source.video.rate)


def _originals(source: Source) -> list[Path]:
    """The images that the clip's frames come from. A video has none."""
    if _is_series(source):
        return source.decoder.files[_skipped(source) :]
    return [source.name] if files.is_image(source.name) else []


def _header_fields(source: Source) -> list[str]:
    """The names of the first image's tags in a format such as DPX, of which only FFmpeg knows the header."""
    originals = _originals(source)
    if not originals or stills.holds_metadata(source.video.codec) or source.video.codec == "exr":
        return []
    with files.open_input(originals[0]) as container:
        fields = next(container.decode(video=0)).metadata
    return [key for key, value in fields.items() if value and key != _SIGNATURE_KEY]
