"""Scripts that are edited and evaluated again in one process, as in a previewer."""

import os

import pytest
import vapoursynth as vs

import vs_l1stab

# The edited frame lies between the sampled frames, which are 0, 2, 5, 8 and 11.
EDITED = "(clip[:4] + clip[4].std.FlipHorizontal() + clip[5:])"


@pytest.fixture
def evaluate(clip, tmp_path, monkeypatch, capfd):
    """A function that evaluates a script, in the same variables each time. It returns them, with stderr as `log`."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("L1STAB_CACHE", str(tmp_path / "user/l1stab"))
    variables = {"__name__": "__vapoursynth__", "vs_l1stab": vs_l1stab, "clip": clip[:12]}

    def evaluate(text, **arguments):
        variables.update(arguments)
        exec(compile(text, "script.vpy", "exec"), variables)
        return variables | {"log": capfd.readouterr().err}

    return evaluate


def correction(result):
    return result["out"].get_frame(3).props["L1StabOutputToSource"]


ROUTES = {
    "stabilize": "out = vs_l1stab.stabilize({clip}, cache={cache})",
    "show": "out = vs_l1stab.stabilize({clip}, cache={cache}, show=True)",
    "copy": "motion = vs_l1stab.analyze({clip}.resize.Bilinear(160, 90), cache={cache})\n"
    "out = vs_l1stab.apply({clip}, vs_l1stab.solve(motion))",
}


@pytest.mark.parametrize("route", ROUTES)
def test_after_an_edit_not_even_an_unchanged_frame_is_rendered_from_the_old_analysis(evaluate, route):
    before = correction(evaluate(ROUTES[route].format(clip="clip", cache="'cache'")))
    after = correction(evaluate(ROUTES[route].format(clip=EDITED, cache="'cache'")))
    assert after == correction(evaluate(ROUTES[route].format(clip=EDITED, cache=False)))
    assert after != before


def test_an_edit_to_only_the_arguments_of_a_spliced_clip_is_seen(evaluate):
    script = "vs_l1stab.stabilize(clip[:3] + clip[3:5].std.Levels(gamma=gamma) + clip[5:], cache='cache')"
    evaluate(script, gamma=1.5)
    assert "Analysing" in evaluate(script, gamma=2)["log"]
    assert evaluate(script, gamma=1.5)["log"] == ""


def test_a_change_that_the_graph_hides_fails_every_frame_once_it_is_met(evaluate):
    script = "flipped = clip.std.FlipHorizontal()\nchosen = clip.std.FrameEval(lambda n: flipped if n == odd else clip)"
    script += "\nout = vs_l1stab.stabilize(chosen, cache='cache')"
    evaluate(script, odd=None)
    out = evaluate(script, odd=4)["out"]
    for n in 4, 6:
        with pytest.raises(vs.Error, match="frame 4 has changed"):
            out.get_frame(n)
    assert "Analysing" in evaluate(script)["log"]


def test_editing_the_settings_or_what_follows_reads_no_more_than_the_samples(evaluate):
    evaluate("out = vs_l1stab.stabilize(clip, crop=0.1, cache='cache')")
    tuned = "# tighter\nout = vs_l1stab.stabilize(clip, crop=0.3, cache='cache', lock=True)\nout = out[1:]"
    assert evaluate(tuned)["log"] == ""


@pytest.mark.parametrize("function", ["stabilize", "analyze"])
def test_two_calls_that_share_a_name_are_both_cached(evaluate, function):
    script = f"vs_l1stab.{function}(clip, cache='cache')\nvs_l1stab.{function}({EDITED}, cache='./cache')"
    assert [evaluate(script)["log"].count("Analysing 12/12") for _ in range(2)] == [2, 0]


@pytest.mark.filterwarnings("error")
def test_two_calls_on_the_same_pictures_share_a_cache(evaluate):
    script = "vs_l1stab.stabilize(clip, cache='cache')\nvs_l1stab.stabilize(clip[:], cache='cache', show=True)"
    assert evaluate(script)["log"].count("Analysing 12/12") == 1


@pytest.mark.filterwarnings("error")
def test_true_caches_each_clip_and_removes_the_long_unused(evaluate, tmp_path):
    script = "".join(f"vs_l1stab.stabilize({clip}, cache=True)\n" for clip in ("clip", EDITED, "clip"))
    assert evaluate(script)["log"].count("Analysing 12/12") == 2
    assert evaluate(script)["log"] == ""
    folder = tmp_path / "user/l1stab/vapoursynth"
    (folder / "mine.motion").touch()
    assert "Analysing" not in evaluate("vs_l1stab.analyze(clip[1:], cache=True)")["log"]
    for path in folder.glob("*.motion"):
        os.utime(path, (0, 0))
    evaluate("vs_l1stab.analyze(clip.std.Crop(2), cache=True)\nvs_l1stab.analyze(clip[:5], cache=False)")
    assert sorted(path.suffix for path in folder.iterdir()) == [".l1stab", ".motion", ".motion"]
    assert sorted(os.listdir(tmp_path)) == ["user"]
