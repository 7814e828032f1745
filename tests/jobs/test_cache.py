"""The cache, and stored motions: no work is done twice, and no entry is used for other pictures."""

import os
import shutil
import subprocess

import numpy as np
import pytest

import l1stab
from l1stab import Cache, Clip, geometry
from l1stab.demo import Take
from support import L1STAB, ffmpeg, read, write

pytestmark = pytest.mark.filterwarnings("ignore::l1stab.L1StabWarning")
WORK = {"Analysing", "Anchoring", "Tracking"}


def work_of(function, *arguments, **options):
    """The result, and the slow stages that were needed for it."""
    stages = set()
    return function(*arguments, **options, progress=lambda stage, *_: stages.add(stage)), stages & WORK


def analyze(source, **options):
    return work_of(l1stab.analyze, source, **{"cache": True} | options)


def test_other_settings_neither_analyse_nor_track_again(kite, tmp_path):
    marks = {"direction": l1stab.Marks(follow=(*kite.boxes[0], 0)), "anchor": (40, 150, 120, 90)}
    assert work_of(l1stab.export, kite.path, tmp_path / "a.csv", **marks, cache=True)[1] == WORK
    renamed, settings = shutil.copy(kite.path, tmp_path / "renamed.mp4"), l1stab.Settings(crop=0.3, level=True)
    kept, work = work_of(l1stab.stabilize, renamed, tmp_path / "b.mp4", settings, **marks, cache=True)
    assert not work
    fresh = l1stab.stabilize(renamed, tmp_path / "c.mp4", settings, **marks)
    np.testing.assert_array_equal(kept.output_to_source, fresh.output_to_source)
    assert kept.notices == fresh.notices


def test_the_command_line_uses_it_unless_told_not_to_and_python_only_when_asked(cli, shaky, cache_folder):
    l1stab.analyze(shaky)
    cli("stabilize", shaky, "--dry-run", "--no-cache")
    assert not list(cache_folder.iterdir())
    assert "from the cache" not in cli("stabilize", shaky, "--dry-run", "--verbose").err
    assert "from the cache" in cli("stabilize", shaky, "--dry-run", "--verbose", "--lock").err


def test_a_file_changed_in_place_with_its_size_and_date_kept_is_analysed_again(shaky, tmp_path):
    path = ffmpeg("-i", shaky, tmp_path / "clip.y4m")
    first, before = analyze(path)[0], path.stat()
    data = bytearray(path.read_bytes())
    frames = [place for place in range(len(data)) if data.startswith(b"FRAME\n", place)]
    data[frames[17] : frames[18]] = data[frames[3] : frames[4]]
    with open(path, "r+b") as file:
        file.write(data)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    second, work = analyze(path)
    assert work and not np.allclose(first.to_previous[16], second.to_previous[16], atol=0.1)


def test_other_options_are_analysed_again(shaky):
    assert [bool(analyze(shaky, ignore=ignore)[1]) for ignore in ([], [(0, 0, 90, 40)], [], [(0, 0, 90, 60)])] == [
        *(True, True, False, True)
    ]


@pytest.mark.parametrize("name", ["clip.mp4", "clip.mkv", "clip.ts"])
def test_a_trim_of_a_kept_clip_is_not_analysed(shaky, tmp_path, name):
    path = ffmpeg("-i", shaky, "-g", 8, tmp_path / name)
    analyze(path)
    part, work = analyze(trim := Clip(path, start=0.35, end=0.8))
    fresh = l1stab.analyze(trim)
    assert not work
    np.testing.assert_allclose(part.times, fresh.times, atol=1e-6)
    np.testing.assert_array_equal(part.fingerprints, fresh.fingerprints)


def test_a_kept_trim_does_not_stand_for_the_whole(shaky):
    analyze(Clip(shaky, end=0.5))
    motion, work = analyze(shaky)
    assert work and len(motion) == 30


