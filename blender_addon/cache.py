"""Analyses on disk, found again by their files and the span that they cover. Needs no bpy."""

import hashlib
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import l1stab

MAX_BYTES = 1 << 30


def analysis(folder: Path, files: Sequence[str], clip: l1stab.Clip, progress: Any) -> l1stab.Motion:
    """The motion of the clip, or of some longer span of the same files."""
    stats = [(path, stat.st_size, stat.st_mtime_ns) for path in files if (stat := _stat(path))]
    name = hashlib.sha256(ascii((l1stab.__version__, clip.fps, stats)).encode()).hexdigest()[:24]
    start, end = clip.start or 0.0, clip.end or float("inf")
    for path in sorted(folder.glob(f"{name}_*.motion")):
        with suppress(l1stab.L1StabError, OSError, ValueError):
            first, last = map(float, path.stem.split("_")[1:])
            if first <= start and end <= last:
                path.touch()
                return l1stab.Motion.load(path)
    motion = l1stab.analyze(clip, progress=progress)
    with suppress(l1stab.L1StabError, OSError):  # a cache that cannot be written only costs time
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
