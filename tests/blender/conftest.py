import os

import pytest


@pytest.fixture(scope="session")
def addon(tmp_path_factory):
    import blender_addon

    os.environ["BLENDER_USER_RESOURCES"] = str(tmp_path_factory.mktemp("blender"))
    blender_addon.register()
    yield blender_addon
    blender_addon.unregister()


@pytest.fixture
def scene(addon):
    from blender_support import new_scene

    return new_scene()
