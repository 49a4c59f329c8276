"""The HTML pages in a real browser, with the network off."""

import os
import shutil

import pytest

import hubplan
from hubplan.harness.reporting.benchmark_pages import write_report
from support import hostile
from support.runs import run_here

pytestmark = pytest.mark.browser
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Each page is moved away from the files that were written with it."""
    made, alone = tmp_path_factory.mktemp("made"), tmp_path_factory.mktemp("alone")
    write_report(run_here(hostile.hostile_suite(made), made), made)
    hubplan.solve(made / "case", out=made)
    for name in ("benchmark.html", "report.html"):
        (made / name).rename(alone / name)
    return alone


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    chromium = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    assert chromium, "expected chromium on the PATH, or its path in CHROMIUM"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture(params=["benchmark.html", "report.html"])
def page(request, browser, folder):
    context, address, events = browser.new_context(offline=True), (folder / request.param).as_uri(), []
    page = context.new_page()
    for event in ("dialog", "pageerror", "console"):
        page.on(event, events.append)
    page.on("request", lambda asked: asked.url.startswith((address, "data:")) or events.append(asked.url))
    page.goto(address)
    yield page
    context.close()
    assert events == []


def test_findings_come_first_and_every_figure_is_drawn(page):
    assert page.locator("h2").first.inner_text() == "Findings"
    images = page.locator("img").evaluate_all("all => all.map(i => [i.complete && i.naturalWidth > 300, i.alt])")
    assert len(images) >= 7 and all(drawn and text for drawn, text in images)


def test_names_are_text(page):
    text = page.locator("main").inner_text()
    assert hostile.CASE in text and hostile.HUB in text and page.locator("script, b").count() == 0


def test_every_entry_of_the_contents_leads_to_its_heading(page):
    links = page.locator("nav a").all()
    for link in links:
        link.click()
        heading = page.locator(":target")
        assert heading.inner_text() == link.inner_text() and -1 <= heading.bounding_box()["y"] < 720
    assert len(links) == page.locator("h1, h2").count()


@pytest.mark.parametrize("width", [375, 1280])
def test_only_tables_scroll_sideways(page, width):
    page.set_viewport_size({"width": width, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= width
