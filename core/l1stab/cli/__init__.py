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

from ..errors import L1StabError, UsageError
from .arguments import parse

# Seconds for which a busy thread keeps the interpreter from a waiting one. At Python's 0.005, the decoder runs dry.
SWITCH_INTERVAL = 0.0003


def run() -> int:
    """`main` in a process of its own, whose settings no library may change. Together these save half a second."""
    sys.setswitchinterval(SWITCH_INTERVAL)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # or it starts a thread for each core, which spins unused
    status = main()
    gc.freeze()  # or the interpreter's last act is to search all that it loaded for cycles
    return status


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0 done, 1 a problem with the input or output, 2 wrong usage, 128 + n stopped by signal n."""
    words = sys.argv[1:] if argv is None else argv
    _prepare_streams()
    arguments = parse(words)
    for name in "SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK":
        if hasattr(signal, name) and (name != "SIGHUP" or signal.getsignal(signal.SIGHUP) != signal.SIG_IGN):
            signal.signal(getattr(signal, name), _stop)
    try:
        return _run_command(arguments, words)
    except L1StabError as error:
        print(f"l1stab: {error}", file=sys.stderr)
        return 2 if isinstance(error, UsageError) else 1
    except OSError as error:  # Those that concern the job's own files are explained where they arise.
        print(f"l1stab: {error}. Run again with --verbose to see where.", file=sys.stderr)
        return 1
    except MemoryError:
        print("l1stab: Out of memory. Close other programs, or lower --threads.", file=sys.stderr)
        return 1
    except KeyboardInterrupt as stop:
        print("l1stab: Stopped. Nothing unfinished was kept.", file=sys.stderr)
        return 128 + (stop.args[0] if stop.args else signal.SIGINT)


def _prepare_streams() -> None:
    """A file's name may hold any character. Windows would write redirected text in a code page that has few."""
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            is_in_code_page = sys.platform == "win32" and not os.environ.get("PYTHONIOENCODING")
            stream.reconfigure(encoding="utf-8" if is_in_code_page else None, errors="backslashreplace")


def _run_command(arguments: Namespace, words: Sequence[str]) -> int:
    from . import commands, verbose  # These are heavy, so they wait until the arguments are known to be right.

    command = getattr(commands, arguments.command)
    with verbose.logged(words) if arguments.verbose else nullcontext():
        return command(arguments) or 0


def _stop(number: int, frame: FrameType | None) -> None:
    signal.signal(number, signal.SIG_IGN)  # a second one must not break off the clean-up
    raise KeyboardInterrupt(number)
