"""From frames to a file, with all else that the source held."""
