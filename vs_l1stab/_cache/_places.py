"""Where `cache=True` keeps its files."""

import os
import shutil
import time
from contextlib import suppress
from pathlib import Path

import platformdirs
import vapoursynth as vs

from . import _graph, _store

LIFETIME = 30 * 24 * 3600  # seconds unused; longer than a pause in a project, and nobody else tidies this folder


def automatic(clip: vs.VideoNode) -> Path:
    """A file in the user's cache folder that serves every clip of this size from the same sources."""
    folder = platformdirs.user_cache_path("l1stab", appauthor=False) / "vapoursynth"
    path = folder / f"{_store.key(_graph.sources(clip), clip.width, clip.height)}.motion"
    with suppress(OSError):  # a folder that cannot be written is reported when it has to be
        folder.mkdir(parents=True, exist_ok=True)
        if path.exists():
            os.utime(path)
        _remove_unused(folder)
    return path


def _remove_unused(folder: Path) -> None:
    for path in folder.glob("*.motion"):
        if not _store.is_key(path.stem):
            continue
        unused_for = time.time() - path.stat().st_mtime
        if unused_for > LIFETIME:
            shutil.rmtree(f"{path}{_store.SUFFIX}", ignore_errors=True)
            path.unlink(missing_ok=True)
