"""The `l1stab stabilize` command that does a job, and its quoting for each kind of shell."""

import os
import re
import shlex
import sys
from collections.abc import Callable, Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any, cast

from ..jobs.job import Job
from ..media.files import listed
from ..types import PathLike
from .marks import marks_of, number_text

_PLAIN_ON_WINDOWS = re.compile(r"--[a-z-]+|-o|[\w\\/][\w\\/.:-]*", re.ASCII)
POWERSHELL_MODULE_FOLDERS = 3  # Windows lists two folders in PSModulePath, and PowerShell adds the user's own.


def command_words(job: Job) -> list[str]:
    """The words of the command. Paths are absolute, so it can be run in any folder."""
    strengths, marks = job.marks.strengths, marks_of(job)
    # The project is named only for the kinds of mark that no flag can give.
    from_project = {mark.kind for mark in marks if not mark.has_flag}
    needs_project = bool(from_project) or callable(strengths)
    options: list[tuple[str, str | None]] = [*_changed_fields(job.settings, needs_project)]
    options += [(mark.kind, mark.text) for mark in marks if mark.kind not in from_project]
    paths_by_flag = {"project": needs_project and job.project, "motion": job.motion, "strength-file": strengths}
    options += [(flag, os.path.abspath(path)) for flag, path in paths_by_flag.items() if isinstance(path, Path)]
    if job.gyro:
        options.append(("gyro", os.path.abspath(job.gyro.path) if job.gyro.path else None))
        options += [(f"gyro-{flag}", value) for flag, value in _changed_fields(job.gyro)]
    options += [*_changed_fields(job.clip), *_changed_fields(job.encoding)]
    if job.overwrite:
        options.append(("overwrite", None))
    inputs = [os.path.abspath(path) for path in listed(job.clip.path)]
    words = ["l1stab", "stabilize", *inputs, "-o", os.path.abspath(cast(PathLike, job.output))]
    for flag, value in options:
        if value is None:
            words.append(f"--{flag}")
        else:
            words += [f"--{flag}={value}"] if value.startswith("-") else [f"--{flag}", value]
    return words


def _changed_fields(record: Any, with_defaults: bool = False) -> Iterator[tuple[str, str | None]]:
    """The flag and the value of each setting in the record that is not at its default, or else of all of them."""
    for item in fields(record):
        value, flag = getattr(record, item.name), item.name.replace("_", "-")
        if not item.metadata or (value == item.default and not with_defaults):
            continue
        if value is None:
            yield flag, ""
        elif isinstance(value, bool):
            yield flag if value else f"no-{flag}", None
        elif isinstance(value, tuple):
            yield flag, ",".join(map(number_text, value))
        else:
            yield flag, value if isinstance(value, str) else number_text(value)


def _for_powershell(word: str) -> str:
    if _PLAIN_ON_WINDOWS.fullmatch(word) and not re.fullmatch(r"\d[\w.]*[a-z]", word, re.IGNORECASE):
        return word
    return "'" + re.sub("['\u2018-\u201b]", r"\g<0>\g<0>", word) + "'"  # It takes curly quotes for quotes too.


def _for_cmd(word: str) -> str:
    if _PLAIN_ON_WINDOWS.fullmatch(word):
        return word
    # cmd expands a percent sign even within quotes, so each is escaped outside them. Backslashes before a quote are
    # doubled, for the program's own parser.
    parts = (re.sub(r'(\\+)(?="|$)', r"\1\1", part).replace('"', '""') for part in word.split("%"))
    return "^%".join(f'"{part}"' for part in parts)


SHELLS: dict[str, Callable[[str], str]] = {"sh": shlex.quote, "PowerShell": _for_powershell, "cmd": _for_cmd}


def command_lines(job: Job) -> dict[str, str]:
    """The command for each of `SHELLS`."""
    words = command_words(job)
    return {shell: " ".join(map(quote, words)) for shell, quote in SHELLS.items()}


def users_shell() -> str:
    """The one of `SHELLS` from which the preview seems to have been started."""
    if sys.platform != "win32" or os.environ.get("SHELL"):
        return "sh"
    folders = os.environ.get("PSMODULEPATH", "").split(os.pathsep)
    return "PowerShell" if len(folders) >= POWERSHELL_MODULE_FOLDERS else "cmd"
