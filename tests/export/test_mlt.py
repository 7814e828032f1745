"""Projects are rendered by MLT's own melt, and each frame's dots must be where the plan puts them."""

import os
import shutil
import subprocess
from contextlib import suppress
from xml.etree import ElementTree

import cv2
import numpy as np
import pytest

import l1stab
from l1stab import geometry
from l1stab.demo import Take
from support import ffmpeg, frame_times, raw, read, rotated, streams, write
from systems import is_legal_name

SIZE, FRAMES = (320, 180), 12
DOTS = np.array([[80, 50], [240, 50], [240, 130], [80, 130]], float)
DOT_SIGMA_PX = 2.5
GREY_STEP = 16  # The patch in the middle of frame n has n times this level, which tells the frames apart.


@pytest.fixture(scope="module")
def dots(tmp_path_factory):
    y, x = np.indices(SIZE[::-1])
    picture = sum(230 * np.exp(-((x - a) ** 2 + (y - b) ** 2) / (2 * DOT_SIGMA_PX**2)) for a, b in DOTS)
    pictures = np.tile(picture.round().astype(np.uint8)[None, ..., None], (FRAMES, 1, 1, 3))
    pictures[:, 78:102, 148:172] = GREY_STEP * np.arange(FRAMES)[:, None, None, None]
    folder = tmp_path_factory.mktemp("dots")
    silent = write(folder / "silent.mp4", pictures, crf=1)
    return ffmpeg("-i", silent, "-f", "lavfi", "-i", "sine=d=0.4", "-c:v", "copy", folder / "R&D clip.mp4")


def export(clip, project, times, picture_size=SIZE, pixel_aspect=1.0, **settings):
    """Export with a made-up motion, since the dots themselves stand still."""
    steps = Take(size=picture_size, frames=len(times), shake=2.5).to_previous
    motion = l1stab.Motion.from_homographies(steps, picture_size, times=times, pixel_aspect=pixel_aspect)
    return l1stab.export(clip, project, l1stab.Settings(lock=True, crop=0.25, **settings), motion=motion)


def melt(project):
    program = shutil.which("melt") or shutil.which("melt-7")
    assert program, "Install MLT's melt."
    output = project.with_suffix(".mkv")
    consumer = ["-consumer", f"avformat:{output}", "vcodec=ffv1", "acodec=pcm_s16le"]
    headless = {name: value for name, value in os.environ.items() if "DISPLAY" not in name}
    command = [program, "-quiet", project, *consumer]
    # On a busy machine, about one start of melt 7.12 in a hundred writes no byte, and then either exits or hangs.
    for _ in range(3):
        output.unlink(missing_ok=True)
        with suppress(subprocess.TimeoutExpired):
            subprocess.run(command, check=True, env=headless, stdin=subprocess.DEVNULL, timeout=30)
            if output.stat().st_size:
                return output
    pytest.fail("melt wrote nothing.")


def centroid(picture, near, reach=12):
    x, y = np.round(near).astype(int) - reach
    moments = cv2.moments((picture[y : y + 2 * reach + 1, x : x + 2 * reach + 1].astype(np.float32) - 10).clip(0))
    return np.array([x + moments["m10"] / moments["m00"], y + moments["m01"] / moments["m00"]])


