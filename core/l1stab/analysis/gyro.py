"""Motion from a gyro log, calibrated against a few seconds of the pictures' own motion."""

from dataclasses import dataclass
from itertools import permutations, product

import numpy as np

from .. import geometry
from ..errors import L1StabError, warn
from ..records.motion import GyroLog, Motion
from ..records.settings import Gyro
from ..records.stretches import notice_at
from ..types import Array
from .confidence import LEAST_INTERVAL_SECONDS, bridged

EXCERPT_SECONDS = 5.0  # The log is calibrated on this much of the pictures.
SEARCH_SECONDS = 30.0  # Offsets between the log and the video are tried up to this far each way.
LEAST_MATCH_SHARE = 0.7  # The right log explains at least this share of the variance of the pictures' shake.
NOISE_HALF_WIDTHS = 2e-5  # No log explains this much shake, so a picture without shake matches none.
FOCAL_RANGE_SIDES = (0.2, 12.0)  # The limits of the focal length, in long sides of the picture.
LEAST_FRAMES = 20  # The calibration needs a few frames for each unknown.
COARSE_SPACING_SECONDS = 0.005  # The spacing of the offsets in the first search. It is well within a shake's period.
FINE_SPACING_SECONDS = 0.0002  # The spacing in the second search, which refines the best offset of the first.
OFFSETS_AT_ONCE = 500  # This bounds the memory of the search.
TREND_STEPS = 9  # The running mean over this many steps is intended motion, and the rest is shake.
# The error of the axes that the file states is multiplied by this, so that they win a near tie.
STATED_AXES_FACTOR = 0.95
MOST_BIAS_RAD_PER_SECOND = 0.05  # A sensor's bias is smaller, so anything more is the scene's own motion.
STEADY_HALF_WIDTHS = 1e-4  # A picture that shakes by less than this in a frame is steady already.
OVERHANG_SECONDS = 0.02  # A frame may lie this far outside the log, which is a few samples.
UNCOVERED_SECONDS = 0.25  # There is a warning if more of the clip than this lies outside the log.
ALL_AXES = ["".join(letters) for order in permutations(["Xx", "Yy", "Zz"]) for letters in product(*order)]


@dataclass(frozen=True)
class Calibration:
    """How a log relates to the pictures."""

    offset: float  # The seconds to add to a frame's time to get the log's.
    axes: str  # The sensor's orientation, in Gyroflow's letters.
    bias: Array  # (3,) rad/s, about the sensor's axes.
    focal: float  # The focal length in pixels.
    gain: float  # The factor from the log's rates to rad/s.
    match: float  # The share of the pictures' shake that the log explains.

    def __str__(self) -> str:
        bias = ",".join(f"{value:.4f}" for value in self.bias)
        fit = f"focal length {self.focal:.0f} px, match {self.match:.0%}"
        return f"offset {self.offset:.4f} s, axes {self.axes}, bias {bias} rad/s, {fit}"


def sensor_to_camera(axes: str) -> Array:
    """The (3, 3) matrix from the sensor's rates to rates about x (right), y (down) and z (forward).

    Gyroflow's three letters name the sensor's axes that point up, left and back. Lower case reverses an axis.
    """
    picked = np.array([np.eye(3)["xyz".index(letter.lower())] * (1 if letter.isupper() else -1) for letter in axes])
    return -picked[[1, 0, 2]]


class _IntegratedRates:
    """The integral of a log's rates, by the trapezoidal rule. It stays constant beyond the log's ends."""

    def __init__(self, log: GyroLog) -> None:
        self.times = log.times
        turns = (log.rates[1:] + log.rates[:-1]) / 2 * np.diff(log.times)[:, None]
        self.values = np.cumsum(np.vstack([np.zeros(3), turns]), axis=0).T.copy()

    def turns(self, times: Array) -> Array:
        """(..., n-1, 3) the angles turned between (..., n) times."""
        return np.diff(np.stack([np.interp(times, self.times, axis) for axis in self.values], axis=-1), axis=-2)


