import gc
import inspect
import os
import signal
from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from l1stab import geometry
from l1stab.cli import main
from l1stab.demo import Take, town
from remembering import remember
from support import write

STOP_SIGNALS = [number for number in signal.Signals if number.name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")]
# The tests in these places are about what comes before and after the analysis.
REMEMBERING = ("blender", "cli", "export", "media", "preview", "vs_filter", "jobs/test_cache", "jobs/test_combinations")


def pytest_collection_finish():
    gc.freeze()  # Otherwise the collector searches every imported module again and again, for a twentieth of the time.


@pytest.fixture(scope="session", autouse=True)
def cache_of_the_session(tmp_path_factory):
    """No test uses the user's cache or kept work. These folders serve the fixtures that outlast one test."""
    os.environ["L1STAB_CACHE"] = str(tmp_path_factory.mktemp("cache"))
    os.environ["L1STAB_DATA"] = str(tmp_path_factory.mktemp("data"))


@pytest.fixture(autouse=True)
def cache_folder(tmp_path_factory, monkeypatch):
    """Each test starts with an empty cache, and with no work kept from a preview."""
    monkeypatch.setenv("L1STAB_DATA", f"{tmp_path_factory.mktemp('data')}/l1stab")
    monkeypatch.setenv("L1STAB_CACHE", str(folder := tmp_path_factory.mktemp("cache")))
    return folder


@pytest.fixture(autouse=True)
def remembered_analyses(request, monkeypatch):
    """A test that patches anything might change the analysis, so it neither takes nor leaves a result."""
    place = request.node.nodeid.removeprefix("tests/")
    if place.startswith(REMEMBERING) and "monkeypatch" not in inspect.signature(request.function).parameters:
        remember(monkeypatch)


@pytest.fixture(scope="session")
def take():
    return Take(size=(320, 180), frames=30)


@pytest.fixture(scope="session")
def shaky(take, tmp_path_factory):
    return write(tmp_path_factory.mktemp("clips") / "shaky.mp4", take.pictures())


@pytest.fixture
def cli(capfd):
    """The command line in this process, which saves the imports. An exception that escapes it fails the test."""

    def call(*arguments):
        handlers = {number: signal.getsignal(number) for number in STOP_SIGNALS}
        capfd.readouterr()
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)
        out, err = capfd.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return call


@pytest.fixture(scope="session")
def kite(tmp_path_factory):
    """A shaky clip with a magenta-framed square that drifts into a corner. Gives the path and its true boxes."""
    take = Take(size=(480, 270), frames=60, shake=0.35)
    face = cv2.copyMakeBorder(
        cv2.resize(town(320, 180, 7)[100:130, 100:130], (32, 32)), *[4] * 4, 0, value=(255, 0, 255)
    )
    drift = np.sin(np.linspace(0, np.pi / 2, 60))[:, None] * [160, 82] + [260 + 240, 130 + 135]
    places = geometry.apply(geometry.inverse(take.views), drift[:, None])[:, 0].round().astype(int)
    pictures = list(take.pictures())
    for picture, (x, y) in zip(pictures, places, strict=True):
        picture[y : y + 40, x : x + 40] = face
    path = write(tmp_path_factory.mktemp("clips") / "kite.mp4", pictures)
    return SimpleNamespace(path=path, boxes=np.hstack([places, np.full((60, 2), 40)]), pictures=pictures)