def check(project, plan, first=0, points=DOTS, to_project=None, tolerance_px=0.1):
    """Assert that each rendered frame has the correction of the source frame that it shows. Returns those frames."""
    shown = []
    for picture in read(melt(project)):
        source_to_project = (np.eye(3) if to_project is None else to_project) @ geometry.inverse(plan.output_to_source)
        x, y = geometry.apply(source_to_project[len(plan) // 2], points).mean(axis=0).round().astype(int)
        middle = picture[y - 16 : y + 16, x - 16 : x + 16]
        shown.append(round(np.percentile(middle, 90) / GREY_STEP))
        expected = geometry.apply(source_to_project[shown[-1] - first], points)
        found = np.array([centroid(picture, place) for place in expected])
        assert np.linalg.norm(found - expected, axis=1).max() < tolerance_px, f"Frame {shown[-1]} is misplaced."
    return shown


def test_melt_renders_the_plan_with_the_sound_and_after_a_trim(dots, tmp_path):
    project = tmp_path / "project.mlt"
    plan = export(dots, project, frame_times(dots))
    assert np.abs(np.diff(plan.output_to_source[:, :2, 2], axis=0)).max(axis=1).min() > 0.2
    assert np.ptp(plan.output_to_source[:, 1, 0]) > 0.005
    assert check(project, plan) == list(range(FRAMES))
    assert np.frombuffer(raw(tmp_path / "project.mkv", "-f", "s16le"), np.int16).std() > 1000

    edited = ElementTree.parse(project)
    edited.find("playlist/entry").set("in", "7")
    edited.write(project)
    assert check(project, plan) == list(range(7, FRAMES))


def test_melt_plays_chapters_one_after_another(dots, tmp_path):
    segments = "-f", "segment", "-segment_frames", 6, "-reset_timestamps", 1
    ffmpeg("-i", dots, "-an", "-crf", 1, "-g", 6, "-sc_threshold", 0, *segments, tmp_path / "%d.mp4")
    clip = l1stab.Clip([tmp_path / "0.mp4", tmp_path / "1.mp4"], start=0.12)
    plan = export(clip, tmp_path / "project.mlt", l1stab.frame_times(clip))
    assert check(tmp_path / "project.mlt", plan, first=FRAMES - len(plan)) == list(range(FRAMES - len(plan), FRAMES))
    assert len(plan) > 6


def test_a_start_an_end_and_an_awkward_name(dots, tmp_path):
    name = next(filter(is_legal_name, ['a:b <"é"> 100%d?x=1#.mp4', "é 100%d #'.mp4"]))
    clip = l1stab.Clip(shutil.copy(dots, tmp_path / name), start=0.12, end=0.3)
    plan = export(clip, tmp_path / "project.mlt", frame_times(dots)[4:9])
    assert check(tmp_path / "project.mlt", plan, first=4) == [4, 5, 6, 7, 8]


@pytest.mark.parametrize("first", [0, 4])
def test_a_variable_rate_keeps_each_key_with_its_frame_and_its_time(dots, tmp_path, monkeypatch, first):
    ticks = [0, 100, 200, 300, 500, 830, 930, 1025, 1125, 1225, 1325, 1430]
    expression = "+".join(f"eq(N\\,{frame})*{tick}" for frame, tick in enumerate(ticks))
    uneven = ["-vf", f"settb=1/3000,setpts={expression}", "-fps_mode", "passthrough", "-enc_time_base", "1/3000"]
    clip = ffmpeg("-i", dots, *uneven, "-an", "-crf", 1, tmp_path / "uneven.mp4")
    times = frame_times(clip)
    with pytest.warns(l1stab.L1StabWarning, match="variable frame rate"):
        plan = export(l1stab.Clip(clip, start=times[first]), tmp_path / "project.mlt", times[first:])
    shown = check(tmp_path / "project.mlt", plan, first)
    assert len(set(shown)) < len(shown), "MLT should have had to repeat a frame."
    assert (shown[0], shown[-1]) == (first, FRAMES - 1)
    assert frame_times(tmp_path / "project.mkv")[-1] == pytest.approx(times[-1] - times[first], abs=0.04)

    monkeypatch.setenv("PATH", "")  # With no melt to ask, the keys are for today's editors.
    with pytest.warns(l1stab.L1StabWarning, match="MLT from 7.30 on"):
        export(clip, tmp_path / "recent.mlt", times)
    keys = ElementTree.parse(tmp_path / "recent.mlt").find(".//*[@name='transition.fix_rotate_x']").text.split(";")
    changes = np.flatnonzero(np.diff([float(key.partition("=")[2]) for key in keys])) + 1
    assert changes.tolist() == [1, 2, 3, 4, 6, 9, 10, 11, 12, 13, 14]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("late.mp4", ["-vf", "setpts=PTS+1/30/TB", "-fps_mode", "passthrough", "-bf", 3]),
        ("broadcast.ts", []),
        ("flagged.mov", ["-vf", "setfield=bff", "-flags", "+ildct"]),
    ],
)
def test_a_clock_that_begins_late_and_frames_flagged_as_interlaced(dots, tmp_path, name, options):
    clip = ffmpeg("-i", dots, "-c:v", "libx264", "-crf", 1, "-an", *options, tmp_path / name)
    times = frame_times(clip)
    plan = export(l1stab.Clip(clip, deinterlace=False), tmp_path / "project.mlt", times - times[0])
    assert check(tmp_path / "project.mlt", plan) == list(range(FRAMES))


def test_an_avi_file_whose_frames_mlt_would_misplace_is_refused(dots, tmp_path):
    clip = ffmpeg("-i", dots, "-c:v", "mpeg4", "-bf", 2, tmp_path / "old.avi")
    with pytest.raises(l1stab.L1StabError, match="Convert it to MP4"):
        l1stab.export(clip, tmp_path / "project.mlt")


def test_hdr_is_warned_of(dots, tmp_path):
    clip = ffmpeg("-i", dots, "-c", "copy", "-bsf:v", "h264_metadata=transfer_characteristics=18", tmp_path / "hlg.mp4")
    with pytest.warns(l1stab.L1StabWarning, match="melt renders it as SDR"):
        export(clip, tmp_path / "project.mlt", frame_times(dots))


def test_a_rotation_tag(dots, tmp_path):
    clip = rotated(dots, tmp_path / "turned.mp4")
    plan = export(clip, tmp_path / "project.mlt", frame_times(dots), SIZE[::-1])
    upright = np.column_stack([DOTS[:, 1], SIZE[0] - 1 - DOTS[:, 0]])
    assert check(tmp_path / "project.mlt", plan, points=upright) == list(range(FRAMES))


def test_wide_pixels_become_square(dots, tmp_path):
    clip = ffmpeg("-i", dots, "-vf", "setsar=5/4", "-crf", 1, tmp_path / "wide.mp4")
    with pytest.warns(l1stab.L1StabWarning, match="trim with --start"):
        plan = export(clip, tmp_path / "project.mlt", frame_times(dots), pixel_aspect=1.25)
    # MLT's stretch moves every frame alike, by an eighth of a pixel.
    shown = check(tmp_path / "project.mlt", plan, to_project=geometry.resizing(SIZE, (400, 180)), tolerance_px=0.2)
    assert shown == list(range(FRAMES))
    assert streams(tmp_path / "project.mkv", "video")[0]["display_aspect_ratio"] == "20:9"


@pytest.mark.parametrize("settings", [{"aspect": "3:2"}, {"upscale": False}, {"size": "300x200"}])
def test_a_smaller_output_is_the_projects_size(dots, tmp_path, settings):
    plan = export(dots, tmp_path / "project.mlt", frame_times(dots), **settings)
    assert check(tmp_path / "project.mlt", plan) == list(range(FRAMES))
    assert read(tmp_path / "project.mkv")[0].shape[::-1] == plan.output_size != SIZE
