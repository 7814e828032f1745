import re
from dataclasses import replace

import numpy as np
import pytest
import vapoursynth as vs

import l1stab
import vs_l1stab
from l1stab import geometry
from l1stab.demo import Take
from support import corners, write
from vs_l1stab._cache import _checks


@pytest.fixture
def cache(clip, tmp_path):
    vs_l1stab.analyze(clip[:-1], cache=tmp_path / "cache", quiet=True)
    return tmp_path / "cache"


def test_a_reload_with_other_settings_reads_only_a_few_frames(clip, cache, capfd):
    def reload(**settings):
        asked.clear()
        return vs_l1stab.stabilize(
            clip.std.ModifyFrame(clip, lambda n, f: asked.add(n) or f)[:-1], cache=cache, **settings
        )

    asked = set()
    reload(quiet=True)
    cached = reload(crop=0.1)
    assert len(asked) <= 5
    assert capfd.readouterr() == ("", "")
    np.testing.assert_array_equal(cached.get_frame(9)[0], vs_l1stab.stabilize(clip[:-1], crop=0.1).get_frame(9)[0])


CHANGES = {
    "slipped": lambda clip: {"clip": clip[1:]},
    "moved": lambda clip: {"clip": clip[:-1].resize.Bicubic(src_left=0.5)},
    "retimed": lambda clip: {"clip": clip[:-1].std.AssumeFPS(fpsnum=60)},
    "reshaped": lambda clip: {"clip": clip[:-1].std.SetFrameProps(_SARNum=4, _SARDen=3)},
    "marked": lambda clip: {"clip": clip[:-1].std.SetFrameProps(_SceneChangePrev=0)},
    "edited": lambda clip: {"clip": clip[:3] + clip[3].std.FlipHorizontal() + clip[4:-1]},
    "masked": lambda clip: {"clip": clip[:-1], "mask": clip},
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_cache_of_anything_else_is_rebuilt(clip, cache, capfd, change):
    for rebuilt in True, False:
        vs_l1stab.analyze(**CHANGES[change](clip), cache=cache)
        out, err = capfd.readouterr()
        assert (out, "Analysing" in err) == ("", rebuilt)


def test_a_hidden_change_is_also_caught_in_a_frame_that_only_fills_a_border(clip, cache):
    def reload(odd):
        flipped = clip.std.FlipHorizontal()
        chosen = clip.std.FrameEval(lambda n: flipped if n == odd else clip)[:-1]
        return vs_l1stab.stabilize(chosen, cache=cache, full_frame=True, lock=True)

    plan = vs_l1stab.solve(l1stab.Motion.load(cache), crop=0, fill=0.15, lock=True)
    checked_on_loading = _checks.samples(clip[:-1])
    n, donor = next((n, k) for n in range(len(plan)) for k in l1stab.donors(plan, n) if k not in checked_on_loading)
    reload(None)
    with pytest.raises(vs.Error, match=f"frame {donor} has changed"):
        reload(donor).get_frame(n)


def test_a_trim_and_its_undoing_analyse_nothing(clip, cache, capfd):
    whole = l1stab.Motion.load(cache)
    for start, stop in (1, 29), (0, 29), (5, 20):
        motion = vs_l1stab.analyze(clip[start:stop], cache=cache)
        np.testing.assert_array_equal(motion.to_previous, whole.to_previous[start : stop - 1])
        assert motion.times[0] == 0
        assert vs_l1stab.stabilize(clip[start:stop], cache=cache).get_frame(3).width == clip.width
    assert "Analysing" not in capfd.readouterr().err


def test_after_a_splice_only_the_frames_near_it_are_analysed(tmp_path, capfd):
    source = write(tmp_path / "long.mp4", Take(size=(192, 108), frames=520).pictures())
    clip = vs.core.bs.VideoSource(str(source), cachemode=0)
    edited = clip[:250] + clip[250].std.FlipVertical() + clip[251:]
    vs_l1stab.analyze(clip[:-3], cache=tmp_path / "cache", quiet=True)
    motion = vs_l1stab.analyze(edited, cache=tmp_path / "cache")
    assert sum(map(int, re.findall(r"Analysing (\d+)/\1,", capfd.readouterr().err))) < 220
    fresh = vs_l1stab.analyze(edited, quiet=True)
    np.testing.assert_array_equal(motion.fingerprints, fresh.fingerprints)
    np.testing.assert_array_equal(motion.cuts, fresh.cuts)
    moves = [geometry.apply(one.to_previous, corners(one.size)) for one in (motion, fresh)]
    assert np.quantile(np.abs(moves[0] - moves[1]).max(axis=(1, 2)), 0.99) < 0.1


def test_a_cached_plan_warns_as_it_did(clip, cache):
    warned = []
    for _ in range(2):
        with pytest.warns(l1stab.L1StabWarning) as caught:
            vs_l1stab.stabilize(clip[:-1], cache=cache, lock=True, crop=0.01)
        warned.append([str(warning.message) for warning in caught])
    assert warned[0] == warned[1] and "lock did not hold" in warned[0][0]


@pytest.mark.parametrize(("keyword", "remedy"), [("ignore", "mask="), ("gyro", "l1stab.analyze"), ("corp", "help")])
def test_an_unknown_keyword_is_refused_with_what_to_use(clip, keyword, remedy):
    for function in vs_l1stab.stabilize, vs_l1stab.analyze:
        with pytest.raises(vs.Error, match=f"takes no {keyword}=.*{remedy}"):
            function(clip, **{keyword: "x"})


def test_a_truncated_cache_is_rebuilt_and_a_strangers_file_is_left_alone(clip, cache, capfd):
    whole = cache.read_bytes()
    cache.write_bytes(whole[:500])
    vs_l1stab.analyze(clip[:-1], cache=cache)
    assert len(cache.read_bytes()) == len(whole)
    cache.write_text("notes")
    vs_l1stab.analyze(clip[:-1], cache=cache)
    assert cache.read_text("utf-8") == "notes"
    assert "left alone" in capfd.readouterr().err


def test_an_unwritable_cache_fails_before_the_analysis(clip, tmp_path, capfd):
    with pytest.raises(vs.Error, match="writable"):
        vs_l1stab.analyze(clip, cache=tmp_path / "missing" / "cache")
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("name", ["", 3])
def test_a_cache_that_is_no_name_is_refused(clip, name):
    with pytest.raises(vs.Error, match="path, True or False"):
        vs_l1stab.analyze(clip, cache=name)


def test_a_plan_is_reused_only_for_the_same_options_and_few_are_kept(clip, tmp_path, monkeypatch):
    folder = tmp_path / "cache.l1stab"

    def solve(**options):
        return vs_l1stab.solve(vs_l1stab.analyze(clip[:8], cache=tmp_path / "cache"), **options)

    plan = solve()
    (path,) = folder.glob("*.plan")
    marked = replace(plan, shake_after=99.0)
    marked.save(path)
    marked.save(folder / "mine.plan")
    assert solve().shake_after == 99

    subject = l1stab.Subject(np.full((8, 1, 2), 90.0))
    for options in (
        {"crop": 0.1},
        {"lock_ranges": (0, 4)},
        {"strengths": [2] * 8},
        {"keep": subject},
        {"follow": subject},
    ):
        assert solve(**options).shake_after != 99
    with monkeypatch.context() as patch:
        patch.setattr(l1stab, "__version__", "99")
        assert solve().shake_after != 99
    assert vs_l1stab.solve(vs_l1stab.analyze(clip[1:9], cache=tmp_path / "cache")).shake_after != 99

    solve(crop=0.15)
    assert len(list(folder.glob("*.plan"))) == 8 + 1
    assert (folder / "mine.plan").exists()


def test_a_motion_that_the_command_line_made_is_never_replaced(cli, clip, shaky, tmp_path, capfd):
    path = tmp_path / "shaky.motion"
    assert cli("analyze", shaky, "-o", path, "--ignore", "0,0,80,80").status == 0
    made = path.read_bytes()
    for is_analysed in True, False:
        assert len(vs_l1stab.analyze(clip[::2], cache=path)) == 15
        err = capfd.readouterr().err
        assert ("Analysing" in err, "was not made by this filter" in err) == (is_analysed, is_analysed)
    assert path.read_bytes() == made
