"""The console, in a real browser."""

from __future__ import annotations

import io
import json
import re
import shutil
import signal
import zipfile
from collections.abc import Iterator
from pathlib import Path

import pytest
from browser import COLLISIONS, chromium, served, visit
from conftest import ROOT
from playwright.sync_api import Browser, Locator, Page, expect
from secured import password, site_in

MARKUP = "<img src=x onerror=alert(1)> & <b>bold</b>"
MIXER = {
    name: (ROOT / "configs/mixer" / name).read_text() for name in ("project.ron", "types/Recipe.st")
}


@pytest.fixture(scope="module")
def browser() -> Iterator[Browser]:
    with chromium() as own:
        yield own


def press(within: Page | Locator, name: str) -> None:
    within.get_by_role("button", name=name, exact=True).click()


def confirm(page: Page, name: str) -> None:
    press(page, name)
    press(page.get_by_role("dialog"), name)


def pin(page: Page, path: str) -> Locator:
    return page.locator(f'aside [data-pin="{path}"]')


def log_in(page: Page, name: str, secret: str = "") -> None:
    page.get_by_label("Name").fill(name)
    page.get_by_label("Password").fill(secret or password(name))
    page.keyboard.press("Enter")


def edit(page: Page, file: str, old: str, new: str) -> None:
    page.get_by_label("File", exact=True).select_option(file)
    text = page.get_by_label("The file's text")
    assert old in text.input_value()
    text.fill(text.input_value().replace(old, new))


def assert_legible(page: Page) -> None:
    expect(page.locator("main svg text").first).to_be_attached()
    page.wait_for_timeout(500)
    assert page.evaluate(COLLISIONS) == []


def test_an_engineer_watches_forces_changes_and_rolls_back(
    browser: Browser, tmp_path: Path
) -> None:
    project = MIXER["project.ron"].replace(
        '"Recipe": "Recipe",', f'"Recipe": "Recipe", // {MARKUP}'
    )
    files = {
        "project.ron": project.replace('types: ["types"],', ""),
        "Recipe.st": MIXER["types/Recipe.st"],
    }
    with site_in(tmp_path) as site, visit(browser, site.start(files=files).secure_web) as page:
        log_in(page, "engineer", "a wrong one")
        expect(page.get_by_role("alert")).to_contain_text("the name or the password is wrong")
        log_in(page, "engineer")

        # By keyboard alone.
        expect(page.locator('[data-block="Tank.Recipe"]')).to_be_visible()
        page.keyboard.press("/")
        page.keyboard.type("recipe\n")
        expect(page.locator("aside .comment")).to_have_text(MARKUP)
        assert page.locator("main img, main b").count() == 0
        for value in ("TRUE", "FALSE"):
            expect(pin(page, "Tank.Recipe.Drain")).to_have_text(value)
        page.get_by_label("Force Acid").focus()
        page.keyboard.press("Enter")
        page.keyboard.type("TRUE\n")
        expect(pin(page, "Tank.Recipe.Acid")).to_have_text("⚑ TRUE")
        page.get_by_role("link", name="Timing").click()
        expect(page.get_by_role("alert")).to_contain_text("Forced: Tank.Recipe.Acid")
        press(page, "Release Tank.Recipe.Acid")
        expect(page.get_by_role("alert")).to_have_count(0)

        page.get_by_role("link", name="Change").click()
        unsafe = ROOT / "configs/mixer/changes/lye-first/types/Recipe.st"
        page.get_by_label("Upload files").set_input_files(
            {
                "name": "Recipe.st",
                "mimeType": "text/plain",
                "buffer": unsafe.read_text().encode("utf-16"),
            }
        )
        expect(page.get_by_label("The file's text")).to_be_enabled()
        press(page, "Verify")
        expect(page.get_by_text("The change is refused: refuted")).to_be_visible()
        expect(page.get_by_role("button", name="Apply")).to_be_disabled()
        run = page.locator(".counterexample")
        expect(run).to_contain_text(re.compile(r"Step 1 of \d+, in the running version"))
        run.get_by_role("listitem").last.get_by_role("button").click()
        expect(run).to_contain_text("in the new version")
        expect(run).to_contain_text("the swap commits")
        expect(run.locator('.involved[data-block="Tank.Recipe"]')).to_be_visible()

        press(page, "Back to the running project")
        press(page.get_by_role("dialog"), "Discard")
        expect(run).to_have_count(0)
        edit(page, "project.ron", '"Clock": (', '"Beats": "E_CTU", "Clock": (')
        edit(page, "project.ron", "connections: [", 'connections: ["Clock.EO -> Beats.CU",')
        press(page, "Verify")
        expect(page.locator(".block.new")).to_contain_text("+ Beats (new)")
        with page.expect_download() as pending:
            press(page, "Download")
        saved = zipfile.ZipFile(io.BytesIO(pending.value.path().read_bytes()))
        assert sorted(saved.namelist()) == ["Recipe.st", "project.ron"]
        assert b'"Beats": "E_CTU"' in saved.read("project.ron")

        confirm(page, "Apply")
        expect(page.locator("main")).to_contain_text("On probation for")
        expect(page.locator("main")).to_contain_text("It runs, and is not on probation")
        confirm(page, "Roll back")
        expect(page.locator("main")).to_contain_text("Version 3 runs now")
        page.get_by_role("link", name="Network").click()
        expect(page.locator("[data-block]")).to_have_count(3)

        page.get_by_role("link", name="Audit log").click()
        expect(page.locator("tbody tr").first).to_contain_text("rollback")
        deeds = [own["action"] for own in site.audit(user="engineer", accepted=True)]
        assert deeds == ["login", "apply", "apply", "swap", "rollback"]
        assert site.audit(action="swap")[0]["via"].startswith("https 127.0.0.1:")
        press(page, "Log out")
        expect(page.get_by_label("Password")).to_be_visible()


