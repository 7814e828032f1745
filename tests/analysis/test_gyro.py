import re
import struct
from fractions import Fraction

import av
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import l1stab
from l1stab import Gyro, L1StabError, geometry
from l1stab.demo import Take
from support import corners, jitter, read, write

TAKE = Take(size=(320, 180), frames=190)
BIAS = np.array([0.01, -0.02, 0.005])


@pytest.fixture(scope="module")
def video(tmp_path_factory):
    return write(tmp_path_factory.mktemp("gyro") / "video.mp4", TAKE.pictures())


def samples(take=TAKE, start=-1.0, seconds=9):
    """Times, and what a sensor with x right, y up and z backwards reads then."""
    times = start + np.arange(200 * seconds) / 200
    before, after = (Rotation.from_rotvec(take.angles(times + step)) for step in (-1e-4, 1e-4))
    rates = (before.inv() * after).as_rotvec() / 2e-4 * [1, -1, -1]
    return times, rates + BIAS + np.random.default_rng(0).normal(0, 0.002, rates.shape)


def table(path, head, times, rates):
    np.savetxt(path, np.column_stack([times, rates]), "%.6f", ",", header=head, comments="")
    return path


def figures(motion):
    found = re.fullmatch(r"offset (.*) s, axes (.*), bias (.*) rad/s, focal length (.*) px, .*", motion.calibration)
    return float(found[1]), found[2], np.array(found[3].split(","), float), float(found[4])


@pytest.mark.parametrize("form", ["plain", "milliseconds and degrees", "gcsv"])
def test_everything_is_estimated_and_the_motion_is_the_cameras(video, tmp_path, form):
    times, rates = samples()
    head, clock, gain = {
        "plain": ("t,gx,gy,gz", 1, 1),
        "milliseconds and degrees": ("Time,Gyro X,Gyro Y,Gyro Z", 1000, 180 / np.pi),
        "gcsv": ("GYROFLOW IMU LOG\nversion,1.3\norientation,XYZ\ntscale,0.002\ngscale,0.0005\nt,gx,gy,gz", 500, 2000),
    }[form]
    motion = l1stab.analyze(video, gyro=Gyro(table(tmp_path / "log", head, (times + 2.345) * clock, rates * gain)))
    offset, axes, bias, focal = figures(motion)
    assert (offset, axes, focal) == (pytest.approx(2.345, abs=1e-3), "YxZ", pytest.approx(TAKE.focal_length, rel=0.02))
    np.testing.assert_allclose(bias, BIAS, atol=2e-3)
    points = corners(TAKE.size)
    assert np.abs(geometry.apply(motion.to_previous, points) - geometry.apply(TAKE.to_previous, points)).max() < 0.15


def test_a_gopro_track_is_read_from_the_video(cli, video, tmp_path):
    def entry(key, kind, size, value):
        return struct.pack(">4scBH", key, kind, size, len(value) // size) + value + bytes(-len(value) % 4)

    rates = samples(start=0, seconds=7)[1]
    with av.open(str(video)) as original, av.open(str(tmp_path / "gopro.ts"), "w") as gopro:
        pictures, track = gopro.add_stream_from_template(original.streams[0]), gopro.add_data_stream("bin_data")
        for second, some in enumerate(np.split(rates, 7)):
            stream = entry(b"SCAL", b"s", 2, struct.pack(">h", 3755)) + entry(
                b"GYRO", b"s", 6, (some * 3755).astype(">i2").tobytes()
            )
            packet = av.Packet(entry(b"DEVC", b"\0", 4, entry(b"STRM", b"\0", 4, stream)))
            packet.stream, packet.pts, packet.dts, packet.time_base = track, second, second, Fraction(1)
            gopro.mux(packet)
        for packet in original.demux():
            if packet.size:
                packet.stream = pictures
                gopro.mux(packet)
    result = cli(
        "stabilize", tmp_path / "gopro.ts", "-o", tmp_path / "out.mp4", "--lock", "--preset", "veryfast", "--gyro"
    )
    assert "axes YxZ" in result.err
    assert jitter(read(tmp_path / "out.mp4")[-20:]) < 0.1
    assert "no GoPro gyro track" in cli("stabilize", video, "--dry-run", "--gyro").err


def test_another_clips_log_is_refused_unless_it_is_fully_calibrated(video, tmp_path):
    log = table(tmp_path / "log.csv", "t,gx,gy,gz", *samples(Take(seed=5)))
    with pytest.raises(L1StabError, match="does not match the pictures"):
        l1stab.analyze(video, gyro=Gyro(log))
    with pytest.warns(l1stab.L1StabWarning, match="does not match"):
        motion = l1stab.analyze(
            l1stab.Clip(video, end=2), gyro=Gyro(log, offset=0.5, axes="zYx", focal=300, bias=(0, 0, 0))
        )
    assert (len(motion), *figures(motion)[:2]) == (60, 0.5, "zYx")


def test_pictures_that_were_stabilized_already_are_noticed(video, tmp_path):
    l1stab.stabilize(l1stab.Clip(video, end=3), tmp_path / "steady.mp4")
    with pytest.raises(L1StabError, match=r"stabilized the picture|steady already"):
        l1stab.analyze(tmp_path / "steady.mp4", gyro=Gyro(table(tmp_path / "log.csv", "t,gx,gy,gz", *samples())))


def test_a_log_that_ends_early_says_which_frames_it_misses(video, tmp_path):
    with pytest.warns(l1stab.L1StabWarning, match="does not cover frames 151-189"):
        l1stab.analyze(video, gyro=Gyro(table(tmp_path / "log.csv", "t,gx,gy,gz", *samples(seconds=6))))
