"""Sizing: an output of an exact size, in square pixels. The path is solved for its shape, and then scaled."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from ... import geometry
from ...records.motion import Motion
from ...records.plan import SIZE_STEP_PX, Plan
from ...records.settings import Settings


def aspect(motion: Motion, settings: Settings) -> str | float | None:
    """The aspect to solve with. A size of the picture's own shape needs none, unless there are bars to leave out."""
    if settings.size is None:
        return settings.aspect
    has_bars = (motion.areas != (0, 0, *motion.size)).any()
    if not has_bars and _fitted(settings.size, motion.size, motion.pixel_aspect) == motion.size:
        return None
    return "{}:{}".format(*Fraction(*settings.size).as_integer_ratio())


def sized(plan: Plan, size: tuple[int, int], pixel_aspect: float) -> Plan:
    """A plan that was solved with `aspect`, for an output of this size. `pixel_aspect` is the source's.

    The solver's window has whole pixels, so its shape is slightly off. The excess is trimmed, and nothing is stretched.
    """
    pixel_shape = np.array([pixel_aspect, 1])
    scale = (pixel_shape * plan.output_size / size).min() / pixel_shape
    centre, old_centre = (np.subtract(size, 1) / 2, np.subtract(plan.output_size, 1) / 2)
    to_old_output = geometry.scale_and_shift(scale, old_centre - scale * centre)
    return replace(plan, output_to_source=plan.output_to_source @ to_old_output, output_size=size, is_sized=True)


def size_within_source(plan: Plan, pixel_aspect: float) -> tuple[int, int]:
    """The size at which the output is shown inside a frame of the source's size and pixel shape."""
    return _fitted(plan.output_size, plan.size, pixel_aspect) if plan.is_sized else plan.output_size


def within_source(plan: Plan, pixel_aspect: float) -> Plan:
    """The same pictures at `size_within_source`, for whatever must keep the source's frame."""
    if not plan.is_sized:
        return plan
    size = size_within_source(plan, pixel_aspect)
    matrices = plan.output_to_source @ geometry.resizing(size, plan.output_size)
    return replace(plan, output_to_source=matrices, output_size=size)


def _fitted(shape: tuple[int, int], frame: tuple[int, int], pixel_aspect: float) -> tuple[int, int]:
    """The largest size in a frame that is displayed in this shape. It is smaller by a multiple of `SIZE_STEP_PX`."""
    sides = np.divide(shape, (pixel_aspect, 1))
    steps = np.round((frame - sides * (frame / sides).min()) / SIZE_STEP_PX).astype(int)
    width, height = (frame - np.minimum(steps, np.subtract(frame, 1) // SIZE_STEP_PX) * SIZE_STEP_PX).tolist()
    return width, height