def test_an_operator_sets_only_what_is_marked_and_sees_a_lost_connection(
    browser: Browser, tmp_path: Path
) -> None:
    with site_in(tmp_path) as site:
        url = site.start(roles=["operator"]).web + "/#block=Main.Count"
        with visit(browser, url) as page:
            log_in(page, "operator")
            press(page, "Set Step")
            page.keyboard.type("7\n")
            expect(pin(page, "Main.Count.Step")).to_have_text("7")
            offered = page.locator("aside .order:visible")
            assert [own.get_attribute("aria-label") for own in offered.all()] == [
                "Trigger CLEAR",
                "Set Step",
            ]
            press(page, "Trend Total")
            page.get_by_role("link", name="Trends").click()
            expect(page.locator(".curve")).to_have_attribute("d", re.compile("V"))
            page.go_back()
            expect(pin(page, "Main.Count.Step")).to_have_text("7")

            site.process.send_signal(signal.SIGSTOP)
            expect(page.get_by_role("alert")).to_contain_text("The connection is lost")
            assert set(page.locator("main [data-pin]").all_text_contents()) <= {"?", "??"}
            site.process.send_signal(signal.SIGCONT)
            expect(pin(page, "Main.Count.Step")).to_have_text("7")
            expect(page.get_by_role("alert")).to_have_count(0)

            page.get_by_role("link", name="Trends").click()
            # The curve has a gap where nothing was known.
            expect(page.locator(".curve")).to_have_attribute("d", re.compile(r"^M[^M]+M[^M]+V"))
            site.run("user", "remove", "operator")
            expect(page.get_by_label("Password")).to_be_visible()


def test_an_rfb_shows_the_row_that_fired_and_leads_to_its_line(
    browser: Browser, tmp_path: Path
) -> None:
    arguments = ["run", str(ROOT / "configs/flisr"), "--http", "0", "--no-auth"]
    with (
        served(tmp_path, *arguments) as (_, url),
        visit(browser, url + "#block=Grid.Line1") as page,
    ):
        assert_legible(page)
        press(page, "Trigger Fault")
        press(page.get_by_role("dialog"), "Trigger")
        page.goto(url + "#open=Grid.CSWI4")
        expect(page.locator("tr.chosen")).to_have_text(
            re.compile(r"fired.*HelpA.*NOT IsCut AND NeedA > 0")
        )
        expect(page.locator(".panel:not(.resting) .state.active")).to_have_text("▶ Idle")
        assert_legible(page)
        page.get_by_label("Edit the rule HelpB").click()
        text = page.get_by_label("The file's text")
        expect(text).to_be_focused()
        chosen = text.evaluate("own => own.value.slice(own.selectionStart, own.selectionEnd)")
        assert chosen.strip().startswith("HelpB")


