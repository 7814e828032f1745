"""Sources that change their size, that are damaged, or that are replaced while they are being stabilized."""

import os

import numpy as np
import pytest

import l1stab
from l1stab.demo import Take
from support import ffmpeg, read, write


def joined(shaky, folder, sizes, extension, *options):
    for number, size in enumerate(sizes):
        scale = f"trim=start_frame={10 * number}:end_frame={10 * number + 10},setpts=PTS-STARTPTS,scale={size}"
        ffmpeg("-i", shaky, "-vf", scale, *options, folder / f"{number}.{extension}")
    (folder / "list").write_text("".join(f"file {number}.{extension}\n" for number in range(len(sizes))))
    return ffmpeg("-f", "concat", "-i", folder / "list", "-c", "copy", folder / f"in.{extension}")


def test_a_call_that_changes_size_gets_its_largest(shaky, through, tmp_path):
    source = joined(shaky, tmp_path, ["160:90", "320:180", "240:136"], "webm", "-c:v", "libvpx", "-b:v", "2M")
    output, warnings = through(source, "out.mkv", "--strength", 0, "--crop", 0)
    assert "changes size, so all of it is scaled to 320x180" in warnings
    assert np.abs(np.array(read(output), float) - read(shaky)).mean(axis=(1, 2)).max() < 12
    assert read(through(source, "part.mkv", "--end", 0.3)[0])[0].shape == (90, 160)


def test_each_part_keeps_its_shape(shaky, through, tmp_path):
    sizes = [
        "320:180",
        "90:160,setsar=1",
        "160:180,setsar=2",
    ]  # The last has wide pixels, and so the shape of the first.
    frames = read(
        through(joined(shaky, tmp_path, sizes, "ts", "-c:v", "libx264"), "out.mkv", "--strength", 0, "--crop", 0)[0]
    )
    widths = [(frame.max(axis=0) > 8).sum() for frame in frames]
    assert widths == pytest.approx([320] * 10 + [101] * 10 + [320] * 10, abs=3)


def damaged(path, share):
    data = bytearray(path.read_bytes())
    start, count = len(data) // 2, int(share * len(data))
    data[start : start + count] = bytes(count)
    path.write_bytes(data)
    return path


@pytest.mark.parametrize(("name", "codec"), [("in.avi", "mjpeg"), ("in.mkv", "mjpeg")])
def test_frames_that_the_demuxer_passes_over_are_reported(shaky, through, tmp_path, name, codec):
    source = ffmpeg("-i", shaky, "-c:v", codec, "-cluster_time_limit", 50, tmp_path / name)
    assert "damaged" not in through(source, "whole.mp4")[1]
    output, warnings = through(damaged(source, 0.1), "out.mp4")
    assert len(read(output)) < 30 and "damaged" in warnings


@pytest.mark.parametrize("name", ["in.avi", "in.mkv"])
def test_frames_that_were_dropped_in_recording_are_no_damage(shaky, through, tmp_path, name):
    dropping = "-vf", r"select=not(between(n\,10\,14))", "-fps_mode", "vfr"
    source = ffmpeg("-i", shaky, "-f", "lavfi", "-i", "sine=d=1", *dropping, tmp_path / name)
    assert "damaged" not in through(source, "out.mkv")[1]


def test_a_damaged_file_matches_its_own_motion_on_any_number_of_threads(shaky, tmp_path):
    source = damaged(ffmpeg("-i", shaky, "-c:v", "libx264", "-g", 10, tmp_path / "in.ts"), 0.2)
    with pytest.warns(l1stab.L1StabWarning, match="damaged"):
        motion, other = (l1stab.analyze(source, threads=threads) for threads in (1, 4))
        assert (motion.fingerprints != other.fingerprints).any()
        l1stab.stabilize(source, tmp_path / "out.mp4", motion=motion, threads=4)
        with pytest.raises(l1stab.L1StabError, match="frame 0 is a different picture"):
            wrong = l1stab.Motion(**vars(motion) | {"fingerprints": motion.fingerprints + 1})
            l1stab.stabilize(source, tmp_path / "wrong.mp4", motion=wrong)


@pytest.mark.parametrize(("size", "in_place"), [((320, 180), True), ((320, 180), False), ((160, 90), False)])
def test_a_source_that_is_replaced_between_the_passes_is_refused(shaky, tmp_path, size, in_place):
    source, other = tmp_path / "in.mp4", write(tmp_path / "other.mp4", Take(size=size, frames=30, seed=5).pictures())
    source.write_bytes(shaky.read_bytes())

    def swap(stage, done, total):
        if stage == "Solving" and other.exists():
            source.write_bytes(other.read_bytes()) if in_place else os.replace(other, source)
            other.unlink(missing_ok=True)

    with pytest.raises(l1stab.L1StabError, match="has changed since it was analysed"):
        l1stab.stabilize(source, tmp_path / "out.mp4", progress=swap)
    assert not (tmp_path / "out.mp4").exists()


def test_a_source_that_is_only_touched_is_not_refused(shaky, tmp_path):
    (source := tmp_path / "in.mp4").write_bytes(shaky.read_bytes())
    l1stab.stabilize(source, tmp_path / "out.mp4", progress=lambda *_: source.touch())
    assert len(read(tmp_path / "out.mp4")) == 30
