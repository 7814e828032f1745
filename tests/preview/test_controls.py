"""The page's controls, as a user handles them in Chromium."""

import re
import threading

from playwright.sync_api import expect

import l1stab
from l1stab.jobs.guidance import resolving
from l1stab.media.write.sinks import FileSink
from preview_support import button, drag, drag_on_picture, go_to, page_of, set_number, wait_for, wait_until_shown
from support import read


def track_briefly(read, motion, boxes, progress):
    """A tracker that keeps to each box for six frames."""
    shapes = {frame + later: box for frame, box in boxes.items() for later in range(6)}
    l1stab.errors.warn(l1stab.Notice("subject_lost", ((max(shapes) + 1, 60),), remedies=("another_box",)))
    return l1stab.Subject.from_shapes(shapes, motion)


def test_a_number_box_shows_what_is_in_force_and_the_keys_still_work(chromium, shaky):
    with page_of(chromium, shaky) as (page, workspace):
        wait_until_shown(page, version=0)
        crop = page.get_by_label("Crop", exact=True)
        for _ in range(2):
            set_number(page, "Crop", 0.4)
        button(page, "Reset").click()
        expect(crop).to_have_value("0.2")
        for text in "", "abc", "7", "1,000":
            set_number(page, "Crop", text)
            expect(page.get_by_role("alert")).to_contain_text("Crop needs a number from 0 to 0.6, so it stays at 0.2.")
            expect(crop).to_have_value("0.2")
        crop.fill("0,15")
        crop.press("Enter")
        expect(crop).to_have_value("0.15")
        wait_for(lambda: workspace.solver.job.settings.crop == 0.15)

        model, slider = page.get_by_label("Model"), page.get_by_label("Strength slider")
        uses = [lambda: None, page.get_by_label("Lock", exact=True).click, slider.click]
        uses += [lambda: (model.dispatch_event("pointerdown"), model.focus()), page.get_by_label("The command").click]
        for frame, use in enumerate(uses, 1):
            use()
            page.keyboard.press("ArrowRight")
            wait_until_shown(page, frame=frame)
        assert workspace.solver.job.settings.model == "homography"
        crop.click()
        page.keyboard.press("Space")
        page.wait_for_selector("#picture:not([data-frame='5'])")

        page.get_by_label("Split", exact=True).check()
        drag_on_picture(page, (0.5, 0.3), (0.8, 0.6))
        assert 78 < float(page.get_by_label("Position of the split").input_value()) < 82
        assert not workspace.solver.job.marks.keep


def test_render_takes_what_was_just_typed_and_a_double_click_counts_once(chromium, shaky, tmp_path, monkeypatch):
    may_finish, finishing, finish = threading.Event(), threading.Event(), FileSink.finish
    monkeypatch.setattr(FileSink, "finish", lambda sink: (finishing.set(), may_finish.wait(60), finish(sink)))
    with page_of(chromium, shaky, marks=l1stab.Marks(lock_ranges=[(0, 5), (9, 15)])) as (page, workspace):
        wait_until_shown(page, version=0)
        remove = page.get_by_role("button", name="Remove Lock").first
        remove.click()
        expect(page.locator("#marks li")).to_have_count(1)
        remove.hover()  # This is now the other range's button.
        page.mouse.down(click_count=2)
        page.mouse.up(click_count=2)

        page.get_by_label("File to render").fill(str(output := tmp_path / "out.mp4"))
        page.get_by_label("Crop", exact=True).fill("9")
        button(page, "Render").click()
        expect(page.get_by_role("alert")).to_contain_text("Crop needs a number")
        assert not workspace.is_rendering

        page.get_by_label("Aspect").fill("1:1")
        button(page, "Render").click()
        expect(button(page, "Cancel")).to_be_visible()
        page.mouse.down(click_count=2)
        page.mouse.up(click_count=2)
        assert finishing.wait(60)
        output.write_text("another program's")
        may_finish.set()
        expect(page.locator("#rendered")).to_contain_text("appeared during the render")
        assert output.read_text() == "another program's"
        assert read(tmp_path / "out.new.mp4")[0].shape == (180, 180)
        assert len(workspace.solver.job.marks.lock_ranges) == 1

        button(page, "Render").click()
        button(page, "Replace").click()
        expect(page.locator("#rendered")).to_contain_text("Wrote")
        set_number(page, "Crop", "")
        expect(page.locator("#rendered")).to_be_hidden()


