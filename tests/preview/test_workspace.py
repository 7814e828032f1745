"""The preview without its page: the proxy, the exact frame, solving, cancelling and the command."""

import subprocess
from pathlib import Path

import av
import cv2
import numpy as np
import pytest

import l1stab
from l1stab.cli.arguments import build, build_gyro, build_marks, parse
from l1stab.jobs.guidance.marks import Marks, Moment, Sought, TimedBox
from l1stab.jobs.job import Job
from l1stab.jobs.running import JobRunner
from l1stab.media.pixels import HLG, PQ
from l1stab.media.read.source import Source
from l1stab.preview import command, documents, solving
from l1stab.preview.card import open_card
from l1stab.preview.proxy import CODE_ROWS, Proxy
from preview_support import wait_for
from support import ffmpeg, psnr, read
from systems import needs_shell


def job_of(path, **fields):
    return Job(clip=l1stab.Clip(path), **fields)


def proxy_of(clip, folder):
    with open(folder / "segments", "w+b") as file:
        proxy = Proxy(Source(clip), file, 1)
        proxy.task.start()
        proxy.task.wait()
        assert proxy.task.error is None
        (folder / "proxy.mp4").write_bytes(b"".join(map(proxy.segments.segment, range(len(proxy.segments)))))
    assert proxy.describe()["frames"] == len(proxy.times(0))
    return folder / "proxy.mp4", proxy.times(0)


@pytest.mark.parametrize(
    ("name", "options", "frames"),
    [
        ("interlaced.ts", "-vf setfield=tff -flags +ildct+ilme", 16),
        ("ten-bits.mkv", "-pix_fmt yuv422p10le", 8),
        ("odd-grey.mkv", "-vf scale=161:91 -pix_fmt gray16le -c:v ffv1", 8),
        ("rgba.mov", "-pix_fmt rgba -c:v png", 8),
    ],
)
def test_the_proxy_has_each_frame_of_any_source(shaky, tmp_path, name, options, frames):
    source = ffmpeg("-i", shaky, "-frames:v", 8, *options.split(), tmp_path / name)
    path, times = proxy_of(source, tmp_path)
    with av.open(path) as container:
        assert [frame.time for frame in container.decode(video=0)] == pytest.approx(times)
    assert len(times) == frames
    first, original = (
        cv2.resize(one, (40, 22), interpolation=cv2.INTER_AREA) for one in (read(path)[0][:-CODE_ROWS], read(shaky)[0])
    )
    assert psnr(first, original) > 30


@pytest.mark.parametrize(("transfer", "white"), [(PQ, 148), (HLG, 191)])
def test_the_diffuse_white_of_hdr_looks_white(tmp_path, transfer, white):
    grey = f"color=0x{white:02x}{white:02x}{white:02x}:s=64x64:d=0.1,format=yuv420p10le"
    tags = ["-bsf:v", f"h264_metadata=transfer_characteristics={transfer}:colour_primaries=9"]
    path, _ = proxy_of(ffmpeg("-f", "lavfi", "-i", grey, *tags, tmp_path / "hdr.mp4"), tmp_path)
    assert read(path, "rgb24")[0][:-CODE_ROWS].mean(axis=(0, 1)) == pytest.approx([230] * 3, abs=6)


def test_the_sound_keeps_its_place_in_a_trimmed_clip_and_lasts_as_long_as_the_pictures(shaky, tmp_path):
    late_tone = ["-itsoffset", 0.5, "-f", "lavfi", "-i", "sine=d=0.2"]
    source = ffmpeg("-i", shaky, *late_tone, "-c:v", "copy", "-c:a", "pcm_s16le", tmp_path / "in.mkv")
    path, times = proxy_of(l1stab.Clip(source, start=0.2), tmp_path)
    with av.open(path) as container:
        samples = np.hstack([frame.to_ndarray()[0] for frame in container.decode(audio=0)])
    assert np.flatnonzero(abs(samples) > 0.03)[[0, -1]] / 48000 == pytest.approx([0.3, 0.5], abs=0.005)
    assert len(samples) / 48000 > times[-1]


