"""How soon the preview responds, in Chromium. It needs the `test` extra.

python benchmarks/preview.py [SECONDS...]    # The clips' lengths. The default is 30 and 600.
"""

import os
import sys
import tempfile
import time
from pathlib import Path

import psutil

from harness import film

sys.path.append(str(Path(__file__).resolve().parent.parent / "tests"))

from browser import driven
from preview_support import opened, previewing, timeline_point, wait_until_shown

SIZE, LONG_CLIP_SIZE = (1280, 720), (640, 360)  # A long clip is smaller, so that the benchmark takes only minutes.
LONG_CLIP_SECONDS = 120
# Playwright's own wait looks only twice a second after a while, which would add to the times.
UNTIL_PRESENT = """selector => new Promise(done => {
  const look = () => document.querySelector(selector) ? done() : setTimeout(look, 20);
  look();
})"""


def measure(chromium: object, path: str, frames: int) -> None:
    def report(what: str) -> None:
        print(f"  {what:48}{time.perf_counter() - began:8.2f} s", flush=True)

    def enter_crop(crop: float) -> float:
        """Type a crop and confirm it. The result is the time at which it was confirmed."""
        page.get_by_label("Crop", exact=True).fill(str(crop))
        confirmed = time.perf_counter()
        page.evaluate("document.activeElement.blur()")
        return confirmed

    began = time.perf_counter()
    with previewing(path) as process, opened(chromium, process.address) as page:
        page.set_default_timeout(0)
        page.evaluate(UNTIL_PRESENT, "#setting-crop")
        report("from the start, the page is up")
        wait_until_shown(page, frame=0)
        page.keyboard.press("Space")
        page.wait_for_selector("#picture:not([data-frame='0'])")
        is_analysing = not page.get_attribute("#picture", "data-version")
        report(f"the source plays, {'before' if is_analysing else 'AFTER'} the analysis ends")
        page.keyboard.press("Space")
        wait_until_shown(page, version=0, exact=True)
        page.wait_for_selector("#copying", state="hidden")
        report("the plan and the proxy are complete")

        page.keyboard.press("Home")
        page.keyboard.press("Space")
        for version, crop in enumerate([0.1, 0.15, 0.25], 1):
            began = enter_crop(crop)
            page.evaluate(UNTIL_PRESENT, f"#picture[data-version='{version}']")
            report(f"a crop of {crop} shows while playing")
        page.keyboard.press("ArrowRight")

        # Without a graphics card, playing takes most of the processor, so a change is also timed while paused.
        wait_until_shown(page, exact=True)
        began = enter_crop(0.2)
        page.evaluate(UNTIL_PRESENT, f"#picture[data-version='{version + 1}']")
        report("a crop of 0.2 shows while paused")
        page.evaluate(UNTIL_PRESENT, f"#picture[data-version='{version + 1}'][data-draft='false']")
        report("and the whole plan is final")

        for share in 0.9, 0.4:
            point, began = timeline_point(page, share * (frames - 1)), time.perf_counter()
            page.mouse.click(*point)
            wait_until_shown(page, frame=page.get_attribute("#timeline", "aria-valuenow"))
            report(f"a seek to {share:.0%} shows")
            wait_until_shown(page, exact=True)
            report("and its exact frame")
        print(f"  the server holds {psutil.Process(process.pid).memory_info().rss / 2**20:.0f} MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, driven() as browser:
        os.chdir(folder)
        os.environ["L1STAB_DATA"] = os.environ["L1STAB_CACHE"] = folder
        for seconds in map(int, sys.argv[1:] or [30, 600]):
            size = SIZE if seconds < LONG_CLIP_SECONDS else LONG_CLIP_SIZE
            print(f"{seconds} s of {size[0]}x{size[1]} at 30 fps")
            measure(browser, film(f"{seconds}.mp4", size, 30 * seconds, "soft"), 30 * seconds)
