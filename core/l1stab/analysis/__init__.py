"""The analysis, which measures a `Motion` from pictures."""

from .frames.pictures import Picture
from .pipeline import analyze_frames

__all__ = ["Picture", "analyze_frames"]
