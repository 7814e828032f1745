"""Outputs that appear whole or not at all, and that never replace an input under another of its names."""

import errno
import os
import secrets
import shutil
import stat
import sys
import time
import unicodedata
import zlib
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path

from ..errors import L1StabError, reason
from ..types import PathLike

# These are the pauses between tries to replace a file. On Windows, virus scanners and indexers hold files for a moment.
RETRY_PAUSES_SECONDS = (0.1, 0.3, 1.0) if sys.platform == "win32" else ()
KEPT_STEM_CHARACTERS = 50  # A fallback name keeps this much of the stem. At 4 bytes each, it stays within 255 bytes.
LASTING_NAME = "parts"
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_NO_SYNC = (errno.EINVAL, errno.ENOTSUP)  # Network drives that do not support fsync give these errors.


def check_target(target: PathLike, overwrite: bool, inputs: Iterable[PathLike | None] = ()) -> None:
    """Raise now for any problem with writing `target` that can be foreseen."""
    check_targets([Path(target)], overwrite, inputs)


def check_targets(targets: Sequence[Path], overwrite: bool, inputs: Iterable[PathLike | None]) -> None:
    """Do as `check_target` does, for many files in one folder."""
    first, protected = targets[0], identities(inputs)
    with blaming(first):
        existing = [path for path in targets if path.exists()]
        for path in existing:
            if identity(path) in protected:
                raise L1StabError(
                    f"{path} is an input of this job, and inputs are never overwritten. Name another output."
                )
            if not path.is_file():
                raise L1StabError(f"{path} is not a regular file. Give the output a file name.")
        if existing and not overwrite:
            raise L1StabError(f"{existing[0]} exists. Name another output, or pass --overwrite to replace it.")
        if not first.parent.is_dir():
            raise L1StabError(f"The folder {first.parent} does not exist. Create it, or name another output.")
    with scratch_folder(first):  # The only sure test of permission is to write something.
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
    """Report any OSError within the block as a failure to write `target`.

    The block must therefore hold nothing else that can raise an OSError.
    """
    try:
        yield
    except OSError as error:
        raise write_error(target, error) from None


@contextmanager
def scratch_folder(target: PathLike) -> Iterator[Path]:
    """A hidden folder on the target's file system, which is removed when the block ends."""
    path, prefix = _hidden_prefix(target)
    folder = path.parent / f"{prefix}{secrets.token_hex(4)}.part"
    with ExitStack() as stack:
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        with blaming(target):
            _remove_abandoned(path.parent, prefix)
            folder.mkdir()
            hide(folder)
        with suppress(OSError, NotImplementedError):  # Some file systems have no locks.
            stack.enter_context(_lock(folder))
        yield folder


def _hidden_prefix(target: PathLike) -> tuple[Path, str]:
    """The target's real path, and the beginning of the names of the hidden folders that belong to it."""
    path = Path(os.path.realpath(target))
    name_hash = zlib.crc32(os.fsencode(path.name))  # The name itself may be too long to extend, or hold wildcards.
    return path, f".l1stab-{name_hash:08x}-"


@contextmanager
def lasting_folder(target: PathLike, is_kept: Callable[[BaseException], bool]) -> Iterator[Path]:
    """A hidden folder beside the target, in which a job finds what it had done before it was killed.

    It is removed when the block ends, unless that is by an exception for which it `is_kept`.
    """
    path, prefix = _hidden_prefix(target)
    folder, is_to_go = path.parent / f"{prefix}{LASTING_NAME}", False
    with blaming(target):
        folder.mkdir(exist_ok=True)
    hide(folder)
    try:
        with ExitStack() as stack:
            try:
                stack.enter_context(_lock(folder))
            except TimeoutError:
                raise L1StabError(f"Another job is writing {target}. Wait for it, or name another output.") from None
            except (OSError, NotImplementedError):  # Some file systems have no locks.
                pass
            is_to_go = True
            yield folder
    except BaseException as error:
        is_to_go = is_to_go and not is_kept(error)
        raise
    finally:
        if is_to_go:
            shutil.rmtree(folder, ignore_errors=True)


def remove_lasting_folder(target: PathLike) -> None:
    """Remove what a killed job has left, now that the target has been made in another way."""
    path, prefix = _hidden_prefix(target)
    if (path.parent / f"{prefix}{LASTING_NAME}").exists():
        with suppress(L1StabError), lasting_folder(target, lambda error: False):
            pass


