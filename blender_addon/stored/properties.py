"""The core's settings as properties of each strip and footage node, such as `strip.l1stab_crop`.

They are set on the strip itself, because Blender cannot animate the members of a property group on a strip.
"""

from collections.abc import Iterator
from dataclasses import Field, fields
from typing import TYPE_CHECKING, Any

import bpy

from ..timeline import curves
from ..timeline.strips import StripError
from ..worker.messages import FOLLOW_FACE, FOLLOW_SUBJECT, KEEP_FACES, KEEP_SUBJECT, NO_FACES

# The extension's zip holds a copy of the core. In a checkout, the core is an installed package.
if TYPE_CHECKING:
    from l1stab import Settings
else:
    try:
        from ..l1stab import Settings
    except ImportError:
        from l1stab import Settings

PREFIX = "l1stab_"
PERSPECTIVE, TRANSFORM, RENDERED = "PERSPECTIVE", "TRANSFORM", "RENDERED"
HAS_PERSPECTIVE = bpy.app.version >= (5, 2, 0)
# Three of the core's settings are left out. A strip keeps its scale, the scene's resolution is the output's size, and
# the extension includes only one solver.
CORE_FIELDS = [item for item in fields(Settings) if item.name not in ("upscale", "size", "solver")]
# Keys cannot use these settings, since Blender does the resampling, and from one frame only.
RENDERED_ONLY = ("deblur", "fill", "border", "interpolation")
SUBJECT_SETTINGS = ("clip", "track", "keep", "follow", "anchor", "boxes")
ANALYSIS = ("ignore", "gyro")
SETTING_NAMES = ["output", *(item.name for item in CORE_FIELDS), "faces", *SUBJECT_SETTINGS, *ANALYSIS]
FRAMING = ("level", "aspect", "offset")
# These compositor nodes read footage. They have the settings of a strip, and those of `declare_for_nodes`.
NODE_TYPES = ("CompositorNodeMovieClip", "CompositorNodeImage")
ANIMATABLE = ("strength", "lock")
WEIGHT_SETTINGS = tuple(item.name for item in CORE_FIELDS if item.metadata.get("expert"))
# Each of these has a second property for the panel, such as `l1stab_crop_percent`.
IN_PERCENT = ("crop", "fill")


