"""Where a cache's motion file is, and the folder beside it, which is one of the core's caches.

The folder only saves time, so the filter works without it if it cannot be written.
"""

import os
import shutil
import sys
import time
from contextlib import suppress
from pathlib import Path

import vapoursynth as vs

import l1stab

from .._arguments import CacheName
from .._frames import ClipError
from . import _graph

SUFFIX = ".l1stab"
# A file that is unused for this long is deleted, since nothing else tidies the folder. It is longer than a pause in a
# project.
LIFETIME_SECONDS = 30 * 24 * 3600
# This many earlier analyses are kept, so that undoing an edit or sharing a cache between calls needs no new one.
MOST_ANALYSES = 4
MOST_PLANS = 8  # This is enough to compare settings side by side. A plan is nearly as large as its motion.
MOST_SMALL_ENTRIES = 64  # Each state of a script adds a few of these, and they are tiny beside a plan.
# The core names an anchor's entry `.motion`, so an earlier analysis has another suffix.
MOST_BY_SUFFIX = {"analysis": MOST_ANALYSES, "plan": MOST_PLANS, "motion": MOST_PLANS} | dict.fromkeys(
    ["subjects", "own", "checked", "lock"], MOST_SMALL_ENTRIES
)


def motion_path(name: CacheName, clip: vs.VideoNode) -> Path:
    """The file that `cache=` names. For True, one file serves every clip of this size from the same sources."""
    if isinstance(name, str | os.PathLike) and Path(name).name:
        return Path(os.path.realpath(name))
    if name is not True:
        raise ClipError(f"l1stab: cache is {name!r}. Give a file's path, True or False.")
    files = l1stab.Cache(l1stab.Cache().path("vapoursynth"))
    path = files.path(f"{files.key(_graph.sources(clip), clip.width, clip.height)}.motion")
    with suppress(OSError):  # A folder that cannot be written is reported when something has to be stored in it.
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.exists():
            os.utime(path)
        for other in map(files.path, files.names("*.motion")):
            if time.time() - other.stat().st_mtime > LIFETIME_SECONDS:
                shutil.rmtree(f"{other}{SUFFIX}", ignore_errors=True)
                other.unlink(missing_ok=True)
    return path


def beside(motion_file: Path) -> l1stab.Cache:
    """The folder of a motion file. `tidy` limits it by the number of entries, so it needs no limit in bytes."""
    return l1stab.Cache(f"{motion_file}{SUFFIX}", most_bytes=sys.maxsize)


def tidy(store: l1stab.Cache) -> None:
    for suffix, most in MOST_BY_SUFFIX.items():
        store.forget(f"*.{suffix}", but=most)
