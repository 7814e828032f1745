"""One of the waits of waits.py, in a process of its own: wait_in_host.py INTERFACE FEATURE CLIP KEYWORDS"""

import json
import os
import sys
import tempfile
import time
from pathlib import Path

import l1stab

POLL_SECONDS = 0.02


def in_python(feature: str, source: str, keywords: dict) -> None:
    anchor, marks = keywords.pop("anchor", None), l1stab.Marks(follow=keywords.pop("follow", None))
    function, output = (l1stab.export, "out.nk") if feature == "export" else (l1stab.stabilize, "out.mp4")
    function(
        source, output, l1stab.Settings(**keywords), direction=marks, anchor=anchor and tuple(anchor), overwrite=True
    )


def in_preview(source: str, keywords: dict) -> None:
    """Until the plan is final, while the proxy is being made. A browser would share the processor, so there is none."""
    from l1stab.jobs.guidance.marks import timed_boxes
    from l1stab.jobs.job import Job
    from l1stab.preview.card import open_card

    anchor, marks = keywords.pop("anchor", None), l1stab.Marks(follow=keywords.pop("follow", None))
    job = Job(
        clip=l1stab.Clip(source),
        settings=l1stab.Settings(**keywords),
        marks=marks,
        anchor=anchor and timed_boxes(anchor),
    )
    with open_card(job, [Path(source)], None) as card:
        solver = card.open(0).solver
        while not solver.current:
            if solver.error:
                sys.exit(solver.error)
            time.sleep(POLL_SECONDS)


def in_blender(output: str, source: str, keywords: dict) -> None:
    """From starting Blender until the strip has its result."""
    import bpy

    sys.path.insert(0, str(Path(__file__).resolve().parent.parent))
    import blender_addon

    blender_addon.register()
    scene, probed = bpy.context.scene, l1stab.probe(source)
    scene.render.fps = round(probed.rate)
    scene.render.fps_base = float(scene.render.fps / probed.rate)
    editor = scene.sequence_editor_create()
    if hasattr(bpy.context.workspace, "sequencer_scene"):
        bpy.context.workspace.sequencer_scene = scene
    editor.active_strip = editor.strips.new_movie("clip", os.path.abspath(source), 1, 1)
    bpy.ops.wm.save_as_mainfile(filepath=os.path.abspath(Path(tempfile.mkdtemp(dir="."), "edit.blend")))
    if box := keywords.pop("anchor", None):
        bpy.ops.l1stab.draw_box(role="ANCHOR", box=box)
    if keywords.pop("follow", None):
        keywords["faces"] = "FOLLOW_SUBJECT"
    if bpy.ops.l1stab.stabilize(output=output, **keywords) != {"FINISHED"}:
        sys.exit("Stabilize failed.")


if __name__ == "__main__":
    interface, feature, source, keywords = *sys.argv[1:4], json.loads(sys.argv[4])
    os.environ["L1STAB_DATA"] = tempfile.mkdtemp(dir=".")
    if interface == "python":
        in_python(feature, source, keywords)
    elif interface == "preview":
        in_preview(source, keywords)
    else:
        in_blender("RENDERED" if interface == "rendered" else "PERSPECTIVE", source, keywords)
