"""The warning that a new render has none of the footage's proxies."""

import shutil

import bpy
import pytest

from blender_addon.timeline import proxies, strips
from blender_support import add, add_images, build_proxy, edit, editor, save, warnings_of

pytestmark = pytest.mark.usefixtures("scene")


def test_only_proxies_that_were_built_are_warned_of(shaky, tmp_path):
    save(tmp_path)
    strip = add(tmp_path / shutil.copy(shaky, tmp_path))
    strip.use_proxy = True
    assert not warnings_of(bpy.ops.l1stab.stabilize, output="RENDERED")
    bpy.ops.l1stab.remove()
    build_proxy(strip)
    assert "its proxies are of the footage" in " ".join(warnings_of(bpy.ops.l1stab.stabilize))


@pytest.mark.parametrize("is_movie", [True, False])
def test_proxies_are_found_wherever_blender_puts_them(shaky, tmp_path, is_movie):
    strip = add(tmp_path / shutil.copy(shaky, tmp_path)) if is_movie else add_images(shaky, tmp_path)
    strip.use_proxy = True
    places = [
        (strip.proxy, {}),
        (strip.proxy, {"use_proxy_custom_directory": True, "directory": str(tmp_path / "own")}),
        (editor(), {"proxy_storage": "PROJECT", "proxy_dir": str(tmp_path / "all")}),
    ]
    for owner, values in places:
        edit(owner, **values)
        assert not proxies.exist(strip, strips.footage_path(strip))
        build_proxy(strip)
        assert proxies.exist(strip, strips.footage_path(strip))
