"""The messages about the result on a strip or a node, for the panel and for the start of a render."""

import textwrap

import bpy

from ..compositor import results, wiring
from ..compositor.wiring import Chain
from ..jobs import snapshots
from ..outputs import keying, perspective_output, raw_cache, rendered_output, staleness
from ..stored import properties, record
from ..stored.properties import RENDERED
from ..timeline.retiming import Route
from ..timeline.strips import StripError

StatusLine = tuple[str, str]  # A text and its icon.
LINE_CHARACTERS = 32  # The sidebar holds this many characters at its usual width.


def lines_about(strip: bpy.types.Strip) -> list[StatusLine]:
    """The lines that the panel shows about the strip's result."""
    try:
        strip_record = keying.load(strip)
    except StripError as error:
        return wrapped(f"Unavailable: {error}", "ERROR")
    if not strip_record:
        return []
    stale = staleness.cause(strip, strip_record)
    lines = _figures(strip_record, bool(stale))
    if strip_record.filled:
        lines.append((f"Border filled: {strip_record.filled:.1%}", "FULLSCREEN_ENTER"))
    if record.BEFORE in strip:
        lines.append(("Shown as it was shot", "HIDE_ON"))
    if stale:
        what = "The render is stale" if strip_record.output == RENDERED else "Keys are stale"
        if obstacle := _obstacle_to_update(strip):
            return [*lines, (what, "ERROR"), (stale.capitalize(), "BLANK1"), *wrapped(f"But {obstacle}", "BLANK1")]
        lines += [(f"{what}; press Update", "ERROR"), (stale.capitalize(), "BLANK1")]
        if strip_record.output == RENDERED and stale == staleness.OTHER_FRAMES:
            lines += wrapped("Before shows the footage there", "INFO")
        return lines
    if rendered_output.holds_deinterlace(strip, strip_record):
        lines += wrapped("The render is deinterlaced. To change that, turn on Before", "INFO")
    has_room_to_move = strip_record.settings["crop"] or strip_record.settings.get("aspect")
    if strip_record.output != RENDERED and not has_room_to_move:
        lines += wrapped(keying.NO_CROP_NOTICE, "ERROR")
    if staleness.has_unused_keys(strip, strip_record) and not _obstacle_to_update(strip):
        lines += wrapped("Unused keys swell the file; Update prunes them", "INFO")
    if raw_cache.shows_wrong_frames(strip, strip_record):
        lines += wrapped("These keys need the raw cache to stay off", "INFO")
    return lines


def lines_about_chain(chain: Chain, scene: bpy.types.Scene) -> list[StatusLine]:
    """The lines that the panel shows about the result on a compositor node."""
    if not chain.steady:
        return []
    try:
        stale = results.stale_cause(chain, scene)
    except StripError as error:
        return wrapped(f"Unavailable: {error}", "ERROR")
    lines = _figures(record.load_node(chain.steady.node_tree), bool(stale))
    if not chain.source:
        return lines + wrapped("No footage is linked to it", "ERROR")
    return [*lines, ("Keys are stale; press Update", "ERROR"), (stale.capitalize(), "BLANK1")] if stale else lines


def _figures(applied: record.StripRecord | record.NodeRecord, is_stale: bool) -> list[StatusLine]:
    removed = max(1 - applied.shake_after / applied.shake_before, 0) if applied.shake_before else 0
    return [
        (f"Shake removed: {removed:.0%}", "QUESTION" if is_stale else "CHECKMARK"),
        (f"Field of view kept: {applied.kept:.0%}", "VIEW_CAMERA"),
    ]


def _obstacle_to_update(strip: bpy.types.Strip) -> str | None:
    try:
        snapshots.check(strip, properties.read(strip))
    except StripError as error:
        return str(error)
    return None


def wrapped(text: str, icon: str) -> list[StatusLine]:
    first, *rest = textwrap.wrap(text, LINE_CHARACTERS)
    return [(first, icon), *((line, "BLANK1") for line in rest)]


def problem(strip: bpy.types.Strip) -> str | None:
    """The reason why a stabilized strip may not be steady, or None if there is none."""
    try:
        strip_record = keying.load(strip)
    except StripError as error:
        return str(error)
    cause = strip_record and staleness.cause(strip, strip_record)
    return f"it is stale, as {cause}. Select it and press Update" if cause else None


def render_warnings(scene: bpy.types.Scene) -> list[str]:
    return _strip_warnings(scene) + _node_warnings(scene)


def _node_warnings(scene: bpy.types.Scene) -> list[str]:
    tree, warnings = wiring.tree_of(scene), []
    for chain in wiring.chains(tree) if tree and scene.render.use_compositing else ():
        if not chain.source or not chain.steady or chain.steady.mute:
            continue
        try:
            if cause := results.stale_cause(chain, scene):
                raise StripError(f"it is stale, as {cause}. Select it and press Update")
        except StripError as error:
            warnings.append(f'The node "{chain.source.name}" may shake: {error}.')
    return warnings


def _strip_warnings(scene: bpy.types.Scene) -> list[str]:
    if not scene.render.use_sequencer:
        return []
    shown = [strip for strip in record.stabilized(scene) if not _is_muted(strip)]
    warnings = [f'"{strip.name}" may shake: {reason}.' for strip in shown if (reason := problem(strip))]
    if bpy.app.background and perspective_output.needs_gpu(scene):  # With a window there is a graphics driver.
        warnings.append(f"{perspective_output.GPU_NOTICE}.")
    return warnings


def _is_muted(strip: bpy.types.Strip) -> bool:
    return any(member.mute for member in Route.of(strip).members)
