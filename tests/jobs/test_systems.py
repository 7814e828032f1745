"""What users' files meet on Windows and macOS, as far as it can be staged on any system."""

import errno
import os
import shutil
from pathlib import Path

import psutil
import pytest

import l1stab
from l1stab.errors import collecting
from l1stab.jobs.batch import finding, naming
from l1stab.jobs.batch.ledger import Ledger
from l1stab.media.write.user_ffmpeg.command import split_words
from l1stab.system import atomic
from support import ffmpeg, read

PICTURES = ["-f", "lavfi", "-i", "testsrc2=s=64x48", "-frames:v", 3]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def touch(*names):
    for name in names:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(name, "utf-8")


def found(*paths):
    with collecting() as warned:
        inputs = finding.find_inputs([Path(path) for path in paths], Path("out"))
    return [name.as_posix() for name in inputs.values()], " ".join(warned)


@pytest.mark.parametrize("options", [[], ["--overwrite"]])
@pytest.mark.parametrize(("stored", "typed"), [("DSC_%04d.JPG", "dsc_%04d.jpg"), ("e\u0301%d.jpg", "\u00e9%d.jpg")])
def test_originals_are_safe_under_another_spelling(cli, monkeypatch, stored, typed, options):
    ffmpeg(*PICTURES, "-start_number", 998, stored)
    listed = list(Path().glob("*"))
    if not os.path.exists(typed % 999):  # Where the file system tells them apart, a link stands in for that name.
        os.link(stored % 999, typed % 999)
    monkeypatch.setattr(Path, "glob", lambda folder, pattern: iter(listed if pattern == "*" else []))
    assert "is an input" in cli("stabilize", ".", "-o", typed, *options).err


def test_every_image_of_an_output_is_checked(cli):
    ffmpeg(*PICTURES, "in%d.png")
    touch("out1.png")
    os.link("in3.png", "out2.png")
    assert "out2.png is an input" in cli("stabilize", "in%d.png", "-o", "out%d.png", "--overwrite").err
    assert "same name" in cli("stabilize", "in%d.png", "-o", "a.mkv", "--report", "A.MKV").err


def test_a_file_that_appears_during_the_analysis_is_not_replaced():
    ffmpeg(*PICTURES, "in.mp4")
    with pytest.raises(l1stab.L1StabError, match="exists"):
        l1stab.stabilize("in.mp4", "out.mp4", progress=lambda *_: touch("out.mp4"))
    assert Path("out.mp4").read_text("utf-8") == "out.mp4"


@pytest.mark.parametrize(
    ("options", "appears", "kept"),
    [
        ("stabilize in.mp4 -o o.mp4", "o.mp4", "o.new.mp4"),
        ("stabilize in.mp4 -o o%d.png", "o2.png", "images.new/o1.png"),
        ("stabilize in.mp4 -o o.mp4 --report o.html", "o.html", "o.mp4"),
        ("export in.mp4 -o o.csv", "o.csv", "in.mp4"),
        ("analyze in.mp4 -o o.motion", "o.motion", "in.mp4"),
    ],
)
def test_a_file_that_appears_during_the_last_stage_is_not_replaced(cli, monkeypatch, options, appears, kept):
    def progress(self, stage, done, total):
        if stage == ("Rendering" if "stabilize" in options else "Analysing"):
            touch(appears)

    ffmpeg(*PICTURES, "in.mp4")
    monkeypatch.setattr("l1stab.cli.display._LineProgress.__call__", progress)
    result = cli(*options.split())
    assert (result.status, Path(appears).read_text("utf-8"), Path(kept).exists()) == (1, appears, True)


@pytest.mark.parametrize(
    ("output", "held", "kept"), [("o.mp4", "o.mp4", "o.new2.mp4"), ("o%d.png", "o2.png", "images.new/o2.png")]
)
def test_a_render_is_kept_when_a_player_holds_the_old_one(cli, monkeypatch, output, held, kept):
    def replace(old, new, replace=os.replace):
        if Path(new).name == held:
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(old, new)

    ffmpeg(*PICTURES, "in.mp4")
    touch(held, "o.new.mp4")
    monkeypatch.setattr(os, "replace", replace)
    result = cli("stabilize", "in.mp4", "-o", output, "--overwrite", "--crop", 0, "--quiet")
    assert result.status == 1
    assert Path(kept).parts[0] in result.err
    assert read(kept)
    assert [Path(name).read_text("utf-8") for name in (held, "o.new.mp4")] == [held, "o.new.mp4"]


def test_the_sweep_holds_nothing_open_in_what_it_removes(monkeypatch):
    def remove(folder, remove=shutil.rmtree, **options):
        assert not [file for file in psutil.Process().open_files() if str(folder) in file.path]
        remove(folder, **options)

    with atomic.scratch_folder("out.mp4") as stale:
        pass
    touch(str(stale / "lock"))
    monkeypatch.setattr(shutil, "rmtree", remove)
    atomic.check_target("out.mp4", False)
    assert not os.listdir()


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ('-metadata title="My trip" -an', ["-metadata", "title=My trip", "-an"]),
        ("-metadata title='My trip'", ["-metadata", "title=My trip"]),
        ('-metadata "a=\\"b\\" c" -metadata b=Ann\'s', ["-metadata", 'a="b" c', "-metadata", "b=Ann's"]),
        (r'-attach "C:\my fonts\a.ttf" \\nas\b ""', ["-attach", r"C:\my fonts\a.ttf", r"\\nas\b", ""]),
        ("-vf scale='min(64, iw)':-2", ["-vf", "scale='min(64, iw)':-2"]),
    ],
)
def test_options_are_split_as_on_windows(line, expected):
    assert split_words(line, windows=True) == expected
    with pytest.raises(ValueError, match="closing"):
        split_words('-metadata title="open', windows=True)


def test_wildcards_are_expanded_if_the_shell_has_not():
    touch("trip [1]/a.MOV", "trip [1]/b.MOV", "trip [1]/._a.MOV", "trip [1]/a.txt", "c[d].mp4", "cd.mp4", "out/e.mp4")
    assert found("trip [1]/*.MOV") == found("trip [1]/*") == (["a.MOV", "b.MOV"], "")
    assert found("c[d].mp4")[0] == ["c[d].mp4"]
    assert found("**/*.mp4")[0] == ["c[d].mp4", "cd.mp4"]
    with pytest.raises(l1stab.L1StabError, match="no videos"):
        found("*.avi")


def test_the_bin_is_not_searched_and_what_is_passed_over_is_named(cli):
    touch("in/$Recycle.Bin/S-1/a.mp4", "in/System Volume Information/b.mp4", "in/@eaDir/c.mp4", "in/Thumbs.db")
    touch("in/d.qt", "in/e.F4V", "in/f.insv")
    assert found("in") == found("in/*") == (["d.qt", "e.F4V", "f.insv"], "")
    touch("raw/a.braw", "raw/b.braw")
    assert "a.braw and 1 like it" in cli("batch", "raw", "-o", "out").err


def test_a_batch_output_is_never_another_name_of_an_input():
    touch("in/a.mp4", "in/b.mp4", "out/notes.txt")
    os.link("in/b.mp4", "out/a.mp4")
    outputs = naming.assign_outputs(finding.find_inputs([Path("in")], Path("out")), Ledger(Path("out")), None, True)
    assert [path.name for path in outputs.values()] == ["a-2.mp4", "b.mp4"]
