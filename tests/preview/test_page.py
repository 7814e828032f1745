"""What the page shows, and that it is what a render gives."""

import shlex
import threading
from dataclasses import replace
from functools import partial

import cv2
import numpy as np
import pytest
from playwright.sync_api import expect

import l1stab
from firefox import firefox_page
from l1stab import geometry
from l1stab.demo import Take
from l1stab.jobs import running
from l1stab.jobs.reading import pictures_at
from l1stab.jobs.running import JobRunner
from l1stab.media.read.source import Source
from l1stab.preview import drafts, solving
from l1stab.preview.proxy import Proxy
from portraits import two_people
from preview_support import (
    PATIENCE_MS,
    SMALL_WINDOW,
    button,
    canvas,
    decoded,
    drag,
    drag_on_picture,
    go_to,
    opened,
    page_of,
    previewing,
    served,
    set_number,
    timeline_point,
    wait_for,
    wait_until_shown,
)
from support import ffmpeg, psnr, read, rotated, write
from systems import interrupt, is_legal_name

FRAMES = 64  # This is more than one chunk of the plan, and several fragments of the proxy.
MOST_PLAYS = 5  # The clip is played again until enough of its frames have been drawn, up to this many times.

WITHOUT_STILLS = """() => {
  const fetched = window.fetch;
  window.fetch = async (url, options) => url.href.includes("/still/") ? {status: 410} : fetched(url, options);
}"""
# It keeps every picture that the page draws, and listens to the sound.
RECORDER = """() => {
  const picture = document.getElementById("picture"), audio = new AudioContext(), meter = audio.createAnalyser();
  const samples = new Float32Array(meter.fftSize = 32768);
  audio.createMediaElementSource(document.getElementById("video")).connect(meter).connect(audio.destination);
  window.recording = {pictures: [], peak: 0};
  new MutationObserver(() => {
    const {recording} = window;
    recording.pictures.push([Number(picture.dataset.frame), picture.toDataURL()]);
    meter.getFloatTimeDomainData(samples);
    recording.peak = samples.reduce((a, b) => Math.max(a, b), recording.peak);
  }).observe(picture, {attributes: true});
}"""


@pytest.fixture(scope="module")
def rolling(tmp_path_factory):
    """A clip with a rolling shutter, so that its plan has a wobble."""
    pictures = Take(size=(320, 180), frames=FRAMES, shake=1.2, readout=0.9).pictures()
    soft = (cv2.GaussianBlur(picture, None, 0.7) for picture in pictures)
    return write(tmp_path_factory.mktemp("clips") / "rolling.mp4", soft)


@pytest.fixture
def plan_of_command(cli, monkeypatch):
    """Runs the words of a copied command, which must succeed, and gives the plan that it used."""

    def run(words):
        results, complete = [], JobRunner.complete
        monkeypatch.setattr(JobRunner, "complete", lambda runner: results.append(complete(runner)) or results[-1])
        assert cli(*words[1:]).status == 0
        return results[0].plan

    return run


def variant(kind, plain, folder):
    if kind == "plain":
        return ffmpeg("-i", plain, "-f", "lavfi", "-i", "sine=d=1.5", "-c:v", "copy", folder / "plain.mp4")
    if kind == "rotated":
        path = rotated(plain, folder / "rotated.mp4")
        assert read(path)[0].shape == (320, 180)
        return path
    uneven = "settb=1/1000,setpts='(N/30+0.012*mod(N,3)+0.3*gte(N,20)+0.5)/TB'"
    timing = ["-fps_mode", "passthrough", "-enc_time_base", "1/1000"]
    return ffmpeg("-i", plain, "-vf", uneven, *timing, "-crf", 10, "-preset", "veryfast", folder / "variable.mkv")


