"""l1stab beside its peers, as whole processes: python benchmarks/speed.py [CLIP...]

With no clips, it makes three.
"""

import sys
from pathlib import Path

from harness import DEPAN, FFMPEG, L1STAB, OUR_FILTER, Cost, film, measure, ours, vspipe, workspace
from l1stab.media.write.encoding.codecs import X264
from l1stab.media.write.encoding.options import QUICK, QUICK_PARAMETERS

CLIPS = {
    "soft-1080p.mp4": ((1920, 1080), 600, "soft"),
    "grainy-1080p.mp4": ((1920, 1080), 600, "grainy"),
    "grainy-4K.mp4": ((3840, 2160), 60, "grainy"),
}
OUR_ENCODER = [
    *("-c:v", X264, "-crf", QUICK[X264]["crf"], "-preset", QUICK[X264]["preset"]),
    *("-x264-params", ":".join(QUICK_PARAMETERS[X264])),
]


def ffmpeg(source: str, filter: str) -> Cost:
    return measure(*FFMPEG, "-i", source, "-vf", filter, "-f", "null", "-")


def show(name: str, cost: Cost, base: Cost) -> None:
    figures = f"{cost.seconds:7.1f} s{cost.seconds / base.seconds:7.2f}x{cost.busy / cost.seconds:6.2f} cores"
    print(f"  {name:26}{figures}{cost.megabytes:7.0f} MB", flush=True)


def mean(costs: list[Cost]) -> Cost:
    total = sum(costs[1:], costs[0])
    return Cost(total.seconds / len(costs), total.megabytes, total.busy / len(costs))


def compare_commands(source: str) -> None:
    """With no encoder, but for the row that says so. Ours run between the peers', as the machine's speed may drift."""
    runs: dict[str, list[Cost]] = {"bicubic": [], "bilinear": [], "lanczos": []}
    for how in runs:
        ours(source, "--interpolation", how, "--end", "0.1")  # compiles the kernel, if this is the first run ever
    peers = {}
    for filter in "vidstabdetect", "vidstabtransform=interpol=bilinear", "vidstabtransform=interpol=bicubic":
        peers[filter] = ffmpeg(source, filter)
        for how in "bicubic", "bilinear":
            runs[how].append(ours(source, "--interpolation", how))
    runs["lanczos"].append(ours(source, "--interpolation", "lanczos"))
    base = mean(runs["bicubic"])
    for how, costs in runs.items():
        show(f"l1stab, {how}", mean(costs), base)
    encoded = measure(*L1STAB, "stabilize", source, "-o", "steady.mp4", "--overwrite")
    show("l1stab to .mp4", encoded, base)
    theirs = measure(*FFMPEG, "-i", source, "-vf", "vidstabtransform", *OUR_ENCODER, "theirs.mp4")
    show("vid.stab to it, over that", peers["vidstabdetect"] + theirs, encoded)
    for how in "bilinear", "bicubic":
        show(f"vid.stab, {how}", peers["vidstabdetect"] + peers[f"vidstabtransform=interpol={how}"], base)
    show("decoding twice", ffmpeg(source, "null") + ffmpeg(source, "null"), base)


def compare_filters(source: str) -> None:
    vspipe(source, "result = clip[0]")  # builds the source's index, which both scripts then share
    filter = vspipe(source, OUR_FILTER)
    show("l1stab in vspipe", filter, filter)
    show("Depan in vspipe", vspipe(source, DEPAN), filter)


def main() -> None:
    given = [str(Path(name).absolute()) for name in sys.argv[1:]]
    with workspace():
        print(f"l1stab --help: {min(measure(*L1STAB, '--help').seconds for _ in range(3)):.2f} s")
        for source in given or (film(name, *how) for name, how in CLIPS.items()):
            print(f"{source}: time, time over l1stab's, cores busy, peak memory")
            compare_commands(source)
            compare_filters(source)
        if not given:
            measure(*FFMPEG, "-i", source, "-pix_fmt", "yuv420p10le", "-preset", "superfast", "deep.mp4")
            ours("deep.mp4", "--end", "0.1")
            print(f"4K 10-bit: {ours('deep.mp4').megabytes:.0f} MB")


if __name__ == "__main__":
    main()
