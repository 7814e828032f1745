"""The scene's references to the movie clips and masks that its strips need, kept in a custom property.

A strip refers to its movie clip and its mask by name. Blender does not count a name as a user of the data, so it would
drop them on saving. The references are kept on the scene, because Blender does not count the references of a strip that
it splits.
"""

import bpy

KEY = "l1stab_references"
CLIP, MASK = "clip", "ignore"  # These two roles are also the names of the settings that name the data.
ORIGINAL = "original"  # This is the role of a movie clip that holds the path of a render's footage.

# The key is a role and a name. The name is the one that strips use for the data, or else the render's.
References = dict[tuple[str, str], bpy.types.ID]


def held(scene: bpy.types.Scene) -> References:
    return {(entry["role"], entry["name"]): entry["data"] for entry in scene.get(KEY, ()) if entry.get("data")}


def hold(scene: bpy.types.Scene, references: References) -> None:
    """Replace the scene's references."""
    if KEY in scene:
        del scene[KEY]
    if references:
        scene[KEY] = [{"role": role, "name": name, "data": data} for (role, name), data in references.items()]
