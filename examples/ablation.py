"""The paper's ablation, on the exact motion of a generated handheld camera: python examples/ablation.py"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

import l1stab
from l1stab import geometry  # this and the next three are private: an ablation has to look inside
from l1stab.demo import wandering
from l1stab.path.segments import solve_shot
from l1stab.path.shot import Shot
from l1stab.path.terms.constraints import Crop

MOTION, DEFAULTS = wandering(2400, spell=300), l1stab.Settings()
SHOT = Shot.of(MOTION, 0, DEFAULTS, l1stab.Direction())


def solved(window=1800, **changes):
    settings = replace(DEFAULTS, **changes)
    crop = Crop(SHOT.half_size * (1 - 0.9 * settings.crop), SHOT.half_size, SHOT.half_size * (1 - settings.crop))
    return solve_shot(SHOT, crop, settings, segment=window).p


def gaussian(sigma):
    path = np.cumsum(np.vstack([np.zeros(8), SHOT.steps]), axis=0)
    return gaussian_filter1d(path, sigma, axis=0, mode="nearest") - path


def row(name, p):
    """Mean speed, acceleration and jerk of the corners, in pixels; then how often the camera holds or pans evenly."""
    corrections, corners = geometry.exp(p), geometry.CORNERS * SHOT.half_size
    steps = geometry.inverse(corrections[:-1]) @ geometry.exp(SHOT.steps) @ corrections[1:]
    speeds = (geometry.apply(steps, corners) - corners) * MOTION.size[0] / 2
    sizes = [np.linalg.norm(np.diff(speeds, order, axis=0), axis=2).mean(axis=1) for order in range(3)]
    means = "".join(f"{size.mean():9.3f}" for size in sizes)
    print(f"{name:22}{means}{(sizes[0] < 0.01).mean():9.0%}{(sizes[1] < 0.01).mean():9.0%}")


print(f"{'':22}{'speed':>9}{'accel.':>9}{'jerk':>9}{'still':>9}{'even':>9}")
row("input", np.zeros((len(MOTION), 8)))
row("default: windowed, 20%", solved())
row("global", solved(window=len(MOTION)))
row("e1 only", solved(pan_weight=0, ease_weight=0))
row("e2 only", solved(still_weight=0, ease_weight=0))
row("e3 only", solved(still_weight=0, pan_weight=0))
row("crop 10%", solved(crop=0.1))
row("crop 30%", solved(crop=0.3))
row("affine", solved(model="affine"))
row("Gaussian, 15 frames", gaussian(15))
