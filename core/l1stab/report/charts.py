"""The report's charts, as SVG that needs no script and no font."""

from html import escape
from typing import NamedTuple

import numpy as np

from ..records.direction import runs
from ..records.motion import Motion
from ..records.plan import Plan
from ..types import Array
from .paths import Paths

LOW_CONFIDENCE = 0.5  # below this, a frame's motion is more guessed than measured

# Lengths are in the SVG's units, which are pixels when the page is at its full width.
WIDTH, LEFT, RIGHT = 1000, 120, 20  # the left margin holds the longest label
BASELINE = 4  # below the middle of a line of text
LABEL_GAP = 8  # between a label and the plot or the page's edge
LEGEND_Y, LEGEND_PITCH, SWATCH = 16, 110, 24
PANELS_TOP, PANEL_GAP = 36.0, 14
LANE_HEIGHT, LANE_PITCH = 12, 18
TIME_AXIS_HEIGHT, TIME_TICKS = 22, 10
CROP_TOP, CROP_BOTTOM, CROP_HEIGHT = 14, 200, 252  # the crop chart's plot, and the whole with its labels
LEAST_GAP = 0.5  # between boxes; a narrower one would not show, and a long clip has thousands

HEADROOM = 1.1  # an axis's range over its data's, so that no line touches the frame
LEAST_SHAKE = 0.01  # px; the axis of a still clip would otherwise magnify rounding errors

INK, GRID, BEFORE, AFTER = "#333", "#e4e4e4", "#999", "#0b4f9e"
PAPER, LANE, AMBER, RED, VIOLET = "#fff", "#f1f1f1", "#d97706", "#b91c1c", "#7c3aed"
KINDS = {"still": "#cfe8d5", "pan": "#d3e3f7", "accelerating": "#fbe7c0"}


class _Panel(NamedTuple):
    name: str
    unit: str
    least_range: float  # in that unit, so that a still camera is drawn flat
    height: int
    ticks: int
    grows_down: bool = False


PANELS = [
    _Panel("x", "px", least_range=2.0, height=140, ticks=4),
    _Panel("y", "px", least_range=2.0, height=140, ticks=4, grows_down=True),  # as in the picture
    _Panel("roll", "°", least_range=0.2, height=80, ticks=3),
    _Panel("zoom", "%", least_range=1.0, height=80, ticks=3),
]
KEPT = _Panel("kept", "%", least_range=4.0, height=80, ticks=3)
FILLED = _Panel("filled", "%", least_range=2.0, height=60, ticks=2)


class _Scale:
    """Maps values from `low` to `high` onto places from `start` to `end`."""

    def __init__(self, low: float, high: float, start: float, end: float) -> None:
        self.low = low
        self.high = max(high, low + 1e-9)  # never an empty range to divide by
        self.start, self.end = start, end

    def __call__(self, value: Array | float) -> Array:
        share = (value - self.low) / (self.high - self.low)
        return np.asarray(self.start + share * (self.end - self.start))

    def ticks(self, about: int) -> Array:
        """Round values, at most `about` steps of 1, 2 or 5 times a power of ten."""
        rough = (self.high - self.low) / about
        decade = 10 ** np.floor(np.log10(rough))
        step = min(size for size in decade * np.array([1, 2, 5, 10]) if size >= rough)
        multiples = np.arange(np.ceil(self.low / step), np.floor(self.high / step) + 1)
        return multiples * step + 0.0  # adding zero turns -0 into 0


def _text(x: Array | float, y: Array | float, words: str, anchor: str = "end") -> str:
    return f'<text x="{x:.1f}" y="{y + BASELINE:.1f}" text-anchor="{anchor}">{escape(words)}</text>'


def _box(x: Array | float, y: float, width: Array | float, height: float, colour: str, tip: str = "") -> str:
    place = f'x="{x:.1f}" y="{y:.1f}" width="{width:.1f}" height="{height}"'
    title = f"<title>{tip}</title>" if tip else ""
    return f'<rect {place} fill="{colour}">{title}</rect>'


