"""Making sure that the frames to be rendered are the ones that were analysed."""

from collections.abc import Generator, Iterator
from contextlib import closing

import av

from ..errors import L1StabError
from ..media.read.source import Source
from ..types import Array
from .reading import picture_of

REORDERED_FRAMES = 32  # A frame can be shown this long before the damaged one that it is predicted from.
# Damage heals at the next keyframe, or at the one after in an open GOP. With fields, each of those counts twice.
HEALING_KEYFRAMES = 5


class Mismatch(L1StabError):
    """The frames are not the ones that were analysed."""


def mismatch(source: Source, what: str) -> Mismatch:
    return Mismatch(
        f"The analysis does not match {source.title}: {what}. Analyse it again, with the same start and end."
    )


def check_size(source: Source, size: tuple[int, int]) -> None:
    if size != source.video.upright_size:
        raise mismatch(source, "it is for {}x{} and the clip is {}x{}".format(*size, *source.video.upright_size))


def counted(source: Source, frames: Iterator[av.VideoFrame], expected: int) -> Iterator[av.VideoFrame]:
    """The same frames. It raises if there are more or fewer than expected."""
    count = 0
    for count, frame in enumerate(frames, 1):
        if count > expected:
            raise mismatch(source, f"it has {expected} frames and the clip has more")
        yield frame
    if count < expected:
        raise mismatch(source, f"it has {expected} frames and the clip has {count}")


class PictureCheck:
    """Compares a source's frames with a motion's fingerprints, of which 0 is unknown and always passes.

    A decoder conceals damage differently on each reading, so frames may differ from there until the next keyframe. It
    does not notice all damage. So with `is_own`, which says that the motion was made from this very file, frames may
    differ anywhere as long as the file has not been touched.
    """

    def __init__(self, source: Source, fingerprints: Array | None, is_own: bool) -> None:
        self._source, self.fingerprints, self._is_own = source, fingerprints, is_own

    def checked(self, frames: Iterator[av.VideoFrame]) -> Iterator[av.VideoFrame]:
        """The same frames. It raises soon after the first that is another picture."""
        return (frame for frame, _ in self._compared(frames))

    def check_beginning(self) -> None:
        """Raise unless the source begins with the pictures that were analysed."""
        with closing(self._source.frames(1)) as frames, closing(self._compared(frames)) as compared:
            next((frame for frame, is_same in compared if is_same), None)

    def _compared(self, frames: Iterator[av.VideoFrame]) -> Generator[tuple[av.VideoFrame, bool]]:
        first_different, keyframes, decoder = None, 0, self._source.decoder
        for index, frame in enumerate(frames):
            is_same = self._is_same(frame, index)
            if not is_same:
                first_different = index if first_different is None else first_different
                keyframes += frame.key_frame
            elif decoder.is_damaged:
                first_different, keyframes = None, 0
            if first_different is not None:
                has_no_cause = not decoder.is_damaged and index > first_different + REORDERED_FRAMES
                if has_no_cause or keyframes > HEALING_KEYFRAMES:
                    self._refuse(first_different)
                    first_different, keyframes = None, 0
            yield frame, is_same and first_different is None
        if first_different is not None and not (first_different and decoder.is_damaged and self._source.is_unchanged):
            self._refuse(first_different)

    def _is_same(self, frame: av.VideoFrame, index: int) -> bool:
        if self.fingerprints is None or index >= len(self.fingerprints):
            return self.fingerprints is None
        return self.fingerprints[index, 0] in (0, picture_of(self._source, frame).fingerprint()[0])

    def _refuse(self, index: int) -> None:
        if not self._source.is_unchanged:
            raise Mismatch(f"{self._source.title} has changed since it was analysed. Begin again once it is final.")
        if not self._is_own:
            raise mismatch(self._source, f"frame {index} is a different picture")
