"""A folder of results that only save time. Whatever goes wrong with it, the work is done as if it were empty."""

import hashlib
import os
import re
import shutil
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, fields, is_dataclass
from functools import cache
from pathlib import Path
from typing import TypeVar

import filelock
import numpy as np
import platformdirs

from ...errors import L1StabError, collecting, warn
from ...records.motion import Motion
from ...records.plan import Plan
from ...system import atomic
from ...types import PathLike, Progress, silent

FOLDER_VARIABLE = "L1STAB_CACHE"
MOST_BYTES = 2 << 30  # This holds the analyses of about six hours of footage.
FILE_OVERHEAD_BYTES = 4096  # Each file counts for this much more, since even an empty one takes room.
KEY_DIGITS = 32  # These hexadecimal digits hold 128 bits, which do not collide by chance.
WAIT_SECONDS = 0.2  # While another process does the same work, the caller may cancel this often.
ABANDONED_SECONDS = 3600.0  # No entry takes nearly this long to write, so its writer has been killed.
# These parts of the core decide what an entry holds. A change to any of them makes all entries out of date.
CODE = (
    "analysis",
    "geometry",
    "jobs/cache",
    "jobs/guidance",
    "jobs/parts",
    "jobs/reading.py",
    "media",
    "path",
    "records",
)

Record = TypeVar("Record", Motion, Plan)


@dataclass(frozen=True)
class Cache:
    """A folder in which results are kept by what they were made from. Several processes may share it.

    Give one, or True for the user's own, as the `cache` of a function. Its methods are for a host that keeps results of
    its own. None of them raises if the folder is damaged, full or read-only.

    Attributes
    ----------
    folder : path, optional
        The default is the one that the variable L1STAB_CACHE names, or else l1stab's folder in the user's cache.
    most_bytes : int, optional
        Beyond this size, the entries that were used longest ago are deleted.
    """

    folder: PathLike | None = None
    most_bytes: int = MOST_BYTES

    @staticmethod
    def key(*values: object) -> str:
        """Make the beginning of an entry's name.

        Parameters
        ----------
        *values
            Records, arrays, bytes, plain values, and lists or mappings of those.

        Returns
        -------
        str
            A hash of all that they hold.
        """
        digest = hashlib.sha256()
        for chunk in _chunks(values):
            digest.update(chunk)
        return digest.hexdigest()[:KEY_DIGITS]

    def path(self, name: str = "") -> Path:
        """The file of the entry with this name, which begins with a `key`. With no name, it is the folder."""
        default = os.environ.get(FOLDER_VARIABLE) or platformdirs.user_cache_path("l1stab", appauthor=False)
        return Path(self.folder or default, name)

    def names(self, pattern: str = "*") -> list[str]:
        """The names of the entries that match a glob pattern, with the last used first."""
        return [path.name for path, _ in self._entries(pattern)]

    def load(self, kind: type[Record], name: str) -> Record | None:
        """The `Motion` or the `Plan` with this name, or None if it is missing or damaged."""
        with suppress(Exception):  # A damaged archive can raise almost anything.
            record = kind.load(self.path(name))
            self._touch(name)
            return record
        return None

    def read(self, name: str) -> bytes | None:
        """The bytes that were saved under this name, or None if they are missing or damaged."""
        with suppress(OSError):
            data = self.path(name).read_bytes()
            self._touch(name)
            return data[KEY_DIGITS:] if data[:KEY_DIGITS] == self.key(data[KEY_DIGITS:]).encode() else None
        return None

    def save(self, name: str, value: Motion | Plan | bytes) -> None:
        """Keep a record or some bytes under this name, and make room for that."""
        with suppress(OSError, L1StabError):
            self.path().mkdir(mode=0o700, parents=True, exist_ok=True)
            if isinstance(value, bytes):
                with atomic.writing(self.path(name)) as unfinished:
                    unfinished.write_bytes(self.key(value).encode() + value)
            else:
                value.save(self.path(name))
        self._prune()

    def forget(self, pattern: str, but: int = 0) -> None:
        """Delete the entries that match a glob pattern, but for so many that were used last."""
        for name in self.names(pattern)[but:]:
            with suppress(OSError):
                self.path(name).unlink()

    @contextmanager
    def locked(self, name: str, progress: Progress = silent) -> Iterator[None]:
        """Within the block, no other process is in a block with this name. The system frees a lock whose holder dies.

        While it waits, it calls `progress` with the stage "Waiting".
        """
        with ExitStack() as stack:
            # The folder may be read-only, or on a file system without locks.
            with suppress(OSError, NotImplementedError):
                self.path().mkdir(mode=0o700, parents=True, exist_ok=True)
                lock = filelock.FileLock(self.path(f"{name}.lock"))
                while not lock.is_locked:
                    try:
                        stack.enter_context(lock.acquire(timeout=WAIT_SECONDS))
                    except filelock.Timeout:
                        progress("Waiting", 0, 0)
            yield

    def remembered(
        self, kind: type[Record], inputs: object, make: Callable[[], Record], progress: Progress = silent
    ) -> Record:
        """The `Motion` or the `Plan` that `make` gives for these inputs. Its notices are issued either way."""
        name = f"{self.key(code_key(), inputs)}.{kind.__name__.lower()}"
        with self.locked(name, progress), collecting():
            if (record := self.load(kind, name)) is None:
                self.save(name, record := make())
        for notice in record.notices:
            warn(notice)
        return record

    def _touch(self, name: str) -> None:
        with suppress(OSError):
            os.utime(self.path(name))

    def _entries(self, pattern: str) -> list[tuple[Path, os.stat_result]]:
        """Our own files, with the last used first. Any others in the folder are left alone."""
        found = []
        with suppress(OSError):
            for path in self.path().glob(pattern):
                if re.match(f"[0-9a-f]{{{KEY_DIGITS}}}[-.]", path.name):
                    with suppress(OSError):  # Another process may have deleted it.
                        found.append((path, path.stat()))
        return sorted(found, key=lambda entry: -entry[1].st_mtime_ns)

    def _prune(self) -> None:
        total = 0
        for path, status in self._entries("*"):
            size = status.st_size + FILE_OVERHEAD_BYTES
            if total + size <= self.most_bytes:
                total += size
            else:
                with suppress(OSError):
                    path.unlink()
        with suppress(OSError):
            for path in self.path().glob(".l1stab-*.part"):
                if time.time() - path.stat().st_mtime > ABANDONED_SECONDS:
                    shutil.rmtree(path, ignore_errors=True)


def cache_for(wanted: Cache | bool | None) -> Cache | None:
    return Cache() if wanted is True else wanted or None


@cache
def code_key(everything: bool = False) -> str:
    """A key of the code that makes entries, or of all. A version number would miss the changes between releases."""
    places = [Path(__file__).parents[2] / name for name in ([""] if everything else CODE)]
    return Cache.key([path.read_bytes() for place in places for path in sorted(place.rglob("*.py")) or [place]])


def _chunks(value: object) -> Iterator[bytes | memoryview]:
    if is_dataclass(value):
        yield from _chunks([getattr(value, item.name) for item in fields(value)])
    elif isinstance(value, tuple | list | Mapping):
        yield b"("
        for item in value.items() if isinstance(value, Mapping) else value:
            yield from _chunks(item)
        yield b")"
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}".encode()
        yield np.ascontiguousarray(value).ravel().view(np.uint8).data
    elif isinstance(value, bytes):
        yield b"%d:" % len(value)
        yield value
    else:
        plain = value.item() if isinstance(value, np.generic) else value
        yield ascii(plain).encode() + b","