def test_a_box_corrects_a_lost_subject_and_every_change_can_be_undone(chromium, kite, monkeypatch):
    monkeypatch.setattr(resolving, "track_subject", track_briefly)
    with page_of(chromium, kite.path, marks=l1stab.Marks(follow=kite.boxes[0].tolist())) as (page, workspace):
        marks = page.locator("#marks li > :first-child")
        page.get_by_role("button", name="The subject was lost").click()
        wait_until_shown(page, frame=6)
        drag_on_picture(page, (0.4, 0.4), (0.6, 0.6))
        expect(marks).to_have_text(["Follow: frames 0, 6"])
        wait_until_shown(page, version=1)
        go_to(page, 20)  # The tool is still Keep, and the warning has not been clicked again.
        drag_on_picture(page, (0.4, 0.4), (0.6, 0.6))
        expect(marks).to_have_text(["Follow: frames 0, 6, 20"])
        wait_until_shown(page, version=2)
        go_to(page, 30)
        page.keyboard.press("Escape")
        drag_on_picture(page, (0.1, 0.1), (0.3, 0.3))
        expect(marks).to_have_text(["Keep: frame 30", "Follow: frames 0, 6, 20"])
        wait_until_shown(page, version=3)
        go_to(page, 40)
        drag_on_picture(page, (0.1, 0.1), (0.3, 0.3))
        expect(marks).to_have_text(["Keep: frames 30, 40", "Follow: frames 0, 6, 20"])  # The rows below it move down.
        button(page, "Delete the box on frame 6").click()
        expect(marks).to_have_text(["Keep: frames 30, 40", "Follow: frames 0, 20"])

        page.get_by_label("Crop slider").scroll_into_view_if_needed()
        box = page.get_by_label("Crop slider").bounding_box()
        drag(page, *((box["x"] + share * box["width"], box["y"] + 8) for share in (0.5, 0.9)))
        wait_for(lambda: workspace.solver.job.settings.crop > 0.5)  # Only the drag's last step goes that far.
        last = workspace.solver.job
        page.keyboard.press("Control+z")
        expect(page.get_by_label("Crop", exact=True)).to_have_value("0.2")
        button(page, "Undo").dblclick()
        expect(marks).to_have_text(["Keep: frame 30", "Follow: frames 0, 6, 20"])
        for _ in range(3):
            page.keyboard.press("Control+Shift+Z")
        expect(button(page, "Redo")).to_be_disabled()
        wait_for(lambda: workspace.solver.job == last)


def test_a_click_on_a_mark_or_a_warning_counts_although_a_plan_arrives_during_it(chromium, kite, monkeypatch):
    monkeypatch.setattr(resolving, "track_subject", track_briefly)
    with page_of(chromium, kite.path, marks=l1stab.Marks(follow=kite.boxes[0].tolist())) as (page, workspace):
        page.get_by_role("button", name="The subject was lost").hover()
        page.mouse.down()
        workspace.edit({"settings": {"crop": 0.3}})
        wait_until_shown(page, version=1)
        page.mouse.up()
        wait_until_shown(page, frame=6)

        remove = page.get_by_role("button", name="Remove Follow")
        remove.hover()
        page.mouse.down()
        workspace.edit({"add": {"kind": "lock-range", "range": [0, 3]}})
        expect(page.locator("#marks li")).to_have_count(2)
        remove.hover()
        page.mouse.up()
        expect(page.locator("#marks li > :first-child")).to_have_text([re.compile("Lock")])


def test_the_layout_holds_with_a_warning_and_in_a_narrow_window(chromium, shaky):
    places = "all => all.map(one => [one.id, one.getBoundingClientRect().toJSON()])"
    with page_of(chromium, shaky) as (page, _):
        controls = page.locator("input:visible, select:visible, button[id]:visible, #stage, #timeline")
        for version, width in (0, 1280), (2, 800):
            page.set_viewport_size({"width": width, "height": 720})
            wait_until_shown(page, version=version, exact=True)
            expect(page.locator("#warnings li")).to_have_count(0)
            before = controls.evaluate_all(places)
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            summary, tools, findings, panel = (
                page.locator(name).bounding_box() for name in ("#summary", "#tools", ".findings", "aside")
            )
            assert tools["x"] + tools["width"] <= panel["x"]
            assert summary["height"] <= findings["height"]
            assert page.locator("#summary").evaluate("text => text.scrollWidth <= text.clientWidth")
            page.get_by_label("Border").select_option("black")
            expect(page.locator("#warnings")).to_contain_text("There is no border")
            assert controls.evaluate_all(places) == before
            page.get_by_label("Border").select_option("frames")


def test_dragging_the_window_or_the_picture_sets_the_offset_and_is_undone_at_once(chromium, shaky):
    with page_of(chromium, shaky, settings=l1stab.Settings(aspect="1:1", crop=0)) as (page, workspace):
        wait_until_shown(page, version=0)
        page.get_by_role("radio", name="Offset").check()
        page.get_by_label("Source", exact=True).check()
        drag_on_picture(page, (0.5, 0.5), (0.5 + 0.2 * 9 / 16, 0.51))
        wait_until_shown(page, version=1)
        assert workspace.solver.job.settings.offset == (0.2, 0)
        expect(page.locator("#setting-offset")).to_have_value("0.2,0")

        page.get_by_label("Result", exact=True).check()
        drag_on_picture(page, (0.3, 0.5), (0.6, 0.5))
        expect(page.locator("#setting-offset")).to_have_value("-0.1,0")
        page.keyboard.press("Control+z")
        wait_for(lambda: workspace.solver.job.settings.offset == (0.2, 0))
        expect(page.locator("#marks li")).to_have_count(0)
