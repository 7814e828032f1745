"""A Blender add-on that stabilizes strips and compositor nodes. The results play and render without the add-on."""

import bpy

from . import handlers
from .outputs import comparing
from .stored import properties
from .ui import cleanup, drawing, node_operators, node_panels, operators, overlay, panels, project_operators

_MODULES = (operators, node_operators, project_operators, drawing, comparing, cleanup, panels, node_panels)
CLASSES = [cls for module in _MODULES for name, cls in vars(module).items() if name.startswith("L1STAB_")]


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
