"""The core's settings as properties of each strip: `strip.l1stab_crop` and so on.

They sit on the strip itself because Blender cannot animate the members of a group there.
"""

from dataclasses import fields
from typing import Any

import bpy

import l1stab

from . import curves

PREFIX = "l1stab_"
PERSPECTIVE, TRANSFORM = "PERSPECTIVE", "TRANSFORM"
HAS_PERSPECTIVE = bpy.app.version >= (5, 2, 0)
# Blender does the resampling, by one homography at the strip's size, and the extension carries one solver.
CORE = [item for item in fields(l1stab.Settings) if item.name not in ("dewobble", "upscale", "interpolation", "solver")]
SUBJECT = ("clip", "track", "keep", "follow")
NAMES = ["output", *(item.name for item in CORE), *SUBJECT]
ANIMATABLE = ("strength", "lock")


def declare(hidden: bool) -> dict[str, Any]:
    """A Blender property for each setting, with the core's default, range and help."""
    options = {"HIDDEN", "SKIP_SAVE"} if hidden else set()
    outputs = [
        (PERSPECTIVE, "Perspective", "Key a Corner Pin modifier: the steadiest, but slower to play", 0),
        (TRANSFORM, "Transform", "Key the strip's position, rotation and scale, which play in real time", 1),
    ][not HAS_PERSPECTIVE :]
    declared = {
        "output": bpy.props.EnumProperty(
            name="Output", description="What is keyframed", items=outputs, default=outputs[0][0], options=options
        ),
        "clip": bpy.props.StringProperty(name="Clip", description="A movie clip of the same footage", options=options),
        "track": bpy.props.StringProperty(name="Track", description="The clip's track of the subject", options=options),
        "keep": bpy.props.BoolProperty(
            name="Keep", description="Keep the track's pattern whole in view", default=True, options=options
        ),
        "follow": bpy.props.BoolProperty(
            name="Follow", description="Draw the track towards the centre", options=options
        ),
    }
    for item in CORE:
        rules = item.metadata
        options = options - {"ANIMATABLE"} | ({"ANIMATABLE"} if item.name in ANIMATABLE and not hidden else set())
        common = {"name": item.name.replace("_", " ").title(), "description": rules["help"], "default": item.default}
        if "choices" in rules:
            items = [(choice, choice.title(), "") for choice in rules["choices"]]
            declared[item.name] = bpy.props.EnumProperty(items=items, options=options, **common)
        elif "range" in rules:
            low, high = rules["range"]
            subtype = "FACTOR" if high <= 1 else "NONE"
            declared[item.name] = bpy.props.FloatProperty(min=low, max=high, subtype=subtype, options=options, **common)
        else:
            declared[item.name] = bpy.props.BoolProperty(options=options, **common)
    return declared


def channel(strip: bpy.types.Strip, name: str) -> curves.Channel:
    return f"{strip.path_from_id()}.{PREFIX}{name}", 0


def read(strip: bpy.types.Strip, shared: bpy.types.Strip | None = None) -> dict[str, Any]:
    """The strip's settings, or those of `shared` but for the subject. An animated one is a checksum of its keys."""
    values = {name: getattr(strip if name in SUBJECT else shared or strip, PREFIX + name) for name in NAMES}
    for name in ANIMATABLE:
        if keys := curves.checksum(strip.id_data, [channel(strip, name)]):
            values[name] = f"animated {keys:08x}"
    values["output"] = values["output"] if HAS_PERSPECTIVE else TRANSFORM
    return rounded(values)


def rounded(values: dict[str, Any]) -> dict[str, Any]:
    """Blender stores single precision, in which the end of a range can lie just outside it."""
    return {name: float(f"{value:.6g}") if isinstance(value, float) else value for name, value in values.items()}


def write(strip: bpy.types.Strip, values: dict[str, Any]) -> None:
    for name, value in values.items():
        if not (name in ANIMATABLE and isinstance(value, str)):
            setattr(strip, PREFIX + name, value)


def register() -> None:
    for name, declaration in declare(hidden=False).items():
        setattr(bpy.types.Strip, PREFIX + name, declaration)


def unregister() -> None:
    for name in NAMES:
        delattr(bpy.types.Strip, PREFIX + name)
