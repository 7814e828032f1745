"""Small clips made of layers, each with a known camera. Pictures are grey floats until they are filmed."""

import cv2
import numpy as np

import l1stab
from l1stab import geometry
from l1stab.demo import Take, town
from support import write

SIZE = WIDTH, HEIGHT = 480, 270
Y, X = np.mgrid[: 2 * HEIGHT, : 2 * WIDTH].astype(np.float32) - np.float32([[[HEIGHT / 2]], [[WIDTH / 2]]])
"""Each pixel of a scene, by its place in the picture of a camera at rest."""


def camera(frames=60, shake=0.4, **options):
    return Take(size=SIZE, frames=frames, shake=shake, **options)


def houses(seed=0):
    """A scene with detail all over."""
    return town(2 * WIDTH, 4 * HEIGHT, seed)[2 * HEIGHT :, :, 1].astype(np.float32)


def mottle(scale, seed=0):
    """Smooth noise of unit deviation, of a scene's size."""
    noise = cv2.GaussianBlur(np.random.default_rng(seed).standard_normal(X.shape, np.float32), (0, 0), scale)
    return noise / noise.std()


def moved(scene, x, y=0):
    return cv2.warpAffine(scene, np.float32([[1, 0, x], [0, 1, y]]), X.shape[::-1], borderMode=cv2.BORDER_WRAP)


def disc(x, y, radius, soft=1):
    return np.clip((radius - np.hypot(X - x, Y - y)) / soft + 0.5, 0, 1)


def over(back, front, alpha):
    return back + (front - back) * alpha


def shoot(scene, view):
    return cv2.warpPerspective(scene, view, SIZE, flags=cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP)


def in_frame(scene):
    """The part that a camera at rest sees."""
    return scene[HEIGHT // 2 : HEIGHT * 3 // 2, WIDTH // 2 : WIDTH * 3 // 2]


def grainy(pictures):
    rng = np.random.default_rng(0)
    return [picture + 1.5 * rng.standard_normal(picture.shape, np.float32) for picture in pictures]


def filmed(folder, pictures, fps=30, crf=20):
    """The motion that is found in the pictures, after an ordinary encoder."""
    rgb = (cv2.cvtColor(picture.clip(0, 255).astype(np.uint8), cv2.COLOR_GRAY2RGB) for picture in pictures)
    return l1stab.analyze(write(folder / "clip.mp4", rgb, fps, crf))


def places(plan, views, rows=(0.25, 0.75), columns=(0.25, 0.75)):
    """(n, 4, 2): what some points of the output show of the scene."""
    points = np.array([(x * WIDTH, y * HEIGHT) for x in columns for y in rows])
    return geometry.apply(views if plan is None else views @ plan.output_to_source, points)


def stray(path):
    return np.linalg.norm(path - path.mean(axis=0), axis=2).max()


def shake(path):
    return np.linalg.norm(np.diff(path, 2, axis=0), axis=2).mean()
