#!/usr/bin/env python3
"""Measure what open consoles cost a 1 ms container.

    tools/bench/consoles.py target/release/bumpless

Each console is a page of headless Chromium on this machine, with a session of its own. The
container is that of clients.py. Run it as root on an idle machine, for real-time scheduling.
"""

import argparse
import asyncio
import itertools
import shutil
from pathlib import Path
from typing import Any

# It starts this script anew where the peers are installed, so it comes first.
from clients import PASSWORD, USER, Device, device, measure, print_lateness

# isort: split
from playwright.async_api import Browser, Page, async_playwright

VIEWS = ["block=C.Probe", "block=C.Clock", "view=timing", "open=C.Probe", "view=system"]


async def log_in(browser: Browser, own: Device, view: str) -> Page:
    page = await browser.new_page()
    await page.goto(f"{own.console}#{view}")
    await page.get_by_label("Name").fill(USER)
    await page.get_by_label("Password").fill(PASSWORD)
    await page.keyboard.press("Enter")
    await page.get_by_role("link", name="Trends").wait_for()
    return page


async def compare(binary: Path, consoles: int, seconds: float, rounds: int) -> None:
    cases = {"idle": 0, f"{consoles} consoles": consoles}
    found: dict[str, list[Any]] = {name: [] for name in cases}
    async with device(binary) as own, async_playwright() as driver:
        browser = await driver.chromium.launch(executable_path=shutil.which("chromium"))
        observer = await own.connect()
        for _, (name, count) in itertools.product(range(rounds), cases.items()):
            views = itertools.islice(itertools.cycle(VIEWS), count)
            pages = [await log_in(browser, own, view) for view in views]
            found[name].append(await measure(own, observer, 0, 0, seconds))
            for page in pages:
                if await page.locator("body.stale").count():
                    raise SystemExit("a console has lost its connection")
                await page.close()
        await print_lateness(observer, found)
        await observer.disconnect()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path)
    parser.add_argument("--consoles", type=int, default=5)
    parser.add_argument("--seconds", type=float, default=5, help="of each case in each round")
    parser.add_argument("--rounds", type=int, default=3)
    own = parser.parse_args()
    asyncio.run(compare(own.binary.resolve(), own.consoles, own.seconds, own.rounds))


if __name__ == "__main__":
    main()
