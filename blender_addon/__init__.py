"""A Blender add-on that stabilizes sequencer strips. The results play and render without the add-on."""

import bpy

from . import handlers
from .outputs import comparing
from .stored import properties
from .ui import cleanup, drawing, operators, overlay, panels

CLASSES = (*operators.CLASSES, *drawing.CLASSES, *comparing.CLASSES, *cleanup.CLASSES, *panels.CLASSES)


def register() -> None:
    properties.register()
    handlers.register()
    overlay.register()
    for cls in CLASSES:
        bpy.utils.register_class(cls)


def unregister() -> None:
    operators.stop_running_job()
    for cls in reversed(CLASSES):
        bpy.utils.unregister_class(cls)
    overlay.unregister()
    handlers.unregister()
    properties.unregister()
