"""Measure what dividing a long clip costs: the time, that after a kill, the memory, and the limit on its speed.

python benchmarks/parts.py [time] [memory] [limit]
"""

import os
import subprocess
import sys
import time
from contextlib import suppress
from tempfile import mkdtemp

import psutil

from harness import L1STAB, film, measure, workspace

TEN_MINUTES_FRAMES, LEAST_DIVIDED_FRAMES = 18000, 5400
KILL_SHARE = 0.8
POLL_SECONDS = 0.2  # A worker's memory changes over seconds.


def arguments(source: str) -> list[str]:
    return ["stabilize", source, "-o", "out.mp4", "--overwrite", "--quiet"]


def usage(source: str) -> tuple[float, int]:
    """The processor's seconds in the main process, and the most memory that a worker was seen to hold.

    The system's own record of a worker's peak is of no use, since it starts from that of the main process.
    """
    seconds, peak = 0.0, 0
    with psutil.Popen([*L1STAB, *arguments(source)], env=os.environ | {"L1STAB_CACHE": mkdtemp(dir=".")}) as main:
        while main.poll() is None:
            with suppress(psutil.Error):
                seconds = sum(main.cpu_times()[:2])
                # A child that has not yet loaded its own program still shares the main process's memory.
                workers = [child for child in main.children() if child.cmdline() != main.cmdline()]
                peak = max([peak, *(worker.memory_info().rss for worker in workers)])
            time.sleep(POLL_SECONDS)
    if main.returncode:
        sys.exit("The run failed.")
    return seconds, peak


def times() -> None:
    command = [*L1STAB, *arguments(film("long.mp4", (640, 360), TEN_MINUTES_FRAMES))]
    whole, parts = measure(*command, "--no-parts").seconds, measure(*command).seconds
    print(f"Ten minutes at 640x360: {whole:.0f} s in one piece, {parts:.0f} s in parts, ratio {parts / whole:.2f}")
    with suppress(subprocess.TimeoutExpired):  # The timeout kills it.
        subprocess.run(command, timeout=KILL_SHARE * parts, env=os.environ | {"L1STAB_CACHE": "cache"})
    time.sleep(2)  # The workers notice, and stop.
    print(f"After a kill at {KILL_SHARE:.0%}, the rest takes {measure(*command).seconds / parts:.2f} of a whole run")


def memory() -> None:
    short, long = (usage(film("small.mp4", (160, 90), times * LEAST_DIVIDED_FRAMES))[1] for times in (1, 10))
    print(f"At ten times the length, a worker's peak memory is {long / short:.2f} times as large")


def limit() -> None:
    seconds = usage(film("large.mp4", (1920, 1080), LEAST_DIVIDED_FRAMES, "soft"))[0]
    print(f"The main process alone would allow {LEAST_DIVIDED_FRAMES / seconds:.0f} frames a second at 1080p")


if __name__ == "__main__":
    with workspace():
        measure(*L1STAB, *arguments(film("warm.mp4", (640, 360), 30)))
        for name, benchmark in {"time": times, "memory": memory, "limit": limit}.items():
            if name in sys.argv[1:] or not sys.argv[1:]:
                benchmark()
