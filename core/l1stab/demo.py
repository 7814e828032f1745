"""Footage with a known camera, for the demo, the tests and the benchmarks."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import cv2
import numpy as np

from . import geometry
from .records.motion import Motion
from .types import Array

# These describe the town. They only have to look right. Reordering the random draws changes every picture.
OVERSAMPLING = 2  # The town is drawn this many times larger and then scaled down, for soft edges.
SOFTNESS_PX = 0.7  # The deviation of a Gaussian blur, as from a lens.
SKY_TOP_RGB = (90, 150, 225)
SKY_BOTTOM_RGB = (215, 225, 235)
ROOF_RGB = (175, 85, 65)
OBJECT_COUNT = 900  # This many houses and trees cover the hillside.
TREE_SHARE = 0.35  # The share of those that are trees.
LEAVES_PER_TREE = 25
# Objects stand between these shares of the height, from the skyline to below the picture.
GROUND_RANGE_SHARES = (0.3, 1.1)
LEFTMOST_SHARE = -0.05  # A share of the width. A house extends to the right, so some must begin outside.
SIZE_AT_TOP_PERCENT = 0.6  # The size of an object at the top of the picture, in per cent of the long side.
SIZE_GAIN_PERCENT = 2.6  # The size grows by this from top to bottom, since lower objects are nearer.

# These describe the camera.
FOCAL_LENGTH_SIDES = 0.8  # In long sides of the picture. It gives a view of 64 degrees, about that of a phone.
SLOWEST_SHAKE_HZ = 0.15  # This is the sway of a body.
FASTEST_SHAKE_HZ = 7.0  # This is the tremor of a hand.
WAVE_COUNT = 24  # The shake about each axis is the sum of this many sines.
DETUNING_RANGE = (0.9, 1.1)  # Each sine's frequency gets a random factor, so that the axes do not move in step.
FALLOFF_POWER = 1.3  # The amplitude falls with this power of the frequency, since a hand sways more than it trembles.
BLUR_SAMPLES = 7  # An exposure averages this many instants. The number is odd, so that its middle is one of them.
WANDERING_SPEED = 0.004  # The RMS speed of a pan, in radians a frame. It is 7 degrees a second at 30 fps.
WANDERING_AXIS_SHARES = (0.3, 1, 0.05)  # The shares of that speed in tilt, pan and roll. People mostly pan.


@lru_cache(maxsize=4)
def town(width: int, height: int, seed: int) -> Array:
    """An RGB picture of a hillside of houses and trees: straight lines, and corners of every size."""
    rng = np.random.default_rng(seed)
    w, h = OVERSAMPLING * width, OVERSAMPLING * height
    sky = np.linspace(SKY_TOP_RGB, SKY_BOTTOM_RGB, h).astype(np.uint8)
    image = np.ascontiguousarray(np.broadcast_to(sky[:, None], (h, w, 3)))
    per_cent = max(w, h) / 100
    far_to_near = np.sort(rng.uniform(*GROUND_RANGE_SHARES, OBJECT_COUNT))
    for ground in far_to_near:
        x = int(rng.uniform(LEFTMOST_SHARE, 1) * w)
        y = int(ground * h)
        usual_size = per_cent * (SIZE_AT_TOP_PERCENT + SIZE_GAIN_PERCENT * ground)
        size = usual_size * rng.uniform(0.6, 1.4)
        draw = _draw_tree if rng.random() < TREE_SHARE else _draw_house
        draw(image, x, y, size, rng)
    small = cv2.resize(image, (width, height), interpolation=cv2.INTER_AREA)
    return cv2.GaussianBlur(small, (0, 0), SOFTNESS_PX)


def _draw_tree(image: Array, x: int, y: int, size: float, rng: np.random.Generator) -> None:
    """Draw a cloud of green discs above (x, y)."""
    spread, lift = 0.6, 0.7  # These are multiples of `size`. They keep every leaf's centre above the ground.
    radius = int(size / 5) + 1
    for dx, dy, tone in rng.uniform(-spread, spread, (LEAVES_PER_TREE, 3)):
        centre = (int(x + dx * size), int(y + (dy - lift) * size))
        green = (60 + 50 * tone, 115 + 80 * tone, 55 + 40 * tone)
        cv2.circle(image, centre, radius, green, cv2.FILLED)


def _draw_house(image: Array, x: int, y: int, size: float, rng: np.random.Generator) -> None:
    """Draw a house whose ground floor has its lower left corner at (x, y). Windows are as wide as their gaps."""
    brightness = rng.uniform(120, 215)
    tint = rng.uniform(-35, 35, 3)
    wall = brightness + tint
    columns = int(rng.integers(2, 6))
    floors = int(rng.integers(2, 5))
    pane = max(int(size / 5), 1)
    right = x + (2 * columns + 1) * pane
    top = y - (2 * floors + 1) * pane
    # The wall goes down to the picture's bottom edge, so that no sky shows beneath it.
    cv2.rectangle(image, (x, top), (right, len(image)), wall.tolist(), cv2.FILLED)

    ridge = [(x + right) // 2, top - 2 * pane]
    roof = np.array([[x - pane, top], [right + pane, top], ridge], np.int32)
    tiles = rng.uniform(0.6, 1.1) * np.array(ROOF_RGB)
    cv2.fillConvexPoly(image, roof, tiles.tolist())

    for column, floor in np.ndindex(columns, floors):
        left = x + (2 * column + 1) * pane
        lintel = top + (2 * floor + 1) * pane
        glass = wall * rng.uniform(0.15, 0.7)
        cv2.rectangle(image, (left, lintel), (left + pane, lintel + pane), glass.tolist(), cv2.FILLED)


def _stamp_date(picture: Array) -> None:
    height, width = picture.shape[:2]
    where = (width // 10, height * 9 // 10)
    scale = width / 640  # The font's natural size suits a picture 640 pixels wide.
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
    shake: float = 0.6  # The RMS shake about each axis, in degrees.
    pan: float = 0.0  # The degrees of an even pan over the take. The scene has room for 20.
    hold: float = 0.0  # The share of the take, at each end, in which the camera does not pan.
    readout: float = 0.0  # The rolling shutter's readout time, in frame times.
    exposure: float = 0.0  # The exposure, which causes motion blur, in frame times.
    passer_by: float = 0.0  # The share of the frame's width that a figure covers as it crosses.
    caption: bool = False  # Whether a date stamp is burned in.

    @property
    def focal_length(self) -> float:
        return FOCAL_LENGTH_SIDES * max(self.size)

    def angles(self, times: Array) -> Array:
        """(n, 3) the camera's angles at these times, in radians about x (right), y (down) and z (forward)."""
        degrees = self._shake_at(times)
        from_middle = times * self.fps / self.frames - 0.5  # This is in shares of the take's length.
        panning_share = 1 - 2 * self.hold
        degrees[:, 1] += self.pan * np.clip(from_middle / panning_share, -0.5, 0.5)
        return np.radians(degrees)

    def _shake_at(self, times: Array) -> Array:
        """(n, 3) the shake in degrees, which is a sum of sines about each axis."""
        rng = np.random.default_rng([self.seed, 1])  # These random numbers are independent of the town's.
        detuning = rng.uniform(*DETUNING_RANGE, (WAVE_COUNT, 3))
        hertz = np.geomspace(SLOWEST_SHAKE_HZ, FASTEST_SHAKE_HZ, WAVE_COUNT)[:, None] * detuning
        amplitude = 1 / (1 + hertz**FALLOFF_POWER)
        rms = np.sqrt((amplitude**2).sum(axis=0) / 2)
        amplitude *= self.shake / rms
        phase = rng.uniform(0, 2 * np.pi, (WAVE_COUNT, 3))
        degrees = np.zeros((len(times), 3))
        for size, rate, start in zip(amplitude, hertz, phase, strict=True):
            degrees += size * np.sin(2 * np.pi * rate * times[:, None] + start)
        return degrees

    def to_scene(self, times: Array) -> Array:
        """(n, 3, 3) homographies from the picture's pixels to those of the scene, which is twice as wide and high."""
        centre = (np.array(self.size) - 1) / 2
        to_scene_middle = geometry.scale_and_shift((1, 1), centre + 0.5)
        return to_scene_middle @ self.rotation_homographies(self.angles(times))

    def rotation_homographies(self, angles: Array) -> Array:
        """(n, 3, 3) the homographies that (n, 3) rotation vectors of the camera cause in the picture."""
        centre = (np.array(self.size) - 1) / 2
        lens = geometry.scale_and_shift((self.focal_length, self.focal_length), centre)
        return geometry.change_coordinates(geometry.rotation(angles), lens)

    @cached_property
    def views(self) -> Array:
        """The result of `to_scene` for the middle row of each frame."""
        return self.to_scene(np.arange(self.frames) / self.fps)

    @property
    def to_previous(self) -> Array:
        return geometry.inverse(self.views[:-1]) @ self.views[1:]

    def pictures(self) -> Iterator[Array]:
        """The RGB frames."""
        width, height = self.size
        scene = town(2 * width, 2 * height, self.seed)
        for index in range(self.frames):
            backdrop = self._with_passer_by(scene, index) if self.passer_by else scene
            picture = self._expose(backdrop, index)
            if self.caption:
                _stamp_date(picture)
            yield picture

    @cached_property
    def _figure(self) -> Array:
        """The passer-by, which is a strip of another town. It has no sky, and is as high as the scene."""
        width, height = self.size
        other_town = town(width, 3 * height, self.seed + 1)
        return other_town[height:, : round(self.passer_by * width)]

    def _with_passer_by(self, scene: Array, index: int) -> Array:
        figure_width = self._figure.shape[1]
        left = (scene.shape[1] - figure_width) * index // self.frames
        backdrop = scene.copy()
        backdrop[:, left : left + figure_width] = self._figure
        return backdrop

    def _expose(self, backdrop: Array, index: int) -> Array:
        if not self.exposure:
            return self._view_at(backdrop, index)
        moments = index + self.exposure * np.linspace(-0.5, 0.5, BLUR_SAMPLES)
        samples = [self._view_at(backdrop, moment) for moment in moments]
        return np.mean(samples, axis=0).round().astype(np.uint8)

    def _view_at(self, backdrop: Array, moment: float) -> Array:
        """The picture at one moment, given in frame times. A rolling shutter reads the middle row at that moment."""
        width, height = self.size
        if not self.readout:
            view = self.to_scene(np.array([moment / self.fps]))[0]
            flags = cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP
            return cv2.warpPerspective(backdrop, view, self.size, None, flags, cv2.BORDER_REFLECT)
        row_moments = moment + self.readout * np.linspace(-0.5, 0.5, height)
        row_views = self.to_scene(row_moments / self.fps)
        pixels = np.dstack(np.meshgrid(np.arange(width), np.arange(height)))
        lookup = geometry.apply(row_views, pixels).astype(np.float32)
        return cv2.remap(backdrop, lookup, None, cv2.INTER_CUBIC, None, cv2.BORDER_REFLECT)


def wandering(frames: int, spell: int = 120) -> Motion:
    """The motion of a handheld 1080p camera that alternately holds and pans, for `spell` frames each.

    The pans keep the path against the crop's limit, which makes it a hard case for the solver.
    """
    take = Take(size=(1920, 1080), frames=frames)
    spells = frames // spell + 1
    speeds = np.random.default_rng(0).normal(0, WANDERING_SPEED, (spells, 3)) * WANDERING_AXIS_SHARES
    is_panning = np.arange(spells) % 2
    turns = np.repeat(speeds * is_panning[:, None], spell, axis=0)[: frames - 1]
    return Motion.from_homographies(take.to_previous @ take.rotation_homographies(turns), take.size)
