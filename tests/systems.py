"""What differs between the systems that the tests run on. Each mark says why a test cannot run on one."""

import os
import signal
import stat
import sys
import tempfile
import threading
from contextlib import suppress
from pathlib import Path

import pytest

IS_WINDOWS = sys.platform == "win32"
IS_ROOT = not IS_WINDOWS and os.geteuid() == 0


def _can_make_symlinks():
    with tempfile.TemporaryDirectory() as folder:
        try:
            Path(folder, "link").symlink_to(folder)
        except OSError:
            return False
        return Path(folder, "link").is_symlink()


def _unix_only(reason):
    return pytest.mark.skipif(IS_WINDOWS, reason=f"Windows has no {reason}.")


needs_file_size_limit = _unix_only("limit on a process's file sizes")
needs_nonblocking_pipes = _unix_only("pipes that report when they are full")
needs_permission_bits = _unix_only("read-only folders by permission bits")
needs_shell = _unix_only("Bourne shell, in which these commands are written")
needs_signals = _unix_only("signals that one process can send and another catch")
needs_terminal = _unix_only("pseudo-terminals")
needs_symlinks = pytest.mark.skipif(IS_WINDOWS and not _can_make_symlinks(), reason="This user cannot make symlinks.")

# Windows sends a Ctrl-C only within a console, which a test may lack. There the program raises it when a file appears.
_REQUEST = Path(tempfile.gettempdir(), f"l1stab-interrupt-{os.getpid()}")
_WATCHING = f"""
import os, runpy, signal, threading, time

def watch():
    while not os.path.exists({str(_REQUEST)!r}):
        time.sleep(0.02)
    os.remove({str(_REQUEST)!r})
    signal.raise_signal(signal.SIGINT)

threading.Thread(target=watch, daemon=True).start()
runpy.run_module("l1stab", run_name="__main__")
"""
INTERRUPTIBLE = [sys.executable, *(["-c", _WATCHING] if IS_WINDOWS else ["-m", "l1stab"])]
OWN_GROUP = {"start_new_session": not IS_WINDOWS}  # With this option, a Ctrl-C does not reach the tests.


def interrupt(process):
    """Do what Ctrl-C does to l1stab, started as `INTERRUPTIBLE`. Returns the status that it then exits with."""
    _REQUEST.touch() if IS_WINDOWS else os.killpg(process.pid, signal.SIGINT)
    return 128 + signal.SIGINT


def is_legal_name(name):
    """Whether a file can have this name here."""
    is_unicode = not any(0xD800 <= ord(character) < 0xE000 for character in name)
    if IS_WINDOWS:
        return is_unicode and not set(name) & set('<>:"|?*') and len(name) < 100
    return is_unicode or sys.platform != "darwin"


def is_hidden(path):
    with suppress(FileNotFoundError):  # A running job's scratch folders come and go.
        return bool(path.stat().st_file_attributes & stat.FILE_ATTRIBUTE_HIDDEN) if IS_WINDOWS else path.name[0] == "."
    return True


def program(environment, name):
    """The path of a program in a virtual environment."""
    return environment / "Scripts" / f"{name}.exe" if IS_WINDOWS else environment / "bin" / name


def file_size_limit(size):
    """Options for `subprocess` under which a write beyond so many bytes fails, as it does on a full disk."""
    import resource

    return {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))}


def feed_named_pipe(path, data):
    """Make a named pipe that gives `data` to its first reader, and return its name."""
    if not IS_WINDOWS:
        os.mkfifo(path)
        threading.Timer(0.2, path.write_bytes, [data]).start()
        return path

    import _winapi
    import msvcrt

    name = rf"\\.\pipe\l1stab-test-{os.getpid()}-{path.name}"
    handle = _winapi.CreateNamedPipe(name, _winapi.PIPE_ACCESS_DUPLEX, 0, 1, len(data), 0, 0, _winapi.NULL)

    def feed():
        with suppress(OSError):  # The reader may have come first.
            _winapi.ConnectNamedPipe(handle, False)
        with open(msvcrt.open_osfhandle(handle, 0), "wb") as pipe:
            pipe.write(data)

    threading.Thread(target=feed, daemon=True).start()
    return name
