"""A reader's hands in a real browser: Chromium through Playwright, and Firefox through Marionette.

``CHROMIUM`` and ``FIREFOX``, or else the PATH, name them. A browser that is absent is skipped.
Whatever overruns its time has its browser killed, which ends any call that waits for it.
"""

import json
import os
import shutil
import subprocess
import threading
import time
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest

#: Seconds for one wait, and for a launch, a whole test or closing.
PATIENCE, LIMIT = 30, 150
DESKTOP, PHONE = (1280, 800), (390, 750)
NAMES = {
    "chromium": ("chromium", "chromium-browser", "google-chrome"),
    "firefox": ("firefox-esr", "firefox"),
}
WATCH_FOR_ERRORS = """window.errors = [];
for (const kind of ["error", "unhandledrejection", "securitypolicyviolation"])
  addEventListener(kind, (event) => errors.push(String(event.message ?? event.reason ?? kind)))"""


def waited(condition, what):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.02)
    return found


@contextmanager
def watched(process):
    timer = threading.Timer(LIMIT, process.kill)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


def port_in(path):
    return int(waited(lambda: path.exists() and path.read_text().split(), "the launch")[0])


class Reader:
    """What the tests do with a page. A subclass gives the primitives."""

    def open(self, path, view=""):
        self.check()
        self.go("about:blank")  # or else the page might only follow the link, and not load
        self.go(path.as_uri() + view)
        self.wait("'ready' in document.body.dataset")
        self.run(WATCH_FOR_ERRORS)
        return self

    def check(self):
        """The page has asked for nothing, and raised no error."""
        assert self.js("window.errors ?? []") == []
        fetched = self.js("performance.getEntriesByType('resource').map((one) => one.name)")
        assert [name for name in fetched if not name.startswith(("data:", "blob:"))] == []

    def js(self, expression):
        return self.run(f"return {expression}")

    def wait(self, expression):
        return waited(lambda: self.js(expression), expression)

    def each(self, selector, expression):
        return self.js(f"[...document.querySelectorAll({selector!r})].map((e) => {expression})")

    def texts(self, selector):
        return [text.replace("\xa0", " ") for text in self.each(selector, "e.textContent")]

    def text(self, selector):
        (found,) = self.texts(selector)
        return " ".join(found.split())

    def box(self, selector):
        return self.each(selector, "e.getBoundingClientRect().toJSON()")[0]

    def on_screen(self, selector):
        box, (width, height) = self.box(selector), self.js("[innerWidth, innerHeight]")
        inside = box["top"] > -1 and box["bottom"] < height + 1 and box["right"] < width + 1
        return inside and box["left"] > -1 and box["height"] > 0

    def fits(self):
        """Whether the table's cells and their text are all within the window's width."""
        inside = (
            "e.getBoundingClientRect().right <= innerWidth && e.scrollWidth <= e.clientWidth + 1"
        )
        box = self.box("#pairs")["right"] <= self.box("#browse")["right"] + 1
        return box and all(self.each("#pairs th, #pairs td", inside))

    def filter(self, name, value):
        """Set one of the filters, which are folded away at first."""
        if self.js("document.getElementById('filters').hidden"):
            self.click("#more")
        (self.select if name in ("shape", "module") else self.fill)(f"#{name}", value)

    def back(self):
        before = self.js("location.href")
        self.run("history.back()")
        self.wait(f"location.href !== {before!r}")

    def heading(self, title):
        return f"#pairs th:nth-child({self.texts('#pairs th').index(title) + 1})"

    def column(self, title):
        return self.texts(self.heading(title).replace(" th", " td"))

    def pairs(self):
        """Those of the table, once all its rows are made."""
        self.run("while (!pairs.nextSibling.hidden) pairs.nextSibling.click()")
        return list(zip(*(self.texts(f"#pairs td:nth-child({k})") for k in (1, 2)), strict=True))

    def choose(self, x, y):
        self.click(f"#pairs tbody tr:nth-child({self.pairs().index((x, y)) + 1}) td")

    def points(self, plot, mark="circle", log=""):
        """The x and the y of a panel's points or of its trend, read off its axes."""
        places = self.each(f"{plot} circle", "['cx', 'cy'].map((k) => Number(e.getAttribute(k)))")
        if mark == "trend":
            (places,) = self.each(f"{plot} .trend", "[...e.points].map((p) => [p.x, p.y])")
        sides = zip("xy", np.transpose(places), strict=True)
        return np.array([self.read_off(plot, axis, own, axis in log) for axis, own in sides])

    def read_off(self, plot, axis, places, log=False):
        both = f"[Number(e.getAttribute('{axis}')), Number(e.textContent)]"
        at, values = np.transpose(self.each(f"{plot} .{axis}-tick", both))
        values = np.log(values) if log else values
        found = values[0] + (places - at[0]) * (values[-1] - values[0]) / (at[-1] - at[0])
        return np.exp(found) if log else found


