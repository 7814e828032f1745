"""How often a random scene misleads the analysis: python benchmarks/scenes.py [FIRST LAST]

Each seed draws a handheld camera, a town, and one or two things that move in front of it. The result is compared with
the one that the true camera would give. See docs/performance.md.
"""

import sys
import warnings
from collections import Counter
from collections.abc import Callable, Iterator

import cv2
import numpy as np

import l1stab
from l1stab import geometry
from l1stab.demo import Take, town

SIZE, FRAMES = (640, 360), 120
SCENE_SIZE = (2 * SIZE[0], 2 * SIZE[1])
MOST_SHAKE_PX = 0.5  # More than this, beyond what the true camera leaves, can be seen.
MOST_OFFSET_PX = 12.0  # The view may be this far from the true camera's, which is 2% of the width.
NOISE_LEVELS = 2.0  # The deviation of the sensor's noise.

# It gives a frame's grey levels and their opacity, both of the scene's size.
Distraction = Callable[[int], tuple[np.ndarray | float, np.ndarray]]


def shifted(image: np.ndarray, shift: np.ndarray, border: int = cv2.BORDER_CONSTANT) -> np.ndarray:
    return cv2.warpAffine(image, np.column_stack([np.eye(2), shift]), SCENE_SIZE, borderMode=border)


def vehicle(rng: np.random.Generator) -> Distraction:
    """A detailed block that crosses the picture, and hides up to four fifths of its height."""
    paint = town(SCENE_SIZE[0], 2 * SCENE_SIZE[1], int(rng.integers(2**16)))[SCENE_SIZE[1] :, :, 1].astype(np.float32)
    body, half_length = np.zeros_like(paint), int(rng.uniform(0.15, 0.55) * SIZE[0])
    body[int(rng.uniform(0.7, 1.2) * SIZE[1]) :, SIZE[0] - half_length : SIZE[0] + half_length] = 1
    velocity = np.array([rng.choice([-1, 1]) * rng.uniform(4, 14), 0])
    return lambda frame: tuple(shifted(image, (frame - FRAMES / 2) * velocity) for image in (paint, body))


def cloud(rng: np.random.Generator) -> Distraction:
    """A soft texture that drifts over the upper part of the picture, which may be as much as half."""
    noise = cv2.GaussianBlur(rng.normal(size=SCENE_SIZE[::-1]).astype(np.float32), (0, 0), rng.uniform(2, 6))
    texture, sky = 190 + rng.uniform(6, 25) * noise / noise.std(), np.zeros_like(noise)
    sky[: int(rng.uniform(0.75, 1) * SIZE[1])] = 1
    velocity = np.array([rng.choice([-1, 1]) * rng.uniform(0.3, 2), 0])
    return lambda frame: (shifted(texture, frame * velocity, cv2.BORDER_WRAP), sky)


def specks(rng: np.random.Generator) -> Distraction:
    """Snow or leaves of one tone, which fall at speeds of their own."""
    count, tone, radius = int(rng.uniform(200, 1600)), rng.uniform(20, 250), rng.uniform(1, 4)
    starts, nearness = rng.uniform(0, SCENE_SIZE, (count, 2)), rng.uniform(0.6, 1.6, (count, 1))
    velocities = nearness * [rng.uniform(-3, 3), rng.uniform(1, 6)]

    def draw(frame: int) -> tuple[float, np.ndarray]:
        opacity = np.zeros(SCENE_SIZE[::-1], np.uint8)
        for place, near in zip((starts + frame * velocities) % SCENE_SIZE, nearness[:, 0], strict=True):
            cv2.circle(opacity, (16 * place).astype(int).tolist(), int(16 * radius * near), 255, -1, cv2.LINE_AA, 4)
        return tone, opacity / np.float32(255)

    return draw


def pictures(take: Take, distractions: list[Distraction], rng: np.random.Generator) -> Iterator[l1stab.Picture]:
    # The lower part of a taller town has no sky, so there is background all over the picture.
    background = town(SCENE_SIZE[0], 2 * SCENE_SIZE[1], take.seed)[SCENE_SIZE[1] :, :, 1].astype(np.float32)
    background = 120 + rng.uniform(0.3, 1) * (background - 120)
    for frame, view in enumerate(take.views):
        scene = background
        for distraction in distractions:
            levels, opacity = distraction(frame)
            scene = scene + opacity * (levels - scene)
        seen = cv2.warpPerspective(scene, view, SIZE, flags=cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP)
        noisy = seen + rng.normal(0, NOISE_LEVELS, seen.shape)
        yield l1stab.Picture(noisy.round().clip(0, 255).astype(np.uint8), frame / take.fps)


def scene_points(views: np.ndarray) -> np.ndarray:
    """(n, 9, 2) the places in the scene that nine points of the picture show."""
    return geometry.apply(views, geometry.grid(np.multiply(SIZE, 0.3), 3) + np.divide(SIZE, 2))


def shake(points: np.ndarray) -> float:
    return float(np.linalg.norm(np.diff(points, 2, axis=0), axis=2).mean())


def judge(seed: int) -> dict[str, bool]:
    rng = np.random.default_rng(seed)
    take = Take(size=SIZE, frames=FRAMES, seed=seed, shake=rng.uniform(0.3, 1), pan=rng.choice([0, rng.uniform(4, 18)]))
    kinds = [[cloud, vehicle, specks][kind] for kind in np.sort(rng.choice(3, rng.integers(1, 3), replace=False))]
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always", l1stab.L1StabWarning)
        plan = l1stab.solve(l1stab.analyze_frames(pictures(take, [kind(rng) for kind in kinds], rng)))
        has_warned = any(issubclass(warning.category, l1stab.L1StabWarning) for warning in warned)
        true_plan = l1stab.solve(l1stab.Motion.from_homographies(take.to_previous, SIZE))
    ours, best = (scene_points(take.views @ each.output_to_source) for each in (plan, true_plan))
    offset = np.linalg.norm((ours - best).mean(axis=1), axis=1).max()
    fails = shake(ours) > shake(best) + MOST_SHAKE_PX or offset > MOST_OFFSET_PX
    names = " and ".join(kind.__name__ for kind in kinds)
    print(
        f"{seed:5} {names:20} shake {shake(ours):5.2f} px, offset {offset:5.1f} px{', fails' if fails else ''}",
        flush=True,
    )
    return {
        "fail": fails,
        "fail with no warning": fails and not has_warned,
        "are shakier than their source": shake(ours) > shake(scene_points(take.views)),
        "pass, but with a warning": has_warned and not fails,
    }


def main() -> None:
    first, last = map(int, sys.argv[1:] or [0, 99])
    counts: Counter[str] = Counter()
    for seed in range(first, last + 1):
        counts.update({name: int(is_so) for name, is_so in judge(seed).items()})
    print(f"Of {last - first + 1} scenes:", *(f"{count} {name}" for name, count in counts.items()), sep="\n  ")


if __name__ == "__main__":
    main()
