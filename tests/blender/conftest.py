import os

import pytest


@pytest.fixture(scope="session")
def addon(tmp_path_factory):
    import blender_addon

    os.environ["BLENDER_USER_RESOURCES"] = str(tmp_path_factory.mktemp("blender"))
    blender_addon.register()
    yield blender_addon
    blender_addon.unregister()


@pytest.fixture(autouse=True)
def _workers_start_no_blas_threads(monkeypatch):
    """A worker holds BLAS to one thread anyway, but only after the others have spun through its imports."""
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture
def scene(addon):
    from blender_support import new_scene

    return new_scene()