def _line(xs: Array, ys: Array, colour: str, width: float) -> str:
    """A long series keeps the lowest and highest point of each pixel column."""
    keep = np.arange(len(xs))
    columns = int(np.ptp(xs)) + 1
    if len(xs) > 2 * columns:
        parts = np.array_split(keep, columns)
        lowest = [part[ys[part].argmin()] for part in parts]
        highest = [part[ys[part].argmax()] for part in parts]
        keep = np.unique(lowest + highest)
    points = " ".join(f"{x:.1f},{y:.1f}" for x, y in zip(xs[keep], ys[keep], strict=True))
    return f'<polyline points="{points}" fill="none" stroke="{colour}" stroke-width="{width}" stroke-linejoin="round"/>'


def _svg(height: float, title: str, parts: list[str]) -> str:
    style = f'font-family="sans-serif" font-size="13" fill="{INK}" role="img" aria-label="{title}"'
    head = f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {height}" {style}>'
    return "\n".join([head, _box(0, 0, WIDTH, height, PAPER), *parts, "</svg>"])


def _spans(flags: Array, edges: Array, y: float, height: float, colour: str, name: str) -> list[str]:
    """A box over each run of flagged frames. Runs less than a pixel apart are joined."""
    joined: list[list[int]] = []
    for start, stop in runs(flags):
        if joined and edges[start] - edges[joined[-1][1]] < LEAST_GAP:
            joined[-1][1] = stop
        else:
            joined.append([start, stop])
    boxes = []
    for start, stop in joined:
        width = max(edges[stop] - edges[start], 1)
        boxes.append(_box(edges[start], y, width, height, colour, f"{name}: frames {start}-{stop - 1}"))
    return boxes


def cut_flags(plan: Plan) -> Array:
    """(n,) true on the first frame after each cut."""
    return np.isin(np.arange(len(plan)), plan.cuts)


def path_chart(motion: Motion, plan: Plan, paths: Paths) -> str:
    frame_time = np.ptp(motion.times) / (len(motion) - 1) if len(motion) > 1 else 1
    end = motion.times[-1] + frame_time
    across = _Scale(motion.times[0], end, LEFT, WIDTH - RIGHT)
    edges = across(np.append(motion.times, end))

    parts = _legend()
    top = PANELS_TOP
    for axis, panel in enumerate(PANELS):
        parts += _panel(paths, axis, motion.shots, edges, top)
        top += panel.height + PANEL_GAP
    for panel, shares in _share_panels(plan):
        parts += _frame_panel(panel, 100 * shares, motion.shots, edges, top)
        top += panel.height + PANEL_GAP
    for name, flags, colour in _lanes(plan):
        parts.append(_text(LEFT - LABEL_GAP, top + LANE_HEIGHT / 2, name))
        parts.append(_box(LEFT, top, WIDTH - RIGHT - LEFT, LANE_HEIGHT, LANE))
        parts += _spans(flags, edges, top, LANE_HEIGHT, colour, name)
        top += LANE_PITCH
    for tick in across.ticks(TIME_TICKS):
        parts.append(_text(across(tick), top + LABEL_GAP, f"{tick:g} s", "middle"))
    return _svg(top + TIME_AXIS_HEIGHT, "The camera path before and after", parts)


def _legend() -> list[str]:
    lines = [("input", BEFORE, 2), ("output", AFTER, 3)]
    bands = [(name, colour, 14) for name, colour in KINDS.items()]
    parts = []
    for column, (name, colour, thickness) in enumerate(lines + bands):
        x = LEFT + LEGEND_PITCH * column
        parts.append(_box(x, LEGEND_Y - thickness / 2, SWATCH, thickness, colour))
        parts.append(_text(x + SWATCH + 6, LEGEND_Y, name, "start"))
    return parts


