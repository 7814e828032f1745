"""Running `l1stab preview` in a process of its own, and using its page as a user would."""

import base64
import subprocess
import time
from contextlib import contextmanager

import cv2
import numpy as np
from playwright.sync_api import expect

from l1stab import Clip
from l1stab.jobs.job import Job
from l1stab.preview.card import open_card
from l1stab.preview.server import serving
from systems import INTERRUPTIBLE, OWN_GROUP, interrupt

SMALL_WINDOW = (1000, 640)
PATIENCE_MS = 60_000  # The first exact frame may wait for the warp's kernel to be compiled, on a busy machine.
expect.set_options(timeout=PATIENCE_MS)


@contextmanager
def previewing(*arguments, **options):
    """The preview's process, with its page's `address`. It is stopped with Ctrl-C when the block ends."""
    words = [*INTERRUPTIBLE, "preview", *map(str, arguments), "--no-browser"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
    with subprocess.Popen(words, **pipes, **OWN_GROUP, **options) as process:
        try:
            process.address = process.stdout.readline().strip()
            assert process.address, process.stderr.read()
            yield process
        finally:
            if process.poll() is None:
                interrupt(process)
            try:
                process.wait(60)
            finally:
                process.kill()
        assert "Traceback" not in (errors := process.stderr.read()), errors


@contextmanager
def served(*paths, **fields):
    """The address and the `Card` of a server in this process, which saves the imports."""
    with open_card(Job(clip=Clip(paths[0]), **fields), paths, 1) as card, serving(card) as address:
        yield address, card


@contextmanager
def page_of(chromium, path, **fields):
    with served(path, **fields) as (address, card), opened(chromium, address, SMALL_WINDOW) as page:
        yield page, card.open(0)


def wait_for(find):
    deadline = time.monotonic() + 120
    while not (found := find()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


@contextmanager
def opened(chromium, address, size=(1366, 768)):
    """The page in a new tab. No script in it may fail."""
    with chromium.new_context(viewport={"width": size[0], "height": size[1]}) as context:
        page, errors = context.new_page(), []
        page.set_default_timeout(PATIENCE_MS)
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(address)
        yield page
        assert errors == []


def wait_until_shown(page, **data):
    """Wait until the canvas shows this `frame`, this `version` of the plan, or an `exact` frame."""
    page.wait_for_selector("#picture" + "".join(f'[data-{key}="{str(value).lower()}"]' for key, value in data.items()))


def timeline_point(page, frame, height_share=0.4):
    timeline = page.locator("#timeline")
    box, last = timeline.bounding_box(), int(timeline.get_attribute("aria-valuemax"))
    left, right = 92, 10  # These are the margins in timeline.js.
    return box["x"] + left + frame / last * (box["width"] - left - right), box["y"] + height_share * box["height"]


def go_to(page, frame):
    page.mouse.click(*timeline_point(page, frame))
    wait_until_shown(page, frame=frame)


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=2)
    page.mouse.up()


def drag_on_picture(page, start, end):
    """Drag between two points, which are given as shares of the picture's width and height."""
    box = page.locator("#overlay").bounding_box()
    drag(page, *((box["x"] + x * box["width"], box["y"] + y * box["height"]) for x, y in (start, end)))


def set_number(page, label, value):
    control = page.get_by_label(label, exact=True)
    control.fill(str(value))
    control.blur()


def decoded(data_url):
    png = np.frombuffer(base64.b64decode(data_url.partition(",")[2]), np.uint8)
    return cv2.imdecode(png, cv2.IMREAD_COLOR)[..., ::-1]


def canvas(page, name="picture"):
    """What a canvas shows, as RGB."""
    return decoded(page.locator(f"#{name}").evaluate("canvas => canvas.toDataURL()"))
