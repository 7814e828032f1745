"""Planes + one frame of a Plan -> planes."""

from .border.choosing import donors
from .compiled import load_kernel
from .frame import warp_frame
from .planes import Plane

__all__ = ["Plane", "donors", "load_kernel", "warp_frame"]