def test_changes_reuse_the_analysis_drop_old_solves_and_reach_the_exact_frame(shaky, tmp_path, monkeypatch):
    analyses, solved, analyze = [], [], JobRunner.analyze
    monkeypatch.setattr(JobRunner, "analyze", lambda runner: analyses.append(runner) or analyze(runner))

    def solve(motion, settings, direction, progress):
        if settings.crop == 0.1:  # The user changes the settings twice more during this solve.
            workspace.edit({"settings": {"crop": 0.05}})
            workspace.edit({"settings": l1stab.Settings.FULL_FRAME})
        plan = l1stab.solve(motion, settings, direction, progress=progress)
        solved.append(settings.crop)
        return plan

    monkeypatch.setattr(solving, "solve", solve)
    with open_card(job_of(shaky), [shaky], 1) as card:
        (workspace := card.open(0)).start()
        wait_for(lambda: workspace.solver.current)
        workspace.edit({"settings": {"crop": 0.1}})
        solution = wait_for(lambda: workspace.solver.current)
        assert (solved, len(analyses)) == ([0.2, 0], 1)

        curves = documents.describe_solution(solution)["curves"]
        before, after = (np.nanmean(np.array(curves[name], float)) for name in ("before", "after"))
        assert before == pytest.approx(solution.plan.shake_before, rel=0.2)
        assert after < 0.2 * before

        frame = int(solution.plan.filled.argmax())
        still = cv2.imdecode(np.frombuffer(workspace.still(solution, frame), np.uint8), cv2.IMREAD_COLOR)[..., ::-1]
        l1stab.render(shaky, solution.plan, tmp_path / "out.mkv", l1stab.Encoding(lossless=True))
        assert solution.plan.filled[frame] > 0.01
        assert psnr(still, read(tmp_path / "out.mkv", "rgb24")[frame]) > 36

        assert workspace.start_render(str(tmp_path / "cancelled.mp4"), overwrite=False)
        workspace.cancel_render()
        wait_for(lambda: not workspace.describe()["render"]["progress"])
        assert list(tmp_path.iterdir()) == [tmp_path / "out.mkv"]

        workspace.edit({"add": {"kind": "ignore", "box": [0, 0, 320, 180]}})
        assert "whole picture is ignored" in wait_for(lambda: workspace.describe()["solver"]["error"])
        workspace.edit({"remove": "ignore 0,0,320,180"})
        assert wait_for(lambda: workspace.solver.current).motion is solution.motion


def test_the_command_parses_back_into_its_job(tmp_path):
    box = TimedBox((-1.5, 2, 30, 40), Moment(2.5, True))
    spec = Marks(keep=[(box,), tmp_path / "boxes.csv#3"], follow=Sought.FACE, horizons=(box,))
    job = Job(
        clip=l1stab.Clip(tmp_path / "in.mp4", start=1 / 3, deinterlace=False),
        gyro=l1stab.Gyro(bias=(-0.1, 0, 1e-7), axes="YxZ"),
        marks=spec,
        settings=l1stab.Settings(aspect="9:16", lock=True, upscale=False, pan_weight=7),
        encoding=l1stab.Encoding(ffmpeg="-c:v libx265 -crf 20"),
        output=tmp_path / "out.mp4",
    )
    arguments = parse(command.command_words(job)[1:])
    assert (build(l1stab.Clip, arguments, *arguments.inputs), build_gyro(arguments)) == (job.clip, job.gyro)
    assert (build(l1stab.Settings, arguments), build(l1stab.Encoding, arguments)) == (job.settings, job.encoding)
    assert build_marks(arguments) == spec
    assert Path(arguments.output) == job.output


@needs_shell
def test_a_shell_reads_the_command_as_its_words(tmp_path):
    job = job_of(tmp_path / 'a "b" it\'s $HOME `c` *;\\.mp4', output=tmp_path / "line\nbreak.mp4")
    printed = subprocess.check_output(["sh", "-c", "printf '%s\\0' " + command.command_lines(job)["sh"]], text=True)
    assert printed.split("\0")[:-1] == command.command_words(job)


def test_the_quoting_for_windows():
    words = ["--keep", "1,2,3,4@0", r"C:\clips\a.mp4", "it's 50% & $x\\"]
    assert list(map(command.SHELLS["cmd"], words)) == ["--keep", '"1,2,3,4@0"', words[2], '"it\'s 50"^%" & $x\\\\"']
    assert list(map(command.SHELLS["PowerShell"], words)) == ["--keep", "'1,2,3,4@0'", words[2], "'it''s 50% & $x\\'"]
