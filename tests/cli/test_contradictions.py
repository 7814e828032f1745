"""Wishes that cannot all be met get a word, and users' names reach the terminal as plain text."""

import numpy as np
import pytest

import l1stab


@pytest.mark.parametrize(
    ("options", "status", "words"),
    [
        ("--horizon 10,50,300,60@3 --horizon 10,60,300,50@3", 2, "Two horizons are on one frame"),
        ("--horizon 10,50,300,60@3 --horizon 10,60,300,50@0.1s", 2, "Two horizons are on one frame"),
        ("--horizon 10,500,300,510@3", 2, "outside the 320x180 picture"),
        ("--crop 0 --lock", 0, "no room to hold the view still"),
        ("--crop 0 --lock-range 0-9", 0, "no room to hold the view still"),
        ("--crop 0 --follow 100,60,40,40@0", 0, "subject is not followed"),
        ("--fps 25", 0, "fps is not used"),
    ],
)
def test_a_contradiction_is_named(cli, shaky, options, status, words):
    result = cli("stabilize", shaky, "--dry-run", *options.split())
    assert result.status == status and words in result.err


@pytest.mark.parametrize("options", [[], ["--verbose"], ["another\x1b[2J"]])
def test_an_escape_character_is_spelled_out(cli, shaky, tmp_path, options):
    (source := tmp_path / "a\x1b[2J.mp4").write_bytes(shaky.read_bytes())
    result = cli("stabilize", source, "--dry-run", *options)
    assert "\x1b" not in result.out + result.err and r"\x1b" in result.out + result.err


def test_the_encoder_is_tried_at_the_size_of_the_output(cli, shaky, tmp_path):
    only_upright = "-vf crop=90:160 -c:v ffv1"
    assert cli("stabilize", shaky, "-o", tmp_path / "a.mkv", "--aspect", "9:16", "--ffmpeg", only_upright).status == 0
    result = cli("stabilize", shaky, "-o", tmp_path / "b.mkv", "--aspect", "9:16", "--ffmpeg", "-vf crop=300:160")
    assert result.status and "Analysing" not in result.err


def test_no_flipped_bit_in_a_motion_file_gives_a_traceback(tmp_path):
    l1stab.Motion.from_homographies([np.eye(3)] * 3, (64, 48)).save(path := tmp_path / "a.motion")
    whole, refused = path.read_bytes(), 0
    for bit in np.random.default_rng(0).choice(8 * len(whole), 400):
        path.write_bytes(whole[: bit // 8] + bytes([whole[bit // 8] ^ 1 << bit % 8]) + whole[bit // 8 + 1 :])
        try:
            assert len(l1stab.Motion.load(path)) == 4
        except l1stab.L1StabError as error:
            assert "damaged" in str(error) or "unpacks" in str(error)
            refused += 1
    assert refused > 100
