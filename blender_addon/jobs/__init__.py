"""Describing strips to the background processes, and running those processes."""
