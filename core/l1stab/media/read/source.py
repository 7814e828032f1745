"""A clip as the analysis and the render both read it: progressive, planar frames of one size, with no margins."""

import copy
import math
import struct
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from itertools import chain, groupby, islice
from pathlib import Path

import av
from av.container import InputContainer

from ...errors import L1StabError, warn
from ...records.settings import IMAGES_FPS, Clip
from ...types import Array, PathLike
from .. import pixels
from ..files import image_files, listed, states
from ..video import Video, filter_graph, filtered, pts_of, side_data
from . import aperture, rates, sizes
from .decoders import FileDecoder
from .headers import MIN_SIDE_PX, check_size
from .images import ImageDecoder

CLIP_EDGE_SECONDS = 5e-4  # A frame this little before a clip's start or end counts as being at it.
MAX_INTERLACED_FPS = 45  # An interlaced stream that states a higher rate is stating its field rate.
VIEW_ID = {"VIEW_ID", "UNKNOWN_29"}  # This side data says which eye a frame is for. PyAV 18 has no name for it.
# Side data that begins with these numbers says only that the picture is neither stereo nor spherical.
PLAIN_PICTURE_TYPES = {"STEREO3D": 0, "SPHERICAL": 4}  # These are FFmpeg's AV_STEREO3D_2D and AV_SPHERICAL_RECTILINEAR.

Decoder = FileDecoder | ImageDecoder


