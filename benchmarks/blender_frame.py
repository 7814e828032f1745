"""Compare the processor time of a dewobbled 1080p frame in Blender with a Corner Pin's. It needs the bpy module, 5.2.

python benchmarks/blender_frame.py
"""

import statistics
import sys
import tempfile
import time
from pathlib import Path

import bpy

ROOT = Path(__file__).resolve().parent.parent
sys.path[:0] = [str(ROOT), str(ROOT / "tests")]

import blender_addon  # noqa: E402
from blender_support import add, new_scene, select  # noqa: E402
from l1stab.demo import Take  # noqa: E402
from support import write  # noqa: E402

SIZE, FRAMES = (1920, 1080), 15
MOST_RATIO = 2.0  # A dewobbled frame may take this many times as long as one with a Corner Pin.


def seconds(frame: int) -> float:
    bpy.context.scene.frame_set(frame)
    began = time.process_time()
    bpy.ops.render.render()
    return time.process_time() - began


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        blender_addon.register()
        new_scene(SIZE)
        path = Path(write(Path(folder, "rolling.mp4"), Take(size=SIZE, frames=FRAMES, readout=1.0).pictures()))
        starts = 1, 2 * FRAMES
        for start, dewobble in zip(starts, (False, True), strict=True):
            select(add(path, start))
            bpy.ops.l1stab.stabilize(dewobble=dewobble)
        if not any(image.packed_file for image in bpy.data.images):
            sys.exit("The clip was not dewobbled.")
        # The two strips take turns, so that a busy machine slows both alike.
        pairs = [[seconds(start + frame) for start in starts] for frame in range(FRAMES)]
    pinned, dewobbled = map(statistics.median, zip(*pairs, strict=True))
    print(f"Corner Pin: {1000 * pinned:.0f} ms\nDewobbled: {1000 * dewobbled:.0f} ms")
    print(f"Ratio: {dewobbled / pinned:.2f}, of at most {MOST_RATIO}")
    return int(dewobbled / pinned > MOST_RATIO)


if __name__ == "__main__":
    sys.exit(main())
