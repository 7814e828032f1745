"""What `--full-frame` costs beside a plain run, and how true its border is: python benchmarks/border.py"""

from dataclasses import replace

import cv2
import numpy as np

import l1stab
from harness import FFMPEG, film, measure, ours, workspace
from l1stab.demo import Take, town

TAKE = Take(size=(640, 360), frames=60, shake=1.0, readout=0.5)


def truthfulness() -> None:
    """The PSNR of the border against the scene that the clip was filmed from."""
    frames = [picture[..., 1].copy() for picture in TAKE.pictures()]
    scene = town(2 * TAKE.size[0], 2 * TAKE.size[1], TAKE.seed)[..., 1]
    motion = l1stab.analyze_frames(l1stab.Picture(frame, index / TAKE.fps) for index, frame in enumerate(frames))
    plan = l1stab.solve(motion, l1stab.Settings(crop=0, fill=0.15))
    backwards = cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP
    for border in "frames", "mirror":
        errors, bordered = [], replace(plan, border=border)
        for index, (frame, matrix) in enumerate(zip(frames, plan.output_to_source, strict=True)):
            result = np.empty_like(frame)
            others = {number: [frames[number]] for number in l1stab.donors(bordered, index)}
            l1stab.warp_frame(bordered, index, [l1stab.Plane(frame, result)], others)
            truth = cv2.warpPerspective(scene, TAKE.views[index] @ matrix, TAKE.size, flags=backwards)
            is_real = cv2.warpPerspective(np.ones_like(frame), matrix, TAKE.size, flags=cv2.WARP_INVERSE_MAP) > 0
            errors.append((result.astype(float) - truth)[~is_real])
        psnr = 10 * np.log10(255**2 / np.mean(np.concatenate(errors) ** 2))
        print(f"border {border}: {psnr:.1f} dB over {plan.filled.mean():.1%} of the picture")


def main() -> None:
    truthfulness()
    with workspace():
        source = film("1080p.mp4", (1920, 1080), 300)
        ours(source, "--full-frame", "--end", "0.5")  # compiles the kernels, if this is the first run ever
        first, full, second = ours(source), ours(source, "--full-frame"), ours(source)
        plain = first + second
        print(f"1080p: {2 * full.seconds / plain.seconds:.2f}x a plain run, {full.megabytes:.0f} MB")
        print(f"1080p: {2 * full.busy / plain.busy:.2f}x its processor time", flush=True)
        source = film("4K.mp4", (3840, 2160), 75)
        measure(*FFMPEG, "-i", source, "-pix_fmt", "yuv420p10le", "-preset", "ultrafast", "deep.mp4")
        for name, clip in ("4K", source), ("4K 10-bit", "deep.mp4"):
            print(f"{name}: {ours(clip, '--full-frame').megabytes:.0f} MB", flush=True)


if __name__ == "__main__":
    main()
