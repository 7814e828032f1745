"""Make a .blend file with one stabilized strip. The extension must be installed and enabled.

blender -b -P examples/blender_stabilize.py -- in.mp4 out.blend
"""

import os
import sys

import bpy

source, output = map(os.path.abspath, sys.argv[sys.argv.index("--") + 1 :])
scene = bpy.context.scene
strip = scene.sequence_editor_create().strips.new_movie("Clip", source, channel=1, frame_start=1)

render = scene.render
render.resolution_x, render.resolution_y = strip.elements[0].orig_width, strip.elements[0].orig_height
render.fps, render.fps_base = round(strip.fps), round(strip.fps) / strip.fps
scene.frame_end = strip.duration if hasattr(strip, "duration") else strip.frame_final_duration
scene.view_settings.view_transform = "Standard"

strip.select = True
bpy.ops.l1stab.stabilize(crop=0.2, lock=True)
bpy.ops.wm.save_as_mainfile(filepath=output)
