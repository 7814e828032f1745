"""Saving, loading and checking the records."""

from dataclasses import fields, replace

import numpy as np
import pytest

import l1stab
from l1stab import L1StabError, Motion, Plan, Settings
from support import ROOT


@pytest.fixture(scope="module")
def motion(shaky):
    return l1stab.analyze(shaky)


def test_motion_and_plan_come_back_whole(motion, tmp_path):
    for record in motion, l1stab.solve(motion, Settings(interpolation="lanczos", crop=0, fill=0.1)):
        record.save(tmp_path / "file")
        again = type(record).load(tmp_path / "file")
        for item in fields(record):
            np.testing.assert_array_equal(getattr(again, item.name), getattr(record, item.name), strict=True)


def test_a_file_cut_anywhere_is_refused(motion, tmp_path):
    motion.save(tmp_path / "whole")
    data = (tmp_path / "whole").read_bytes()
    for length in np.linspace(0, len(data) - 1, 25).astype(int):
        (tmp_path / "cut").write_bytes(data[:length])
        with pytest.raises(L1StabError, match="truncated"):
            Motion.load(tmp_path / "cut")


def test_other_kinds_newer_versions_and_pickles_are_refused(motion, tmp_path):
    path = tmp_path / "file.npz"
    motion.save(path)
    with pytest.raises(L1StabError, match="not an l1stab plan"):
        Plan.load(path)
    arrays = dict(np.load(path))
    np.savez(path, **arrays | {"version": 99})
    with pytest.raises(L1StabError, match="newer"):
        Motion.load(path)
    np.savez(path, **arrays | {"times": arrays["times"].astype(object)})
    with pytest.raises(L1StabError, match="damaged"):
        Motion.load(path)


def test_a_motion_shares_nothing_that_can_change():
    steps = np.array([np.eye(3)])
    motion = Motion.from_homographies(steps, (64, 48))
    steps[0, 0, 2] = 9
    assert motion.to_previous[0, 0, 2] == 0
    with pytest.raises(ValueError, match="read-only"):
        motion.to_previous[0, 0, 2] = 9


@pytest.mark.parametrize(
    ("steps", "options", "words"),
    [
        (np.zeros((2, 3, 3)), {}, "singular"),
        (np.full((2, 3, 3), np.nan), {}, "NaN"),
        (np.eye(3), {}, "shape"),
        ([np.eye(3)], {"fps": 0}, "fps"),
        ([np.eye(3)], {"times": [1, 0]}, "backwards"),
        ([np.eye(3)], {"cuts": [2]}, "cuts"),
    ],
)
def test_bad_homographies_are_named(steps, options, words):
    with pytest.raises(ValueError, match=words):
        Motion.from_homographies(steps, (64, 48), **options)


@pytest.mark.parametrize("bad", [{"crop": 1}, {"crop": float("nan")}, {"model": "mesh"}, {"lock": "yes"}])
def test_bad_settings_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        Settings(**bad)


@pytest.mark.parametrize(("kind", "version"), [*((Motion, n) for n in range(1, 5)), *((Plan, n) for n in range(1, 6))])
def test_files_of_every_released_version_open_whole(kind, version):
    """The files in tests/stored are never rewritten. A new version adds its own."""
    name = f"{kind.__name__.lower()}-{version}.npz"
    record, entries = kind.load(ROOT / "tests/stored" / name), dict(np.load(ROOT / "tests/stored" / name))
    assert (len(record), list(record.cuts)) == (14, [7])
    for field in entries.keys() - {"format", "version", "notices"}:
        np.testing.assert_array_equal(getattr(record, field), entries[field])


@pytest.mark.parametrize("version", [1, 2])
def test_a_motion_of_an_earlier_version_still_solves(version):
    plan = l1stab.solve(Motion.load(ROOT / f"tests/stored/motion-{version}.npz"))
    assert len(plan) == 14
    assert 0 <= plan.shake_after < 0.2 * plan.shake_before


def test_a_plan_from_before_drift_was_measured_states_none():
    assert "drift" not in Plan.load(ROOT / "tests/stored/plan-2.npz").summary()
    assert "drift" in Plan.load(ROOT / "tests/stored/plan-3.npz").summary()


def test_a_stored_plan_keeps_its_notices_as_data():
    notices = {notice.kind: notice for notice in Plan.load(ROOT / "tests/stored/plan-4.npz").notices}
    assert "Give a fill" in str(notices["border_without_fill"])
    assert notices["unknown_tilt"].frames[0][1] in (7, 14)


@pytest.mark.parametrize("at", [1, 6, 7, 12])
def test_the_parts_of_a_motion_join_into_the_whole(at):
    whole = Motion.load(ROOT / "tests/stored/motion-4.npz")
    later = whole[at:]
    again = Motion.joined([whole[: at + 1], replace(later, times=later.times - later.times[0])])
    for item in fields(Motion):
        if isinstance(value := getattr(whole, item.name), np.ndarray):
            joined = getattr(again, item.name)
            assert (joined.shape, joined.dtype) == (value.shape, value.dtype)
            np.testing.assert_allclose(joined, value)


def test_a_part_that_lacks_a_field_is_blank_in_it():
    anchored = Motion.load(ROOT / "tests/stored/motion-4.npz")
    plain = Motion.from_homographies(anchored.to_previous[:3], anchored.size)
    both = Motion.joined([anchored, plain])
    np.testing.assert_array_equal(both.scene_steps, [*anchored.scene_steps, *plain.to_previous])
    assert (both.samples[14:] == -1).all()
    assert not both.shows_anchor[14:].any()
