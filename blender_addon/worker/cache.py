"""The cache of analyses on disk. Each file is named after the analysis's inputs and the span of time that it covers."""

import hashlib
import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

import l1stab

MAX_BYTES = 1 << 30  # Beyond this total size, the least recently used analyses are deleted.


def digest(files: Iterable[str], *details: object) -> str:
    """A name that changes with the files, the details and the release."""
    stats = [(path, stat.st_size, stat.st_mtime_ns) for path in files if (stat := _stat(path))]
    return hashlib.sha256(ascii((l1stab.__version__, stats, details)).encode()).hexdigest()[:24]


def analysis(
    folder: Path, name: str, clip: l1stab.Clip, analyze: Callable[[], l1stab.Motion], exact: bool
) -> l1stab.Motion:
    """The clip's motion, from the cache or else from `analyze`. Unless `exact` is set, it may cover a longer span."""
    start, end = clip.start or 0.0, clip.end or float("inf")
    for path in sorted(folder.glob(f"{name}_*.motion")):
        with suppress(l1stab.L1StabError, OSError, ValueError):
            first, last = map(float, path.stem.split("_")[1:])
            serves = (first, last) == (start, end) if exact else first <= start and end <= last
            if serves:
                path.touch()
                return l1stab.Motion.load(path)
    motion = analyze()
    with suppress(l1stab.L1StabError, OSError):  # A cache that cannot be written only costs time.
        folder.mkdir(parents=True, exist_ok=True)
        _prune(folder)
        motion.save(folder / f"{name}_{start!r}_{end!r}.motion")
    return motion


def _stat(path: str) -> os.stat_result | None:
    return os.stat(path) if os.path.exists(path) else None


def _prune(folder: Path) -> None:
    total = 0
    for path in sorted(folder.glob("*.motion"), key=lambda path: -path.stat().st_mtime):
        total += path.stat().st_size
        if total > MAX_BYTES:
            path.unlink()
