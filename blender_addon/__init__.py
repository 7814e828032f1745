"""Stabilize sequencer strips with keyframes that play and render without this add-on."""

import bpy

from . import operators, panels, properties

CLASSES = (*operators.CLASSES, *panels.CLASSES)


def register() -> None:
    properties.register()
    for cls in CLASSES:
        bpy.utils.register_class(cls)


def unregister() -> None:
    operators.stop_running_job()
    for cls in reversed(CLASSES):
        bpy.utils.unregister_class(cls)
    properties.unregister()
