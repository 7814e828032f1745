"""Outputs that appear whole or not at all."""

import os
import secrets
import shutil
import sys
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import L1StabError, reason
from ..hints import PathLike


def check_target(target: PathLike, overwrite: bool, inputs: Iterable[PathLike | None] = ()) -> None:
    """Raise now whatever can be foreseen of writing `target`."""
    path = Path(target)
    try:
        if path.exists():
            existing_inputs = (other for other in inputs if other and os.path.exists(other))
            if any(path.samefile(other) for other in existing_inputs):
                raise L1StabError(
                    f"{path} is an input of this job, and inputs are never overwritten. Name another output."
                )
            if not path.is_file():
                raise L1StabError(f"{path} is not a regular file. Give the output a file name.")
            if not overwrite:
                raise L1StabError(f"{path} exists. Name another output, or pass --overwrite to replace it.")
        if not path.parent.is_dir():
            raise L1StabError(f"The folder {path.parent} does not exist. Create it, or name another output.")
    except OSError as error:
        raise write_error(path, error) from None
    with scratch_folder(path):  # the only sure test of permission is to write
        pass


def write_error(target: PathLike, error: Exception) -> L1StabError:
    return L1StabError(f"Cannot write {target}: {reason(error)}. Free some space, or name another output.")


@contextmanager
def scratch_folder(target: PathLike) -> Iterator[Path]:
    """A hidden folder on the target's file system, removed afterwards. OSErrors become errors about the target."""
    path = Path(os.path.realpath(target))
    name_hash = zlib.crc32(os.fsencode(path.name))  # the name itself may be too long to add to, or upset the glob
    prefix = f".l1stab-{name_hash:08x}-"
    folder = path.parent / f"{prefix}{secrets.token_hex(4)}.part"
    try:
        _sweep(path.parent, prefix)
        folder.mkdir()
        with _claim(folder):
            yield folder
    except OSError as error:
        raise write_error(target, error) from None
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _sweep(parent: Path, prefix: str) -> None:
    """Remove the scratch folders that killed jobs left: those whose lock nobody holds."""
    for folder in parent.glob(f"{prefix}*.part"):
        with suppress(OSError), _claim(folder, sweeping=True):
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
    """Move a file from its scratch folder into place, once its bytes are on the disk."""
    with open(finished, "r+b") as file:
        os.fsync(file.fileno())
    os.replace(finished, os.path.realpath(target))


@contextmanager
def writing(target: PathLike) -> Iterator[Path]:
    """A temporary path that becomes `target` if the block ends without an exception."""
    with scratch_folder(target) as folder:
        unfinished = folder / "unfinished"
        yield unfinished
        publish(unfinished, target)
