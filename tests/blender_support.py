"""Real Blender: scenes, renders, and how far a render is from what a plan says."""

import tempfile

import bpy
import cv2
import numpy as np

import l1stab
from blender_addon import properties, strips
from l1stab import geometry
from support import corners

OUTPUTS = ["PERSPECTIVE", "TRANSFORM"][not properties.HAS_PERSPECTIVE :]


def new_scene(size=(320, 180), fps=30):
    bpy.ops.wm.read_homefile(use_empty=True)
    scene = bpy.context.scene
    scene.render.resolution_x, scene.render.resolution_y = size
    scene.render.fps, scene.render.dither_intensity, scene.render.compositor_device = fps, 0, "CPU"
    scene.view_settings.view_transform = "Standard"
    scene.sequence_editor_create().use_cache_raw = False
    if hasattr(bpy.context.workspace, "sequencer_scene"):
        bpy.context.workspace.sequencer_scene = scene
    return scene


def editor():
    return bpy.context.scene.sequence_editor


def add(path, start=1, channel=1, **options):
    return editor().strips.new_movie(path.stem, str(path), channel, start, **options)


def in_sequencer():
    area = bpy.context.screen.areas[0]
    area.type = "SEQUENCE_EDITOR"
    return bpy.context.temp_override(area=area, region=next(r for r in area.regions if r.type == "WINDOW"))


def add_as_a_user(path):
    """By the operator, whose strips keep their own speed in a scene of another rate."""
    options = {"move_strips": False} if bpy.app.version >= (5, 0) else {}
    with in_sequencer():
        bpy.ops.sequencer.movie_strip_add(
            filepath=str(path), frame_start=1, sound=False, use_framerate=False, **options
        )
    return editor().active_strip


def edit(strip, **values):
    for name, value in values.items():
        setattr(strip, name if hasattr(strip, name) else strips.OLD_NAMES[name], value)


def render(frame):
    scene = bpy.context.scene
    scene.frame_set(frame)
    with tempfile.TemporaryDirectory() as folder:
        scene.render.filepath = f"{folder}/frame.png"
        bpy.ops.render.render(write_still=True)
        return cv2.imread(scene.render.filepath, cv2.IMREAD_GRAYSCALE)


def plan_for(motion, output, direction=None):
    return l1stab.solve(
        motion,
        l1stab.Settings(model="homography" if output == "PERSPECTIVE" else "similarity", dewobble=False),
        direction,
    )


def which(picture, sources):
    """The source frame that an unstabilized render shows."""
    return int(np.argmax([np.corrcoef(picture.ravel(), source.ravel())[0, 1] for source in sources]))


def registered(picture, source, guess):
    """The homography from a picture to its source, found from the pixels."""
    criteria = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 60, 1e-7)
    inner = geometry.scale_and_shift((1, 1), (6, 6))  # away from the edges, where the blur differs
    start = (guess @ inner / (guess @ inner)[2, 2]).astype(np.float32)
    images = (cv2.GaussianBlur(image.astype(np.float32), (0, 0), 1) for image in (picture, source))
    found = cv2.findTransformECC(
        next(images)[6:-6, 6:-6].copy(), next(images), start, cv2.MOTION_HOMOGRAPHY, criteria, None, 1
    )
    return found[1] @ np.linalg.inv(inner)


def distance(stabilized, plain, matrix):
    """How far, in pixels at worst, one render is from another warped by `matrix`."""
    points = corners(np.array(stabilized.shape[::-1]))
    return np.abs(geometry.apply(registered(stabilized, plain, matrix), points) - geometry.apply(matrix, points)).max()
