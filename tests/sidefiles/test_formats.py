"""What detectors, labelling tools and loggers write."""

import json

import numpy as np
import pytest

import l1stab
from l1stab import L1StabError, L1StabWarning
from l1stab.sidefiles.gyro_logs import read_gyro_log
from l1stab.sidefiles.marks import read_strengths

pytestmark = pytest.mark.filterwarnings("error::l1stab.L1StabWarning")

MOTION = l1stab.Motion.from_homographies([np.eye(3)] * 39, (2000, 1000), fps=10)
# The first two are on frames 0 and 2.
FIRST, LAST, OTHER = [100, 200, 400, 100], [300, 200, 400, 100], [1500, 700, 50, 50]
STUDIO = [
    {"frame": 1, "enabled": True, "rotation": 0, "x": 5, "y": 20, "width": 20, "height": 10, "time": 0.1},
    {"frame": 3, "enabled": False, "rotation": 0, "x": 15, "y": 20, "width": 20, "height": 10, "time": 0.3},
]


def saved(folder, content):
    """Text, bytes, JSON, or a folder from pairs of a name and a text."""
    path = folder / "file"
    if isinstance(content, tuple):
        path.mkdir()
        for name, text in content:
            (path / name).write_text(text)
    elif isinstance(content, bytes):
        path.write_bytes(content)
    else:
        path.write_text(content if isinstance(content, str) else json.dumps(content), encoding="utf-8")
    return path


def boxes(name):
    points = l1stab.read_subject(name, MOTION).points
    return np.hstack([points.min(axis=1), np.ptp(points, axis=1)])


def expect_boxes(name):
    found = boxes(name)
    np.testing.assert_allclose(found[[0, 2]], [FIRST, LAST], atol=0.51)
    assert np.isnan(found[3:]).all()


def rectangle(frame, box, **more):
    x, y, width, height = box
    return {"type": "rectangle", "frame": frame, "points": [x, y, x + width, y + height], **more}


def coco(names, **more):
    return {
        "images": [{"id": n + 1, "file_name": name} for n, name in enumerate(names)],
        "annotations": [
            {"id": 1, "image_id": 1, "bbox": FIRST, **more},
            {"id": 2, "image_id": 3, "bbox": LAST, **more},
        ],
    }


ONE_SUBJECT = {
    "milliseconds": "time (ms),x,y,w,h\n0,100,200,400,100\n200,300,200,400,100",
    "units at the end": "timestamp_us,x_px,y_px,w_px,h_px\n0,100,200,400,100\n200000,300,200,400,100",
    "a row of units": "time,x,y,w,h\nms,%,%,%,%\n0,5,20,20,10\n200,15,20,20,10",
    "a note of two lines": 'frame,note,x,y,w,h\n0,"a\nb",100,200,400,100\n2,,300,200,400,100',
    "clock times": "time,x,y,w,h\n0:00.0,100,200,400,100\n0:00:00.2,300,200,400,100",
    "percent": "frame,x (%),y (%),w (%),h (%)\n0,5,20,20,10\n2,15,20,20,10",
    "units in keys": [{"time_ms": 0, "bbox": FIRST}, {"time_ms": 200, "bbox (%)": [15, 20, 20, 10]}],
    "xmin and a size": "frame,xmin,ymin,width,height\n0,0.05,0.2,0.2,0.1\n2,0.15,0.2,0.2,0.1",
    "bbox beside a point": [{"frame": n, "x": 9, "y": 9, "bbox": box} for n, box in [(0, FIRST), (2, LAST)]],
    "bbox in a cell": f'frame,x,y,bbox\n0,9,9,"{FIRST}"\n2,9,9,"{LAST}"',
    "bbox columns": "frame,x,y,bbox_x,bbox_y,bbox_w,bbox_h\n0,9,9,100,200,400,100\n2,9,9,300,200,400,100",
    "four corners": "frame,x1,y1,x2,y2,x3,y3,x4,y4\n"
    "0,100,210,490,200,500,290,110,300\n2,300,210,690,200,700,290,310,300",
    "empty boxes": [{"bbox": FIRST}, {"bbox": None}, {"bbox": LAST}, {"bbox": [0, 0, 0, 0]}],
    "row ids": "id,frame,x,y,w,h\n1,0,100,200,400,100\n2,2,300,200,400,100",
    "mot": "1,7,100,200,400,100,1,1,1\n3,7,300,200,400,100,1,1,1",
    "mot detections": "1,-1,100,200,400,100,31.5\n3,-1,300,200,400,100,20.1",
    "mot from 0": "0 7 100 200 400 100 -1 -1 -1 -1 \n2 7 300 200 400 100 -1 -1 -1 -1 ",
    "mot with a header": "frame,id,bb_left,bb_top,bb_width,bb_height\n1,7,100,200,400,100\n3,7,300,200,400,100",
    "coco from cvat": coco([f"frame_{n:06}.PNG" for n in range(3)]),
    "coco from stills": coco([f"img/{n + 1:04}.jpg" for n in range(3)]),
    "coco results": [{"image_id": 1, "bbox": FIRST, "score": 1}, {"image_id": 3, "bbox": LAST, "score": 1}],
    "cvat": [rectangle(0, FIRST), rectangle(2, LAST), rectangle(3, LAST, outside=True)],
    "label studio keys": STUDIO,
    "label studio": [{"id": 1, "annotations": [{"result": [{"value": {"framesCount": 40, "sequence": STUDIO}}]}]}],
    "yolo": (("a_1.txt", "0 0.15 0.25 0.2 0.1 0.9\n"), ("a_3.txt", "0 0.25 0.25 0.2 0.1 0.8"), ("classes.txt", "dog")),
    "yolo from 0": (("f_000.txt", "0 0.15 0.25 0.2 0.1"), ("f_001.txt", ""), ("f_002.txt", "0 0.25 0.25 0.2 0.1")),
}


