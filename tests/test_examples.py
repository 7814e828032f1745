import subprocess
import sys

from support import ROOT, jitter, read


def example(name, *arguments):
    command = [sys.executable, ROOT / "examples" / name, *arguments]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def test_three_steps(shaky, tmp_path):
    assert example("three_steps.py", shaky, tmp_path / "out.mp4").count("shake") == 3
    assert jitter(read(tmp_path / "out.mp4")) < 0.5 * jitter(read(shaky))
