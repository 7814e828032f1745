"""Steadying one thing that the user has named, in place of the scene."""

from .following import AnchorMarks, follow_anchor

__all__ = ["AnchorMarks", "follow_anchor"]
