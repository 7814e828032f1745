"""Taking the drift out of chained steps, by registering every few frames to a keyframe."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import cv2
import numpy as np

from .. import geometry
from ..hints import Array
from ..system.threads import paced
from . import fitting, gaps
from .camera import Camera, Step
from .pictures import MIDDLE
from .tracking import refine

INTERVAL = 10  # frames between registrations, in which the steps drift by about a tenth of a pixel
PATIENCE = 12  # registrations in a row that the oldest keyframe may fail, while something hides it
TIGHT = 0.35  # working pixels within which a feature agrees
AGREEING = 0.6  # the share of the keyframe's ground that must, or parallax has made it another picture
DRIFT = 0.4  # working pixels by which sure steps are bent in one interval, at most
SURE_SHARE = 1e-3  # of a bend that a sure step takes, beside a wholly doubtful one
FURTHEST = 0.6  # the largest element of the way to a keyframe, less the identity, at which enough still overlaps
EDGE = 8  # working pixels from the edge within which a tracking window would leave the picture
LEAST_GROUND = 0.15  # the share of the keyframe's features that must be trusted and in view
LEAST_MATCHES = 20  # and of those found, for eight coordinates
TOLERANCE = 0.5  # working pixels, for RANSAC
DOUBTFUL_LEVELS = 2  # of the pyramid, which reach about 30 pixels
# Working pixels within which the chain is thought to be right: in shift, roll and zoom, stretch and shear, keystone.
SURE_SLACK, DOUBTFUL_SLACK = np.repeat([0.4, 0.3, 0.15, 0.15], 2), np.repeat([20, 20, 3, 3], 2)

# Where the ground as a whole no longer fits, one layer of it may.
NEAR = 0.12  # as `FURTHEST`: further on, a turning camera stretches the picture by more than a pixel
LEAST_LAYER = 0.15  # as `AGREEING`
LAYER_TOLERANCE = 1.0  # as `TIGHT`; it allows for grass in the wind
LAYER_DRIFT = 1.2  # as `DRIFT`; with much more, the bends show as sway
SIMILARITY_SLACK = np.repeat([1, 1e-5], 4)  # half-widths: no stretch, shear or keystone


@dataclass
class _Keyframe:
    step: Step  # the one that led to it
    from_now: Array  # from the latest frame, in unit coordinates
    failures: int = 0


def anchored(steps: Iterable[Step], camera: Camera) -> Iterator[Step]:
    """The steps, each bent a little so that their product agrees with the keyframes."""
    return paced(_anchored_in_bursts(steps, camera))


def _anchored_in_bursts(steps: Iterable[Step], camera: Camera) -> Iterator[list[Step]]:
    keyframes: list[_Keyframe] = []
    pending: list[Step] = []
    for step in steps:
        if step.pair.starts_shot:
            yield [*pending, step]
            keyframes, pending = [], []
            continue
        pending.append(step)
        due = len(pending) >= INTERVAL or not keyframes
        if (due and step.confidence == 1) or len(pending) >= 2 * INTERVAL:
            yield _settle(pending, keyframes, camera)
            pending = []
        else:
            yield []
    yield pending


def _settle(steps: list[Step], keyframes: list[_Keyframe], camera: Camera) -> list[Step]:
    """Register the last step's frame, and update `keyframes`: the oldest that still serves, and the newest."""
    doubts = np.array([1 - step.confidence for step in steps])
    if doubts.any():
        guesses = np.array([step.to_previous for step in steps])
        times = np.array([steps[0].pair.earlier.clock, *(step.pair.later.clock for step in steps)])
        gaps.bridge(guesses, 1 - doubts, times)
        steps = [replace(step, to_previous=guess) for step, guess in zip(steps, guesses, strict=True)]
    error = None
    for keyframe in keyframes:
        error = _register(keyframe.step, keyframe.from_now @ _product(steps), steps[-1], bool(doubts.any()), camera)
        keyframe.failures = 0 if error is not None else keyframe.failures + 1
        if error is not None:
            break
    still = not doubts.any() and np.array_equal(_product(steps), np.eye(3))
    if error is not None and not (still and np.abs(error).max() < TIGHT * camera.pixel / 2):
        shares = doubts + SURE_SHARE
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
    """(8,) what the chain `to_key` lacks; None unless the keyframe's ground, or a layer of it, fits tightly."""
    if not _distance(to_key) < FURTHEST:
        return None
    frame, layout = key.pair.later, camera.layout
    key_to_now = np.linalg.inv(geometry.change_coordinates(to_key, np.linalg.inv(camera.to_unit)))
    trust_now = np.ones(layout.cell_count)
    trust_now[layout.cells(now.pair.later.points)] = np.where(
        now.pair.backward.quality > 0, now.trust * now.belonging, 1
    )
    there = geometry.apply(key_to_now, frame.points)
    in_view = ((there > EDGE) & (there < np.array(layout.size) - 1 - EDGE)).all(axis=1)
    weights = key.trust * key.belonging * trust_now[layout.cells(there)] * in_view
    if weights.sum() < LEAST_GROUND * len(weights) or frame.blank:
        return None

    seen = cv2.warpPerspective(
        now.pair.later.fine, key_to_now, layout.size, flags=cv2.WARP_INVERSE_MAP | cv2.INTER_LINEAR, borderValue=MIDDLE
    )
    tracks = refine(frame, seen, frame.points, levels=DOUBTFUL_LEVELS if doubtful else 0)
    usable = weights * tracks.quality > 0
    if np.count_nonzero(usable) < LEAST_MATCHES:
        return None
    found, wanted = (geometry.apply(camera.to_unit, points[usable]) for points in (tracks.points, frame.points))
    counts = (weights * tracks.quality)[usable]
    errors = fitting.rough_similarity(found, wanted, counts, TOLERANCE * camera.pixel)
    slack = (DOUBTFUL_SLACK if doubtful else SURE_SLACK) * camera.pixel
    fit = fitting.fit_homography(found, wanted, counts, errors, camera.pixel, np.zeros(8), slack)
    shares = weights[usable] / weights.sum()
    lack: Array | None
    if shares @ (fit.errors < TIGHT * camera.pixel) >= AGREEING:
        lack, most = fit.matrix, np.inf if doubtful else DRIFT
    elif not doubtful and _distance(to_key) < NEAR:
        lack, most = _to_one_layer(found, wanted, counts, shares, to_key, camera.pixel), LAYER_DRIFT
    else:
        return None
    if lack is None:
        return None
    size = np.abs(geometry.apply(lack, wanted) - wanted).max() / camera.pixel
    # The fit is in the keyframe's coordinates, and the steps are bent in the latest frame's.
    return geometry.log(np.linalg.inv(to_key) @ lack @ to_key) * min(1, most / (size + 1e-9))


