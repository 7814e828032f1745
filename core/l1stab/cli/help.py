"""Help with the commands: the usual options with examples, and a shell's completion script."""

import argparse
from pathlib import Path
from typing import Any, NamedTuple

from .values import region, source, subject, subject_or_word

SHELLS = ("bash", "zsh", "tcsh")
_FILE_TYPES = (Path, source, subject, subject_or_word, region)  # A value of these types may be a file's name.


class ShortHelp(NamedTuple):
    options: tuple[str, ...]  # The flags to list, in order.
    examples: tuple[str, ...]  # Each is the arguments that follow the command's name.


_PATH_OPTIONS = ("--crop", "--strength", "--lock", "--level", "--aspect", "--follow")
SHORT_HELPS = {
    "stabilize": ShortHelp(
        ("--output", *_PATH_OPTIONS, "--full-frame", "--start", "--end", "--crf", "--compare", "--overwrite"),
        (
            "in.mp4 -o out.mp4",
            "in.mp4 -o tripod.mp4 --lock --level --crop 0.3",
            "in.mp4 -o upright.mp4 --aspect 9:16 --follow subject",
            "in.mp4 -o trial.mp4 --start 1:30 --end 1:40 --compare",
        ),
    ),
    "batch": ShortHelp(
        ("--output", *_PATH_OPTIONS, "--full-frame", "--extension", "--crf", "--dry-run", "--overwrite"),
        ("card/ -o steady/", "*.MOV -o upright/ --aspect 9:16 --follow subject", "card/ --dry-run --crop 0.1"),
    ),
    "preview": ShortHelp(
        ("--output", *_PATH_OPTIONS, "--start", "--end", "--project", "--save-project", "--join", "--no-browser"),
        ("in.mp4", "card/", "in.mp4 -o out.mp4 --start 1:30 --end 2:00 --level"),
    ),
    "export": ShortHelp(
        ("--output", "--first-frame", "--invert", *_PATH_OPTIONS, "--motion", "--start", "--end", "--overwrite"),
        (
            "in.mp4 -o project.mlt",
            "in.mp4 -o maps/%04d.exr",
            "plate/ -o steady.nk --lock --first-frame 1001",
            "plate/ -o restore.nk --lock --first-frame 1001 --invert",
        ),
    ),
}


def add_help(parser: argparse.ArgumentParser, command: str) -> None:
    """Add --help and --help-all. They are the same for a command that has few options."""
    if command not in SHORT_HELPS:
        parser.add_argument("-h", "--help", "--help-all", action="help", help="Show every option")
        return
    text = "Show the usual options, and examples"
    parser.add_argument("-h", "--help", action=_ShowShortHelp, nargs=0, const=SHORT_HELPS[command], help=text)
    parser.add_argument("--help-all", action="help", help="Show every option")


class _ShowShortHelp(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        short: ShortHelp = self.const
        by_flag = {flag: action for action in parser._actions for flag in action.option_strings}
        inputs = [action for action in parser._actions if not action.option_strings]
        formatter = argparse.RawDescriptionHelpFormatter(parser.prog)
        formatter.add_usage(parser.usage, [], [])
        formatter.add_text(parser.description)
        formatter.start_section("usual options")
        formatter.add_arguments([*inputs, *(by_flag[flag] for flag in short.options)])
        formatter.end_section()
        formatter.start_section("examples")
        formatter.add_text("\n".join(f"{parser.prog} {example}" for example in short.examples))
        formatter.end_section()
        formatter.add_text(f"`{parser.prog} --help-all` lists every option.")
        print(formatter.format_help(), end="")
        parser.exit()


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
