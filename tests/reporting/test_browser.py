"""The command's report in headless Chromium, which ``CHROMIUM`` or the PATH must name."""

import os
import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright
from scipy import stats

from dpm_jax.cli import main
from tests.reporting.pages import CLOSING, SCRIPT, make_table

NAMES = (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
CHROMIUM = next(filter(None, map(shutil.which, NAMES)), None)
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
TABLE = make_table()

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    table, path = folder / "table.csv", folder / "report.html"
    TABLE.assign(**{"<i>words</i>": ["yes", "no"] * 150}).to_csv(table, index=False)
    options = ["--method", "copula", "--given", "batch", "-o", str(folder / "pairs.csv")]
    assert main(["screen", str(table), *options, "--report", str(path)]) == 0
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET), path.as_uri()


@pytest.fixture
def page(opened):
    """Whatever a test does, the page must ask for nothing, and raise no error or dialog."""
    browser, address = opened
    page, events = browser.new_page(offline=True), []
    page.on(
        "request", lambda request: request.url.startswith("data:") or events.append(request.url)
    )
    page.on("console", lambda message: message.type != "error" or events.append(message.text))
    page.on("pageerror", lambda error: events.append(error))
    page.on("dialog", lambda dialog: (events.append(dialog.message), dialog.dismiss()))
    page.goto(address)
    yield page
    page.close()
    assert events == [address]


def column(page, place, table="pairs"):
    return page.locator(f"#{table} tbody tr:visible td:nth-child({place})").all_text_contents()


def points(page, plot):
    return np.array(
        page.evaluate(f"['x', 'y'].map(k => document.getElementById('{plot}').data[0][k])")
    )


def test_names_and_notes_stay_text(page):
    assert (column(page, 1)[0], column(page, 2)[0]) == (SCRIPT, CLOSING)
    assert page.text_content("#chosen") == f"{SCRIPT} and {CLOSING}"
    assert page.text_content("#raw .xtitle") == SCRIPT
    assert "<b>bold</b> &amp;" in page.locator("#heat-map .ytick").all_text_contents()
    assert "<i>words</i>" in page.text_content("#notes")
    assert "batch" in page.text_content("#settings")
    assert [page.locator(tag).count() for tag in ("script", "img", "b", "i")] == [3, 0, 0, 0]
    assert page.locator("#histogram .point").count() == 20
    assert (column(page, 1, "missed"), column(page, 9, "missed")) == ([SCRIPT], ["U-shaped"])


def test_sorting_and_searching(page):
    for sign in (1, -1):
        page.click("#pairs th:has-text('Spearman')")
        values = [sign * float(text) for text in column(page, 8)]
        assert len(values) == 15 and values == sorted(values)
    page.fill("#pairs-search", "GENE9 rising")
    assert list(zip(column(page, 1), column(page, 2), strict=True)) == [("gene10", "gene9")]
    assert page.text_content("#pairs-count") == "1 of 15 pairs"


def test_a_click_draws_the_pair_raw_and_adjusted(page):
    page.click("#pairs tbody tr:has-text('falling')")
    pair = TABLE.iloc[:, 4:6]
    np.testing.assert_allclose(points(page, "raw"), pair.T, rtol=0, atol=1e-3)
    within = pair.groupby(TABLE["batch"]).rank(pct=True).to_numpy().T
    for shown, own in zip(points(page, "tested"), within, strict=True):
        np.testing.assert_allclose(np.diff(np.sort(shown)), 100 / (len(TABLE) + 1), atol=0.01)
        assert stats.spearmanr(shown, own).statistic > 0.95
    assert page.locator("#tested .point").count() == len(TABLE)

    page.locator("#heat-map").scroll_into_view_if_needed()
    box = page.locator("#heat-map .nsewdrag").bounding_box()
    page.mouse.click(box["x"] + box["width"] / 4, box["y"] + box["height"] / 12, delay=100)
    names = page.locator("#heat-map .xtick").all_text_contents()[:2]
    assert all(
        name.rstrip("\N{HORIZONTAL ELLIPSIS}") in page.text_content("#chosen") for name in names
    )
