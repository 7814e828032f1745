"""Restoring the planes of one blurred frame, before it is warped."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from itertools import chain

import cv2
import numpy as np

from ... import geometry
from ...geometry.tone import WHITE_LEVELS, Tone
from ...records.plan import Plan, shot_at
from ...types import Array
from ..planes import Plane, luma_to_samples
from . import fusing
from .aligning import Coarse, DonorFlow

WORK_SIDE_PX = 720  # Spectra are mixed at no more than this size. The finer detail comes from one donor, in proportion.
LEAST_SIDE_PX = 32  # A smaller picture has no room for a block.
EXPOSURE_SPAN_PX = 31  # A smear does not change the mean over this span, so any difference in it is not passed on.
FINE_SPAN_PX = 3  # Contrast within this span, at the spectra's size, is too fine to show at the flow's.
ROUNDING_LEVELS = 0.001  # A smaller change is only the error of the arithmetic, which must not touch an opaque alpha.
FAINT_LEVELS = 0.5  # So little contrast is only the rounding of the samples.


def restored(plan: Plan, index: int, planes: list[Plane], others: Mapping[int, Sequence[Array]]) -> list[Plane]:
    """The planes with new sources that hold the donors' detail. The planes of a sharp frame come back as they are."""
    matrices = {number: matrix for number, matrix in to_donors(plan, index).items() if number in others}
    if not matrices or min(plan.size) < LEAST_SIDE_PX:
        return planes
    # The work is done in 8-bit levels. In linear light, a small error in a lamp would blacken all that is around it.
    tone, area = Tone.of(planes[0].source, planes[0].white), plan.areas[shot_at(plan, index)]
    results: list[Plane] = []
    for number, plane in enumerate(planes):
        own_tone = tone if plane.white == planes[0].white else Tone.of(plane.source, plane.white)
        own, sources = own_tone.levels(plane.source), [others[donor][number] for donor in matrices]
        if not number:
            mix = _Mix(own, map(tone.levels, sources), matrices.values(), _speed(plan, index))
            change = mix.first_change
        elif plane.step == (1, 1):
            change = mix.change(own, map(own_tone.levels, sources))
        else:
            change = None
        if change is None or change.shape != own.shape:
            change = mix.with_finest(change, own, own_tone.levels(sources[mix.best]), luma_to_samples(plane))
        results.append(replace(plane, source=_changed(plane, own_tone, own, change, area)))
    return results