class Chromium(Reader):
    @staticmethod
    def arguments(folder):
        quiet = "gpu quic background-networking component-update sync extensions dev-shm-usage"
        return [
            *("--headless", "--no-first-run", "--remote-debugging-port=0"),
            *(f"--disable-{name}" for name in quiet.split()),
            *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
            "--disable-features=WebUIOmniboxPopup,WebUIOmniboxAimPopup,SpareRendererForSitePerProcess",
            f"--user-data-dir={folder}",
            "--no-startup-window",
        ]

    def __init__(self, folder, stack):
        from playwright.sync_api import sync_playwright

        address = f"http://127.0.0.1:{port_in(folder / 'DevToolsActivePort')}"
        playwright = stack.enter_context(sync_playwright())
        browser = playwright.chromium.connect_over_cdp(address, timeout=1000 * PATIENCE)
        context = browser.new_context(offline=True, has_touch=True)
        context.grant_permissions(["clipboard-read", "clipboard-write"])
        context.set_default_timeout(1000 * PATIENCE)
        page, self.events = context.new_page(), []
        own = ("data:", "blob:")
        page.on(
            "request",
            lambda one: (
                one.is_navigation_request()
                or one.url.startswith(own)
                or self.events.append(one.url)
            ),
        )
        page.on("console", lambda one: one.type != "error" or self.events.append(one.text))
        page.on("pageerror", lambda error: self.events.append(error))
        page.on("dialog", lambda dialog: (self.events.append(dialog.message), dialog.dismiss()))
        self.page, self.go, self.click, self.tap = page, page.goto, page.click, page.tap
        self.fill, self.select, self.press = page.fill, page.select_option, page.keyboard.press

    def check(self):
        super().check()
        events, self.events = self.events, []
        assert events == []

    def run(self, body):
        return self.page.evaluate(f"() => {{ {body} }}")

    def resize(self, width, height):
        self.page.set_viewport_size({"width": width, "height": height})

    def download(self, selector):
        with self.page.expect_download() as started:
            self.click(selector)
        self.saved_as = started.value.suggested_filename
        return started.value.path().read_bytes()

    def clipboard(self):
        return self.js("navigator.clipboard.readText()")


class Firefox(Reader):
    @staticmethod
    def arguments(folder):
        pytest.importorskip("marionette_driver")
        (folder / "saved").mkdir()
        preferences = {
            "marionette.port": 0,
            "network.dns.disabled": True,
            "browser.download.folderList": 2,
            "browser.download.dir": str(folder / "saved"),
            "browser.download.alwaysOpenPanel": False,
            "browser.download.viewableInternally.enabledTypes": "",
            "dom.events.testing.asyncClipboard": True,
        }
        lines = (f'user_pref("{key}", {json.dumps(one)});\n' for key, one in preferences.items())
        (folder / "user.js").write_text("".join(lines))
        return ["--headless", "--marionette", "--no-remote", "--profile", str(folder)]

    def __init__(self, folder, stack):
        from marionette_driver.marionette import Marionette

        port, self.saved = port_in(folder / "MarionetteActivePort"), folder / "saved"
        self.driver = Marionette(port=port, socket_timeout=2 * PATIENCE)
        self.driver.start_session(timeout=PATIENCE)
        stack.callback(self.driver.delete_session, send_request=False)
        self.driver.timeout.script = self.driver.timeout.page_load = PATIENCE
        self.go = self.driver.navigate

    def find(self, selector):
        return self.driver.find_element("css selector", selector)

    def run(self, body):
        return self.driver.execute_script(body, sandbox=None)

    def click(self, selector):
        self.find(selector).click()

    tap = click

    def fill(self, selector, text):
        self.find(selector).clear()
        self.find(selector).send_keys(f"{text}?\ue003")  # clearing alone is no input

    def select(self, selector, value):
        self.click(f"{selector} option[value={json.dumps(value)}]")

    def press(self, key):
        codes = {"Tab": "\ue004", "Enter": "\ue006", "Escape": "\ue00c"}
        code = (codes | {"ArrowRight": "\ue014", "ArrowDown": "\ue015"})[key]
        self.driver.actions.sequence("key", "keys").key_down(code).key_up(code).perform()

    def resize(self, width, height):
        """Its windows are no narrower than about 500."""
        self.driver.set_window_rect(width=width, height=height + 90)

    def download(self, selector):
        self.click(selector)

        def finished():
            files = list(self.saved.iterdir())
            return len(files) == 1 and files[0].suffix != ".part" and files[0].read_bytes()

        content = waited(finished, "the download")
        self.saved_as = (file := next(self.saved.iterdir())).name
        file.unlink()
        return content

    def clipboard(self):
        return self.js("navigator.clipboard.readText()")


@pytest.fixture(
    scope="module", params=["chromium", pytest.param("firefox", marks=pytest.mark.slow)]
)
def browser(request, tmp_path_factory):
    name, kind = request.param, Chromium if request.param == "chromium" else Firefox
    candidates = filter(None, (os.environ.get(name.upper()), *NAMES[name]))
    if not (program := next(filter(None, map(shutil.which, candidates)), None)):
        pytest.skip(f"{name} is not installed")
    folder, stack = tmp_path_factory.mktemp(name), ExitStack()
    with open(folder / "log", "w") as log:
        process = subprocess.Popen([program, *kind.arguments(folder)], stdout=log, stderr=log)
    try:
        with watched(process):
            found = kind(folder, stack)
        yield found, process
    finally:
        with watched(process), stack:
            process.terminate()
            process.wait()


@pytest.fixture
def reader(browser):
    found, process = browser
    with watched(process):
        found.resize(*DESKTOP)
        yield found
        found.check()
