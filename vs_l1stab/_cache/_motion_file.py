"""The analysis kept in a motion file, shared between evaluations of a script and between processes."""

import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import vapoursynth as vs

import l1stab

from .. import _frames
from .._arguments import CacheName
from .._console import write_stderr
from .._frames import std
from . import _checks, _derived, _graph, _places, _reuse, _store

# A motion file is a zip archive, so the name of its first entry lies at a fixed offset.
ZIP_SIGNATURE = b"PK\3\4"
FIRST_NAME_OFFSET_BYTES = 30
FIRST_NAME = b"to_previous.npy"

ClipAnalyzer = Callable[[vs.VideoNode], l1stab.Motion]


class MotionCache:
    """The cache of one call to the filter: a motion file, and the earlier analyses in the folder beside it."""

    def __init__(self, name: CacheName, clip: vs.VideoNode, mask: vs.VideoNode | None, quiet: bool) -> None:
        if name is True:
            self._path = _places.automatic(clip)
        elif isinstance(name, str | os.PathLike) and Path(name).name:
            self._path = Path(os.path.realpath(name))
        else:
            raise _frames.ClipError(f"l1stab: cache is {name!r}. Give a file's path, True or False.")
        self._clip = _frames.with_mask(clip, mask)
        self._samples = _checks.sampled(self._clip)
        self._signature = _store.key(_graph.signature(self._clip), self._samples)
        self._quiet = quiet
        self._store = _store.CacheStore(self._path, quiet)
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
            with self._store.locked("analysis"):  # Another process may do the work meanwhile.
                motion = (self._checked_before() if will_guard else None) or self._compared_or_analysed(analyze)
        _derived.stores[motion] = self._store
        return motion

    def guard(self, motion: l1stab.Motion) -> vs.VideoNode:
        """The clip, which now fails on any frame that has changed in a way that the graph's signature does not show."""

        def discard(n: int) -> str:
            self._store.forget_checks()
            remedy = "Name a cache in a writable folder" if self._store.checked(self._signature) else "Reload"
            return f"l1stab: frame {n} has changed since {self._path} was made. {remedy}, and render all frames again."

        guarded = _checks.guarded(motion, self._clip, discard)
        return std(guarded).RemoveFrameProps(_frames.MASK_PROP)

    def _checked_before(self) -> l1stab.Motion | None:
        name, start = self._store.checked(self._signature) or ("", 0)
        for motion in _loaded([self._store.motion_path(name), self._path] if name else []):
            if _store.identity(motion) == name and _checks.has_same_shape(motion, self._clip):
                self.needs_guard = True
                return _reuse.part(motion, start, len(self._clip))
        return None

    def _compared_or_analysed(self, analyze: ClipAnalyzer) -> l1stab.Motion:
        stored = _loaded([self._path, *self._store.earlier_motions()])
        related = [motion for motion in stored if self._shares_a_sample(motion)]
        if not related:
            return self._stored(analyze(self._writable_clip()))
        fingerprints, times = _checks.read_all(self._clip, self._quiet)
        matches = [_reuse.FrameMatch(motion, fingerprints, times) for motion in related]
        for match in matches:
            if match.is_whole:
                self._store.note_checked(self._signature, match.motion, match.start)
                return _reuse.part(match.motion, match.start, len(self._clip))
        # A motion that this filter did not make may have been measured in another way, so it is never mixed with ours.
        own = [match for match in matches if self._store.is_own(match.motion)]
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
        folder = self._path.parent
        if not (folder.is_dir() and os.access(folder, os.W_OK)):
            raise self._unwritable()
        return self._clip

    def _stored(self, motion: l1stab.Motion) -> l1stab.Motion:
        """Put a new analysis in the motion file, and move the previous one to the folder beside it."""
        last = next(_loaded([self._path]), None)
        self._store.note_own(motion)
        if last and not self._store.is_own(last):
            write_stderr(
                f"l1stab: {self._path} was not made by this filter, and is of another clip or mask. It is left alone, "
                "and the clip is analysed anew. To use it as it is, pass l1stab.Motion.load(path) to solve.\n"
            )
            self._store.keep_motion(motion)
        elif not self._is_some_other_file():  # This is checked again, since the analysis may have taken hours.
            if last:
                self._store.keep_motion(last)
            try:
                motion.save(self._path)
            except l1stab.L1StabError as error:  # A failure to save only costs time in the next evaluation.
                write_stderr(f"l1stab: the analysis is not cached. {error}\n")
        self._store.note_checked(self._signature, motion, 0)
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


def _loaded(paths: list[Path]) -> Iterator[l1stab.Motion]:
    """The motions in those of the files that can be read."""
    for path in paths:
        with suppress(l1stab.L1StabError):
            yield l1stab.Motion.load(path)