def hide(path: Path) -> None:
    """Hide a file on Windows, which goes by an attribute and not by a dot before the name."""
    if sys.platform == "win32":
        import ctypes

        ctypes.windll.kernel32.SetFileAttributesW(str(path), stat.FILE_ATTRIBUTE_HIDDEN)


def _remove_abandoned(parent: Path, prefix: str) -> None:
    """Remove the scratch folders that killed jobs left behind. Those are the folders whose lock nobody holds."""
    for folder in parent.glob(f"{prefix}*.part"):
        with suppress(OSError, NotImplementedError):
            if (folder / "lock").exists():  # Otherwise its job has only just begun.
                # The lock is released first, since Windows cannot remove an open file. That is safe, because no job
                # returns to an abandoned folder.
                with _lock(folder):
                    pass
                shutil.rmtree(folder)


def _lock(folder: Path) -> AbstractContextManager[object]:
    """A scratch folder's lock, which the system releases if the process dies. Taking it raises if another holds it."""
    from filelock import FileLock  # This is slow to import, and `--help` must not wait for it.

    return FileLock(folder / "lock", blocking=False, thread_local=False)


def publish(finished: Path, target: PathLike, overwrite: bool) -> None:
    """Move a render from its scratch folder to the target. If that fails, keep it beside the target, and raise."""
    _sync(finished)
    try:
        _check_unclaimed([target], overwrite)
        _replace(finished, target)
    except OSError as error:
        kept = _free_name(finished.parent.parent, Path(target).stem, Path(target).suffix)
        finished.rename(kept)
        raise L1StabError(
            f"Cannot replace {target}: {reason(error)}. The finished render is kept as {kept}. "
            f"{_first_step(error, 'one')}, and rename the new one."
        ) from None


def publish_series(moves: Sequence[tuple[Path, Path]], overwrite: bool) -> None:
    """Publish each pair of (finished, target). If one fails, it and the rest are kept together in a new folder."""
    for finished, _ in moves:
        _sync(finished)
    waiting = deque(moves)
    try:
        _check_unclaimed([target for _, target in moves], overwrite)
        while waiting:
            _replace(*waiting[0])
            waiting.popleft()
    except OSError as error:
        kept = _free_name(waiting[0][0].parent.parent, "images", "")
        kept.mkdir()
        blamed = error.filename if isinstance(error, FileExistsError) else waiting[0][1]
        for finished, target in waiting:
            finished.rename(kept / target.name)
        raise L1StabError(
            f"Cannot replace {blamed}: {reason(error)}. {len(waiting)} of the {len(moves)} "
            f"finished images are kept in {kept}. {_first_step(error, 'ones')}, and move these over them."
        ) from None


def _check_unclaimed(targets: Iterable[PathLike], overwrite: bool) -> None:
    """Raise if something has written one of the targets since the job checked that they were free."""
    for target in targets:
        if not overwrite and os.path.exists(target):
            raise FileExistsError(errno.EEXIST, "it appeared during the render", target)


def _first_step(error: OSError, noun: str) -> str:
    if isinstance(error, FileExistsError):
        return f"Check that the old {noun} may go"
    return f"Close any program that has the old {noun} open"


def _sync(finished: Path) -> None:
    """Wait until the file's bytes are on the disk."""
    with open(finished, "r+b") as file:
        try:
            os.fsync(file.fileno())
        except OSError as error:
            if error.errno not in _NO_SYNC:
                raise


def _replace(finished: Path, target: PathLike) -> None:
    real = os.path.realpath(target)
    for pause in RETRY_PAUSES_SECONDS:
        with suppress(PermissionError):
            return os.replace(finished, real)
        time.sleep(pause)
    os.replace(finished, real)


def _free_name(folder: Path, stem: str, suffix: str) -> Path:
    infixes = (".new" if number == 1 else f".new{number}" for number in count(1))
    paths = (folder / f"{stem[:KEPT_STEM_CHARACTERS]}{infix}{suffix}" for infix in infixes)
    return next(path for path in paths if not os.path.lexists(path))


@contextmanager
def writing(target: PathLike) -> Iterator[Path]:
    """A temporary path that becomes `target` if the block ends without an exception."""
    with scratch_folder(target) as folder, blaming(target):
        unfinished = folder / "unfinished"
        yield unfinished
        _sync(unfinished)
        _replace(unfinished, target)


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
