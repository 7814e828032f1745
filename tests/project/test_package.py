import inspect
import os
import re
import subprocess
import sys
import typing
import zipfile
from dataclasses import replace

import numpy as np
import pytest

import l1stab
from l1stab.jobs import demo
from support import ROOT, jitter, read
from systems import program


def test_the_wheel_stabilizes_away_from_the_checkout_and_without_ffmpeg(shaky, tmp_path):
    uv = [sys.executable, "-m", "uv", "--quiet"]
    subprocess.run([*uv, "build", "--python", sys.executable, "--out-dir", tmp_path, ROOT], check=True)
    subprocess.run([*uv, "venv", "--python", sys.executable, tmp_path / "env"], check=True)
    subprocess.run([*uv, "pip", "install", "--python", tmp_path / "env", *tmp_path.glob("*.whl")], check=True)
    command = [program(tmp_path / "env", "l1stab"), "stabilize", shaky, "-o", "out.mp4"]
    subprocess.run(command, check=True, cwd=tmp_path, env=os.environ | {"PATH": ""})
    assert jitter(read(tmp_path / "out.mp4")) < 0.3 * jitter(read(shaky))
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        page = {f"l1stab/preview/page/{file.name}" for file in (ROOT / "core/l1stab/preview/page").iterdir()}
        assert page <= set(wheel.namelist())


def test_the_demo_shows_a_steadier_clip_beside_the_shaky_one(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(demo, "TAKE", replace(demo.TAKE, size=(480, 270), frames=40, pan=0))
    assert cli("demo", tmp_path / "out").status == 0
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
    entries = ", ".join(re.findall(r"^([\w, ]+) :", inspect.getdoc(public), re.MULTILINE)).split(", ")
    assert [parameter for parameter in inspect.signature(public).parameters if parameter not in entries] == []
    for returned in classes_in(typing.get_type_hints(public)["return"]):
        if returned.__module__.startswith("l1stab."):
            assert returned.__name__ in l1stab.__all__
            assert getattr(l1stab, returned.__name__) is returned
