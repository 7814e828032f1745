"""Motion from a gyro log, calibrated against a few seconds of the pictures' own motion."""

from dataclasses import dataclass
from itertools import permutations, product

import numpy as np

from .. import geometry
from ..errors import L1StabError, warn
from ..records.direction import name_frames
from ..records.gyro_log import GyroLog
from ..records.motion import Motion
from ..records.settings import Gyro
from ..types import Array
from . import gaps

EXCERPT = 5.0  # seconds of pictures to calibrate on
SEARCH = 30.0  # seconds of offset tried each way
MATCH = 0.7  # the share of the pictures' shake (as variance) that a true log explains, at least
NOISE = 2e-5  # in half-widths: what no log explains, so that a picture without shake matches none
FOCAL_RANGE = (0.2, 12.0)  # in long sides of the picture
LEAST_FRAMES = 20  # to calibrate on: a few for each unknown
COARSE_STEP, FINE_STEP = 0.005, 0.0002  # seconds between the offsets tried: well within a shake's period, and its error
OFFSETS_AT_ONCE = 500  # which bounds the memory
TREND = 9  # steps whose mean is not shake
STATED_AXES = 0.95  # what the file's own axes' misfit is multiplied by, so that they settle a near tie
MOST_BIAS = 0.05  # rad/s; a sensor has less, and more is the scene's own motion
STEADY = 1e-4  # half-widths a frame of shake, below which a picture is steady already
OVERHANG = 0.02  # seconds by which a frame may lie outside the log: a few samples
UNCOVERED = 0.25  # seconds outside it that are worth a warning
ALL_AXES = ["".join(letters) for order in permutations(["Xx", "Yy", "Zz"]) for letters in product(*order)]


@dataclass(frozen=True)
class Calibration:
    offset: float
    axes: str
    bias: Array  # (3,) rad/s, about the sensor's axes
    focal: float  # pixels
    gain: float  # to rad/s
    match: float

    def __str__(self) -> str:
        bias = ",".join(f"{value:.4f}" for value in self.bias)
        lens = f"focal length {self.focal:.0f} px, match {self.match:.0%}"
        return f"offset {self.offset:.4f} s, axes {self.axes}, bias {bias} rad/s, {lens}"


def sensor_to_camera(axes: str) -> Array:
    """(3, 3) to rates about x (right), y (down) and z (forward). Gyroflow's letters are for up, left and back."""
    picked = np.array([np.eye(3)["xyz".index(letter.lower())] * (1 if letter.isupper() else -1) for letter in axes])
    return -picked[[1, 0, 2]]


class _Angles:
    """The integral of the rates, held still beyond the log's ends."""

    def __init__(self, log: GyroLog) -> None:
        self.times = log.times
        steps = (log.rates[1:] + log.rates[:-1]) / 2 * np.diff(log.times)[:, None]
        self.values = np.cumsum(np.vstack([np.zeros(3), steps]), axis=0).T.copy()

    def turns(self, times: Array) -> Array:
        """(..., n) times to (..., n-1, 3) angles turned between them."""
        return np.diff(np.stack([np.interp(times, self.times, axis) for axis in self.values], axis=-1), axis=-2)


def _nominal_offset(log: GyroLog, given: Gyro) -> float:
    """A log that starts far from zero runs on some other clock, and is taken to start with the video."""
    return given.offset if given.offset is not None else float(log.times[0]) * (abs(log.times[0]) > SEARCH)


def liveliest(log: GyroLog, given: Gyro, times: Array) -> slice:
    """The frames to calibrate on: those with the most lasting shake."""
    length = max(int(np.searchsorted(times, times[0] + EXCERPT)), 2)
    if length + 2 >= len(times):
        return slice(0, len(times))
    shake = np.sqrt(np.linalg.norm(np.diff(_Angles(log).turns(times + _nominal_offset(log, given)), axis=0), axis=1))
    start = int(np.convolve(shake, np.ones(length), "valid").argmax())
    return slice(start, start + length)