def _nominal_offset(log: GyroLog, given: Gyro) -> float:
    """The given offset, or else a first guess.

    A log that starts far from zero runs on some other clock, and is assumed to start with the video.
    """
    return given.offset if given.offset is not None else float(log.times[0]) * (abs(log.times[0]) > SEARCH_SECONDS)


def shakiest_frames(log: GyroLog, given: Gyro, times: Array) -> slice:
    """The range of frames to calibrate on, which is the one with the most sustained shake."""
    length = max(int(np.searchsorted(times, times[0] + EXCERPT_SECONDS)), 2)
    if length + 2 >= len(times):
        return slice(0, len(times))
    turns = _IntegratedRates(log).turns(times + _nominal_offset(log, given))
    shake = np.sqrt(np.linalg.norm(np.diff(turns, axis=0), axis=1))
    start = int(np.convolve(shake, np.ones(length), "valid").argmax())
    return slice(start, start + length)


def _high_passed(turns: Array) -> Array:
    """The turns less their running mean. Bias, pans and parallax are slow, and would mislead the fit."""
    padding = [*[(0, 0)] * (turns.ndim - 2), (TREND_STEPS // 2 + 1, TREND_STEPS // 2), (0, 0)]
    sums = np.cumsum(np.pad(turns, padding, mode="edge"), axis=-2)
    return turns - (sums[..., TREND_STEPS:, :] - sums[..., :-TREND_STEPS, :]) / TREND_STEPS


def calibrate(log: GyroLog, given: Gyro, excerpt: Motion) -> Calibration:
    """Estimate whatever is not given. Raises if the log does not describe these pictures."""
    if len(excerpt) < LEAST_FRAMES:
        raise L1StabError("The clip is too short to calibrate a gyro log on.", "no_gyro")
    to_unit, _ = geometry.pixels_to_unit((0, 0, *excerpt.size), excerpt.pixel_aspect)
    steps = np.nan_to_num(geometry.log(geometry.change_coordinates(excerpt.to_previous, to_unit)))
    # The columns are pitch and yaw, each times the focal length, and roll.
    picture_turns = steps[:, [geometry.Y, geometry.X, geometry.ROLL]] * [-1, 1, 1]
    weights = excerpt.confidence[1:, None] * ~np.isin(np.arange(1, len(excerpt)), excerpt.cuts)[:, None]
    shake, angles = _high_passed(picture_turns) * weights, _IntegratedRates(log)

    offset = given.offset
    if offset is None:
        coarse = _nominal_offset(log, given) + np.arange(-SEARCH_SECONDS, SEARCH_SECONDS, COARSE_SPACING_SECONDS)
        offset = _best_offset(angles, excerpt.times, shake, coarse)
        fine = offset + np.arange(-COARSE_SPACING_SECONDS, COARSE_SPACING_SECONDS, FINE_SPACING_SECONDS)
        offset = _best_offset(angles, excerpt.times, shake, fine)
    turns = angles.turns(excerpt.times + offset)
    gyro_shake = _high_passed(turns) * weights

    def fit(axes: str, gain: float) -> tuple[float, str, float, float]:
        """The share of the shake that is left unexplained, and then the axes, the focal length and the gain."""
        camera = gain * gyro_shake @ sensor_to_camera(axes).T
        best = np.vdot(camera[:, :2], shake[:, :2]) / (np.vdot(camera[:, :2], camera[:, :2]) + 1e-20)
        focal = given.focal * to_unit[1, 1] if given.focal else float(np.clip(best, *2 * np.array(FOCAL_RANGE_SIDES)))
        squared_error = ((shake - camera * [focal, focal, 1]) ** 2).mean()
        unexplained = (squared_error + NOISE_HALF_WIDTHS**2) / ((shake**2).mean() + NOISE_HALF_WIDTHS**2)
        return unexplained * (STATED_AXES_FACTOR if axes == log.axes else 1), axes, focal, gain

    candidates = product([given.axes] if given.axes else ALL_AXES, (1.0, np.pi / 180))  # The rates may be in degrees.
    unexplained, axes, focal, gain = min(fit(*candidate) for candidate in candidates)
    excess = gain * turns - picture_turns / [focal, focal, 1] @ sensor_to_camera(axes)
    drift = excess / np.diff(excerpt.times).clip(LEAST_INTERVAL_SECONDS)[:, None]
    if given.bias is None:
        bias = np.median(drift, axis=0).clip(-MOST_BIAS_RAD_PER_SECOND, MOST_BIAS_RAD_PER_SECOND)
    else:
        bias = np.array(given.bias)
    calibration = Calibration(offset, axes, bias, focal / to_unit[1, 1], gain, max(1 - unexplained, 0.0))
    if calibration.match < LEAST_MATCH_SHARE:
        _report_mismatch(log, given, calibration, still=np.sqrt((shake**2).mean()) < STEADY_HALF_WIDTHS)
    return calibration


def _best_offset(angles: _IntegratedRates, times: Array, shake: Array, offsets: Array) -> float:
    """The offset at which a linear map of the gyro's shake, fitted by least squares, best explains the pictures'."""
    explained = []
    for batch in np.array_split(offsets, len(offsets) // OFFSETS_AT_ONCE + 1):
        gyro_shake = _high_passed(angles.turns(times + batch[:, None]))
        cross, gram = gyro_shake.transpose(0, 2, 1) @ shake, gyro_shake.transpose(0, 2, 1) @ gyro_shake
        ridge = (1e-6 * np.trace(gram, axis1=1, axis2=2)[:, None, None] + 1e-18) * np.eye(3)
        explained.append((cross * np.linalg.solve(gram + ridge, cross)).sum(axis=(1, 2)))
    return float(offsets[np.concatenate(explained).argmax()])


def _report_mismatch(log: GyroLog, given: Gyro, calibration: Calibration, still: bool) -> None:
    """Raise because the log does not match the pictures, or only warn if the user gave the whole calibration."""
    why = "It may be another clip's, or the camera may have stabilized the picture"
    if log.camera_stabilized or still:
        why = "The camera stabilized the picture" if log.camera_stabilized else "The picture is steady already"
    message = f"{log.name} does not match the pictures: it explains {calibration.match:.0%} of their shake. {why}."
    if None in (given.offset, given.axes, given.focal):
        raise L1StabError(message, "no_gyro")
    warn(f"{message} It is used as you calibrated it.")


def gyro_steps(log: GyroLog, calibration: Calibration, times: Array, excerpt: Motion) -> tuple[Array, Array]:
    """`Motion.to_previous` and `Motion.confidence` for frames at these times."""
    on_log = times + calibration.offset
    covered = (on_log >= log.times[0] - OVERHANG_SECONDS) & (on_log <= log.times[-1] + OVERHANG_SECONDS)
    confidence = np.concatenate([[True], covered[1:] & covered[:-1]])
    if np.diff(times) @ ~confidence[1:] > UNCOVERED_SECONDS:
        warn(notice_at("gyro_gap", ~confidence, times, name=log.name))
    turns = calibration.gain * _IntegratedRates(log).turns(on_log) - calibration.bias * np.diff(times)[:, None]
    turns = bridged(turns, confidence[1:].astype(float), np.diff(times))
    rotations = geometry.rotation(turns @ sensor_to_camera(calibration.axes).T)
    centre = (np.array(excerpt.size) - 1) / 2
    intrinsics = geometry.scale_and_shift((calibration.focal / excerpt.pixel_aspect, calibration.focal), centre)
    return geometry.change_coordinates(rotations, intrinsics), confidence
