"""Encoder presets at equal quality, against the default: python benchmarks/encoding.py [CLIP...]

Each clip's first frames are stabilized without loss. That is encoded at each preset, with the CRF moved until the SSIM
is close to the default's, and time and size are interpolated to it. With no clips, it makes two.
"""

import math
import re
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import l1stab
from harness import FFMPEG, L1STAB, film, measure, workspace

SECONDS = 1.5
CODECS = {"libx264": "yuv420p", "libx265": "yuv420p10le"}
PRESETS = ("ultrafast", "superfast", "veryfast", "fast")
FIRST_CRF = 15.0
DECIBELS_TO_A_CRF = 0.4  # roughly, which is enough to aim the second try
LEAST_STEP = 1.0  # in CRF, between the two tries, so that the line through them is sound


@dataclass(frozen=True)
class Result:
    seconds: float  # of the processor, on all cores together
    size: int
    decibels: float  # of SSIM


def encode(source: str, encoding: l1stab.Encoding) -> Result:
    probe = l1stab.probe(source)
    frames = Path(source).read_bytes().count(b"FRAME\n")
    unchanged = l1stab.Plan(output_to_source=[np.eye(3)] * frames, size=probe.size, output_size=probe.size)
    began = time.process_time()
    l1stab.render(source, unchanged, "out.mp4", encoding, overwrite=True)
    seconds = time.process_time() - began
    by_number = "[0]settb=1,setpts=N[a];[1]settb=1,setpts=N[b];[a][b]ssim"
    command = ["ffmpeg", "-nostdin", "-i", "out.mp4", "-i", source, "-lavfi", by_number, "-f", "null", "-"]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    return Result(seconds, Path("out.mp4").stat().st_size, float(re.findall(r"All:\S+ \((\S+)\)", log)[0]))


def at_quality(source: str, codec: str, preset: str, decibels: float) -> tuple[float, float, float]:
    """The CRF, the seconds and the size at which a preset reaches that SSIM."""
    first = encode(source, l1stab.Encoding(codec=codec, preset=preset, crf=FIRST_CRF))
    step = (first.decibels - decibels) / DECIBELS_TO_A_CRF
    step = math.copysign(min(max(abs(step), LEAST_STEP), FIRST_CRF - 1), step)
    second = encode(source, l1stab.Encoding(codec=codec, preset=preset, crf=FIRST_CRF + step))
    share = (decibels - first.decibels) / (second.decibels - first.decibels)
    size = first.size * (second.size / first.size) ** share
    return FIRST_CRF + share * step, (first.seconds + second.seconds) / 2, size


def compare(clip: Path) -> None:
    measure(*L1STAB, "stabilize", clip, "-o", "steady.y4m", "--end", SECONDS, "--overwrite")
    for codec, pixel_format in CODECS.items():
        measure(*FFMPEG, "-i", "steady.y4m", "-pix_fmt", pixel_format, "-strict", "-1", "source.y4m")
        before = encode("source.y4m", l1stab.Encoding(codec=codec))
        found = {preset: at_quality("source.y4m", codec, preset, before.decibels) for preset in PRESETS}
        after = encode("source.y4m", l1stab.Encoding(codec=codec))  # in case the machine's speed drifts
        print(f"{clip.name}, {codec} {pixel_format}: the default gives {before.decibels:.1f} dB")
        for preset, (crf, seconds, size) in found.items():
            slower = 2 * seconds / (before.seconds + after.seconds)
            print(f"  {preset:10} CRF {crf:4.1f}  time {slower:4.2f}  size {size / before.size:4.2f}", flush=True)


def main() -> None:
    clips = [Path(name).absolute() for name in sys.argv[1:]]
    with workspace():
        clips = clips or [Path(film(f"{look}.mp4", (1280, 720), 90, look)) for look in ("soft", "grainy")]
        for clip in clips:
            compare(clip)


if __name__ == "__main__":
    main()
