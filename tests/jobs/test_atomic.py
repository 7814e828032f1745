"""Writing a file whole or not at all, on disks that fail."""

import errno
import os

import pytest

from l1stab import L1StabError
from l1stab.system import atomic


def failing(number):
    def fail(*_):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.fixture
def target(tmp_path):
    (tmp_path / "out").write_bytes(b"old")
    return tmp_path / "out"


def write_new(target):
    with atomic.writing(target) as unfinished:
        unfinished.write_bytes(b"new")


@pytest.mark.parametrize(("number", "remedy"), [(errno.ENOSPC, "Free some space"), (errno.EIO, "Name another output")])
def test_a_failure_to_reach_the_disk_leaves_the_old_file(target, monkeypatch, number, remedy):
    monkeypatch.setattr(os, "fsync", failing(number))
    with pytest.raises(L1StabError, match=remedy):
        write_new(target)
    assert (target.read_bytes(), list(target.parent.iterdir())) == (b"old", [target])


def test_a_drive_that_cannot_sync_is_still_written(target, monkeypatch):
    monkeypatch.setattr(os, "fsync", failing(errno.EINVAL))
    write_new(target)
    assert target.read_bytes() == b"new"


def test_a_file_that_is_held_for_a_moment_is_replaced_at_the_next_try(target, monkeypatch):
    attempts = iter([failing(errno.EACCES), os.replace])
    monkeypatch.setattr(atomic, "RETRY_PAUSES_SECONDS", (0,))
    monkeypatch.setattr(os, "replace", lambda *paths: next(attempts)(*paths))
    write_new(target)
    assert target.read_bytes() == b"new"
