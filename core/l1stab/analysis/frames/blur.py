"""Motion blur: each frame's sharpness, and the length of the smear that the camera's speed gives it."""

import cv2
import numpy as np

from ... import geometry
from ...records.motion import HALF_BLUR_HALF_WIDTHS, SHARPNESS_GRID
from ...types import Array

# This many on each side are near enough to show the same things, and likely to include a calm one.
NEIGHBOUR_FRAMES = 12
TREND_SIGMA_FRAMES = 4.0  # Sharpness that changes more slowly than this comes of the scene, and not of the camera.
PROBE_POINTS = geometry.CORNERS * 0.4  # The speed is taken at these points, in half-widths, so that roll counts too.
UNSEEN_DETAIL = 0.5  # In squared levels. It is added to a region's detail, so that a plain region counts as constant.
# A smear of L pixels leaves 1 / sqrt(1 + (L / this)²) of the detail's power. On frames of a dozen real clips that
# were smeared by 3 to 8 pixels, it was mostly between 3.5 and 6.5.
SMEAR_SCALE_PX = 4.7
# The shares of a frame's time for which the shutter may be open. Above 1, they allow for a jolt between two frames.
SHUTTERS = np.linspace(0, 1.3, 27)
LEAST_EXPLAINED_SHARE = 0.1  # If the speed explains less of the sharpness's variance, the shutter is taken to be fast.
# The coarser octave has fewer samples, and varies this many times as much by chance. It also misses short smears.
CHANCE_RATIO = 1.5
COMPARED_FRAMES = 4  # A frame's sharpness is compared with that of this many on each side.
USUAL_LOSS_DB = 0.5  # A frame of a sharp clip is up to this much less sharp than its sharpest neighbour.


def sharpness(fine: Array, half: Array) -> Array:
    """The power of the detail in each of two octaves and each region of a picture at standard contrast, in dB.

    `half` is the next level of the picture's Gaussian pyramid.
    """
    rows, columns = SHARPNESS_GRID
    powers = []
    for image in fine, half:
        smooth = cv2.GaussianBlur(image, (3, 3), 0)
        detail = cv2.absdiff(smooth[::2, ::2], cv2.pyrDown(smooth))
        height, width = len(detail) // rows, detail.shape[1] // columns
        regions = (detail[y * height :, x * width :][:height, :width] for y in range(rows) for x in range(columns))
        powers.append([cv2.norm(region, cv2.NORM_L2SQR) / (height * width) for region in regions])
    return (10 * np.log10(np.add(powers, UNSEEN_DETAIL))).astype(np.float32).reshape(-1, rows, columns)


def clearest_octave(sharpnesses: Array) -> int:
    """Which octave of a shot's (n, 2, rows, columns) sharpnesses shows its smears best.

    That is the finer, unless noise fills it. Noise is the same in every frame, so that octave then hardly varies.
    """
    if len(sharpnesses) == 1:
        return 0
    changes = np.abs(np.median(np.diff(sharpnesses.astype(np.float32), axis=0), axis=(2, 3)))
    octaves = np.arange(changes.shape[1])
    pulses = (changes - USUAL_LOSS_DB * CHANCE_RATIO**octaves).clip(0).sum(axis=0)
    return int((pulses / CHANCE_RATIO**octaves).argmax())


def estimate(sharpnesses: Array, to_previous: Array, pixel: float) -> Array:
    """`Motion.blur` for one shot. `to_previous` is in unit coordinates, in which a pixel of the octave is `pixel`.

    A smear is the camera's speed times the time for which the shutter was open. That time is the one which best
    explains how the sharpness varies. So a fast shutter gives no blur, however violent the motion. A vibration
    that is quicker than the frames does not show in the speed, so a frame's own loss of sharpness counts too.
    """
    moves = geometry.apply(to_previous, PROBE_POINTS) - PROBE_POINTS
    moves[0] = moves[min(1, len(moves) - 1)]
    velocities = (moves + np.concatenate([moves[1:], moves[-1:]])) / 2
    speeds = np.linalg.norm(velocities, axis=2).mean(axis=1)

    def variation(values: Array) -> Array:
        return values - cv2.GaussianBlur(values[None], (0, 1), TREND_SIGMA_FRAMES, borderType=cv2.BORDER_REFLECT)[0]

    measured = variation(sharpnesses.mean(axis=(1, 2), dtype=float))
    errors = [
        np.square(measured + variation(5 * np.log10(1 + (shutter * speeds / pixel / SMEAR_SCALE_PX) ** 2))).sum()
        for shutter in SHUTTERS
    ]
    shutter = SHUTTERS[np.argmin(errors)] if min(errors) < (1 - LEAST_EXPLAINED_SHARE) * errors[0] else 0.0
    smears = shutter * (speeds - cv2.erode(speeds[None], np.ones((1, 2 * NEIGHBOUR_FRAMES + 1)))[0])
    smears = np.maximum(smears, np.minimum(pixel * _smears_from_losses(sharpnesses), SHUTTERS[-1] * speeds))
    return 1 - 0.5 ** (smears / HALF_BLUR_HALF_WIDTHS)


def _smears_from_losses(sharpnesses: Array) -> Array:
    """(n,) the smear in pixels that would make each frame as much less sharp than its neighbours as it is."""
    frames, losses = np.arange(len(sharpnesses)), np.zeros(len(sharpnesses))
    for offset in range(-COMPARED_FRAMES, COMPARED_FRAMES + 1):
        gains = np.take(sharpnesses, frames + offset, axis=0, mode="clip") - sharpnesses
        losses = np.maximum(losses, np.median(gains, axis=(1, 2)) - USUAL_LOSS_DB)
    return SMEAR_SCALE_PX * np.sqrt(10 ** (losses / 5) - 1)
