"""Planes + one frame of a Plan -> planes."""

from .border.choosing import donors
from .frame import warp_frame
from .planes import Plane

__all__ = ["Plane", "donors", "warp_frame"]