class Source:
    """An open clip. Opening it decodes the first frames, so that a file that cannot be read fails at once."""

    def __init__(self, clip: Clip | PathLike | Sequence[PathLike], decoder: Decoder | None = None) -> None:
        """Open a clip. Pass the `decoder` of another source of the same file, if there is one, to reuse it."""
        self.clip = clip = clip if isinstance(clip, Clip) else Clip(clip)
        self.decoder = decoder or _decoder_for(clip)
        self.name = self.decoder.name  # Of several chapters, this is the first, and `title` names them all.
        self.title = self.decoder.title if isinstance(self.decoder, FileDecoder) else f"{self.name}"
        with closing(self._decoded(1)) as frames:
            first = list(islice(self._within_clip(frames), 2))
        if not first or self.decoder.video is None:
            if clip.start:
                raise L1StabError(f"{self.title} has no frames from {clip.start:g} s. Give an earlier start.")
            raise L1StabError(f"No frame of {self.name} can be decoded. Check that it plays.")
        check_size(first[0].width, first[0].height, self.name)

        self.side_data = _significant_side_data(first[0])
        self._is_flagged_interlaced = any(frame.interlaced_frame for frame in first)
        # This is the earlier field, where the file's flags are missing or are not to be believed.
        self.unflagged_field = None
        if clip.deinterlace and not clip.top_field:
            self.unflagged_field = clip.fields or (None if self._is_flagged_interlaced else self._seen_field())
        # A capture at the field rate holds each frame twice, so its fields cannot be shown in their order.
        are_fields_in_order = self._is_flagged_interlaced or self.decoder.rate <= MAX_INTERLACED_FPS
        is_separated = self.unflagged_field or (self._is_flagged_interlaced and clip.deinterlace and not clip.top_field)
        self.interlaced = bool(is_separated) and are_fields_in_order  # Whether each field becomes a frame.
        self.stored_format = pixels.describe(first[0].format.name)
        self.first_time = pts_of(first[0]) * self.decoder.time_base
        self._shapes = self._all_shapes((first[0].width, first[0].height), self.decoder.video.sample_aspect)
        size = max(self._shapes, key=math.prod)
        check_size(*size, self.name)
        video = replace(
            self.decoder.video, size=size, sample_aspect=self._shapes[size], format=self.stored_format.planar()
        )
        # Grey with alpha is warped as YUV, which has another default range, so the range is stated.
        if self.stored_format.grey and not video.format.grey:
            colour_range = self.stored_format.effective_range(video.colour["color_range"])
            video = replace(video, colour=video.colour | {"color_range": colour_range})
        self.video = _at_field_rate(video) if self.interlaced else video
        self.stored_size = size
        self._margins = self.decoder.margins if self.clip.aperture and isinstance(self.decoder, FileDecoder) else None
        if self._margins and min(self._margins.inside(size)) < MIN_SIDE_PX:  # Players ignore such margins too.
            self._margins = None
        if self._margins:
            self.video = aperture.shown_video(self.video, self._margins)

    def _seen_field(self) -> str | None:
        is_plain_video = self.decoder.video and not self.decoder.video.display_matrix  # No tape is on its side.
        return self.decoder.first_field() if is_plain_video and isinstance(self.decoder, FileDecoder) else None

    def _all_shapes(self, size: sizes.Size, pixel_shape: Fraction) -> sizes.Shapes:
        """The sizes that are found in the clip, given its first frame's."""
        if not isinstance(self.decoder, FileDecoder):
            return {size: pixel_shape}
        end = (self.clip.end or math.inf) - CLIP_EDGE_SECONDS
        return {size: pixel_shape} | self.decoder.other_shapes(size, self.start_seconds, end)

    @property
    def has_fields(self) -> bool:
        """Whether the file is interlaced, however the clip is to be read."""
        return bool(self._is_flagged_interlaced or self.unflagged_field or self._seen_field())

    @property
    def rebuilds_frames(self) -> bool:
        """Whether all frames are deinterlaced. That looks at their neighbours, so a trim changes those at the ends."""
        return bool(self.interlaced or self.clip.top_field or self.unflagged_field)

    @property
    def is_unchanged(self) -> bool:
        """Whether the source's files are as they were when it was opened."""
        return states(self.decoder.files) == self.decoder.states

    def open(self) -> InputContainer:
        """A video's container, opened anew for its other streams. Its packets run through all the chapters."""
        assert isinstance(self.decoder, FileDecoder)
        return self.decoder.open()

    @property
    def chapters(self) -> list[Path]:
        """The files of a recording that has several. It is empty for one video, and for images."""
        return self.decoder.files if isinstance(self.decoder, FileDecoder) and len(self.decoder.files) > 1 else []

    def part(self, start: float | None, end: float | None) -> "Source":
        """The same source, whose `frames` are only those between two times. The file is not opened again.

        They are the pictures that this source gives. One that was opened anew could deinterlace them in another way.
        """
        part = copy.copy(self)
        part.clip = replace(self.clip, start=start, end=end)
        return part

    @property
    def start_seconds(self) -> float:
        """The time of the clip's first frame, in seconds from the beginning of the file."""
        return float(self.first_time - self.decoder.zero)

    @property
    def expected_frames(self) -> int:
        """The number of frames, as estimated from the header. It is meant for showing progress."""
        end = min(self.clip.end or self.decoder.duration, self.decoder.duration)
        return max(round((end - self.start_seconds) * self.video.rate), 0)

    @property
    def has_second_eye(self) -> bool:
        """Whether this is stereo MV-HEVC, of which only the base view is decoded.

        HEVC also uses a second layer for alpha, so a video with alpha does not count.
        """
        is_layered = isinstance(self.decoder, FileDecoder) and self.decoder.is_layered
        has_views = is_layered or bool(VIEW_ID & self.side_data)
        return self.video.codec == "hevc" and has_views and not self.stored_format.alpha

    @cached_property
    def mean_rate(self) -> Fraction:
        """The fixed frame rate at which the clip would keep its duration. This may read the whole file."""
        nominal = self.video.rate
        if self.interlaced or not isinstance(self.decoder, FileDecoder):
            return nominal
        mean = self.decoder.mean_rate(self.clip.start or -math.inf, self.clip.end or math.inf) or nominal
        seconds = float(self.expected_frames / nominal)
        is_as_good = seconds > 0 and rates.drift_frames(nominal, mean, seconds) < rates.ROUND_RATE_DRIFT_FRAMES
        return nominal if is_as_good else mean

    @property
    def origin(self) -> Fraction:
        """The time on the source's clock, in seconds, that becomes zero in the output."""
        if self.clip.start:
            return self.first_time
        return self.decoder.zero if self.decoder.is_broadcast else Fraction(0)

    def seconds(self, frame: av.VideoFrame) -> float:
        """A frame's time in seconds from the beginning of the file."""
        return _seconds(pts_of(frame), self.video.time_base, self.decoder.zero)

    def luma(self, frame: av.VideoFrame) -> Array:
        """A frame's luma plane, turned upright. For RGB this is the green plane."""
        return self.video.orientation.upright(pixels.first_plane(frame))

    def frames(self, threads: int) -> Generator[av.VideoFrame]:
        """The clip's frames, as `video` describes them."""
        with closing(self._decoded(threads)) as decoded:
            progressive = self._progressive(self._within_clip(decoded), threads)
            planar = self._of_one_size(pixels.convert(frame, self.video.format.name) for frame in progressive)
            yield from aperture.cropped(planar, self._margins, self.video) if self._margins else planar

    def frame_times(self, threads: int) -> list[float]:
        """Every frame's time in seconds. The frames are decoded only if the container does not list their times."""
        return self.listed_times() or [self.seconds(frame) for frame in self.frames(threads)]

    def listed_times(self) -> list[float] | None:
        """Every frame's time in seconds, found without decoding, or None if the container does not list them."""
        listed = None if self.interlaced else self.decoder.listed_times()
        if listed is None:
            return None
        times = (pts * self.video.time_base - self.decoder.zero for pts in listed)
        first = self.first_time - self.decoder.zero
        end = (self.clip.end or math.inf) - CLIP_EDGE_SECONDS
        return [float(time) for time in times if first <= time < end]

    def _decoded(self, threads: int) -> Generator[av.VideoFrame]:
        return self.decoder.frames(self.clip.start or 0.0, threads)

    def _within_clip(self, frames: Iterator[av.VideoFrame]) -> Iterator[av.VideoFrame]:
        """The frames between the clip's start and end."""
        for frame in frames:
            time = _seconds(pts_of(frame), self.decoder.time_base, self.decoder.zero) + CLIP_EDGE_SECONDS
            if self.clip.end is not None and time >= self.clip.end:
                return
            if self.clip.start and time < self.clip.start:
                continue
            self._end_with_clip(frame, time - CLIP_EDGE_SECONDS)
            yield frame

    def _of_one_size(self, frames: Iterator[av.VideoFrame]) -> Iterator[av.VideoFrame]:
        is_told = False
        for frame in frames:
            size = frame.width, frame.height
            if size != self.stored_size and isinstance(self.decoder, ImageDecoder):  # That is a stray image.
                name, sides = self.decoder.files[pts_of(frame) // (1 + self.interlaced)], (*size, *self.stored_size)
                cause = "{} is {}x{}, and the images before it are {}x{}.".format(name, *sides)
                raise L1StabError(cause, "one_size", "in_parts")
            if not is_told and (size != self.stored_size or len(self._shapes) > 1):
                is_told = True
                warn("{} changes size, so all of it is scaled to {}x{}.".format(self.name, *self.stored_size))
            pixel_shape = self._shapes.get(size, self.video.sample_aspect)
            yield frame if size == self.stored_size else sizes.fitted(frame, pixel_shape, self.stored_size, self.video)

    def _end_with_clip(self, frame: av.VideoFrame, time: float) -> None:
        """Shorten a frame that would stay on screen long after the clip's end. `time` is the frame's, in seconds."""
        remaining = min(self.clip.end or math.inf, self.decoder.shown_until) - time
        overhang = frame.duration * float(self.decoder.time_base) - remaining
        if remaining > 0 and overhang > 1 / float(self.decoder.rate):
            frame.duration = max(round(remaining / self.decoder.time_base), 1)

    def _progressive(self, frames: Iterator[av.VideoFrame], threads: int) -> Iterator[av.VideoFrame]:
        """The frames, deinterlaced where necessary, since warping two woven fields would mix two moments.

        A clip that is interlaced from its start gets one frame for each field. One that becomes interlaced only later
        keeps its frame rate.
        """
        if self.clip.top_field:
            yield from self._deinterlace(frames, threads)
            return
        for frame in frames:
            if self.rebuilds_frames or (self.clip.deinterlace and frame.interlaced_frame):
                self._tell_of_fields()
                yield from self._deinterlace(chain([frame], frames), threads)
                return
            yield frame

    def _tell_of_fields(self) -> None:
        rate = f" to {float(self.video.rate):.4g} frames a second" if self.interlaced else ""
        if self.unflagged_field and not self.clip.fields:
            seen = f"is interlaced with the {self.unflagged_field} field first, although it does not say so"
            warn(f"{self.name} {seen}, so it is deinterlaced{rate}.", "keep_fields", "other_field")
        elif not self.clip.fields:
            warn(f"{self.name} is interlaced, so it is deinterlaced{rate}.", "keep_fields")

    def _deinterlace(self, frames: Iterator[av.VideoFrame], threads: int) -> Iterator[av.VideoFrame]:
        mode = "send_field" if self.interlaced else "send_frame"
        first_field = "top" if self.clip.top_field else self.unflagged_field
        options = f"mode={mode}:" + (f"deint=all:parity={first_field[0]}ff" if first_field else "deint=interlaced")
        duration = max(round(1 / (self.video.rate * self.video.time_base)), 1)
        last = None
        for size, run in groupby(frames, key=lambda frame: (frame.width, frame.height)):
            graph = filter_graph("bwdif", options, size, self.video.format.name, self.decoder.time_base, threads)
            for field in filtered(graph, (pixels.convert(frame, self.video.format.name) for frame in run)):
                pts = pts_of(field) if self.interlaced else pts_of(field) // 2  # The filter halves the time base.
                field.pts = last = pts if last is None else max(pts, last + 1)
                field.time_base = self.video.time_base
                field.duration = duration
                yield field


def _seconds(pts: int, time_base: Fraction, zero: Fraction) -> float:
    """The value of `float(pts * time_base - zero)`. Fractions are too slow to make for every frame."""
    (tick, ticks_divisor), (start, start_divisor) = time_base.as_integer_ratio(), zero.as_integer_ratio()
    return (pts * tick * start_divisor - start * ticks_divisor) / (ticks_divisor * start_divisor)


def _decoder_for(clip: Clip) -> Decoder:
    images = image_files(clip.path)
    return ImageDecoder(images, clip.fps or IMAGES_FPS) if images else FileDecoder(listed(clip.path))


def _significant_side_data(frame: av.VideoFrame) -> set[str]:
    """The names of a frame's side data, except for entries that only describe a plain picture."""
    extra = side_data(frame)
    for kind, plain in PLAIN_PICTURE_TYPES.items():
        if kind in extra and struct.unpack_from("i", extra[kind]) == (plain,):
            del extra[kind]
    return set(extra)


def _at_field_rate(video: Video) -> Video:
    """The description of the video once each field has become a frame."""
    rate = video.rate if video.rate > MAX_INTERLACED_FPS else 2 * video.rate
    return replace(video, time_base=video.time_base / 2, rate=rate)
