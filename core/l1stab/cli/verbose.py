"""The output of `--verbose`, which prints what a bug report needs on stderr."""

import logging
import platform
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from .. import __version__
from ..errors import L1StabError
from ..system.logs import verbose_log

PACKAGES = ("av", "numpy", "scipy", "opencv-contrib-python-headless", "numba", "llvmlite", "osqp", "threadpoolctl")

log = logging.getLogger(__name__)


@contextmanager
def logged(raw_arguments: Sequence[str]) -> Iterator[None]:
    """Show the log within the block. It begins with the versions and arguments, and ends with any error's origin."""
    with verbose_log():
        _log_versions()
        log.info("arguments: %r", list(raw_arguments))
        try:
            yield
        except (L1StabError, OSError) as error:
            cause = error.__context__ or error
            for origin in traceback.extract_tb(cause.__traceback__)[-1:]:
                log.info("failed in %s:%s: %r", origin.filename, origin.lineno, cause)
            raise


def _log_versions() -> None:
    from importlib import metadata

    import av

    log.info("l1stab %s, Python %s, %s", __version__, platform.python_version(), platform.platform())
    versions = [f"FFmpeg {av.ffmpeg_version_info}"]
    for package in PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions.append(f"{package} {metadata.version(package)}")
    log.info("%s", ", ".join(versions))
