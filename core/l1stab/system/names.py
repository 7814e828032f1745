"""Telling whether two names refer to one file, through links or where case and Unicode form are ignored."""

import os
import unicodedata
from collections.abc import Hashable, Iterable

from ..types import PathLike


def folded(name: str) -> str:
    """The name in a form that is equal for all spellings that Windows or macOS would treat as one."""
    return unicodedata.normalize("NFC", name).casefold()


def identity(path: PathLike) -> Hashable | None:
    """A value that is equal for all the names of one file or folder. It is None if nothing has this name."""
    try:
        status = os.stat(path)
    except OSError:
        return None
    if not status.st_ino:  # Some network and cloud drives do not number their files.
        return folded(os.path.realpath(path))
    return status.st_dev, status.st_ino


def identities(paths: Iterable[PathLike | None]) -> set[Hashable]:
    """The identities of those paths that exist."""
    return {identity(path) for path in paths if path} - {None}


def is_same(first: PathLike, second: PathLike) -> bool:
    """Whether both paths exist and refer to the same file."""
    return identity(first) in identities([second])


def may_collide(first: PathLike, second: PathLike) -> bool:
    """Whether writing to both paths could give a single file on some system. They do not have to exist."""
    return folded(os.path.realpath(first)) == folded(os.path.realpath(second)) or is_same(first, second)
