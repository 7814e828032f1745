"""Helpers for tests in real Blender: making scenes, rendering them, and comparing a render with a plan."""

import contextlib
import io
import os
import re
import sys
import tempfile

import bpy
import cv2
import numpy as np

import l1stab
from blender_addon.compositor import wiring
from blender_addon.stored import properties
from blender_addon.timeline import strips
from blender_addon.ui.status import lines_about
from l1stab import geometry
from l1stab.geometry import mesh
from support import corners, ffmpeg

OUTPUTS = ["PERSPECTIVE", "TRANSFORM"][not properties.HAS_PERSPECTIVE :]  # These outputs are keys.
ALL_OUTPUTS = [*OUTPUTS, "RENDERED"]


def new_scene(size=(320, 180), fps=30):
    bpy.ops.wm.read_homefile(use_empty=True)
    scene = bpy.context.scene
    scene.render.resolution_x, scene.render.resolution_y = size
    scene.render.fps, scene.render.dither_intensity, scene.render.compositor_device = fps, 0, "CPU"
    scene.view_settings.view_transform = "Standard"
    scene.sequence_editor_create()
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


def add_as_a_user(path, start=1, channel=1):
    """Add a movie with Blender's operator, so that it has its sound and keeps its speed in a scene of another rate."""
    names = bpy.ops.sequencer.movie_strip_add.get_rna_type().properties.keys()
    options = {name: False for name in names if name.startswith("move_strips")}  # These would wait for the mouse.
    with in_sequencer():
        bpy.ops.sequencer.movie_strip_add(
            filepath=str(path), frame_start=start, channel=channel, use_framerate=False, **options
        )
    return next(strip for strip in editor().strips if strip.select and strip.type == "MOVIE")


def add_images(source, folder):
    ffmpeg("-i", source, folder / "%02d.png")
    strip = editor().strips.new_image("images", str(folder / "01.png"), 1, 1)
    for number in range(2, 31):
        strip.elements.append(f"{number:02}.png")
    return strip


def add_effect(kind, channel, start=1, length=10, **inputs):
    extent = {"length": length} if bpy.app.version >= (5, 0) else {"frame_end": start + length}
    return editor().strips.new_effect(kind.lower(), kind, channel, start, **extent, **inputs)


def tree():
    return wiring.tree_of(bpy.context.scene)


def add_node(kind, path):
    """Make a compositor that shows only this footage, and return the footage's node."""
    scene = bpy.context.scene
    if bpy.app.version >= (5, 0):
        scene.compositing_node_group = bpy.data.node_groups.new("Compositor", "CompositorNodeTree")
        tree().interface.new_socket("Image", in_out="OUTPUT", socket_type="NodeSocketColor")
    else:
        scene.use_nodes = True
        tree().nodes.clear()
    output = tree().nodes.new("NodeGroupOutput" if bpy.app.version >= (5, 0) else "CompositorNodeComposite")
    node = tree().nodes.active = tree().nodes.new(f"CompositorNode{kind}")
    if kind == "MovieClip":
        node.clip = bpy.data.movieclips.load(str(path))
    else:
        node.image, node.frame_duration = bpy.data.images.load(str(path)), 30
        node.image.source = "MOVIE" if path.suffix == ".mp4" else "SEQUENCE"
    tree().links.new(node.outputs[0], output.inputs[0])
    return node


def select(*chosen):
    for strip in editor().strips_all:
        strip.select = strip in chosen
    editor().active_strip = chosen[0]


def set_speed(strip, percent):
    """Change the strip's speed as Strip > Retiming > Set Speed does."""
    select(strip)
    bpy.context.scene.frame_set(strips.frames(strip).start)
    with in_sequencer():
        bpy.ops.sequencer.retiming_segment_speed_set(speed=percent)