@pytest.mark.parametrize("kind", ONE_SUBJECT)
def test_each_format_gives_the_same_boxes(tmp_path, kind):
    expect_boxes(saved(tmp_path, ONE_SUBJECT[kind]))


def test_a_share_may_overhang(tmp_path):
    found = boxes(saved(tmp_path, "frame,x1,y1,x2,y2\n0,0.5,0,0.75,1\n1,0.5,0,0.75,1.002"))
    np.testing.assert_allclose(found[1], [999.5, -0.5, 500, 1002])


def test_detections_under_one_frame_stay_on_it(tmp_path):
    found = boxes(saved(tmp_path, {"frame": 5, "detections": [{"bbox": FIRST}, {"bbox": LAST}]}))
    np.testing.assert_allclose(found[5], [99.5, 199.5, 600, 100])
    assert np.isfinite(found[:, 0]).sum() == 1


def test_keyframes_are_joined_however_far_apart_and_may_be_turned(tmp_path):
    keys = [rectangle(0, FIRST), rectangle(30, LAST, outside=True), rectangle(39, FIRST, rotation=90)]
    found = boxes(saved(tmp_path, {"shapes": [], "tracks": [{"shapes": keys}]}))
    np.testing.assert_allclose(found[[15, 39]], [[199.5, 199.5, 400, 100], [249.5, 49.5, 100, 400]])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("time,x,y,w,h\n" + "".join(f"{n * 100},5,5,9,9\n" for n in range(40)), "name their unit"),
        ([{**key, "time": key["frame"] / 24} for key in STUDIO], "counts 24 frames a second"),
    ],
)
def test_another_clock_than_the_clips_is_named(tmp_path, content, words):
    with pytest.warns(L1StabWarning, match=words):
        boxes(saved(tmp_path, content))


TRACKS = {
    "csv": "frame,track_id,x,y,w,h\n0,3.0,100,200,400,100\n0,4,1500,700,50,50\n2,3,300,200,400,100",
    "bare id": "frame,id,x,y,w,h\n0,3,100,200,400,100\n0,4,1500,700,50,50\n2,3,300,200,400,100",
    "mot": "1,3,100,200,400,100,1,-1,-1,-1\n1,4,1500,700,50,50,1,-1,-1,-1\n3,3,300,200,400,100,1,-1,-1,-1",
    "json": [[{"track_id": 3, "box": FIRST}, {"track_id": 4, "box": OTHER}], [], [{"track_id": 3, "box": LAST}]],
    "yolo": (("a_1.txt", "0 .15 .25 .2 .1 3\n0 .7625 .725 .025 .05 4"), ("a_3.txt", "0 .25 .25 .2 .1 3")),
}


@pytest.mark.parametrize("kind", TRACKS)
def test_one_of_several_tracks_has_to_be_chosen(tmp_path, kind):
    path = saved(tmp_path, TRACKS[kind])
    with pytest.raises(L1StabError, match=r"2 tracks: 3 \(.*frames 0-2\), 4 .*file#3"):
        boxes(path)
    with pytest.raises(L1StabError, match='no track "5"'):
        boxes(f"{path}#5")
    expect_boxes(f"{path}#3")
    for both in "3,4", "all":
        np.testing.assert_allclose(boxes(f"{path}#{both}")[0, 2:], [1450, 550])


