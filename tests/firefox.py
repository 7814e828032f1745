"""The system's Firefox, driven through its Marionette protocol. Playwright drives only a build of its own."""

import base64
import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import SimpleNamespace

from browser import stop

PATIENCE_SECONDS = 60
PLACES = [
    "firefox-esr",
    "firefox",
    "/Applications/Firefox.app/Contents/MacOS/firefox",
    os.path.expandvars(r"%ProgramFiles%\Mozilla Firefox\firefox.exe"),
]
# With a port of 0, Firefox chooses one. Marionette itself turns off updates and the other background connections.
PREFERENCES = {"marionette.port": 0, "webgl.force-enabled": True, "media.autoplay.default": 0}
KEYS = {"Space": " ", "ArrowLeft": "\ue012", "ArrowRight": "\ue014", "End": "\ue010", "Home": "\ue011"}


def _until(find):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (found := find()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


@contextmanager
def firefox_page(address, size):
    """The page at this address, in a new Firefox. On Linux it has WebGL only on a display, so it gets a virtual one."""
    program = next(filter(None, map(shutil.which, PLACES)), None)
    assert program, "Install Firefox."
    with ExitStack() as stack:
        profile = Path(stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)))
        lines = (f"user_pref({json.dumps(name)}, {json.dumps(value)});" for name, value in PREFERENCES.items())
        (profile / "user.js").write_text("\n".join(lines), encoding="utf-8")
        environment = os.environ | {"HOME": str(profile), "MOZ_DISABLE_NONLOCAL_CONNECTIONS": "1"}
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        if sys.platform == "linux":
            display = subprocess.Popen(["Xvfb", "-displayfd", "1"], **quiet | {"stdout": subprocess.PIPE}, text=True)
            stack.callback(stack.enter_context(display).terminate)
            environment["DISPLAY"] = f":{display.stdout.readline().strip()}"
        process = subprocess.Popen(
            [program, "--marionette", "--no-remote", "--profile", profile], env=environment, **quiet
        )
        stack.callback(stop, stack.enter_context(process))
        announced = profile / "MarionetteActivePort"
        port = int(_until(lambda: announced.exists() and announced.read_text("ascii")))
        connection = stack.enter_context(socket.create_connection(("127.0.0.1", port), 2 * PATIENCE_SECONDS))
        page = Page(stack.enter_context(connection.makefile("rwb")))
        page.send("SetWindowRect", width=size[0], height=size[1] + 90)  # The toolbars take about that much.
        page.send("Navigate", url=address)
        yield page
        assert page.evaluate("document.querySelector('#error:not([hidden])')?.textContent") is None


class Page:
    """Those methods of Playwright's page that the tests use in both browsers."""

    def __init__(self, stream):
        self._stream = stream
        self._receive()
        self.send("NewSession")
        self.mouse = SimpleNamespace(click=self._click)
        self.keyboard = SimpleNamespace(press=self._press)

    def send(self, command, **parameters):
        message = json.dumps([0, 1, f"WebDriver:{command}", parameters]).encode()
        self._stream.write(b"%d:%s" % (len(message), message))
        self._stream.flush()
        _, _, error, result = self._receive()
        assert not error, error
        return result.get("value") if result else None

    def _receive(self):
        length = b""
        while (byte := self._stream.read(1)).isdigit():
            length += byte
        return json.loads(self._stream.read(int(length)))

    def evaluate(self, script, *arguments):
        call = f"const value = ({script}); return typeof value === 'function' ? value(...arguments) : value;"
        return self.send("ExecuteScript", script=call, args=arguments)

    def wait_for_selector(self, selector):
        _until(lambda: self.evaluate("selector => Boolean(document.querySelector(selector))", selector))

    def locator(self, selector):
        def evaluate(script):
            return self.evaluate(f"selector => ({script})(document.querySelector(selector))", selector)

        return SimpleNamespace(
            evaluate=evaluate,
            bounding_box=lambda: evaluate("element => element.getBoundingClientRect().toJSON()"),
            get_attribute=lambda name: evaluate(f"element => element.getAttribute({json.dumps(name)})"),
        )

    def screenshot(self, path):
        Path(path).write_bytes(base64.b64decode(self.send("TakeScreenshot", full=False)))

    def _click(self, x, y):
        press = [{"type": kind, "button": 0} for kind in ("pointerDown", "pointerUp")]
        self._act("pointer", [{"type": "pointerMove", "x": round(x), "y": round(y)}, *press])

    def _press(self, key):
        self._act("key", [{"type": kind, "value": KEYS[key]} for kind in ("keyDown", "keyUp")])

    def _act(self, device, actions):
        self.send("PerformActions", actions=[{"type": device, "id": device, "actions": actions}])
