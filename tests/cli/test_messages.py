"""A message comes before the long work, and names the real cause."""

import errno
import os
import subprocess
import warnings

import pytest

import l1stab
from l1stab.jobs import running
from support import L1STAB, ffmpeg, write_gyro_log
from systems import needs_terminal


@pytest.mark.parametrize("moment", ["30-40", "5s-6s"])
def test_a_lock_range_past_the_end_is_refused_before_the_analysis(cli, shaky, tmp_path, moment):
    result = cli("stabilize", shaky, "-o", tmp_path / "out.mp4", "--lock-range", moment)
    assert (result.status, result.err.count("\n")) == (2, 1)
    assert "beyond the clip's" in result.err


def test_a_comparison_too_wide_to_encode_is_refused_before_the_analysis(cli, tmp_path):
    source = ffmpeg("-f", "lavfi", "-i", "color=s=9000x64:d=0.08", tmp_path / "wide.mp4")
    result = cli("stabilize", source, "-o", tmp_path / "out.mp4", "--compare")
    assert (bool(result.status), result.err.count("\n")) == (True, 1)
    assert "18000" in result.err or "18016" in result.err


def test_a_dry_run_refuses_the_motion_that_a_render_would(cli, shaky, tmp_path):
    assert cli("analyze", shaky, "-o", tmp_path / "motion", "--end", 0.5).status == 0
    command = ["stabilize", shaky, "--motion", tmp_path / "motion", "--quiet"]
    assert cli(*command, "--end", 0.5, "--dry-run").status == 0
    for part in ["--end", 0.8], []:
        dry, real = cli(*command, *part, "--dry-run"), cli(*command, *part, "-o", tmp_path / "out.mp4")
        assert dry.status == real.status != 0
        assert "15 frames" in dry.err


@pytest.mark.parametrize("stage", ["Analysing", "Rendering"])
def test_the_callers_own_error_reaches_the_caller(shaky, tmp_path, stage):
    def progress(name, done, total):
        if name == stage:
            raise BrokenPipeError(errno.EPIPE, "The window was closed")

    with pytest.raises(BrokenPipeError, match="window"):
        l1stab.stabilize(shaky, tmp_path / "out.mp4", progress=progress)
    assert not os.listdir(tmp_path)


@needs_terminal
def test_a_first_run_says_that_it_is_compiling_before_the_analysis_begins(shaky, tmp_path):
    screen, terminal = os.openpty()
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    with subprocess.Popen([*L1STAB, "stabilize", shaky, "--dry-run"], stderr=terminal, env=environment) as process:
        os.close(terminal)
        with open(screen, "rb") as shown:
            first = next(line for line in shown if b"Compiling" in line or b"Analysing" in line)
        process.kill()
    assert b"Compiling for this processor" in first
    assert b"Analysing" not in first


def test_a_gyro_log_may_be_given_by_its_path(take, shaky, tmp_path):
    write_gyro_log(tmp_path / "log.csv", take)
    assert l1stab.analyze(shaky, gyro=str(tmp_path / "log.csv")).calibration
    with pytest.raises(l1stab.L1StabError, match="give a log's path"):
        l1stab.analyze(shaky, gyro=True)


def test_one_frame_of_a_motion_is_asked_for_by_a_slice(take):
    motion = l1stab.Motion.from_homographies(take.to_previous, take.size)
    with pytest.raises(l1stab.L1StabError, match="Take a slice"):
        motion[3]


def test_verbose_gives_versions_choices_and_other_libraries_warnings(cli, shaky, tmp_path, monkeypatch):
    def rehearse(run, rehearse=running.JobRunner.rehearse):
        warnings.warn("overflow in a library", RuntimeWarning, stacklevel=1)
        return rehearse(run)

    monkeypatch.setattr(running.JobRunner, "rehearse", rehearse)
    command = ["stabilize", shaky, "-o", tmp_path / "out.mp4", "--end", 0.2, "--overwrite"]
    verbose, plain = cli(*command, "--verbose"), cli(*command)
    for words in f"l1stab {l1stab.__version__}, Python 3.", ", numpy ", "with libx264", "overflow in a library":
        assert (words in verbose.err, words in plain.err) == (True, False)
    assert "failed in" in cli("stabilize", tmp_path / "missing.mp4", "--dry-run", "--verbose").err
