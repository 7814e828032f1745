"""Composing the picture as an operator would: level, in another shape, and around subjects."""
