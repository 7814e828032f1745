"""What the README's commands would install on each system that it lists."""

import os
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor

from support import ROOT

# These are the oldest and the newest Python of each system, and the last with numba on an Intel Mac.
PYTHONS = {
    "x86_64-manylinux_2_28": ["3.11", "3.15"],
    "aarch64-manylinux_2_28": ["3.11", "3.15"],
    "x86_64-pc-windows-msvc": ["3.11", "3.15"],
    "aarch64-pc-windows-msvc": ["3.12", "3.14"],
    "aarch64-apple-darwin": ["3.11", "3.15"],
    "x86_64-apple-darwin": ["3.11", "3.13", "3.15"],
}


def picked(system, python):
    """For each package that uv picks, whether that release has a wheel."""
    # It is not told to take only wheels, since `uv tool install` prefers a newer source release to an older wheel.
    command = [sys.executable, "-m", "uv", "pip", "compile", "--quiet", "--format", "pylock.toml", "pyproject.toml"]
    command += ["--python", sys.executable, "--python-platform", system, "--python-version", python]
    environment = os.environ | {"MACOSX_DEPLOYMENT_TARGET": "14.0"}
    listing = subprocess.run(command, cwd=ROOT, env=environment, check=True, stdout=subprocess.PIPE, text=True).stdout
    return {package["name"]: bool(package.get("wheels")) for package in tomllib.loads(listing)["packages"]}


def test_uv_picks_only_releases_that_have_a_wheel():
    targets = [(system, python) for system in PYTHONS for python in PYTHONS[system]]
    with ThreadPoolExecutor(4) as pool:  # They mostly wait for the package index.
        picks = dict(zip(targets, pool.map(lambda target: picked(*target), targets), strict=True))
    assert [(target, name) for target in targets for name, has_wheel in picks[target].items() if not has_wheel] == []
    assert [target for target in targets if "numba" not in picks[target]] == [("x86_64-apple-darwin", "3.15")]