@pytest.mark.parametrize(
    ("kind", "browser"),
    [("plain", "chromium"), ("rotated", "chromium"), ("variable", "chromium"), ("variable", "firefox")],
)
def test_the_canvas_shows_the_render_paused_and_playing(chromium, rolling, cli, tmp_path, kind, browser):
    open_page = firefox_page if browser == "firefox" else partial(opened, chromium)
    source = variant(kind, rolling, tmp_path)
    assert cli("stabilize", source, "-o", tmp_path / "out.mkv", "--lossless").status == 0
    rendered = read(tmp_path / "out.mkv", "rgb24")
    with served(source) as (address, card), open_page(address, SMALL_WINDOW) as page:
        wait_until_shown(page, version=0, frame=0, exact=True)
        assert psnr(canvas(page), rendered[0]) >= 30
        assert np.abs(card.open(0).solver.solution.plan.wobble).max() > 0.3

        page.evaluate(WITHOUT_STILLS)  # From here on, only WebGL warps.
        for frame in FRAMES - 1, 7, 20, 45, 19:
            go_to(page, frame)
            assert psnr(canvas(page), rendered[frame]) >= 30, frame
        page.keyboard.press("ArrowLeft")
        wait_until_shown(page, frame=18, exact=False)

        page.evaluate(RECORDER)
        for _ in range(MOST_PLAYS):  # A busy machine drops frames.
            page.keyboard.press("Space")
            wait_until_shown(page, frame=FRAMES - 1)
            wait_for(lambda: page.evaluate("document.getElementById('video').paused"))
            recording = page.evaluate("window.recording")
            if len({frame for frame, _ in recording["pictures"]}) >= 5:
                break
            go_to(page, 18)
        assert page.locator("#unsure").get_attribute("hidden") is not None
    # A picture with a neighbour's correction would be shifted by the shake, and match no frame of the render.
    assert len({frame for frame, _ in recording["pictures"]}) >= 5
    assert min(psnr(decoded(picture), rendered[frame]) for frame, picture in recording["pictures"]) >= 30
    assert (recording["peak"] > 0.03) == (kind == "plain")


