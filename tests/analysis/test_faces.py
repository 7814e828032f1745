import numpy as np
import pytest

import l1stab
from l1stab import geometry
from l1stab.demo import Take
from portraits import centres, paste, two_people
from support import motion_of

TAKE = Take(size=(320, 180), frames=20, fps=10, shake=0.2)


def reader(pictures):
    return lambda start, stop: (l1stab.Picture(one[..., 1], 0.0, colour=one) for one in pictures[start:stop])


def find(pictures, motion):
    return l1stab.find_faces(reader(pictures), motion)


def test_the_larger_face_comes_first_and_each_box_is_a_head():
    pictures, boxes = two_people()
    faces = find(pictures, motion_of(Take(size=(320, 180), frames=8, shake=0.3)))
    assert [face.is_face for face in faces] == [True, True]
    points = np.stack([face.points for face in faces], axis=1)
    np.testing.assert_allclose(points.mean(axis=2), centres(boxes), atol=6)
    np.testing.assert_allclose(np.ptp(points, axis=2), boxes[..., 2:], rtol=0.3)


def test_a_head_that_turns_away_is_kept_and_a_brief_find_is_dropped():
    pictures = list(TAKE.pictures())
    boxes = np.array([[60 + 2 * n, 50, 50, 65] for n in range(len(pictures))])
    for n, picture in enumerate(pictures):
        paste(picture, boxes[n], has_face=not 8 <= n < 14)
    for picture in pictures[3:6]:
        paste(picture, (220, 40, 70, 91))
    (face,) = find(pictures, motion_of(TAKE))
    np.testing.assert_allclose(face.points.mean(axis=1), centres(boxes), atol=8)


def test_each_shot_has_its_own_main_face():
    pictures = list(TAKE.pictures())[:12]
    boxes = np.array([[50, 50, 50, 65]] * 6 + [[220, 70, 40, 52]] * 6)
    for picture, box in zip(pictures, boxes, strict=True):
        paste(picture, box)
    (face,) = find(pictures, motion_of(TAKE, cuts=[6])[:12])
    np.testing.assert_allclose(face.points.mean(axis=1), centres(boxes), atol=6)


def test_a_town_has_no_face(shaky, take):
    with pytest.warns(l1stab.L1StabWarning, match="No face was found"):
        assert l1stab.find_faces(shaky, motion_of(take)) == []


@pytest.mark.parametrize("absent", [range(0), range(7, 13)], ids=["jump cut", "leaves and comes back"])
def test_every_appearance_of_the_main_face_is_followed(absent):
    pictures, boxes = list(TAKE.pictures()), np.array([[30, 50, 50, 65]] * 10 + [[240, 60, 50, 65]] * 10)
    present = [n for n in range(20) if n not in absent]
    for n in present:
        paste(pictures[n], boxes[n])
    face = find(pictures, motion_of(TAKE))[0]
    np.testing.assert_allclose(face.points.mean(axis=1)[present], centres(boxes)[present], atol=8)


@pytest.mark.parametrize("word", ["face", "subject"])
def test_an_upright_window_jumps_with_the_speaker(word):
    take = Take(size=(320, 180), frames=50, shake=0.1)
    pictures, boxes = list(take.pictures()), np.array([[40, 50, 50, 65]] * 23 + [[220, 55, 50, 65]] * 27)
    for picture, box in zip(pictures, boxes, strict=True):
        paste(picture, box)
    motion = motion_of(take)
    direction = l1stab.resolve(reader(pictures), motion, l1stab.Marks(follow=word))
    plan = l1stab.solve(motion, l1stab.Settings(aspect="9:16"), direction)
    shown = geometry.apply(geometry.inverse(plan.output_to_source), centres(boxes)[:, None])[:, 0]
    assert np.abs(shown[:, 0] - plan.output_size[0] / 2).max() < 20
