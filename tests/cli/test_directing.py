import html
import os
import re
import subprocess

import cv2
import numpy as np
import pytest

import browser
from support import ffmpeg, jitter, read, rotated, streams
from systems import is_legal_name


def magenta(path):
    """(n, 4): the subject's box in each frame, from the pixels."""
    masks = (np.minimum(f[..., 0], f[..., 2]).astype(int) - f[..., 1] > 130 for f in read(path, "rgb24"))
    return np.array([cv2.boundingRect(mask.astype(np.uint8)) for mask in masks])


def test_keep_and_follow_from_one_box(cli, kite, tmp_path):
    box = ",".join(map(str, kite.boxes[30]))
    for name, options in [
        ("plain", ["--fixed-zoom"]),
        ("keep", ["--keep", f"{box}@1s"]),
        ("follow", ["--follow", f"{box}@30", "--crop", 0.6]),
    ]:
        assert cli("stabilize", kite.path, "-o", tmp_path / f"{name}.mp4", "--preset", "veryfast", *options).status == 0
    plain, keep, follow = (magenta(tmp_path / f"{name}.mp4") for name in ("plain", "keep", "follow"))
    assert plain[:, 2].min() < 36
    assert keep[:, 2:].min() >= 39
    assert np.abs(keep[:, 2] - keep[:, 3]).max() <= 3
    away = [np.linalg.norm(boxes[:, :2] + boxes[:, 2:] / 2 - [240, 135], axis=1).mean() for boxes in (plain, follow)]
    assert away[1] < 0.5 * away[0]


def test_ranges_and_strengths_from_the_command_line(cli, shaky, tmp_path):
    (tmp_path / "strength.csv").write_text("frame,strength\n0,0")
    cli(
        "stabilize",
        shaky,
        "-o",
        tmp_path / "out.mp4",
        "--lock-range",
        "0s-0.3s",
        "--strength-file",
        tmp_path / "strength.csv",
    )
    pictures = read(tmp_path / "out.mp4")
    assert jitter(pictures[:10]) < 0.05 < 0.5 < jitter(pictures[15:])


@pytest.mark.parametrize(
    "options",
    [
        "--keep 1,2,3",
        "--keep 900,900,5,5",
        "--follow none.csv",
        "--ignore none.png",
        "--lock-range 9-3",
        "--gyro-focal 500",
        "--report no/r.html",
        "--compare --no-upscale",
    ],
)
def test_bad_directions_fail_before_the_analysis(cli, shaky, tmp_path, monkeypatch, options):
    monkeypatch.chdir(tmp_path)
    result = cli("stabilize", shaky, "-o", "out.mp4", *options.split())
    assert (result.status in (1, 2), result.err.count("\n"), os.listdir()) == (True, 1, [])


def test_a_dry_run_prints_the_summary_and_writes_nothing(cli, shaky, tmp_path):
    result = cli("stabilize", shaky, "-o", tmp_path / "out.mp4", "--dry-run", "--quiet")
    assert "field of view" in result.out
    assert not list(tmp_path.iterdir())


def test_compare_puts_the_source_beside_the_result_and_keeps_the_sound(cli, shaky, tmp_path):
    sounding = ffmpeg("-i", shaky, "-f", "lavfi", "-i", "sine=d=1", "-c:v", "copy", tmp_path / "sounding.mp4")
    source = rotated(sounding, tmp_path / "in.mp4")
    cli("stabilize", source, "-o", tmp_path / "both.mp4", "--compare", "--lossless")
    cli("stabilize", source, "-o", tmp_path / "after.mp4", "--lossless")
    expected = np.dstack([read(source), read(tmp_path / "after.mp4")])
    np.testing.assert_array_equal(np.array(read(tmp_path / "both.mp4"))[:, 30:], expected[:, 30:])
    assert len(streams(tmp_path / "both.mp4", "audio")) == 1


def test_the_report_draws_in_a_browser_and_a_name_stays_text(cli, shaky, tmp_path):
    name = next(filter(is_legal_name, ["<img src=x onerror=alert(1)>.mp4", "&lt;img &amp; more.mp4"]))
    source = ffmpeg("-i", shaky, "-vf", "vflip=enable='gte(n,20)',drawbox=t=fill:enable='eq(n,8)'", tmp_path / name)
    assert cli("stabilize", source, "--dry-run", "--report", tmp_path / "report.html", "--crop", 0.03).status == 0

    options = ["--window-size=1100,1700", f"--screenshot={tmp_path / 'page.png'}", "--dump-dom"]
    command = browser.command(tmp_path / "profile", *options, (tmp_path / "report.html").as_uri())
    page = subprocess.run(command, check=True, capture_output=True, encoding="utf-8").stdout
    assert f"<h1>{html.escape(name)}</h1>" in page
    assert not re.search(r"<(img|script|link)", page)
    for band in "cuts: frames 20-20", "low confidence: frames 8-9", "crop limit":
        assert f"<title>{band}" in page
    path_colour = (np.abs(cv2.imread(str(tmp_path / "page.png")) - np.array([0x9E, 0x4F, 0x0B])) < 12).all(axis=2)
    assert path_colour.any(axis=0).sum() > 700


def test_a_corrected_subject_is_drawn_and_saved_and_reads_back(cli, kite, tmp_path):
    boxes = "+".join(f"{','.join(map(str, kite.boxes[frame]))}@{frame}" for frame in (0, 12))
    common = [kite.path, "--end", 0.5, "--compare", "--lossless"]
    saved, page = tmp_path / "kite.csv", tmp_path / "report.html"
    extras = ["--save-subjects", saved, "--report", page]
    assert cli("stabilize", *common, "-o", tmp_path / "a.mkv", "--follow", boxes, *extras).status == 0
    assert page.read_text("utf-8").count("data:image/jpeg") == 12
    pictures = read(tmp_path / "a.mkv", "rgb24")
    rows, columns = np.nonzero((np.abs(pictures[7][:, :480].astype(int) - [255, 240, 20]) < 40).all(axis=2))
    x, y, width, height = kite.boxes[7]
    np.testing.assert_allclose(
        np.percentile([columns, rows], [1, 99], axis=1), [[x, y], [x + width, y + height]], atol=4
    )

    assert cli("stabilize", *common, "-o", tmp_path / "b.mkv", "--follow", saved).status == 0
    assert np.abs(np.array(pictures, int) - read(tmp_path / "b.mkv", "rgb24")).mean() < 0.1
    assert "no subject" in cli("stabilize", kite.path, "--dry-run", "--save-subjects", tmp_path / "none.csv").err
