"""The report in headless Chromium: ``pytest -m browser``.

It takes the ``chromium`` on the path, or else the one from ``playwright install chromium``.
"""

import shutil

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

import lmpcore
from support import priced, reference
from views.pages import NAMES, awkwardly_named

pytestmark = pytest.mark.browser


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=shutil.which("chromium"))


@pytest.fixture
def opened(browser, tmp_path):
    """Opens a result's report offline. Any console message, dialog or further request fails the test."""
    page, events = browser.new_page(offline=True, viewport={"width": 1360, "height": 900}), []
    for event in ("console", "pageerror"):
        page.on(event, events.append)
    page.on("dialog", lambda dialog: (events.append(dialog), dialog.dismiss()))
    page.on("request", lambda request: request.url.endswith("/report.html") or events.append(request))

    def open_report(result):
        result.report(tmp_path / "report.html")
        page.goto((tmp_path / "report.html").as_uri())
        return page

    yield open_report
    page.close()
    assert not events


def listed(page):
    rows = page.locator("#buses tbody tr:not([hidden])")
    return rows.evaluate_all("rows => rows.map(row => Number(row.cells[0].textContent))")


def click_dot(page, position):
    page.locator("#map").scroll_into_view_if_needed()
    centre = "dot => { const box = dot.getBoundingClientRect(); return [box.x + box.width / 2, box.y + box.height / 2] }"  # noqa: E501
    page.mouse.click(*page.locator("#dots path").nth(position).evaluate(centre))


def test_choosing_a_bus_shows_its_explanation(opened):
    result = priced("case5")
    page = opened(result)
    panel = page.locator("#explanation")
    for at, true in enumerate(reference("case5")):
        click_dot(page, at) if at % 2 else page.locator("#buses tbody tr").nth(at).click()
        expect(panel.locator("h2")).to_have_text(f"Bus {at + 1}")
        assert float(panel.locator("strong").inner_text()) == pytest.approx(true["lmp"], abs=0.006)
        shown = " ".join(panel.inner_text().split())
        assert all(" ".join(line.split()) in shown for line in str(result.explain(at + 1)).splitlines()[2:])
    page.keyboard.press("ArrowUp")
    expect(panel.locator("h2")).to_have_text("Bus 4")
    page.locator("#limits tbody tr").first.click()
    expect(panel.locator("h2")).to_have_text("Bus 5")
    page.locator("#buses tbody tr").nth(1).click()
    page.locator("[data-price='1']").click()
    expect(panel.locator("strong")).to_have_text(f"{reference('case5')['rlmp'][1]:.2f}")
    expect(page.locator("#scale-name")).to_have_text("RLMP ($/MVArh)")


def test_the_polish_report_sorts_searches_and_zooms(opened):
    page, true = opened(priced("case2746wp")), reference("case2746wp")
    heading = page.locator("#buses th").nth(1)
    heading.click()
    assert listed(page)[:3] == true["bus"][np.argsort(-true["lmp"])[:3]].tolist()
    heading.click()
    assert listed(page)[0] == true["bus"][true["lmp"].argmin()]
    page.fill("#search", "247")
    assert sorted(listed(page)) == [bus for bus in range(1, 2747) if "247" in str(bus)]
    page.press("#search", "Enter")
    expect(page.locator("#explanation h2")).to_have_text("Bus 247")
    for _ in range(3):
        page.locator("[aria-label='Zoom in']").click()
    assert page.locator("#map").evaluate("map => map.viewBox.baseVal.width") == pytest.approx(800 / 1.6**3)
    page.locator("[data-zoom='0']").click()
    click_dot(page, 2469)
    expect(page.locator("#explanation h2")).to_have_text("Bus 2470")


def test_a_bus_without_a_price_sorts_last(opened):
    page = opened(priced("pjm5_islands", model="dc"))
    for _ in range(2):
        page.locator("#buses th").nth(1).click()
        assert listed(page)[-1] == 77
    page.locator("#buses tbody tr").last.click()
    expect(page.locator("#explanation")).to_contain_text("no price")


def test_names_stay_text(opened):
    page = opened(lmpcore.price(awkwardly_named()))
    for at, name in enumerate(NAMES):
        page.fill("#search", name)
        assert listed(page) == [at + 1]
        page.press("#search", "Enter")
        expect(page.locator("#explanation h2")).to_have_text(f"Bus {at + 1} ({name})")
        assert page.locator("b").count() == 0 and page.locator("script").count() == 2
    assert page.title() == "Prices of </title><b>grid"


def test_a_phone_needs_no_sideways_scrolling(opened):
    page = opened(priced("case30"))
    page.set_viewport_size({"width": 380, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 380
