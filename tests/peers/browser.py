"""Headless Chromium on a device's console."""

from __future__ import annotations

import contextlib
import re
import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path

from conftest import BINARY, PATIENCE, eventually
from playwright.sync_api import Browser, Page, expect, sync_playwright

# Without these, it tries to reach its makers.
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
]

# The labels of drawings that meet another, or that leave a drawing which cannot be moved.
COLLISIONS = """() => [...document.querySelectorAll("svg")].flatMap((drawing) => {
    const frame = drawing.getBoundingClientRect();
    const labels = [...drawing.querySelectorAll("text")]
        .filter((own) => own.firstChild?.data)
        .map((own) => [own.firstChild.data, own.getBoundingClientRect()]);
    const meet = (a, b) => Math.min(a.right, b.right) - Math.max(a.left, b.left) > 0.5
        && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 0.5;
    const isOutside = (box) => box.left < frame.left - 1 || box.right > frame.right + 1
        || box.top < frame.top - 1 || box.bottom > frame.bottom + 1;
    return labels.flatMap(([text, box], index) => [
        ...(isOutside(box) ? [`${text} is cut off`] : []),
        ...labels.slice(0, index).filter(([, other]) => meet(box, other))
            .map(([other]) => `${text} meets ${other}`),
    ]);
})"""


@contextlib.contextmanager
def chromium() -> Iterator[Browser]:
    expect.set_options(timeout=2 * PATIENCE * 1000)
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=FLAGS)
        with contextlib.closing(browser):
            yield browser


@contextlib.contextmanager
def visit(browser: Browser, url: str) -> Iterator[Page]:
    """Fails if a script fails, or if the page asks for anything from elsewhere."""
    context = browser.new_context(viewport={"width": 1500, "height": 900}, ignore_https_errors=True)
    with contextlib.closing(context):
        page, troubles = context.new_page(), []
        home = (url.split("#")[0], "data:", "blob:")
        page.on("pageerror", lambda error: troubles.append(error.stack))
        page.on("request", lambda own: own.url.startswith(home) or troubles.append(own.url))
        page.goto(url)
        try:
            yield page
        finally:
            assert not troubles


@contextlib.contextmanager
def served(folder: Path, *arguments: str) -> Iterator[tuple[subprocess.Popen[bytes], str]]:
    """A command that prints the address of a console, and that address."""
    log = folder / "console.log"
    with (
        log.open("w") as sink,
        subprocess.Popen([BINARY, *arguments], cwd=folder, stdout=sink, stderr=sink) as own,
    ):

        def address() -> list[str]:
            assert own.poll() is None, log.read_text()
            return re.findall(r"(?i)console(?: on|:) +(https?://\S+/)", log.read_text())

        try:
            eventually(address, "the console's address", 4 * PATIENCE)
            yield own, address()[0]
        finally:
            own.kill()