def _shake(turns: Array) -> Array:
    """Less their running mean. Bias, pans and parallax are slow, and would mislead the fit."""
    sums = np.cumsum(
        np.pad(turns, [*[(0, 0)] * (turns.ndim - 2), (TREND // 2 + 1, TREND // 2), (0, 0)], mode="edge"), axis=-2
    )
    return turns - (sums[..., TREND:, :] - sums[..., :-TREND, :]) / TREND


def calibrate(log: GyroLog, given: Gyro, excerpt: Motion) -> Calibration:
    """Estimate whatever is not given. Raises if the log does not describe these pictures."""
    if len(excerpt) < LEAST_FRAMES:
        raise L1StabError("The clip is too short to calibrate a gyro log on. Leave out --gyro.")
    to_unit, _ = geometry.pixels_to_unit((0, 0, *excerpt.size), excerpt.pixel_aspect)
    steps = np.nan_to_num(geometry.log(geometry.change_coordinates(excerpt.to_previous, to_unit)))
    seen = steps[:, [geometry.Y, geometry.X, geometry.ROLL]] * [-1, 1, 1]  # f times pitch, f times yaw, and roll
    weights = excerpt.confidence[1:, None] * ~np.isin(np.arange(1, len(excerpt)), excerpt.cuts)[:, None]
    shake, angles = _shake(seen) * weights, _Angles(log)

    offset = given.offset
    if offset is None:
        offset = _best_offset(
            angles, excerpt.times, shake, _nominal_offset(log, given) + np.arange(-SEARCH, SEARCH, COARSE_STEP)
        )
        offset = _best_offset(angles, excerpt.times, shake, offset + np.arange(-COARSE_STEP, COARSE_STEP, FINE_STEP))
    turns = angles.turns(excerpt.times + offset)
    felt = _shake(turns) * weights

    def fit(axes: str, gain: float) -> tuple[float, str, float, float]:
        camera = gain * felt @ sensor_to_camera(axes).T
        best = np.vdot(camera[:, :2], shake[:, :2]) / (np.vdot(camera[:, :2], camera[:, :2]) + 1e-20)
        focal = given.focal * to_unit[1, 1] if given.focal else float(np.clip(best, *2 * np.array(FOCAL_RANGE)))
        left = (((shake - camera * [focal, focal, 1]) ** 2).mean() + NOISE**2) / ((shake**2).mean() + NOISE**2)
        return left * (STATED_AXES if axes == log.axes else 1), axes, focal, gain

    left, axes, focal, gain = min(
        fit(a, g) for a in ([given.axes] if given.axes else ALL_AXES) for g in (1.0, np.pi / 180)
    )
    unseen = gain * turns - seen / [focal, focal, 1] @ sensor_to_camera(axes)
    drift = unseen / np.diff(excerpt.times).clip(gaps.LEAST_INTERVAL_SECONDS)[:, None]
    bias = np.array(given.bias) if given.bias is not None else np.median(drift, axis=0).clip(-MOST_BIAS, MOST_BIAS)
    found = Calibration(offset, axes, bias, focal / to_unit[1, 1], gain, max(1 - left, 0.0))
    if found.match < MATCH:
        _complain(log, given, found, still=np.sqrt((shake**2).mean()) < STEADY)
    return found


def _best_offset(angles: _Angles, times: Array, shake: Array, offsets: Array) -> float:
    """The offset at which some linear map of the gyro's shake explains most of the pictures'."""
    explained = []
    for some in np.array_split(offsets, len(offsets) // OFFSETS_AT_ONCE + 1):
        felt = _shake(angles.turns(times + some[:, None]))
        cross, gram = felt.transpose(0, 2, 1) @ shake, felt.transpose(0, 2, 1) @ felt
        ridge = (1e-6 * np.trace(gram, axis1=1, axis2=2)[:, None, None] + 1e-18) * np.eye(3)
        explained.append((cross * np.linalg.solve(gram + ridge, cross)).sum(axis=(1, 2)))
    return float(offsets[np.concatenate(explained).argmax()])


def _complain(log: GyroLog, given: Gyro, found: Calibration, still: bool) -> None:
    why = "It may be another clip's, or the camera may have stabilized the picture"
    if log.camera_stabilized or still:
        why = "The camera stabilized the picture" if log.camera_stabilized else "The picture is steady already"
    message = f"{log.name} does not match the pictures: it explains {found.match:.0%} of their shake. {why}."
    if None in (given.offset, given.axes, given.focal):
        raise L1StabError(f"{message} Leave out --gyro.")
    warn(f"{message} It is used as you calibrated it.")


def gyro_steps(log: GyroLog, found: Calibration, times: Array, excerpt: Motion) -> tuple[Array, Array]:
    """`Motion.to_previous` and `Motion.confidence` for frames at these times."""
    on_log = times + found.offset
    covered = (on_log >= log.times[0] - OVERHANG) & (on_log <= log.times[-1] + OVERHANG)
    confidence = np.concatenate([[True], covered[1:] & covered[:-1]])
    if np.diff(times) @ ~confidence[1:] > UNCOVERED:
        warn(f"{log.name} does not cover frames {name_frames(~confidence)}, so they are not stabilized.")
    turns = found.gain * _Angles(log).turns(on_log) - found.bias * np.diff(times)[:, None]
    turns = gaps.bridged(turns, confidence[1:].astype(float), np.diff(times))
    rotations = geometry.rotation(turns @ sensor_to_camera(found.axes).T)
    lens = geometry.scale_and_shift((found.focal / excerpt.pixel_aspect, found.focal), (np.array(excerpt.size) - 1) / 2)
    return geometry.change_coordinates(rotations, lens), confidence
