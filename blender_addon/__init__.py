"""Stabilize sequencer strips, with results that play and render without this add-on."""

import bpy

from . import operators, panels, properties, transform_edits

CLASSES = (*operators.CLASSES, *panels.CLASSES)


def register() -> None:
    properties.register()
    transform_edits.register()
    for cls in CLASSES:
        bpy.utils.register_class(cls)


def unregister() -> None:
    operators.stop_running_job()
    for cls in reversed(CLASSES):
        bpy.utils.unregister_class(cls)
    transform_edits.unregister()
    properties.unregister()
