"""Work that outlasts the preview, for one clip and for a card of them."""

import os
import re
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from playwright.sync_api import expect

import l1stab
from l1stab.jobs.job import Job
from l1stab.preview.card import open_card
from l1stab.preview.keeping import Work, kept_folder
from preview_support import (
    SMALL_WINDOW,
    button,
    drag_on_picture,
    opened,
    page_of,
    previewing,
    served,
    set_number,
    wait_for,
    wait_until_shown,
)
from support import ffmpeg, read
from systems import interrupt


def work_on(path, **fields):
    settings = fields.pop("settings", {})
    return Work(
        Job(clip=l1stab.Clip(path), settings=l1stab.Settings(**settings), given_settings=frozenset(settings), **fields)
    )


def with_crop(work, crop):
    work.change(replace(work.job, settings=replace(work.job.settings, crop=crop)))
    return work


@pytest.fixture
def clip(shaky, tmp_path):
    return Path(shutil.copy(shaky, tmp_path / "walk.mp4"))


def test_marks_and_settings_are_back_after_a_kill_and_after_ctrl_c(chromium, clip):
    with previewing(clip, "--crop", 0.3) as process, opened(chromium, process.address, SMALL_WINDOW) as page:
        wait_until_shown(page, frame=0)
        page.keyboard.press("ArrowRight")
        wait_until_shown(page, frame=1)
        drag_on_picture(page, (0.3, 0.3), (0.6, 0.6))
        set_number(page, "Crop", 0.15)
        expect(page.get_by_label("The command")).to_have_value(re.compile("crop 0.15"))
        process.kill()
    with previewing(clip, "--crop", 0.3) as process, opened(chromium, process.address, SMALL_WINDOW) as page:
        expect(page.locator("#origin")).to_contain_text("Taken up where you left off")
        expect(page.get_by_label("Crop", exact=True)).to_have_value("0.15")
        expect(page.locator("#marks")).to_contain_text("Keep: frame 1")
        set_number(page, "Strength", 2)
        expect(page.get_by_label("The command")).to_have_value(re.compile("strength 2"))
        interrupt(process)
        expect(page.get_by_role("dialog")).to_contain_text("Your settings and marks are kept")
        assert "Your changes are kept" in process.stderr.read()
        process.wait(60)

    moved, project = clip.rename(clip.with_name("moved.mp4")), clip.with_name("moved.l1stab.json")
    with page_of(chromium, moved) as (page, workspace):
        expect(page.get_by_label("Strength", exact=True)).to_have_value("2")
        project.write_text("another project")
        button(page, "Save Project").click()
        button(page, "Replace").click()
        expect(page.locator("#origin")).to_have_text("Saved moved.l1stab.json")
        saved = l1stab.Project.load(project).on(moved)
        assert (saved["settings"], saved["direction"]) == (workspace.solver.job.settings, workspace.solver.job.marks)
        button(page, "Start afresh").click()
        expect(page.locator("#marks li")).to_have_count(0)
        expect(page.get_by_label("Crop", exact=True)).to_have_value("0.2")
        button(page, "Undo").click()
        expect(page.locator("#marks li")).to_have_count(1)


def test_the_newest_word_of_the_user_wins(clip, tmp_path):
    with_crop(work_on(clip, settings={"crop": 0.3, "lock": True}), 0.1)
    assert work_on(clip, settings={"crop": 0.4}).job.settings == l1stab.Settings(crop=0.4, lock=True)
    l1stab.Project(settings=l1stab.Settings(crop=0.25)).save(named := tmp_path / "named.json")
    os.utime(named, (1, 1))
    assert work_on(clip, project=named).job.settings == l1stab.Settings(crop=0.25)
    with_crop(work_on(clip, project=named), 0.35)
    assert work_on(clip, project=named).job.settings.crop == 0.35
    l1stab.Project(settings=l1stab.Settings(crop=0.05)).save(beside := tmp_path / "walk.l1stab.json")
    os.utime(beside, (4e9, 4e9))
    assert (work_on(clip).job.settings.crop, work_on(clip).origin) == (
        0.05,
        "Opened with the project walk.l1stab.json.",
    )
    beside.unlink()
    ffmpeg("-f", "lavfi", "-i", "testsrc2=d=0.2", "-y", clip)
    assert work_on(clip).job.settings == l1stab.Settings()