def test_marks_and_settings_give_the_plan_and_the_pictures_of_the_copied_command(
    chromium, kite, plan_of_command, tmp_path
):
    source = tmp_path / "it's a $clip.mp4"
    ffmpeg("-i", kite.path, "-frames:v", 16, "-c", "copy", source)
    original = source.read_bytes()
    with page_of(chromium, source, encoding=l1stab.Encoding(lossless=True)) as (page, workspace):
        wait_until_shown(page, version=0)
        to_output = geometry.inverse(workspace.solver.solution.plan.output_to_source[0])
        x, y, width, height = kite.boxes[0]
        corners = geometry.apply(to_output, np.array([[x, y], [x + width, y + height]]) - 0.5)
        drag_on_picture(page, *(corners + 0.5) / (480, 270))
        wait_until_shown(page, version=1)
        assert np.abs(np.array(workspace.solver.job.marks.keep[0][0].box) - kite.boxes[0]).max() <= 3

        page.get_by_label("Source", exact=True).check()
        go_to(page, 10)
        x, y, width, height = kite.boxes[10]
        overlay = cv2.resize(canvas(page, "overlay"), (480, 270), interpolation=cv2.INTER_AREA).astype(int)
        is_green = overlay[..., 1] - overlay[..., 0] > 20
        assert is_green[y + 8 : y + height - 8, x - 5 : x + 5].any(axis=1).all(), "The tracked box is not drawn."
        page.get_by_role("button", name="Correct Keep").click()
        drag_on_picture(page, (x / 480, y / 270), ((x + width) / 480, (y + height) / 270))
        expect(page.locator("#marks")).to_contain_text("Keep: frames 0, 10")

        page.get_by_label("Horizon", exact=True).check()
        drag_on_picture(page, (0.5, 0.1), (0.52, 0.9))
        expect(page.get_by_role("alert")).to_contain_text("a line that runs across")
        drag_on_picture(page, (0.1, 0.5), (0.9, 0.52))
        page.get_by_label("Ignore", exact=True).check()
        drag_on_picture(page, (0.05, 0.8), (0.2, 0.95))
        page.get_by_label("Anchor", exact=True).check()
        drag_on_picture(page, (0.2, 0.4), (0.4, 0.7))
        drag(page, timeline_point(page, 2, 0.93), timeline_point(page, 9, 0.93))
        set_number(page, "Crop", 0.15)
        page.get_by_label("Dewobble").uncheck()
        wait_until_shown(page, version=8)
        assert len(workspace.solver.solution.boxes) == 2

        page.reload()
        wait_until_shown(page, version=8, frame=9)
        expect(page.get_by_label("Crop", exact=True)).to_have_value("0.15")
        expect(page.get_by_label("Source", exact=True)).to_be_checked()
        expect(page.locator("#marks li")).to_have_count(5)

        def render(path):
            page.get_by_label("File to render").fill(str(path))
            page.get_by_role("button", name="Render", exact=True).click()

        render(source)
        expect(page.get_by_role("alert")).to_contain_text("never overwritten")
        (output := tmp_path / "page.mkv").write_text("older")
        render(output)
        page.get_by_role("button", name="Keep it").click()
        assert output.read_text() == "older"
        render(output)
        page.get_by_role("button", name="Replace").click()
        expect(page.locator("#rendered")).to_contain_text("Wrote")

        page.context.grant_permissions(["clipboard-read", "clipboard-write"])
        page.get_by_label("Quoted for").select_option("sh")
        page.get_by_role("button", name="Copy command").click()
        expect(page.locator("#copy")).to_have_text("Copied")
        words = shlex.split(page.evaluate("navigator.clipboard.readText()"))
        shown = workspace.solver.solution.plan
        page.get_by_role("button", name="Remove Lock").click()
        expect(page.get_by_label("The command that")).not_to_have_value(shlex.join(words))
        assert not workspace.solver.job.marks.lock_ranges

    assert {"--keep", "--anchor", "--ignore", "--horizon", "--lock-range", "2-9", "--no-dewobble"} <= set(words)
    from_page = read(output, "rgb24")
    output.unlink()
    assert np.array_equal(plan_of_command(words).output_to_source, shown.output_to_source)
    assert np.array_equal(read(output, "rgb24"), from_page)
    assert source.read_bytes() == original
    assert sorted(tmp_path.iterdir()) == [source, output]


def test_faces_and_a_followed_box_give_the_plan_of_the_copied_command(chromium, plan_of_command, tmp_path):
    source = write(tmp_path / "people.mp4", two_people()[0])
    with page_of(chromium, source) as (page, workspace):
        wait_until_shown(page, version=0)
        plain = workspace.solver.solution.plan
        page.get_by_role("button", name="Follow the face").click()
        page.get_by_role("button", name="Keep all faces").click()
        wait_until_shown(page, version=2)
        face_counts = {mark: boxes.shape[1] for mark, boxes in workspace.solver.solution.boxes.items()}
        assert face_counts == {"keep faces": 2, "follow face": 1}
        page.get_by_label("Follow", exact=True).check()
        drag_on_picture(page, (0.1, 0.1), (0.3, 0.4))
        wait_until_shown(page, version=3)
        expect(page.locator("#marks li")).to_have_count(2)  # The box has replaced the followed face.
        page.get_by_label("Quoted for").select_option("sh")
        words = shlex.split(page.get_by_label("The command that").input_value())
        shown = workspace.solver.solution.plan
    assert not np.allclose(shown.output_to_source, plain.output_to_source)
    assert np.array_equal(plan_of_command(words).output_to_source, shown.output_to_source)


