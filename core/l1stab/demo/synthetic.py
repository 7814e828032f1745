"""Footage with a known camera, for the demo, the tests and the benchmarks."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import cv2
import numpy as np

from .. import geometry
from ..hints import Array
from ..records.motion import Motion


@lru_cache(maxsize=4)
def town(width: int, height: int, seed: int) -> Array:
    """An RGB picture of a hillside of houses and trees: straight lines, and corners of every size."""
    rng = np.random.default_rng(seed)
    w, h = 2 * width, 2 * height  # drawn large and scaled down, for soft edges
    sky = np.linspace([90, 150, 225], [215, 225, 235], h).astype(np.uint8)
    image = np.ascontiguousarray(np.broadcast_to(sky[:, None], (h, w, 3)))
    unit = max(w, h) / 100
    for ground in np.sort(rng.uniform(0.3, 1.1, 900)):
        x, y, size = (
            int(rng.uniform(-0.05, 1) * w),
            int(ground * h),
            unit * (0.6 + 2.6 * ground) * rng.uniform(0.6, 1.4),
        )
        if rng.random() < 0.35:
            for dx, dy, tone in rng.uniform(-0.6, 0.6, (25, 3)):
                leaf = (60 + 50 * tone, 115 + 80 * tone, 55 + 40 * tone)
                cv2.circle(image, (int(x + dx * size), int(y + (dy - 0.7) * size)), int(size / 5) + 1, leaf, -1)
            continue
        wall = rng.uniform(120, 215) + rng.uniform(-35, 35, 3)
        columns, floors, pane = int(rng.integers(2, 6)), int(rng.integers(2, 5)), max(int(size / 5), 1)
        right, top = x + (2 * columns + 1) * pane, y - (2 * floors + 1) * pane
        cv2.rectangle(image, (x, top), (right, h), wall.tolist(), -1)
        roof = np.array([[x - pane, top], [right + pane, top], [(x + right) // 2, top - 2 * pane]], np.int32)
        cv2.fillConvexPoly(image, roof, (rng.uniform(0.6, 1.1) * np.array([175, 85, 65])).tolist())
        for column, floor in np.ndindex(columns, floors):
            left, sill = x + (2 * column + 1) * pane, top + (2 * floor + 1) * pane
            cv2.rectangle(image, (left, sill), (left + pane, sill + pane), (wall * rng.uniform(0.15, 0.7)).tolist(), -1)
    return cv2.GaussianBlur(cv2.resize(image, (width, height), interpolation=cv2.INTER_AREA), (0, 0), 0.7)


@dataclass(frozen=True, kw_only=True)
class Take:
    """A handheld camera that turns in front of a still scene. Its path is a function of time, not of the rate."""

    size: tuple[int, int] = (640, 360)
    frames: int = 60
    fps: float = 30.0
    seed: int = 0
    shake: float = 0.6  # degrees RMS about each axis
    pan: float = 0.0  # degrees, evenly over the take; the scene has room for 20
    hold: float = 0.0  # the share of the take, at each end, in which it does not pan
    readout: float = 0.0  # rolling shutter, in frame times
    exposure: float = 0.0  # motion blur, in frame times
    passer_by: float = 0.0  # share of the frame's width covered by a figure that crosses it
    caption: bool = False  # a burned-in date stamp

    @property
    def focal_length(self) -> float:
        return 0.8 * max(self.size)

    def angles(self, times: Array) -> Array:
        """(n, 3) radians about x (right), y (down) and z (forward)."""
        rng = np.random.default_rng([self.seed, 1])
        hertz = np.geomspace(0.15, 7.0, 24)[:, None] * rng.uniform(0.9, 1.1, (24, 3))
        amplitude = 1 / (1 + hertz**1.3)
        amplitude *= self.shake / np.sqrt((amplitude**2).sum(axis=0) / 2)
        phase = rng.uniform(0, 2 * np.pi, (24, 3))
        degrees = np.zeros((len(times), 3))
        for size, rate, start in zip(amplitude, hertz, phase, strict=True):
            degrees += size * np.sin(2 * np.pi * rate * times[:, None] + start)
        degrees[:, 1] += self.pan * np.clip((times * self.fps / self.frames - 0.5) / (1 - 2 * self.hold), -0.5, 0.5)
        return np.radians(degrees)

    def to_scene(self, times: Array) -> Array:
        """(n, 3, 3) from the picture's pixels to the scene's, which is twice as wide and as high."""
        centre = (np.array(self.size) - 1) / 2
        lens = geometry.scale_and_shift((self.focal_length,) * 2, centre)
        placed = geometry.scale_and_shift((1, 1), centre + 0.5)
        return placed @ geometry.change_coordinates(geometry.rotation(self.angles(times)), lens)

    @cached_property
    def views(self) -> Array:
        """`to_scene` for each frame's middle row."""
        return self.to_scene(np.arange(self.frames) / self.fps)

    @property
    def to_previous(self) -> Array:
        return geometry.inverse(self.views[:-1]) @ self.views[1:]

    def pictures(self) -> Iterator[Array]:
        """The RGB frames."""
        width, height = self.size
        scene = town(2 * width, 2 * height, self.seed)
        figure = (
            town(width, 3 * height, self.seed + 1)[height:, : round(self.passer_by * width)] if self.passer_by else None
        )
        for index in range(self.frames):
            stage = scene
            if figure is not None:
                stage, left = scene.copy(), (2 * width - figure.shape[1]) * index // self.frames
                stage[:, left : left + figure.shape[1]] = figure
            moments = index + self.exposure * np.linspace(-0.5, 0.5, 7 if self.exposure else 1)
            looks = [self._look(stage, moment) for moment in moments]
            picture = np.mean(looks, axis=0).round().astype(np.uint8) if self.exposure else looks[0]
            if self.caption:
                where, stroke = (width // 10, height * 9 // 10), max(width // 320, 1)
                cv2.putText(
                    picture, "12 JUN 2009  17:45:10", where, 0, width / 640, (255, 255, 255), stroke, cv2.LINE_AA
                )
            yield picture

    def _look(self, stage: Array, moment: float) -> Array:
        width, height = self.size
        if not self.readout:
            view = self.to_scene(np.array([moment / self.fps]))[0]
            return cv2.warpPerspective(
                stage, view, self.size, None, cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP, cv2.BORDER_REFLECT
            )
        rows = self.to_scene((moment + self.readout * np.linspace(-0.5, 0.5, height)) / self.fps)
        lookup = geometry.apply(rows, np.dstack(np.meshgrid(np.arange(width), np.arange(height))))
        return cv2.remap(stage, lookup.astype(np.float32), None, cv2.INTER_CUBIC, None, cv2.BORDER_REFLECT)


def wandering(frames: int, spell: int = 120) -> Motion:
    """A handheld 1080p camera that holds and pans by turns, `spell` frames each, so that the crop keeps binding."""
    take, spells = Take(size=(1920, 1080), frames=frames), frames // spell + 1
    speeds = np.random.default_rng(0).normal(0, 0.004, (spells, 3)) * [0.3, 1, 0.05] * (np.arange(spells) % 2)[:, None]
    lens = geometry.scale_and_shift((take.focal_length,) * 2, (959.5, 539.5))
    pans = geometry.change_coordinates(geometry.rotation(np.repeat(speeds, spell, axis=0)[: frames - 1]), lens)
    return Motion.from_homographies(take.to_previous @ pans, take.size)
