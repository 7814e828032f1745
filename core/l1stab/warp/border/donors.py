"""From other frames' planes to donors that are ready to be painted: aligned, matched and weighted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import UsageError
from ...records.plan import Plan
from ...types import Array
from ..planes import Plane
from . import exposure
from .aligning import Canvas
from .cells import CORNER, WHOLE, Cells, grown
from .choosing import output_to_donors
from .flow import DETAIL
from .sampler import Sampler
from .turns import out_of_turn

X, Y, DEPTH, WEIGHT = range(4)  # a donor's fields
NEGLIGIBLE = 0.12  # of the weight in a cell. Less is not worth resampling at full size


@dataclass(frozen=True)
class Donor:
    sources: Sequence[Array]
    gains: Array  # (planes,)
    # The rest are of cells.
    lifts: Array  # (rows, columns, planes)
    fields: Array  # (rows, columns, 4): x and y in the donor, that place's depth in cells, and the weight
    has_say: Array  # for each of the border's cells


def lend(
    plan: Plan,
    index: int,
    cells: Cells,
    places: Array,
    border: Array,
    planes: Sequence[Plane],
    others: Mapping[int, Sequence[Array]],
) -> list[Donor]:
    """The frame's donors. `places` are the cells' in the frame itself, and `border` marks those to be filled.

    It is called in a `turn`.
    """
    white, fine = planes[0].white, cells.side / DETAIL

    def samples(first: Sampler, sources: Sequence[Array], places: Array) -> Array:
        """(rows, columns, planes) at each cell's place."""
        found = [first.at(places)]
        for source, plane in zip(sources[1:], planes[1:], strict=True):
            found.append(Sampler(source, plane._to_samples()).at(places))
        return np.dstack(found)

    matrices = {number: matrix for number, matrix in output_to_donors(plan, index).items() if number in others}
    for number in matrices:
        if [source.shape for source in others[number]] != [plane.source.shape for plane in planes]:
            raise UsageError(f"Frame {number} in `others` has other planes than frame {index}. Give the same ones.")
    with out_of_turn():
        own = Sampler(planes[0].source, pitch=fine)
        smalls = {number: Sampler(others[number][0], pitch=fine) for number in matrices}

    canvas = Canvas(cells, own, places, border, white)
    own_samples = samples(own, [plane.source for plane in planes], places)
    fits, matched = [], []
    for number, matrix in matrices.items():
        assert plan.times is not None
        sources, small = others[number], smalls[number]
        if fit := canvas.add(number, matrix, small, float(plan.times[number] - plan.times[index])):
            fits.append(fit)
            matched.append(
                (sources, *exposure.match(samples(small, sources, fit.places), own_samples, fit.agreement, white))
            )

    weights = canvas.weigh(fits)
    least = NEGLIGIBLE * sum(weight * (fit.depth > WHOLE) for weight, fit in zip(weights, fits, strict=True))
    donors = []
    for (sources, gains, lifts), fit, weight in zip(matched, fits, weights, strict=True):
        weight = (weight - least).clip(0)
        has_say = (grown(fit.supplies & (weight > 0)) & (fit.depth > -CORNER))[border]
        if has_say.any():
            fields = np.dstack([fit.places, fit.depth, weight]).astype(np.float32)
            donors.append(Donor(sources, gains, lifts, fields, has_say))
    return donors
