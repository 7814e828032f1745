"""A CSV table with each frame's time and four corners."""

from .clip_path import ClipPath

_CORNER_NAMES = ("top_left", "top_right", "bottom_right", "bottom_left")


def text(path: ClipPath) -> str:
    rows = [["frame", "time", *(f"{corner}_{axis}" for corner in _CORNER_NAMES for axis in "xy")]]
    for frame, (time, corners) in enumerate(zip(path.times, path.corners(), strict=True), path.first_key):
        rows.append([str(frame), f"{time:.6f}", *(f"{value:.4f}" for value in corners.flat)])
    return "".join(",".join(row) + "\n" for row in rows)