@pytest.mark.parametrize("spoil", [lambda data: data[: len(data) // 2], lambda data: b"", lambda data: data[::-1]])
def test_damaged_entries_are_made_again(shaky, cache_folder, spoil):
    first = analyze(shaky)[0]
    for path in cache_folder.iterdir():
        path.write_bytes(spoil(path.read_bytes()))
    assert analyze(Clip(shaky, start=0.3))[1]
    np.testing.assert_array_equal(analyze(shaky)[0].to_previous, first.to_previous)
    assert not analyze(shaky)[1]


def test_a_folder_that_cannot_be_written_only_costs_time(shaky, tmp_path):
    (tmp_path / "file").touch()
    assert len(analyze(shaky, cache=Cache(tmp_path / "file/cache"))[0]) == 30


def test_it_stays_under_its_size_by_deleting_only_its_own_oldest_entries(tmp_path):
    cache, other = Cache(tmp_path, most_bytes=50_000), tmp_path / "holiday.mp4"
    other.write_bytes(bytes(100_000))
    for number in range(8):
        cache.save(name := f"{cache.key(number)}.data", bytes(10_000))
        os.utime(cache.path(name), (number, number))
    assert [cache.read(f"{cache.key(number)}.data") is not None for number in range(8)] == [False] * 5 + [True] * 3
    assert other.exists()


def test_several_processes_at_once_analyse_only_once(shaky):
    command = [*L1STAB, "stabilize", shaky, "--dry-run", "--verbose"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    results = [process.communicate() for process in [subprocess.Popen(command, **pipes) for _ in range(2)]]
    assert results[0][0] == results[1][0] != ""
    assert sum("from the cache" in log for _, log in results) == 1


def test_a_whole_clips_motion_serves_a_trim(shaky, tmp_path):
    plan = l1stab.stabilize(Clip(shaky, start=0.3, end=0.8), tmp_path / "out.mp4", motion=l1stab.analyze(shaky))
    assert len(plan) == len(read(tmp_path / "out.mp4")) == 15


@pytest.fixture(scope="module")
def proxy(kite, tmp_path_factory):
    """The motion of a small copy of the kite's clip."""
    return l1stab.analyze(ffmpeg("-i", kite.path, "-vf", "scale=320:180", tmp_path_factory.mktemp("clips") / "a.mkv"))


@pytest.fixture(scope="module")
def other(tmp_path_factory):
    return write(tmp_path_factory.mktemp("clips") / "other.mp4", Take(size=(480, 270), frames=60, seed=3).pictures())


@pytest.mark.parametrize("start", [None, 0.5])
def test_a_proxys_motion_serves_its_master_and_no_other_clip(kite, proxy, other, tmp_path, start):
    by_proxy = l1stab.export(Clip(kite.path, start=start), tmp_path / "a.csv", motion=proxy)
    direct = l1stab.export(Clip(kite.path, start=start), tmp_path / "b.csv")
    centres = [geometry.apply(plan.output_to_source, np.array([[240.0, 135.0]])) for plan in (by_proxy, direct)]
    assert np.abs(np.diff(centres[0] - centres[1], axis=0)).mean() < 0.2
    with pytest.raises(l1stab.L1StabError, match="does not move as it says"):
        l1stab.export(Clip(other, start=start), tmp_path / "c.csv", motion=proxy)


@pytest.mark.parametrize(("start", "end"), [(0.35, 0.61), (0.33, 0.63), (0.31, 0.65)])
def test_an_interlaced_clips_motion_serves_a_trim_that_falls_between_fields(shaky, tmp_path, start, end):
    path = ffmpeg("-i", shaky, "-vf", "setfield=tff", "-flags", "+ildct+ilme", tmp_path / "fields.mkv")
    plan = l1stab.stabilize(Clip(path, start=start, end=end), tmp_path / "out.mp4", motion=l1stab.analyze(path))
    assert len(plan) == len(l1stab.frame_times(Clip(path, start=start, end=end)))
