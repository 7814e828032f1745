"""The core's settings as properties of each strip, such as `strip.l1stab_crop`.

They are set on the strip itself, because Blender cannot animate the members of a property group on a strip.
"""

from dataclasses import Field, fields
from typing import Any

import bpy

from ..core import Settings
from ..timeline import curves

PREFIX = "l1stab_"
PERSPECTIVE, TRANSFORM, RENDERED = "PERSPECTIVE", "TRANSFORM", "RENDERED"
HAS_PERSPECTIVE = bpy.app.version >= (5, 2, 0)
# Two of the core's settings are left out, since a strip keeps its size and the extension includes only one solver.
CORE_FIELDS = [item for item in fields(Settings) if item.name not in ("upscale", "solver")]
# Keys cannot use these settings, since Blender resamples one frame with one homography.
RENDERED_ONLY = ("dewobble", "fill", "border", "interpolation")
SUBJECT = ("clip", "track", "keep", "follow", "anchor", "boxes")
ANALYSIS = ("ignore", "gyro")
NAMES = ["output", *(item.name for item in CORE_FIELDS), *SUBJECT, *ANALYSIS]
ANIMATABLE = ("strength", "lock")
WEIGHTS = tuple(item.name for item in CORE_FIELDS if item.metadata.get("expert"))
# Each of these has a second property for the panel, such as `l1stab_crop_percent`.
IN_PERCENT = ("crop", "fill")


def declare(hidden: bool) -> dict[str, Any]:
    """A Blender property for each setting, with the core's default, range and help. Operators use hidden ones."""
    options = {"HIDDEN", "SKIP_SAVE"} if hidden else set()
    outputs = [
        (PERSPECTIVE, "Perspective", "Key a Corner Pin modifier: steadier than Transform, but slow to play", 0),
        (TRANSFORM, "Transform", "Key the strip's position, rotation and scale, which play in real time", 1),
        (RENDERED, "Rendered", "Render a file beside the project and show that: the steadiest, and in real time", 2),
    ][not HAS_PERSPECTIVE :]
    declared = {
        "output": bpy.props.EnumProperty(
            name="Output", description="What the result is", items=outputs, default=outputs[0][0], options=options
        ),
        "clip": bpy.props.StringProperty(name="Clip", description="A movie clip of the same footage", options=options),
        "track": bpy.props.StringProperty(name="Track", description="The clip's track of the subject", options=options),
        "keep": bpy.props.BoolProperty(
            name="Keep", description="Keep the track's pattern whole in view", default=True, options=options
        ),
        "follow": bpy.props.BoolProperty(
            name="Follow", description="Draw the track towards the centre", options=options
        ),
        "anchor": bpy.props.BoolProperty(
            name="Anchor", description="Steady what the track's pattern marks, in place of the scene", options=options
        ),
        "boxes": bpy.props.StringProperty(
            name="Boxes", description="The boxes that were drawn in the preview, as JSON", options=options
        ),
        "ignore": bpy.props.StringProperty(
            name="Ignore", description="A mask, drawn around what must not steer the camera", options=options
        ),
        "gyro": bpy.props.StringProperty(
            name="Gyro Log",
            description="Take the motion from a .gcsv or CSV log, or from the track of a GoPro video",
            subtype="FILE_PATH",
            options=options | {"PATH_SUPPORTS_BLEND_RELATIVE"},
        ),
    }
    for item in CORE_FIELDS:
        animatable = {"ANIMATABLE"} if item.name in ANIMATABLE and not hidden else set()
        declared[item.name] = _from_core(item, options | animatable)
    return declared


def _from_core(item: Field[Any], options: set[str]) -> Any:
    rules = item.metadata
    common = {"name": item.name.replace("_", " ").title(), "description": rules["help"], "default": item.default}
    if "choices" in rules:
        items = [(choice, choice.title(), "") for choice in rules["choices"]]
        return bpy.props.EnumProperty(items=items, options=options, **common)
    if "range" in rules:
        low, high = rules["range"]
        subtype = "FACTOR" if high <= 1 else "NONE"
        return bpy.props.FloatProperty(min=low, max=high, subtype=subtype, options=options, **common)
    return bpy.props.BoolProperty(options=options, **common)


def _in_percent(name: str) -> Any:
    rules = next(item for item in CORE_FIELDS if item.name == name).metadata
    low, high = rules["range"]
    return bpy.props.FloatProperty(
        name=name.title(),
        description=rules["help"],
        default=100 * getattr(Settings, name),
        min=100 * low,
        max=100 * high,
        precision=0,
        subtype="PERCENTAGE",
        options=set(),
        get=lambda strip: 100 * getattr(strip, PREFIX + name),
        set=lambda strip, percent: setattr(strip, PREFIX + name, percent / 100),
    )


def unused(output: str) -> tuple[str, ...]:
    """The settings that this output hides, and that must therefore have no effect on it."""
    return () if output == RENDERED else RENDERED_ONLY


def channel(strip: bpy.types.Strip, name: str) -> curves.Channel:
    return f"{strip.path_from_id()}.{PREFIX}{name}", 0


def read(strip: bpy.types.Strip, shared: bpy.types.Strip | None = None, same_footage: bool = False) -> dict[str, Any]:
    """The strip's settings. An animated setting is given as a checksum of its keys.

    If `shared` is given, the settings come from that strip, apart from the subject. The mask and the gyro log come from
    it only if both strips show the same footage.
    """
    own = SUBJECT if same_footage else SUBJECT + ANALYSIS
    values = {
        name: getattr(strip if name in own else shared or strip, PREFIX + name) for name in NAMES if name != "output"
    }
    values["output"] = _output(shared or strip)
    for name in ANIMATABLE:
        if keys := curves.checksum(strip.id_data, [channel(strip, name)]):
            values[name] = f"animated {keys:08x}"
    return rounded(values)


def _output(strip: bpy.types.Strip) -> str:
    """The strip's output. Before Blender 5.2, Perspective is not a valid choice, and Transform takes its place."""
    return str(strip.l1stab_output or TRANSFORM)


def with_defaults(values: dict[str, Any]) -> dict[str, Any]:
    """Settings from an earlier release, with defaults added for those that it did not have."""
    return (
        {item.name: item.default for item in CORE_FIELDS}
        | dict.fromkeys([*ANALYSIS, "boxes"], "")
        | {"anchor": False}
        | values
    )


def rounded(values: dict[str, Any]) -> dict[str, Any]:
    """The values, rounded to six digits. In Blender's single precision, a range's limit can lie just outside it."""
    return {name: float(f"{value:.6g}") if isinstance(value, float) else value for name, value in values.items()}


def write(strip: bpy.types.Strip, values: dict[str, Any]) -> None:
    for name, value in values.items():
        if not (name in ANIMATABLE and isinstance(value, str)):
            setattr(strip, PREFIX + name, value)


def register() -> None:
    for name, declaration in declare(hidden=False).items():
        setattr(bpy.types.Strip, PREFIX + name, declaration)
    for name in IN_PERCENT:
        setattr(bpy.types.Strip, f"{PREFIX}{name}_percent", _in_percent(name))


def unregister() -> None:
    for name in NAMES:
        delattr(bpy.types.Strip, PREFIX + name)
    for name in IN_PERCENT:
        delattr(bpy.types.Strip, f"{PREFIX}{name}_percent")