def _panel(paths: Paths, axis: int, shots: list[slice], edges: Array, top: float) -> list[str]:
    """One coordinate of both paths, over bands that show what the camera does."""
    panel = PANELS[axis]
    before, after = paths.before[:, axis], paths.after[:, axis]
    values = np.concatenate([before, after])
    middle = (values.max() + values.min()) / 2
    half = max(np.ptp(values), panel.least_range) * HEADROOM / 2
    bottom = top + panel.height
    start, end = (top, bottom) if panel.grows_down else (bottom, top)
    up = _Scale(middle - half, middle + half, start, end)

    parts = []
    for kind, (label, colour) in enumerate(KINDS.items()):
        parts += _spans(paths.kinds == kind, edges, top, panel.height, colour, label)
    parts += _axis(panel, up, top)
    for shot in shots:
        parts.append(_line(edges[shot], up(before[shot]), BEFORE, width=1.2))
        parts.append(_line(edges[shot], up(after[shot]), AFTER, width=2))
    return parts


def _share_panels(plan: Plan) -> list[tuple[_Panel, Array]]:
    return [(KEPT, plan.kept), *([(FILLED, plan.filled)] if plan.filled.any() else [])]


def _frame_panel(panel: _Panel, percents: Array, shots: list[slice], edges: Array, top: float) -> list[str]:
    """A share of the picture over time, on an axis that reaches the ideal: all kept, or nothing filled."""
    ideal = 100 if panel is KEPT else 0
    extent = max(np.abs(percents - ideal).max(), panel.least_range) * HEADROOM
    low, high = (ideal - extent, ideal) if panel is KEPT else (ideal, extent)
    up = _Scale(low, high, top + panel.height, top)
    parts = [_box(LEFT, top, WIDTH - RIGHT - LEFT, panel.height, LANE), *_axis(panel, up, top)]
    return parts + [_line(edges[shot], up(percents[shot]), AFTER, width=2) for shot in shots]


def _axis(panel: _Panel, up: _Scale, top: float) -> list[str]:
    ticks = [_text(LEFT - LABEL_GAP, up(tick), f"{tick:g}") for tick in up.ticks(panel.ticks)]
    return [*ticks, _text(LABEL_GAP, top + panel.height / 2, f"{panel.name} ({panel.unit})", "start")]


def _lanes(plan: Plan) -> list[tuple[str, Array, str]]:
    """The name, the flagged frames and the colour of each strip below the panels."""
    lanes = [
        ("crop limit", plan.limited, AMBER),
        ("low confidence", plan.confidence < LOW_CONFIDENCE, RED),
        ("cuts", cut_flags(plan), INK),
    ]
    if plan.subjects is not None:
        lanes.append(("subject not seen", (plan.subjects[..., 2] == 0).any(axis=1), BEFORE))
    if plan.missed.any():
        lanes.append(("subject cut off", plan.missed, VIOLET))
    return lanes


def crop_chart(crops: Array, shakes: Array, chosen: float) -> str:
    right = WIDTH - 2 * RIGHT  # the last label is centred on the plot's end
    across = _Scale(0, 100 * crops.max(), LEFT, right)
    up = _Scale(0, max(shakes.max(), LEAST_SHAKE) * HEADROOM, CROP_BOTTOM, CROP_TOP)
    ticks_y, title_y = CROP_BOTTOM + 18, CROP_BOTTOM + 38
    parts = [
        _text(LABEL_GAP, CROP_BOTTOM / 2, "shake (px)", "start"),
        _text((LEFT + WIDTH) / 2, title_y, "crop allowed", "middle"),
    ]
    for tick in up.ticks(about=4):
        parts.append(_box(LEFT, float(up(tick)), right - LEFT, 1, GRID))
        parts.append(_text(LEFT - 12, up(tick), f"{tick:g}"))  # clear of a large dot on the axis
    xs, ys = across(100 * crops), up(shakes)
    parts.append(_line(xs, ys, AFTER, width=2))
    for crop, x, y in zip(crops, xs, ys, strict=True):
        radius, colour = (7, AMBER) if crop == chosen else (4, AFTER)
        parts.append(f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{radius}" fill="{colour}"/>')
        parts.append(_text(x, ticks_y, f"{100 * crop:g}%", "middle"))
    return _svg(CROP_HEIGHT, "Shake left against crop allowed", parts)