def declare(hidden: bool) -> dict[str, Any]:
    """A Blender property for each setting, with the core's default, range and help. Operators use hidden ones."""
    options = {"HIDDEN", "SKIP_SAVE"} if hidden else set()
    outputs = [
        (PERSPECTIVE, "Perspective", "Key a compositor modifier: as steady as Rendered, but slow to play", 0),
        (TRANSFORM, "Transform", "Key the strip's position, rotation and scale, which play in real time", 1),
        (RENDERED, "Rendered", "Render a file beside the project and show that: as steady, and in real time", 2),
    ]
    if not HAS_PERSPECTIVE:
        outputs = [output for output in outputs if output[0] != PERSPECTIVE]
    faces = [  # A .blend file stores the place of a choice in this list, so a new one goes last.
        (NO_FACES, "None", "Do not look for a subject or for faces"),
        (KEEP_FACES, "Keep All Faces", "Find the faces, and keep each of them whole in view"),
        (FOLLOW_FACE, "Follow the Main Face", "Find the main face, and draw it towards the centre, with headroom"),
        (KEEP_SUBJECT, "Keep the Subject", "Find what the operator is filming, and keep it whole in view"),
        (FOLLOW_SUBJECT, "Follow the Subject", "Find what the operator is filming, and draw it towards the centre"),
    ]
    declared = {
        "output": bpy.props.EnumProperty(
            name="Output", description="What the result is", items=outputs, default=outputs[0][0], options=options
        ),
        "faces": bpy.props.EnumProperty(
            name="Find", description="What to find without a box, and what to do with it", items=faces, options=options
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


def declare_for_nodes(hidden: bool) -> dict[str, Any]:
    """The settings that a compositor node has and a strip has not."""
    options = {"HIDDEN", "SKIP_SAVE"} if hidden else set()
    return {
        "restore": bpy.props.BoolProperty(
            name="Restore Motion",
            description="Keep all of the frame, and add a second node that puts the motion back after your own nodes",
            options=options,
        ),
        "reference": bpy.props.IntProperty(
            name="Reference Frame",
            description="The footage's frame, counted from 1, that stays exactly as it was shot through every Update. "
            "With 0, the next run takes the current frame",
            min=0,
            options=options,
        ),
    }


def _default(item: Field[Any]) -> Any:
    """A core setting's default in Blender, where an empty text stands for None."""
    return "" if item.default is None else item.default


def _from_core(item: Field[Any], options: set[str]) -> Any:
    rules = item.metadata
    common = {"name": item.name.replace("_", " ").title(), "description": rules["help"], "default": _default(item)}
    if "choices" in rules:
        items = [(choice, choice.title(), "") for choice in rules["choices"]]
        return bpy.props.EnumProperty(items=items, options=options, **common)
    if "range" in rules:
        low, high = rules["range"]
        subtype = "FACTOR" if high <= 1 else "NONE"
        return bpy.props.FloatProperty(min=low, max=high, subtype=subtype, options=options, **common)
    if rules["type"] is str:
        return bpy.props.StringProperty(options=options, **common)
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
    if output == RENDERED:
        return ()
    # Before Blender 5.2 a node has only the Corner Pin. The nodes that dewobble lack the interpolations in 4.5.
    return RENDERED_ONLY if output == PERSPECTIVE and HAS_PERSPECTIVE else (*RENDERED_ONLY, "dewobble")


def channel(strip: bpy.types.Strip, name: str) -> curves.Channel:
    return f"{strip.path_from_id()}.{PREFIX}{name}", 0


def read(strip: bpy.types.Strip) -> dict[str, Any]:
    """The strip's settings. An animated setting is given as a checksum of its keys."""
    values = {name: getattr(strip, PREFIX + name) for name in SETTING_NAMES if name != "output"}
    # Before Blender 5.2, Perspective is not a valid choice, and Transform takes its place.
    values["output"] = strip.l1stab_output or TRANSFORM
    for name in ANIMATABLE:
        if keys := curves.checksum(strip.id_data, [channel(strip, name)]):
            values[name] = f"animated {keys:08x}"
    return rounded(values)


def with_defaults(values: dict[str, Any]) -> dict[str, Any]:
    """Settings from an earlier release, with defaults added for those that it did not have."""
    return (
        {item.name: _default(item) for item in CORE_FIELDS}
        | dict.fromkeys([*ANALYSIS, "boxes"], "")
        | {"anchor": False, "faces": NO_FACES}
        | values
    )


def check(values: dict[str, Any]) -> None:
    """Raise `StripError` for a value that the core would refuse, and that Blender's controls cannot prevent."""
    try:
        Settings(aspect=values["aspect"] or None, offset=values["offset"], level=values["level"], model=values["model"])
    except ValueError as error:
        raise StripError(str(error).removesuffix(".")) from None


def rounded(values: dict[str, Any]) -> dict[str, Any]:
    """The values, rounded to six digits. In Blender's single precision, a range's limit can lie just outside it."""
    return {name: float(f"{value:.6g}") if isinstance(value, float) else value for name, value in values.items()}


def write(strip: bpy.types.Strip, values: dict[str, Any]) -> None:
    for name, value in values.items():
        if not (name in ANIMATABLE and isinstance(value, str)):
            setattr(strip, PREFIX + name, value)


def _registered() -> Iterator[tuple[type, str, Any]]:
    """Each property that the add-on gives to one of Blender's types: that type, its name and its declaration."""
    for kind in "Strip", *NODE_TYPES:
        declared = declare(hidden=False) | {f"{name}_percent": _in_percent(name) for name in IN_PERCENT}
        if kind in NODE_TYPES:
            declared |= declare_for_nodes(hidden=False)
        for name, declaration in declared.items():
            yield getattr(bpy.types, kind), PREFIX + name, declaration


def register() -> None:
    for owner, name, declaration in _registered():
        setattr(owner, name, declaration)


def unregister() -> None:
    for owner, name, _ in _registered():
        delattr(owner, name)
