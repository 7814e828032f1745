import os
import subprocess
import sys
from pathlib import Path

import pytest
import vapoursynth as vs


@pytest.fixture(scope="session")
def clip(shaky):
    return vs.core.bs.VideoSource(str(shaky), cachemode=0).std.SetFrameProps(_Matrix=6)


@pytest.fixture(scope="session")
def vspipe_environment(tmp_path_factory):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"XDG_CONFIG_HOME": str(tmp_path_factory.mktemp("config")), "PATH": path}
    subprocess.run([sys.executable, "-m", "vapoursynth", "config"], check=True, env=environment, capture_output=True)
    return environment
