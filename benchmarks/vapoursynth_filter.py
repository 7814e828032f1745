"""The filter beside MVTools' Depan, through vspipe: python benchmarks/vapoursynth_filter.py"""

from harness import DEPAN, OUR_FILTER, film, vspipe, workspace

with workspace():
    source = film("hd.mp4", (1920, 1080), 300)
    vspipe(source, "result = clip[0]")  # builds the source's index, which both then share
    ours, depan = vspipe(source, OUR_FILTER), vspipe(source, DEPAN)
    print(f"1080p: l1stab {ours.seconds:.1f} s, Depan {depan.seconds:.1f} s, {depan.seconds / ours.seconds:.2f}x")

    short, long = (vspipe(film(f"{n}.mp4", (320, 180), n), OUR_FILTER).megabytes for n in (1000, 10_000))
    print(f"peak memory: {short:.0f} MB at 1,000 frames, {long:.0f} MB at 10,000, {long / short:.2f}x")
