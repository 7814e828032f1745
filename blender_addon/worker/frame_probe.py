"""A script for a second Blender, which finds out on a copy of the scene what the Python interface does not tell.

No property gives a retiming key's place in the footage, or tells whether a movie adapts to the scene's rate. To find
out, the strip has to be changed, which must never happen in the user's project. Here each frame of the footage is
replaced by a picture that encodes its number, and the scene is rendered. So the answer is right for every kind of
retiming and in every version of Blender.

The script imports nothing from the add-on, and is run as `blender -b -P frame_probe.py -- FOLDER`. It reads scene.blend
and questions.json in that folder, and writes answers.json. `FrameProbe` in the add-on writes the questions and reads
the answers.
"""

import json
import os
import shutil
import struct
import sys
from fractions import Fraction
from pathlib import Path
from typing import NotRequired, TypedDict

import bpy

# A picture's number has this many bits, one to a pixel. A black and a white pixel follow, to give the threshold.
BITS = 30
WIDTH_PX = BITS + 2
HEIGHT_PX = 4  # Blender renders no smaller height.
BLACK, GREY, WHITE = 16, 128, 235
LEAST_CONTRAST_LEVELS = 32  # If the black and the white pixel differ by less than this, the strip is not on screen.
# This header describes an uncompressed grey image.
TARGA_HEADER = struct.pack("<3B5x4H2B", 0, 0, 3, 0, 0, WIDTH_PX, HEIGHT_PX, 8, 0)
TIMING_PROPERTIES = ("speed_factor", "speed_frame_number", "speed_length", "strobe", "use_reverse_frames")


class Question(TypedDict):
    route: list[str]  # The names of a strip, and of the meta strips and effects that it is seen through.
    length: int  # The number of positions in the footage.
    fps: float  # The footage's rate, or 0 if it cannot be read.
    frames: list[int] | None  # The start and the stop of the timeline frames to render, if any.
    widened: str | None  # The strip whose ends must be moved outwards to show those frames, if any.


class Answer(TypedDict):
    positions: list[int] | None  # The position on each frame that was asked for, or -1 where the strip is not seen.
    adapts_rate: NotRequired[bool]  # This is added last, because finding it out changes the scene.


def length_of(strip: bpy.types.Strip) -> int:
    return int(strip.content_duration if hasattr(strip, "content_duration") else strip.frame_duration)


def numbered_picture(number: int) -> bytes:
    row = [WHITE if number >> bit & 1 else BLACK for bit in range(BITS)]
    return bytes([*row, BLACK, WHITE]) * HEIGHT_PX


def number_in(image: bytes) -> int:
    """The number that a rendered Targa file shows, or -1 if it shows no numbered picture."""
    *row, black, white = image[len(TARGA_HEADER) :][:WIDTH_PX]
    if white - black < LEAST_CONTRAST_LEVELS:
        return -1
    return sum((2 * level > black + white) << bit for bit, level in enumerate(row))


def show_numbered_movie(strip: bpy.types.Strip, length: int, fps: float, folder: Path) -> None:
    rate = Fraction(fps).limit_denominator(1001)
    path = folder / f"{length}-{rate.numerator}-{rate.denominator}.y4m"
    if not path.exists():
        no_colour = bytes([GREY]) * (2 * WIDTH_PX * HEIGHT_PX)
        with open(path, "wb") as file:
            file.write(f"YUV4MPEG2 W{WIDTH_PX} H{HEIGHT_PX} F{rate.numerator}:{rate.denominator} Ip C444\n".encode())
            file.writelines(b"FRAME\n" + numbered_picture(number) + no_colour for number in range(length))
    (strip.clip if strip.type == "MOVIECLIP" else strip).filepath = str(path)


def show_numbered_images(strip: bpy.types.Strip, folder: Path) -> None:
    strip.directory = str(folder)
    for number, element in enumerate(strip.elements):
        element.filename = f"{number}.tga"
        (folder / element.filename).write_bytes(TARGA_HEADER + numbered_picture(number))