def build_proxy(strip):
    strip.use_proxy = True
    select(strip)
    edit(strip.proxy, build_25=True, build_50=False, build_75=False, build_100=False)
    with in_sequencer():
        bpy.ops.sequencer.rebuild_proxy()


def save(folder):
    bpy.ops.wm.save_as_mainfile(filepath=str(folder / "edit.blend"))


def panel_text(strip):
    """The panel's text about a strip."""
    return " ".join(text for text, _ in lines_about(strip))


def curves():
    data = bpy.context.scene.animation_data
    return list(data.action.layers[0].strips[0].channelbag(data.action_slot).fcurves) if data and data.action else []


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


def play(frames):
    """Render in order and in one go, as Render Animation does."""
    scene = bpy.context.scene
    scene.frame_start, scene.frame_end = frames[0], frames[-1]
    with tempfile.TemporaryDirectory() as folder:
        scene.render.filepath = f"{folder}/"
        bpy.ops.render.render(animation=True)
        return [cv2.imread(f"{folder}/{frame:04}.png", cv2.IMREAD_GRAYSCALE) for frame in frames]


def plan_for(motion, output, direction=None, **settings):
    model = "homography" if output == "PERSPECTIVE" else "similarity"
    settings = {"model": model, "dewobble": properties.HAS_PERSPECTIVE} | settings
    return l1stab.solve(motion, l1stab.Settings(**settings), direction)


def source_frame_of(picture, sources):
    """The source frame that an unstabilized render shows."""
    return int(np.argmax([np.corrcoef(picture.ravel(), source.ravel())[0, 1] for source in sources]))


def registered(picture, source, guess):
    """The homography from a picture to its source, found from the pixels."""
    criteria = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 60, 1e-7)
    inner = geometry.scale_and_shift((1, 1), (6, 6))  # The edges are left out, since the blur differs there.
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


def local_distance(first, second):
    """How far apart two pictures are, in pixels, in the worst of the 40 px squares that tile them up to their edges."""
    first, second = (cv2.GaussianBlur(picture.astype(np.float32), (0, 0), 1) for picture in (first, second))
    down, across = np.gradient((first + second) / 2)
    shifts = []
    for y in np.linspace(0, first.shape[0] - 40, 5).astype(int):
        for x in np.linspace(0, first.shape[1] - 40, 8).astype(int):
            square = np.s_[y : y + 40, x : x + 40]
            slopes = np.column_stack([across[square].ravel(), down[square].ravel()])
            # The added 100 keeps a square with no detail from giving a shift that is only noise.
            shifts.append(
                np.linalg.solve(slopes.T @ slopes + 100 * np.eye(2), slopes.T @ (first - second)[square].ravel())
            )
    return np.linalg.norm(shifts, axis=1).max()


def as_planned(plain, matrix, wobble=None):
    """A plain render, warped by one frame of a plan."""
    size = plain.shape[::-1]
    places = geometry.apply(matrix, np.indices(plain.shape)[::-1].reshape(2, -1).T.astype(float))
    if wobble is not None:
        places += mesh.at(wobble.astype(float), places, size)
    places = places.reshape(*plain.shape, 2).astype(np.float32)
    return cv2.remap(plain, places, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


@contextlib.contextmanager
def reopened_without(addon, folder):
    save(folder)
    addon.unregister()
    try:
        bpy.ops.wm.open_mainfile(filepath=str(folder / "edit.blend"))
        yield
    finally:
        addon.register()


def warnings_of(operator, **settings):
    """Run an operator, and return its warnings. Blender may print them without using Python's streams."""
    with tempfile.TemporaryFile() as log:
        sys.stdout.flush()
        terminal = os.dup(1)
        os.dup2(log.fileno(), 1)
        try:
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                assert operator(**settings) == {"FINISHED"}
        finally:
            os.dup2(terminal, 1)
            os.close(terminal)
        log.seek(0)
        return re.findall(r"Warning: (.*)", log.read().decode() + printed.getvalue())
