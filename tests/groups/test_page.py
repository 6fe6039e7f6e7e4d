"""Sets and classes in the report, in headless Chromium, and in the plot."""

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

import dpm_jax as dpm
from tests.groups.tables import pathways, screen
from tests.reporting.test_browser import CHROMIUM, QUIET

TABLE, SETS = pathways()
MIXED = TABLE[["a0"]].assign(
    kind=np.where(TABLE["a0"] > 1, "<b>high</b>", np.where(TABLE["a0"] > 0, "mid", "low")),
    sign=np.where(TABLE["a0"] + TABLE["a1"] > 0, "plus", "minus"),
)


def test_the_plot_names_the_classes_and_the_members():
    figure = dpm.plots.screen(screen(MIXED, categories=True), MIXED, top=1)
    assert {one.get_text() for one in figure.axes[0].get_yticklabels()} == set(MIXED["kind"])
    figure = dpm.plots.screen(screen(TABLE, sets=SETS), TABLE, top=1)
    assert (figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()) == ("A:\na1", "B:\nb2")
    assert {one.get_text() for one in figure.axes[1].get_yticklabels()} == set(SETS)


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
def test_the_report_draws_boxes_counts_and_the_best_members(tmp_path):
    screen(MIXED, categories=True).to_csv(tmp_path / "pairs.csv")
    mixed = dpm.report(pd.read_csv(tmp_path / "pairs.csv"), MIXED, path=tmp_path / "mixed.html")
    sets, errors = dpm.report(screen(TABLE, sets=SETS), TABLE, path=tmp_path / "sets.html"), []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET).new_page()
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(mixed.as_uri())
        assert page.evaluate("raw.data[0].type") == "box" and page.locator("b").count() == 0
        assert set(page.locator("#raw .ytick").all_text_contents()) == set(MIXED["kind"])
        assert "rising" not in page.text_content("#pairs")
        page.fill("#pairs-search", "kind sign")
        page.click("#pairs tbody tr:visible")
        counts = np.sort(np.ravel(page.evaluate("raw.data[0].z")))
        assert (counts == np.sort(pd.crosstab(MIXED["kind"], MIXED["sign"]), axis=None)).all()
        page.goto(sets.as_uri())
        assert page.text_content("#chosen") == "A and B" and "a1, b2" in page.text_content("#pairs")
        np.testing.assert_allclose(page.evaluate("raw.data[0].y"), TABLE["b2"], atol=1e-5)
        assert set(page.locator("#heat-map .ytick").all_text_contents()) == set(SETS)
    assert errors == []
