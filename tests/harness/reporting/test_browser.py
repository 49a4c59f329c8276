"""The HTML pages in a real browser, with the network off."""

import json
import os
import shutil
from contextlib import contextmanager
from itertools import combinations

import pytest

import hubplan
from hubplan.harness.cli import main
from hubplan.harness.reporting.benchmark_pages import write_report
from support import hostile
from support.drafts import one_line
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


@contextmanager
def opened(browser, file, **options):
    """The page must raise no error, show no dialog and ask for nothing."""
    context, address, events = browser.new_context(offline=True, **options), file.as_uri(), []
    page = context.new_page()
    for event in ("dialog", "pageerror", "console"):
        page.on(event, events.append)
    page.on("request", lambda asked: asked.url.startswith((address, "data:")) or events.append(asked.url))
    page.goto(address)
    yield page
    context.close()
    assert events == []


@pytest.fixture(params=["benchmark.html", "report.html"])
def page(request, browser, folder):
    with opened(browser, folder / request.param) as page:
        yield page


def is_plan(page):
    return "/report.html" in page.url


def test_the_answer_comes_first_and_every_figure_is_drawn(page):
    assert page.locator("h2").first.inner_text() == ("What to build" if is_plan(page) else "Summary")
    images = page.locator("img").evaluate_all("all => all.map(i => [i.complete && i.naturalWidth > 300, i.alt])")
    assert len(images) >= (5 if is_plan(page) else 7) and all(drawn and text for drawn, text in images)


def test_names_are_text(page):
    text = page.locator("main").text_content()
    assert hostile.CASE in text and hostile.HUB in text
    assert page.locator("b").count() == 0 and page.locator("script").count() == 2 * is_plan(page)


def test_every_entry_of_the_contents_leads_to_its_heading(page):
    links = page.locator("nav a").all()
    for link in links:
        link.click()
        heading = page.locator(":target")
        assert heading.inner_text() == link.inner_text() and -1 <= heading.bounding_box()["y"] < 720
    assert len(links) == page.locator("h2" if is_plan(page) else "h1, h2").count()


