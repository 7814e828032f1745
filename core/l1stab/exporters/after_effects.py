"""Keyframes of the Corner Pin effect, in the text that After Effects pastes from the clipboard."""

from .clip_path import ClipPath

# The effect lists its corners as upper left, upper right, lower left and lower right.
_CORNER_ORDER = (0, 1, 3, 2)


def text(path: ClipPath) -> str:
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
