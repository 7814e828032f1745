"""A CornerPin2D node, to paste into Nuke's node graph."""

from .clip_path import ClipPath, frame_corners


def text(path: ClipPath) -> str:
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
