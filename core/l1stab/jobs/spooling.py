"""Sources that come through a pipe. A source is read twice, so a pipe is first copied (spooled) to a file."""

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

from ..errors import L1StabError, UsageError, reading_from, reason
from ..media.files import STDOUT
from ..media.write.output import check_without_source
from ..system import atomic
from ..types import Progress
from .job import Job

STDIN = "-"
CHUNK_BYTES = 1 << 20  # The most that is read from the pipe at once.
MEGABYTE = 10**6
WRITER_TIMEOUT_SECONDS = 4.0  # A named pipe that has no writer for this long is refused.
WRITER_POLL_SECONDS = 0.05  # The pause between two checks for a writer.

_WINDOWS_PIPE = re.compile(r"\\\\[.?]\\pipe\\", re.IGNORECASE)

if sys.platform == "win32":
    _OPEN_MODE = os.O_BINARY
else:
    _OPEN_MODE = os.O_NONBLOCK

if TYPE_CHECKING:
    _LocalPath = Path
else:
    _LocalPath = type(Path())  # Before Python 3.12, `Path` itself cannot be subclassed.


class _SpoolPath(_LocalPath):
    """The path of the copy. Messages show only the pipe's name, since the copy's folder means nothing to the user."""

    def __format__(self, specification: str) -> str:
        return format(self.name, specification)


@contextmanager
def spooled(job: Job, progress: Progress) -> Iterator[Job]:
    """The job, with a copy in place of a source that is `-` or a named pipe. The copy lasts until the block ends."""
    source = job.clip.path
    if isinstance(source, list) and any(name == STDIN or _is_pipe(Path(name)) for name in source):
        raise UsageError("A pipe cannot be joined with other inputs. Save it to a file first.")
    if source != STDIN and not (isinstance(source, Path) and _is_pipe(source)):
        yield job
        return
    name = (source.name or "pipe") if isinstance(source, Path) else "stdin"
    _check_outputs(job)  # This comes first, since data that was read from a pipe cannot be read again.
    with ExitStack() as stack:
        descriptor, beginning = _open_named(source, stack) if isinstance(source, Path) else _open_stdin()
        folder = stack.enter_context(atomic.scratch_folder(_spool_neighbour(job))) / "source"
        with atomic.blaming(_spool_neighbour(job)):
            folder.mkdir()
        spool = _SpoolPath(folder, name)
        _copy(descriptor, beginning, spool, progress)
        yield replace(job, clip=replace(job.clip, path=spool), in_parts=False)


def _is_pipe(path: Path) -> bool:
    if sys.platform == "win32":  # Asking for a pipe's status would use up the only connection that it accepts.
        return bool(_WINDOWS_PIPE.match(str(path)))
    try:
        return stat.S_ISFIFO(path.stat().st_mode)
    except OSError:  # The error is reported when the source is opened.
        return False


def _check_outputs(job: Job) -> None:
    inputs = [*job.side_files, *filter(_is_stdin, [*job.extra_outputs, Path(job.output or os.curdir)])]
    for target in job.extra_outputs:
        atomic.check_target(target, job.overwrite, inputs)
    if job.output is not None:
        check_without_source(job.output, job.encoding, job.overwrite, inputs)


def _is_stdin(path: Path) -> bool:
    """Whether the shell has redirected this file to our stdin."""
    try:
        return path.stat().st_ino != 0 and os.path.samestat(path.stat(), os.fstat(0))
    except OSError:
        return False


def _spool_neighbour(job: Job) -> Path:
    """A path beside which to put the copy. The output is preferred, since the temporary folder may be in RAM."""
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
    """A named pipe's descriptor, and the bytes that were read to learn that it has a writer.

    The pipe is opened without blocking, since a writer might never come.
    """
    with reading_from(path):
        descriptor = os.open(path, os.O_RDONLY | _OPEN_MODE)
    stack.callback(os.close, descriptor)
    if sys.platform == "win32":  # On Windows, a pipe exists only while its writer does.
        return descriptor, b""
    deadline = time.monotonic() + WRITER_TIMEOUT_SECONDS
    while time.monotonic() < deadline:
        try:
            if beginning := os.read(descriptor, CHUNK_BYTES):
                return descriptor, beginning
        except BlockingIOError:  # There is a writer, but it has written nothing yet.
            return descriptor, b""
        time.sleep(WRITER_POLL_SECONDS)
    raise L1StabError(f"{path} is not a regular file, but a pipe that nothing writes to. Start its writer first.")


def _copy(descriptor: int, beginning: bytes, spool: Path, progress: Progress) -> None:
    try:
        with open(spool, "wb") as file:
            file.write(beginning)
            while chunk := _read(descriptor, spool):
                file.write(chunk)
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
            return os.read(descriptor, CHUNK_BYTES)
        except BlockingIOError:  # We open named pipes without blocking, and some programs leave stdin that way too.
            select.select([descriptor], [], [])
        except OSError as error:
            raise L1StabError(f"Cannot read {spool}: {reason(error)}. Check the program that feeds it.") from None
