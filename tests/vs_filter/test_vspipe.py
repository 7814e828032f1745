import os
import re
import shutil
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
import vapoursynth

from support import ROOT, ffmpeg, jitter, psnr, read


@pytest.mark.parametrize(("name", "output"), [("basic", "out.mkv"), ("tuning", "show.mkv")])
def test_the_examples_run_by_the_line_that_they_give(vspipe_environment, shaky, tmp_path, name, output):
    shutil.copy(shaky, tmp_path / "in.mp4")
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    line = re.search(r"# (vspipe .*)", (ROOT / f"examples/{name}.vpy").read_text())[1]
    subprocess.run(["bash", "-o", "pipefail", "-c", line], check=True, cwd=tmp_path, env=vspipe_environment)
    pictures = read(tmp_path / output)
    assert len(pictures) == 30
    assert (jitter(pictures) < 0.5 * jitter(read(shaky))) == (name == "basic")


@pytest.mark.parametrize("format", ["yuv420p", "yuv422p10le"])
def test_the_filter_equals_the_command_line(vspipe_environment, cli, shaky, tmp_path, format):
    source = ffmpeg(
        "-i", shaky, "-pix_fmt", format, "-chroma_sample_location", "topleft", "-crf", 12, tmp_path / "in.mkv"
    )
    command = ["vspipe", "-c", "y4m", "-a", f"source={source}", ROOT / "examples/basic.vpy", tmp_path / "filter.y4m"]
    subprocess.run(command, check=True, env=vspipe_environment)
    cli("stabilize", source, "-o", tmp_path / "command.mkv", "--lossless")
    ours, theirs = (
        ffmpeg("-i", tmp_path / n, "-f", "rawvideo", tmp_path / f"{n}.raw") for n in ("filter.y4m", "command.mkv")
    )
    kind, peak = ("u1", 255) if format == "yuv420p" else ("u2", 1023)
    assert psnr(np.fromfile(ours, kind), np.fromfile(theirs, kind), peak) > 50


def test_ctrl_c_stops_the_analysis_and_leaves_no_cache(vspipe_environment, tmp_path):
    script = (
        "import vapoursynth as vs, vs_l1stab\nvs_l1stab.stabilize(vs.core.std.BlankClip(length=10**6), cache='cache')"
    )
    (tmp_path / "long.vpy").write_text(script)
    options = {"cwd": tmp_path, "env": vspipe_environment, "stderr": subprocess.PIPE, "start_new_session": True}
    program = Path(vapoursynth.__file__).with_name("vspipe")  # its launcher would kill it, and prove nothing
    with subprocess.Popen([program, "long.vpy", "--"], **options) as process:
        assert b"Analysing" in process.stderr.read(20)
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(60) != 0
    assert not (tmp_path / "cache").exists()
