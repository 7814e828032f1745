"""The commands' arguments. Those for settings are generated from the settings' own declarations."""

import argparse
import os
import re
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from .. import __version__
from ..errors import UsageError
from ..records.settings import Clip, Encoding, Gyro, Settings
from .values import count, faces, frame_range, horizon, numbers, region, seconds, source, subject, subject_or_faces

OptionsT = TypeVar("OptionsT", Clip, Encoding, Settings)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)  # An abbreviation could stop working when a flag is added.

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}. See {self.prog} --help.\n")


def _add_fields(parser: argparse.ArgumentParser, record: type, title: str) -> None:
    """Add a flag for each field that the dataclass `record` declares as a setting."""
    everyday, experts = parser.add_argument_group(title), parser.add_argument_group("for experts")
    if record is Settings:
        text = "Crop nothing, and fill the border from other frames: --crop {crop:g} --fill {fill:g}"
        everyday.add_argument("--full-frame", action="store_true", help=text.format(**Settings.FULL_FRAME))
    for item in fields(record):
        if not item.metadata:
            continue
        rules, flag = item.metadata, item.name.replace("_", "-")
        group, text = experts if rules.get("expert") else everyday, rules["help"].replace("%", "%%")
        if item.default is True:
            group.add_argument(
                f"--{flag}", action=argparse.BooleanOptionalAction, default=True, help=f"{text} (default: on)"
            )
        elif item.default is False:
            group.add_argument(f"--{flag}", action="store_true", help=text)
        else:
            kind = seconds if item.name in ("start", "end") else rules["type"]
            text += "" if item.default is None else f" (default: {item.default})"
            metavar = None if "choices" in rules else {float: "N", seconds: "TIME"}.get(kind)
            metavar = "SHARE" if item.name in Settings.FULL_FRAME else metavar
            group.add_argument(
                f"--{flag}", type=kind, default=item.default, choices=rules.get("choices"), metavar=metavar, help=text
            )


def _add_directing(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "directing",
        "SUBJECT is X,Y,W,H@FRAME (or @2.5s) to track, a CSV or JSON file of boxes, a folder of YOLO labels, "
        "or face or faces to find them. "
        "BOX@0+BOX@90 corrects a track, and FILE#3 chooses track 3",
    )
    repeatable: dict[str, Any] = {"action": "append", "default": []}
    group.add_argument(
        "--keep", type=subject_or_faces, metavar="SUBJECT", help="Keep this whole in view; repeatable", **repeatable
    )
    group.add_argument("--follow", type=subject_or_faces, metavar="SUBJECT", help="Draw this towards the centre")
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
    text = "Level the shot so that this line is; repeatable"
    group.add_argument("--horizon", type=horizon, action="append", default=[], metavar="X1,Y1,X2,Y2@FRAME", help=text)


