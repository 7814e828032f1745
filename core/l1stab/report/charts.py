"""The report's charts, as SVG that needs no script and no font."""

from html import escape
from typing import NamedTuple

import numpy as np

from ..records.motion import MEASURED_CONFIDENCE, Motion
from ..records.plan import Plan
from ..records.stretches import runs
from ..types import Array
from .paths import CameraPaths

# Lengths are in the SVG's units, which are pixels when the page is at its full width.
CHART_WIDTH_PX = 1000  # The width of every chart.
LEFT_MARGIN_PX = 120  # It holds the longest label.
RIGHT_MARGIN_PX = 20
PLOT_WIDTH_PX = CHART_WIDTH_PX - LEFT_MARGIN_PX - RIGHT_MARGIN_PX
BASELINE_PX = 4  # The baseline lies this far below the middle of a line of text.
LABEL_GAP_PX = 8  # The gap between a label and the plot, or the page's edge.
LEGEND_Y_PX = 16  # The middle of the legend's row.
LEGEND_PITCH_PX = 110  # The distance from one of the legend's entries to the next.
SWATCH_WIDTH_PX = 24  # The width of an entry's sample of colour.
PANELS_TOP_PX = 36.0  # The top of the first panel.
PANEL_GAP_PX = 14
LANE_HEIGHT_PX = 12  # A lane is a strip below the panels that flags some frames.
LANE_PITCH_PX = 18  # The distance from one lane to the next.
TIME_AXIS_HEIGHT_PX = 22
TIME_TICKS = 10  # The time axis has at most about this many ticks.
CROP_TOP_PX = 14  # The top of the crop chart's plot.
CROP_BOTTOM_PX = 200  # The bottom of that plot.
CROP_HEIGHT_PX = 252  # The height of the whole crop chart, with its labels.
LEAST_GAP_PX = 0.5  # Boxes that are closer are joined. The gap would not show, and a long clip has thousands.

HEADROOM_RATIO = 1.1  # An axis spans this many times its data's range, so that no line touches the frame.
LEAST_SHAKE_AXIS_PX = 0.01  # The shake axis spans at least this, or a still clip's rounding errors would fill it.

TEXT_COLOUR = "#333"
GRID_COLOUR = "#e4e4e4"
BEFORE_COLOUR = "#999"
AFTER_COLOUR = "#0b4f9e"
BACKGROUND_COLOUR = "#fff"
LANE_COLOUR = "#f1f1f1"
AMBER = "#d97706"
RED = "#b91c1c"
VIOLET = "#7c3aed"
KINDS = {"still": "#cfe8d5", "pan": "#d3e3f7", "accelerating": "#fbe7c0"}


class _ChartPanel(NamedTuple):
    name: str
    unit: str
    least_range: float  # The axis spans at least this many units, so that a still camera is drawn flat.
    height: int
    ticks: int
    grows_down: bool = False


PANELS = [
    _ChartPanel("x", "px", least_range=2.0, height=140, ticks=4),
    _ChartPanel("y", "px", least_range=2.0, height=140, ticks=4, grows_down=True),  # It points down, as in the picture.
    _ChartPanel("roll", "°", least_range=0.2, height=80, ticks=3),
    _ChartPanel("zoom", "%", least_range=1.0, height=80, ticks=3),
]
KEPT = _ChartPanel("kept", "%", least_range=4.0, height=80, ticks=3)
FILLED = _ChartPanel("filled", "%", least_range=2.0, height=60, ticks=2)


class _Scale:
    """Maps values from `low` to `high` onto places from `start` to `end`."""

    def __init__(self, low: float, high: float, start: float, end: float) -> None:
        self.low = low
        self.high = max(high, low + 1e-9)  # The range is divided by, so it must not be empty.
        self.start, self.end = start, end

    def __call__(self, value: Array | float) -> Array:
        share = (value - self.low) / (self.high - self.low)
        return np.asarray(self.start + share * (self.end - self.start))

    def ticks(self, about: int) -> Array:
        """Round values for an axis. There are at most `about` steps, each 1, 2 or 5 times a power of ten."""
        rough = (self.high - self.low) / about
        decade = 10 ** np.floor(np.log10(rough))
        step = min(size for size in decade * np.array([1, 2, 5, 10]) if size >= rough)
        multiples = np.arange(np.ceil(self.low / step), np.floor(self.high / step) + 1)
        return multiples * step + 0.0  # Adding zero turns -0 into 0.


def _text(x: Array | float, y: Array | float, text: str, anchor: str = "end") -> str:
    return f'<text x="{x:.1f}" y="{y + BASELINE_PX:.1f}" text-anchor="{anchor}">{escape(text)}</text>'


