import pytest


@pytest.fixture
def through(cli, tmp_path):
    """A function that stabilizes a source and asserts success. It returns the output's path and the warnings."""

    def call(source, name, *options):
        result = cli("stabilize", source, "-o", tmp_path / name, "--quiet", *options)
        assert result.status == 0, result.err
        return tmp_path / name, result.err

    return call
