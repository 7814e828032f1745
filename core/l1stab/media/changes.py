"""How an output differs from its source. That decides which of the source's metadata and streams it may carry."""

from dataclasses import dataclass
from fractions import Fraction

from ..records.plan import SIZE_STEP_PX
from .read.source import Source


@dataclass(frozen=True)
class OutputChanges:
    """How the output differs from the source, besides being stabilized and encoded anew."""

    skipped: Fraction  # The seconds that are left out at the beginning.
    is_cut: bool  # Whether anything is left out at either end.
    is_resized: bool
    is_reshaped: bool  # Whether the picture is cropped to another shape.
    is_deinterlaced: bool
    rate: Fraction  # The output's frames a second.
    keeps_metadata: bool  # Whether it carries more than is needed to play the picture and the sound.

    @property
    def hides_part(self) -> bool:
        """Whether the user has cut something away, which a cover or a thumbnail could still show."""
        return self.is_cut or self.is_reshaped


def output_changes(source: Source, size: tuple[int, int], square_pixels: bool, keeps_metadata: bool) -> OutputChanges:
    """The changes in an output of this upright size. Without `square_pixels`, its pixels have the source's shape."""
    clip, duration = source.clip, source.decoder.duration
    skipped = source.first_time - source.decoder.zero if clip.start else Fraction(0)
    ends_early = clip.end is not None and not 0 < duration <= clip.end  # A duration of 0 is unknown.
    return OutputChanges(
        skipped=skipped,
        is_cut=bool(skipped) or ends_early,
        is_resized=size != source.video.upright_size,
        is_reshaped=_is_reshaped(source, size, square_pixels),
        is_deinterlaced=source.interlaced,
        rate=source.video.rate,
        keeps_metadata=keeps_metadata,
    )


def _is_reshaped(source: Source, size: tuple[int, int], square_pixels: bool) -> bool:
    (width, height), (old_width, old_height) = size, source.video.upright_size
    if not square_pixels and width >= 2 * old_width and height == old_height:
        return False  # This is a comparison, which shows all of the source beside the result.
    shape = Fraction(old_width, old_height) * (source.video.upright_aspect or 1 if square_pixels else 1)
    # Each side of an output is rounded to a step, which alone is no change of shape.
    return abs(width - shape * height) > SIZE_STEP_PX * max(shape, Fraction(1))
