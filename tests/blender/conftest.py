import atexit
import os
import sys

import pytest


def pytest_sessionfinish(exitstatus):
    """End the process without Python's clean-up, in which Blender 4.5 as a module can hang or crash."""

    def exit_at_once():
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(exitstatus)

    if "bpy" in sys.modules and sys.modules["bpy"].app.version < (5, 0):
        atexit.register(exit_at_once)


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


@pytest.fixture
def worker_process():
    """A test that asks for this fixture runs the worker as a separate process, as the add-on does for a user."""


@pytest.fixture(autouse=True)
def worker_in_this_process(request, monkeypatch):
    """Run the worker's code in the test's process, through the same files.

    A new process spends longer on importing SciPy, OpenCV and PyAV than on stabilizing a test's clip.
    """
    from blender_addon.jobs.job import BackgroundJob
    from blender_addon.worker.__main__ import do_tasks

    def run_worker(job, folder):
        do_tasks(folder)
        yield False

    if "worker_process" not in request.fixturenames:
        monkeypatch.setattr(BackgroundJob, "_run_worker", run_worker)
