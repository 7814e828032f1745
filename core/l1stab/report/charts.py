"""The report's charts, as SVG that needs no script and no font."""

from html import escape

import numpy as np

from ..hints import Array
from ..records.motion import Motion
from ..records.plan import Plan
from .paths import Paths

WIDTH, LEFT, RIGHT = 1000, 120, 20
INK, GRID, BEFORE, AFTER = "#333", "#e4e4e4", "#999", "#0b4f9e"
KINDS = {"still": "#cfe8d5", "pan": "#d3e3f7", "accelerating": "#fbe7c0"}
PANELS = [("x", "px", 2.0), ("y", "px", 2.0), ("roll", "°", 0.2), ("zoom", "%", 1.0)]  # with the least range shown


class _Scale:
    def __init__(self, low: float, high: float, start: float, end: float) -> None:
        self.low, self.high, self.start, self.end = low, max(high, low + 1e-9), start, end

    def __call__(self, value: Array | float) -> Array:
        return np.asarray(self.start + (value - self.low) / (self.high - self.low) * (self.end - self.start))

    def ticks(self, about: int) -> Array:
        rough = (self.high - self.low) / about
        step = min(s for s in 10 ** np.floor(np.log10(rough)) * np.array([1, 2, 5, 10]) if s >= rough)
        return np.arange(np.ceil(self.low / step), np.floor(self.high / step) + 1) * step + 0.0


def _text(x: Array | float, y: Array | float, words: str, anchor: str = "end") -> str:
    return f'<text x="{x:.1f}" y="{y + 4:.1f}" text-anchor="{anchor}">{escape(words)}</text>'


def _box(x: Array | float, y: float, width: Array | float, height: float, colour: str, tip: str = "") -> str:
    place = f'x="{x:.1f}" y="{y:.1f}" width="{width:.1f}" height="{height}"'
    return f'<rect {place} fill="{colour}">{tip and f"<title>{tip}</title>"}</rect>'


def _line(xs: Array, ys: Array, colour: str, width: float) -> str:
    """A long series keeps the lowest and highest point of each pixel column."""
    keep = np.arange(len(xs))
    if len(xs) > 2 * (columns := int(np.ptp(xs)) + 1):
        keep = np.unique(
            [part[pick(ys[part])] for part in np.array_split(keep, columns) for pick in (np.argmin, np.argmax)]
        )
    points = " ".join(f"{x:.1f},{y:.1f}" for x, y in zip(xs[keep], ys[keep], strict=True))
    return f'<polyline points="{points}" fill="none" stroke="{colour}" stroke-width="{width}" stroke-linejoin="round"/>'


def _svg(height: float, title: str, parts: list[str]) -> str:
    style = f'font-family="sans-serif" font-size="13" fill="{INK}" role="img" aria-label="{title}"'
    head = f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {height}" {style}>'
    return "\n".join([head, _box(0, 0, WIDTH, height, "#fff"), *parts, "</svg>"])


def _spans(flags: Array, edges: Array, y: float, height: float, colour: str, name: str) -> list[str]:
    """A box over each run of flagged frames. Runs less than a pixel apart are joined."""
    boxes: list[list[int]] = []
    for start, stop in np.flatnonzero(np.diff(flags.astype(int), prepend=0, append=0)).reshape(-1, 2):
        if boxes and edges[start] - edges[boxes[-1][1]] < 0.5:
            boxes[-1][1] = stop
        else:
            boxes.append([start, stop])
    return [
        _box(edges[a], y, max(edges[b] - edges[a], 1), height, colour, f"{name}: frames {a}-{b - 1}") for a, b in boxes
    ]


def path_chart(motion: Motion, plan: Plan, paths: Paths) -> str:
    end = motion.times[-1] + (np.ptp(motion.times) / (len(motion) - 1) if len(motion) > 1 else 1)
    across = _Scale(motion.times[0], end, LEFT, WIDTH - RIGHT)
    edges, top, parts = across(np.append(motion.times, end)), 36.0, []
    legend = [("input", BEFORE, 2), ("output", AFTER, 3), *((name, colour, 14) for name, colour in KINDS.items())]
    for column, (name, colour, thickness) in enumerate(legend):
        x = LEFT + 110 * column
        parts += [_box(x, 16 - thickness / 2, 24, thickness, colour), _text(x + 30, 16, name, "start")]

    for axis, (name, unit, least) in enumerate(PANELS):
        values = np.concatenate([paths.before[:, axis], paths.after[:, axis]])
        middle, half = (values.max() + values.min()) / 2, max(np.ptp(values), least) * 0.55
        height = 140 if axis < 2 else 80
        up = _Scale(middle - half, middle + half, *((top, top + height) if name == "y" else (top + height, top)))
        for kind, (label, colour) in enumerate(KINDS.items()):
            parts += _spans(paths.kinds == kind, edges, top, height, colour, label)
        parts += [_text(LEFT - 8, up(tick), f"{tick:g}") for tick in up.ticks(4 if axis < 2 else 3)]
        parts.append(_text(8, top + height / 2, f"{name} ({unit})", "start"))
        for shot in motion.shots:
            parts.append(_line(edges[shot], up(paths.before[shot, axis]), BEFORE, 1.2))
            parts.append(_line(edges[shot], up(paths.after[shot, axis]), AFTER, 2))
        top += height + 14

    cuts = np.isin(np.arange(len(plan)), plan.cuts)
    lanes = [
        ("crop limit", plan.limited, "#d97706"),
        ("low confidence", plan.confidence < 0.5, "#b91c1c"),
        ("cuts", cuts, INK),
    ]
    for name, flags, colour in lanes + [("subject cut off", plan.missed, "#7c3aed")] * bool(plan.missed.any()):
        parts += [_text(LEFT - 8, top + 6, name), _box(LEFT, top, WIDTH - RIGHT - LEFT, 12, "#f1f1f1")]
        parts += _spans(flags, edges, top, 12, colour, name)
        top += 18
    parts += [_text(across(tick), top + 8, f"{tick:g} s", "middle") for tick in across.ticks(10)]
    return _svg(top + 22, "The camera path before and after", parts)


def crop_chart(crops: Array, shakes: Array, chosen: float) -> str:
    across, up = (
        _Scale(0, 100 * crops.max(), LEFT, WIDTH - 2 * RIGHT),
        _Scale(0, max(shakes.max(), 0.01) * 1.1, 200, 14),
    )
    parts = [_text(8, 100, "shake (px)", "start"), _text((LEFT + WIDTH) / 2, 238, "crop allowed", "middle")]
    for tick in up.ticks(4):
        parts += [
            _box(LEFT, float(up(tick)), WIDTH - LEFT - 2 * RIGHT, 1, GRID),
            _text(LEFT - 12, up(tick), f"{tick:g}"),
        ]
    parts.append(_line(across(100 * crops), up(shakes), AFTER, 2))
    for crop, x, y in zip(crops, across(100 * crops), up(shakes), strict=True):
        radius, colour = (7, "#d97706") if crop == chosen else (4, AFTER)
        parts += [
            f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{radius}" fill="{colour}"/>',
            _text(x, 218, f"{100 * crop:g}%", "middle"),
        ]
    return _svg(252, "Shake left against crop allowed", parts)
