"""`python -m worker JOB_FOLDER` does the tasks in the job's folder, and writes their outcomes there."""

import os
import sys
import threading
import time
import traceback
from dataclasses import replace
from pathlib import Path

import l1stab

from . import messages, notices
from .exporting import write_project
from .footage import TaskFootage
from .importing import read_project
from .messages import Outcome, ProjectResult, Task
from .stabilizing import stabilize

PROGRESS_INTERVAL_SECONDS = 0.1  # Progress is printed at most this often, since the panel is not redrawn more often.


class _ProgressPrinter:
    def __init__(self, task: Task, number: int, count: int) -> None:
        self._name, self._number, self._count = task.name, number, count
        self._printed_at = 0.0

    def __call__(self, stage: str, done: int, total: int) -> None:
        if time.monotonic() - self._printed_at < PROGRESS_INTERVAL_SECONDS:
            return
        self._printed_at = time.monotonic()
        share = (self._number + done / max(total, done, 1)) / self._count
        print(messages.PROGRESS, share, f"{stage} {self._name}: {done}/{total}", flush=True)


def _exit_with_blender() -> None:
    """Exit once standard input is closed. Blender keeps it open for as long as it wants the result."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


def _project(task: Task, progress: _ProgressPrinter) -> ProjectResult:
    with notices.collected() as found:
        result = (read_project if task.imports else write_project)(task, TaskFootage(task), progress)
    return replace(result, warnings=tuple(dict.fromkeys([*notices.worded(found), *result.warnings])))


def _outcome(task: Task, progress: _ProgressPrinter) -> Outcome:
    try:
        return (_project if task.imports or task.exports else stabilize)(task, progress)
    except l1stab.L1StabError as error:
        return error.notice.worded(messages.TERMS)
    except OSError as error:
        return f"{error.filename or 'a file'} cannot be used: {error.strerror}. Check the space and the permissions"
    except Exception as error:  # One shot's failure must not lose the results of the others.
        traceback.print_exc()
        return f"l1stab failed with {error!r}. Try another output, or other settings"


def do_tasks(job_folder: Path) -> None:
    tasks = messages.receive_tasks(job_folder)
    outcomes = [_outcome(task, _ProgressPrinter(task, number, len(tasks))) for number, task in enumerate(tasks)]
    messages.send(job_folder / messages.OUTCOMES, outcomes)


if __name__ == "__main__":
    if sys.platform != "win32":  # On Windows, a pending read of standard input blocks the loading of libraries.
        threading.Thread(target=_exit_with_blender, daemon=True).start()
    do_tasks(Path(sys.argv[1]))
