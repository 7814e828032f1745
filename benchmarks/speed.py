"""l1stab beside its peers, whole process and with no encoder: python benchmarks/speed.py"""

import sys

from harness import DEPAN, FFMPEG, L1STAB, OUR_FILTER, Cost, film, measure, vspipe, workspace

CLIPS = {"1080p": ((1920, 1080), 600), "4K": ((3840, 2160), 100)}
STAGES = """
import sys, time
marks = [time.perf_counter()]
import l1stab, l1stab.jobs.api, l1stab.warp.kernel
marks.append(time.perf_counter())
motion = l1stab.analyze(sys.argv[1])
marks.append(time.perf_counter())
plan = l1stab.solve(motion)
marks.append(time.perf_counter())
l1stab.render(sys.argv[1], plan, "-")
marks.append(time.perf_counter())
shares = ((b - a) / (marks[-1] - marks[0]) for a, b in zip(marks, marks[1:]))
open("stages", "w").write("imports {:.0%}, decode + analyse {:.0%}, solve {:.0%}, decode + warp {:.0%}".format(*shares))
"""


def ffmpeg(source: str, filter: str) -> Cost:
    return measure(*FFMPEG, "-i", source, "-vf", filter, "-f", "null", "-")


def ours(source: str, *options: str) -> Cost:
    return measure(*L1STAB, "stabilize", source, "-o", "-", *options)


def show(name: str, cost: Cost, base: Cost) -> None:
    print(f"  {name:24}{cost.seconds:7.1f} s{cost.seconds / base.seconds:7.2f}x{cost.megabytes:7.0f} MB", flush=True)


def compare(source: str) -> None:
    ours(source, "--end", "0.1")  # compiles the kernel, if this is the first run ever
    vspipe(source, "result = clip[0]")  # builds the source's index, which both scripts then share
    first, detect = ours(source), ffmpeg(source, "vidstabdetect")
    peers = {
        f"vid.stab, {how}": detect + ffmpeg(source, f"vidstabtransform=interpol={how}")
        for how in ("bilinear", "bicubic")
    }
    second = ours(source)  # before and after the peers, in case the machine's speed drifts
    base = Cost((first + second).seconds / 2, (first + second).megabytes)
    for name, cost in {
        "l1stab": base,
        **peers,
        "decoding twice": ffmpeg(source, "null") + ffmpeg(source, "null"),
    }.items():
        show(name, cost, base)
    filter = vspipe(source, OUR_FILTER)
    show("l1stab in vspipe", filter, filter)
    show("Depan in vspipe", vspipe(source, DEPAN), filter)


def main() -> None:
    with workspace() as folder:
        print(f"l1stab --help: {min(measure(*L1STAB, '--help').seconds for _ in range(3)):.2f} s")
        for name, (size, frames) in CLIPS.items():
            print(f"{name} H.264, {frames} frames: time, time over l1stab's, peak memory")
            compare(source := film(f"{name}.mp4", size, frames))
            measure(sys.executable, "-c", STAGES, source)
            print(" ", (folder / "stages").read_text())
        measure(*FFMPEG, "-i", source, "-pix_fmt", "yuv420p10le", "-preset", "superfast", "deep.mp4")
        print(f"4K 10-bit: {ours('deep.mp4').megabytes:.0f} MB")


if __name__ == "__main__":
    main()
