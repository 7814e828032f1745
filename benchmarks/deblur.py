"""What `--deblur` costs beside a plain run, at 1080p and to .mp4: python benchmarks/deblur.py"""

import l1stab
from harness import FFMPEG, L1STAB, Cost, film, measure, workspace

SMEAR_EVERY_THIRD_FRAME = "avgblur=sizeX=6:sizeY=2:enable='not(mod(n,3))'"


def to_mp4(*options: str) -> Cost:
    return measure(*L1STAB, "stabilize", "blurred.mp4", "-o", "steady.mp4", "--overwrite", *options)


def main() -> None:
    with workspace():
        sharp = film("sharp.mp4", (1920, 1080), 300)
        measure(*FFMPEG, "-i", sharp, "-vf", SMEAR_EVERY_THIRD_FRAME, "-crf", 18, "-preset", "veryfast", "blurred.mp4")
        plan = l1stab.solve(l1stab.analyze("blurred.mp4"), l1stab.Settings(deblur=True))
        restored = sum(bool(l1stab.donors(plan, frame)) for frame in range(len(plan))) / len(plan)
        to_mp4("--end", "0.5")  # This compiles the kernel, if it is the first run ever.
        first, deblurred, second = to_mp4(), to_mp4("--deblur"), to_mp4()
        ratio = 2 * deblurred.seconds / (first + second).seconds
        print(f"{restored:.0%} of the frames restored: {ratio:.2f}x a plain run, {deblurred.megabytes:.0f} MB")


if __name__ == "__main__":
    main()
