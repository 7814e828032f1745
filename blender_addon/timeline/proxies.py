"""Finding the proxies that Blender has built. A strip's `use_proxy` is on by default, whether it has any or not."""

import os

import bpy

from . import strips

FOLDER = "BL_proxy"
PERCENTAGES = (25, 50, 75, 100)  # These are the sizes that Blender can build.


def exist(strip: bpy.types.Strip, footage: str) -> bool:
    """Whether the strip has a proxy that it would use if it had this `footage_path`."""
    if not strip.use_proxy:
        return False
    editor, proxy, is_movie = strip.id_data.sequence_editor, strip.proxy, strip.type == "MOVIE"
    footage = strips.absolute(strip, footage)
    if editor.proxy_storage == "PROJECT":
        folder = strips.absolute(strip, editor.proxy_dir or f"//{FOLDER}")
    elif proxy.use_proxy_custom_file:
        return os.path.isfile(strips.absolute(strip, proxy.filepath))
    elif proxy.use_proxy_custom_directory:
        folder = strips.absolute(strip, proxy.directory)
    else:
        folder = os.path.join(os.path.dirname(footage) if is_movie else footage, FOLDER)
    if is_movie:
        names = (f"{os.path.basename(footage)}/proxy_{size}.avi" for size in PERCENTAGES)
    else:
        names = (f"images/{size}/{image.filename}_proxy.jpg" for size in PERCENTAGES for image in strip.elements)
    return os.path.isdir(folder) and any(os.path.isfile(os.path.join(folder, name)) for name in names)
