"""The scene's references to the data that its strips need, in a custom property.

A strip names its movie clip and its mask, and a name gives them no user, so Blender would drop them on saving. The
references are on the scene because Blender does not count those of a strip that it splits.
"""

import bpy

KEY = "l1stab_references"
CLIP, MASK = "clip", "ignore"  # These roles are the settings that name the data.
ORIGINAL = "original"  # The role of a movie clip that holds the path of a render's footage.

References = dict[tuple[str, str], bpy.types.ID]  # By role, and by the name that strips use or that of the render.


def held(scene: bpy.types.Scene) -> References:
    return {(entry["role"], entry["name"]): entry["data"] for entry in scene.get(KEY, ()) if entry.get("data")}


def hold(scene: bpy.types.Scene, references: References) -> None:
    """Replace the scene's references."""
    if KEY in scene:
        del scene[KEY]
    if references:
        scene[KEY] = [{"role": role, "name": name, "data": data} for (role, name), data in references.items()]
