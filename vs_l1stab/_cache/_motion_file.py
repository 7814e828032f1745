"""The analysis kept in a motion file, shared between evaluations of a script and between processes."""

import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, suppress
from pathlib import Path

import numpy as np
import vapoursynth as vs

import l1stab

from .. import _frames
from .._arguments import CacheName
from .._console import waiting, write_stderr
from .._frames import std
from . import _checks, _derived, _graph, _reuse, _store

# A motion file is a zip archive, so the name of its first entry lies at a fixed offset.
ZIP_SIGNATURE = b"PK\3\4"
FIRST_NAME_OFFSET_BYTES = 30
FIRST_NAME = b"to_previous.npy"

ClipAnalyzer = Callable[[vs.VideoNode], l1stab.Motion]


class MotionCache:
    """The cache of one call to the filter: a motion file, and the earlier analyses in the folder beside it.

    If the mask was drawn from regions, they are given too, since a change of those does not show in the filter graph.
    """

    def __init__(
        self, name: CacheName, clip: vs.VideoNode, mask: vs.VideoNode | None, quiet: bool, regions: object = None
    ) -> None:
        self._path = _store.motion_path(name, clip)
        if not self._path.parent.is_dir():
            raise self._unwritable()
        self._store = _store.beside(self._path)
        self._clip = _frames.with_mask(clip, mask)
        self._samples = _checks.sampled(self._clip)
        self._signature = self._store.key(_graph.signature(self._clip), self._samples, regions)
        # This entry names the motion that held all frames of such a clip, and the frame at which the clip starts in it.
        self._check = f"{self._signature}.checked"
        self._quiet = quiet
        # This is set when `motion` returns a motion that it has not compared with every frame.
        self.needs_guard = False

    def motion(self, analyze: ClipAnalyzer, *, will_guard: bool) -> l1stab.Motion:
        """The clip's motion. Only frames that no stored analysis holds are analysed, and the result is stored.

        Normally every frame is compared with the stored motion. That is skipped if the caller will render through
        `guard`, and a clip with the same signature has been compared before.
        """
        if self._is_some_other_file():
            write_stderr(
                f"l1stab: the analysis is not cached. {self._path} is some other file, and is left alone. "
                "Name another cache.\n"
            )
            return analyze(self._clip)
        motion = self._checked_before() if will_guard else None
        if motion is None:
            with self._locked():  # Another process may do the work meanwhile.
                motion = (self._checked_before() if will_guard else None) or self._compared_or_analysed(analyze)
        _derived.stores[motion] = self._store, self._quiet
        _store.tidy(self._store)
        return motion

    def times(self, read: Callable[[], np.ndarray]) -> np.ndarray:
        """The frames' times, which `read` gives only once for a signature. They are forgotten with the checks."""
        if self._is_some_other_file():
            return read()
        name = f"{self._signature}-times.checked"
        if (data := self._store.read(name)) is None:
            with self._locked():
                if (data := self._store.read(name)) is None:
                    self._store.save(name, data := read().tobytes())
        return np.frombuffer(data)

    def guard(self, motion: l1stab.Motion) -> vs.VideoNode:
        """The clip, which now fails on any frame that has changed in a way that the graph's signature does not show."""

        def discard(n: int) -> str:
            self._store.forget("*.checked")
            remedy = "Name a cache in a writable folder" if self._store.read(self._check) else "Reload"
            return f"l1stab: frame {n} has changed since {self._path} was made. {remedy}, and render all frames again."

        guarded = _checks.guarded(motion, self._clip, discard)
        return std(guarded).RemoveFrameProps(_frames.MASK_PROP)

    def _locked(self) -> AbstractContextManager[None]:
        with suppress(OSError):  # The core would make the folder private, and other users may share this one.
            self._store.path().mkdir(exist_ok=True)
        return self._store.locked("analysis", waiting(self._quiet, f"analysis of {self._path}"))

    def _checked_before(self) -> l1stab.Motion | None:
        name, _, start = (self._store.read(self._check) or b"").decode().partition(" ")
        for motion in _loaded([self._store.path(f"{name}.analysis"), self._path] if name else []):
            if _identity(motion) == name and _checks.has_same_shape(motion, self._clip):
                self.needs_guard = True
                return _reuse.part(motion, int(start), len(self._clip))
        return None

    def _note_checked(self, motion: l1stab.Motion, start: int) -> None:
        self._store.save(self._check, f"{_identity(motion)} {start}".encode())

    def _is_own(self, motion: l1stab.Motion) -> bool:
        """Whether the filter wrote this motion to the motion file, and so may replace it."""
        return os.path.exists(self._store.path(f"{_identity(motion)}.own"))

    def _compared_or_analysed(self, analyze: ClipAnalyzer) -> l1stab.Motion:
        stored = _loaded([self._path, *map(self._store.path, self._store.names("*.analysis"))])
        related = [motion for motion in stored if self._shares_a_sample(motion)]
        if not related:
            return self._stored(analyze(self._writable_clip()))
        fingerprints, times = _checks.read_all(self._clip, self._quiet)
        matches = [_reuse.FrameMatch(motion, fingerprints, times) for motion in related]
        for match in matches:
            if match.is_whole:
                self._note_checked(match.motion, match.start)
                return _reuse.part(match.motion, match.start, len(self._clip))
        # A motion that this filter did not make may have been measured in another way, so it is never mixed with ours.
        own = [match for match in matches if self._is_own(match.motion)]
        clip = self._writable_clip()
        if not own:
            return self._stored(analyze(clip))
        best = max(own, key=lambda match: match.reusable.sum())
        return self._stored(best.completed(lambda start, stop: analyze(clip[start:stop])))

    def _shares_a_sample(self, motion: l1stab.Motion) -> bool:
        if motion.fingerprints is None or not _checks.has_same_shape(motion, self._clip):
            return False
        return any((motion.fingerprints == fingerprint).all(axis=1).any() for fingerprint, _ in self._samples)

    def _writable_clip(self) -> vs.VideoNode:
        """The clip to analyse. Raises `ClipError` if the result could not be stored, so that no time is wasted."""
        if not os.access(self._path.parent, os.W_OK):
            raise self._unwritable()
        return self._clip

    def _stored(self, motion: l1stab.Motion) -> l1stab.Motion:
        """Put a new analysis in the motion file, and move the previous one to the folder beside it."""
        last = next(_loaded([self._path]), None)
        self._store.save(f"{_identity(motion)}.own", b"")
        if last and not self._is_own(last):
            write_stderr(
                f"l1stab: {self._path} was not made by this filter, and is of another clip or mask. It is left alone, "
                "and the clip is analysed anew. To use it as it is, pass l1stab.Motion.load(path) to solve.\n"
            )
            self._store.save(f"{_identity(motion)}.analysis", motion)
        elif not self._is_some_other_file():  # This is checked again, since the analysis may have taken hours.
            if last:
                self._store.save(f"{_identity(last)}.analysis", last)
            try:
                motion.save(self._path)
            except l1stab.L1StabError as error:  # A failure to save only costs time in the next evaluation.
                write_stderr(f"l1stab: the analysis is not cached. {error}\n")
        self._note_checked(motion, 0)
        return motion

    def _is_some_other_file(self) -> bool:
        """Whether the path holds something other than a motion file. A truncated motion file is still a motion file."""
        if not os.path.exists(self._path):
            return False
        if not self._path.is_file():
            raise self._unwritable()
        try:
            with open(self._path, "rb") as file:
                head = file.read(FIRST_NAME_OFFSET_BYTES + len(FIRST_NAME))
        except OSError:
            return os.path.exists(self._path)
        is_zip = ZIP_SIGNATURE.startswith(head[: len(ZIP_SIGNATURE)])
        has_our_first_entry = FIRST_NAME.startswith(head[FIRST_NAME_OFFSET_BYTES:])
        return not (is_zip and has_our_first_entry)

    def _unwritable(self) -> _frames.ClipError:
        return _frames.ClipError(f"l1stab: cannot write the cache {self._path}. Name a file in a writable folder.")


def _identity(motion: l1stab.Motion) -> str:
    """A key that identifies a motion. It uses only two fields, so it stays the same when a later format adds more."""
    return l1stab.Cache.key(motion.to_previous, motion.fingerprints)


def _loaded(paths: list[Path]) -> Iterator[l1stab.Motion]:
    """The motions in those of the files that can be read."""
    for path in paths:
        with suppress(l1stab.L1StabError):
            yield l1stab.Motion.load(path)