def test_a_system_shows_its_devices_and_swaps_them_together(
    browser: Browser, tmp_path: Path
) -> None:
    with served(tmp_path, "demo", "festo-enas", "--stay") as (_, url), visit(browser, url) as page:
        assert_legible(page)
        page.goto(url + "#device=Distribution&block=Main.Feeder")
        page.locator('[data-block="Main.Feeder"] .body').dblclick()
        page.locator('[data-block="Main.Feeder.Logic"] .body').dblclick()
        expect(page.locator(".state.active")).to_have_count(1)
        assert_legible(page)
        page.get_by_role("link", name="System").click()
        expect(page.locator(".sequence")).to_contain_text("request High")
        expect(page.locator(".sequence")).to_contain_text("apply Both.Together")
        expect(page.locator("main")).to_contain_text("Bus.FeederState")
        assert_legible(page)

        page.get_by_role("link", name="Change").click()
        edit(page, "types/Station.st", "VAR IsOrdered : BOOL;", "VAR IsOrdered, Spare : BOOL;")
        press(page, "Verify")
        expect(page.locator(".block.changed").first).to_be_visible()
        confirm(page, "Apply")
        expect(page.get_by_text(re.compile("Version 2 was applied"))).to_have_count(6)


def test_4diac_coordinates_and_comments_are_used(browser: Browser, tmp_path: Path) -> None:
    comment = MARKUP.replace("&", "&amp;").replace("<", "&lt;")
    places = {"Right": (3000, 100), "Left": (100, 100), "Below": (100, 1500), "Twin": (100, 1500)}
    blocks = "".join(
        f'<FB Name="{name}" Type="E_CTU" Comment="{comment}" x="{x}" y="{y}"/>'
        for name, (x, y) in places.items()
    )
    wire = '<Connection Source="Right.CUO" Destination="Left.CU"/>'
    wires = f"<EventConnections>{wire}</EventConnections>"
    application = (
        f'<Application Name="App"><SubAppNetwork>{blocks}{wires}</SubAppNetwork></Application>'
    )
    (tmp_path / "S.sys").write_text(f'<System Name="S">{application}</System>')
    # The second run comes from the store.
    for _ in range(2):
        run = served(tmp_path, "run", "S.sys", "--http", "0", "--no-auth")
        with run as (_, url), visit(browser, url) as page:
            assert_legible(page)
            right, left, below, _ = (
                page.locator(f'[data-block$=".{name}"] .body').bounding_box() for name in places
            )
            assert left["x"] == below["x"] < right["x"] and left["y"] == right["y"] < below["y"]
            page.locator('[data-block$=".Left"] .body').click()
            expect(page.locator("aside .comment")).to_have_text(MARKUP)
            assert page.locator("main img, main b").count() == 0


def test_a_large_network_is_drawn_and_read_only_where_it_is_seen(
    browser: Browser, tmp_path: Path
) -> None:
    # The engine's code for these is made once, since no chain joins them.
    count = 10_000
    blocks = json.dumps({f"B{own}": "E_CTU" for own in range(count)})
    wires = json.dumps([f"B{own - 1}.CV -> B{own}.PV" for own in range(1, count)])
    text = f'Project(format: 1, containers: {{"Main": (blocks: {blocks}, connections: {wires})}})'
    (tmp_path / "project.ron").write_text(text)
    run = served(tmp_path, "run", ".", "--http", "0", "--no-auth")
    with run as (_, url), visit(browser, url) as page:
        expect(page.get_by_text("Zoom in or search")).to_be_visible()
        page.get_by_label("Find a block").fill("B7777")
        page.keyboard.press("Enter")
        expect(page.locator('svg [data-pin="Main.B7777.Q"]')).to_contain_text("FALSE")
        expect(page.locator('[data-block="Main.B7777"]')).to_be_in_viewport(ratio=1)
        assert page.locator("[data-block]").count() < 100


def test_the_timing_view_has_the_analysed_schedule(browser: Browser, tmp_path: Path) -> None:
    shutil.copytree(ROOT / "configs/blink", tmp_path / "blink")
    file = tmp_path / "blink/project.ron"
    timing = 'timing: (period: "T#500ms", execution: {"*": "T#5ms"}), blocks:'
    file.write_text(file.read_text().replace("blocks:", timing))
    run = served(tmp_path, "run", "blink", "--http", "0", "--no-auth")
    with run as (_, url), visit(browser, url + "#view=timing") as page:
        expect(page.locator("figure").last).to_contain_text(re.compile(r"\d+ counted.*budget"))
        assert page.get_by_alt_text("The analysed schedule").evaluate("own => own.naturalWidth") > 0
        assert_legible(page)