def test_a_file_with_the_whole_name_wins(tmp_path):
    saved(tmp_path, TRACKS["csv"])
    (tmp_path / "file#4").write_text(ONE_SUBJECT["percent"])
    expect_boxes(tmp_path / "file#4")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ([{"name": "dog", "box": FIRST}, {"name": "cat", "box": OTHER}], "ambiguous whether they are on one frame"),
        ([{"frame": 0, "points": FIRST}], "may be two points"),
        ([{"frame": 0, "type": "mask", "points": [1, 2, 3, 4, 5, 6]}], 'type "mask"'),
        ("frame,x (cm),y (cm)\n0,5,5", r'unit of "x \(cm\)"'),
        ("frame,x (%),y\n0,5,5", '"y" has no unit'),
        ("frame,x,y\n0,0.5,0.5\n1,0.5,0.5\n2,57,0.5", "line 4: this is in pixels"),
        ("time,x,y\n00:00:01:12,5,5", "is not a time"),
        ("0,100,200,500,300,0.9,0", "not the MOT"),
        ("<annotations/>", "XML"),
        ([{"frame": 0, "bbox": [[100, 200], [400, 100]]}], "entry 1: this is not a box"),
        ([{"frame": 0, "tlbr": FIRST}], "entry 1: this is not a box"),
        (coco(["a.jpg", "b.jpg", "c.jpg"]), "do not end in frame numbers"),
        ((("a_1.txt", "0 .5 .5 .1 .1"), ("b_1.txt", "0 .5 .5 .1 .1")), "several clips"),
        ((("a_1.txt", "0" + " .5" * 55),), "line 1: .* not masks or poses"),
    ],
    ids=range(14),
)
def test_anything_else_is_refused_with_its_cause(tmp_path, content, words):
    with pytest.raises(L1StabError, match=words):
        boxes(saved(tmp_path, content))


@pytest.mark.parametrize("text", ["time (ms),strength\n0,0\n400,2", "time,strength (%)\n0:00,0\n0:00.4,200"])
def test_strengths_have_units(tmp_path, text):
    np.testing.assert_allclose(read_strengths(saved(tmp_path, text), MOTION)[:5], [0, 0.5, 1, 1.5, 2])


def log(header, step, rate=1, rows=20):
    return header + "\n" + "".join(f"{n * step},{rate},{rate},{rate}\n" for n in range(rows))


GCSV = log("GYROFLOW IMU LOG\ntscale,0.001\ngscale,0.5\nt,gx,gy,gz", 5, 2)
LOGS = {
    "slow": (log("time (ms),gx,gy,gz", 500), 0.5),
    "slow without a unit": (log("t,gx,gy,gz", 0.2), 0.2),
    "fast without a unit": (log("t,gx,gy,gz", 500, rows=2100), 0.0005),
    "phyphox": (log("Time (s)" + "".join(f',"Gyroscope {a} (deg/s)"' for a in "xyz"), 0.01, 180 / np.pi), 0.01),
    "euroc": (log("#timestamp [ns]" + "".join(f",w_RS_S_{a} [rad s^-1]" for a in "xyz"), 5000000), 0.005),
    "units at the end": (log("time_us,gyro_x_dps,gyro_y_dps,gyro_z_dps", 125, 180 / np.pi), 0.000125),
    "a code page": (log("t (µs),x (°/s),y (°/s),z (°/s)", 125, 180 / np.pi).encode("cp1252"), 0.000125),
    "signs and padding": (log("t (µs),x (°/s),y (°/s),z (°/s)", 125, 180 / np.pi).encode() + bytes(500), 0.000125),
    "padded with nul": (GCSV.encode() + b"\0" * 500, 0.005),
    "cut short and padded": (GCSV.encode() + b"100,2,-" + b"\xff" * 500, 0.005),
    "padded with zeros": (GCSV + "0,0,0,0\n" * 9, 0.005),
}


@pytest.mark.parametrize("kind", LOGS)
def test_gyro_logs_come_out_in_seconds_and_radians(tmp_path, kind):
    content, gap = LOGS[kind]
    found = read_gyro_log(saved(tmp_path, content))
    np.testing.assert_allclose(np.diff(found.times), gap)
    np.testing.assert_allclose(found.rates, 1)


@pytest.mark.parametrize("row", ["40,9,9,9", "9000,9,9,9", "low battery, 3.1 V", "47,9", "47,9,9,948,9,9,9"])
def test_a_stray_row_is_left_out_and_named(tmp_path, row):
    with pytest.warns(L1StabWarning, match="line 15"):
        found = read_gyro_log(saved(tmp_path, GCSV.replace("\n50,", f"\n{row}\n50,")))
    np.testing.assert_allclose(found.times, np.arange(20) * 0.005)
    np.testing.assert_allclose(found.rates, 1)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (GCSV + log("", 5), "line 26: time goes backwards"),
        (log("t,x (m/s^2),y (m/s^2),z (m/s^2)", 5), "is not known"),
        (log("t,gx,gy,gz", 500), "2000 Hz or at 2 Hz"),
        (log("t,gx,gy,gz", 5, "1,5"), "line 2: there are more"),
    ],
    ids=range(4),
)
def test_a_doubtful_log_is_refused(tmp_path, text, words):
    with pytest.raises(L1StabError, match=words):
        read_gyro_log(saved(tmp_path, text))


def test_cvat_tracks_that_count_from_0_stay_apart(tmp_path):
    shapes = [[rectangle(0, FIRST), rectangle(2, LAST), rectangle(3, LAST, outside=True)], [rectangle(0, OTHER)]]
    path = saved(tmp_path, {"shapes": [], "tracks": [{"id": n, "shapes": shapes[n]} for n in (0, 1)]})
    expect_boxes(f"{path}#0")
    np.testing.assert_allclose(boxes(f"{path}#1")[0], OTHER, atol=0.51)
