"""How problems reach the user."""

import signal
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .notices import Notice


class _Worded(Exception):
    """An error or a warning. It is made of a `Notice`, or of a cause in words and the names of any remedies."""

    def __init__(self, cause: Notice | str = "", *remedies: str) -> None:
        self.notice = (
            cause if isinstance(cause, Notice) else Notice("other", remedies=remedies, details={"text": cause})
        )
        super().__init__(str(self.notice))


class L1StabError(_Worded):
    """A problem with the input or the output. The message names the cause and the remedy.

    Attributes
    ----------
    notice : Notice
        The same as data, which a host can put into its own words.
    """


class UsageError(L1StabError, ValueError):
    """An argument is out of range, or contradicts another."""


class L1StabWarning(_Worded, UserWarning):
    """The job goes on, but something was converted, left out or could not be achieved.

    Attributes
    ----------
    notice : Notice
        The same as data, which a host can put into its own words.
    """


# A job that shares its process with other jobs sets a list here, since `warnings` cannot tell threads apart.
collected: ContextVar[list[Notice] | None] = ContextVar("collected", default=None)


@contextmanager
def collecting() -> Iterator[list[Notice]]:
    """Within the block, the warnings of this thread and of its workers go into the list and nowhere else."""
    notices: list[Notice] = []
    token = collected.set(notices)
    try:
        yield notices
    finally:
        collected.reset(token)


def warn(cause: Notice | str, *remedies: str) -> None:
    """Issue an `L1StabWarning`, or add its notice to the list of an enclosing `collecting` block."""
    warning = L1StabWarning(cause, *remedies)
    if (notices := collected.get()) is None:
        warnings.warn(warning, stacklevel=2)
    elif warning.notice not in notices:
        notices.append(warning.notice)


def check_type(name: str, value: object, kind: type) -> None:
    """Raise unless an argument has the type `kind`. Passing a path or a dictionary instead is a likely mistake."""
    if not isinstance(value, kind):
        hint = f", such as {kind.__name__}.load(path)" if hasattr(kind, "load") else ""
        raise UsageError(f"{name} is a {type(value).__name__}; give an l1stab.{kind.__name__}{hint}.")


def stop_signal(interrupt: KeyboardInterrupt) -> int:
    """The signal that stopped a job. Our handlers turn each into an interrupt that holds its number."""
    return int(interrupt.args[0] if interrupt.args else signal.SIGINT)


def reason(error: Exception) -> str:
    """The operating system's or FFmpeg's description of an error, without its number and path."""
    return str(getattr(error, "strerror", None) or error)


@contextmanager
def reading_from(path: object) -> Iterator[None]:
    """Report any OSError within the block as a failure to read this file."""
    try:
        yield
    except OSError as error:
        raise L1StabError(f"Cannot read {path}: {reason(error)}. Check the name and the permissions.") from None
