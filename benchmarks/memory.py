"""Peak memory as a clip grows tenfold: python benchmarks/memory.py"""

from harness import L1STAB, OUR_FILTER, film, measure, vspipe, workspace


def command_line(source: str) -> float:
    return measure(*L1STAB, "stabilize", source, "-o", f"{source}.mkv", "--preset", "ultrafast", "--no-parts").megabytes


def filter(source: str) -> float:
    return vspipe(source, OUR_FILTER).megabytes


with workspace():
    command_line(film("warm-up.mp4", (320, 180), 10))  # compiling the kernel takes memory of its own
    for name, run, frames in ("command line", command_line, 3000), ("VapourSynth", filter, 1000):
        short, long = (run(film(f"{n}.mp4", (320, 180), n)) for n in (frames, 10 * frames))
        print(
            f"{name}: {short:.0f} MB at {frames} frames, {long:.0f} MB at {10 * frames}, {long / short:.2f}x",
            flush=True,
        )
