"""Finding the subject with no box."""

import cv2
import numpy as np
import pytest

import l1stab
from l1stab import geometry
from l1stab.demo import Take
from portraits import centres, paste
from scenes import X, Y, camera, disc, grainy, houses, mottle, moved, over, shoot
from support import motion_of, write

FPS = 10
TAKE = camera(frames=50, fps=FPS)
SCENE, COAT = houses(), 128 + 55 * mottle(5, seed=3)


def walker(scene, x, y=140, radius=30):
    return over(scene, moved(COAT, x, y), disc(x, y, radius))


def found(scenes, **fields):
    pictures = grainy(shoot(scene, view) for scene, view in zip(scenes, TAKE.views, strict=False))
    motion = motion_of(TAKE, **fields)[: len(pictures)]
    return l1stab.find_subject(lambda start, stop: (l1stab.Picture(one, 0.0) for one in pictures[start:stop]), motion)


def in_picture(xs, y=140):
    places = np.column_stack([xs + 240, np.full(len(xs), y + 135)])
    return geometry.apply(geometry.inverse(TAKE.views[: len(xs)]), places[:, None])[:, 0]


def test_it_waits_with_a_subject_that_stands_still_while_another_passes():
    xs = np.interp(np.arange(50), [0, 18, 33, 50], [130, 250, 250, 140])
    passing = np.interp(np.arange(50), [19, 32], [520, 370], left=-200, right=-200)
    subject = found(walker(walker(SCENE, x), other, 110) for x, other in zip(xs, passing, strict=True))
    assert np.abs(subject.points.mean(axis=1) - in_picture(xs)).max() < 25
    assert np.median(np.ptp(subject.points, axis=1)) == pytest.approx(70, abs=20)
    assert not subject.is_face


def test_it_is_found_afresh_after_a_cut_and_a_shot_without_one_is_named():
    xs = np.concatenate([np.linspace(120, 200, 14), np.linspace(360, 280, 14), np.full(14, -200)])
    with pytest.warns(l1stab.L1StabWarning, match="No subject was found at 2.8-4.1 s"):
        subject = found((walker(SCENE, x) for x in xs), cuts=[14, 28])
    assert np.abs(subject.points[:28].mean(axis=1) - in_picture(xs[:28])).max() < 25
    assert np.isnan(subject.points[28:]).all()


@pytest.mark.parametrize("where", [Y > 150, X < 70, X > 410], ids=["water", "hedge on the left", "hedge on the right"])
def test_what_stirs_along_an_edge_is_no_subject(where):
    with pytest.warns(l1stab.L1StabWarning, match="No subject was found"):
        assert np.isnan(found(over(SCENE, moved(COAT, 7 * n), where) for n in range(20)).points).all()


def test_a_still_face_is_the_subject_in_a_batch_and_a_file_of_that_name_wins(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pictures, box = list(Take(size=(320, 180), frames=16, shake=0.2).pictures()), np.array([230, 50, 50, 65])
    for picture in pictures:
        paste(picture, box)
    write("in.mp4", pictures)
    subject = l1stab.find_subject("in.mp4", l1stab.analyze("in.mp4"))
    assert subject.is_face
    np.testing.assert_allclose(subject.points.mean(axis=1)[0], centres(box), atol=8)
    options = ["--aspect", "9:16", "--follow", "subject"]
    assert cli("batch", "in.mp4", "-o", "out", *options, "--save-project", "preset.json").status == 0
    red, _, blue = cv2.VideoCapture("out/in.mp4").read()[1].astype(int).T[::-1]
    assert ((red > 200) & (red - blue > 50)).sum() > 600
    assert l1stab.Project.load("preset.json").marks == l1stab.Marks(follow="subject")

    (tmp_path / "subject").write_text("frame,x,y,w,h\n0,10,20,30,40\n", encoding="utf-8")
    assert cli("stabilize", "in.mp4", "--dry-run", *options, "--save-subjects", "boxes.csv").status == 0
    assert np.loadtxt("boxes.csv", delimiter=",", skiprows=1, ndmin=2)[0, -4:].tolist() == [10, 20, 30, 40]
