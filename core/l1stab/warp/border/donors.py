"""Turning other frames' planes into donors that are ready to be painted: aligned, matched in exposure and weighted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...geometry.tone import WHITE_LEVELS, Tone
from ...records.plan import Plan
from ...types import Array
from ..planes import Plane, luma_to_samples
from .aligning import AlignedDonor, RimMosaic
from .cells import CORNER_CELLS, TINY_WEIGHT, WHOLLY_INSIDE_CELLS, Cells, cell_lock, dilated, local_mean
from .choosing import output_to_donors
from .flow import CELL_SMALL_PX
from .sampler import Sampler

X, Y, DEPTH, WEIGHT = range(4)  # These index the last axis of `Donor.fields`.
NEGLIGIBLE_WEIGHT_SHARE = 0.12  # A donor with a smaller share of a cell's weight is not worth resampling at full size.
FLAT_SHARE = 0.02  # A plane whose standard deviation is below this share of white is too flat to show its gain.
BIAS_SPAN_CELLS = 9  # The bias is averaged over this width, since only shading and vignetting should vary locally.
OVERALL_BIAS_WEIGHT = 0.05  # The overall bias has this weight, where a whole span of agreeing cells has 1.


@dataclass(frozen=True)
class Donor:
    """Another frame, and how to paint it into this frame's border."""

    sources: Sequence[Array]  # Its planes, at full size.
    gains: Array  # (planes,) The factors that match its exposure.
    biases: Array  # (rows, columns, planes) What is then added in each cell.
    fields: Array  # (rows, columns, 4) Each cell's x and y in the donor, that place's depth in cells, and the weight.
    contributes: Array  # (rows, columns) Whether it has any weight in each of the border's cells.


def prepare_donors(
    plan: Plan,
    index: int,
    cells: Cells,
    places: Array,
    border: Array,
    planes: Sequence[Plane],
    others: Mapping[int, Sequence[Array]],
) -> list[Donor]:
    """The donors of frame `index`, from those of its chosen frames that are in `others`.

    `places` are the cells' places in the frame itself, and `border` marks the cells to fill. This takes `cell_lock`, so
    the caller must not hold it.
    """
    matrices = {number: matrix for number, matrix in output_to_donors(plan, index).items() if number in others}
    # Shrinking whole planes takes long and releases the GIL, so it is done without the lock.
    tone, spacing = Tone.of(planes[0].source, planes[0].white), cells.side * cells.spacing.min() / CELL_SMALL_PX
    own = Sampler(planes[0].source, spacing=spacing, tone=tone)
    smalls = {number: Sampler(others[number][0], spacing=spacing, tone=tone) for number in matrices}

    with cell_lock:
        mosaic = RimMosaic(cells, own, places, border)
    aligned: dict[int, AlignedDonor] = {}
    for number, matrix in matrices.items():
        assert plan.times is not None
        if donor := mosaic.add(number, matrix, smalls[number], float(plan.times[number] - plan.times[index])):
            aligned[number] = donor

    with cell_lock:
        own_samples = _cell_samples(own, tone, [plane.source for plane in planes], planes, places)
        donors = []
        for (number, donor), weight in zip(aligned.items(), _weights(mosaic, list(aligned.values())), strict=True):
            contributes = dilated(donor.supplies & (weight > 0)) & (donor.depth > -CORNER_CELLS) & border
            if contributes.any():
                samples = _cell_samples(smalls[number], tone, others[number], planes, donor.places)
                gains, biases = _matched_exposure(samples, own_samples, donor.agreement, tone.value(WHITE_LEVELS))
                fields = np.dstack([donor.places, donor.depth, weight]).astype(np.float32)
                donors.append(Donor(others[number], gains, biases, fields, contributes))
    return donors


def _weights(mosaic: RimMosaic, aligned: Sequence[AlignedDonor]) -> list[Array]:
    """Each donor's weight in each cell. A negligible share of the total is subtracted, so weak donors fade to 0."""
    weights = mosaic.weigh(aligned)
    total = sum(weight * (donor.depth > WHOLLY_INSIDE_CELLS) for weight, donor in zip(weights, aligned, strict=True))
    negligible = NEGLIGIBLE_WEIGHT_SHARE * total
    return [(weight - negligible).clip(0) for weight in weights]


def _cell_samples(
    small: Sampler, tone: Tone, sources: Sequence[Array], planes: Sequence[Plane], places: Array
) -> Array:
    """A frame's (rows, columns, planes) values at the cells' `places`. The first plane's come from its `small` copy."""
    found = [tone.samples(small.at(places))]
    for source, plane in zip(sources[1:], planes[1:], strict=True):
        found.append(Sampler(source, luma_to_samples(plane)).at(places))
    white = tone.value(WHITE_LEVELS)
    return np.dstack(found).clip(-white, white)  # One lamp in linear light would outweigh all the rest.


def _matched_exposure(donor: Array, own: Array, agreement: Array, white: float) -> tuple[Array, Array]:
    """The (planes,) gains and (rows, columns, planes) biases for which `gain * donor + bias` matches `own`.

    `donor` and `own` are the two frames' (rows, columns, planes) samples, and `agreement` weights each cell. The gain
    is the ratio of the standard deviations. A regression would take any misalignment for a loss of contrast.
    """
    shares = agreement.ravel() / (agreement.sum() + TINY_WEIGHT)

    def mean(values: Array) -> Array:
        return shares @ values.reshape(len(shares), -1)

    def variance(values: Array) -> Array:
        return mean((values - mean(values)) ** 2) + (FLAT_SHARE * white) ** 2

    gains = np.sqrt(variance(own) / variance(donor)).astype(np.float32)
    residual = own - gains * donor
    overall = mean(residual).astype(np.float32)
    return gains, overall + local_mean(residual - overall, agreement, BIAS_SPAN_CELLS, OVERALL_BIAS_WEIGHT)
