"""The output's size, the offset, and the word for a subject that is to be found."""

from unittest.mock import Mock

import pytest
import vapoursynth as vs

import l1stab
import vs_l1stab


@pytest.fixture
def clip():
    return vs.core.std.BlankClip(format=vs.YUV420P10, width=160, height=120, length=3).std.SetFrameProps(
        _SARNum=4, _SARDen=3
    )


def test_a_size_is_exact_and_square_on_any_copy(clip):
    plan = vs_l1stab.solve(vs_l1stab.analyze(clip, quiet=True), size=(90, 160))
    frame = vs_l1stab.apply(clip.resize.Point(320, 240), plan).get_frame(1)
    assert (frame.width, frame.height, frame.props["_SARNum"], frame.props["_SARDen"]) == (90, 160, 1, 1)


def test_a_size_that_splits_a_chroma_sample_is_refused_before_the_analysis(clip, monkeypatch):
    monkeypatch.setattr(l1stab, "analyze_frames", None)
    with pytest.raises(l1stab.L1StabError, match="such as 92x160"):
        vs_l1stab.stabilize(clip, size="91x160")


def test_the_offset_and_the_word_subject_reach_the_core(clip, monkeypatch):
    motion = vs_l1stab.analyze(clip, quiet=True)
    monkeypatch.setattr(l1stab, "resolve", resolve := Mock())
    monkeypatch.setattr(l1stab, "solve", solve := Mock())
    vs_l1stab.solve(motion, clip=clip, keep="subject", follow="subject", offset=(0.2, 0))
    assert [one.value for one in resolve.call_args.args[2].subjects] == ["subject", "subject"]
    assert solve.call_args.args[1].offset == (0.2, 0)
