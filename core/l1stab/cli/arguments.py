"""Parsing the arguments, and making records of them."""

import argparse
import os
import re
from collections.abc import Sequence
from dataclasses import fields
from typing import Any, TypeVar

from ..errors import UsageError
from ..jobs.guidance.marks import Marks
from ..records.settings import Clip, Encoding, Gyro, Settings
from .parser import build_parser

OptionsT = TypeVar("OptionsT", Clip, Encoding, Settings)


def build(record: type[OptionsT], arguments: argparse.Namespace, *first: Any) -> OptionsT:
    """An instance of `record`, made from the arguments that have the names of its fields."""
    return record(*first, **{name: getattr(arguments, name) for name in given_names(record, arguments)})


def given_names(record: type[OptionsT], arguments: argparse.Namespace) -> frozenset[str]:
    """The names of the fields of `record` for which a flag was given."""
    return frozenset(item.name for item in fields(record) if item.metadata and item.name in arguments)


def build_gyro(arguments: argparse.Namespace) -> Gyro | None:
    known = {item.name: getattr(arguments, f"gyro_{item.name}") for item in fields(Gyro) if item.metadata}
    if arguments.gyro:
        return Gyro(None if arguments.gyro is True else arguments.gyro, **known)
    if any(value is not None for value in known.values()):
        raise UsageError("A gyro's calibration is given, but no log. Add --gyro.")
    return None


def build_marks(arguments: argparse.Namespace) -> Marks:
    return Marks(
        keep=arguments.keep,
        follow=arguments.follow,
        horizons=tuple(arguments.horizon),
        strengths=arguments.strength_file,
        lock_ranges=arguments.lock_range,
    )


def parse(words: Sequence[str]) -> argparse.Namespace:
    """Parse as argparse does, except that ffmpeg's options, lists of numbers and file names may start with a dash."""
    plain: list[str] = []
    for word in words:
        before = plain[-1] if plain else ""
        has_extension = re.fullmatch(r"-[^=]*\.\w*[A-Za-z]\w*", word)
        is_name = has_extension and (before.startswith("-") or os.path.exists(word))
        is_negative_list = before.startswith("--") and re.match(r"-[\d.]+,", word)
        if before in ("--ffmpeg", "--gyro-bias") or is_negative_list:
            plain[-1] += f"={word}"
        else:
            plain.append(os.path.join(os.curdir, word) if is_name else word)
    parser = build_parser()
    arguments = parser.parse_args(plain)
    # Its values go first, so that an explicit --crop or --fill overrides them.
    if getattr(arguments, "full_frame", False):
        arguments = parser.parse_args(
            [plain[0], *(f"--{name}={value}" for name, value in Settings.FULL_FRAME.items()), *plain[1:]]
        )
    return arguments
