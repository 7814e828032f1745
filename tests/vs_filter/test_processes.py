"""Several vspipe processes on one script, as a chunked encoder starts them."""

import shutil
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest
import vapoursynth

from systems import IS_ROOT, needs_permission_bits

# This is the program itself and not its launcher, so that a kill reaches it.
VSPIPE = shutil.which("vspipe", path=Path(vapoursynth.__file__).parent)

# With HOLD set, a process stops in the middle of its analysis for as long as its stdin is open.
SCRIPT = """\
import os, sys
import vapoursynth as vs
import vs_l1stab

def hold(n, f):
    if n == 3 and "HOLD" in os.environ:
        print("holding", file=sys.stderr, flush=True)
        os.read(0, 1)
    return f

clip = vs.core.bs.VideoSource(globals()["source"], cachemode=0)
vs_l1stab.stabilize(clip.std.ModifyFrame(clip, hold), cache="cache").set_output()
"""


@pytest.fixture
def start(vspipe_environment, shaky, tmp_path):
    (tmp_path / "script.vpy").write_text(SCRIPT)
    with ExitStack() as stack:

        def start(output, prefix=(), **variables):
            command = [*prefix, VSPIPE, "-a", f"source={shaky}", "-s", "20", "-e", "22", "script.vpy", output]
            pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
            process = subprocess.Popen(command, cwd=tmp_path, env=vspipe_environment | variables, **pipes)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        yield start


def prints(process, words):
    return any(words in line for line in process.stderr)


def finish(process):
    log = process.communicate(timeout=120)[1]
    assert process.returncode == 0, log
    return log


def test_one_analyses_while_the_rest_wait_and_a_killed_one_is_relieved(start, tmp_path):
    first = start("--", HOLD="1")
    assert prints(first, "holding")
    others = [start(name) for name in ("a.raw", "b.raw")]
    assert all(prints(other, "waiting for another process's analysis") for other in others)
    first.kill()
    logs = [finish(other) for other in others]
    assert sorted("Analysing" in log for log in logs) == [False, True]
    assert not any("Checking" in log for log in logs)
    assert (tmp_path / "a.raw").read_bytes() == (tmp_path / "b.raw").read_bytes()
    assert len(list(tmp_path.glob("cache.l1stab/*.plan"))) == 1


@needs_permission_bits
def test_a_lone_motion_file_in_a_read_only_folder_is_used(start, tmp_path):
    finish(start("--"))
    (tmp_path / "cache.l1stab").rename(tmp_path / "elsewhere")
    tmp_path.chmod(0o555)
    obey_permissions = ["setpriv", "--bounding-set=-dac_override"] if IS_ROOT else []
    try:
        log = finish(start("--", obey_permissions))
    finally:
        tmp_path.chmod(0o755)
    assert "Analysing" not in log
    assert not (tmp_path / "cache.l1stab").exists()
