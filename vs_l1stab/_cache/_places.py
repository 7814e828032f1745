"""Where `cache=True` keeps its files."""

import os
import shutil
import time
from contextlib import suppress
from pathlib import Path

import platformdirs
import vapoursynth as vs

from . import _graph, _store

# A file that is unused for this long is deleted, since nothing else tidies the folder. It is longer than a pause in a
# project.
LIFETIME_SECONDS = 30 * 24 * 3600


def automatic(clip: vs.VideoNode) -> Path:
    """A file in the user's cache folder that serves every clip of this size from the same sources."""
    folder = platformdirs.user_cache_path("l1stab", appauthor=False) / "vapoursynth"
    path = folder / f"{_store.key(_graph.sources(clip), clip.width, clip.height)}.motion"
    # A folder that cannot be written is reported later, when something has to be stored in it.
    with suppress(OSError):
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
        if unused_for > LIFETIME_SECONDS:
            shutil.rmtree(f"{path}{_store.SUFFIX}", ignore_errors=True)
            path.unlink(missing_ok=True)
