"""What there is to say of a strip's result, in the panel and when a render starts."""

import textwrap

import bpy

from ..jobs import snapshots
from ..outputs import keying, perspective_output, raw_cache, staleness
from ..stored import properties, record
from ..stored.properties import RENDERED
from ..timeline.retiming import Route
from ..timeline.strips import StripError

Line = tuple[str, str]  # a text and its icon
LINE_LENGTH = 32  # characters that the sidebar holds at its usual width


def lines_about(strip: bpy.types.Strip) -> list[Line]:
    """What there is to say about the strip's result."""
    try:
        made = keying.load(strip)
    except StripError as why:
        return wrapped(f"Unavailable: {why}", "ERROR")
    if not made:
        return []
    stale = staleness.cause(strip, made)
    removed = max(1 - made.shake_after / made.shake_before, 0) if made.shake_before else 0
    lines = [
        (f"Shake removed: {removed:.0%}", "QUESTION" if stale else "CHECKMARK"),
        (f"Field of view kept: {made.kept:.0%}", "VIEW_CAMERA"),
    ]
    if made.filled:
        lines.append((f"Border filled: {made.filled:.1%}", "FULLSCREEN_ENTER"))
    if record.BEFORE in strip:
        lines.append(("Shown as it was shot", "HIDE_ON"))
    if stale:
        what = "The render is stale" if made.output == RENDERED else "Keys are stale"
        if obstacle := _obstacle_to_update(strip):
            return [*lines, (what, "ERROR"), (stale.capitalize(), "BLANK1"), *wrapped(f"But {obstacle}", "BLANK1")]
        lines += [(f"{what}; press Update", "ERROR"), (stale.capitalize(), "BLANK1")]
        is_frozen = made.output == RENDERED and stale == staleness.OTHER_FRAMES
        return lines + wrapped("Before shows the footage there", "INFO") * is_frozen
    if made.output != RENDERED and not made.settings["crop"]:
        lines += wrapped(keying.NO_ROOM, "ERROR")
    if staleness.has_unused_keys(strip, made) and not _obstacle_to_update(strip):
        lines += wrapped("Unused keys swell the file; Update prunes them", "INFO")
    if raw_cache.misleads(strip, made):
        lines += wrapped("These keys need the raw cache to stay off", "INFO")
    return lines


def _obstacle_to_update(strip: bpy.types.Strip) -> str | None:
    try:
        snapshots.check(strip, properties.read(strip))
    except StripError as why:
        return str(why)
    return None


def wrapped(text: str, icon: str) -> list[Line]:
    first, *rest = textwrap.wrap(text, LINE_LENGTH)
    return [(first, icon), *((line, "BLANK1") for line in rest)]


def problem(strip: bpy.types.Strip) -> str | None:
    """Why a stabilized strip may not be steady, if there is a reason."""
    try:
        made = keying.load(strip)
    except StripError as why:
        return str(why)
    cause = made and staleness.cause(strip, made)
    return f"it is stale, as {cause}. Select it and press Update" if cause else None


def render_warnings(scene: bpy.types.Scene) -> list[str]:
    if not scene.render.use_sequencer:
        return []
    shown = [strip for strip in record.stabilized(scene) if not _is_muted(strip)]
    warnings = [f'"{strip.name}" may shake: {why}.' for strip in shown if (why := problem(strip))]
    if bpy.app.background and perspective_output.needs_gpu(scene):  # With a window there is a graphics driver.
        warnings.append(f"{perspective_output.GPU_NOTICE}.")
    return warnings


def _is_muted(strip: bpy.types.Strip) -> bool:
    return any(member.mute for member in Route.of(strip).members)
