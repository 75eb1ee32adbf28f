"""The report in headless Chromium."""

import os
import shutil

import pytest

import apcreg

REQUIRE_BROWSER = os.environ.get("APCREG_REQUIRE_BROWSER", "") not in ("", "0")


@pytest.fixture(scope="module")
def browser():
    stop = pytest.fail if REQUIRE_BROWSER else pytest.skip
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        stop("Chromium is not on the PATH.")
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        stop("playwright is not installed.")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


def test_the_page_fits_a_phone_and_loads_nothing(browser, full_page):
    width = 360
    tab = browser.new_context(viewport={"width": width, "height": 800}, offline=True).new_page()
    requests, complaints = [], []
    tab.on("request", lambda request: requests.append(request.url))
    tab.on("console", lambda message: complaints.append(message.text))
    tab.on("dialog", lambda dialog: complaints.append(dialog.message))
    tab.goto(full_page.path.as_uri())
    assert [url for url in requests if not url.startswith("data:")] == [full_page.path.as_uri()]
    assert complaints == []
    assert tab.evaluate("document.documentElement.scrollWidth") <= width
    widths = tab.evaluate("[...document.querySelectorAll('figure')].map(figure => figure.offsetWidth)")
    assert len(widths) > 10
    assert min(widths) >= 300
    # No label of a chart is cut off at the edge of the screen.
    boxes = tab.evaluate("[...document.querySelectorAll('text')].map(text => text.getBoundingClientRect())")
    assert all(box["left"] >= 0 and box["right"] <= width for box in boxes)


@pytest.mark.parametrize("name", ["full_page", "sites_page"])
def test_the_first_screen_holds_the_findings_and_one_chart(browser, name, request):
    tab = browser.new_context(viewport={"width": 1280, "height": 800}, offline=True).new_page()
    tab.goto(request.getfixturevalue(name).path.as_uri())
    box = tab.locator("#summary").bounding_box()
    assert box["y"] + box["height"] <= 800
    assert tab.evaluate("document.documentElement.scrollWidth") <= 1280
    assert 3 <= tab.locator("#summary li").count() <= 5
    assert tab.locator("#summary figure").count() == 1


def test_no_column_of_survival_is_cut_off_on_a_desktop(browser, tmp_path):
    frame = apcreg.datasets.load("sire").iloc[::4]
    patients = apcreg.Records(frame, origin="dg_date", exit="ex_date", event="status", event_value=[1, 2])
    tab = browser.new_context(viewport={"width": 1280, "height": 800}, offline=True).new_page()
    tab.goto(apcreg.report(patients, tmp_path / "survival.html").as_uri())
    hidden = tab.locator(".scroll").evaluate_all("tables => tables.map(x => x.scrollWidth - x.clientWidth)")
    assert hidden and not any(hidden)


def test_a_table_downloads_and_the_page_prints(browser, full_page):
    tab = browser.new_context(offline=True).new_page()
    tab.goto(full_page.path.as_uri())
    with tab.expect_download() as download:
        tab.click("a[download='changes.csv']")
    assert download.value.path().read_bytes() == full_page.files["changes.csv"]
    tab.emulate_media(media="print")
    assert tab.locator("nav").is_hidden()
    assert tab.locator("#changes table").is_visible()
    assert tab.pdf().startswith(b"%PDF")
