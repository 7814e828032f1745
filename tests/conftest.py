import signal
from types import SimpleNamespace

import pytest

from l1stab.cli import main
from l1stab.synthetic import Take
from support import write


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
        handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)}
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
