"""Choosing a video encoder, setting it up, and feeding it frames."""
