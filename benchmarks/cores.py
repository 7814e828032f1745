"""What more cores cannot shorten: python benchmarks/cores.py [CLIP]

For each stage, it gives two times per frame. The first is that of the busiest thread that has to work in order. The
second is the time for which any thread holds the interpreter's lock, as py-spy samples it. The longer of the two caps
the stage's rate.
"""

import json
import re
import sys
from collections import Counter
from pathlib import Path

from harness import film, measure, workspace

SAMPLES_A_SECOND = 200
# A stack belongs to the first stage that it names a file of. Decoding is done twice, once for each of two stages.
FILES = {
    "loading": ("importlib", "numba/core"),
    "analyze": ("l1stab/analysis/", "jobs/reading.py"),
    "solve": ("l1stab/path/",),
    "render": ("l1stab/warp/", "jobs/rendering.py"),
    "decode": ("media/read/",),
}
# With a single worker, a thread seldom loses its core while it holds the lock, which would count as holding it.
JOB = """
import os, sys
import l1stab
l1stab.stabilize(sys.argv[1], "-", threads=1)
os._exit(0)  # Python's own clean-up holds the lock too. Like loading, it takes as long for a clip of any length.
"""
# The same job with timers. It is not the one that is sampled, because reading a thread's clock holds the lock.
TIMED_JOB = """
import collections, json, sys, time
import l1stab
from l1stab.analysis.tracking.tracker import Tracker
from l1stab.jobs.running import JobRunner
in_order = collections.Counter()

def time_calls(owner, name, stage):
    method = getattr(owner, name)

    def timed(*arguments, **options):
        began = time.thread_time()
        result = method(*arguments, **options)
        in_order[stage] += time.thread_time() - began
        return result

    setattr(owner, name, timed)

time_calls(Tracker, "pairs_for", "tracking")
for name in "analyze", "_solve", "_render":
    time_calls(JobRunner, name, name.strip("_"))
plan = l1stab.stabilize(sys.argv[1], "-", threads=1)
tracking = in_order.pop("tracking")  # With more than one thread, this runs on a thread of its own.
in_order["analyze"] = max(in_order["analyze"] - tracking, tracking)
with open("in_order.json", "w") as file:
    json.dump([len(plan), in_order], file)
"""


def seconds_holding_the_lock(stacks: Path) -> Counter[str]:
    seconds: Counter[str] = Counter()
    # The process runs on while it is sampled, so a few names are garbled. They may hold any byte.
    for stack, samples in re.findall(r"(?s)(.*?) (\d+)\n", stacks.read_text(errors="replace")):
        stage = next((stage for stage, files in FILES.items() if any(file in stack for file in files)), "other")
        seconds[stage] += int(samples) / SAMPLES_A_SECOND
    for stage in "analyze", "render":
        seconds[stage] += (seconds["decode"] + seconds["other"]) / 2
    return seconds


def main() -> None:
    given = [Path(name).absolute() for name in sys.argv[1:]]
    with workspace():
        source = given[0] if given else film("soft.mp4", (1920, 1080), 600, "soft")
        measure(sys.executable, "-c", JOB, source)  # compiles the kernels, if this is the first run ever
        measure(sys.executable, "-c", TIMED_JOB, source)
        options = ["--gil", "--nonblocking", "--full-filenames", "--format", "raw", "--rate", SAMPLES_A_SECOND]
        measure("py-spy", "record", *options, "--output", "stacks", "--", sys.executable, "-c", JOB, source)
        frames, in_order = json.loads(Path("in_order.json").read_text())
        locked = seconds_holding_the_lock(Path("stacks"))
    longest = {stage: max(in_order[stage], locked[stage]) for stage in in_order}
    for stage in in_order:
        times = f"{1000 * in_order[stage] / frames:.1f} ms in order, {1000 * locked[stage] / frames:.1f} ms locked"
        print(f"{stage:8} {times}: at most {frames / longest[stage]:.0f} frames a second")
    print(f"together: at most {frames / sum(longest.values()):.0f} frames a second")


if __name__ == "__main__":
    main()
