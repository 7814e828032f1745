import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import vapoursynth

from support import ROOT, ffmpeg, frame_times, jitter, probe, psnr, read, streams
from systems import OWN_GROUP, interrupt, needs_shell, needs_signals

VSPIPE = shutil.which("vspipe", path=Path(vapoursynth.__file__).parent)  # Its launcher would hide an interrupt.
TAGS = {
    "color_range": "pc",
    "color_space": "bt2020nc",
    "color_primaries": "bt2020",
    "color_transfer": "arib-std-b67",
    "chroma_location": "topleft",
    "sample_aspect_ratio": "4:3",
}


def tags(path):
    stream = probe(path)["streams"][0]
    return {name: stream.get(name) for name in TAGS}


def tagged(source, target):
    colours = "setparams=range=pc:colorspace=bt2020nc:color_primaries=bt2020:color_trc=arib-std-b67"
    ffmpeg("-i", source, "-vf", f"{colours},setsar=4/3", "-chroma_sample_location", "topleft", "-crf", 12, target)
    assert tags(target) == TAGS


def run(commands, folder, environment):
    subprocess.run(["bash", "-e", "-o", "pipefail", "-c", commands], check=True, cwd=folder, env=environment)


@needs_shell
@pytest.mark.parametrize(("name", "output"), [("basic", "out.mkv"), ("tuning", "show.mkv")])
def test_the_examples_run_by_the_commands_that_they_give(vspipe_environment, shaky, tmp_path, name, output):
    tagged(shaky, tmp_path / "in.mp4")
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    lines = re.findall(r"^#   (.*)", (ROOT / f"examples/{name}.vpy").read_text("utf-8"), re.MULTILINE)
    run("\n".join(lines), tmp_path, vspipe_environment)
    pictures = read(tmp_path / output)
    assert len(pictures) == 30
    assert (jitter(pictures) < 0.5 * jitter(read(shaky))) == (name == "basic")
    assert tags(tmp_path / output) == TAGS


@needs_shell
@pytest.mark.parametrize("prepare", [tagged, shutil.copy])
def test_the_manuals_commands_keep_the_tags_or_their_absence(vspipe_environment, shaky, tmp_path, prepare):
    prepare(shaky, tmp_path / "in.mp4")
    (tmp_path / "script.vpy").write_text(
        "import vapoursynth as vs\nvs.core.bs.VideoSource('in.mp4', cachemode=0).set_output()"
    )
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/vapoursynth.md").read_text("utf-8"), re.DOTALL)
    run(next(block for block in blocks if "vspipe" in block), tmp_path, vspipe_environment)
    before, after = tags(tmp_path / "in.mp4"), tags(tmp_path / "out.mkv")
    assert all(after[name] == value for name, value in before.items() if value)
    assert after["color_space"] == before["color_space"]


@needs_shell
def test_the_manuals_commands_for_a_variable_rate_keep_every_frames_time(vspipe_environment, shaky, tmp_path):
    slowing = ["-vf", r"settb=1/600,setpts=N*20+gt(N\,15)*(N-15)*20", "-fps_mode", "passthrough"]
    ffmpeg("-i", shaky, "-f", "lavfi", "-i", "sine=d=1.5", *slowing, "-enc_time_base:v", "1/600", tmp_path / "in.mp4")
    manual = (ROOT / "docs/vapoursynth.md").read_text("utf-8")
    script = re.search(r"```python\n(.*?)```", manual, re.DOTALL)[1]
    with_times = re.search(r"`(vs.core.bs.VideoSource\(.*timecodes.*\))`", manual)[1]
    (tmp_path / "script.vpy").write_text(script.replace('vs.core.bs.VideoSource("in.mp4")', with_times))
    blocks = re.findall(r"```sh\n(.*?)```", manual, re.DOTALL)
    run("".join(block for block in blocks if "vspipe" in block or "mkvmerge" in block), tmp_path, vspipe_environment)
    times = frame_times(tmp_path / "timed.mkv")
    np.testing.assert_allclose(times - times[0], frame_times(tmp_path / "in.mp4"), atol=0.002)
    assert len(streams(tmp_path / "timed.mkv", "audio")) == 1


def test_a_warning_shows_under_vspipe(vspipe_environment, tmp_path):
    (tmp_path / "script.vpy").write_text(
        "import vapoursynth as vs, numpy, l1stab, vs_l1stab\n"
        "plan = l1stab.Plan(output_to_source=[numpy.eye(3)], size=(64, 36), output_size=(64, 36))\n"
        "vs_l1stab.apply(vs.core.std.BlankClip(length=1), plan).set_output()"
    )
    result = subprocess.run([VSPIPE, "-i", tmp_path / "script.vpy"], env=vspipe_environment, capture_output=True)
    assert b"script.vpy:3: L1StabWarning: The plan is for 64x36" in result.stderr


@pytest.mark.parametrize("format", ["yuv420p", "yuv422p10le"])
def test_the_filter_equals_the_command_line(vspipe_environment, cli, shaky, tmp_path, format):
    source = ffmpeg(
        "-i", shaky, "-pix_fmt", format, "-chroma_sample_location", "topleft", "-crf", 12, tmp_path / "in.mkv"
    )
    command = [VSPIPE, "-c", "y4m", "-a", f"source={source}", ROOT / "examples/basic.vpy", tmp_path / "filter.y4m"]
    subprocess.run(command, check=True, env=vspipe_environment)
    cli("stabilize", source, "-o", tmp_path / "command.mkv", "--lossless")
    ours, theirs = (
        ffmpeg("-i", tmp_path / n, "-f", "rawvideo", tmp_path / f"{n}.raw") for n in ("filter.y4m", "command.mkv")
    )
    kind, peak = ("u1", 255) if format == "yuv420p" else ("u2", 1023)
    assert psnr(np.fromfile(ours, kind), np.fromfile(theirs, kind), peak) > 50


@needs_signals
def test_ctrl_c_stops_the_analysis_and_leaves_no_cache(vspipe_environment, tmp_path):
    script = (
        "import vapoursynth as vs, vs_l1stab\nvs_l1stab.stabilize(vs.core.std.BlankClip(length=10**6), cache='cache')"
    )
    (tmp_path / "long.vpy").write_text(script)
    options = {"cwd": tmp_path, "env": vspipe_environment, "stderr": subprocess.PIPE, **OWN_GROUP}
    with subprocess.Popen([VSPIPE, "long.vpy", "--"], **options) as process:
        assert b"Analysing" in process.stderr.read(20)
        interrupt(process)
        assert process.wait(60) != 0
    assert not (tmp_path / "cache").exists()


QUIET_SCRIPT = """
import numba, vapoursynth as vs, vs_l1stab
vs_l1stab.stabilize(vs.core.std.BlankClip(length=10), quiet=True, cache="cache").set_output()
numba.njit(lambda: 0)()  # Numba logs this as it does a first run's kernels, which would take half a minute.
"""


def test_a_quiet_script_adds_nothing_to_what_vspipe_prints_even_while_numba_compiles(vspipe_environment, tmp_path):
    (tmp_path / "quiet.vpy").write_text(QUIET_SCRIPT)
    done = subprocess.run([VSPIPE, "quiet.vpy", "--"], cwd=tmp_path, env=vspipe_environment, capture_output=True)
    assert re.fullmatch(rb"Output 10 frames in .*\n", done.stderr)
