"""Analysing and rendering a long clip in parts, which can run side by side and outlast a kill. See docs/long.md."""
