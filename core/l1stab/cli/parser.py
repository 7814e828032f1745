"""The commands, and which options each of them takes."""

import argparse
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__
from ..notices import printable
from ..records.settings import Clip, Encoding, Settings
from .help import SHELLS, PrintCompletion, add_help
from .options import (
    add_analysis,
    add_batch_directing,
    add_directing,
    add_fields,
    add_inspection,
    add_project,
    add_workers,
)
from .values import count, source


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)  # An abbreviation could stop working when a flag is added.

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {printable(message)}. See {self.prog} --help.\n")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="l1stab", description="Make handheld video look shot from a tripod, dolly or Steadicam.")
    parser.add_argument("--version", action="version", version=f"l1stab {__version__}")
    parser.add_argument(
        "--completion", action=PrintCompletion, choices=SHELLS, help="Print a shell's completion script"
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND", parser_class=_Parser)

    def command(name: str, usage: str, text: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(
            name, help=text, description=text, usage=f"%(prog)s {usage} [options]", add_help=False
        )
        add_help(sub, name)
        sub.add_argument("--overwrite", action="store_true", help="Replace outputs that exist")
        sub.add_argument("-q", "--quiet", action="store_true", help="Print only warnings and errors")
        sub.add_argument("-v", "--verbose", action="store_true", help="Also print what a bug report needs")
        if name != "demo":
            sub.add_argument("--threads", type=count, metavar="N", help="Cores to use (default: all)")
        return sub

    source_help = "A video or its chapters, a folder of images, a pattern such as frame%%04d.png, or - for stdin"
    files_help = "A video or its chapters, a folder of images, or a pattern such as frame%%04d.png"
    motion_help = "Reuse what `l1stab analyze` found"
    report_help = "Write a page with the paths, to choose a crop by"
    stabilize = command("stabilize", "IN... -o OUT", "Stabilize one video")
    stabilize.add_argument("inputs", metavar="IN", type=source, nargs="+", help=source_help)
    stabilize.add_argument(
        "-o", "--output", metavar="OUT", help="A video, a pattern for images, or - for Y4M on stdout"
    )
    stabilize.add_argument("--motion", type=Path, metavar="FILE", help=motion_help)
    add_fields(stabilize, Settings, "camera path")
    add_directing(stabilize)
    add_project(stabilize)
    add_inspection(stabilize, type=Path, metavar="FILE.html", help=report_help)
    add_analysis(stabilize)
    add_fields(stabilize, Clip, "source")
    add_fields(stabilize, Encoding, "encoding")
    add_workers(stabilize, "Parts of a long clip")

    analyze = command("analyze", "IN... -o MOTION", "Measure a video's motion once, to try settings quickly")
    analyze.add_argument("inputs", metavar="IN", type=source, nargs="+", help=source_help)
    analyze.add_argument("-o", "--output", metavar="MOTION", type=Path, required=True, help="The motion file to write")
    add_analysis(analyze)
    add_fields(analyze, Clip, "source")
    add_workers(analyze, "Parts of a long clip")

    batch = command("batch", "IN... -o FOLDER", "Stabilize many videos, skipping those already done")
    batch.add_argument("inputs", metavar="IN", type=Path, nargs="+", help="Videos, and folders to search for them")
    batch.add_argument("-o", "--output", metavar="FOLDER", type=Path, help="Where the outputs go")
    batch.add_argument("--extension", metavar="EXT", help="The outputs' format, such as mkv (default: each input's)")
    batch.add_argument("--json", action="store_true", help="Print the results as JSON instead of a table")
    add_fields(batch, Settings, "camera path")
    add_batch_directing(batch)
    add_project(batch, is_batch=True)
    add_inspection(batch, action="store_true", help="Write a page with the paths beside each output")
    add_analysis(batch, is_batch=True)
    add_fields(batch, Clip, "source")
    add_fields(batch, Encoding, "encoding")
    add_workers(batch, "Files")

    preview = command("preview", "IN...", "Tune and direct clips in the browser, and render them from there")
    text = "Videos, a folder of videos or of images, or a pattern such as frame%%04d.png"
    preview.add_argument("inputs", metavar="IN", type=Path, nargs="+", help=text)
    text = "The name that Render offers at first, or for several clips the folder that Render all offers"
    preview.add_argument("-o", "--output", metavar="OUT", type=Path, help=text)
    preview.add_argument("--motion", type=Path, metavar="FILE", help=motion_help)
    preview.add_argument("--join", action="store_true", help="Take the videos as the chapters of one recording")
    preview.add_argument("--no-browser", action="store_true", help="Only print the page's address")
    add_fields(preview, Settings, "camera path")
    add_directing(preview)
    add_project(preview)
    add_analysis(preview)
    add_fields(preview, Clip, "source")
    add_fields(preview, Encoding, "encoding")

    export = command("export", "IN... -o FILE", "Write the path as keyframes or ST maps for an editor or a compositor")
    export.add_argument("inputs", metavar="IN", type=Path, nargs="+", help=files_help)
    text = "NAME.mlt for Shotcut and Kdenlive, .nk for Nuke, .txt for After Effects, %%04d.exr for ST maps, or .csv"
    export.add_argument("-o", "--output", metavar="FILE", type=Path, required=True, help=text)
    text = "Your program's number for the first frame of IN (default: 1 for Nuke and maps, or else 0)"
    export.add_argument("--first-frame", type=int, metavar="N", help=text)
    export.add_argument("--invert", action="store_true", help="Put the motion back, as a match-move")
    export.add_argument("--motion", type=Path, metavar="FILE", help=motion_help)
    export.add_argument("--report", type=Path, metavar="FILE.html", help=report_help)
    add_fields(export, Settings, "camera path", hidden=("deblur", "interpolation"))
    add_directing(export)
    add_project(export)
    add_analysis(export)
    add_fields(export, Clip, "source")
    add_workers(export, "Parts of a long clip")

    demo = command("demo", "[FOLDER]", "Make a shaky clip, stabilize it, and write a before/after video")
    demo.add_argument("folder", metavar="FOLDER", type=Path, nargs="?", default=Path("l1stab-demo"))
    return parser
