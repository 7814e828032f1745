"""Running a background process, and reading its progress without a thread."""

import os
import subprocess
from pathlib import Path

from ..timeline.strips import StripError
from ..worker.messages import PROGRESS

LOG_TAIL_BYTES = 4096  # This much of the end of the output is searched for progress and for an error message.


class ChildProcess:
    """A running command. Its output goes to a file in `folder`, since reading a pipe would need a thread."""

    def __init__(self, command: list[str], folder: Path, environment: dict[str, str]) -> None:
        self._log = folder / "log"
        with open(self._log, "wb") as output:
            self._process = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                env=os.environ | environment,
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )

    def is_running(self) -> bool:
        return self._process.poll() is None

    def progress(self) -> tuple[float, str] | None:
        """The share that is done and the status text from the latest report, or None if there is no report."""
        reports = [line for line in self._last_lines() if line.startswith(PROGRESS)]
        if not reports:
            return None
        _, share, status = reports[-1].split(" ", 2)
        return float(share), status

    def raise_if_failed(self) -> None:
        """Raise `StripError` if the process has ended with an error."""
        if status := self._process.returncode:
            lines = [line for line in self._last_lines() if line and not line.startswith(PROGRESS)]
            cause = lines[-1] if lines and status > 0 else f"status {status}"
            raise StripError(f"the background process failed ({cause}). Free some memory and disk space, and try again")

    def wait(self) -> None:
        """Block until the process ends, and raise `StripError` if it failed."""
        self._process.wait()
        self.raise_if_failed()

    def close(self) -> None:
        """Kill the process if it is still running, and wait for it to end."""
        with self._process:
            self._process.kill()

    def _last_lines(self) -> list[str]:
        """The last lines of the output, without a final line that is still being written."""
        with open(self._log, "rb") as file:
            file.seek(max(self._log.stat().st_size - LOG_TAIL_BYTES, 0))
            return [line.strip() for line in file.read().decode(errors="replace").split("\n")[:-1]]
