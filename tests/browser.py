"""Chromium, or a browser that is built on it, without a window."""

import json
import os
import queue
import shutil
import subprocess
import threading
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import psutil

from systems import IS_ROOT

PLACES = [
    "google-chrome",  # It comes first because some builds of Chromium, such as that of GitHub's runners, lack H.264.
    "chromium",
    "chromium-browser",
    "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome",
    os.path.expandvars(r"%ProgramFiles%\Google\Chrome\Application\chrome.exe"),
]
QUIET = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]
# Only WebGL is emulated. The rest of the page is drawn much faster without that.
SOFTWARE_WEBGL = [
    "--use-angle=swiftshader",
    "--enable-unsafe-swiftshader",
    "--disable-gpu-compositing",
    "--disable-gpu-rasterization",
    "--disable-accelerated-2d-canvas",
]

# It plays each file to its end, and posts how many frames were shown and how loud the sound became.
PLAYER = """<!doctype html><body><script type="module">
async function play(name) {
  const video = document.body.appendChild(document.createElement("video"));
  const audio = new AudioContext(), meter = audio.createAnalyser(), samples = new Float32Array(32768);
  meter.fftSize = samples.length;
  audio.createMediaElementSource(video).connect(meter).connect(audio.destination);
  let peak = 0;
  const listen = () => { meter.getFloatTimeDomainData(samples); peak = Math.max(peak, ...samples); };
  video.ontimeupdate = listen;
  video.src = name;
  await new Promise(done => { video.onended = video.onerror = done; video.play().catch(done); });
  listen();
  return {frames: video.getVideoPlaybackQuality().totalVideoFrames, peak, error: video.error?.message ?? null};
}
const names = new URLSearchParams(location.search).getAll("file");
fetch("/", {method: "POST", body: JSON.stringify(await Promise.all(names.map(play)))});
</script>"""


def executable():
    browser = next(filter(None, map(shutil.which, PLACES)), None)
    assert browser, "Install Chromium or Chrome."
    return browser


def command(profile, *arguments):
    return [executable(), *QUIET, *["--no-sandbox"] * IS_ROOT, f"--user-data-dir={profile}", *arguments]


@contextmanager
def driven():
    """The system's browser under Playwright, with WebGL that needs no graphics card."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=executable(), args=SOFTWARE_WEBGL)
        try:
            yield chromium
        finally:
            chromium.close()


def stop(process):
    with suppress(psutil.Error):
        for member in [*psutil.Process(process.pid).children(recursive=True), process]:
            with suppress(psutil.Error):
                member.kill()


def play(folder, names):
    """For each of these files in `folder`: the `frames` shown, the sound's `peak`, and the browser's `error`."""
    results = queue.Queue()

    class Handler(SimpleHTTPRequestHandler):
        def do_POST(self):
            results.put(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(204)
            self.end_headers()

    (folder / "player.html").write_text(PLAYER, encoding="utf-8")
    with ExitStack() as stack:
        server = stack.enter_context(ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)))
        threading.Thread(target=server.serve_forever, daemon=True).start()
        stack.callback(server.shutdown)
        address = f"http://127.0.0.1:{server.server_port}/player.html?" + "&".join(f"file={name}" for name in names)
        arguments = command(folder / "profile", "--autoplay-policy=no-user-gesture-required", address)
        stack.callback(stop, stack.enter_context(subprocess.Popen(arguments)))
        return dict(zip(names, results.get(timeout=120), strict=True))
