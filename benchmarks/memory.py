"""Peak memory of the whole command as a clip grows tenfold: python benchmarks/memory.py"""

from harness import L1STAB, film, measure, workspace

with workspace():
    peaks = []
    for frames in 3000, 30_000:
        source = film(f"{frames}.mp4", (320, 180), frames)
        peaks.append(measure(*L1STAB, "stabilize", source, "-o", f"{frames}.mkv", "--preset", "ultrafast").megabytes)
        print(f"{frames:6} frames: {peaks[-1]:.0f} MB, {peaks[-1] / peaks[0]:.2f}x", flush=True)
