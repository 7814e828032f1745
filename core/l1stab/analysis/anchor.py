"""Taking the drift out of chained steps, by registering every few frames to a keyframe."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import cv2
import numpy as np

from .. import geometry
from ..hints import Array
from . import fitting, gaps
from .camera import Camera, Step
from .tracking import refine

INTERVAL = 10  # frames between registrations
PATIENCE = 12  # registrations in a row that the oldest keyframe may fail, while something hides it
TIGHT = 0.35  # working pixels within which a feature agrees
DRIFT = 0.4  # working pixels by which sure steps are bent in one interval, at most


@dataclass
class _Keyframe:
    step: Step  # the one that led to it
    from_now: Array  # from the latest frame, in unit coordinates
    failures: int = 0


def anchored(steps: Iterable[Step], camera: Camera) -> Iterator[Step]:
    """The steps, each bent a little so that their product agrees with the keyframes."""
    keyframes: list[_Keyframe] = []
    pending: list[Step] = []
    for step in steps:
        pending.append(step)
        due = len(pending) >= INTERVAL or not keyframes
        if (due and step.confidence == 1) or len(pending) >= 2 * INTERVAL:
            yield from _settle(pending, keyframes, camera)
            pending = []
    yield from pending


def _settle(steps: list[Step], keyframes: list[_Keyframe], camera: Camera) -> list[Step]:
    """Register the last step's frame, and update `keyframes`: the oldest that still serves, and the newest."""
    doubts = np.array([1 - step.confidence for step in steps])
    if doubts.any():
        guesses = np.array([step.to_previous for step in steps])
        gaps.bridge(
            guesses, 1 - doubts, np.array([steps[0].pair.earlier.time, *(step.pair.later.time for step in steps)])
        )
        steps = [replace(step, to_previous=guess) for step, guess in zip(steps, guesses, strict=True)]
    error = None
    for keyframe in keyframes:
        error = _register(keyframe.step, keyframe.from_now @ _product(steps), steps[-1], bool(doubts.any()), camera)
        keyframe.failures = 0 if error is not None else keyframe.failures + 1
        if error is not None:
            break
    still = not doubts.any() and np.array_equal(_product(steps), np.eye(3))
    if error is not None and not (still and np.abs(error).max() < TIGHT * camera.pixel / 2):
        shares = doubts + 1e-3
        steps = [
            replace(step, to_previous=step.to_previous @ bend)
            for step, bend in zip(steps, geometry.exp(np.outer(shares / shares.sum(), error)), strict=True)
        ]
        steps = [replace(step, placed=True) for step in steps] if doubts.any() else steps
    for keyframe in keyframes:
        keyframe.from_now = keyframe.from_now @ _product(steps)
    if error is None:
        keyframes[1:] = []
        keyframes.append(_Keyframe(steps[-1], np.eye(3)))
    if keyframes[0].failures > PATIENCE:
        del keyframes[0]
    return steps


def _product(steps: list[Step]) -> Array:
    product = np.eye(3)
    for step in steps:
        product = product @ step.to_previous
    return product


def _register(key: Step, to_key: Array, now: Step, doubtful: bool, camera: Camera) -> Array | None:
    """(8,) what the chain `to_key` lacks; None unless the keyframe's background fits one homography tightly."""
    if not np.abs(to_key / to_key[2, 2] - np.eye(3)).max() < 0.6:
        return None
    frame, layout = key.pair.later, camera.layout
    key_to_now = np.linalg.inv(geometry.change_coordinates(to_key, np.linalg.inv(camera.to_unit)))
    trust_now = np.ones(np.prod(layout.grid))
    trust_now[layout.cells(now.pair.later.points)] = np.where(now.pair.backward.quality > 0, now.trust, 1)
    there = geometry.apply(key_to_now, frame.points)
    weights = (
        key.trust * trust_now[layout.cells(there)] * ((there > 8) & (there < np.array(layout.size) - 9)).all(axis=1)
    )
    if weights.sum() < 0.15 * len(weights) or frame.blank:
        return None

    seen = cv2.warpPerspective(
        now.pair.later.fine, key_to_now, layout.size, flags=cv2.WARP_INVERSE_MAP | cv2.INTER_LINEAR, borderValue=128
    )
    tracks = refine(frame, seen, frame.points, levels=2 if doubtful else 0)
    usable = weights * tracks.quality > 0
    if np.count_nonzero(usable) < 20:
        return None
    found, wanted = (geometry.apply(camera.to_unit, points[usable]) for points in (tracks.points, frame.points))
    counts = (weights * tracks.quality)[usable]
    errors, _ = fitting.rough_similarity(found, wanted, counts, np.ones_like(counts), 0.5 * camera.pixel)
    slack = np.repeat([20, 20, 3, 3] if doubtful else [0.4, 0.3, 0.15, 0.15], 2) * camera.pixel
    fit = fitting.fit_homography(found, wanted, counts, errors, camera.pixel, np.zeros(8), slack)
    if weights[usable] @ (fit.errors < TIGHT * camera.pixel) < 0.6 * weights.sum():
        return None
    size = np.abs(geometry.apply(fit.matrix, wanted) - wanted).max() / camera.pixel
    # The fit is in the keyframe's coordinates, and the steps are bent in the latest frame's.
    error = geometry.log(np.linalg.inv(to_key) @ fit.matrix @ to_key)
    return error if doubtful else error * min(1, DRIFT / (size + 1e-9))
