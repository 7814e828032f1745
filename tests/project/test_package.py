import os
import subprocess
import sys

import numpy as np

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


def test_every_public_name_exists_and_is_documented():
    manual = (ROOT / "docs/api.md").read_text("utf-8")
    for name in l1stab.__all__:
        assert getattr(l1stab, name).__doc__
        assert name in manual