def test_the_source_plays_during_the_analysis_and_a_warning_leads_to_its_frames(chromium, rolling, monkeypatch):
    may_finish, analyze = threading.Event(), JobRunner.analyze

    def held_back(runner):
        """The analysis, once the test allows it, and with no confidence in one stretch."""
        may_finish.wait(PATIENCE_MS / 1000)
        motion = analyze(runner)
        return replace(motion, confidence=np.where(abs(np.arange(FRAMES) - 42) <= 12, 0, motion.confidence))

    monkeypatch.setattr(JobRunner, "analyze", held_back)
    with page_of(chromium, rolling, settings=l1stab.Settings(aspect="1:1")) as (page, _):
        try:
            wait_until_shown(page, frame=0)
            page.get_by_role("button", name="Play").click()
            page.wait_for_selector("#picture[data-version='']:not([data-frame='0'])")
            expect(page.locator("#work")).to_contain_text("Analysing")
            page.keyboard.press("ArrowRight")
        finally:
            may_finish.set()
        wait_until_shown(page, version=0)
        page.keyboard.press("Space")
        page.get_by_role("button", name="could not be measured").click()
        wait_until_shown(page, frame=30, version=0, exact=True)
        assert canvas(page).shape == (180, 180, 3)
        page.get_by_label("Side by side").check()
        assert psnr(canvas(page)[:, :320], read(rolling, "rgb24")[30]) >= 30
        unnamed = "all => all.filter(c => !(c.labels?.length || c.ariaLabel || c.matches('button') && c.textContent))"
        assert page.locator("input, select, textarea, button, [tabindex='0']").evaluate_all(unnamed) == []


def test_a_name_stays_text_and_the_page_says_when_its_server_is_gone(chromium, shaky, tmp_path):
    name = next(filter(is_legal_name, ["<img src=x onerror=alert(1)> &amp;.mp4", "&lt;b&gt; &amp;.mp4"]))
    (tmp_path / name).write_bytes(shaky.read_bytes())
    with previewing(tmp_path / name) as process, opened(chromium, process.address, SMALL_WINDOW) as page:
        expect(page.locator("h1")).to_have_text(name)
        wait_until_shown(page, frame=0)
        assert page.locator("img").count() == 0
        status = interrupt(process)
        expect(page.get_by_role("dialog")).to_contain_text("The preview has stopped")
        assert process.wait(60) == status


def test_a_browser_that_cannot_tell_its_frames_says_so_and_is_right_when_paused(chromium, rolling):
    with page_of(chromium, rolling) as (page, _):
        page.add_init_script("delete HTMLVideoElement.prototype.requestVideoFrameCallback")
        page.add_init_script("OffscreenCanvasRenderingContext2D.prototype.getImageData = () => new ImageData(999, 1)")
        page.reload()
        expect(page.get_by_text("read which frame it shows")).to_be_visible()
        wait_until_shown(page, version=0)
        page.get_by_label("Source", exact=True).check()
        go_to(page, 41)
        assert psnr(canvas(page), read(rolling, "rgb24")[41]) >= 30


def test_a_seek_beyond_the_unfinished_proxy_arrives_once_that_does(chromium, rolling, monkeypatch):
    allowed, reduced = [20], Proxy._reduced

    def held_back(proxy, frame):
        wait_for(lambda: len(proxy.source_times) < allowed[0])
        return reduced(proxy, frame)

    monkeypatch.setattr(Proxy, "_reduced", held_back)
    with page_of(chromium, rolling) as (page, _):
        try:
            wait_until_shown(page, frame=0, version=0)
            page.mouse.click(*timeline_point(page, 40))
            expect(page.locator("#position")).to_contain_text("frame 40 · waiting")
            allowed[0] = 50
            wait_until_shown(page, frame=40)
            page.keyboard.press("End")
            expect(page.locator("#position")).to_contain_text("waiting")
        finally:
            allowed[0] = FRAMES
        wait_until_shown(page, frame=FRAMES - 1)


