"""Steadiness beside ffmpeg's vid.stab, on generated clips: python benchmarks/quality.py

Every measure is taken from the pixels, with features and fits that owe nothing to l1stab. See docs/performance.md.
"""

from fractions import Fraction
from itertools import pairwise

import av
import cv2
import numpy as np

from harness import FFMPEG, L1STAB, measure, workspace
from l1stab.demo import Take
from l1stab.media.write.containers import write_rgb

SIZE, FRAMES = (960, 540), 120
TAKES = {
    "hold": Take(size=SIZE, frames=FRAMES),
    "pan": Take(size=SIZE, frames=FRAMES, seed=1, pan=18),
    "rolling shutter": Take(size=SIZE, frames=FRAMES, seed=2, shake=1.0, readout=0.8),
    "passer-by": Take(size=SIZE, frames=FRAMES, seed=3, passer_by=0.3, caption=True),
}


def frames(path: str) -> list[np.ndarray]:
    with av.open(path) as container:
        return [frame.to_ndarray(format="gray") for frame in container.decode(video=0)]


def correction(source: np.ndarray, output: np.ndarray) -> np.ndarray:
    """The singular values of the linear part of the map from source to output."""
    (keys, marks), (others, other_marks) = (cv2.SIFT_create(800).detectAndCompute(i, None) for i in (source, output))
    matches = cv2.BFMatcher(crossCheck=True).match(marks, other_marks)
    before, after = (
        np.float32([(keys[m.queryIdx].pt, others[m.trainIdx].pt) for m in matches]).transpose(1, 0, 2).copy()
    )
    return np.linalg.svd(cv2.estimateAffine2D(before, after)[0][:, :2], compute_uv=False)


def flow(first: np.ndarray, second: np.ndarray, points: np.ndarray) -> np.ndarray:
    return cv2.calcOpticalFlowPyrLK(first, second, points, None)[0] - points


def stability(pictures: list[np.ndarray]) -> float:
    """The share of the path's spectral energy that lies in its five lowest frequencies; the worse of x and y."""
    steps = [
        np.median(flow(a, b, cv2.goodFeaturesToTrack(a, 300, 0.01, 20)), axis=(0, 1)) for a, b in pairwise(pictures)
    ]
    energy = np.abs(np.fft.rfft(np.cumsum(steps, axis=0), axis=0)[1:]) ** 2
    return float((energy[:5].sum(axis=0) / energy.sum(axis=0)).min())


def shake(pictures: list[np.ndarray]) -> float:
    """The median acceleration of features, averaged over frames."""
    sizes = []
    for before, now, after in zip(pictures, pictures[1:], pictures[2:], strict=False):
        points = cv2.goodFeaturesToTrack(now, 300, 0.01, 20)
        sizes.append(np.median(np.linalg.norm(flow(now, before, points) + flow(now, after, points), axis=2)))
    return float(np.mean(sizes))


def row(name: str, source: list[np.ndarray], output: list[np.ndarray]) -> str:
    scales = np.array([correction(a, b) for a, b in zip(source[::10], output[::10], strict=True)])
    cropping, distortion = (1 / np.sqrt(scales.prod(axis=1))).mean(), (scales[:, 1] / scales[:, 0]).min()
    return f"  {name:10}{shake(output) * cropping:8.3f}{stability(output):11.3f}{distortion:12.3f}{cropping:10.3f}"


def main() -> None:
    print(f"{'':12}{'shake':>8}{'stability':>11}{'distortion':>12}{'cropping':>10}")
    with workspace():
        for name, take in TAKES.items():
            write_rgb("in.mp4", ((i / take.fps, picture) for i, picture in enumerate(take.pictures())), Fraction(30))
            measure(*L1STAB, "stabilize", "in.mp4", "-o", "l1stab.mkv", "--lossless", "--overwrite")
            measure(*FFMPEG, "-i", "in.mp4", "-vf", "vidstabdetect", "-f", "null", "-")
            same_crop = "vidstabtransform=smoothing=15:optzoom=0:zoom=20:interpol=bicubic"
            measure(*FFMPEG, "-i", "in.mp4", "-vf", same_crop, "-c:v", "ffv1", "vid.stab.mkv")
            source = frames("in.mp4")
            print(name, row("source", source, source), sep="\n")
            for tool in "vid.stab", "l1stab":
                print(row(tool, source, frames(f"{tool}.mkv")), flush=True)


if __name__ == "__main__":
    main()
