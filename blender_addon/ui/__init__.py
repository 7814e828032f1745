"""The operators, panels and overlays that the user sees."""
