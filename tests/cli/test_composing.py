"""The options that level the picture, give it another shape, and frame faces."""

import json
import shutil

import cv2
import numpy as np
import pytest

import l1stab
from l1stab.analysis.frames import tilt
from l1stab.demo import Take
from portraits import centres, two_people
from support import ffmpeg, psnr, read, rotated, streams, write

QUICK = ["--preset", "ultrafast", "--crf", 8]


@pytest.fixture(scope="module")
def people(tmp_path_factory):
    pictures, boxes = two_people()
    return write(tmp_path_factory.mktemp("people") / "people.mp4", pictures), boxes


def lean(path):
    """The degrees by which a clip's middle frame leans clockwise."""
    pictures = read(path)
    picture = np.ascontiguousarray(pictures[len(pictures) // 2])
    reading = tilt.read_outline(tilt.outline(picture, np.ones_like(picture), 1.0))
    assert reading.score
    return np.degrees(reading.radians)


def test_footage_with_a_rotation_tag_is_levelled_upright_and_by_a_horizon(cli, tmp_path):
    turn = cv2.getRotationMatrix2D((260, 160), -4, 1) - [[0, 0, 20], [0, 0, 25]]
    take = Take(size=(520, 320), frames=18, shake=0.2)
    stored = (
        np.rot90(cv2.warpAffine(picture, turn, (480, 270), flags=cv2.INTER_CUBIC), -1) for picture in take.pictures()
    )
    sideways = write(tmp_path / "sideways.mp4", map(np.ascontiguousarray, stored))
    clip = rotated(sideways, tmp_path / "phone.mp4")
    assert lean(clip) > 3
    for name, options in ("level", ["--level"]), ("line", ["--horizon", "40,100,440,128@0.3s"]):
        result = cli("stabilize", clip, "-o", tmp_path / f"{name}.mp4", "-q", *options, *QUICK)
        assert (result.status, result.err) == (0, "")
        assert abs(lean(tmp_path / f"{name}.mp4")) < 0.7


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--horizon", "1,2,3"], "X1,Y1,X2,Y2"),
        (["--horizon", "5,5,6,90"], "runs across"),
        (["--horizon", "0,5,90,5@99"], "beyond the clip"),
        (["--level", "--model", "translation"], "another model"),
        (["--aspect", "tall"], "9:16"),
    ],
)
def test_a_mistake_is_refused(cli, shaky, options, cause):
    result = cli("stabilize", shaky, "--dry-run", *options)
    assert result.status == 2
    assert cause in result.err


def test_another_shape_is_rendered_alone_and_in_a_comparison(cli, people, tmp_path):
    clip = ffmpeg("-i", people[0], "-vf", "setsar=3/2", tmp_path / "wide.mp4")
    for name, options in ("alone", []), ("both", ["--compare"]), ("small", ["--no-upscale", "--fixed-zoom"]):
        assert cli("stabilize", clip, "-o", tmp_path / f"{name}.mp4", "--aspect", "1:1", *options, *QUICK).status == 0
    assert streams(tmp_path / "alone.mp4", "video")[0]["display_aspect_ratio"] == "1:1"
    alone, both, small = (read(tmp_path / f"{name}.mp4")[4] for name in ("alone", "both", "small"))
    assert (alone.shape, both.shape) == ((180, 120), (180, 640))
    assert psnr(both[:, 420:540], alone) > 35
    assert both[40:, 324:416].max() < 8
    assert 144 <= small.shape[0] < 180
    assert small.shape[1] * 1.5 == pytest.approx(small.shape[0], abs=6)


def skin(path):
    """(n,) the pixels of the drawn heads' skin in each frame."""
    return np.array(
        [(np.abs(frame - np.array([225, 180, 150])).max(axis=2) < 9).sum() for frame in read(path, "rgb24")]
    )


def test_the_main_face_is_followed_into_an_upright_frame_also_in_a_batch(cli, people, tmp_path):
    clip, options = people[0], ["--aspect", "9:16", "--follow", "face", *QUICK]
    assert cli("stabilize", clip, "-o", tmp_path / "out.mp4", *options).status == 0
    assert skin(tmp_path / "out.mp4").min() > 700

    faceless = write(tmp_path / "town.mp4", Take(size=(320, 180), frames=6).pictures())
    result = cli("batch", clip, faceless, "-o", tmp_path / "batch", "--json", "--jobs", 1, *options)
    rows = json.loads(result.out)
    assert [(row["status"], "No face" in str(row["warnings"])) for row in rows] == [("done", False), ("done", True)]
    assert psnr(read(tmp_path / "batch/people.mp4"), read(tmp_path / "out.mp4")) > 35
    assert "only subject, face or faces" in cli("batch", clip, "--dry-run", "--follow", "1,2,30,40").err


def test_all_faces_are_kept_and_saved_as_tracks(cli, people, tmp_path):
    (clip, boxes), saved = people, tmp_path / "faces.csv"
    assert (
        cli("stabilize", clip, "--dry-run", "--keep", "faces", "--follow", "face", "--save-subjects", saved).status == 0
    )
    motion = l1stab.Motion.from_homographies([np.eye(3)] * 7, (320, 180))
    tracks = [l1stab.read_subject(f"{saved}#{number}", motion).points.mean(axis=1) for number in (1, 2)]
    np.testing.assert_allclose(np.stack(tracks, axis=1), centres(boxes), atol=6)
    with pytest.raises(l1stab.L1StabError):
        l1stab.read_subject(f"{saved}#3", motion)


def test_with_no_face_the_result_is_the_usual_one_and_a_file_called_face_wins(cli, shaky, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    common = ["stabilize", shaky, "--end", 0.3, "--dry-run"]
    following = [*common, "--follow", "face", "--save-subjects", "saved.csv"]
    (tmp_path / "face").mkdir()  # A folder that holds no labels, such as one for the outputs, does not count.
    result = cli(*following)
    assert (result.status, result.out) == (0, cli(*common).out)
    assert "No face was found" in result.err
    assert "saved.csv is not written" in result.err

    shutil.rmtree("face")
    (tmp_path / "face").write_text("frame,x,y,w,h\n0,100,60,30,30\n")
    assert "No face" not in cli(*following).err
    assert "100" in (tmp_path / "saved.csv").read_text("utf-8")
