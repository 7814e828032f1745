"""Planes + one frame of a Plan -> planes."""

from .border.choosing import donors
from .frame import warp_frame
from .planes import Plane, load_kernel

__all__ = ["Plane", "donors", "load_kernel", "warp_frame"]
