"""Telling when two names are one file: through links, and where case or the form of an accent is ignored."""

import os
import unicodedata
from collections.abc import Hashable, Iterable

from ..types import PathLike


def folded(name: str) -> str:
    """Alike for names that Windows or macOS would take for one."""
    return unicodedata.normalize("NFC", name).casefold()


def identity(path: PathLike) -> Hashable | None:
    """Equal for all the names of one file or folder, and None if there is none."""
    try:
        status = os.stat(path)
    except OSError:
        return None
    if not status.st_ino:  # some network and cloud drives do not number their files
        return folded(os.path.realpath(path))
    return status.st_dev, status.st_ino


def identities(paths: Iterable[PathLike | None]) -> set[Hashable]:
    """Of those that exist."""
    return {identity(path) for path in paths if path} - {None}


def is_same(first: PathLike, second: PathLike) -> bool:
    """Whether both exist, and are one."""
    return identity(first) in identities([second])


def may_collide(first: PathLike, second: PathLike) -> bool:
    """Whether writing both could give one file on some system. Neither need exist."""
    return folded(os.path.realpath(first)) == folded(os.path.realpath(second)) or is_same(first, second)
