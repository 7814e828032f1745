"""Restoring the planes of one blurred frame, before it is warped."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce

import cv2
import numpy as np

from ... import geometry
from ...records.plan import Plan, shot_at
from ...types import Array
from ..planes import Plane, luma_to_samples
from . import fusing
from .aligning import DonorFlow

WORK_SIDE_PX = 720  # Spectra are mixed at no more than this size. The finer detail comes from one donor, in proportion.
LEAST_SIDE_PX = 32  # A smaller picture has no room for a block.
LEVELS = 255.0  # The work is done in 8-bit levels, whatever the planes' depth.
EXPOSURE_SPAN_PX = 31  # A smear does not change the mean over this span, so any difference in it is not passed on.


def restored(plan: Plan, index: int, planes: list[Plane], others: Mapping[int, Sequence[Array]]) -> list[Plane]:
    """The planes with new sources that hold the donors' detail. The planes of a sharp frame come back as they are."""
    matrices = {number: matrix for number, matrix in to_donors(plan, index).items() if number in others}
    if not matrices or min(plan.size) < LEAST_SIDE_PX:
        return planes
    reduction = math.ceil(max(plan.size) / WORK_SIDE_PX)
    size = tuple(max(round(side / reduction), 1) for side in plan.size)
    to_work = geometry.resizing(plan.size, size)

    def reduced(source: Array, plane: Plane) -> Array:
        return _in_levels(cv2.resize(_for_opencv(source), size, interpolation=cv2.INTER_AREA), plane)

    own = reduced(planes[0].source, planes[0])
    smalls = [reduced(others[number][0], planes[0]) for number in matrices]
    donors = [
        DonorFlow(own, small, matrix, plan.size, _speed(plan, index))
        for small, matrix in zip(smalls, matrices.values(), strict=True)
    ]
    alignments = [(donor.places(size, to_work), donor.agreement(size)) for donor in donors]

    def differences(image: Array, images: list[Array]) -> list[Array]:
        pairs = zip(images, alignments, strict=True)
        return [fusing.spectra(_difference(image, other, *alignment)) for other, alignment in pairs]

    first_differences = differences(own, smalls)
    weights = fusing.donor_weights(fusing.spectra(own - _local_mean(own)), first_differences)
    shares = [fusing.finest_share(weight) for weight in weights]
    best = int(np.argmax([share.mean() for share in shares]))

    results = []
    for number, plane in enumerate(planes):
        sources, full_size = [others[donor][number] for donor in matrices], plane.source.shape[::-1]
        is_subsampled, change = plane.step != (1, 1), None
        if not is_subsampled:
            spectra = first_differences
            if number:
                spectra = differences(reduced(plane.source, plane), [reduced(source, plane) for source in sources])
            change = fusing.image_of(reduce(np.add, map(np.multiply, weights, spectra)), own.shape)
        if is_subsampled or reduction > 1:
            image, other = (_in_levels(_for_opencv(source), plane) for source in (plane.source, sources[best]))
            share = cv2.resize(cv2.resize(shares[best], size) * alignments[best][1], full_size)
            detail = _difference(image, other, donors[best].places(full_size, luma_to_samples(plane)), share)
            if change is not None:  # The coarser part of that detail is replaced by what the spectra gave.
                change -= cv2.resize(detail, size, interpolation=cv2.INTER_AREA)
                detail += cv2.resize(change, full_size, interpolation=cv2.INTER_CUBIC)
            change = detail
        assert change is not None
        results.append(replace(plane, source=_changed(plane, change, plan.areas[shot_at(plan, index)])))
    return results


def to_donors(plan: Plan, index: int) -> dict[int, Array]:
    """For each frame that restores this one, the matrix from this frame's pixels to that frame's."""
    if plan.deblur_donors is None or plan.to_previous is None:
        return {}
    matrices = {}
    for number in (index + plan.deblur_donors[index].astype(int)).tolist():
        if number != index:
            later_to_earlier = reduce(np.matmul, plan.to_previous[min(index, number) : max(index, number)])
            matrices[number] = later_to_earlier if number < index else np.linalg.inv(later_to_earlier)
    return matrices


def _speed(plan: Plan, index: int) -> float:
    """The pixels by which the picture's centre moves in the faster of the steps into and out of a frame."""
    assert plan.to_previous is not None
    centre = np.divide(plan.size, 2)[None]
    moves = geometry.apply(plan.to_previous[max(index - 1, 0) : index + 1], centre) - centre
    return float(np.linalg.norm(moves, axis=2).max())


def _for_opencv(source: Array) -> Array:
    return np.nan_to_num(source.astype(np.float32)) if source.dtype.kind == "f" else np.ascontiguousarray(source)


def _in_levels(image: Array, plane: Plane) -> Array:
    return np.multiply(image, np.float32(LEVELS / plane.white), dtype=np.float32)


def _local_mean(image: Array) -> Array:
    return cv2.blur(image, (EXPOSURE_SPAN_PX, EXPOSURE_SPAN_PX))


def _difference(own: Array, donor: Array, places: Array, weight: Array) -> Array:
    """What the aligned donor would add to the frame, where it has `weight`, apart from its exposure."""
    difference = cv2.remap(donor, places, None, cv2.INTER_CUBIC, None, cv2.BORDER_REPLICATE)
    difference -= own
    difference *= weight
    difference -= _local_mean(difference) * (weight > 0.05)
    return difference


def _changed(plane: Plane, change: Array, area: Array) -> Array:
    """A copy of the plane's source with `change` added within the picture's area, in the plane's own type."""
    (left, top), (right, bottom) = -(-area[:2] // plane.step), (area[:2] + area[2:] - 1) // plane.step + 1
    result, inside = np.array(plane.source), np.s_[top:bottom, left:right]
    values = result[inside] + change[inside] * np.float32(plane.white / LEVELS)
    result[inside] = (
        values if result.dtype.kind == "f" else np.rint(values, out=values).clip(0, plane.white, out=values)
    )
    return result