def _add_batch_directing(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("directing")
    text = "Keep every face whole in view, or with face only the main one"
    group.add_argument("--keep", type=faces, action="append", default=[], metavar="faces", help=text)
    group.add_argument("--follow", type=faces, metavar="face", help="Frame the main face, with headroom")
    _add_horizon(group)


def _add_analysis(parser: argparse.ArgumentParser, is_batch: bool = False) -> None:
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
    for item in fields(Gyro)[1:]:
        kind, text = numbers if item.name == "bias" else item.metadata["type"], item.metadata["help"]
        group.add_argument(
            f"--gyro-{item.name}", type=kind, metavar=item.name.upper(), help=f"{text} (default: estimated)"
        )


def _add_inspection(parser: argparse.ArgumentParser, **report: Any) -> None:
    preview = parser.add_argument_group("seeing the result")
    preview.add_argument("--dry-run", action="store_true", help="Print the summary, and encode nothing")
    preview.add_argument("--compare", action="store_true", help="Make the output show before and after, side by side")
    preview.add_argument("--report", **report)


def build(record: type[OptionsT], arguments: argparse.Namespace, *first: Any) -> OptionsT:
    """An instance of `record`, made from the arguments that have the names of its fields."""
    return record(*first, **{item.name: getattr(arguments, item.name) for item in fields(record) if item.metadata})


def build_gyro(arguments: argparse.Namespace) -> Gyro | None:
    known = {item.name: getattr(arguments, f"gyro_{item.name}") for item in fields(Gyro) if item.metadata}
    if arguments.gyro:
        return Gyro(None if arguments.gyro is True else arguments.gyro, **known)
    if any(value is not None for value in known.values()):
        raise UsageError("A gyro's calibration is given, but no log. Add --gyro.")
    return None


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


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="l1stab", description="Make handheld video look shot from a tripod, dolly or Steadicam.")
    parser.add_argument("--version", action="version", version=f"l1stab {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND", parser_class=_Parser)

    def command(name: str, usage: str, text: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=text, description=text, usage=f"%(prog)s {usage} [options]")
        sub.add_argument("--overwrite", action="store_true", help="Replace outputs that exist")
        sub.add_argument("-q", "--quiet", action="store_true", help="Print only warnings and errors")
        sub.add_argument("-v", "--verbose", action="store_true", help="Also print what a bug report needs")
        if name != "demo":
            sub.add_argument("--threads", type=count, metavar="N", help="Cores to use (default: all)")
        return sub

    source_help = "A video, a folder of images, a pattern such as frame%%04d.png, or - for stdin"
    stabilize = command("stabilize", "IN -o OUT", "Stabilize one video")
    stabilize.add_argument("input", metavar="IN", type=source, help=source_help)
    stabilize.add_argument(
        "-o", "--output", metavar="OUT", help="A video, a pattern for images, or - for Y4M on stdout"
    )
    stabilize.add_argument("--motion", type=Path, metavar="FILE", help="Reuse what `l1stab analyze` found")
    _add_fields(stabilize, Settings, "camera path")
    _add_directing(stabilize)
    _add_inspection(stabilize, type=Path, metavar="FILE.html", help="Write a page with the paths, to choose a crop by")
    _add_analysis(stabilize)
    _add_fields(stabilize, Clip, "source")
    _add_fields(stabilize, Encoding, "encoding")

    analyze = command("analyze", "IN -o MOTION", "Measure a video's motion once, to try settings quickly")
    analyze.add_argument("input", metavar="IN", type=source, help=source_help)
    analyze.add_argument("-o", "--output", metavar="MOTION", type=Path, required=True, help="The motion file to write")
    _add_analysis(analyze)
    _add_fields(analyze, Clip, "source")

    batch = command("batch", "IN... -o FOLDER", "Stabilize many videos, skipping those already done")
    batch.add_argument("inputs", metavar="IN", type=Path, nargs="+", help="Videos, and folders to search for them")
    batch.add_argument("-o", "--output", metavar="FOLDER", type=Path, help="Where the outputs go")
    batch.add_argument("--extension", metavar="EXT", help="The outputs' format, such as mkv (default: each input's)")
    batch.add_argument("--jobs", type=count, metavar="N", help="Files at a time (default: from the cores)")
    batch.add_argument("--json", action="store_true", help="Print the results as JSON instead of a table")
    batch.add_argument("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster, whose workers share the paths")
    _add_fields(batch, Settings, "camera path")
    _add_batch_directing(batch)
    _add_inspection(batch, action="store_true", help="Write a page with the paths beside each output")
    _add_analysis(batch, is_batch=True)
    _add_fields(batch, Clip, "source")
    _add_fields(batch, Encoding, "encoding")

    preview = command("preview", "IN", "Tune and direct a clip in the browser, and render it from there")
    preview.add_argument("input", metavar="IN", type=Path, help="A video, a folder of images, or a pattern")
    preview.add_argument("-o", "--output", metavar="OUT", type=Path, help="The name that Render offers at first")
    preview.add_argument("--no-browser", action="store_true", help="Only print the page's address")
    _add_fields(preview, Settings, "camera path")
    _add_directing(preview)
    _add_analysis(preview)
    _add_fields(preview, Clip, "source")
    _add_fields(preview, Encoding, "encoding")

    demo = command("demo", "[FOLDER]", "Make a shaky clip, stabilize it, and write a before/after video")
    demo.add_argument("folder", metavar="FOLDER", type=Path, nargs="?", default=Path("l1stab-demo"))
    return parser
