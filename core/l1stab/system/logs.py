"""Showing messages and the log, in the command line's own process or in a worker."""

import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from ..notices import printable

FORMAT = "%(relativeCreated)6d ms %(processName)s %(name)s: %(message)s"


def print_message(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def is_verbose() -> bool:
    return logging.getLogger("l1stab").isEnabledFor(logging.DEBUG)


def log_library_warning(message: Warning | str, category: type[Warning], filename: str, line: int, *_: Any) -> None:
    """Log another library's warning. The user cannot act on it, but it may explain a fault."""
    logging.getLogger("l1stab.warnings").info("%s:%d: %s: %s", filename, line, category.__name__, message)


class _PrintableFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return printable(super().format(record))


@contextmanager
def verbose_log() -> Iterator[None]:
    """Within the block, all that l1stab logs goes to stderr, with FFmpeg's and Python's warnings."""
    import av

    handler = logging.StreamHandler()
    handler.setFormatter(_PrintableFormatter(FORMAT))
    with ExitStack() as stack:
        for logger in map(logging.getLogger, ("l1stab", "libav")):
            stack.callback(logger.setLevel, logger.level)
            stack.callback(logger.removeHandler, handler)
            logger.setLevel(logging.DEBUG)
            logger.addHandler(handler)
        stack.callback(av.logging.set_level, av.logging.get_level())
        av.logging.set_level(av.logging.WARNING)
        stack.enter_context(warnings.catch_warnings())
        warnings.simplefilter("default")
        warnings.showwarning = log_library_warning  # type: ignore[assignment]
        yield
