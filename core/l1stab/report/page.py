"""The report's page."""

from dataclasses import replace
from html import escape

import numpy as np

from ..errors import collecting
from ..hints import PathLike, Progress, silent
from ..path import solve
from ..records.direction import name_frames
from ..records.motion import Motion
from ..records.plan import Plan
from ..records.settings import Settings
from ..system import atomic
from .charts import KINDS, crop_chart, path_chart
from .paths import trace

CROPS = (0.0, 0.025, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4)
LONGEST = 3600  # frames on which the other crops are tried
STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 1000px; margin: 2em auto;
       padding: 0 1em }
h1 { overflow-wrap: anywhere } svg { width: 100% } div { overflow-x: auto }
table { border-collapse: collapse } th, td { padding: .25em 1.2em .25em 0; text-align: left; vertical-align: top }
tr + tr { border-top: 1px solid #e4e4e4 }
"""


def write_report(
    path: PathLike, title: str, motion: Motion, plan: Plan, settings: Settings, progress: Progress = silent
) -> None:
    paths = trace(motion, plan)
    facts = {
        "Shake": f"{plan.shake_before:.2f} px before, {plan.shake_after:.2f} px after",
        "Field of view kept": f"{plan.kept.mean():.0%}, and never less than {plan.kept.min():.0%}",
        "Settings": f"crop {settings.crop:g}, strength {settings.strength:g}, {settings.model}"
        + ", lock" * settings.lock,
        "The camera is": ", ".join(f"{name} {(paths.kinds == kind).mean():.0%}" for kind, name in enumerate(KINDS)),
        "Frames": f"{len(plan)}, of {plan.size[0]}x{plan.size[1]}",
        "Cuts at": name_frames(np.isin(np.arange(len(plan)), plan.cuts), 30) or "none",
        "The crop limit binds at": name_frames(plan.limited, 12) or "none",
        "Low confidence at": name_frames(plan.confidence < 0.5, 12) or "none",
        "Subject cut off at": name_frames(plan.missed, 12),
        "Gyro": motion.calibration,
    }
    page = f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escape(title)}: l1stab report</title>
<style>{STYLE}</style>
<h1>{escape(title)}</h1>
{_table([[name, value] for name, value in facts.items() if value])}
<h2>Camera path</h2>
<p>Where the crop limit binds, the output's edge touches the source's, and more crop would give a steadier picture.
Point at a band for its frame numbers.</p>
{path_chart(motion, plan, paths)}
<h2>Choosing a crop</h2>
{_crops(motion, settings, progress)}
</html>
"""
    with atomic.writing(path) as unfinished:
        unfinished.write_text(page, encoding="utf-8", errors="replace")


def _crops(motion: Motion, settings: Settings, progress: Progress) -> str:
    first = max(len(motion) - LONGEST, 0) // 2
    part, crops, plans = motion[first : first + LONGEST], sorted({*CROPS, settings.crop}), []
    for crop in crops:
        with collecting():  # these plans are only tried, so their warnings do not concern the user
            plans.append(solve(part, replace(settings, crop=crop)))
        progress("Reporting", len(plans), len(crops))
    rows = [
        ["--crop", *(f"{crop:g}" for crop in crops)],
        ["Shake left (px)", *(f"{plan.shake_after:.2f}" for plan in plans)],
        ["Field of view kept", *(f"{plan.kept.mean():.0%}" for plan in plans)],
    ]
    scope = f", on frames {first} to {first + LONGEST - 1}" if len(part) < len(motion) else ""
    return (
        f"<p>The shake that each crop leaves, with these settings and no subject{scope}. The large dot is this run's."
        " A good crop is where the curve flattens.</p>\n"
        f"{crop_chart(np.array(crops), np.array([plan.shake_after for plan in plans]), settings.crop)}\n{_table(rows)}"
    )


def _table(rows: list[list[str]]) -> str:
    lines = (
        f"<tr><th>{escape(name)}</th>{''.join(f'<td>{escape(cell)}</td>' for cell in cells)}</tr>"
        for name, *cells in rows
    )
    return f"<div><table>{''.join(lines)}</table></div>"
