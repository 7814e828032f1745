"""What the benchmarks share: generated clips, and timing a whole process."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

L1STAB = [sys.executable, "-m", "l1stab"]
FFMPEG = ["ffmpeg", "-nostdin", "-v", "error", "-y"]
LOOKS = {"grainy": "-bf 0 -crf 18", "soft": "-crf 20"}


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float
    busy: float  # seconds of the processor, on all cores together

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(self.seconds + other.seconds, max(self.megabytes, other.megabytes), self.busy + other.busy)


def measure(*command: object) -> Cost:
    """Wall time, peak resident memory and processor time of a command and its children. The cache is empty."""
    with tempfile.TemporaryFile() as log, tempfile.TemporaryDirectory() as cache:
        began, cold = time.perf_counter(), os.environ | {"L1STAB_CACHE": cache}
        process = subprocess.Popen([str(word) for word in command], stdout=subprocess.DEVNULL, stderr=log, env=cold)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode, seconds = status, time.perf_counter() - began
        if status:
            log.seek(0)
            sys.exit(f"{command} failed:\n{log.read().decode(errors='replace')}")
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return Cost(seconds, megabytes, usage.ru_utime + usage.ru_stime)


def ours(source: str, *options: str) -> Cost:
    return measure(*L1STAB, "stabilize", source, "-o", "-", *options)


@contextmanager
def workspace() -> Iterator[Path]:
    """A temporary working directory, with vspipe on the PATH and configured."""
    with tempfile.TemporaryDirectory() as folder:
        os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        os.environ["XDG_CONFIG_HOME"] = folder
        os.chdir(folder)
        measure("vapoursynth", "config")
        yield Path(folder)


def film(path: str, size: tuple[int, int], frames: int, look: str = "grainy") -> str:
    """A handheld clip in H.264: 75 frames, played forwards and backwards to the length asked.

    A "grainy" one is sharp, noisy and dear to decode. A "soft" one is enlarged from a third of the size, and is cheap.
    It is made in another process, since a child's peak memory starts from its parent's.
    """
    drawn = size if look == "grainy" else (size[0] // 3, size[1] // 3)
    script = (
        "import sys; from l1stab.demo import Take\n"
        f"pictures = list(Take(size={drawn}, frames={min(frames // 2, 75)}, pan=4).pictures())\n"
        "for picture in pictures + pictures[::-1]: sys.stdout.buffer.write(picture)"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as camera:
        raw = ["-f", "rawvideo", "-pix_fmt", "rgb24", "-s", "{}x{}".format(*drawn), "-r", "30", "-i", "-"]
        filmed = "format=yuv420p,noise=alls=3:allf=t,scale={}:{}".format(*size)
        coded = ["-vf", filmed, *LOOKS[look].split(), "-preset", "veryfast", "loop.mp4"]
        subprocess.run([*FFMPEG, *raw, *coded], stdin=camera.stdout, stderr=subprocess.DEVNULL, check=True)
    measure(*FFMPEG, "-stream_loop", "-1", "-i", "loop.mp4", "-c", "copy", "-frames:v", frames, path)
    return path


def vspipe(source: str, body: str) -> Cost:
    """Run `body`, which turns `clip` into `result`, to the last frame."""
    head = f"import vapoursynth as vs\ncore = vs.core\nclip = core.bs.VideoSource({source!r})\n"
    Path("script.vpy").write_text(f"{head}{body}\nresult.set_output()\n")
    return measure("vspipe", "script.vpy", "--")


OUR_FILTER = "import vs_l1stab\nresult = vs_l1stab.stabilize(clip)"
DEPAN = (
    "vectors = core.mv.Analyse(core.mv.Super(clip), isb=False)\n"
    "result = core.mv.DepanStabilise(clip, core.mv.DepanAnalyse(clip, vectors))"
)
