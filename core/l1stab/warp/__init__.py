"""Applying one frame of a `Plan` to that frame's planes.

`planes` works out each plane's mapping. `kernel` resamples the plane, or `reference` where the kernel cannot. `border`
then fills whatever lies beyond the source. Before all that, `deblur` restores a blurred frame.
"""

from .frame import donors, warp_frame
from .planes import Plane

__all__ = ["Plane", "donors", "warp_frame"]
