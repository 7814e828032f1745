"""Steadying one thing that the user has named, in place of the scene."""

from .following import Marks, follow_anchor

__all__ = ["Marks", "follow_anchor"]
