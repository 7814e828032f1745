"""The report's page."""

import base64
from collections.abc import Callable
from dataclasses import replace
from html import escape

import cv2
import numpy as np

from ..errors import collecting
from ..notices import name_frames
from ..path import solve
from ..records.motion import MEASURED_CONFIDENCE, Motion
from ..records.plan import Plan
from ..records.settings import Settings
from ..records.stretches import stretches
from ..system import atomic
from ..types import Array, PathLike, Progress
from .charts import KINDS, crop_chart, cut_flags, path_chart
from .paths import CameraPaths, trace

# These crops are tried. They lie closer together where the shake falls fastest.
CROPS = (0.0, 0.025, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4)
LONGEST_TRIAL_FRAMES = 3600  # Each crop costs a whole solve, so they are tried on at most two minutes at 30 fps.
MOST_LISTED_CUTS = 30  # No more are listed, so that the fact takes only a line or two.
MOST_LISTED_RANGES = 12  # The same for ranges of frames.
STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 1000px; margin: 2em auto;
       padding: 0 1em }
h1 { overflow-wrap: anywhere } svg { width: 100% } div { overflow-x: auto }
table { border-collapse: collapse } th, td { padding: .25em 1.2em .25em 0; text-align: left; vertical-align: top }
figure { display: inline-block; margin: 0 .5em .5em 0 }
tr + tr { border-top: 1px solid #e4e4e4 }
"""

PictureReader = Callable[[int], Array | None]  # It returns a frame's RGB picture, of any size.

PICTURE_COUNT = 12  # The pictures are spread evenly through the clip. Each of them costs a seek.
LONG_SIDE_PX = 320  # Three pictures of this size fill a row.
YELLOW_BGR = (0, 220, 255)
STROKE_PX = 2
JPEG_QUALITY = 80


def write_report(
    path: PathLike,
    title: str,
    motion: Motion,
    plan: Plan,
    settings: Settings,
    progress: Progress,
    picture_at: PictureReader,
) -> None:
    paths = trace(motion, plan)
    page = f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escape(title)}: l1stab report</title>
<style>{STYLE}</style>
<h1>{escape(title)}</h1>
{_table(_facts(motion, plan, settings, paths))}
<h2>Camera path</h2>
<p>Where the crop limit binds, the output's edge touches the source's, and more crop would give a steadier picture.
<i>Kept</i> is the zoom over time: the share of the side that each frame shows.
Point at a band for its frame numbers.</p>
{path_chart(motion, plan, paths)}
{_subjects(plan, picture_at)}
<h2>Choosing a crop</h2>
{_crops(motion, settings, progress)}
</html>
"""
    with atomic.writing(path) as unfinished:
        unfinished.write_text(page, encoding="utf-8", errors="replace")


def _facts(motion: Motion, plan: Plan, settings: Settings, paths: CameraPaths) -> list[list[str]]:
    """Rows of a name and a value. A fact with no value does not apply, and is left out."""
    lock = ", lock" if settings.lock else ""
    size = ", size {}x{}".format(*plan.output_size) if plan.is_sized else ""
    fill = f", fill {settings.fill:g}" if settings.fill else ""
    filled = f"{plan.filled.mean():.1%} of the picture, and never more than {plan.filled.max():.1%}"
    shares = [f"{name} {(paths.kinds == kind).mean():.0%}" for kind, name in enumerate(KINDS)]
    facts = {
        "Shake": f"{plan.shake_before:.2f} px before, {plan.shake_after:.2f} px after",
        "Drift": f"{plan.drift_before:.1f} px/s before, {plan.drift_after:.1f} px/s after",
        "Tilt added": f"at most {plan.added_tilt:.1f}°",
        "Field of view kept": f"{plan.kept.mean():.0%}, and never less than {plan.kept.min():.0%}",
        "Border filled": filled if plan.filled.any() else "",
        "Settings": f"crop {settings.crop:g}{fill}, strength {settings.strength:g}, {settings.model}{lock}{size}",
        "The camera is": ", ".join(shares),
        "Frames": f"{len(plan)}, of {plan.size[0]}x{plan.size[1]}",
        "Cuts at": name_frames(stretches(cut_flags(plan)), MOST_LISTED_CUTS) or "none",
        "The crop limit binds at": _ranges(plan.limited) or "none",
        "Low confidence at": _ranges(plan.confidence < MEASURED_CONFIDENCE) or "none",
        "Subject cut off at": _ranges(plan.missed),
        "Shake not measured at": _ranges(plan.unmeasured),
        "Anchored at": _ranges(motion.anchored),
        "Gyro": motion.calibration,
    }
    return [[name, value] for name, value in facts.items() if value]


def _ranges(marked: Array) -> str:
    return name_frames(stretches(marked), MOST_LISTED_RANGES)


def _crops(motion: Motion, settings: Settings, progress: Progress) -> str:
    """The section that compares crops. Of a long clip, it uses only the middle."""
    first = max(len(motion) - LONGEST_TRIAL_FRAMES, 0) // 2
    part = motion[first : first + LONGEST_TRIAL_FRAMES]
    crops = sorted({*CROPS, settings.crop})
    plans = []
    for crop in crops:
        with collecting():  # These plans are only trials, so their warnings do not concern the user.
            plans.append(solve(part, replace(settings, crop=crop)))
        progress("Reporting", len(plans), len(crops))
    rows = [
        ["--crop", *(f"{crop:g}" for crop in crops)],
        ["Shake left (px)", *(f"{plan.shake_after:.2f}" for plan in plans)],
        ["Field of view kept", *(f"{plan.kept.mean():.0%}" for plan in plans)],
    ]
    shakes = np.array([plan.shake_after for plan in plans])
    chart = crop_chart(np.array(crops), shakes, settings.crop)
    scope = f", on frames {first} to {first + LONGEST_TRIAL_FRAMES - 1}" if len(part) < len(motion) else ""
    return (
        f"<p>The shake that each crop leaves, with these settings and no subject{scope}. The large dot is this run's."
        " A good crop is where the curve flattens.</p>\n"
        f"{chart}\n{_table(rows)}"
    )


def _table(rows: list[list[str]]) -> str:
    lines = []
    for name, *values in rows:
        cells = "".join(f"<td>{escape(value)}</td>" for value in values)
        lines.append(f"<tr><th>{escape(name)}</th>{cells}</tr>")
    return f"<div><table>{''.join(lines)}</table></div>"


def _subjects(plan: Plan, picture_at: PictureReader) -> str:
    """The section with pictures of the subjects, which show whether each track stayed on its subject."""
    if plan.subjects is None:
        return ""
    frames = np.unique(np.linspace(0, len(plan) - 1, PICTURE_COUNT).round().astype(int)).tolist()
    figures = [_figure(plan, frame, picture) for frame in frames if (picture := picture_at(frame)) is not None]
    advice = "Where a box is off its subject, give another box on that frame."
    return f"<h2>Subjects</h2>\n<p>{advice}</p>\n{''.join(figures)}"


def _figure(plan: Plan, frame: int, picture: Array) -> str:
    assert plan.subjects is not None
    scale = LONG_SIDE_PX / max(plan.size)
    size = [max(round(side * scale), 1) for side in plan.size]
    small = cv2.resize(np.ascontiguousarray(picture[..., ::-1]), size, interpolation=cv2.INTER_AREA)
    is_seen = plan.subjects[frame, :, 2] > 0
    for box in plan.subjects[frame, is_seen]:
        x, y, width, height = (box * scale).round().astype(int).tolist()
        cv2.rectangle(small, (x, y), (x + width, y + height), YELLOW_BGR, STROKE_PX)
    jpeg = cv2.imencode(".jpg", small, [cv2.IMWRITE_JPEG_QUALITY, JPEG_QUALITY])[1]
    caption = f"frame {frame}" + ("" if is_seen.all() else ": not seen")
    source = f"data:image/jpeg;base64,{base64.b64encode(jpeg).decode()}"
    return f'<figure><img src="{source}" alt="{caption}"><figcaption>{caption}</figcaption></figure>'