def _to_one_layer(
    found: Array, wanted: Array, counts: Array, shares: Array, to_key: Array, pixel: float
) -> Array | None:
    """What the chain lacks to hold one layer rigid; None if there is none to hold.

    A held camera that creeps sideways makes near things slide past far ones, too slowly for a second to show. Steps
    explain that as a shear, and it adds up. No single layer shears, so the way to the keyframe may not.
    """
    from_key = np.linalg.inv(to_key)
    keystone = np.vstack([np.eye(3)[:2], from_key[2] / from_key[2, 2]])
    now, then = geometry.apply(from_key, found), geometry.apply(keystone, wanted)
    errors = fitting.rough_similarity(now, then, counts, TOLERANCE * pixel)
    for _ in range(2):
        members = counts / (1 + (errors / (LAYER_TOLERANCE * pixel)) ** 4)
        fit = fitting.fit_homography(now, then, members, errors, pixel, np.zeros(8), SIMILARITY_SLACK)
        errors = fit.errors
    if shares @ (errors < LAYER_TOLERANCE * pixel) < LEAST_LAYER:
        return None
    return np.linalg.inv(keystone) @ fit.matrix @ from_key


def _distance(to_key: Array) -> float:
    return float(np.abs(to_key / to_key[2, 2] - np.eye(3)).max())
