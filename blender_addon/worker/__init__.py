"""What runs outside the user's Blender, in processes of its own. Only `survey` needs bpy."""
