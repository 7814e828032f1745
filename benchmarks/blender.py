"""Time Blender's Update with and without Faces, after a first Stabilize. It needs the bpy module.

python benchmarks/blender.py
"""

import os
import statistics
import sys
import tempfile
import time
from pathlib import Path

import bpy

ROOT = Path(__file__).resolve().parent.parent
sys.path[:0] = [str(ROOT), str(ROOT / "tests")]

import blender_addon  # noqa: E402
from blender_support import add, new_scene  # noqa: E402
from l1stab.demo import Take  # noqa: E402
from portraits import paste  # noqa: E402
from support import write  # noqa: E402

SIZE, FRAMES = (1280, 720), 150
HEAD = (720, 180, 200, 260)  # This is the box of the face, in pixels.
CROPS = (0.12, 0.14, 0.16, 0.18, 0.22)  # Each Update has another of these, as a user's would.
MOST_RATIO = 1.3  # An Update with Faces may take this many times as long as a plain one.


def film(path: Path) -> Path:
    pictures = list(Take(size=SIZE, frames=FRAMES).pictures())
    for picture in pictures:
        paste(picture, HEAD)
    return Path(write(path, pictures))


def seconds(operator: str, **settings: object) -> float:
    began = time.perf_counter()
    if getattr(bpy.ops.l1stab, operator)(**settings) != {"FINISHED"}:
        sys.exit(f"{operator} failed.")
    return time.perf_counter() - began


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        os.environ["L1STAB_CACHE"] = os.path.join(folder, "cache")
        blender_addon.register()
        new_scene(SIZE)
        add(film(Path(folder, "face.mp4")))
        print(f"Stabilize with Faces, cold: {seconds('stabilize', faces='KEEP'):.2f} s")
        pairs = [[seconds("update", crop=crop, faces=faces) for faces in ("NONE", "KEEP")] for crop in CROPS]
    plain, with_faces = map(statistics.median, zip(*pairs, strict=True))
    print(f"Update: {plain:.2f} s\nUpdate with Faces: {with_faces:.2f} s")
    print(f"Ratio: {with_faces / plain:.2f}, of at most {MOST_RATIO}")
    return int(with_faces / plain > MOST_RATIO)


if __name__ == "__main__":
    sys.exit(main())
