import inspect
import os
import re
import subprocess
import sys
import typing

import numpy as np
import pytest

import l1stab
from support import ROOT, jitter, read
from systems import program


def test_the_wheel_runs_the_demo_away_from_the_checkout_and_without_ffmpeg(tmp_path):
    uv = [sys.executable, "-m", "uv", "--quiet"]
    subprocess.run([*uv, "build", "--python", sys.executable, "--out-dir", tmp_path, ROOT], check=True)
    subprocess.run([*uv, "venv", "--python", sys.executable, tmp_path / "env"], check=True)
    subprocess.run([*uv, "pip", "install", "--python", tmp_path / "env", *tmp_path.glob("*.whl")], check=True)
    subprocess.run(
        [program(tmp_path / "env", "l1stab"), "demo", "out"], check=True, cwd=tmp_path, env=os.environ | {"PATH": ""}
    )
    frames = read(tmp_path / "out/before-after.mp4")[:12]
    before, after = zip(*(np.hsplit(frame[60:], 2) for frame in frames), strict=True)
    assert jitter(after) < 0.3 * jitter(before)


def classes_in(annotation):
    """Every class that an annotation mentions, also within a union or a container."""
    own = [annotation] if inspect.isclass(annotation) else []
    return own + [found for part in typing.get_args(annotation) for found in classes_in(part)]


@pytest.mark.parametrize("name", l1stab.__all__)
def test_every_public_name_exists_and_is_documented(name):
    public = getattr(l1stab, name)
    assert f"`{name}`" in (ROOT / "docs/api.md").read_text("utf-8")
    assert public.__doc__
    assert not public.__doc__.startswith(f"{name}("), "This is only the signature that a dataclass generates."
    if not inspect.isfunction(public):
        return
    entries = re.findall(r"^(\w+) :", inspect.getdoc(public), re.MULTILINE)
    assert [parameter for parameter in inspect.signature(public).parameters if parameter not in entries] == []
    for returned in classes_in(typing.get_type_hints(public)["return"]):
        if returned.__module__.startswith("l1stab."):
            assert returned.__name__ in l1stab.__all__
            assert getattr(l1stab, returned.__name__) is returned
