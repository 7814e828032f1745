"""How problems reach the user."""

import warnings


class L1StabError(Exception):
    """A problem with the input or the output. The message names the cause and the remedy."""


class UsageError(L1StabError, ValueError):
    """An argument that is out of range, or that contradicts another."""


class L1StabWarning(UserWarning):
    """The job goes on, but something was converted, left out or could not be achieved."""


def warn(message: str) -> None:
    warnings.warn(message, L1StabWarning, stacklevel=2)


def reason(error: Exception) -> str:
    """The operating system's or FFmpeg's words for an error, without its number and path."""
    return str(getattr(error, "strerror", None) or error)