def _box(x: Array | float, y: float, width: Array | float, height: float, colour: str, tip: str = "") -> str:
    place = f'x="{x:.1f}" y="{y:.1f}" width="{width:.1f}" height="{height}"'
    title = f"<title>{tip}</title>" if tip else ""
    return f'<rect {place} fill="{colour}">{title}</rect>'


def _line(xs: Array, ys: Array, colour: str, width: float) -> str:
    """A polyline. Of a long series, only the lowest and highest point in each column of pixels are drawn."""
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
    style = f'font-family="sans-serif" font-size="13" fill="{TEXT_COLOUR}" role="img" aria-label="{title}"'
    head = f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {CHART_WIDTH_PX} {height}" {style}>'
    return "\n".join([head, _box(0, 0, CHART_WIDTH_PX, height, BACKGROUND_COLOUR), *parts, "</svg>"])


def _spans(flags: Array, edges: Array, y: float, height: float, colour: str, name: str) -> list[str]:
    """A box over each run of flagged frames. Runs that nearly touch are joined."""
    joined: list[list[int]] = []
    for start, stop in runs(flags):
        if joined and edges[start] - edges[joined[-1][1]] < LEAST_GAP_PX:
            joined[-1][1] = stop
        else:
            joined.append([start, stop])
    boxes = []
    for start, stop in joined:
        width = max(edges[stop] - edges[start], 1)
        boxes.append(_box(edges[start], y, width, height, colour, f"{name}: frames {start}-{stop - 1}"))
    return boxes


def cut_flags(plan: Plan) -> Array:
    """(n,) flags that are true on the first frame after each cut."""
    return np.isin(np.arange(len(plan)), plan.cuts)


def path_chart(motion: Motion, plan: Plan, paths: CameraPaths) -> str:
    """The chart of the camera's path before and after, with lanes of flagged frames below it."""
    frame_time = np.ptp(motion.times) / (len(motion) - 1) if len(motion) > 1 else 1
    end = motion.times[-1] + frame_time
    x_scale = _Scale(motion.times[0], end, LEFT_MARGIN_PX, CHART_WIDTH_PX - RIGHT_MARGIN_PX)
    edges = x_scale(np.append(motion.times, end))

    parts = _legend()
    top = PANELS_TOP_PX
    for axis, panel in enumerate(PANELS):
        parts += _path_panel(paths, axis, motion.shots, edges, top)
        top += panel.height + PANEL_GAP_PX
    for panel, shares in _share_panels(plan):
        parts += _share_panel(panel, 100 * shares, motion.shots, edges, top)
        top += panel.height + PANEL_GAP_PX
    for name, flags, colour in _lanes(plan):
        parts.append(_text(LEFT_MARGIN_PX - LABEL_GAP_PX, top + LANE_HEIGHT_PX / 2, name))
        parts.append(_box(LEFT_MARGIN_PX, top, PLOT_WIDTH_PX, LANE_HEIGHT_PX, LANE_COLOUR))
        parts += _spans(flags, edges, top, LANE_HEIGHT_PX, colour, name)
        top += LANE_PITCH_PX
    for tick in x_scale.ticks(TIME_TICKS):
        parts.append(_text(x_scale(tick), top + LABEL_GAP_PX, f"{tick:g} s", "middle"))
    return _svg(top + TIME_AXIS_HEIGHT_PX, "The camera path before and after", parts)


def _legend() -> list[str]:
    lines = [("input", BEFORE_COLOUR, 2), ("output", AFTER_COLOUR, 3)]
    bands = [(name, colour, 14) for name, colour in KINDS.items()]
    parts = []
    for column, (name, colour, thickness) in enumerate(lines + bands):
        x = LEFT_MARGIN_PX + LEGEND_PITCH_PX * column
        parts.append(_box(x, LEGEND_Y_PX - thickness / 2, SWATCH_WIDTH_PX, thickness, colour))
        parts.append(_text(x + SWATCH_WIDTH_PX + 6, LEGEND_Y_PX, name, "start"))
    return parts


