"""Where `cache=True` keeps its files."""

import os
import shutil
import time
from contextlib import suppress
from pathlib import Path

import platformdirs
import vapoursynth as vs

from . import _checks, _frames, _store
from ._script import Script

LIFETIME = 30 * 24 * 3600  # seconds unused; longer than a pause in a project, and nobody else tidies this folder


def automatic(script: Script, clip: vs.VideoNode, mask: vs.VideoNode | None) -> Path:
    """A file in the user's cache folder that is this script's and this clip's alone."""
    guided = _frames.with_mask(clip, mask)
    frames = [guided.get_frame(n) for n in _checks.samples(clip)]
    fingerprints = [_frames.picture(frame).fingerprint() for frame in frames]
    durations = [_frames.duration(frame, clip) for frame in frames]
    shape = len(clip), clip.width, clip.height, _frames.pixel_aspect(frames[0])
    look = _store.key(str(script.path), shape, fingerprints, durations)
    folder = platformdirs.user_cache_path("l1stab", appauthor=False) / "vapoursynth"
    lookalikes = script.claim(folder / look, clip, mask)  # two clips may differ only between the samples
    path = folder / f"{_store.key(look, lookalikes)}.motion"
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
