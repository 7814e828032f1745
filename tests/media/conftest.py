import pytest


@pytest.fixture
def through(cli, tmp_path):
    """Stabilize a source, insisting on success. Gives the output and what was warned of."""

    def call(source, name, *options):
        result = cli("stabilize", source, "-o", tmp_path / name, "--quiet", *options)
        assert result.status == 0, result.err
        return tmp_path / name, result.err

    return call
