"""The code that runs in separate processes, outside the user's Blender. Only `frame_probe` needs bpy."""
