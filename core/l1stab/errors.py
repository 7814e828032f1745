"""How problems reach the user."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class L1StabError(Exception):
    """A problem with the input or the output. The message names the cause and the remedy."""


class UsageError(L1StabError, ValueError):
    """An argument is out of range, or contradicts another."""


class L1StabWarning(UserWarning):
    """The job goes on, but something was converted, left out or could not be achieved."""


# A job that shares its process with other jobs sets a list here, since `warnings` cannot tell threads apart.
collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


@contextmanager
def collecting() -> Iterator[list[str]]:
    """Within the block, the warnings of this thread and of its workers go into the list and nowhere else."""
    messages: list[str] = []
    token = collected.set(messages)
    try:
        yield messages
    finally:
        collected.reset(token)


def warn(message: str) -> None:
    """Issue an `L1StabWarning`, or add the message to the list of an enclosing `collecting` block."""
    if (messages := collected.get()) is None:
        warnings.warn(message, L1StabWarning, stacklevel=2)
    elif message not in messages:
        messages.append(message)


def check_type(name: str, value: object, kind: type) -> None:
    """Raise unless an argument has the type `kind`. Passing a path or a dictionary instead is a likely mistake."""
    if not isinstance(value, kind):
        hint = f", such as {kind.__name__}.load(path)" if hasattr(kind, "load") else ""
        raise UsageError(f"{name} is a {type(value).__name__}; give an l1stab.{kind.__name__}{hint}.")


def reason(error: Exception) -> str:
    """The operating system's or FFmpeg's description of an error, without its number and path."""
    return str(getattr(error, "strerror", None) or error)