@pytest.mark.parametrize("width", [375, 1280])
def test_only_tables_scroll_sideways(page, width):
    page.set_viewport_size({"width": width, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def page_of(draft, built, feeders, folder):
    """Of a verification. `built` has a feeder, a type and a stage for each investment."""
    stage = {"in_service": {"feeder": feeders, "substation": ["S"]}}
    plan = {
        "scenario": "dp",
        "investments": [{"kind": "feeder", "site": site, "type": new, "stage": when} for site, new, when in built],
        "stages": [stage] * draft.settings["horizon"]["stages"],
    }
    (folder / "plan.json").write_text(json.dumps(plan))
    main(["verify", str(draft.write(folder / "case")), str(folder / "plan.json"), "--out", str(folder / "out")])
    return folder / "out" / "report.html"


MARKUP = "</script><img src=x>"


@pytest.fixture(scope="module")
def line_file(tmp_path_factory):
    """1.5 and then 2.25 MW at the end of a feeder of 1 Ω and 1.4 MVA, which gets 0.5 Ω and 5 MVA a stage too late."""
    draft = one_line(
        buses=[("s", 0), (MARKUP, 1000)],
        feeders=[("L", "s", MARKUP, 1, "A", "B")],
        feeder_types=[("A", 1.4, 1, 0), ("B", 5, 0.5, 0, "", 1000)],
    ).format_2(stages=2, load_growth=0.5, start_year=2030, currency="EUR")
    draft.columns("buses", x_km=[0, 1], y_km=[0, 0.2])
    return page_of(draft, [("L", "B", 2)], ["L"], tmp_path_factory.mktemp("line"))


@pytest.fixture
def line(browser, line_file):
    with opened(browser, line_file) as page:
        yield page


def drawn(page, name):
    return page.locator(f'#canvas [data-name="{name}"]')


def centre(page, name):
    page.locator("#canvas").scroll_into_view_if_needed()
    settle(page)
    box = drawn(page, name).bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def settle(page):
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")


def tip(page, name):
    page.mouse.move(0, 0)
    page.mouse.move(*centre(page, name))
    return page.locator("#tip").inner_text()


def legend_of(page, name, attribute="stroke"):
    """The legend's words for an element's colour."""
    colour = drawn(page, name).get_attribute(attribute)
    return page.locator(f'#legend span:has([stroke="{colour}"])').first.inner_text()


def test_the_map_steps_through_the_stages_and_gives_figures_on_hover(line):
    """By hand, the far end is at 0.98477 and then 0.98862 pu, so 1.5232 and 2.2759 MW are sent."""
    assert line.locator("#later").is_disabled() and legend_of(line, "L") == "built in Stage 2 (2031)"
    for words in ("Feeder L", "Peak loading: 45.5%", "2.28 MVA", "for 1,000 EUR", "Without it in 2031"):
        assert words in tip(line, "L")
    assert tip(line, MARKUP).splitlines() == [f"Bus {MARKUP}", "Voltage: 0.989 pu", "Peak load: 2,250 kW"]
    line.click("#earlier")
    assert legend_of(line, "L") == "existing" and "Peak loading: 108.8%" in tip(line, "L")
    assert "Voltage: 0.985 pu" in tip(line, MARKUP) and MARKUP in line.locator("#canvas text").all_text_contents()


def test_the_map_colours_by_loading_and_by_voltage(line):
    line.select_option("#colour", "loading")
    assert legend_of(line, "L") == "40–60%"
    line.click("#earlier")
    assert legend_of(line, "L") == "overloaded"
    line.select_option("#colour", label="lowest voltage")
    assert (legend_of(line, "s", "fill"), legend_of(line, MARKUP, "fill")) == ("1.000–0.990 pu", "0.990–0.980 pu")
    line.select_option("#colour", label="highest voltage")
    assert legend_of(line, "s", "fill") == "0.998–1.011 pu"


def test_the_map_zooms_and_moves(line):
    def length():
        settle(line)
        return drawn(line, "L").evaluate("path => path.getTotalLength()")

    whole, (x, y) = length(), centre(line, MARKUP)
    line.mouse.move(x, y)
    line.keyboard.down("Control")
    line.mouse.wheel(0, -200)
    line.wait_for_selector("#canvas.zoomed")
    assert length() > 1.5 * whole and centre(line, MARKUP) == pytest.approx((x, y), abs=1)
    line.mouse.down()
    line.mouse.move(x - 50, y)
    line.mouse.up()
    assert centre(line, MARKUP) == pytest.approx((x - 50, y), abs=1)
    line.click("#zoom-all")
    assert length() == pytest.approx(whole)
    line.click("#zoom-in")
    assert length() == pytest.approx(2 * whole)


def test_a_tap_gives_the_figures_on_a_phone(browser, line_file):
    with opened(browser, line_file, has_touch=True, viewport={"width": 375, "height": 700}) as page:
        page.touchscreen.tap(*centre(page, "L"))
        box = page.locator("#tip").bounding_box()
        assert "Peak loading" in page.locator("#tip").inner_text() and 0 <= box["x"] <= 375 - box["width"]


def test_200_buses_fill_the_width_with_no_name_over_another(browser, tmp_path):
    places = [(column, row) for column in range(20) for row in range(10)]
    names = {place: f"Bus {index}" for index, place in enumerate(places)}
    feeders = [
        (f"to {names[x, y]}", names[(x, y - 1) if y else (x - 1, 0)], names[x, y], 0.1, "A") for x, y in places[1:]
    ]
    draft = one_line(buses=[(n, 5) for n in names.values()], feeders=feeders, substations=[("S", "Bus 0", 1.0, "M")])
    draft.columns("buses", x_km=[x for x, _ in places], y_km=[y for _, y in places])
    with opened(browser, page_of(draft, [], [feeder[0] for feeder in feeders], tmp_path)) as page:
        assert page.locator("#canvas").bounding_box()["width"] > 0.9 * page.viewport_size["width"]
        labels = page.locator("#canvas text.node")
        boxes = labels.evaluate_all("all => all.map(text => text.getBoundingClientRect().toJSON())")
        assert len(boxes) > 40 and page.locator("#canvas circle").count() == 200
        for one, other in combinations(boxes, 2):
            across = min(one["right"], other["right"]) - max(one["left"], other["left"])
            assert min(across, min(one["bottom"], other["bottom"]) - max(one["top"], other["top"])) < 3
        assert tip(page, "Bus 105").startswith("Bus 105\n")
        for _ in range(3):
            page.click("#zoom-in")
        settle(page)
        assert labels.count() == page.locator("#canvas circle").count() > 0
