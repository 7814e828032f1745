import subprocess
import sys

from support import ROOT, jitter, read


def example(name, *arguments):
    command = [sys.executable, ROOT / "examples" / name, *arguments]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def test_three_steps(shaky, tmp_path):
    assert example("three_steps.py", shaky, tmp_path / "out.mp4").count("shake") == 3
    assert jitter(read(tmp_path / "out.mp4")) < 0.5 * jitter(read(shaky))


def test_the_ablation_shows_what_the_paper_says():
    lines = example("ablation.py").splitlines()[1:]
    rows = {line[:22].strip(): [float(cell.rstrip("%")) for cell in line[22:].split()] for line in lines}
    speed, _, jerk, still, _ = range(5)
    default = rows["default: windowed, 20%"]
    assert default[jerk] < 0.1 * min(rows["e1 only"][jerk], rows["affine"][jerk])
    assert default[still] > 5 > max(rows["Gaussian, 15 frames"][still], rows["e3 only"][still])
    assert rows["crop 10%"][speed] > default[speed] > rows["crop 30%"][speed]
    assert abs(rows["global"][speed] / default[speed] - 1) < 0.02
