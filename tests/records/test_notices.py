"""Putting a notice into words."""

import pytest

from l1stab.jobs.batch.items import BATCH_TERMS
from l1stab.notices import REMEDIES, Notice


@pytest.mark.parametrize(
    ("seconds", "words"),
    [
        (((6.48, 6.52),), "at 6.5 s."),
        (((-0.03, 1.0),), "at 0.0-1.0 s."),
        (((1.0, 2.01), (2.04, 3.0), (4.0, 5.0)), "at 1.0-3.0 s, 4.0-5.0 s."),
        (tuple((k, k + 0.5) for k in range(6)), "4.0-4.5 s and 1 more stretch."),
    ],
)
def test_times_read_as_a_person_would_write_them(seconds, words):
    assert str(Notice("drift", seconds=seconds)).endswith(words)


def test_a_host_words_the_remedies_or_leaves_them_out():
    notice = Notice("shaky", seconds=((0, 1),), remedies=("gyro", "trim", "anchor"))
    assert str(notice).endswith(". Use a gyro log, trim that part, or give an anchor on what should stand still.")
    assert notice.worded({"gyro": "", "anchor": "draw an Anchor"}).endswith(" s. Trim that part, or draw an Anchor.")
    assert notice.worded(dict.fromkeys(notice.remedies, "")) == "Much of the shake stays at 0.0-1.0 s."


def test_a_batch_advises_no_box():
    assert not any(
        "box" in Notice("no_face", remedies=(name,), details={"crop": 1}).worded(BATCH_TERMS) for name in REMEDIES
    )