def _path_panel(paths: CameraPaths, axis: int, shots: list[slice], edges: Array, top: float) -> list[str]:
    """One coordinate of both paths, over bands that show what the camera does."""
    panel = PANELS[axis]
    before, after = paths.before[:, axis], paths.after[:, axis]
    values = np.concatenate([before, after])
    middle = (values.max() + values.min()) / 2
    half = max(np.ptp(values), panel.least_range) * HEADROOM_RATIO / 2
    bottom = top + panel.height
    start, end = (top, bottom) if panel.grows_down else (bottom, top)
    y_scale = _Scale(middle - half, middle + half, start, end)

    parts = []
    for kind, (label, colour) in enumerate(KINDS.items()):
        parts += _spans(paths.kinds == kind, edges, top, panel.height, colour, label)
    parts += _axis(panel, y_scale, top)
    for shot in shots:
        parts.append(_line(edges[shot], y_scale(before[shot]), BEFORE_COLOUR, width=1.2))
        parts.append(_line(edges[shot], y_scale(after[shot]), AFTER_COLOUR, width=2))
    return parts


def _share_panels(plan: Plan) -> list[tuple[_ChartPanel, Array]]:
    return [(KEPT, plan.kept), *([(FILLED, plan.filled)] if plan.filled.any() else [])]


def _share_panel(panel: _ChartPanel, percents: Array, shots: list[slice], edges: Array, top: float) -> list[str]:
    """A share of the picture over time, on an axis that reaches the ideal: all kept, or nothing filled."""
    ideal = 100 if panel is KEPT else 0
    extent = max(np.abs(percents - ideal).max(), panel.least_range) * HEADROOM_RATIO
    low, high = (ideal - extent, ideal) if panel is KEPT else (ideal, extent)
    y_scale = _Scale(low, high, top + panel.height, top)
    parts = [
        _box(LEFT_MARGIN_PX, top, PLOT_WIDTH_PX, panel.height, LANE_COLOUR),
        *_axis(panel, y_scale, top),
    ]
    return parts + [_line(edges[shot], y_scale(percents[shot]), AFTER_COLOUR, width=2) for shot in shots]


def _axis(panel: _ChartPanel, y_scale: _Scale, top: float) -> list[str]:
    ticks = [_text(LEFT_MARGIN_PX - LABEL_GAP_PX, y_scale(tick), f"{tick:g}") for tick in y_scale.ticks(panel.ticks)]
    return [*ticks, _text(LABEL_GAP_PX, top + panel.height / 2, f"{panel.name} ({panel.unit})", "start")]


def _lanes(plan: Plan) -> list[tuple[str, Array, str]]:
    """The name, the flagged frames and the colour of each strip below the panels."""
    lanes = [
        ("crop limit", plan.limited, AMBER),
        ("low confidence", plan.confidence < MEASURED_CONFIDENCE, RED),
        ("cuts", cut_flags(plan), TEXT_COLOUR),
    ]
    if plan.subjects is not None:
        lanes.append(("subject not seen", (plan.subjects[..., 2] == 0).any(axis=1), BEFORE_COLOUR))
    if plan.missed.any():
        lanes.append(("subject cut off", plan.missed, VIOLET))
    return lanes


def crop_chart(crops: Array, shakes: Array, chosen: float) -> str:
    """The chart of the shake that each crop leaves, with a large dot on the chosen crop."""
    # This leaves room for the last label, which is centred on the plot's end.
    right = CHART_WIDTH_PX - 2 * RIGHT_MARGIN_PX
    x_scale = _Scale(0, 100 * crops.max(), LEFT_MARGIN_PX, right)
    y_scale = _Scale(0, max(shakes.max(), LEAST_SHAKE_AXIS_PX) * HEADROOM_RATIO, CROP_BOTTOM_PX, CROP_TOP_PX)
    ticks_y, title_y = CROP_BOTTOM_PX + 18, CROP_BOTTOM_PX + 38
    parts = [
        _text(LABEL_GAP_PX, CROP_BOTTOM_PX / 2, "shake (px)", "start"),
        _text((LEFT_MARGIN_PX + CHART_WIDTH_PX) / 2, title_y, "crop allowed", "middle"),
    ]
    for tick in y_scale.ticks(about=4):
        parts.append(_box(LEFT_MARGIN_PX, float(y_scale(tick)), right - LEFT_MARGIN_PX, 1, GRID_COLOUR))
        # The label stays clear of a large dot on the axis.
        parts.append(_text(LEFT_MARGIN_PX - 12, y_scale(tick), f"{tick:g}"))
    xs, ys = x_scale(100 * crops), y_scale(shakes)
    parts.append(_line(xs, ys, AFTER_COLOUR, width=2))
    for crop, x, y in zip(crops, xs, ys, strict=True):
        radius, colour = (7, AMBER) if crop == chosen else (4, AFTER_COLOUR)
        parts.append(f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{radius}" fill="{colour}"/>')
        parts.append(_text(x, ticks_y, f"{100 * crop:g}%", "middle"))
    return _svg(CROP_HEIGHT_PX, "Shake left against crop allowed", parts)
