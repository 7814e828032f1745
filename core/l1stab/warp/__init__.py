"""Planes + one frame of a Plan -> planes."""

from .planes import Plane, warp_frame

__all__ = ["Plane", "warp_frame"]
