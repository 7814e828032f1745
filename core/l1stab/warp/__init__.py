"""Applying one frame of a `Plan` to that frame's planes.

`planes` works out each plane's mapping. `kernel` resamples the plane, or `reference` where the kernel cannot. `border`
then fills whatever lies beyond the source.
"""

from .border.choosing import donors
from .compiled import load_kernel
from .frame import warp_frame
from .planes import Plane

__all__ = ["Plane", "donors", "load_kernel", "warp_frame"]
