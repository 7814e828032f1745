"""The folder beside a cached motion file, which holds locks, earlier analyses, plans and anchors' motions.

All of this only saves time, so the filter works without it if the folder cannot be written.
"""

import hashlib
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import TypeVar

import filelock
import numpy as np

import l1stab

from .._console import write_stderr

SUFFIX = ".l1stab"
KEY_DIGITS = 32  # These hexadecimal digits hold 128 bits, which do not collide by chance.
MOST_PLANS = 8  # This is enough to compare settings side by side. A plan is nearly as large as its motion.
# This many earlier analyses are kept, so that undoing an edit or sharing a cache between calls needs no new one.
MOST_MOTIONS = 4
MOST_CHECKS = 64  # There is one record of a check for each state of a script, and each takes only a few bytes.
SUFFIXES = {l1stab.Plan: ".plan", l1stab.Motion: ".anchored"}

PlanOrMotion = TypeVar("PlanOrMotion", l1stab.Plan, l1stab.Motion)


def key(*values: object) -> str:
    """A hash for a file's name, which depends on everything in these dataclasses, arrays and plain values."""
    digest = hashlib.sha256()
    for chunk in _chunks(values):
        digest.update(chunk)
    return digest.hexdigest()[:KEY_DIGITS]


def identity(motion: l1stab.Motion) -> str:
    """A key that identifies a motion. It uses only two fields, so it stays the same when a later format adds more."""
    return key(motion.to_previous, motion.fingerprints)


def is_key(name: str) -> bool:
    return re.fullmatch(f"[0-9a-f]{{{KEY_DIGITS}}}", name) is not None


def _chunks(value: object) -> Iterator[bytes | memoryview]:
    if is_dataclass(value):
        yield from _chunks([getattr(value, item.name) for item in fields(value)])
    elif isinstance(value, tuple | list):
        yield b"("
        for item in value:
            yield from _chunks(item)
        yield b")"
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}".encode()
        yield value.ravel().data
    else:
        plain = value.item() if isinstance(value, np.generic) else value
        yield f"{plain!r},".encode()


class CacheStore:
    def __init__(self, motion_file: Path, quiet: bool) -> None:
        self.folder = motion_file.with_name(motion_file.name + SUFFIX)
        self._motion_file = motion_file
        self._quiet = quiet

    @contextmanager
    def locked(self, work: str) -> Iterator[None]:
        """Hold the lock for this kind of work, after waiting for any other process that holds it.

        The system releases the lock if its holder dies.
        """
        with ExitStack() as stack:
            # The folder may be read-only, or on a file system without locks.
            with suppress(OSError, NotImplementedError):
                self.folder.mkdir(exist_ok=True)
                lock = filelock.FileLock(self.folder / f"{work}.lock")
                try:
                    stack.enter_context(lock.acquire(timeout=0))
                except filelock.Timeout:
                    if not self._quiet:
                        write_stderr(f"l1stab: waiting for another process's {work} of {self._motion_file}\n")
                    stack.enter_context(lock.acquire())
            yield

    def is_own(self, motion: l1stab.Motion) -> bool:
        """Whether the filter wrote this motion to the motion file, and so may replace it."""
        return os.path.exists(self.folder / f"{identity(motion)}.own")

    def note_own(self, motion: l1stab.Motion) -> None:
        with suppress(OSError):
            (self.folder / f"{identity(motion)}.own").touch()
            self._prune(".own", MOST_CHECKS)

    def earlier_motions(self) -> list[Path]:
        """The analyses that are kept here and not in the motion file, the most recent first."""
        with suppress(OSError):
            return self._files(".motion")
        return []

    def motion_path(self, name: str) -> Path:
        return self.folder / f"{name}.motion"

    def keep_motion(self, motion: l1stab.Motion) -> None:
        with suppress(OSError, l1stab.L1StabError):
            motion.save(self.motion_path(identity(motion)))
            self._prune(".motion", MOST_MOTIONS)

    def checked(self, signature: str) -> tuple[str, int] | None:
        """The result of an earlier check of a clip with this signature, or None if there was none.

        It is the identity of the motion that held all of the clip's frames, and the frame at which the clip starts in
        it.
        """
        with suppress(OSError, ValueError):
            name, start = (self.folder / f"{signature}.checked").read_text("ascii").split()
            return name, int(start)
        return None

    def note_checked(self, signature: str, motion: l1stab.Motion, start: int) -> None:
        with suppress(OSError):
            (self.folder / f"{signature}.checked").write_text(f"{identity(motion)} {start}", "ascii")
            self._prune(".checked", MOST_CHECKS)

    def forget_checks(self) -> None:
        with suppress(OSError):
            self._prune(".checked", 0)

    def load(self, kind: type[PlanOrMotion], name: str) -> PlanOrMotion | None:
        """A stored plan or motion, or None if it cannot be read."""
        path = self.folder / f"{name}{SUFFIXES[kind]}"
        with suppress(OSError):
            os.utime(path)  # This marks it as used, since the least recently used is deleted first.
        with suppress(l1stab.L1StabError):
            return kind.load(path)
        return None

    def saved(self, name: str, record: PlanOrMotion) -> PlanOrMotion:
        with suppress(OSError, l1stab.L1StabError):
            record.save(self.folder / f"{name}{SUFFIXES[type(record)]}")
            self._prune(SUFFIXES[type(record)], MOST_PLANS)
        return record

    def _files(self, suffix: str) -> list[Path]:
        ours = [path for path in self.folder.glob(f"*{suffix}") if is_key(path.stem)]
        return sorted(ours, key=os.path.getmtime, reverse=True)

    def _prune(self, suffix: str, most: int) -> None:
        for path in self._files(suffix)[most:]:
            path.unlink(missing_ok=True)
