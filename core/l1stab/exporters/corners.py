"""The formats that key a frame's four corners: After Effects, Nuke and CSV."""

from .clip_path import ClipPath, frame_corners

# The effect lists its corners as upper left, upper right, lower left and lower right.
_CORNER_ORDER = (0, 1, 3, 2)

_CSV_CORNERS = ("top_left", "top_right", "bottom_right", "bottom_left")


def after_effects_text(path: ClipPath) -> str:
    """Keyframes of the Corner Pin effect, in the text that After Effects pastes from the clipboard."""
    lines = [
        "Adobe After Effects 6.0 Keyframe Data",
        "",
        f"\tUnits Per Second\t{float(path.rate):.5g}",
        f"\tSource Width\t{path.plan.size[0]}",
        f"\tSource Height\t{path.plan.size[1]}",
        f"\tSource Pixel Aspect Ratio\t{float(path.pixel_aspect):g}",
        f"\tComp Pixel Aspect Ratio\t{float(path.pixel_aspect):g}",
        "",
    ]
    corners = path.pinned_corners()
    for number, corner in enumerate(_CORNER_ORDER, 1):
        lines += [f"Effects\tADBE Corner Pin #1\tADBE Corner Pin-{number:04}", "\tFrame\tX pixels\tY pixels"]
        lines += [f"\t{frame}\t{x:.4f}\t{y:.4f}" for frame, (x, y) in enumerate(corners[:, corner], path.first_key)]
        lines.append("")
    return "\r\n".join([*lines, "End of Keyframe Data", ""])


def nuke_text(path: ClipPath) -> str:
    """A CornerPin2D node, to paste into Nuke's node graph."""
    width, height = path.plan.size
    # Nuke's y runs upwards. Its corners begin at the bottom left, and run anticlockwise.
    keyed = path.pinned_corners()[:, ::-1] * (1, -1) + (0, height)
    lines = ["set cut_paste_input [stack 0]", "push $cut_paste_input", "CornerPin2D {"]
    for number in range(4):
        x, y = (" ".join(f"{value:.4f}" for value in values) for values in keyed[:, number].T)
        lines.append(f" to{number + 1} {{{{curve x{path.first_key} {x}}} {{curve x{path.first_key} {y}}}}}")
    lines += [f" from{number} {{{x} {y}}}" for number, (x, y) in enumerate(frame_corners((width, height)), 1)]
    lines += [f" name l1stab_{'matchmove' if path.invert else 'stabilize'}", "}", ""]
    return "\n".join(lines)


def csv_text(path: ClipPath) -> str:
    """A table with each frame's time and four corners."""
    rows = [["frame", "time", *(f"{corner}_{axis}" for corner in _CSV_CORNERS for axis in "xy")]]
    for frame, (time, corners) in enumerate(zip(path.times, path.corners(), strict=True), path.first_key):
        rows.append([str(frame), f"{time:.6f}", *(f"{value:.4f}" for value in corners.flat)])
    return "".join(",".join(row) + "\n" for row in rows)
