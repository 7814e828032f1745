"""Footage with a known camera, for the demo, the tests and the benchmarks."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import cv2
import numpy as np

from .. import geometry
from ..records.motion import Motion
from ..types import Array

# The town. Its sizes and colours need only look right. Reordering the random draws changes every picture.
OVERSAMPLING = 2  # it is drawn this many times larger and scaled down, for soft edges
SOFTNESS = 0.7  # pixels of Gaussian blur, as from a lens
SKY_TOP, SKY_BOTTOM = (90, 150, 225), (215, 225, 235)
ROOF = (175, 85, 65)
THINGS = 900  # houses and trees: enough to cover the hillside
TREE_SHARE = 0.35
LEAVES = 25  # to a tree
GROUND = (0.3, 1.1)  # where things stand, in shares of the height: from the skyline to beyond the bottom edge
LEFTMOST = -0.05  # share of the width; a house extends to the right, so some must begin outside
SIZE_AT_TOP, SIZE_GAIN = 0.6, 2.6  # per cent of the long side, and what it gains down the picture: nearer is larger

# The camera.
FOCAL_LENGTH = 0.8  # long sides: a view of 64 degrees, about a phone's
SLOWEST, FASTEST = 0.15, 7.0  # hertz of the shake: from a body's sway to a hand's tremor
WAVES = 24  # sines about each axis
DETUNING = (0.9, 1.1)  # a factor on each one's frequency, so that the axes do not move in step
FALLOFF = 1.3  # the power of the frequency by which the amplitude falls: a hand sways more than it trembles
BLUR_LOOKS = 7  # instants averaged over an exposure; odd, so that its middle is one of them
WANDERING_SPEED = 0.004  # radians a frame, RMS: 7 degrees a second at 30 fps
WANDERING_AXES = (0.3, 1, 0.05)  # shares of that in tilt, pan and roll: people mostly pan


@lru_cache(maxsize=4)
def town(width: int, height: int, seed: int) -> Array:
    """An RGB picture of a hillside of houses and trees: straight lines, and corners of every size."""
    rng = np.random.default_rng(seed)
    w, h = OVERSAMPLING * width, OVERSAMPLING * height
    sky = np.linspace(SKY_TOP, SKY_BOTTOM, h).astype(np.uint8)
    image = np.ascontiguousarray(np.broadcast_to(sky[:, None], (h, w, 3)))
    per_cent = max(w, h) / 100
    far_to_near = np.sort(rng.uniform(*GROUND, THINGS))
    for ground in far_to_near:
        x = int(rng.uniform(LEFTMOST, 1) * w)
        y = int(ground * h)
        usual_size = per_cent * (SIZE_AT_TOP + SIZE_GAIN * ground)
        size = usual_size * rng.uniform(0.6, 1.4)
        draw = _draw_tree if rng.random() < TREE_SHARE else _draw_house
        draw(image, x, y, size, rng)
    small = cv2.resize(image, (width, height), interpolation=cv2.INTER_AREA)
    return cv2.GaussianBlur(small, (0, 0), SOFTNESS)


def _draw_tree(image: Array, x: int, y: int, size: float, rng: np.random.Generator) -> None:
    """A cloud of green discs above (x, y)."""
    spread, lift = 0.6, 0.7  # in sizes, so that every leaf's centre is above the ground
    radius = int(size / 5) + 1
    for dx, dy, tone in rng.uniform(-spread, spread, (LEAVES, 3)):
        centre = (int(x + dx * size), int(y + (dy - lift) * size))
        green = (60 + 50 * tone, 115 + 80 * tone, 55 + 40 * tone)
        cv2.circle(image, centre, radius, green, cv2.FILLED)


def _draw_house(image: Array, x: int, y: int, size: float, rng: np.random.Generator) -> None:
    """With the lower left corner of its ground floor at (x, y). Windows are as wide as the wall between them."""
    brightness = rng.uniform(120, 215)
    tint = rng.uniform(-35, 35, 3)
    wall = brightness + tint
    columns = int(rng.integers(2, 6))
    floors = int(rng.integers(2, 5))
    pane = max(int(size / 5), 1)
    right = x + (2 * columns + 1) * pane
    top = y - (2 * floors + 1) * pane
    cv2.rectangle(image, (x, top), (right, len(image)), wall.tolist(), cv2.FILLED)  # no sky may show beneath it

    ridge = [(x + right) // 2, top - 2 * pane]
    roof = np.array([[x - pane, top], [right + pane, top], ridge], np.int32)
    tiles = rng.uniform(0.6, 1.1) * np.array(ROOF)
    cv2.fillConvexPoly(image, roof, tiles.tolist())

    for column, floor in np.ndindex(columns, floors):
        left = x + (2 * column + 1) * pane
        lintel = top + (2 * floor + 1) * pane
        glass = wall * rng.uniform(0.15, 0.7)
        cv2.rectangle(image, (left, lintel), (left + pane, lintel + pane), glass.tolist(), cv2.FILLED)


def _stamp_date(picture: Array) -> None:
    height, width = picture.shape[:2]
    where = (width // 10, height * 9 // 10)
    scale = width / 640  # the font's own size suits a picture this wide
    stroke = max(width // 320, 1)
    white = (255, 255, 255)
    cv2.putText(picture, "12 JUN 2009  17:45:10", where, cv2.FONT_HERSHEY_SIMPLEX, scale, white, stroke, cv2.LINE_AA)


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
        return FOCAL_LENGTH * max(self.size)

    def angles(self, times: Array) -> Array:
        """(n, 3) radians about x (right), y (down) and z (forward)."""
        degrees = self._shake_at(times)
        from_middle = times * self.fps / self.frames - 0.5  # in shares of the take
        panning_share = 1 - 2 * self.hold
        degrees[:, 1] += self.pan * np.clip(from_middle / panning_share, -0.5, 0.5)
        return np.radians(degrees)

    def _shake_at(self, times: Array) -> Array:
        """(n, 3) degrees: a sum of sines about each axis."""
        rng = np.random.default_rng([self.seed, 1])  # a stream apart from the town's
        hertz = np.geomspace(SLOWEST, FASTEST, WAVES)[:, None] * rng.uniform(*DETUNING, (WAVES, 3))
        amplitude = 1 / (1 + hertz**FALLOFF)
        rms = np.sqrt((amplitude**2).sum(axis=0) / 2)
        amplitude *= self.shake / rms
        phase = rng.uniform(0, 2 * np.pi, (WAVES, 3))
        degrees = np.zeros((len(times), 3))
        for size, rate, start in zip(amplitude, hertz, phase, strict=True):
            degrees += size * np.sin(2 * np.pi * rate * times[:, None] + start)
        return degrees

    def to_scene(self, times: Array) -> Array:
        """(n, 3, 3) from the picture's pixels to the scene's, which is twice as wide and as high."""
        centre = (np.array(self.size) - 1) / 2
        to_scene_middle = geometry.scale_and_shift((1, 1), centre + 0.5)
        return to_scene_middle @ self._turned_by(self.angles(times))

    def _turned_by(self, angles: Array) -> Array:
        """(n, 3) rotation vectors to the (n, 3, 3) homographies that they cause in the picture."""
        centre = (np.array(self.size) - 1) / 2
        lens = geometry.scale_and_shift((self.focal_length, self.focal_length), centre)
        return geometry.change_coordinates(geometry.rotation(angles), lens)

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
        for index in range(self.frames):
            stage = self._with_passer_by(scene, index) if self.passer_by else scene
            picture = self._expose(stage, index)
            if self.caption:
                _stamp_date(picture)
            yield picture

    @cached_property
    def _figure(self) -> Array:
        """The passer-by: a strip of another town, below its sky, as high as the scene."""
        width, height = self.size
        other_town = town(width, 3 * height, self.seed + 1)
        return other_town[height:, : round(self.passer_by * width)]

    def _with_passer_by(self, scene: Array, index: int) -> Array:
        figure_width = self._figure.shape[1]
        left = (scene.shape[1] - figure_width) * index // self.frames
        stage = scene.copy()
        stage[:, left : left + figure_width] = self._figure
        return stage

    def _expose(self, stage: Array, index: int) -> Array:
        if not self.exposure:
            return self._look(stage, index)
        moments = index + self.exposure * np.linspace(-0.5, 0.5, BLUR_LOOKS)
        looks = [self._look(stage, moment) for moment in moments]
        return np.mean(looks, axis=0).round().astype(np.uint8)

    def _look(self, stage: Array, moment: float) -> Array:
        """What the camera sees at one moment, in frame times. With a rolling shutter, that is the middle row's."""
        width, height = self.size
        if not self.readout:
            view = self.to_scene(np.array([moment / self.fps]))[0]
            flags = cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP
            return cv2.warpPerspective(stage, view, self.size, None, flags, cv2.BORDER_REFLECT)
        row_moments = moment + self.readout * np.linspace(-0.5, 0.5, height)
        row_views = self.to_scene(row_moments / self.fps)
        pixels = np.dstack(np.meshgrid(np.arange(width), np.arange(height)))
        lookup = geometry.apply(row_views, pixels).astype(np.float32)
        return cv2.remap(stage, lookup, None, cv2.INTER_CUBIC, None, cv2.BORDER_REFLECT)


def wandering(frames: int, spell: int = 120) -> Motion:
    """A handheld 1080p camera that holds and pans by turns, `spell` frames each, so that the crop keeps binding."""
    take = Take(size=(1920, 1080), frames=frames)
    spells = frames // spell + 1
    speeds = np.random.default_rng(0).normal(0, WANDERING_SPEED, (spells, 3)) * WANDERING_AXES
    is_panning = np.arange(spells) % 2
    turns = np.repeat(speeds * is_panning[:, None], spell, axis=0)[: frames - 1]
    return Motion.from_homographies(take.to_previous @ take._turned_by(turns), take.size)
