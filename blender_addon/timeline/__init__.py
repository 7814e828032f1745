"""Reading strips, their timing and their animation."""
