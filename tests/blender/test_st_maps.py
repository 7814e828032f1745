"""Exported ST maps, applied by Blender's Map UV node."""

from dataclasses import replace

import bpy
import numpy as np
import OpenEXR
import pytest
from scipy.ndimage import binary_erosion

import l1stab
from blender_support import add_node, tree
from l1stab import geometry
from l1stab.demo import Take
from l1stab.geometry import mesh
from support import write

SIZE, FRAMES = (320, 180), 10
INNER = np.s_[2:-2, 2:-2]


@pytest.fixture(scope="module")
def rolling(tmp_path_factory):
    pictures = Take(size=SIZE, frames=FRAMES, shake=2.5, readout=0.9).pictures()
    path = write(tmp_path_factory.mktemp("clips") / "rolling.mp4", pictures)
    return path, l1stab.analyze(path)


def pixels(size):
    return np.indices(size[::-1])[::-1].transpose(1, 2, 0).astype(float)


def in_source(plan, index, places):
    plain = geometry.apply(plan.output_to_source[index], places.reshape(-1, 2))
    return (plain + mesh.at(plan.wobble[index].astype(float), plain, plan.size)).reshape(places.shape)


def mapped_by_blender(scene, map_path, sampled_size, folder):
    """Where Blender takes each pixel from. It is given a picture whose colours are its own coordinates."""
    x, y = pixels(sampled_size).astype(np.float32).transpose(2, 0, 1).copy()
    OpenEXR.File({"type": OpenEXR.scanlineimage}, {"R": x, "G": y, "B": 0 * x}).write(str(folder / "ramp.exr"))
    ramp, uv = add_node("Image", folder / "ramp.exr"), tree().nodes.new("CompositorNodeImage")
    ramp.image.source, uv.image = "FILE", bpy.data.images.load(str(map_path))
    uv.image.colorspace_settings.is_data = True
    node, output = tree().nodes.new("CompositorNodeMapUV"), ramp.outputs[0].links[0].to_socket
    if "Interpolation" in node.inputs:
        node.inputs["Interpolation"].default_value = "Bilinear"
    for start, end in (ramp.outputs[0], node.inputs[0]), (uv.outputs[0], node.inputs[1]), (node.outputs[0], output):
        tree().links.new(start, end)
    scene.render.resolution_x, scene.render.resolution_y = uv.image.size
    scene.render.use_sequencer, scene.render.filepath = False, str(folder / "mapped.exr")
    scene.render.image_settings.file_format, scene.render.image_settings.color_depth = "OPEN_EXR", "32"
    bpy.ops.render.render(write_still=True)
    channels = OpenEXR.File(scene.render.filepath, separate_channels=True).channels()
    return np.dstack([channels["R"].pixels, channels["G"].pixels])


@pytest.mark.skipif(bpy.app.version < (5, 0), reason="Its Map UV node has no bilinear filter.")
@pytest.mark.parametrize("settings", [{}, {"size": "120x200"}])
def test_the_maps_are_the_plan_with_its_wobble_and_the_way_back(scene, rolling, tmp_path, settings):
    (path, motion), settings = rolling, l1stab.Settings(**settings)
    plan = l1stab.export(path, tmp_path / "maps/%04d.exr", settings, motion=motion)
    l1stab.export(path, tmp_path / "back%d.exr", settings, motion=motion, invert=True, first_frame=1001)
    assert sorted(file.name for file in (tmp_path / "maps").iterdir()) == [f"{n:04}.exr" for n in range(1, FRAMES + 1)]
    index = int(np.abs(plan.wobble).max(axis=(1, 2, 3)).argmax())
    assert np.abs(plan.wobble[index]).max() > 0.3

    found = mapped_by_blender(scene, tmp_path / f"maps/{index + 1:04}.exr", SIZE, tmp_path)
    assert np.abs(found - in_source(plan, index, pixels(plan.output_size)))[INNER].max() < 0.05

    back = mapped_by_blender(scene, tmp_path / f"back{1001 + index}.exr", plan.output_size, tmp_path)
    is_shown = ((back > 1) & (back < np.subtract(plan.output_size, 2))).all(axis=2)
    is_shown = binary_erosion(is_shown, iterations=2)  # At its edge, Blender blends the picture with nothing.
    assert is_shown.mean() > 0.2
    assert np.abs(in_source(plan, index, back) - pixels(SIZE))[is_shown].max() < 0.05


@pytest.mark.newest_blender_only
def test_bars_stay_and_nothing_is_replaced_unasked(cli, rolling, tmp_path):
    path, motion = rolling
    replace(motion, areas=[[0, 20, 320, 140]]).save(boxed := tmp_path / "boxed.motion")
    arguments = "export", path, "--motion", boxed, "--no-upscale", "-o"
    assert "GB an hour" in cli(*arguments, tmp_path / "%d.exr").err
    channels = OpenEXR.File(str(tmp_path / "3.exr"), separate_channels=True).channels()
    rows = (1 - channels["G"].pixels[:, 0]) * 180 - 0.5
    np.testing.assert_allclose(rows[[0, 19, -20, -1]], [0, 19, 160, 179], atol=0.01)
    assert 20 <= rows[20] < rows[-21] <= 159
    assert "exists" in cli(*arguments, tmp_path / "%d.exr").err
    assert "pattern" in cli(*arguments, tmp_path / "one.exr").err
    assert "does not exist" in cli(*arguments, tmp_path / "a/b/%d.exr").err