class _Mix:
    """How much of each donor is taken at each place and frequency. The first plane decides that for all of them."""

    def __init__(self, own: Array, donors: Iterable[Array], matrices: Iterable[Array], speed: float) -> None:
        self._frame_size = size = own.shape[1], own.shape[0]
        reduction = math.ceil(max(size) / WORK_SIDE_PX)
        self._size = tuple(max(round(side / reduction), 1) for side in size)
        own, *smalls = map(self._reduced, chain([own], donors))
        coarse = Coarse(own, size)
        self._flows = [DonorFlow(coarse, *donor, size, speed) for donor in zip(smalls, matrices, strict=True)]
        self._places = [flow.places(self._size, geometry.resizing(size, self._size)) for flow in self._flows]
        self._agreements = [flow.agreement(self._size) for flow in self._flows]

        aligned = list(map(_aligned, smalls, self._places))
        differences = self._differences(own, aligned, [flow.first_unexplained for flow in self._flows])
        by_band = fusing.donor_weights(fusing.spectra(own - _local_mean(own)), differences)
        self._weights = [fusing.by_frequency(weights) for weights in by_band]
        self.first_change = self._mixed(own, aligned, differences)
        shares = [fusing.finest_share(weights) for weights in by_band]
        self.best = int(np.argmax([share.mean() for share in shares]))  # This donor has most of the finest detail.
        self._best_share = cv2.resize(shares[self.best], self._size) * self._agreements[self.best]

    def change(self, own: Array, donors: Iterable[Array]) -> Array:
        """What the donors add to another plane that is not subsampled, at the size at which spectra are mixed."""
        own, *smalls = map(self._reduced, chain([own], donors))
        coarse = Coarse(own, self._frame_size)
        unexplained = [flow.unexplained(coarse, small) for flow, small in zip(self._flows, smalls, strict=True)]
        aligned = list(map(_aligned, smalls, self._places))
        return self._mixed(own, aligned, self._differences(own, aligned, unexplained))

    def with_finest(self, change: Array | None, own: Array, donor: Array, to_samples: Array) -> Array:
        """What the `best` donor adds to a plane at its full size. Any `change` replaces the coarser part of that."""
        size = own.shape[::-1]
        aligned = _aligned(donor, self._flows[self.best].places(size, to_samples))
        detail = _difference(own, aligned, cv2.resize(self._best_share, size))
        if change is not None:
            detail += cv2.resize(change - self._reduced(detail), size, interpolation=cv2.INTER_CUBIC)
        return detail * cv2.resize(self._is_softer(own, aligned), size)

    def _is_softer(self, own: Array, donor: Array) -> Array:
        """From 0 to 1, how surely the frame has no more fine contrast than an aligned donor.

        A smear cannot add contrast. So any more is a moving thing, which was too small to show at the flow's size.
        """
        span = (FINE_SPAN_PX * round(own.shape[1] / self._size[0]) | 1,) * 2
        contrasts = (self._reduced(cv2.absdiff(image, cv2.blur(image, span))) for image in (own, donor))
        own, donor = (cv2.blur(contrast, (FINE_SPAN_PX, FINE_SPAN_PX)) for contrast in contrasts)
        return cv2.erode((2 - (own - FAINT_LEVELS) / (donor + FAINT_LEVELS)).clip(0, 1), None)

    def _reduced(self, levels: Array) -> Array:
        return cv2.resize(levels, self._size, interpolation=cv2.INTER_AREA)

    def _differences(self, own: Array, aligned: Sequence[Array], unexplained: Sequence[Array]) -> list[Array]:
        """The spectra of what each donor would add. What it does not explain is the frame's own, and stays."""
        explained = (own - cv2.resize(part, self._size, interpolation=cv2.INTER_CUBIC) for part in unexplained)
        return [fusing.spectra(one) for one in map(_difference, explained, aligned, self._agreements)]

    def _mixed(self, own: Array, aligned: Sequence[Array], differences: Sequence[Array]) -> Array:
        """The weighted differences. They make no place darker or brighter than some frame shows it or a neighbour."""
        change = fusing.image_of(reduce(np.add, map(np.multiply, self._weights, differences)), own.shape)
        darkest, brightest = (
            cv2.erode(reduce(cv2.min, aligned, own), None),
            cv2.dilate(reduce(cv2.max, aligned, own), None),
        )
        return cv2.min(cv2.max(change, darkest - own), brightest - own)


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


def _local_mean(image: Array) -> Array:
    return cv2.blur(image, (EXPOSURE_SPAN_PX, EXPOSURE_SPAN_PX))


def _aligned(donor: Array, places: Array) -> Array:
    return cv2.remap(donor, places, None, cv2.INTER_CUBIC, None, cv2.BORDER_REPLICATE)


def _difference(own: Array, aligned: Array, weight: Array) -> Array:
    """What an aligned donor would add to the frame, where it has `weight`, apart from its exposure."""
    difference = aligned - own
    difference *= weight
    difference -= _local_mean(difference) * (weight > 0.05)
    return difference


def _changed(plane: Plane, tone: Tone, levels: Array, change: Array, area: Array) -> Array:
    """A copy of the plane's source with `change` added to its `levels` within the picture's area, in its own type."""
    (left, top), (right, bottom) = -(-area[:2] // plane.step), (area[:2] + area[2:] - 1) // plane.step + 1
    result, inside = np.array(plane.source), np.s_[top:bottom, left:right]
    # A float's curve is so steep at the top that a small overshoot would be a flash.
    values = tone.samples(np.minimum(levels[inside] + change[inside], max(levels.max(), WHITE_LEVELS)))
    if result.dtype.kind == "f":
        is_changed = np.isfinite(result[inside]) & (np.abs(change[inside]) > ROUNDING_LEVELS)
        most = np.finfo(np.float16 if result.dtype == np.float16 else np.float32).max
        np.copyto(result[inside], values.clip(-most, most), where=is_changed)
    else:
        result[inside] = np.rint(values, out=values).clip(0, plane.white, out=values)
    return result
