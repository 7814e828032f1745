import cv2
import numpy as np
import pytest

import l1stab
from l1stab import geometry
from l1stab.analysis.subjects import joining
from l1stab.demo import Take
from support import analyze, write


def test_a_box_is_tracked_both_ways(kite, monkeypatch):
    monkeypatch.setattr(joining, "CHUNK_FRAMES", 11)
    points = l1stab.track(kite.path, l1stab.analyze(kite.path), tuple(kite.boxes[35]), 35).points
    assert np.abs(points.mean(axis=1) - (kite.boxes[:, :2] + 19.5)).max() < 1.5


def test_a_subject_that_vanishes_is_let_go(kite, tmp_path):
    gone = write(
        tmp_path / "gone.mp4", kite.pictures[:30] + list(Take(size=(480, 270), frames=60, shake=0.35).pictures())[30:]
    )
    with pytest.warns(l1stab.L1StabWarning, match="lost in frames 30-59"):
        points = l1stab.track(gone, l1stab.analyze(gone), tuple(kite.boxes[5]), 5).points
    assert np.isnan(points[30:]).all()


def test_blur_is_found_where_the_camera_is_fast():
    take = Take(frames=30, shake=2.5, exposure=1.0)
    points = geometry.grid(np.array([320, 180]), 4) + np.array([320, 180])
    swept = np.diff(geometry.apply(take.to_scene((np.arange(31) - 0.5) / 30), points), axis=0)
    speed = np.linalg.norm(swept, axis=2).mean(axis=1)
    blur = analyze(take.pictures()).blur
    assert np.corrcoef(blur, speed)[0, 1] > 0.7
    assert blur.max() > 0.1 > 0.05 > analyze(Take(frames=30, shake=2.5).pictures()).blur.max()


@pytest.mark.parametrize("form", ["box", "image", "file"])
def test_what_is_ignored_is_not_tracked(shaky, tmp_path, form):
    cv2.imwrite(str(tmp_path / "mask.png"), np.tile(np.uint8([255, 0]).repeat(20), (10, 1)))
    (tmp_path / "boxes.csv").write_text("frame,x,y,w,h\n" + "".join(f"{n},0,0,160,180\n" for n in range(0, 30, 4)))
    region = {"box": (0, 0, 160, 180), "image": tmp_path / "mask.png", "file": tmp_path / "boxes.csv"}[form]
    motion = l1stab.analyze(shaky, ignore=[region])
    assert 160 < min(motion.tracked(frame)[0][:, 0].min() for frame in range(30)) < 185
