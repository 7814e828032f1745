"""Outputs that appear whole or not at all."""

import errno
import os
import secrets
import shutil
import stat
import sys
import time
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path

from ..errors import L1StabError, reason
from ..types import PathLike
from . import names

# Seconds before each further try to replace a file. Windows' virus scanners and indexers hold one for a moment.
RETRY_PAUSES = (0.1, 0.3, 1.0) if sys.platform == "win32" else ()
KEPT_STEM = 50  # characters of a name that go into its stand-in's, which at 4 bytes each stays within 255
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_NO_SYNC = (errno.EINVAL, errno.ENOTSUP)  # from network drives that cannot be asked to


def check_target(target: PathLike, overwrite: bool, inputs: Iterable[PathLike | None] = ()) -> None:
    """Raise now whatever can be foreseen of writing `target`."""
    check_targets([Path(target)], overwrite, inputs)


def check_targets(targets: Sequence[Path], overwrite: bool, inputs: Iterable[PathLike | None]) -> None:
    """The same for many files in one folder."""
    first, protected = targets[0], names.identities(inputs)
    try:
        existing = [path for path in targets if path.exists()]
        for path in existing:
            if names.identity(path) in protected:
                raise L1StabError(
                    f"{path} is an input of this job, and inputs are never overwritten. Name another output."
                )
            if not path.is_file():
                raise L1StabError(f"{path} is not a regular file. Give the output a file name.")
        if existing and not overwrite:
            raise L1StabError(f"{existing[0]} exists. Name another output, or pass --overwrite to replace it.")
        if not first.parent.is_dir():
            raise L1StabError(f"The folder {first.parent} does not exist. Create it, or name another output.")
    except OSError as error:
        raise write_error(first, error) from None
    with scratch_folder(first):  # the only sure test of permission is to write
        pass


def write_error(target: PathLike, error: Exception) -> L1StabError:
    if getattr(error, "errno", None) in NO_ROOM:
        remedy = "Free some space, or name another output"
    elif isinstance(error, PermissionError):
        remedy = "Check the permissions and that no program has it open, or name another output"
    else:
        remedy = "Name another output"
    return L1StabError(f"Cannot write {target}: {reason(error)}. {remedy}.")


@contextmanager
def blaming(target: PathLike) -> Iterator[None]:
    """Within the block, an OSError is a failure to write `target`. So nothing else that can raise one belongs in it."""
    try:
        yield
    except OSError as error:
        raise write_error(target, error) from None


@contextmanager
def scratch_folder(target: PathLike) -> Iterator[Path]:
    """A hidden folder on the target's file system, removed afterwards."""
    path = Path(os.path.realpath(target))
    name_hash = zlib.crc32(os.fsencode(path.name))  # the name itself may be too long to add to, or upset the glob
    prefix = f".l1stab-{name_hash:08x}-"
    folder = path.parent / f"{prefix}{secrets.token_hex(4)}.part"
    with ExitStack() as stack:
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        with blaming(target):
            _sweep(path.parent, prefix)
            folder.mkdir()
            hide(folder)
            stack.enter_context(_claim(folder))
        yield folder


def hide(path: Path) -> None:
    """Windows hides a file by an attribute, and not by a dot before its name."""
    if sys.platform == "win32":
        import ctypes

        ctypes.windll.kernel32.SetFileAttributesW(str(path), stat.FILE_ATTRIBUTE_HIDDEN)


def _sweep(parent: Path, prefix: str) -> None:
    """Remove the scratch folders that killed jobs left: those whose lock nobody holds."""
    for folder in parent.glob(f"{prefix}*.part"):
        with suppress(OSError):
            with _claim(folder, sweeping=True):
                pass  # Windows removes no open file, and no job ever comes back to a folder that it has lost
            shutil.rmtree(folder)


@contextmanager
def _claim(folder: Path, sweeping: bool = False) -> Iterator[None]:
    """Hold a scratch folder's lock, which dies with its process. A sweep raises OSError unless it gets the lock."""
    with open(folder / "lock", "r+b" if sweeping else "w+b") as file:
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            if sweeping:  # a job goes on without its lock, as some file systems have none
                raise
        yield


def publish(finished: Path, target: PathLike) -> None:
    """Move a render from its scratch folder into place. If the place is not to be had, keep it beside, and raise."""
    _sync(finished)
    try:
        _replace(finished, target)
    except OSError as error:
        kept = _free_name(finished.parent.parent, Path(target).stem, Path(target).suffix)
        finished.rename(kept)
        raise L1StabError(
            f"Cannot replace {target}: {reason(error)}. The finished render is kept as {kept}. "
            "Close any program that has the old one open, and rename the new one."
        ) from None


def publish_series(moves: Sequence[tuple[Path, Path]]) -> None:
    """`publish` for each (finished, target). From the first that fails, the rest are kept together in a folder."""
    for finished, _ in moves:
        _sync(finished)
    for done, (finished, target) in enumerate(moves):
        try:
            _replace(finished, target)
        except OSError as error:
            kept = _free_name(finished.parent.parent, "images", "")
            kept.mkdir()
            for waiting, its_target in moves[done:]:
                waiting.rename(kept / its_target.name)
            raise L1StabError(
                f"Cannot replace {target}: {reason(error)}. {len(moves) - done} of the {len(moves)} finished images "
                f"are kept in {kept}. Close any program that has the old ones open, and move these over them."
            ) from None


def _sync(finished: Path) -> None:
    """Wait until its bytes are on the disk."""
    with open(finished, "r+b") as file:
        try:
            os.fsync(file.fileno())
        except OSError as error:
            if error.errno not in _NO_SYNC:
                raise


def _replace(finished: Path, target: PathLike) -> None:
    real = os.path.realpath(target)
    for pause in RETRY_PAUSES:
        with suppress(PermissionError):
            return os.replace(finished, real)
        time.sleep(pause)
    os.replace(finished, real)


def _free_name(folder: Path, stem: str, suffix: str) -> Path:
    marks = (".new" if number == 1 else f".new{number}" for number in count(1))
    paths = (folder / f"{stem[:KEPT_STEM]}{mark}{suffix}" for mark in marks)
    return next(path for path in paths if not os.path.lexists(path))


@contextmanager
def writing(target: PathLike) -> Iterator[Path]:
    """A temporary path that becomes `target` if the block ends without an exception."""
    with scratch_folder(target) as folder, blaming(target):
        unfinished = folder / "unfinished"
        yield unfinished
        _sync(unfinished)
        _replace(unfinished, target)