def keep_only_timing(scene: bpy.types.Scene) -> None:
    """Remove all animation that does not affect the timing, and set the scene to render its sequencer unaltered."""
    if data := scene.animation_data:
        layers = data.action.layers if data.action else []
        bags = [bag for layer in layers for strip in layer.strips for bag in strip.channelbags]
        for curves in [data.drivers, *(bag.fcurves for bag in bags)]:
            for curve in [curve for curve in curves if not curve.data_path.endswith(TIMING_PROPERTIES)]:
                curves.remove(curve)
        data.use_nla = False
    render, editor = scene.render, scene.sequence_editor
    render.resolution_x, render.resolution_y, render.resolution_percentage = WIDTH_PX, HEIGHT_PX, 100
    render.use_sequencer = render.use_file_extension = render.use_overwrite = True
    render.use_border = render.use_compositing = render.use_multiview = render.use_stamp = False
    render.pixel_aspect_x = render.pixel_aspect_y = scene.frame_step = 1
    if hasattr(render.image_settings, "media_type"):
        render.image_settings.media_type = "IMAGE"
    render.image_settings.file_format, render.image_settings.color_mode = "TARGA_RAW", "BW"
    render.image_settings.color_management = "FOLLOW_SCENE"
    scene.view_settings.exposure, scene.view_settings.gamma, scene.view_settings.use_curve_mapping = 0, 1, False
    editor.use_cache_raw = editor.use_prefetch = False
    editor.display_stack(None)
    for level in [editor, *(strip for strip in editor.strips_all if strip.type == "META")]:
        for channel in level.channels:
            channel.mute = False


def show_plainly(strip: bpy.types.Strip) -> None:
    """Turn off everything that would move or recolour the strip's picture."""
    strip.mute = strip.use_flip_x = strip.use_flip_y = strip.use_deinterlace = False
    strip.blend_type, strip.blend_alpha, strip.color_multiply = "ALPHA_OVER", 1, 1
    strip.modifiers.clear()
    place, crop = strip.transform, strip.crop
    place.offset_x = place.offset_y = place.rotation = 0
    place.scale_x = place.scale_y = 1
    crop.min_x = crop.max_x = crop.min_y = crop.max_y = 0
    if strip.type == "SPEED":
        strip.use_frame_interpolate = False


def move_ends(strip: bpy.types.Strip, left: int, right: int) -> None:
    if hasattr(strip, "left_handle"):
        strip.left_handle, strip.right_handle = left, right
    else:
        strip.frame_final_start, strip.frame_final_end = left, right


def positions_shown(scene: bpy.types.Scene, route: list[str], frames: range, folder: Path) -> list[int]:
    """The position that each timeline frame shows of a numbered strip, through the members of its route."""
    for strip in scene.sequence_editor.strips_all:
        if strip.name in route:
            show_plainly(strip)
        else:
            strip.mute = True
    rendered = range(max(frames.start, 0), frames.stop)  # Blender renders no frame before 0.
    if not rendered:
        return [-1] * len(frames)
    scene.frame_end = rendered[-1]
    scene.frame_start = rendered[0]
    scene.render.filepath = str(folder / "rendered" / "#######")
    bpy.ops.render.render(animation=True, scene=scene.name)
    numbers = [number_in((folder / "rendered" / f"{frame:07}.tga").read_bytes()) for frame in rendered]
    shutil.rmtree(folder / "rendered")
    return [-1] * (len(frames) - len(rendered)) + numbers


def answer(scene: bpy.types.Scene, question: Question, folder: Path) -> Answer:
    strip = scene.sequence_editor.strips_all[question["route"][0]]
    positions = None
    if question["frames"]:
        if strip.type == "IMAGE":
            show_numbered_images(strip, folder)
        elif question["fps"]:  # An unreadable movie has no rate. The analysis will report what is wrong with it.
            show_numbered_movie(strip, question["length"], question["fps"], folder)
        if question["widened"]:
            move_ends(scene.sequence_editor.strips_all[question["widened"]], *question["frames"])
        positions = positions_shown(scene, question["route"], range(*question["frames"]), folder)
    return {"positions": positions}


def main(folder: Path) -> None:
    request = json.loads((folder / "questions.json").read_text())
    with bpy.data.libraries.load(str(folder / "scene.blend")) as (_, loaded):
        loaded.scenes = [request["scene"]]
    scene, questions = loaded.scenes[0], request["questions"]
    answers: list[Answer] = []
    # Without a sequencer scene, touching a modifier crashes Blender.
    if hasattr(bpy.context.workspace, "sequencer_scene"):
        bpy.context.workspace.sequencer_scene = scene
    keep_only_timing(scene)
    for question in questions:
        print(request["progress"], len(answers) / len(questions), "Reading the timing", flush=True)
        answers.append(answer(scene, question, folder))

    # A movie that keeps its own speed gets longer in a faster scene.
    strips = [scene.sequence_editor.strips_all[question["route"][0]] for question in questions]
    lengths = [length_of(strip) for strip in strips]
    scene.render.fps_base /= 4
    for found, strip, length in zip(answers, strips, lengths, strict=True):
        found["adapts_rate"] = strip.type == "MOVIE" and length_of(strip) != length
    (folder / "answers.json").write_text(json.dumps(answers))


if __name__ == "__main__":
    main(Path(sys.argv[-1]))
    os._exit(0)  # Blender 4.5 as a Python module can hang while it shuts down.
