"""The results that are kept for one clip: its analysis, and the anchors and subjects that were followed in it."""

import io
import json
import logging
from collections.abc import Callable
from contextlib import closing
from dataclasses import asdict, replace
from functools import cached_property

import numpy as np

from ...errors import collecting, warn
from ...media.read.source import CLIP_EDGE_SECONDS, Source
from ...notices import Notice
from ...records.direction import Subject
from ...records.motion import Motion
from ...types import Progress
from ..reading import picture_of
from .content import PACKET, TIME_TOLERANCE_SECONDS, Content
from .store import Cache, code_key

log = logging.getLogger(__name__)


class Results:
    """Gives a result from the cache, or else makes it and keeps it. With no cache, it only makes it.

    With no source, the pictures are a host's. They are then known by the fingerprints in their motion.
    """

    def __init__(self, cache: Cache | None, source: Source | None, progress: Progress) -> None:
        self._cache, self._source, self._progress = cache, source, progress

    @cached_property
    def content(self) -> Content | None:
        return Content.of(self._source) if self._source else None

    @property
    def _is_unchanged(self) -> bool:
        """Whether the source is still what was hashed. Otherwise a result would be kept under another clip's name."""
        return self._source is None or self._source.is_unchanged

    def analysis(self, options: object, can_be_trimmed: bool, analyze: Callable[[], Motion]) -> Motion:
        """The motion that `analyze` gives with these options. With `can_be_trimmed`, a longer clip's may serve."""
        cache, source = self._cache, self._source
        if not (cache and source and (content := self.content)):
            return analyze()
        kind = cache.key(code_key(), content.reading, options)
        name = f"{kind}-{cache.key(content, source.video.rate)}"
        with cache.locked(name, self._progress):
            motion = cache.load(Motion, f"{name}.motion")
            # A deinterlacer looks at a frame's neighbours, so a trim changes the frames at its ends.
            if motion is None and can_be_trimmed and not source.rebuilds_frames:
                motion = next(filter(None, map(self._part_of, cache.names(f"{kind}-*.packets"))), None)
            if motion is not None:
                log.info("the analysis is from the cache in %s", cache.path())
                return motion
            with collecting() as notices:
                motion = analyze()
            # A later run would not warn of damage, or of a gap in a log, so such a result is not kept.
            if self._is_unchanged and _would_be_repeated(notices, source):
                cache.save(f"{name}.motion", motion)
                cache.save(f"{name}.packets", content.packets.tobytes())
        for notice in notices:
            warn(notice)
        return motion

    def _part_of(self, packets_name: str) -> Motion | None:
        """The clip's motion as a part of the entry that has these packets, or None if that lacks any of its frames."""
        cache, source, content = self._cache, self._source, self.content
        assert cache and source and content
        shift = content.shift_from(np.frombuffer(cache.read(packets_name) or b"", PACKET))
        whole = None if shift is None else cache.load(Motion, packets_name.replace(".packets", ".motion"))
        if whole is None or whole.fingerprints is None:
            return None
        (first, end), stated = content.span, np.sort(content.packets["time"])
        times = stated[(stated > first - CLIP_EDGE_SECONDS) & (stated < end - CLIP_EDGE_SECONDS)]
        start = int(np.searchsorted(whole.times + shift, first - 2 * TIME_TOLERANCE_SECONDS))
        there = whole.times[start : start + len(times)] + shift
        if not len(times) or len(there) != len(times) or np.abs(there - times).max() > 2 * TIME_TOLERANCE_SECONDS:
            return None
        with closing(source.frames(1)) as frames:
            is_same_picture = picture_of(source, next(frames)).fingerprint()[0] == whole.fingerprints[start, 0]
        return replace(whole[start : start + len(times)], times=times) if is_same_picture else None

    def _key(self, motion: Motion, marks: object) -> str | None:
        """The key of something that is followed through this motion's pictures, or None if it cannot be kept."""
        if not self._cache:
            return None
        is_known = self.content if self._source else motion.fingerprints is not None and motion.fingerprints.any()
        pictures = self.content, motion.fingerprints, motion.size, motion.pixel_aspect, motion.repeats
        scene = motion.scene_steps, motion.times, motion.cuts
        return Cache.key(code_key(), pictures, scene, marks) if is_known else None

    def anchored(self, motion: Motion, marks: object, follow: Callable[[], Motion]) -> Motion:
        if not (self._cache and (key := self._key(motion, (motion, marks)))):
            return follow()
        result = self._cache.remembered(Motion, key, follow, self._progress)
        if not self._is_unchanged:
            self._cache.forget(f"{Cache.key(code_key(), key)}.*")
        return result

    def subjects(
        self, motion: Motion, given: object, seek: Callable[[], list[Subject]]
    ) -> tuple[list[Subject], list[Notice]]:
        """The subjects that `seek` gives for these boxes or faces, and its notices, which are not issued."""
        cache, key = self._cache, self._key(motion, given)
        if not (cache and key):
            with collecting() as notices:
                return seek(), notices
        with cache.locked(key, self._progress):
            if data := cache.read(f"{key}.subjects"):
                return _unpacked(data)
            with collecting() as notices:
                found = seek()
            if self._is_unchanged:
                cache.save(f"{key}.subjects", _packed(found, notices))
        return found, notices


def _would_be_repeated(notices: list[Notice], source: Source) -> bool:
    """Whether any run would give these notices, just by reading the first frame."""
    lasting = [notice for notice in notices if notice.kind != "resumed"]
    if not lasting:
        return True
    with collecting() as at_once, closing(source.frames(1)) as frames:
        next(frames)
    return all(notice in at_once for notice in lasting)


def _packed(subjects: list[Subject], notices: list[Notice]) -> bytes:
    # A notice of the kind "other" names the file, and the job's own reading of that file gives it again.
    about = [subject.is_face for subject in subjects], [asdict(one) for one in notices if one.kind != "other"]
    np.savez_compressed(file := io.BytesIO(), json.dumps(about), *(subject.points for subject in subjects))
    return file.getvalue()


def _unpacked(data: bytes) -> tuple[list[Subject], list[Notice]]:
    about, *points = np.load(io.BytesIO(data)).values()
    are_faces, notices = json.loads(str(about))
    return list(map(Subject, points, are_faces)), [Notice(**one) for one in notices]
