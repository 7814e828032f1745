"""The command line: arguments, progress and messages."""

import gc
import io
import os
import signal
import sys
from argparse import Namespace
from collections.abc import Sequence
from contextlib import nullcontext
from types import FrameType

from ..errors import L1StabError, UsageError, stop_signal
from ..system.logs import print_message
from .arguments import parse

# A busy thread may keep the GIL from a waiting one for this long. With Python's default of 0.005, the decoder is
# starved.
SWITCH_INTERVAL_SECONDS = 0.0003


def run() -> int:
    """The program's entry point. It calls `main`, with process-wide settings that a library must not make.

    Together, those settings save half a second.
    """
    sys.setswitchinterval(SWITCH_INTERVAL_SECONDS)
    # Otherwise OpenBLAS starts a thread for each core, and they spin unused.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    status = main()
    gc.freeze()  # Otherwise the interpreter searches all its objects for reference cycles as it exits.
    return status


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return the exit status.

    The status is 0 for success, 1 for a problem with the input or output, 2 for wrong usage, and 128 + n if signal n
    stopped the command.
    """
    raw_arguments = sys.argv[1:] if argv is None else argv
    _prepare_streams()
    arguments = parse(raw_arguments)
    for name in "SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK":
        if hasattr(signal, name) and (name != "SIGHUP" or signal.getsignal(signal.SIGHUP) != signal.SIG_IGN):
            signal.signal(getattr(signal, name), _stop)
    try:
        return _run_command(arguments, raw_arguments)
    except L1StabError as error:
        print_message(f"l1stab: {error}")
        return 2 if isinstance(error, UsageError) else 1
    except OSError as error:  # Errors about the job's own files are explained where they arise, so this is another.
        print_message(f"l1stab: {error}. Run again with --verbose to see where.")
        return 1
    except MemoryError:
        print_message("l1stab: Out of memory. Close other programs, or lower --threads.")
        return 1
    except KeyboardInterrupt as stop:
        print_message(" ".join(["l1stab: Stopped.", *getattr(stop, "__notes__", ["Nothing unfinished was kept."])]))
        return 128 + stop_signal(stop)


def _prepare_streams() -> None:
    """Let stdout and stderr print any file name. Windows would write redirected text in a narrow code page."""
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            is_in_code_page = sys.platform == "win32" and not os.environ.get("PYTHONIOENCODING")
            stream.reconfigure(encoding="utf-8" if is_in_code_page else None, errors="backslashreplace")


def _run_command(arguments: Namespace, raw_arguments: Sequence[str]) -> int:
    from . import commands, display  # These are slow to import, so they wait until the arguments are parsed.

    command = getattr(commands, arguments.command)
    with display.logged(raw_arguments) if arguments.verbose else nullcontext():
        return command(arguments) or 0


def _stop(number: int, frame: FrameType | None) -> None:
    signal.signal(number, signal.SIG_IGN)  # A second signal must not interrupt the clean-up.
    raise KeyboardInterrupt(number)
