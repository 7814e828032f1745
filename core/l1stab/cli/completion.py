"""The script that lets a shell complete commands, options and file names."""

import argparse
from pathlib import Path
from typing import Any

from .values import region, source, subject, subject_or_faces

SHELLS = ("bash", "zsh", "tcsh")
_FILE_TYPES = (Path, source, subject, subject_or_faces, region)  # A value of these types may be a file's name.


class PrintCompletion(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, _: Any, shell: Any, option_string: str | None = None) -> None:
        import shtab  # No other command needs it, so they do not wait for it.

        commands = next(action.choices for action in parser._actions if isinstance(action.choices, dict))
        for command in commands.values():
            for action in command._actions:
                if action.type in _FILE_TYPES or action.dest == "output":
                    action.complete = shtab.FILE
        print(shtab.complete(parser, shell))
        parser.exit()
