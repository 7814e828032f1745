"""Recordings that were joined end to end, so that the file's clock starts again."""

import av
import numpy as np
import pytest

import l1stab
from support import ffmpeg, frame_times

KINDS = {
    "mpg": ["-c:v", "mpeg2video", "-q:v", 3, "-bf", 2, "-c:a", "mp2"],
    "vob": ["-c:v", "mpeg2video", "-q:v", 3, "-c:a", "ac3", "-f", "dvd"],
    "ts": ["-c:v", "libx264", "-preset", "veryfast", "-g", 25, "-c:a", "aac"],
}


def joined(folder, shaky, kind, starts=(0, 0), sound_seconds=2, seconds=2):
    """A file made of concatenated parts. Each part has a flash and a beep, both half a second after its start."""
    parts = []
    for number, start in enumerate(starts):
        beep = ["-f", "lavfi", "-i", f"aevalsrc=sin(4000*t)*between(t\\,0.48\\,0.6):d={sound_seconds}:s=48000"]
        picture = f"scale=160:90,fps=25,trim=0:{seconds},drawbox=c=white:t=fill:enable=eq(n\\,12)"
        part = folder / f"{number}.{kind}"
        ffmpeg("-stream_loop", 3, "-i", shaky, *beep, "-vf", picture, *KINDS[kind], "-output_ts_offset", start, part)
        parts.append(part.read_bytes())
    (folder / f"joined.{kind}").write_bytes(b"".join(parts))
    return folder / f"joined.{kind}"


def flashes(path):
    with av.open(str(path)) as container:
        return [frame.time for frame in container.decode(video=0) if frame.to_ndarray(format="gray").mean() > 240]


def beeps(path):
    """The times at which a player sounds the beeps. It keeps gaps, but plays overlapping packets one after another."""
    found, now = [], -np.inf
    with av.open(str(path)) as container:
        for frame in container.decode(audio=0):
            now = max(now, frame.time)
            samples = frame.to_ndarray()[0]
            loud = np.flatnonzero(np.abs(samples) > (0.5 if samples.dtype.kind == "f" else 16000))
            if len(loud) and (not found or now > found[-1] + 0.3):
                found.append(now + loud[0] / frame.sample_rate)
            now += frame.samples / frame.sample_rate
    return found


@pytest.mark.parametrize(
    ("kind", "output", "starts", "sound_seconds"),
    [
        ("mpg", "out.mkv", (0, 0), 2),
        ("vob", "out.mp4", (0, 0), 2),
        ("ts", "out.mp4", (0, 0, 0, 0), 2),
        ("ts", "out.webm", (0, 0), 2),
        ("ts", "out.ts", (4000, 0), 2),
        ("ts", "out.mkv", (0, 4000), 2),
        ("mpg", "out.mkv", (0, 0), 1),
        ("ts", "out.mkv", (0, 0), 2.7),
    ],
)
def test_sound_stays_with_its_picture_in_every_part(through, shaky, tmp_path, kind, output, starts, sound_seconds):
    result, warned = through(joined(tmp_path, shaky, kind, starts, sound_seconds), output)
    times = frame_times(result)
    assert len(times) == 50 * len(starts)
    assert times[-1] - times[0] < (max(sound_seconds, 2) + 0.05) * len(starts)
    assert len(flashes(result)) == len(starts)
    assert beeps(result) == pytest.approx(flashes(result), abs=0.06)
    assert "damaged" not in warned


@pytest.mark.parametrize("kind", ["mpg", "ts"])
def test_a_start_counts_through_the_joins(through, shaky, tmp_path, kind):
    source = joined(tmp_path, shaky, kind, (0, 0, 0), 3, 3)
    whole = l1stab.analyze(source)
    part = l1stab.analyze(l1stab.Clip(source, start=6.2, end=7))
    assert np.array_equal(part.times, whole.times[(whole.times >= 6.2) & (whole.times < 7)])
    result, _ = through(source, "out.mkv", "--start", 6.2, "--end", 7)
    assert len(flashes(result)) == 1
    assert beeps(result) == pytest.approx(flashes(result), abs=0.06)
