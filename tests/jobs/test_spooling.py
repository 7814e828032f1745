"""Copying stdin to a file. These tests run in this process, so that the copy can be seen while it exists."""

import errno
import os
from contextlib import contextmanager
from pathlib import Path

import pytest

from l1stab import Clip, L1StabError
from l1stab.jobs import spooling
from l1stab.jobs.job import Job
from l1stab.types import silent


@contextmanager
def stdin_holding(data):
    (reading, writing), original = os.pipe(), os.dup(0)
    os.write(writing, data)
    os.close(writing)
    os.dup2(reading, 0)
    try:
        yield
    finally:
        os.dup2(original, 0)
        os.close(original)
        os.close(reading)


def spooled(folder, progress=silent):
    return spooling.spooled(Job(clip=Clip(spooling.STDIN), output=folder / "out.mkv"), progress)


def test_the_copy_has_every_byte_and_lasts_only_for_the_job(tmp_path):
    with stdin_holding(bytes(range(256))), spooled(tmp_path) as job:
        assert Path(job.clip.path).read_bytes() == bytes(range(256))
        assert f"{job.clip.path}" == "stdin"
    assert list(tmp_path.iterdir()) == []


def test_an_empty_pipe_and_a_full_disk_are_explained_and_leave_nothing(tmp_path):
    def fill_the_disk(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    for data, progress, words in (b"", silent, "Nothing came through stdin"), (b"x", fill_the_disk, "Free some space"):
        with stdin_holding(data), pytest.raises(L1StabError, match=words), spooled(tmp_path, progress):
            pass
        assert list(tmp_path.iterdir()) == []
