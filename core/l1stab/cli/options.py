"""The groups of options that several commands share. Those for settings are generated from their declarations."""

import argparse
from collections.abc import Collection
from dataclasses import fields
from pathlib import Path
from typing import Any

from ..records.settings import Gyro, Settings
from .values import count, frame_range, horizon, numbers, region, seconds, sought, subject, subject_or_word

METAVARS = {"crop": "SHARE", "fill": "SHARE", "aspect": "W:H", "size": "WxH", "offset": "X,Y"}


def add_fields(parser: argparse.ArgumentParser, record: type, title: str, hidden: Collection[str] = ()) -> None:
    """Add a flag for each field that the dataclass `record` declares as a setting.

    The help leaves out the `hidden` fields. They are still parsed, so that the command can say why it refuses them.
    """
    everyday, experts = parser.add_argument_group(title), parser.add_argument_group("for experts")
    if record is Settings:
        text = "Crop nothing, and fill the border from other frames: --crop {crop:g} --fill {fill:g}"
        everyday.add_argument("--full-frame", action="store_true", help=text.format(**Settings.FULL_FRAME))
    for item in fields(record):
        if not item.metadata:
            continue
        rules, flag = item.metadata, item.name.replace("_", "-")
        group, text = experts if rules.get("expert") else everyday, rules["help"].replace("%", "%%")
        # A setting that is not given is left out of the arguments, so that a project can supply it.
        if item.default is True or (item.default is False and record is Settings):
            text += " (default: on)" if item.default else ""
            action = group.add_argument(f"--{flag}", action=argparse.BooleanOptionalAction, help=text)
        elif item.default is False:
            action = group.add_argument(f"--{flag}", action="store_true", help=text)
        else:
            kind = seconds if item.name in ("start", "end") else rules["type"]
            text += "" if item.default is None else f" (default: {item.default})"
            metavar = None if "choices" in rules else {float: "N", seconds: "TIME"}.get(kind)
            metavar = METAVARS.get(item.name, metavar)
            action = group.add_argument(
                f"--{flag}", type=kind, choices=rules.get("choices"), metavar=metavar, help=text
            )
        action.default = argparse.SUPPRESS
        if item.name in hidden:
            action.help = argparse.SUPPRESS


def add_project(parser: argparse.ArgumentParser, is_batch: bool = False) -> None:
    group = parser.add_argument_group("project")
    text = "Take the settings and marks from this file; other options override it"
    if is_batch:
        text = "Take the settings from this file, for each clip that has no NAME.l1stab.json of its own"
    group.add_argument("--project", type=Path, metavar="FILE", help=text)
    text = "Write the settings and marks to this file, such as NAME.l1stab.json"
    group.add_argument("--save-project", type=Path, metavar="FILE", help=text)


def add_directing(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "directing",
        "SUBJECT is X,Y,W,H@FRAME (or @2.5s) to track, a CSV or JSON file of boxes, a folder of YOLO labels, "
        "or subject, face or faces to find them. "
        "BOX@0+BOX@90 corrects a track, and FILE#3 chooses track 3",
    )
    repeatable: dict[str, Any] = {"action": "append", "default": []}
    text = "Keep this whole in view: subject, faces, X,Y,W,H@FRAME or a file of boxes; repeatable"
    group.add_argument("--keep", type=subject_or_word, metavar="SUBJECT", help=text, **repeatable)
    text = "Draw this towards the centre: subject, face, X,Y,W,H@FRAME or a file of boxes"
    group.add_argument("--follow", type=subject_or_word, metavar="SUBJECT", help=text)
    group.add_argument("--save-subjects", type=Path, metavar="FILE.csv", help="Write their boxes, to check or reuse")
    group.add_argument(
        "--lock-range",
        type=frame_range,
        metavar="A-B",
        help="Lock frames (30-90) or times (1s-3s); repeatable",
        **repeatable,
    )
    _add_horizon(group)
    group.add_argument("--strength-file", type=Path, metavar="CSV", help="Strengths by frame or by time")


def _add_horizon(group: argparse._ArgumentGroup) -> None:
    text = "Turn the shot so that this line is level; repeatable"
    group.add_argument("--horizon", type=horizon, action="append", default=[], metavar="X1,Y1,X2,Y2@FRAME", help=text)


def add_batch_directing(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("directing")
    text = "Keep this whole in view: subject for what is being filmed, face for the main one, or faces"
    group.add_argument("--keep", type=sought, action="append", default=[], metavar="WORD", help=text)
    group.add_argument("--follow", type=sought, metavar="WORD", help="Draw this towards the centre: subject or face")
    _add_horizon(group)


def add_analysis(parser: argparse.ArgumentParser, is_batch: bool = False) -> None:
    group = parser.add_argument_group("analysis")
    text = "Steady this thing in place of the scene: X,Y,W,H@FRAME, a mask image (white on it) or a file of boxes"
    group.add_argument("--anchor", type=subject, metavar="REGION", help=text)
    text = "Do not use this: X,Y,W,H, a mask image (white is ignored) or a file of boxes; repeatable"
    group.add_argument("--ignore", type=region, action="append", default=[], metavar="REGION", help=text)
    if is_batch:
        text = "Take each clip's motion from the .gcsv or .csv log with its name, or else from its own GoPro track"
        group.add_argument("--gyro", action="store_true", help=text)
    else:
        text = "Take the motion from a .gcsv or CSV log, or with no FILE from a GoPro video's own track"
        group.add_argument("--gyro", type=Path, nargs="?", const=True, metavar="FILE", help=text)
    group.add_argument("--no-cache", action="store_true", help="Neither use nor keep earlier analyses and tracks")
    for item in fields(Gyro)[1:]:
        kind, text = numbers if item.name == "bias" else item.metadata["type"], item.metadata["help"]
        group.add_argument(
            f"--gyro-{item.name}", type=kind, metavar=item.name.upper(), help=f"{text} (default: estimated)"
        )


def add_workers(parser: argparse.ArgumentParser, what: str) -> None:
    group = parser.add_argument_group("workers")
    group.add_argument("--jobs", type=count, metavar="N", help=f"{what} at a time (default: from the cores)")
    group.add_argument("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster, whose workers share the paths")
    group.add_argument("--no-parts", action="store_true", help="Do not divide a long clip into parts")


def add_inspection(parser: argparse.ArgumentParser, **report: Any) -> None:
    preview = parser.add_argument_group("seeing the result")
    preview.add_argument("--dry-run", action="store_true", help="Print the summary, and encode nothing")
    preview.add_argument("--compare", action="store_true", help="Make the output show before and after, side by side")
    preview.add_argument("--report", **report)