def test_work_that_cannot_be_read_or_kept_is_said_so_and_stops_nothing(clip, monkeypatch):
    with_crop(work_on(clip), 0.1)
    (kept,) = kept_folder().iterdir()
    kept.write_text("{", encoding="utf-8")
    assert "cannot be taken up" in work_on(clip).warnings[0]
    assert [path.read_text("utf-8") for path in kept_folder().iterdir()] == ["{"]
    monkeypatch.setenv("L1STAB_DATA", str(clip))
    with open_card(Job(clip=l1stab.Clip(clip)), [clip], 1) as card:
        card.open(0).edit({"settings": {"crop": 0.125}})
        assert "not being kept" in card.open(0).describe()["work"]["problems"][0]
        assert "--crop 0.125" in card.parting_words()[-1]


def test_a_card_has_a_project_for_each_clip_and_renders_them_all(chromium, shaky, tmp_path):
    for name in "a.mp4", "b.mp4", "a-stabilized.mp4":
        shutil.copy(shaky, tmp_path / name)
    (tmp_path / "broken.mp4").write_text("not a video")
    for number in 1, 3:
        ffmpeg("-i", shaky, "-frames:v", 1, tmp_path / f"IMG_{number}.jpg")
    with served(tmp_path) as (address, card), opened(chromium, address, SMALL_WINDOW) as page:
        expect(page.locator("#clips option")).to_have_text(["a.mp4", "b.mp4", "broken.mp4"])
        wait_until_shown(page, version=0)
        drag_on_picture(page, (0.3, 0.3), (0.6, 0.6))
        page.get_by_label("Aspect").fill("1:1")
        button(page, "Next clip").click()
        expect(page.locator("#count")).to_have_text("2 of 3")
        wait_until_shown(page, version=0)
        expect(page.locator("#marks li")).to_have_count(0)
        expect(page.get_by_label("Aspect")).to_have_value("")
        page.get_by_label("Aspect").fill("2:1")
        button(page, "Apply to all").click()
        expect(page.locator("#applied")).to_contain_text("All clips")
        page.keyboard.press("PageDown")
        expect(page.get_by_role("alert")).to_contain_text("broken.mp4 is not a video")
        page.get_by_label("Clip", exact=True).select_option("a.mp4")
        expect(page.get_by_label("Aspect")).to_have_value("2:1")
        expect(page.locator("#marks li")).to_have_count(1)
        wait_for(lambda: list(card._workspaces) == [0])

        button(page, "Render all").click()
        expect(page.locator("#rendered-all")).to_contain_text("Wrote 2 of 3 clips")
        expect(page.locator("#rendered-all")).to_contain_text("broken.mp4 is not a video")
        button(page, "Render all").click()
        expect(page.get_by_role("dialog")).to_contain_text("already has the output of 2")
        for name in "a.mp4", "IMG_1.jpg", "clip?clip=3", "clip?clip=-1", "clip?clip=a.mp4", "proxy/0?clip=1":
            assert page.request.get(address + name).status in (400, 404, 410)
    assert [read(tmp_path / "stabilized" / name)[0].shape for name in ("a.mp4", "b.mp4")] == [(160, 320)] * 2
    with served(tmp_path) as (_, card):
        assert [len(card.work(number).job.marks.keep) for number in range(2)] == [1, 0]
        assert len(card.clips) == 3


def test_a_folder_of_images_is_one_clip_and_marks_for_one_clip_are_refused_for_several(cli, shaky, clip, tmp_path):
    ffmpeg("-i", shaky, "-frames:v", 4, tmp_path / "frame%d.png")
    with served(tmp_path) as (_, card):
        assert (card.clips, card.open(0).describe_clip()["expectedFrames"]) == ([tmp_path], 4)
    assert "is for one clip" in cli("preview", shaky, clip, "--keep", "1,1,9,9").err
