from support import ffmpeg


def test_a_track_is_chosen_in_the_name_and_ignore_takes_all(cli, tmp_path):
    clip = ffmpeg("-f", "lavfi", "-i", "testsrc2=s=160x120:d=0.2", tmp_path / "in.mp4")
    boxes = tmp_path / "gt.txt"
    text = "1,3,60,40,20,20,1,1,1\n1,4,10,10,20,20,1,1,1\n"
    boxes.write_text(text)
    common = ["stabilize", clip, "--dry-run"]

    unchosen = cli(*common, "--follow", boxes)
    assert unchosen.status == 1
    assert "gt.txt#3" in unchosen.err
    assert cli(*common, "--keep", f"{boxes}#4", "--follow", f"{boxes}#3", "--ignore", boxes).status == 0
    assert cli(*common, "--keep", f"{boxes}#4", "--report", boxes, "--overwrite").status != 0
    assert boxes.read_text("utf-8") == text
