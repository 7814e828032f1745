"""Keeping analyses and plans between evaluations of a script, and between processes."""
