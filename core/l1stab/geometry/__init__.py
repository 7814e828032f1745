"""Geometry that the stages share.

The functions for homographies, from `sl3`, are exported here. The other modules are imported by name: `mesh` is the
wobble's spline, `orientation` turns and mirrors pictures, `siting` places chroma samples, and `medians` has the
weighted median.
"""

from .sl3 import (
    BASIS,
    CORNERS,
    KEYSTONE_X,
    KEYSTONE_Y,
    MODEL_SIZES,
    ROLL,
    SHEAR,
    STRETCH,
    ZOOM,
    X,
    Y,
    apply,
    change_coordinates,
    exp,
    grid,
    inverse,
    log,
    pixels_to_unit,
    point_jacobian,
    quad_area,
    quad_sides,
    resizing,
    rotation,
    scale_and_shift,
    unimodular,
)

__all__ = [
    "BASIS",
    "CORNERS",
    "KEYSTONE_X",
    "KEYSTONE_Y",
    "MODEL_SIZES",
    "ROLL",
    "SHEAR",
    "STRETCH",
    "ZOOM",
    "X",
    "Y",
    "apply",
    "change_coordinates",
    "exp",
    "grid",
    "inverse",
    "log",
    "pixels_to_unit",
    "point_jacobian",
    "quad_area",
    "quad_sides",
    "resizing",
    "rotation",
    "scale_and_shift",
    "unimodular",
]
