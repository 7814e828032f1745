"""Making clips, and reading them back by other means than l1stab's own."""

import json
import subprocess
import sys
from fractions import Fraction
from itertools import pairwise
from pathlib import Path

import av
import cv2
import numpy as np
from scipy.spatial.transform import Rotation

import l1stab
from l1stab import geometry

ROOT = Path(__file__).parent.parent
L1STAB = [sys.executable, "-m", "l1stab"]


def write(path, pictures, fps=30, crf=10):
    """RGB pictures as H.264, by default nearly lossless."""
    with av.open(f"file:{path}", "w") as container:
        stream = container.add_stream("libx264", Fraction(fps), {"crf": str(crf), "preset": "veryfast"})
        for index, picture in enumerate(pictures):
            if not index:
                stream.codec_context.height, stream.codec_context.width = picture.shape[:2]
            container.mux(stream.encode(av.VideoFrame.from_ndarray(picture, "rgb24")))
        container.mux(stream.encode())
    return path


def read(path, format="gray"):
    with av.open(f"file:{path}") as container:
        return [np.rot90(f.to_ndarray(format=format), round(f.rotation / 90)) for f in container.decode(video=0)]


def ffmpeg(*arguments):
    subprocess.run(["ffmpeg", "-nostdin", "-v", "error", "-y", *map(str, arguments)], check=True)
    return arguments[-1]


def rotated(source, path):
    """A copy with the flag that a phone sets when it is held upright."""
    ffmpeg("-i", source, "-c", "copy", "-metadata:s:v", "rotate=90", path)
    with av.open(f"file:{path}") as container:
        is_flagged = next(container.decode(video=0)).rotation
    return path if is_flagged else ffmpeg("-display_rotation", 90, "-i", source, "-c", "copy", path)  # As of FFmpeg 6.


def colour_tags(**tags):
    """Options that tag an encoded picture. Without the filter, ffmpeg 7 would convert it, or would drop the tags."""
    filter = "setparams=" + ":".join(f"{name.replace('color_range', 'range')}={value}" for name, value in tags.items())
    return ["-vf", filter, *(word for name, value in tags.items() for word in (f"-{name}", value))]


def probe(path, *show):
    command = ["ffprobe", "-v", "error", "-of", "json", *(show or ["-show_streams", "-show_format", "-show_chapters"])]
    return json.loads(subprocess.run([*command, f"file:{path}"], check=True, capture_output=True).stdout)


def run(*arguments, **options):
    """The command line in a process of its own."""
    result = subprocess.run([*L1STAB, *map(str, arguments)], capture_output=True, encoding="utf-8", **options)
    assert "Traceback" not in result.stderr, result.stderr
    return result


def analyze(pictures, fps=30, **options):
    return l1stab.analyze_frames((l1stab.Picture(p[..., 1], i / fps) for i, p in enumerate(pictures)), **options)


def motion_of(take, **fields):
    return l1stab.Motion.from_homographies(take.to_previous, take.size, take.fps, **fields)


def shifts(positions, size=(1920, 1080), **fields):
    """The motion of a camera that slides to these (n, 2) pixel positions."""
    steps = [geometry.scale_and_shift((1, 1), step) for step in np.diff(positions, axis=0)]
    return l1stab.Motion.from_homographies(steps, size, **fields)


def corners(size):
    return (geometry.CORNERS + 1) / 2 * size - 0.5


def seen(plan, views):
    """(n, 4, 2): where the output's corners lie in the scene, given each frame's true view of it."""
    return geometry.apply(views @ plan.output_to_source, corners(plan.output_size))


def views_of(motion):
    views = [np.eye(3)]
    for step in motion.to_previous:
        views.append(views[-1] @ step)
    return np.array(views)


def shift_between(first, second):
    """(x, y): how far the second picture's content lies from the first's."""
    matrix = np.eye(2, 3, dtype=np.float32)
    first, second = (np.ascontiguousarray(image, np.float32) for image in (first, second))
    criteria = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 100, 1e-8)
    return cv2.findTransformECC(first, second, matrix, cv2.MOTION_TRANSLATION, criteria, None, 5)[1][:, 2]


def jitter(pictures):
    """The mean shift between consecutive grey pictures, in pixels."""
    return np.mean([np.hypot(*shift_between(a, b)) for a, b in pairwise(pictures)])


def shake(pictures):
    """The mean change of that shift from one pair to the next. An even pan has none."""
    moves = [shift_between(a, b) for a, b in pairwise(pictures)]
    return float(np.linalg.norm(np.diff(moves, axis=0), axis=1).mean())


def psnr(first, second, peak=255):
    return 10 * np.log10(peak**2 / (np.mean((np.asarray(first, float) - second) ** 2) + 1e-20))


def streams(path, kind):
    return [stream for stream in probe(path)["streams"] if stream["codec_type"] == kind]


def frame_times(path, stream="v:0"):
    frames = probe(path, "-select_streams", stream, "-show_entries", "frame=best_effort_timestamp_time")["frames"]
    return np.array([float(frame.get("best_effort_timestamp_time", "nan")) for frame in frames])


def raw(path, *selection):
    """A stream, decoded by the system's ffmpeg."""
    command = ["ffmpeg", "-v", "error", "-i", f"file:{path}", "-fps_mode", "passthrough", *selection, "-"]
    return subprocess.run(command, check=True, capture_output=True).stdout


def margins(plan, boxes):
    """(n,) how far inside the output each (x, y, width, height) box lies; negative if it is cut off."""
    points = boxes[:, None, :2] - 0.5 + (geometry.CORNERS + 1) / 2 * boxes[:, None, 2:]
    shown = geometry.apply(geometry.inverse(plan.output_to_source), points)
    return np.minimum(shown + 0.5, np.array(plan.output_size) - 0.5 - shown).min(axis=(1, 2))


def write_gyro_log(path, take, spoil=lambda rates: rates):
    """What a perfect gyro reads during a short take, as a plain CSV file."""
    times = np.arange(-100, 400) / 200
    before, after = (Rotation.from_rotvec(take.angles(times + step)) for step in (-1e-4, 1e-4))
    rates = spoil((before.inv() * after).as_rotvec() / 2e-4)
    np.savetxt(path, np.column_stack([times, rates]), "%.6f", ",", header="t,gx,gy,gz", comments="")
