import pytest

from browser import driven


@pytest.fixture(scope="module")
def chromium():
    with driven() as browser:
        yield browser
