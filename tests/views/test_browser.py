"""The report in headless Chromium: ``pytest -m browser``.

It takes the ``chromium`` on the path, or else the one from ``playwright install chromium``.
"""

import shutil

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

import lmpcore
from support import DATA, priced, reference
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


def pointed_at(page, chart, share):
    """What the page says of the point that lies this far along a chart."""
    canvas = page.locator(f"#{chart} canvas")
    canvas.hover(position={"x": 64 + share * (canvas.bounding_box()["width"] - 72), "y": 10})
    return " ".join(page.locator("#tip").inner_text().split())


def test_a_simulations_charts_show_its_numbers_and_zoom_together(opened):
    times = pd.date_range("2025-07-01", periods=10, freq="h")
    with pytest.warns(lmpcore.LmpWarning, match="1 of 10"):
        page = opened(lmpcore.simulate("pjm5", pd.Series([0.5] * 4 + [3.0] + [1.0] * 5, times), model="dc"))
    # By MATPOWER, pjm5's prices run from 10 to 35, and are 10 everywhere at half its load.
    assert "2025-07-01 09:00:00 10.00 to 35.00 all buses" in pointed_at(page, "prices", 0.95)
    assert "≥ 35.00 bus 4" in pointed_at(page, "heat", 0.95)
    assert "450.00 generator 5" in pointed_at(page, "dispatch", 0.05)
    assert pointed_at(page, "prices", 0.45).endswith("– system, by load")
    painted = "each => new Set(each.getContext('2d').getImageData(70, 10, 1000, 100).data).size > 10"
    assert all(canvas.evaluate(painted) for canvas in page.locator("canvas").all())
    pointed_at(page, "prices", 0.55)
    page.mouse.down()
    pointed_at(page, "prices", 0.95)
    page.mouse.up()
    expect(page.locator("#span")).to_have_text("2025-07-01 05:00:00 to 2025-07-01 09:00:00")
    assert "05:00:00" in pointed_at(page, "dispatch", 0.05)
    page.locator("#extremes [data-at]").first.click()
    expect(page.locator("#span")).to_contain_text("00:00:00 to")
    expect(page.locator("#extremes article").first).to_contain_text("Bus 4: LMP 35.00 $/MWh")
    expect(page.locator("#ranking tbody td").last).to_have_text(f"{5 * 240 * 52.034358:,.0f}")
    page.locator("#generators th").nth(1).click()
    expect(page.locator("#generators tbody td").nth(1)).to_have_text("1")
    page.set_viewport_size({"width": 40, "height": 700})  # No room for any point.
    expect(page.locator("#span")).to_contain_text("as means of")
    page.set_viewport_size({"width": 380, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_a_simulations_names_stay_text(opened):
    page = opened(lmpcore.simulate(awkwardly_named(), pd.Series([1.0, 0.9, 0.8, 0.7, 0.6], NAMES)))
    for at, name in enumerate(NAMES):
        assert pointed_at(page, "heat", (at + 0.5) / 5).startswith(name)
    assert NAMES[0] in page.locator("#dispatch .legend").inner_text()
    assert NAMES[1] in page.locator("#generators").inner_text()
    assert page.locator("b").count() == 0 and page.locator("script").count() == 2
    assert page.title() == "Simulation of </title><b>grid"


def test_a_report_of_version_1_and_of_nothing_priced(opened):
    page = opened(lmpcore.open_simulation(DATA / "simulation-v1" / "results"))
    expect(page.locator("#summary")).to_contain_text("version 1 of the format")
    assert "10.00 to 35.00" in pointed_at(page, "prices", 0.9)
    with pytest.warns(lmpcore.LmpWarning):
        page = opened(lmpcore.simulate("pjm5", [3.0], model="dc"))
    expect(page.locator("#summary")).to_contain_text("no feasible dispatch")
