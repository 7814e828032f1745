"""The long-term tracker, on a figure that walks, turns and hides in front of a busy town."""

from functools import cache

import cv2
import numpy as np
import pytest

import l1stab
from l1stab.demo import town

SIZE, FRAMES = (320, 180), 48
MOTION = l1stab.Motion.from_homographies([np.eye(3)] * (FRAMES - 1), SIZE)
CENTRES = np.column_stack([50 + 4.5 * np.arange(FRAMES), 110 + 6 * np.sin(np.arange(FRAMES) / 2)])


@cache
def scenery():
    return cv2.GaussianBlur(town(640, 360, 5)[150:330, 100:420], (0, 0), 0.7)


def filmed(frame, is_there=True):
    picture = scenery().copy()
    if is_there:
        x, y = CENTRES[frame].round().astype(int).tolist()
        swing, turn = round(13 * np.sin(frame * 0.8)), round(8 + 3 * np.cos(frame / 4))
        for side in -1, 1:
            cv2.line(picture, (x, y + 6), (x + side * swing, y + 30), (15, 15, 70), 6, cv2.LINE_AA)
            cv2.line(picture, (x, y - 12), (x - side * swing, y + 4), (250, 250, 245), 4, cv2.LINE_AA)
        cv2.ellipse(picture, (x, y - 4), (turn, 15), 0, 0, 360, (250, 20, 190), cv2.FILLED, cv2.LINE_AA)
        cv2.circle(picture, (x, y - 25), 6, (20, 10, 10), cv2.FILLED, cv2.LINE_AA)
    return picture


def box(frame):
    return (*(CENTRES[frame] - [13, 32]), 26, 64)


def errors(pictures, boxes, in_colour=True):
    """How far the track's centre is from the figure's on each frame; NaN where it is let go."""

    def read(start, stop):
        return (l1stab.Picture(p[..., 1], 0, colour=p if in_colour else None) for p in pictures[start:stop])

    return np.linalg.norm(l1stab.track(read, MOTION, boxes).points.mean(axis=1) - CENTRES, axis=1)


@pytest.mark.parametrize(("in_colour", "most"), [(True, 10), (False, 20)])
def test_a_figure_that_bends_and_turns_is_held(in_colour, most):
    assert errors([filmed(frame) for frame in range(FRAMES)], {0: box(0)}, in_colour).max() < most


def test_it_is_picked_up_again_beyond_a_pillar():
    pictures = [filmed(frame) for frame in range(FRAMES)]
    for picture in pictures:
        picture[:, 120:175] = scenery()[::-1, :55]
    assert errors(pictures, {0: box(0)}).max() < 13


def test_the_background_is_never_followed_in_its_place():
    with pytest.warns(l1stab.L1StabWarning, match="lost in frames 20-47"):
        found = errors([filmed(frame, frame < 20) for frame in range(FRAMES)], {0: box(0)})
    assert np.isnan(found[20:]).all()


def test_a_second_box_takes_over_from_a_wrong_one():
    found = errors([filmed(frame) for frame in range(FRAMES)], {0: (250, 10, 30, 50), 30: box(30)})
    assert found[16:].max() < 10 < found[:15].min()


def test_without_csrt_the_error_names_the_package_to_install(monkeypatch):
    monkeypatch.delattr(cv2, "TrackerCSRT_create")
    with pytest.raises(l1stab.L1StabError, match=r"no CSRT tracker.*install opencv-contrib-python-headless"):
        errors([filmed(frame) for frame in range(FRAMES)], {0: box(0)})


def test_without_csrt_a_job_that_tracks_fails_before_the_analysis(cli, shaky, monkeypatch):
    monkeypatch.delattr(cv2, "TrackerCSRT_create")
    result = cli("stabilize", shaky, "--dry-run", "--keep", "100,50,40,40")
    assert result.status == 1
    assert "no CSRT tracker" in result.err
    assert "Analysing" not in result.err