@pytest.mark.parametrize("interlaced_part", [0, 1])
def test_two_tabs_get_their_exact_frames_of_a_partly_interlaced_clip(chromium, rolling, cli, tmp_path, interlaced_part):
    parts = []
    for part in range(2):
        fields = ["-flags", "+ildct+ilme", "-vf", "setfield=tff"] * (part == interlaced_part)
        timing = ["-ss", part * 1.05, "-frames:v", 32, "-output_ts_offset", part * 32 / 30]
        parts.append(ffmpeg("-i", rolling, *timing, *fields, "-c:v", "mpeg2video", "-q:v", 2, tmp_path / f"{part}.ts"))
    (source := tmp_path / "mixed.ts").write_bytes(b"".join(part.read_bytes() for part in parts))
    assert cli("stabilize", source, "-o", tmp_path / "out.mkv", "--lossless").status == 0
    rendered = read(tmp_path / "out.mkv", "rgb24")
    with page_of(chromium, source) as (first, workspace), opened(chromium, first.url, SMALL_WINDOW) as second:
        for page in first, second:
            wait_until_shown(page, version=0, exact=True)
        with workspace._warping:  # Both requests then wait together.
            for page, key in (first, "End"), (second, "ArrowRight"):
                earlier = list(workspace._wanted_stills.values())
                page.keyboard.press(key)
                wait_for(lambda earlier=earlier: list(workspace._wanted_stills.values()) != earlier)
        for page, frame in (first, len(rendered) - 1), (second, 1):
            wait_until_shown(page, frame=frame, exact=True)
            assert psnr(canvas(page), rendered[frame]) >= 36
        motion = workspace.solver.solution.motion
    for frame in 5, len(motion) - 8:  # Tracking and the report read their pictures in this way.
        pictures = pictures_at(Source(source), motion.times[frame : frame + 4], 1)
        assert [one.fingerprint()[0] for one in pictures] == motion.fingerprints[frame : frame + 4, 0].tolist()


def test_a_long_clip_shows_a_draft_at_the_playhead_and_renders_the_final_plan(chromium, rolling, monkeypatch, tmp_path):
    for name, frames in {"SHORT_CLIP_FRAMES": 30, "BEHIND_FRAMES": 8, "AHEAD_FRAMES": 16, "RENEWAL_FRAMES": 4}.items():
        monkeypatch.setattr(drafts, name, frames)
    may_finish, lengths = threading.Event(), []

    def solve(motion, *arguments, **options):
        lengths.append(len(motion))
        assert len(motion) < FRAMES or may_finish.wait(PATIENCE_MS / 1000)
        return l1stab.solve(motion, *arguments, **options)

    monkeypatch.setattr(solving, "solve", solve)
    monkeypatch.setattr(running, "solve", None)
    marks = l1stab.Marks(horizons=(20, 80, 300, 95, 0), lock_ranges=[(0, 6)])
    with page_of(chromium, rolling, marks=marks, encoding=l1stab.Encoding(lossless=True)) as (page, workspace):
        try:
            wait_until_shown(page, version=0, draft=True)
            go_to(page, 50)
            wait_until_shown(page, frame=50, draft=True)
            expect(page.locator("#quality")).to_have_text("Draft")
            draft, drafted = workspace.solver.draft, canvas(page)
            page.get_by_label("File to render").fill(str(tmp_path / "out.mkv"))
            button(page, "Render").click()
            expect(page.locator("#rendering")).to_contain_text("Waiting for the plan")
        finally:
            may_finish.set()
        expect(page.locator("#rendered")).to_contain_text("Wrote")
        wait_until_shown(page, frame=50, draft=False, exact=True)
        assert psnr(canvas(page), read(tmp_path / "out.mkv", "rgb24")[50]) >= 36
        final = workspace.solver.solution.plan.output_to_source[50]
    own = draft.plan.output_to_source[50 - draft.frames.start]
    warped = cv2.warpPerspective(
        read(rolling, "rgb24")[50], own, (320, 180), flags=cv2.WARP_INVERSE_MAP | cv2.INTER_CUBIC
    )
    assert psnr(drafted, warped) >= 25
    assert abs(own[1, 0] - final[1, 0]) < 0.01 < abs(final[1, 0]), "The horizon on frame 0 does not level the draft."
    assert lengths.count(FRAMES) == 1
