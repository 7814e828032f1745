"""A source that comes through a pipe. It is read twice, so it is first copied to a file."""

import os
import re
import select
import stat
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import L1StabError, UsageError, reason
from ..media.files import STDOUT
from ..media.write.output import check_without_source
from ..system import atomic
from ..types import Progress
from .job import Job

STDIN = "-"
PIECE_BYTES = 1 << 20
MEGABYTE = 10**6
PATIENCE, PAUSE = 4.0, 0.05  # seconds that a named pipe may have no writer, and between looks for one

_WINDOWS_PIPE = re.compile(r"\\\\[.?]\\pipe\\", re.IGNORECASE)

if sys.platform == "win32":
    _OPEN_MODE = os.O_BINARY
else:
    _OPEN_MODE = os.O_NONBLOCK

if TYPE_CHECKING:
    _LocalPath = Path
else:
    _LocalPath = type(Path())  # before Python 3.12, `Path` itself cannot be extended


class _Spool(_LocalPath):
    """Messages call it by the pipe's name, since its folder means nothing to the user."""

    def __format__(self, specification: str) -> str:
        return format(self.name, specification)


@contextmanager
def spooled(job: Job, progress: Progress) -> Iterator[Job]:
    """The job, with a file in place of a source that is the text `-` or a named pipe. The file lasts for the block."""
    source = job.clip.path
    if source != STDIN and not (isinstance(source, Path) and _is_pipe(source)):
        yield job
        return
    name = (source.name or "pipe") if isinstance(source, Path) else "stdin"
    _check_outputs(job)  # what a pipe has given, it may not give again
    with ExitStack() as stack:
        descriptor, beginning = _open_named(source, stack) if isinstance(source, Path) else _open_stdin()
        folder = stack.enter_context(atomic.scratch_folder(_place(job))) / "source"
        with atomic.blaming(_place(job)):
            folder.mkdir()
        spool = _Spool(folder, name)
        _copy(descriptor, beginning, spool, progress)
        yield replace(job, clip=replace(job.clip, path=spool))


def _is_pipe(path: Path) -> bool:
    if sys.platform == "win32":  # Asking a pipe for its status would use up the one connection that it takes.
        return bool(_WINDOWS_PIPE.match(str(path)))
    try:
        return stat.S_ISFIFO(path.stat().st_mode)
    except OSError:  # opening it will say why
        return False


def _check_outputs(job: Job) -> None:
    inputs = [*job.side_files, *filter(_is_stdin, [*job.extra_outputs, Path(job.output or os.curdir)])]
    for target in job.extra_outputs:
        atomic.check_target(target, job.overwrite, inputs)
    if job.output is not None:
        check_without_source(job.output, job.encoding, job.overwrite, inputs)


def _is_stdin(path: Path) -> bool:
    """The shell may have opened this very file for us to read."""
    try:
        return path.stat().st_ino != 0 and os.path.samestat(path.stat(), os.fstat(0))
    except OSError:
        return False


def _place(job: Job) -> Path:
    """A name beside which to spool: the video's, if there is one, since the temporary folder may be memory."""
    if job.output is None or os.fspath(job.output) == STDOUT:
        return Path(tempfile.gettempdir(), "l1stab")
    return Path(job.output)


def _open_stdin() -> tuple[int, bytes]:
    if os.isatty(0):
        raise UsageError("- reads a video from stdin, which is a terminal. Pipe one in, or name a file.")
    if sys.platform == "win32":
        import msvcrt

        msvcrt.setmode(0, os.O_BINARY)
    return 0, b""


def _open_named(path: Path, stack: ExitStack) -> tuple[int, bytes]:
    """Its descriptor, and what was read to learn that it has a writer. Waiting for one could last for ever."""
    try:
        descriptor = os.open(path, os.O_RDONLY | _OPEN_MODE)
    except OSError as error:
        raise L1StabError(f"Cannot read {path}: {reason(error)}. Check the permissions.") from None
    stack.callback(os.close, descriptor)
    if sys.platform == "win32":  # A pipe exists there only while its writer does.
        return descriptor, b""
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        try:
            if beginning := os.read(descriptor, PIECE_BYTES):
                return descriptor, beginning
        except BlockingIOError:  # there is a writer, with nothing to say yet
            return descriptor, b""
        time.sleep(PAUSE)
    raise L1StabError(f"{path} is not a regular file, but a pipe that nothing writes to. Start its writer first.")


def _copy(descriptor: int, beginning: bytes, spool: Path, progress: Progress) -> None:
    try:
        with open(spool, "wb") as file:
            file.write(beginning)
            while piece := _read(descriptor, spool):
                file.write(piece)
                progress("Reading MB", file.tell() // MEGABYTE, 0)
            is_empty = not file.tell()
    except OSError as error:
        raise L1StabError(
            f"Cannot keep a copy of {spool} in {Path(spool).parents[2]}: {reason(error)}. "
            "It is read twice, so it needs room there. Free some space, or pipe a compressed stream."
        ) from None
    if is_empty:
        raise L1StabError(f"Nothing came through {spool}. Check the program that feeds it.")


def _read(descriptor: int, spool: Path) -> bytes:
    while True:
        try:
            return os.read(descriptor, PIECE_BYTES)
        except BlockingIOError:  # a named pipe, or stdin as some programs leave it
            select.select([descriptor], [], [])
        except OSError as error:
            raise L1StabError(f"Cannot read {spool}: {reason(error)}. Check the program that feeds it.") from None
