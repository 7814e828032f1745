import json

import numpy as np
import pytest

import l1stab
from l1stab import L1StabError
from l1stab.sidefiles.gyro_logs import read_gyro_log
from l1stab.sidefiles.marks import read_strengths

MOTION = l1stab.Motion.from_homographies([np.eye(3)] * 9, (2000, 1000), fps=10)
BOXES = "frame,x,y,w,h\n0,10.5,20,100,50\n1,,,,\n2,1030.5,40,100,50\n"
GCSV = "GYROFLOW IMU LOG\norientation,YxZ\ntscale,0.001\ngscale,0.5\nt,gx,gy,gz\n0,0.25,-1.5,2\n5,1,2,3\n"
SAVED_AS = {
    "clean": lambda text: text.encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "semicolons and decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "quoted decimal commas": lambda text: "\n".join(
        ",".join(f'"{c.replace(".", ",")}"' for c in line.split(",")) for line in text.split("\n")
    ).encode(),
    "capitals and spaces": lambda text: text.upper().replace("YXZ", "YxZ").replace(",", ", ").encode(),
    "a title and blank rows": lambda text: ("Café, take 3\n\n" + text.replace("\n", ",\n,,,\n\n")).encode("cp1252"),
}


def expect_boxes(path):
    points = l1stab.read_subject(path, MOTION).points
    np.testing.assert_allclose(
        points[:3, [0, 2]], [[[10, 19.5], [110, 69.5]], [[520, 29.5], [620, 79.5]], [[1030, 39.5], [1130, 89.5]]]
    )
    assert np.isnan(points[3:]).all()


@pytest.mark.parametrize("way", SAVED_AS)
def test_however_it_was_saved_it_reads_the_same(tmp_path, way):
    (tmp_path / "file").write_bytes(SAVED_AS[way](BOXES))
    expect_boxes(tmp_path / "file")
    (tmp_path / "file").write_bytes(SAVED_AS[way](GCSV))
    log = read_gyro_log(tmp_path / "file")
    assert (log.times.tolist(), log.rates[0].tolist(), log.axes) == ([0, 0.005], [0.125, -0.75, 1], "YxZ")


FIRST, LAST = [10.5, 20, 100, 50], [1030.5, 40, 100, 50]


@pytest.mark.parametrize(
    "text",
    [
        "Frame ID,label,x1,y1,x2,y2,score\n2,dog,1030.5,40,1130.5,90,0.9\n0,dog,10.5,20,110.5,70,0.8",
        "time (s),cx,cy,width,height\n0,60.5,45,100,50\n0.1,0,0,0,0\n0.21,1080.5,65,100,50",
        "frame,x,y,w,h\n0,0.00525,0.02,0.05,0.05\n2,0.51525,0.04,0.05,0.05",
        "frame;x;y;w;h\n0;10,5;20;100;50\n2;1.030,5;40;100;50",
        json.dumps([FIRST, None, LAST]),
        json.dumps({"0": FIRST, "2": {"bbox": LAST}}),
        json.dumps(
            {
                "video": "a",
                "frames": [
                    {"frame": 0, "box": FIRST},
                    {"frame": 1, "detections": []},
                    {"frame": 2, "detections": [{"bbox": LAST}]},
                ],
            }
        ),
        '{"frame": 0, "xyxy": [10.5, 20, 110.5, 70]}\n'
        '{"frame": 2, "polygon": [[1030, 39.5], [1130, 39.5], [1130, 89.5]]}',
    ],
    ids=range(8),
)
def test_the_layouts_that_detectors_write(tmp_path, text):
    (tmp_path / "file").write_text(text)
    expect_boxes(tmp_path / "file")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("frame;x;y;w;h\n0;5;6;7;8\n1;1,234;6;7;8", "line 3: 1,234 could be"),
        ("frame,x,y,w,h\n\n0,5,5,6,7,8", "line 3: there are more"),
        ("frame;x;y;w;h\n0;5,5;6.5;7;8", 'line 2: "6.5" is not'),
        ("frame,x,y,w,h\n0,5,6,,8", "line 2: a value is missing"),
        ("frame,x,y,w,h\n0,5,6,-7,8", "line 2: the box has no positive size"),
        ("frame,x,y,w,h\n0.5,5,6,7,8", "line 2: 0.5 is not a frame"),
        ("frame,x,y,w,h\n# a note\n#DIV/0!,5,6,7,8", "line 3"),
        ("0,5,6,7,8", "no header"),
        ("frame,x,y,w,h\n", "no rows"),
        ("frame,x,y,w,h\n500,5,6,7,8", "no box within"),
        ('[{"frame": 0,\n "bbox": [1, 2}]', "line 2"),
        ('[{"frame": 0, "bbox": [1, 2, 3]}]', "entry 1"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(tmp_path, text, words):
    (tmp_path / "file").write_text(text)
    with pytest.raises(L1StabError, match=words):
        l1stab.read_subject(tmp_path / "file", MOTION)


def test_strengths_are_joined_by_straight_lines(tmp_path):
    (tmp_path / "file").write_text("Time;Strength\n0,2;0\n0,6;2")
    np.testing.assert_allclose(read_strengths(tmp_path / "file", MOTION), [0, 0, 0, 0.5, 1, 1.5, 2, 2, 2, 2], atol=1e-9)
